"""What each year holds for the stock as a whole: recruitment, crowding and the harvest rule.

See "The burn-in" in docs/methods/population.md.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ckmr_ibm.population.equilibrium import (
    MAX_HARVEST_RATE,
    beverton_holt,
    find_equilibrium,
    stable_numbers,
)
from ckmr_ibm.population.yearly_rates import YearlyRates
from ckmr_ibm.scenario.curves import FEMALE, MALE, Floats, LifeHistory, extend
from ckmr_ibm.scenario.schema import Scenario
from kinfinding.support.errors import InputError
from kinfinding.support.resources import available_memory
from kinfinding.support.work import substream

_KNOWN_LINES = 0.99
# Without a limit, a growing stock would start from a handful and a falling one from billions.
_LARGEST_BURN_IN_CHANGE = 10.0
# Measured peaks, with a margin for optional columns. Most parents are pruned again.
_BYTES_PER_ANIMAL = 90
_BYTES_PER_PARENT = 6
_MOST_ANIMALS = 500_000_000  # Slots and pedigree rows are 32-bit, and both need spare room.


@dataclass(frozen=True)
class Outlook:
    """The run in expectation, given its recruitment deviations."""

    founders: Floats
    """By sex and age."""
    peak_animals: float
    parents: float
    """At most so many animals ever breed."""


class Schedule:
    def __init__(self, scenario: Scenario, life: LifeHistory, seed: np.random.SeedSequence) -> None:
        self._scenario, self._life = scenario, life
        self.rates = YearlyRates(scenario, life)
        self.equilibrium = find_equilibrium(scenario, life)
        population, breeding = scenario.population, scenario.reproduction
        self.first_year = population.first_year
        burn_in = population.burn_in_years
        needed = self._years_to_know_great_grandparents()
        burn_in = needed if burn_in is None else burn_in
        self.years = range(self.first_year - burn_in, population.last_year + 1)

        speed = max(abs(self.equilibrium.growth_rate), 1e-12)
        trending = int(min(burn_in, np.log(_LARGEST_BURN_IN_CHANGE) / speed))
        self._trend_start = self.first_year - trending
        self.warnings = self._burn_in_warnings(burn_in, needed, trending)

        rng, sd = np.random.default_rng(substream(seed, "recruitment")), breeding.recruitment_sd
        self._deviation = rng.lognormal(-(sd**2) / 2, sd, len(self.years))
        failed = rng.random(len(self.years)) < breeding.recruitment_failure_probability
        self._failure_survival = np.where(failed, breeding.recruitment_failure_survival, 1.0)
        catch = scenario.fishery.catch_tonnes
        self._catch = None if catch is None else extend(catch, len(self.years) - burn_in)

    def recruitment(self, year: int, expected_pups: float) -> tuple[float, float]:
        """The factor on this year's litter sizes, and the chance that a pup then recruits."""
        if year >= self.first_year:
            crowding = beverton_holt(expected_pups, self.equilibrium.half_saturation)
        elif year >= self._trend_start:
            crowding = self.equilibrium.crowding
        else:
            crowding = 1 / self.equilibrium.daughters
        step = year - self.years.start
        return (
            self._deviation[step] * self.rates.recruitment(year) * max(crowding, 1.0),
            self._failure_survival[step] * min(crowding, 1.0),
        )

    def is_closed(self, year: int, females: float) -> bool:
        threshold = self._scenario.fishery.cutoff * self._scenario.population.females
        return year >= self.first_year and females < threshold

    def harvest_rate(
        self, year: int, females: float, biomass: float, catch: float | None = None
    ) -> tuple[float, bool]:
        """The rate, and whether it was capped because the stock cannot supply the catch.

        `catch` is in tonnes, and takes the place of the scenario's harvest in this year.
        """
        if self.is_closed(year, females):
            return 0.0, False
        if catch is None:
            if year < self.first_year or self._catch is None:
                return self.equilibrium.harvest_rate, False
            catch = self._catch[year - self.first_year]
        if catch > MAX_HARVEST_RATE * biomass:
            return MAX_HARVEST_RATE, True
        return (catch / biomass if catch else 0.0), False

    def ceiling(self, year: int) -> float:
        """The most females that may pass from this year to the next census."""
        population = self._scenario.population
        density = population.density_dependence
        if density and density.model == "ceiling" and year + 1 >= self.first_year:
            return population.capacity or np.inf
        return np.inf

    def outlook(self) -> Outlook:
        """Finds the founders that lead to `population.females`, and how large the run gets."""
        state, first = self.equilibrium, self.first_year
        growth_rate = state.growth_rate if self._trend_start == self.years.start else 0.0
        founders = stable_numbers(self._scenario, self._life, state.harvest_rate, growth_rate)
        founders[:, 0] = 0.0
        arrival, peak, parents = self._project(founders, range(self.years.start, first))
        if not arrival[FEMALE].sum() > 0:
            raise InputError(
                "reproduction.recruitment_failure_probability: the stock went extinct in the "
                "burn-in, after a lifetime without recruits. Lower it, or correct [by_year]."
            )
        scale = self._scenario.population.females / arrival[FEMALE].sum()
        _, later_peak, later_parents = self._project(arrival * scale, range(first, self.years.stop))
        return Outlook(
            founders * scale, max(peak * scale, later_peak), parents * scale + later_parents
        )

    def _project(self, numbers: Floats, years: range) -> tuple[Floats, float, float]:
        life, share = self._life, self._scenario.reproduction.female_share
        pups_per_female = life.pups_per_female
        maturing = np.diff(life.maturity, prepend=0.0)
        numbers, peak, parents = numbers.copy(), 0.0, 0.0
        for year in years:
            females, pups = numbers[FEMALE].sum(), float(numbers[FEMALE] @ pups_per_female)
            recruits = pups * np.prod(self.recruitment(year, pups))
            numbers[:, 0] = recruits * share, recruits * (1 - share)
            peak = max(peak, numbers.sum())
            parents += float(np.vdot(numbers, maturing))
            if peak > 1e30:
                break
            numbers *= np.exp(-self.rates.mortality(year))
            rate, _ = self.harvest_rate(year, females, exploitable_tonnes(life, numbers))
            numbers *= 1 - rate * life.selectivity
            # The burn-in must stay linear, so that its founders can be scaled.
            room = self.ceiling(year) - numbers[FEMALE, 1:-1].sum()
            if year >= self.first_year and numbers[FEMALE, 0] > max(room, 0):
                numbers[:, 0] *= max(room, 0) / numbers[FEMALE, 0]
            numbers[:, 1:] = numbers[:, :-1]
            numbers[:, 0] = 0.0
        return numbers, peak, parents

    def _years_to_know_great_grandparents(self) -> int:
        """A great-grandparent is known if the grandparent was born within the run."""
        life, state = self._life, self.equilibrium
        numbers = stable_numbers(self._scenario, life, state.harvest_rate, state.growth_rate)
        sampled = (numbers * life.sampling_selectivity).sum(axis=0)
        mothers = numbers[FEMALE] * life.pups_per_female
        fathers = numbers[MALE] * life.maturity[MALE] * life.fertility[MALE] * life.male_success
        span = 0
        for parents in (mothers, fathers):
            years_back = np.cumsum(np.convolve(sampled, np.convolve(parents, parents)))
            span = max(span, int(np.searchsorted(years_back, _KNOWN_LINES * years_back[-1])))
        return max(0, span - (min(self._scenario.sampling.years) - self.first_year))

    def _burn_in_warnings(self, burn_in: int, needed: int, trending: int) -> tuple[str, ...]:
        warnings = []
        if burn_in < needed:
            warnings.append(
                f"population.burn_in_years is {burn_in}, but the samples' great-grandparents are "
                f"known only after {needed}, so distant kin are undercounted."
            )
        if trending < min(burn_in, self._scenario.species.max_age):
            warnings.append(
                f"The stock changes by {np.expm1(self.equilibrium.growth_rate):+.1%} a year before "
                f"{self.first_year}, so the burn-in holds it constant until {self._trend_start}. "
                f"Its age structure in {self.first_year} is not yet stable."
            )
        return tuple(warnings)


def exploitable_tonnes(life: LifeHistory, numbers: np.ndarray) -> float:
    return tonnes(life, numbers * life.selectivity)


def tonnes(life: LifeHistory, numbers: np.ndarray) -> float:
    return float(np.vdot(numbers, life.weight)) / 1000


def bytes_needed(outlook: Outlook) -> float:
    return _BYTES_PER_ANIMAL * outlook.peak_animals + _BYTES_PER_PARENT * outlook.parents


def check_memory(outlook: Outlook) -> None:
    """Refuse a run that would not fit, before it starts."""
    needed, free = bytes_needed(outlook), available_memory()
    if needed <= free and outlook.peak_animals <= _MOST_ANIMALS:
        return
    raise InputError(
        f"population.females: the run would reach {outlook.peak_animals:.3g} living animals and "
        f"need about {needed / 1e9:,.3g} GB of memory; {free / 1e9:.3g} GB is free, and the engine "
        f"holds at most {_MOST_ANIMALS:.0e} animals. Lower it or, if the stock grows, shorten the "
        "run or add population.density_dependence."
    )
