"""Counts of true kin against the probabilities that close-kin theory gives."""

from collections import Counter

import numpy as np
import pytest

from ckmr_ibm.population.pedigree.true_kin import true_pairs
from ckmr_ibm.scenario.loading import load_scenario
from tests.population.formulas import Kin, Model
from tests.population.helpers import assert_mean, simulate, toy, truth

LEVEL = {"reproduction.recruitment_sd": 0.0, "population.last_year": 2030}
SMALL = {**LEVEL, "population.females": 40_000, "sampling.per_year": 1200}
MIXED_BREEDERS = toy(
    population={"females": 40_000, "last_year": 2004},
    reproduction={
        "litter_size": 12,
        "litter_survival": 0.5,
        "interval": 3,
        "cycle": "strict",
        "annual_breeder_share": 0.2,
        "sires_per_litter": 2,
    },
    sampling={"years": [2000, 2002, 2004], "per_year": 700, "lethal": False},
)
CASES = {
    "mako-ideal": load_scenario("mako-ideal", SMALL),
    "mako": load_scenario("mako", SMALL),
    "mixed breeders": MIXED_BREEDERS,
}


def observed_pairs(population):
    samples = population.true_samples.set_index("id")
    cohort, pairs = samples["sample_year"] - samples["age"], true_pairs(population.pedigree)
    same = cohort[pairs["id_1"]].to_numpy() == cohort[pairs["id_2"]].to_numpy()
    half = "HSP " + pairs["via"] + np.where(same, " within", " across")
    return Counter(half.where(pairs["kin"] == "HSP", pairs["kin"]))


def compare(scenario, replicates):
    """For each kind of pair: the mean expected count, and observed over it in each replicate."""
    runs = (simulate(scenario, seed) for seed in range(replicates))
    kin, observed, expected = None, [], []
    for population in runs:
        kin = kin or Kin(Model(scenario, truth(population, "initial_harvest_rate")))
        observed.append(observed_pairs(population))
        expected.append(kin.expected_pairs(population.true_samples))
    means = {kind: np.mean([counts[kind] for counts in expected]) for kind in expected[0]}
    return {k: (mean, np.array([o[k] for o in observed]) / mean) for k, mean in means.items()}


@pytest.mark.parametrize("case", CASES)
def test_counts_follow_the_formulas(case):
    for kind, (_, ratios) in compare(CASES[case], 20 if "mako" in case else 50).items():
        common = kind in ("HSP mother across", "HTP", "FSP")
        assert_mean(ratios, 1.0, resolution=0.15 if common else 0.35)


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_counts_follow_the_formulas_closely(case):
    results = compare(CASES[case], 300)
    for kind, (expected, ratios) in results.items():
        error = ratios.std(ddof=1) / np.sqrt(len(ratios))
        print(f"\n{case:15}{kind:18}{expected:9.1f}{ratios.mean():7.3f} +- {error:.3f}", end="")
    for _, ratios in results.values():
        assert_mean(ratios, 1.0, resolution=0.08)
