"""The individual-based simulation: the years in order, and the tables that come out.

In expectation it is the operating model of Patterson and Bessell-Browne (2025). See "The year" in
docs/methods/population.md.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from ckmr_ibm.population.animals import Animals
from ckmr_ibm.population.breeding import Breeding
from ckmr_ibm.population.field_records import aged_animals, sample_ids, sample_tables
from ckmr_ibm.population.fishery_records import aged_catch, catch_per_effort, reported_catches
from ckmr_ibm.population.ledger import Ledger
from ckmr_ibm.population.logbook import logbook_tables
from ckmr_ibm.population.pedigree.arrays import Pedigree
from ckmr_ibm.population.regions import Regions
from ckmr_ibm.population.sampling import Sampler
from ckmr_ibm.population.schedule import Schedule, check_memory, exploitable_tonnes
from ckmr_ibm.scenario.curves import FEMALE, Floats, LifeHistory, life_history
from ckmr_ibm.scenario.keys import idle_settings
from ckmr_ibm.scenario.schema import Scenario
from kinfinding.support.errors import InputError
from kinfinding.support.work import Progress, no_progress, substream

_NOTABLE_DRIFT = 0.2


@dataclass(frozen=True)
class SimulatedPopulation:
    samples: pd.DataFrame
    """As recorded, in the order of `pedigree.sample_ids`."""
    catches: pd.DataFrame
    """As reported."""
    catch_at_age: pd.DataFrame
    aged_animals: pd.DataFrame
    index: pd.DataFrame
    """Catch per effort: `year, index, cv`."""
    fleet_records: dict[str, pd.DataFrame]
    """`logbook` and `landings`, if the scenario asks for them."""
    pedigree: Pedigree
    """The samples and all their ancestors."""
    numbers: pd.DataFrame
    """`year, sex, age, count, mature` at the census. Age 0 is that year's pups."""
    true_samples: pd.DataFrame
    """True age and length, and each sample's `animal` in the pedigree table."""
    quantities: pd.DataFrame
    """`quantity, year, truth`."""
    individual_years: int
    """Animals aged 1 and over, summed over every census, burn-in included."""
    warnings: tuple[str, ...]


def simulate_population(
    scenario: Scenario, seed: np.random.SeedSequence, *, progress: Progress = no_progress
) -> SimulatedPopulation:
    """Simulate every animal from the burn-in to `last_year`, and sample them."""
    simulation = Simulation(scenario, seed, progress=progress)
    while simulation.year <= scenario.population.last_year:
        simulation.advance()
    return simulation.observe()


def _generator(seed: np.random.SeedSequence, name: str) -> np.random.Generator:
    return np.random.Generator(np.random.SFC64(substream(seed, name)))


def _ogive(scenario: Scenario, life: LifeHistory) -> Floats:
    """The share that has matured by each age, the dead among them."""
    if scenario.reproduction.breeds_once:
        return 1 - np.cumprod(1 - life.maturity, axis=1)
    return life.maturity


