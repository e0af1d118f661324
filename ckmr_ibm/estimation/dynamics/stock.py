"""What the data need to know of a population, whichever model supplies it."""

from __future__ import annotations

from dataclasses import dataclass, replace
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
class Stock:
    """The first axis of every array runs over a batch of parameter sets, or has one for all."""

    years: range
    biology: Biology
    numbers: np.ndarray
    """`N[set, sex, year, age]` at the census. Age 0 is that year's pups."""
    natural_survival: np.ndarray
    """`exp(-M)`, as `[set, sex, age]`."""
    removals: np.ndarray
    """`h[set, sex, year, age]`: the share of those survivors that fishing then kills."""
    harvest_rate: np.ndarray
    """`[set, year]`: the removals of a fully selected animal."""
    output_at_age: np.ndarray
    """`phi[set, sex, age]`: an animal's expected reproductive output."""
    fecundity_at_age: np.ndarray
    """The same for an animal that is known to be mature."""

    def total(self, each: np.ndarray) -> np.ndarray:
        """`[set, sex, year]`: the sum over the animals of something `[set, sex, age]`."""
        return (self.numbers @ each[..., None])[..., 0]

    @cached_property
    def output(self) -> np.ndarray:
        """Total reproductive output (TRO). Patterson and Bessell-Browne (2025), section 2.5.1:

        S[s, y] = sum over a of N[s, a, y] phi[s, a]
        """
        return self.total(self.output_at_age)

    @cached_property
    def per_output(self) -> np.ndarray:
        """`1 / S`, since complex numbers divide slowly."""
        return 1 / self.output

    @cached_property
    def breeders(self) -> np.ndarray:
        """`[set, sex, year]`: females that pup and males that mate."""
        return self.total(self.biology.maturity * self.biology.breeding_chance)

    def survival(self, years: np.ndarray) -> np.ndarray:
        """`[set, sex, year, age]`: the chance of reaching the next census, `exp(-M) (1 - h)`."""
        escaping = 1 - self.removals[:, :, years - self.years.start]
        return self.natural_survival[:, :, None] * escaping

    def during(self, years: range) -> Stock:
        part = slice(years.start - self.years.start, years.stop - self.years.start)
        return replace(
            self,
            years=years,
            numbers=self.numbers[:, :, part],
            removals=self.removals[:, :, part],
            harvest_rate=self.harvest_rate[:, part],
        )


class Dynamics(Protocol):
    abundance: str
    """The parameter that sets the scale."""
    beliefs: Beliefs
    parameters: list[Parameter]
    effects: RandomEffects | None
    reported_years: range
    reference_year: int

    def stock(self, values: Values, years: range) -> Stock: ...

    def indexed(self, stock: Stock) -> np.ndarray:
        """`[set, year]`: what an index of abundance follows."""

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
