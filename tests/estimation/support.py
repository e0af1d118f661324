"""Small scenarios, and simulated data for them."""

from functools import cache

import numpy as np

from ckmr_ibm.estimation.settings.given_data import FitData
from ckmr_ibm.genetics.mtdna import assign_haplotypes
from ckmr_ibm.planning.injected_errors import observed_true_pairs
from ckmr_ibm.population.pedigree.true_kin import true_pairs
from ckmr_ibm.population.simulation import simulate_population
from ckmr_ibm.scenario.loading import load_scenario
from tests.checks import warned as warned

SMALL = {"population.females": 20_000, "sampling.per_year": 320, "population.last_year": 2031}
ERRORS = {
    "estimation.pairs": "perturbed",
    "estimation.injected": {
        "false_negative_rate": 0.15,
        "third_order_rate": 0.2,
        "unrelated_rate": 1e-5,
        "second_order_kin": True,
    },
}
ADULTS_ONLY = {"estimation.model": "adults-only"}
TWO_REGIONS = {
    "space": {"regions": ["a", "b"], "movement": 0.1, "sampling_shares": [0.7, 0.3]},
    "estimation.by_region": True,
}


def small(name="mako-ideal", *changes):
    return load_scenario(name, SMALL | {k: v for table in changes for k, v in table.items()})


def simulated(scenario, seed=0):
    """The analyst's data, the true pairs and the true quantities."""
    seed = np.random.SeedSequence(seed)
    population = simulate_population(scenario, seed)
    haplotypes = assign_haplotypes(scenario.genetics, population.pedigree, seed)
    samples, kin = population.samples.assign(haplotype=haplotypes), true_pairs(population.pedigree)
    pairs, summary = observed_true_pairs(scenario, kin, samples, seed)
    data = FitData(
        samples,
        pairs,
        None,
        population.catch_at_age,
        population.catches,
        summary,
        None,
        population.aged_animals,
    )
    return data, kin, population.quantities


@cache
def ideal():
    return simulated(small())


def row(estimates, quantity, year=None):
    rows = estimates[estimates["quantity"] == quantity]
    return (rows if year is None else rows[rows["year"] == year]).iloc[0]


# A short life makes the simulation and the fit quick.
SHORT_LIFE = {
    "species.max_age": 14,
    "species.natural_mortality": 0.25,
    "species.pup_survival": 0.5,
    "species.growth": {"l_inf": 200.0, "k": 0.15, "t0": -2.0, "cv": 0.04},
    "species.female_maturity": {"a50": 5.0, "a95": 7.0},
    "species.male_maturity": {"a50": 3.0, "a95": 4.0},
    "fishery.selectivity": {"shape": "dome", "peak_age": 3.0, "width": 3.0},
    "fishery.harvest_rate": 0.08,
    "population.females": 10_000,
    "population.last_year": 2030,
    "sampling.per_year": 300,
}
UNCERTAIN = {"estimation.biology": "uncertain"}


def believing(**values):
    """Changes to `estimation.assumed`, with `__` for the dots of a key."""
    return {f"estimation.assumed.{key.replace('__', '.')}": value for key, value in values.items()}
