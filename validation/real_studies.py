"""Bias and coverage for the kinds of data that real studies have.

python validation/real_studies.py [REPLICATES] [CASE ...]
"""

from __future__ import annotations

import sys
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from estimation_support import print_table

from ckmr_ibm.replicate.pipeline import Replicate
from ckmr_ibm.scenario.loading import load_scenario
from ckmr_ibm.study.summary import median_error

# A level, unfished stock of about 3,500 adults.
STOCK = {
    "species.natural_mortality": 0.25,
    "species.pup_survival": 0.335,
    "species.female_maturity": {"a50": 4.0, "a95": 6.0},
    "species.male_maturity": {"a50": 4.0, "a95": 6.0},
    "reproduction.recruitment_sd": 0.05,
    "population.females": 4000,
    "estimation.pairs": "true",
    "estimation.account_for": ["breeding-cycle", "mtdna"],
}
EVERY_AGE = {"sampling.selectivity": {"shape": "flat"}}
REGIONS = {
    "population.first_year": 1995,
    "population.last_year": 2030,
    "sampling.years": list(range(2021, 2031)),
    "sampling.per_year": 120,
    "sampling.selectivity": {"shape": "table", "values": [1.0, 1.0, 0.0]},
    "space": {
        "regions": ["rising", "falling"],
        "shares": [0.4, 0.6],
        "productivity": [1.15, 0.85],
        "movement": [0.0, 0.0, 0.0, 0.3],
        "male_movement": [0.0, 0.0, 0.0, 1.0],
        "philopatry": 1.0,
        "sampling_shares": [0.5, 0.5],
    },
    "estimation.by_region": True,
    "estimation.philopatry": True,
    "estimation.separate": ["trend", "male_movement", "juvenile_movement"],
    "estimation.fixed": {"juvenile_movement": 0.0, "movement": 0.3},
}
REGIONAL = ("adults", "adult_females[rising]", "adult_females[falling]")
# The changes to the stock, the quantities that are scored, and their year.
CASES: dict[str, tuple[dict[str, Any], tuple[str, ...], int]] = {
    "stages": (
        EVERY_AGE
        | {"sampling.ageing": "stage", "sampling.lethal": True}
        | {"population.females": 8000, "sampling.per_year": 250, "estimation.kin": ["POP"]}
        | {"estimation.fixed": {"adult_survival": float(np.exp(-0.25)), "trend": 0.0}},
        ("adults",),
        2026,
    ),
    "recaptures": (EVERY_AGE | {"sampling.per_year": 160}, ("adults",), 2027),
    "regions": (REGIONS, REGIONAL, 2026),
}


def rows(replicates: int, chosen: list[str]) -> Iterator[list[Any]]:
    for case in chosen or CASES:
        changes, quantities, year = CASES[case]
        scenario = load_scenario("coastal", STOCK | changes)
        tables, pairs, recaptures = [], [], []
        for seed in range(replicates):
            replicate = Replicate(seed, threads=1)
            result = replicate.fit(scenario)
            table = result.estimates.merge(replicate.truth(scenario))
            tables.append(table[table["year"] == year].assign(converged=result.converged))
            pairs.append(sum(result.summary["pairs_fitted"].values()))
            recaptures.append(result.summary.get("recaptures_fitted", 0))
        for quantity in quantities:
            runs = pd.concat(tables).query("quantity == @quantity and converged")
            error = (runs["estimate"] / runs["truth"] - 1).to_numpy()
            covered = (runs["lower"] <= runs["truth"]) & (runs["truth"] <= runs["upper"])
            yield [
                *(
                    case,
                    f"{np.mean(pairs):.0f}",
                    f"{np.mean(recaptures):.0f}",
                    f"`{quantity}`, {year}",
                ),
                f"{np.median(error):+.1%} ± {median_error(error):.1%}",
                f"{covered.mean():.1%}",
                f"{np.log1p(error).std():.3f}",
                f"{(runs['se'] / runs['estimate']).median():.3f}",
                replicates - len(runs),
            ]


if __name__ == "__main__":
    print_table(
        [
            "Case",
            "Pairs",
            "Recaptures",
            "Quantity",
            "Median bias",
            "Coverage",
            "Spread",
            "Stated CV",
            "Failed",
        ],
        rows(int(sys.argv[1]) if sys.argv[1:] else 200, sys.argv[2:]),
    )
