"""Fitted to its own expected counts, each model gives its parameters back."""

from dataclasses import replace
from typing import get_args

import numpy as np
import pytest

from ckmr_ibm.estimation.dynamics.stock import side_by_side
from ckmr_ibm.estimation.fit import fit_model
from ckmr_ibm.estimation.likelihood.catch_at_age import CatchAtAge
from ckmr_ibm.estimation.parameters.derivatives import linearise
from ckmr_ibm.planning.expected_study import expected_study
from ckmr_ibm.scenario.estimation import Correction
from tests.estimation.support import ADULTS_ONLY, ERRORS, TWO_REGIONS, row, small

CORRECTIONS = list(get_args(Correction))
HARD = ERRORS | {"sampling.ageing": "length", "reproduction.male_success_cv": 0.5}
# None of these is near a starting value.
TRUTH = {
    "initial_females": 31_000.0,
    "initial_harvest_rate": 0.08,
    "natural_mortality": 0.19,
    "recruiting_share": 0.9,
    "reference_adults": 9_000.0,
    "trend": -0.03,
    "adult_survival": 0.87,
    "male_survival": 0.7,
    "adult_female_share": 0.3,
    "nu": 1.6,
    "theta": 0.6,
    "gamma": 1.8,
    "relative_size[b]": 2.0,
    "movement": 0.2,
    "male_movement": 0.4,
    "juvenile_movement": 0.05,
}
EVERYTHING = {"estimation.account_for": CORRECTIONS}
CASES = {
    **{
        f"{model}, {name}": HARD | {"estimation.model": model, "estimation.account_for": chosen}
        for model in ("age-structured", "adults-only")
        for name, chosen in {
            "none": [],
            "all": CORRECTIONS,
            **{c: [c] for c in CORRECTIONS},
        }.items()
    },
    "dropped": {"estimation.same_cohort": "drop", "estimation.pairs": "true"},
    "pooled": {"estimation.same_cohort": "pool", "estimation.pairs": "true"},
    "POPs, released": {"estimation.kin": ["POP"], "sampling.lethal": False},
    "crowded": {"population.density_dependence": {"model": "beverton-holt", "capacity": 90_000}},
    "by sex": ADULTS_ONLY | {"estimation.by_sex": True, "estimation.separate": ["male_survival"]},
    "random walk": ADULTS_ONLY | {"estimation.random_walk": True},
    "regions": ADULTS_ONLY
    | TWO_REGIONS
    | HARD
    | {"estimation.separate": ["male_movement", "juvenile_movement"], "sampling.lethal": False},
}


def own_problem(changes, scale=1.0, deviations=0.0):
    """A model whose data are the counts that it expects."""
    model = expected_study(small("mako", changes), []).model
    pairs = model.pairs
    pairs.cells = replace(pairs.cells, comparisons=pairs.cells.comparisons * scale)
    pairs.trials = pairs.trials * scale
    if ages := model.term(CatchAtAge):
        ages.counts = ages.counts * scale
    vector = model.parameters.vector(TRUTH)
    vector[model.parameters.random] = deviations
    state = model.state(vector[None])
    (pairs.counted,) = pairs.by_cell(state)
    for term in model.counts.terms:
        (term.observed,) = term.predict(state)
    return model, vector


def recovery_error(changes):
    model, _ = own_problem(changes)
    result = fit_model(model)
    assert result.converged
    names = model.parameters.names
    return max(abs(row(result.estimates, n)["estimate"] / TRUTH[n] - 1) for n in names), result


@pytest.mark.parametrize("case", CASES)
def test_parameters_come_back(case):
    error, result = recovery_error(CASES[case])
    assert error < 1e-3
    if "adults-only" not in CASES[case].values():
        assert row(result.estimates, "recruitment_sd")["note"] == "collapsed to zero"


@pytest.mark.parametrize(
    ("changes", "name", "sd"),
    [
        ({}, "recruitment_sd", 0.2),
        (ADULTS_ONLY | {"estimation.random_walk": True}, "trend_sd", 0.05),
    ],
)
def test_spread_of_deviations_comes_back(changes, name, sd):
    parameters = own_problem(changes)[0].parameters
    deviations = np.random.default_rng(1).choice([-sd, sd], parameters.num_deviations)
    deviations -= sd**2 / 2 * parameters.effects.mean_one
    model, vector = own_problem(changes, 1e9, deviations)
    estimates = fit_model(model).estimates
    # Degrees of freedom go to the level and the trend, so the sd is not exactly that of the draws.
    assert row(estimates, name)["estimate"] == pytest.approx(sd, rel=0.05)
    year = model.dynamics.reported_years.index(2025)
    truth = model.quantities(vector[None])["adults"][0, year]
    assert row(estimates, "adults", 2025)["estimate"] == pytest.approx(truth, rel=1e-3)


def derivative_error(changes):
    model, vector = own_problem(changes, deviations=0.05)
    direction = np.random.default_rng(0).normal(size=(4, len(vector)))
    step = 1e-6 * direction
    for term in model.counts.terms:
        term.observed = np.round(term.observed)

    def exact(batch):  # The others come from a search, and have a test of their own.
        found = model.quantities(batch).items()
        return side_by_side({n: v for n, v in found if "msy" not in n and "yield" not in n})

    errors = []
    for function, blocks in (
        (model.predict, model.blocks),
        (exact, None),
    ):
        value, jacobian = linearise(function, vector, blocks)
        differences = (function(vector + step) - function(vector - step)) / 2e-6
        scale = np.abs(value) + np.abs(jacobian).sum(axis=1) + 1e-9
        errors.append(np.abs((differences - direction @ jacobian.T) / scale).max())
    slopes = [(model.loss(vector - s) - model.loss(vector + s)) / 2e-6 for s in step]
    gradient = model.at(vector).gradient
    return max(*errors, np.abs(slopes - direction @ gradient).max() / np.abs(gradient).sum())


@pytest.mark.parametrize(
    "changes",
    [
        HARD | EVERYTHING | {"sampling.lethal": False},
        CASES["crowded"],
        CASES["regions"] | {"estimation.by_sex": True, "estimation.random_walk": True},
    ],
)
def test_derivatives_match_finite_differences(changes):
    assert derivative_error(changes) < 1e-6
