"""What each year holds for the stock as a whole: recruitment, density dependence and the harvest.

See "The burn-in" in docs/methods/population.md.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ckmr_ibm.population.equilibrium import find_equilibrium, stable_numbers
from ckmr_ibm.population.harvest import Harvest, exploitable_tonnes
from ckmr_ibm.population.yearly_rates import YearlyRates
from ckmr_ibm.scenario.catches import scaled
from ckmr_ibm.scenario.curves import FEMALE, MALE, Floats, LifeHistory, life_history
from ckmr_ibm.scenario.fleets import fleet_key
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


@dataclass(frozen=True)
class ExpectedYear:
    """Numbers by sex and age."""

    census: Floats
    """With the year's recruits at age 0."""
    before_harvest: Floats
    next_census: Floats


def with_stated_biomass(scenario: Scenario) -> Scenario:
    """The scenario, with its animals and catches scaled to meet `population.biomass`."""
    if (stated := scenario.population.biomass) is None:
        return scenario
    life = life_history(scenario)
    schedule = Schedule(scenario, life, None)
    *_, last = schedule.expected(schedule.founders(), range(schedule.years.start, stated.year + 1))
    tonnes = exploitable_tonnes(life.fleets.during(stated.year), last.before_harvest)
    # Animals, capacity and catches scale together, so the biomass is proportional to the factor.
    if not 1 <= scenario.population.females * stated.tonnes / max(tonnes, 1e-200) < 1e15:
        raise InputError(
            f"population.biomass: as given, the stock has {tonnes:.3g} t in {stated.year}, which "
            f"cannot be scaled to {stated.tonnes:g} t. Correct that, or lower the catches."
        )
    return scaled(scenario, stated.tonnes / tonnes)


def check_catches(scenario: Scenario, life: LifeHistory) -> None:
    """Refuse a history that even the expected stock cannot supply. Bad luck only caps a catch."""
    population = scenario.population
    if not scenario.fleets and population.start != "unfished":
        return
    schedule = Schedule(scenario, life, None)
    for year, stock in zip(
        schedule.years, schedule.expected(schedule.founders(), schedule.years), strict=False
    ):
        effort = schedule.harvest.effort(year, stock.census[FEMALE, 1:].sum(), stock.before_harvest)
        if year >= population.first_year and effort.tonnes_short is not None:
            raise InputError(
                f"The stock cannot supply the catch of {year}: even with steady recruitment, "
                f"{effort.tonnes_short:,.3g} t could not be taken. Check the catches' unit and the "
                "selectivity, raise population.females, or end the run earlier."
            )