class Simulation:
    """A stock that has lived through its burn-in, and goes on a year at a time.

    `copy.deepcopy` gives one with the same past and the same recruitment deviations to come.
    """

    def __init__(
        self, scenario: Scenario, seed: np.random.SeedSequence, *, progress: Progress = no_progress
    ) -> None:
        self._scenario, self._seed, self._progress = scenario, seed, progress
        self._life = life = life_history(scenario)
        self._schedule = Schedule(scenario, life, seed)
        outlook = self._schedule.outlook()
        check_memory(outlook)

        rng = _generator(seed, "animals")
        self._animals = animals = Animals(_ogive(scenario, life), rng)
        self._regions = regions = (
            Regions(scenario.space, animals, rng, scenario.population.first_year)
            if scenario.space
            else None
        )
        self._breeding = Breeding(scenario.reproduction, life, animals, regions, rng)
        self._sampler = Sampler(scenario, life, animals, regions, _generator(seed, "sampling"))
        self._ledger = Ledger(scenario, life)
        self._individual_years = 0
        self._capped_years: list[int] = []
        self._add_founders(outlook.founders, rng)
        self.year = self._schedule.years.start
        """The next year to be lived."""
        while self.year < self._schedule.first_year:
            self.advance()

    def _add_founders(self, expected: Floats, rng: np.random.Generator) -> None:
        founders = (expected + rng.random(expected.shape)).astype(int)
        self._animals.make_room(int(founders.sum()))
        for age in range(1, founders.shape[1]):
            block = self._animals.add(age, self._schedule.years.start, *founders[:, age])
            if self._regions:
                self._regions.settle(block)

    def advance(self, catch_tonnes: float | None = None) -> None:
        """Live through `year`, with this catch in place of the scenario's harvest if it is given.

        As for `fishery.catch_tonnes`, the cutoff and the highest harvest rate still hold.
        """
        years = self._schedule.years
        if self.year not in years:
            raise InputError(f"population.last_year: the run ended in {years[-1]}. Raise it.")
        if catch_tonnes is not None and not 0 <= catch_tonnes < np.inf:
            raise InputError(f"The catch for {self.year} is {catch_tonnes}. Give 0 tonnes or more.")
        self._live_through(self.year, catch_tonnes)
        self.year += 1
        if self.year not in years:
            self._animals.ancestry.forget_the_living()
        self._progress((self.year - years.start) / len(years))

    def observe(self) -> SimulatedPopulation:
        """The records and the truth of the years so far. Looking changes nothing.

        Each call starts the streams of error afresh, so a later one repeats what an earlier one
        recorded. The exceptions are the rows of the pedigree, and the weights in a logbook.
        """
        scenario, life, stream = self._scenario, self._life, partial(_generator, self._seed)
        if self.year == self._schedule.first_year:
            raise InputError(f"There is nothing to observe before {self.year}. Advance a year.")
        ledger, sampling = self._ledger.before(self.year), scenario.sampling
        pedigree = self._animals.ancestry.of_samples(sample_ids(sampling, len(self._sampler.years)))
        samples, true_samples = sample_tables(
            scenario, life, self._sampler, pedigree, stream("measurement")
        )
        catch_at_age, ageing_warnings = aged_catch(sampling, ledger, stream("catch at age"))
        return SimulatedPopulation(
            samples=samples,
            catches=reported_catches(scenario.monitoring, life, ledger),
            catch_at_age=catch_at_age,
            aged_animals=aged_animals(sampling, samples, true_samples, stream("aged animals")),
            index=catch_per_effort(scenario.monitoring, ledger, stream("index")),
            fleet_records=logbook_tables(scenario, life, ledger, stream("logbook")),
            pedigree=pedigree,
            numbers=ledger.numbers_table(),
            true_samples=true_samples,
            quantities=ledger.quantities(self._schedule.equilibrium.harvest_rate),
            individual_years=self._individual_years,
            warnings=(*idle_settings(scenario), *self._warnings(), *ageing_warnings),
        )

    def _live_through(self, year: int, catch_tonnes: float | None) -> None:
        """Census, breeding, natural mortality, harvest, movement, and a birthday for all."""
        animals, ledger, schedule = self._animals, self._ledger, self._schedule
        step, lethal = year - schedule.first_year, self._scenario.sampling.lethal

        females = int(animals.count[FEMALE].sum())
        if not females:
            raise self._extinction(year)
        self._individual_years += int(animals.count.sum())
        if self._scenario.reproduction.maturity == "annual":
            animals.redraw_maturity()
        adults = animals.adults()
        if step >= 0 and self._regions:
            ledger.regional_adults[step] = self._regions.tally(adults.slots)
            ledger.regional_mothers[step] = self._regions.tally_breeders(adults.of_sex(FEMALE))

        expected_pups = float(animals.count[FEMALE] @ self._life.pups_per_female)
        litters = self._breeding.breed(year, adults, *schedule.recruitment(year, expected_pups))
        if step >= 0:
            ledger.numbers[step], ledger.mature[step] = animals.count, adults.count
            ledger.note_litters(step, litters, animals.ancestry.size)
        if not lethal:
            self._sampler.take_and_release(year)

        if self._scenario.reproduction.breeds_once:
            animals.remove(animals.adults().slots)
        animals.kill(-np.expm1(self._life.breeding_mortality - schedule.rates.mortality(year)))
        biomass = exploitable_tonnes(self._life, animals.count)
        rate, capped = schedule.harvest_rate(year, females, biomass, catch_tonnes)
        caught = animals.kill(rate * self._life.selectivity)
        if capped:
            self._capped_years.append(year)
        if lethal:
            caught = caught + self._sampler.take_lethally(year, caught, catch_tonnes)
        animals.cap_females(schedule.ceiling(year))
        if step >= 0:
            ledger.caught[step], ledger.exploitable_biomass[step] = caught, biomass
            ledger.surviving_adults[step] = animals.adults().count[:, :-1].sum()

        if self._regions:
            self._regions.move(schedule.rates.movement(year))
        animals.grow_older()
        animals.forget_dead_lines()

    def _warnings(self) -> tuple[str, ...]:
        found = [*self._schedule.warnings, *self._breeding.warnings, *self._sampler.warnings]
        population, capped = self._scenario.population, self._capped_years
        arrived = self._ledger.numbers[0, FEMALE, 1:].sum()
        if abs(arrived / population.females - 1) > _NOTABLE_DRIFT:
            found.append(
                f"The burn-in drifted to {arrived:,} females in {population.first_year}, not the "
                f"{population.females:,} of population.females. Small stocks do so by chance."
            )
        if capped:
            found.append(
                f"The stock could not supply fishery.catch_tonnes in {len(capped)} of the years, "
                f"first in {capped[0]}, so the catch was capped."
            )
        return tuple(found)

    def _extinction(self, year: int) -> InputError:
        when = f"{year}, during the burn-in" if year < self._schedule.first_year else f"{year}"
        return InputError(
            f"The stock went extinct: no female was left in {when}. Raise population.females, "
            "lower the harvest or the mortality, or end the run earlier."
        )
