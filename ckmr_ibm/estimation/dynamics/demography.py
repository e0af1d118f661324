"""What the kin probabilities need to know of a population, whichever model supplies it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
import pandas as pd

from ckmr_ibm.estimation.biology.beliefs import Beliefs
from ckmr_ibm.estimation.biology.curves import Biology
from ckmr_ibm.estimation.parameters.vector import Parameter, RandomEffects, Values

Quantities = dict[str, np.ndarray]
"""By name: `[set, reported year]`, or `[set]` for a quantity that has no year."""


@dataclass(frozen=True)
class Demography:
    """The first axis of every array runs over a batch of parameter sets, or has one for all."""

    years: range
    biology: Biology
    output_at_age: np.ndarray
    """`[set, sex, age]`: an animal's expected reproductive output, `phi`."""
    fecundity_at_age: np.ndarray
    """The same for an animal that is known to be mature."""
    output: np.ndarray
    """`[set, sex, year]`: total output, `S`."""
    numbers: np.ndarray
    """`[set, sex, year, age]`."""
    half_siblings: np.ndarray
    """`[set, sex, later year, gap]`: chance that two cohorts' pups share a parent of that sex, if
    nothing but age tells adults apart. Gaps that reach before `years` hold anything."""
    breeders: np.ndarray
    """`[set, sex, year]`: females that pup and males that mate."""
    natural_survival: np.ndarray
    """`[set, sex, age]`."""
    harvest_rate: np.ndarray
    """`[set, year]`."""

    @cached_property
    def per_output(self) -> np.ndarray:
        return 1 / self.output

    def survival(self, years: np.ndarray) -> np.ndarray:
        """`[set, sex, year, age]`: chance of reaching the next census."""
        harvest = self.harvest_rate[:, None, years - self.years.start, None]
        return self.natural_survival[:, :, None] * (
            1 - harvest * self.biology.selectivity[:, :, None]
        )


class Dynamics(Protocol):
    abundance: str
    """The parameter that sets the scale."""
    beliefs: Beliefs
    parameters: list[Parameter]
    effects: RandomEffects | None
    reported_years: range
    reference_year: int
    indexed: str
    """The quantity that an index of abundance follows."""

    def demography(self, values: Values, years: range) -> Demography: ...

    def quantities(self, values: Values) -> Quantities: ...

    def level_stock(self) -> tuple[Dynamics, dict[str, float]]:
        """Dynamics and rates that keep the stock level, for when no pair was found."""


def adult_change(adults: np.ndarray, years: range, first: int, last: int) -> Quantities:
    """Adults in the last sampling year over those in the first year, if both are reported."""
    if first not in years or last not in years:
        return {}
    return {"adult_change": adults[:, years.index(last)] / adults[:, years.index(first)]}


def index_of(quantities: Quantities, years: range) -> pd.DataFrame:
    """`quantity, year` for the columns of `side_by_side`."""
    rows = [
        (name, year)
        for name, values in quantities.items()
        for year in (years if values.ndim == 2 else [None])
    ]
    names, when = zip(*rows, strict=True)
    return pd.DataFrame({"quantity": names, "year": pd.array(when, dtype="Int64")})


def side_by_side(quantities: Quantities) -> np.ndarray:
    return np.column_stack(list(quantities.values()))
