"""Parts of the likelihood that are not counts: aged animals, the samples' lengths, an index.

See "Growth and age readings" in docs/methods/biology.md.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ckmr_ibm.estimation.biology.beliefs import affects_ages
from ckmr_ibm.estimation.data.aged_animals import AgedAnimals
from ckmr_ibm.estimation.data.true_ages import TrueAges
from ckmr_ibm.estimation.likelihood.expected_counts import Model
from ckmr_ibm.estimation.parameters.derivatives import Batched, linearise
from ckmr_ibm.scenario.curves import Floats

Assess = Callable[[Floats], tuple[float, Floats, Floats]]
"""From predictions to minus the log-likelihood, and each one's score and information."""


@dataclass(frozen=True)
class Measurements:
    terms: Sequence[tuple[Batched, Assess]]
    informed: np.ndarray
    """The places in the vector that they depend on."""

    def loss(self, vector: Floats) -> float:
        return sum(assess(predict(vector[None])[0])[0] for predict, assess in self.terms)

    def at(self, vector: Floats) -> tuple[Floats, Floats]:
        """The score and the information."""
        score, information = np.zeros(len(vector)), np.zeros((len(vector),) * 2)
        for predict, assess in self.terms:
            predictions, slopes = linearise(predict, vector, [self.informed])
            _, scores, weights = assess(predictions)
            score += scores @ slopes
            information += slopes.T * weights @ slopes
        return score, information


def calibration(model: Model) -> Measurements:
    """What tells of growth and of the readings. It needs no dynamics."""

    def predict(source: AgedAnimals | TrueAges, vectors: np.ndarray) -> np.ndarray:
        values = source.predictions(model.dynamics.beliefs.at(model.parameters.values(vectors)))
        return np.broadcast_to(values, (len(vectors), values.shape[1]))

    membership, names = model.groups.membership, model.parameters.names
    sources: list[AgedAnimals | TrueAges] = [model.aged_animals] if model.aged_animals else []
    if membership and model.lengths_tell_of_growth:
        sources.append(membership.true_ages)
    informed = np.flatnonzero([affects_ages(name) for name in names])
    return Measurements([(partial(predict, source), source.assess) for source in sources], informed)


def index_measurements(model: Model) -> Measurements:
    index, dynamics = model.index, model.dynamics

    def predict(vectors: np.ndarray) -> np.ndarray:
        assert index
        stock = dynamics.quantities(model.parameters.values(vectors))[dynamics.indexed]
        return index.predictions(stock, dynamics.reported_years)

    return Measurements(
        [(predict, index.assess)] if index else [], np.arange(model.parameters.num_seen)
    )
