"""The stages of a replicate that need no genotypes and no fit, nor the time to import them."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from time import perf_counter
from typing import TYPE_CHECKING, Any, TypeVar

import pandas as pd

from ckmr_ibm.genetics.mtdna import assign_haplotypes
from ckmr_ibm.population.ledger import true_biomass
from ckmr_ibm.population.pedigree.true_kin import true_pairs
from ckmr_ibm.population.schedule import with_stated_biomass
from ckmr_ibm.population.simulation import SimulatedPopulation, simulate_population
from ckmr_ibm.replicate.stages import (
    POPULATION,
    TRUE_KIN,
    StageProgress,
    settings_key,
    silent,
    stream,
)
from ckmr_ibm.scenario.blind import Blind
from ckmr_ibm.scenario.schema import Scenario
from ckmr_ibm.status.truth import true_reference_points
from kinfinding.support.errors import InputError
from kinfinding.support.work import Progress

if TYPE_CHECKING:
    from ckmr_ibm.planning.aggregate import AggregatePopulation

T = TypeVar("T")


class PopulationStages:
    """Under one seed. Each stage runs once for each distinct set of its settings."""

    def __init__(self, seed: int, *, progress: StageProgress = silent) -> None:
        self.seed = seed
        self.seconds: dict[str, float] = {}
        self._progress = progress
        self._done: dict[tuple[str, str], Any] = {}

    def true_scenario(self, scenario: Scenario) -> Scenario:
        """What is simulated: scaled to its stated biomass, and in a blind trial drawn anew."""
        scenario = with_stated_biomass(scenario)
        if scenario.blind == Blind():
            return scenario
        from ckmr_ibm.planning.blind import true_scenario  # It imports the estimator.

        return true_scenario(scenario, stream(self.seed, "blind"))

    def stock(self, scenario: Scenario) -> SimulatedPopulation | AggregatePopulation:
        return self.population(scenario)

    def population(self, scenario: Scenario) -> SimulatedPopulation:
        if scenario.population.model == "aggregate":
            raise InputError(
                'population.model: "aggregate" has no animals and no index. Use it with a CKMR fit '
                'in ckmr run or ckmr study, or set it to "individual-based".'
            )
        seed = stream(self.seed, POPULATION)
        return self._once(
            POPULATION,
            scenario,
            lambda p: simulate_population(self.true_scenario(scenario), seed, progress=p),
        )

    def samples(self, scenario: Scenario) -> pd.DataFrame:
        population = self.population(scenario)
        seed = stream(self.seed, "mtdna")
        haplotypes = assign_haplotypes(scenario.genetics, population.pedigree, seed)
        samples = population.samples.copy()
        samples.insert(samples.columns.get_loc("region"), "haplotype", haplotypes)
        return samples

    def true_pairs(self, scenario: Scenario) -> pd.DataFrame:
        pedigree = self.population(scenario).pedigree
        return self._once(TRUE_KIN, scenario, lambda _: true_pairs(pedigree))

    def quantities(self, scenario: Scenario) -> pd.DataFrame:
        """`quantity, year, truth`, with the biological values if they are estimated or drawn."""
        quantities, settings = self.stock(scenario).quantities, scenario.estimation
        if scenario.population.model != "aggregate":
            points = true_reference_points(self.true_scenario(scenario), quantities)
            quantities = (
                pd.concat([quantities, points], ignore_index=True) if len(points) else quantities
            )
        if settings.biomass_age is not None and scenario.population.model != "aggregate":
            biomass = true_biomass(
                self.true_scenario(scenario),
                self.population(scenario).numbers,
                settings.biomass_age,
            )
            quantities = pd.concat([quantities, biomass], ignore_index=True)
        estimated = settings.biology == "uncertain" or any("." in name for name in settings.priors)
        if not (estimated or scenario.sampling.aged_animals or scenario.blind != Blind()):
            return quantities
        from ckmr_ibm.planning.blind import true_biology

        biology = true_biology(self.true_scenario(scenario))
        return pd.concat([quantities, biology], ignore_index=True)

    def _once(
        self, stage: str, scenario: Scenario, work: Callable[[Progress], T], also: str = ""
    ) -> T:
        key = (stage, settings_key(stage, scenario) + also)
        if key not in self._done:
            started = perf_counter()
            self._progress(stage, 0.0)
            self._done[key] = work(partial(self._progress, stage))
            self._progress(stage, 1.0)
            self.seconds[stage] = round(perf_counter() - started, 2)
        return self._done[key]