class Schedule:
    def __init__(
        self, scenario: Scenario, life: LifeHistory, seed: np.random.SeedSequence | None
    ) -> None:
        """Without a seed, recruitment never varies."""
        self._scenario, self._life = scenario, life
        self.rates = YearlyRates(scenario, life)
        self.equilibrium = find_equilibrium(scenario, life)
        population, breeding = scenario.population, scenario.reproduction
        self.harvest = Harvest(scenario, life, self.equilibrium.usual_rates)
        self.first_year, self._starts_unfished = (
            population.first_year,
            population.start == "unfished",
        )
        burn_in = population.burn_in_years
        needed = self._years_to_know_great_grandparents()
        burn_in = needed if burn_in is None else burn_in
        self.years = range(self.first_year - burn_in, population.last_year + 1)

        speed = max(abs(self.equilibrium.growth_rate), 1e-12)
        trending = int(min(burn_in, np.log(_LARGEST_BURN_IN_CHANGE) / speed))
        self._trend_start = self.first_year - trending
        self.warnings = self._burn_in_warnings(burn_in, needed, trending)

        self._deviation = np.ones(len(self.years))
        failed = np.full(len(self.years), breeding.recruitment_failure_probability)
        if seed is not None:
            rng, sd = np.random.default_rng(substream(seed, "recruitment")), breeding.recruitment_sd
            self._deviation = rng.lognormal(-(sd**2) / 2, sd, len(self.years))
            failed = (rng.random(len(self.years)) < failed).astype(float)
        self._failure_survival = 1 - failed + failed * breeding.recruitment_failure_survival

    def recruitment(self, year: int, expected_pups: float) -> tuple[float, float]:
        """The factor on this year's litter sizes, and the chance that a pup then recruits."""
        if year >= self.first_year or self._starts_unfished:
            curve = self.equilibrium.curve
            crowding = curve.recruiting_share(expected_pups) if curve else 1.0
        elif year >= self._trend_start:
            crowding = self.equilibrium.crowding
        else:
            crowding = 1 / self.equilibrium.daughters
        step = year - self.years.start
        return (
            self._deviation[step] * self.rates.recruitment(year) * max(crowding, 1.0),
            self._failure_survival[step] * min(crowding, 1.0),
        )

    def ceiling(self, year: int) -> float:
        """The most females that may pass from this year to the next census."""
        population = self._scenario.population
        density = population.density_dependence
        if density and density.model == "ceiling" and year + 1 >= self.first_year:
            return population.capacity or np.inf
        return np.inf

    def founders(self) -> Floats:
        """The unfished equilibrium, or else the numbers that lead to `population.females`."""
        state = self.equilibrium
        growth_rate = state.growth_rate if self._trend_start == self.years.start else 0.0
        arrival = founders = stable_numbers(self._scenario, self._life, state.risk, growth_rate)
        founders[:, 0] = 0.0
        if self._starts_unfished:
            return founders
        for year in self.expected(founders, range(self.years.start, self.first_year)):
            arrival = year.next_census
        if not arrival[FEMALE].sum() > 0:
            raise InputError(
                "reproduction.recruitment_failure_probability: the stock went extinct in the "
                "burn-in, after a lifetime without recruits. Lower it, or correct [by_year]."
            )
        return founders * (self._scenario.population.females / arrival[FEMALE].sum())

    def outlook(self) -> Outlook:
        founders, maturing = self.founders(), np.diff(self._life.maturity, prepend=0.0)
        censuses = np.array([year.census for year in self.expected(founders, self.years)])
        return Outlook(founders, censuses.sum(axis=(1, 2)).max(), (censuses * maturing).sum())

    def expected(self, numbers: Floats, years: range) -> Iterator[ExpectedYear]:
        """The years without chance in births and deaths. It stops if the stock explodes."""
        life, share = self._life, self._scenario.reproduction.female_share
        pups_per_female = life.pups_per_female
        for year in years:
            females, pups = numbers[FEMALE].sum(), float(numbers[FEMALE] @ pups_per_female)
            recruits = pups * np.prod(self.recruitment(year, pups))
            census = np.c_[[recruits * share, recruits * (1 - share)], numbers[:, 1:]]
            alive = census * np.exp(-self.rates.mortality(year))
            left = alive * (1 - self.harvest.effort(year, females, alive).risks.sum(axis=0))
            numbers = np.c_[[0.0, 0.0], left[:, :-1]]
            if life.plus_group:
                numbers[:, -1] += left[:, -1]
            # A steady burn-in must stay linear, so that its founders can be scaled.
            room = max(self.ceiling(year) - numbers[FEMALE, 2:].sum(), 0)
            if year >= self.first_year and numbers[FEMALE, 1] > room:
                numbers[:, 1] *= room / numbers[FEMALE, 1]
            yield ExpectedYear(census, alive, numbers)
            if census.sum() > 1e30:
                return

    def _years_to_know_great_grandparents(self) -> int:
        """A great-grandparent is known if the grandparent was born within the run."""
        life, state = self._life, self.equilibrium
        numbers = stable_numbers(self._scenario, life, state.risk, state.growth_rate)
        ages = np.arange(numbers.shape[1])
        if life.plus_group:  # Spread it over its true ages.
            staying = (1 - state.risk[:, -1:]) * np.exp(-life.mortality[:, -1:] - state.growth_rate)
            staying = np.minimum(staying, 0.995)
            extra = np.arange(int(np.log(1e-4) / np.log(max(staying.max(), 1e-4))) + 1)
            numbers = np.c_[numbers[:, :-1], numbers[:, -1:] * (1 - staying) * staying**extra]
            ages = np.minimum(np.arange(numbers.shape[1]), ages[-1])
        sampled = (numbers * life.sampling_selectivity[:, ages]).sum(axis=0)
        mothers = numbers[FEMALE] * life.pups_per_female[ages]
        siring = life.maturity[MALE] * life.fertility[MALE] * life.male_success
        fathers = numbers[MALE] * siring[ages]
        span = 0
        for parents in (mothers, fathers):
            years_back = np.cumsum(np.convolve(sampled, np.convolve(parents, parents)))
            span = max(span, int(np.searchsorted(years_back, _KNOWN_LINES * years_back[-1])))
        return max(0, span - (min(self._scenario.sampling.years) - self.first_year))

    def _burn_in_warnings(self, burn_in: int, needed: int, trending: int) -> tuple[str, ...]:
        warnings = []
        for name, fleet in self._scenario.all_fleets.items():
            if self._starts_unfished and fleet.harvest_rate and fleet.catches is not None:
                warnings.append(
                    f"{fleet_key(name)}.harvest_rate has no effect, because the burn-in is "
                    "unfished and the catches hold after it."
                )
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
