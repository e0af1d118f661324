"""Intervals, profiles, and the notes on estimates that are not plain."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import poisson

from ckmr_ibm.estimation.fit import fit
from ckmr_ibm.estimation.inference import optimiser
from ckmr_ibm.estimation.inference.covariance import family_variance
from ckmr_ibm.estimation.likelihood.observed_pairs import Families
from ckmr_ibm.estimation.settings.given_data import FitData
from ckmr_ibm.planning.precision import design
from kinfinding.support.errors import InputError
from tests.estimation.support import ADULTS_ONLY, ideal, row, small, warned

LEVEL = ADULTS_ONLY | {"estimation.fixed": {"adult_survival": 0.9, "trend": 0.0}}


def counts(*rows):
    table = pd.DataFrame(rows, columns=["cohort_1", "cohort_2", "comparisons", "hsp"])
    return FitData(comparisons=table)


def test_one_cell_has_the_textbook_estimate_and_profile():
    result = fit(small("mako-ideal", LEVEL), counts((2003, 2001, 1e6, 25)), profile=["adults"])
    adults = row(result.estimates, "adults")
    assert adults["estimate"] == pytest.approx(4 * 0.9**2 * 1e6 / 25)
    assert adults["se"] / adults["estimate"] == pytest.approx(0.2, rel=1e-3)
    assert adults["upper"] / adults["estimate"] == pytest.approx(np.exp(1.96 * 0.2), rel=1e-3)
    expected = 25 * adults["estimate"] / result.profiles["value"]
    deviance = 2 * (expected - 25 - 25 * np.log(expected / 25))
    assert result.profiles["deviance"].to_numpy() == pytest.approx(deviance.to_numpy(), abs=1e-3)
    assert result.profiles["deviance"].iloc[[0, -1]].min() > 3.84


def test_profile_agrees_with_refitting_at_a_fixed_value():
    fixed = {"recruitment_sd": 0.0}
    free = fit(
        small("mako-ideal", {"estimation.fixed": fixed}), ideal()[0], profile=["natural_mortality"]
    )
    inflation = []
    for _, point in free.profiles.iloc[[0, -1]].iterrows():
        held = {"estimation.fixed": fixed | {"natural_mortality": point["value"]}}
        loss = fit(small("mako-ideal", held), ideal()[0]).summary["negative_log_likelihood"]
        inflation.append(2 * (loss - free.summary["negative_log_likelihood"]) / point["deviance"])
    assert inflation[0] == pytest.approx(inflation[1], rel=0.01)
    assert 0.99 < inflation[0] < 2


@pytest.mark.parametrize("name", ["adult", "adults:1900", "trend"])
def test_a_profile_that_cannot_be_made_is_refused(name):
    with pytest.raises(InputError, match=f"--profile {name}"):
        fit(small("mako-ideal", LEVEL), counts((2001, 2003, 1e6, 25)), profile=[name])


def test_zero_pairs_give_the_bound_at_which_three_are_expected():
    result = fit(small("mako-ideal", LEVEL), counts((2001, 2003, 1e6, 0)))
    adults = row(result.estimates, "adults")
    assert adults["lower"] == pytest.approx(4 * 0.9**2 * 1e6 / -np.log(0.05), rel=1e-4)
    assert np.isnan(adults["estimate"]) and adults["note"] == "lower bound only"
    assert not result.converged


def test_zero_pairs_bound_the_age_structured_model_too():
    data, _, truth = ideal()
    result = fit(small(), replace(data, pairs=data.pairs.iloc[:0]))
    assert row(result.estimates, "adults", 2020)["lower"] > 50 * row(truth, "adults", 2020)["truth"]
    assert result.estimates["estimate"].isna().all()
    json.dumps(result.summary, allow_nan=False)


def test_what_the_data_cannot_identify_is_named_and_left_empty():
    result = fit(small("mako-ideal", ADULTS_ONLY), counts((2001, 2003, 1e6, 25)))
    survival = row(result.estimates, "adult_survival")
    assert survival["note"] == "not identified" and np.isnan(survival["estimate"])
    assert warned(result, "cannot identify adults") and not result.converged


def test_a_parameter_on_its_bound_is_named():
    level = ADULTS_ONLY | {"estimation.fixed": {"trend": 0.0}}
    result = fit(small("mako-ideal", level), counts((2001, 2002, 1e6, 50), (2001, 2006, 1e6, 70)))
    survival = row(result.estimates, "adult_survival")
    assert (survival["estimate"], survival["note"]) == (1.0, "on a bound")
    assert warned(result, "adult_survival")


def test_a_fit_that_stops_early_says_so_in_every_row(monkeypatch):
    monkeypatch.setattr(optimiser, "_MOST_STEPS", 1)
    result = fit(small(), ideal()[0])
    assert not result.converged and warned(result, "did not converge")
    assert (result.estimates["note"] != "").all()


def test_a_prior_is_weighed_against_the_data():
    prior = {"estimation.priors": {"reference_adults": {"mean": 1e5, "sd": 2e4}}}
    result = fit(small("mako-ideal", LEVEL, prior), counts((2001, 2003, 1e6, 25)))
    adults = row(result.estimates, "reference_adults")
    expected = 4 * 0.81 * 1e6 / adults["estimate"]
    assert expected - 25 == pytest.approx(np.log(adults["estimate"] / 1e5) / 0.2**2, abs=0.01)
    assert adults["se"] / adults["estimate"] == pytest.approx((expected + 25) ** -0.5, rel=0.01)
    assert adults["note"] == "has a prior"
    share_of_the_data = expected / (expected + 1 / 0.2**2)
    assert result.summary["effective_parameters"] == pytest.approx(share_of_the_data, rel=1e-3)


def test_the_recruitment_sd_takes_a_prior_or_a_fixed_value():
    prior = {"estimation.priors": {"recruitment_sd": {"mean": 0.4, "sd": 0.001}}}
    for changes in (prior, {"estimation.fixed": {"recruitment_sd": 0.4}}):
        result = fit(small("mako-ideal", changes), ideal()[0])
        assert row(result.estimates, "recruitment_sd")["estimate"] == pytest.approx(0.4, abs=0.002)


@pytest.mark.parametrize(
    ("fixed", "message"), [({"survival": 0.9}, "adult_survival"), ({"adult_survival": 9}, "range")]
)
def test_a_wrong_fixed_parameter_is_refused(fixed, message):
    with pytest.raises(InputError, match=message):
        fit(small("mako-ideal", ADULTS_ONLY, {"estimation.fixed": fixed}), ideal()[0])


def test_the_fit_never_reads_the_simulated_truth():
    lies = {
        "population.females": 5,
        "fishery.harvest_rate": 0.6,
        "species.natural_mortality": 0.9,
        "reproduction.recruitment_sd": 1.5,
        "reproduction.litter_survival": 0.1,
        "reproduction.sires_per_litter": 1,
    }
    modelled = {"estimation.same_cohort": "model"}
    honest = fit(small("mako-ideal", modelled), ideal()[0])
    misled = fit(small("mako-ideal", modelled, lies), ideal()[0])
    pd.testing.assert_frame_equal(honest.estimates, misled.estimates, rtol=1e-7)


def test_modelled_litter_mates_leave_abundance_alone():
    dropped = fit(small(), ideal()[0]).estimates
    modelled = fit(small("mako-ideal", {"estimation.same_cohort": "model"}), ideal()[0]).estimates
    for column in ("estimate", "se"):
        wanted = pytest.approx(row(dropped, "adults", 2025)[column], rel=0.003)
        assert row(modelled, "adults", 2025)[column] == wanted


@pytest.mark.parametrize(("shape", "inflation"), [(np.inf, 1.0), (2.0, 1.25)])
def test_family_variance_is_that_of_the_count(shape, inflation):
    """Siblings by mother. If mothers are equal, pairs are uncorrelated although they form trios."""
    rng, totals, stated = np.random.default_rng(0), [], []
    share = np.ones(4000) if np.isinf(shape) else rng.gamma(shape, size=4000)
    for _ in range(600):
        mother = rng.choice(4000, 800, p=share / share.sum())
        first, second = np.nonzero(np.triu(mother[:, None] == mother, 1))
        cell = np.zeros(len(first), int)
        families = Families(first, second, cell, np.zeros(800, int), cell - 1)
        totals.append(len(first))
        stated.append(len(first) + family_variance(families, np.ones((1, 1)))[0, 0])
    share /= share.sum()
    exact = 800 * 799 * ((share**2).sum() / 2 + 798 * ((share**3).sum() - (share**2).sum() ** 2))
    assert np.mean(stated) == pytest.approx(exact, abs=4 * np.std(stated) / 600**0.5)
    assert exact / np.mean(totals) == pytest.approx(inflation, abs=0.1)


def test_litters_that_are_caught_together_vary_as_one():
    """Each of 150 litters is caught whole. Two litters with one mother give many pairs at once."""
    rng, totals, stated = np.random.default_rng(0), [], []
    for _ in range(400):
        litter = np.repeat(np.arange(150), rng.integers(1, 8, 150))[:500]
        mother = rng.integers(200, size=150)[litter]
        pairs = (mother[:, None] == mother) & (litter[:, None] != litter)
        first, second = np.nonzero(np.triu(pairs))
        cell = np.zeros(len(first), int)
        families = Families(first, second, cell, 0 * litter, cell - 1, litter)
        totals.append(len(first))
        each = (families, replace(families, litter=None))
        stated.append([len(first) + family_variance(f, np.ones((1, 1)))[0, 0] for f in each])
    covered = np.abs(totals - np.mean(totals))[:, None] < 1.96 * np.sqrt(stated)
    by_litter, by_animal = covered.mean(axis=0)
    assert by_litter == pytest.approx(0.95, abs=3 * (0.95 * 0.05 / 400) ** 0.5) and by_animal < 0.85


def test_few_large_families_widen_the_variance_as_students_t_does():
    """Four of 10,000 adults each have 20 offspring among the samples, which gives 8 freedoms."""
    group, cell = np.repeat([0, 1], 10_000), np.zeros(80, int)
    families = Families(np.repeat(np.arange(4), 20), 10_000 + np.arange(80), cell, group, cell - 1)
    stated = 80 + family_variance(families, np.ones((1, 1)))[0, 0]
    assert stated == pytest.approx(4 * 20**2 * (2.306 / 1.96) ** 2, rel=0.01)
    # A second parameter rests on cells that had no pair. Its variance is inflated too, by half.
    added = family_variance(families, np.array([[1.0, 0.0]]), np.diag([80.0, 3.0]))
    assert added[1, 1] == pytest.approx(3 * (stated / 80 - 1) / 2)


def test_families_widen_the_interval():
    independent = fit(small("mako-ideal", {"estimation.variance": "independent"}), ideal()[0])
    widened = row(fit(small(), ideal()[0]).estimates, "adults", 2020)
    assert widened["se"] > 1.03 * row(independent.estimates, "adults", 2020)["se"]


def test_the_zero_pair_bound_is_for_a_level_stock_whatever_the_catch():
    data = replace(ideal()[0], pairs=ideal()[0].pairs.iloc[:0])
    for factor in (0, 1, 500):
        catches = data.catches.assign(tonnes=data.catches["tonnes"] * factor)
        bound = fit(small(), replace(data, catches=catches)).estimates.query("quantity == 'adults'")
        assert bound["lower"].max() == pytest.approx(bound["lower"].min())


def test_adults_are_not_identified_when_their_sex_ratio_is_not():
    blind = ADULTS_ONLY | {"estimation.by_sex": True, "estimation.kin": ["HSP"]}
    result = fit(small("mako-ideal", blind), ideal()[0])
    assert row(result.estimates, "adults", 2022)["note"] == "not identified"
    assert not result.converged
    assert warned(design(small("mako-ideal", blind)), "cannot identify adults")
    prior = {"estimation.priors": {"adult_female_share": {"mean": 0.5, "sd": 0.1}}}
    assert warned(fit(small("mako-ideal", blind, prior), ideal()[0]), "mature years apart")


def test_a_survival_has_its_interval_on_the_logit_scale():
    level = small("mako-ideal", ADULTS_ONLY, {"estimation.fixed": {"trend": 0.0}})
    result = fit(level, counts((2001, 2002, 1e6, 400), (2001, 2003, 1e6, 280)))
    survival, se = row(result.estimates, "adult_survival"), 0.7 * (1 / 400 + 1 / 280) ** 0.5
    odds = 0.7 / 0.3 * np.exp(np.array([-1.96, 1.96]) * se / (0.7 * 0.3))
    assert [survival["lower"], survival["upper"]] == pytest.approx(odds / (1 + odds), rel=1e-3)


def test_residuals_are_the_poisson_deviances_of_totals_by_gap_and_by_younger_cohort():
    cells = counts((2001, 2002, 1e6, 50), (2001, 2003, 1e6, 20), (2002, 2003, 1e6, 17))
    table = fit(small("mako-ideal", LEVEL), cells).residuals.set_index(["by", "value"])
    table = table.loc[[("gap", 1), ("gap", 2), ("cohort", 2002), ("cohort", 2003)]]
    # The 87 pairs are expected in the ratio 30 : 27 : 30.
    found, expected = np.array([67, 20, 50, 37]), np.array([60, 27, 30, 57])
    deviance = 2 * (poisson.logpmf(found, found) - poisson.logpmf(found, expected))
    assert table["observed"].tolist() == found.tolist()
    assert table["residual"].tolist() == pytest.approx([1, -1, 1, -1] * deviance**0.5, rel=1e-3)


def test_residuals_of_the_catch_are_filed_under_its_years_of_birth():
    data = ideal()[0]
    table = fit(small(), data).residuals.query("kin == 'catch-at-age' and by == 'cohort'")
    caught = data.catch_at_age
    plain = caught.groupby(caught["year"] - caught["age"])["count"].sum()
    found = table.set_index("value")["observed"]
    assert found[found > 0].to_dict() == plain[plain > 0].to_dict()
