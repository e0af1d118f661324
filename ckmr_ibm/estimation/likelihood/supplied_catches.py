"""A stock with a catch history must have been large enough to supply it.

The cap on the harvest rate would otherwise let a fit leave catches out, at no cost.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ckmr_ibm.estimation.likelihood.term import Assessment, State, Term
from ckmr_ibm.scenario.curves import Floats

_SD = 0.05
"""Of the log of the share that is supplied."""


class SuppliedCatches(Term):
    def __init__(self, years: Sequence[int]) -> None:
        self.years = years

    def predict(self, state: State) -> np.ndarray:
        return np.log(state.stock.supplied[:, np.array(self.years) - state.years.start])

    def assess(self, predictions: Floats) -> Assessment:
        weights = np.full(len(predictions), _SD**-2)
        return Assessment(float(weights @ predictions**2 / 2), -weights * predictions, weights)
