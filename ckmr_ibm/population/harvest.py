"""Each fleet's harvest rate in a year, and whom it then catches.

See "Fleets" in docs/methods/population.md.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ckmr_ibm.population.animals import Counts
from ckmr_ibm.scenario.curves import Floats, LifeHistory, extend
from ckmr_ibm.scenario.gears import Fishing
from ckmr_ibm.scenario.schema import Scenario
from kinfinding.support.errors import InputError, suggest

MAX_HARVEST_RATE = 0.95

GivenCatch = float | Mapping[str, float]
"""Tonnes: a total, or by fleet."""


@dataclass(frozen=True)
class Effort:
    """What the fleets do in one year."""

    fishing: Fishing
    rates: Floats
    """By fleet, `h`: the share of fully selected animals that it catches, to keep or to release."""
    stated_tonnes: Floats
    """By fleet: the catch that it is expected to report."""
    tonnes_short: float | None = None
    """The catch that the stock could not supply, if there was any."""

    @property
    def risks(self) -> Floats:
        """`[fleet, sex, age]`: an animal's chance of being killed, `h k v`."""
        return fleet_risks(self.fishing, self.rates)

    def share_out(self, deaths: Counts, rng: np.random.Generator) -> Counts:
        """`[fleet, sex, age]`: who killed them."""
        return shared_out(deaths, self.risks, rng)

    def released_alive(self, present: Counts, rng: np.random.Generator) -> Counts:
        """`[fleet, sex, age]`. It is Poisson, since such an animal can be caught again."""
        spared = (self.rates * (1 - self.fishing.killed))[:, None, None]
        return rng.poisson(spared * self.fishing.selectivity * present)


class Harvest:
    def __init__(self, scenario: Scenario, life: LifeHistory, usual_rates: Floats) -> None:
        """`usual_rates` are those of the fleets when they have no stated catch."""
        population, fleets = scenario.population, scenario.all_fleets.values()
        self._fleets, self._first_year = life.fleets, population.first_year
        self._usual_rates, self._starts_unfished = usual_rates, population.start == "unfished"
        self._fewest_females = scenario.fishery.cutoff * population.females
        span = population.last_year - population.first_year + 1
        self._catches = np.array(
            [extend(np.nan if fleet.catches is None else fleet.catches, span) for fleet in fleets]
        )
        self._in_numbers = np.array([fleet.catch_numbers is not None for fleet in fleets])

    def effort(
        self, year: int, females: float, numbers: np.ndarray, given: Floats | None = None
    ) -> Effort:
        """`numbers` have survived natural mortality, and `females` were counted at the census.

        `given` is in tonnes by fleet. Where it is not NaN, it replaces the scenario's harvest.
        """
        fishing, step = self._fleets.during(year), year - self._first_year
        nothing = np.zeros(len(self._usual_rates))
        if self._starts_unfished if step < 0 else females < self._fewest_females:
            return Effort(fishing, nothing, nothing)
        stated = self._catches[:, step] if step >= 0 else nothing + np.nan
        in_numbers = self._in_numbers
        if given is not None:
            stated = np.where(np.isnan(given), stated, given)
            in_numbers = in_numbers & np.isnan(given)

        # h = real catch / sum(N exp(-M) v w), with w = 1 for a catch in numbers.
        biomass = fleet_tonnes(fishing, numbers * fishing.selectivity)
        stock = np.where(in_numbers, (numbers * fishing.selectivity).sum(axis=(1, 2)), biomass)
        real, by_rate = stated / (1 - fishing.unreported), np.isnan(stated)
        wanted = np.divide(real, stock, out=nothing.copy(), where=~by_rate & (stock > 1e-200))
        wanted[by_rate] = self._usual_rates[by_rate]

        deadly = wanted * fishing.killed
        cap = max(MAX_HARVEST_RATE, deadly[by_rate].max(initial=0))
        rates = wanted / deadly.sum() * cap if deadly.sum() > cap else wanted
        unmet = (real > 0) & (wanted == 0)
        short = None
        if deadly.sum() > cap or unmet.any():
            short = float((wanted - rates) @ biomass + real[unmet & ~in_numbers].sum())
        return Effort(fishing, rates, rates * biomass * (1 - fishing.unreported), short)

    def by_fleet(self, year: int, catch: GivenCatch, last_catch: Floats) -> Floats:
        """`given` for `effort`. A total is shared like `last_catch`."""
        names = self._fleets.names
        for tonnes in catch.values() if isinstance(catch, Mapping) else [catch]:
            if not 0 <= tonnes < np.inf:
                raise InputError(f"The catch for {year} is {tonnes}. Give 0 tonnes or more.")
        if isinstance(catch, Mapping):
            for name in (name for name in catch if name not in names):
                raise InputError(
                    f"The catch for {year} names {name!r}, which is no fleet. "
                    f"{suggest(str(name), names)}"
                )
            return np.array([catch.get(name, np.nan) for name in names], float)
        if len(names) == 1 or not catch:
            return np.full(len(names), float(catch))
        if not last_catch.any():
            raise InputError(
                f"The catch for {year} cannot be shared among the fleets, as none has fished yet. "
                f"Give it by fleet, as in {{{names[0]!r}: {catch}}}."
            )
        return catch * last_catch / last_catch.sum()


def fleet_risks(fishing: Fishing, rates: Floats) -> Floats:
    return (rates * fishing.killed)[:, None, None] * fishing.selectivity


def shared_out(counts: Counts, weights: Floats, rng: np.random.Generator) -> Counts:
    """`[fleet, sex, age]`: each animal goes to one fleet, with chances in these proportions."""
    if len(weights) == 1:
        return counts[None].copy()
    shares = np.moveaxis(weights, 0, -1) + 1e-300
    return np.moveaxis(rng.multinomial(counts, shares / shares.sum(axis=-1, keepdims=True)), -1, 0)


def fleet_tonnes(fishing: Fishing, numbers: np.ndarray) -> Floats:
    """By fleet, from `[fleet, sex, age]`."""
    return np.array([np.vdot(*pair) for pair in zip(numbers, fishing.weight, strict=True)]) / 1000


def exploitable(fishing: Fishing) -> tuple[Floats, Floats]:
    """Selectivity and weight by sex and age: those of the fleet with the largest product."""
    best = (fishing.selectivity * fishing.weight).argmax(axis=0)[None]
    return (
        np.take_along_axis(fishing.selectivity, best, 0)[0],
        np.take_along_axis(fishing.weight, best, 0)[0],
    )


def exploitable_tonnes(fishing: Fishing, numbers: np.ndarray) -> float:
    selectivity, weight = exploitable(fishing)
    return float(np.vdot(numbers * selectivity, weight)) / 1000
