"""Shared by the estimation validations: simulated data as an analyst would get them."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ckmr_ibm.estimation.settings.given_data import FitData
from ckmr_ibm.genetics.mtdna import assign_haplotypes
from ckmr_ibm.planning.injected_errors import observed_true_pairs
from ckmr_ibm.population.pedigree.true_kin import true_pairs
from ckmr_ibm.population.simulation import SimulatedPopulation, simulate_population
from ckmr_ibm.scenario.schema import Scenario
from kinfinding.support.work import substream

SMALL = {"population.females": 40_000, "sampling.per_year": 450}
"""As many pairs as full-scale mako, among a twentieth of the animals."""

ERRORS = {
    "estimation.pairs": "perturbed",
    "estimation.injected": {
        "false_negative_rate": 0.1,
        "third_order_rate": 0.05,
        "unrelated_rate": 2e-7,
        "second_order_kin": True,
    },
}


@dataclass(frozen=True)
class Simulated:
    population: SimulatedPopulation
    samples: pd.DataFrame
    pairs: pd.DataFrame
    seed: np.random.SeedSequence

    def data(self, scenario: Scenario) -> FitData:
        seed = substream(self.seed, "pair errors")
        pairs, summary = observed_true_pairs(scenario, self.pairs, self.samples, seed)
        return FitData(
            samples=self.samples,
            pairs=pairs,
            catch_at_age=self.population.catch_at_age,
            catches=self.population.catches,
            kinfinding=summary,
        )


def simulate(scenario: Scenario, replicate: int) -> Simulated:
    seed = np.random.SeedSequence(replicate)
    population = simulate_population(scenario, substream(seed, "population"))
    haplotypes = assign_haplotypes(scenario.genetics, population.pedigree, substream(seed, "mtdna"))
    samples = population.samples.assign(haplotype=haplotypes)
    return Simulated(population, samples, true_pairs(population.pedigree), seed)


def print_table(columns: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    print("| " + " | ".join(columns) + " |")
    print("|" + "---|" * len(columns))
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
