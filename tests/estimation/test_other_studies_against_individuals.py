"""Whole fits of unusual studies, against the individual-based simulator."""

import numpy as np
import pytest

from ckmr_ibm.replicate.pipeline import Replicate
from tests.estimation.support import ADULTS_ONLY, SHORT_LIFE, row, small

REPLICATES = 12
UNFISHED = {
    "estimation.pairs": "true",
    "fishery": {},
    "species.pup_survival": 0.33,
    "population.females": 3000,
    "sampling.lethal": False,
    "sampling.catch_at_age_per_year": 0,
    "sampling.per_year": 200,
    "reproduction.recruitment_sd": 0.0,
}
CASES = {
    "recaptures": (
        {
            "estimation.kin": ["POP"],
            "estimation.fixed": {"recruitment_sd": 0.0},
            "estimation.biomass_age": 3,
        },
        ("adults", "animals", "biomass"),
    ),
    "an index": (
        {
            "estimation.use_index": True,
            "monitoring.index_cv": 0.03,
            "estimation.not_compared": ["recaptures"],
        },
        ("adults", "adult_change"),
    ),
    "hauls": (
        {
            "sampling.selectivity": {"shape": "table", "values": [1.0, 0.0]},
            "sampling.littermates": {"probability": 0.1},
            "sampling.per_year": 500,
            "reproduction.litter_distribution": "poisson",
            "estimation.not_compared": ["within-haul"],
        },
        ("adults",),
    ),
    "breeding once": (
        ADULTS_ONLY
        | {
            "reproduction.breeds_once": True,
            "reproduction.interval": 1,
            "reproduction.litter_size": 19,
            "reproduction.may_die_before_birth": ["mother", "father"],
            "sampling.selectivity": {"shape": "table", "values": [0.3, 0.0, 1.0]},
            "sampling.per_year": 400,
            "estimation.kin": ["POP"],
            "estimation.by_sex": True,
        },
        ("adult_females", "adult_males"),
    ),
    "philopatry": (
        ADULTS_ONLY
        | {
            "sampling.selectivity": {"shape": "table", "values": [1.0, 0.0]},
            "space": {
                "regions": ["a", "b"],
                "shares": [0.3, 0.7],
                "movement": 0.5,
                "philopatry": 0.8,
            },
            "estimation.by_region": True,
            "estimation.by_sex": True,
            "estimation.philopatry": True,
            "estimation.fixed": {"movement": 0.5},
        },
        ("adult_females[a]", "adult_females[b]", "philopatry"),
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_the_fit_finds_what_the_individuals_did(case):
    changes, quantities = CASES[case]
    stock = {key: value for key, value in SHORT_LIFE.items() if not key.startswith("fishery")}
    scenario, errors = small("mako", stock, UNFISHED, changes), []
    for seed in range(REPLICATES):
        replicate = Replicate(seed, threads=1)
        table = replicate.fit(scenario).estimates.merge(replicate.truth(scenario), how="left")
        table.loc[table["quantity"] == "philopatry", "truth"] = 0.8
        table = table[table["year"].fillna(2028) == 2028]
        errors.append(
            [np.log(row(table, q)["estimate"] / row(table, q)["truth"]) for q in quantities]
        )
    mean, error = np.mean(errors, axis=0), np.std(errors, axis=0, ddof=1) / REPLICATES**0.5
    assert (np.abs(mean) < 3.5 * error + 0.01).all() and error.max() < 0.1, (mean, error)
