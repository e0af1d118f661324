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
    recruiting: np.ndarray
    """`[set, year]`: the share of the pups that recruit, before the deviation."""
    removals: np.ndarray
    """`h[set, sex, year, age]`: the share of those survivors that fishing then kills."""
    fleet_rates: np.ndarray
    """`[set, year, fleet]`: the share of its fully selected animals that each fleet kills."""
    supplied: np.ndarray
    """`[set, year]`: the share of the catch that the stock could supply."""
    output_at_age: np.ndarray
    """`phi[set, sex, age]`: an animal's expected reproductive output."""
    fecundity_at_age: np.ndarray
    """The same for an animal that is known to be mature."""
    unfished_output: np.ndarray | None = None
    """`[set]`: the females' `output` at the unfished equilibrium, if the model knows it."""

    @property
    def harvest_rate(self) -> np.ndarray:
        """`[set, year]`."""
        return self.fleet_rates.sum(axis=2)

    def alive(self, years: np.ndarray) -> np.ndarray:
        """`[set, sex, year, age]`: those that natural mortality leaves to the fleets."""
        return self.numbers[:, :, years - self.years.start] * self.natural_survival[:, :, None]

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

    def past_output_of_plus_group(self, num_gaps: int) -> np.ndarray:
        """`m[set, sex, year, gap]`: the mean `phi` that its animals had so many years before.

        A share `w` of them were in the plus group a year ago, and the rest had the age before it:

            m[y, d] = w[y] m[y - 1, d - 1] + (1 - w[y]) phi[max_age - d]

        Gaps that reach before the first year hold anything.
        """
        plus = self.numbers[..., -1]
        staying = plus * self.natural_survival[..., -1:] * (1 - self.removals[..., -1])
        w = (staying[..., :-1] / plus[..., 1:])[..., None]
        newcomers = self.output_at_age[
            ..., np.maximum(self.biology.ages[-1] - np.arange(num_gaps), 0)
        ]
        past = newcomers[:, :, None] + np.zeros_like(plus)[..., None]
        for year in range(1, len(self.years)):
            past[:, :, year, 1:] += w[:, :, year - 1] * (
                past[:, :, year - 1, :-1] - newcomers[..., 1:]
            )
        return past

    def during(self, years: range) -> Stock:
        part = slice(years.start - self.years.start, years.stop - self.years.start)
        return replace(
            self,
            years=years,
            numbers=self.numbers[:, :, part],
            recruiting=self.recruiting[:, part],
            removals=self.removals[:, :, part],
            fleet_rates=self.fleet_rates[:, part],
            supplied=self.supplied[:, part],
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

    def indexed(self, stock: Stock, fleet: int) -> np.ndarray:
        """`[set, year]`: what an index of abundance from that fleet follows."""

    def quantities(self, values: Values) -> Quantities: ...

    def reported(self, values: Values) -> Quantities:
        """The `quantities`, and any that are too costly to work out at each step of a search."""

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
