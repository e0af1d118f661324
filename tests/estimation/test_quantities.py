"""Every quantity that a model reports, against what the simulated individuals did.

The stock is lopsided on purpose. Its sexes differ, its adults are fished and it changes fast, so
that a swapped sex, a dropped term or a wrong sign moves some quantity far.
"""

import numpy as np
import pandas as pd
import pytest

from ckmr_ibm.estimation.fit import fit
from ckmr_ibm.status.truth import true_reference_points
from tests.estimation.support import simulated, small

REPLICATES = 12
APPROXIMATION = 0.015
"""Relative error allowed on top of Monte Carlo error, for estimates from finite samples."""
LOPSIDED = {
    "species.female_maturity": {"a50": 4.0, "a95": 4.0},
    "species.male_maturity": {"a50": 2.0, "a95": 2.0},
    "reproduction.male_success_cv": 0.8,
    "reproduction.female_fecundity_cv": 0.2,
    "reproduction.recruitment_sd": 0.0,
    "population.last_year": 2030,
    "sampling.years": list(range(2023, 2031)),
    "estimation.pairs": "perturbed",
    "estimation.injected": {"third_order_rate": 0.8, "second_order_kin": True},
    "estimation.account_for": [
        *("false-positives", "second-order-kin", "breeding-cycle", "lifelong-success", "mtdna")
    ],
}
CASES = {
    "age-structured": {
        "species.max_age": 12,
        "species.natural_mortality": [0.7, 0.4, 0.25],
        "species.male_natural_mortality": [0.7, 0.5, 0.4],
        "species.pup_survival": 0.6,
        "reproduction.litter_size": 16,
        "fishery.selectivity": {"shape": "table", "values": [0.5, 0.8, 1.0]},
        "fishery.harvest_rate": 0.15,
        "sampling.per_year": 500,
        "sampling.catch_at_age_per_year": 1500,
    },
    "adults-only": {
        "estimation.model": "adults-only",
        "estimation.by_sex": True,
        "species.max_age": 22,
        "species.natural_mortality": 0.35,
        "reproduction.litter_size": 11,
        "population.females": 8000,
        "fishery.harvest_rate": 0.0,
        "sampling.lethal": False,
        "sampling.per_year": 450,
        "sampling.catch_at_age_per_year": 0,
    },
}


def scored(scenario, seed):
    data, _, truth = simulated(scenario, seed)
    truth = pd.concat([truth, true_reference_points(scenario, truth)]).astype({"truth": float})
    result = fit(scenario, data)
    table = result.estimates.merge(truth, how="left")
    if "reference_year" in result.summary:
        adults = table.set_index(["quantity", "year"])["truth"].xs
        year = result.summary["reference_year"]
        total, females = adults(("adults", year)), adults(("adult_females", year))
        table.loc[table["quantity"] == "reference_adults", "truth"] = total
        table.loc[table["quantity"] == "adult_female_share", "truth"] = females / total
    return table.assign(seed=seed)


@pytest.mark.parametrize("model", CASES)
def test_every_reported_quantity_is_the_individuals(model):
    scenario = small("mako", LOPSIDED, CASES[model])
    runs = pd.concat(scored(scenario, seed) for seed in range(REPLICATES))
    assert runs.groupby("quantity")["truth"].count().drop("effective_size").all()
    runs = runs[runs["truth"].notna() & (runs["quantity"] != "recruitment_sd")]
    relative = np.log((runs["estimate"] / runs["truth"]).abs())
    runs["error"] = relative.where(runs["quantity"] != "trend", runs["estimate"] - runs["truth"])
    errors = runs.groupby(["quantity", "year"], dropna=False)["error"].agg(["mean", "sem"])
    allowed = 4 * errors["sem"] + APPROXIMATION * (errors.index.get_level_values(0) != "trend")
    assert errors[~(errors["mean"].abs() < allowed)].empty
    assert errors["sem"].max() < 0.07
