"""Fits with a catch history, fleets and lengths, with kin and without."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ckmr_ibm
from ckmr_ibm import InputError
from ckmr_ibm.estimation.data.length_bins import binned_lengths
from ckmr_ibm.planning.true_state import true_state
from tests.checks import warned
from tests.estimation.support import row

SHARK = Path(__file__).parents[2] / "examples/fished-down/shark.toml"
BAN = {"fleets.longline.changes.2016": {"retained_share": 0.0, "release_mortality": 0.3}}
WRONG = {
    "fleets.gillnet.selectivity.peak_length": 125.0,
    "fleets.longline.selectivity.l50": 140.0,
}


@cache
def stock():
    return ckmr_ibm.simulate(SHARK, changes=BAN | {"sampling.catch_at_age_per_year": 20})


def fit(changes=None, *, kin=False, **tables):
    tables = {"catches": stock().catches} | tables
    if kin:
        tables = {"samples": stock().samples, "pairs": stock().true_pairs} | tables
    return ckmr_ibm.fit(SHARK, changes=BAN | (changes or {}), **tables)


def errors_in_sds(result, *wanted):
    rows = [(row(result.estimates, *w), row(stock().true_quantities, *w)["truth"]) for w in wanted]
    return np.array([np.log(r["estimate"] / truth) * r["estimate"] / r["se"] for r, truth in rows])


def test_selectivity_and_the_weight_of_lengths_are_learnt_and_kin_add_precision():
    records = {"lengths": stock().lengths, "index": stock().index}
    unaged = {"samples": stock().samples.drop(columns="age")}
    without, with_kin = fit(WRONG, **records), fit(WRONG, kin=True, **records, **unaged)
    for result in (without, with_kin):
        assert result.converged
        assert np.abs(errors_in_sds(result, ("adults", 2020), ("depletion", 2020))).max() < 3
        for key, truth in zip(WRONG, (105, 165), strict=True):
            found = row(result.estimates, key)
            assert abs(found["estimate"] - truth) < 3 * found["se"] < 15
        assert all(30 < f["effective_n"] < 130 for f in result.summary["fit"]["lengths"].values())
    spread = [row(each.estimates, "adults", 2020)["se"] for each in (without, with_kin)]
    assert spread[1] < 0.7 * spread[0]
    assert "comparisons" not in without.tables
    assert {"catches", "depletion", "fit_to_the_indices", "fit_to_the_lengths"} <= set(
        without.figures()
    )


def test_lengths_that_are_raised_or_shares_get_about_the_same_weight():
    lengths = stock().lengths
    totals = lengths.groupby(["fleet", "year"])["count"].transform("sum")
    sizes = [
        fit(lengths=lengths.assign(count=count)).summary["fit"]["lengths"]["gillnet"]["effective_n"]
        for count in (lengths["count"], 1000 * lengths["count"], lengths["count"] / totals)
    ]
    assert max(sizes) < 1.2 * min(sizes)


def test_a_ban_that_the_analyst_ignores_kills_too_many():
    allowed, ignored = (
        fit(changes, kin=True, catch_at_age=stock().catch_at_age).tables["series"]
        for changes in ({}, {"fleets.longline.changes": {}})
    )
    killed = [
        t.query("name == 'longline' and year == 2020")["expected"].item()
        for t in (allowed, ignored)
    ]
    assert killed[0] == pytest.approx(0.3 * killed[1])


def test_under_reporting_can_have_a_prior():
    key = "fleets.longline.unreported_share"
    plain = fit(lengths=stock().lengths)
    unsure = fit({"estimation.priors": {key: {"mean": 0.3, "sd": 0.1}}}, lengths=stock().lengths)
    assert 0.1 < row(unsure.estimates, key)["estimate"] < 0.5
    sizes = [row(each.estimates, "initial_females")["estimate"] for each in (plain, unsure)]
    assert sizes[1] > 1.1 * sizes[0]


def test_a_stored_fit_with_fleets_is_projected():
    result = fit(kin=True, lengths=stock().lengths)
    risk = ckmr_ibm.status_risk(result, changes={"status.risk.draws": 200}).tables["risk"]
    assert risk["risk"].is_monotonic_increasing and risk["risk"].iloc[-1] > 0


@pytest.mark.parametrize(
    ("change", "said"),
    [
        (lambda c: c.replace({"gillnet": "gilnet"}), "'gilnet' is not among.*'gillnet'"),
        (lambda c: c.replace({"gillnet": "trawl"}), "add it under .fleets."),
        (lambda c: c.groupby("year", as_index=False)["tonnes"].sum(), "a row has no fleet"),
        (lambda c: c.assign(year=c["year"] - 3), "there are catches from 1987"),
    ],
)
def test_catches_that_would_be_lost_are_refused(change, said):
    with pytest.raises(InputError, match=said):
        fit(kin=True, catches=change(stock().catches))


def test_other_bad_input_names_its_cause():
    with pytest.raises(InputError, match="can supply the catch of"):
        fit(
            {
                "estimation.fixed": {
                    "initial_females": 5e4,
                    "natural_mortality": 0.16,
                    "recruitment_sd": 0.0,
                }
            },
            index=stock().index,
        )
    with pytest.raises(InputError, match="cannot supply the catch of 20"):
        ckmr_ibm.simulate(SHARK, changes={"population.females": 50_000})
    with pytest.raises(InputError, match="belongs to no fleet"):
        fit(index=stock().index[["year", "index", "cv"]])
    with pytest.raises(InputError, match=r"growth\.cv"):
        fit({"species.growth.cv": 0.0}, lengths=stock().lengths)
    with pytest.raises(InputError, match="without kin"):
        fit({"estimation.model": "adults-only"}, index=stock().index)
    in_mm = stock().lengths.assign(length_cm=lambda t: 10 * t["length_cm"]).drop(columns="upper_cm")
    with pytest.raises(InputError, match="cm"):
        fit(lengths=in_mm)


def test_a_fleet_without_rows_and_catches_after_the_last_year_are_named():
    catches = stock().catches.query("fleet == 'gillnet'")
    later = pd.concat([catches, catches.tail(1).assign(year=2026)])
    result = fit(kin=True, catches=later)
    assert warned(result, "has none of 'longline'") and warned(result, "Catches from 2026 on")


def test_one_fishery_takes_the_sum_of_a_table_by_fleet_and_says_so():
    gear = {"shape": "dome", "peak_age": 3.0, "width": 5.0}
    one = {"fleets": {}, "sampling.fleet": "fishery", "fishery.selectivity": gear}
    tables = {"samples": stock().samples, "pairs": stock().true_pairs, "catches": stock().catches}
    result = ckmr_ibm.fit(SHARK, changes=one, **tables)
    assert warned(result, "were added up")
    totals = stock().catches.groupby("year")["tonnes"].sum()
    assert result.summary["fit"]["tonnes"] == pytest.approx(totals.tolist())


def test_bins_of_several_widths_go_on_one_grid_and_nothing_is_lost():
    rows = [(100, 110, 8), (110, 120, 4), (104, 106, 3), (118, 122, 2), (140, 400, 1)]
    table = pd.DataFrame(rows, columns=["length_cm", "upper_cm", "count"]).assign(year=2000)
    binned = binned_lengths(table)
    assert binned.edges.tolist() == [100, 110, 120, 130, 140, 150]
    assert binned.counts[0, 2].tolist() == [11, 5, 1, 0, 1]
    assert binned_lengths(table.assign(effective_n=9.0)).counts.sum() == pytest.approx(9)


def test_a_design_expects_the_stock_that_the_individuals_make():
    steady = BAN | {"reproduction.recruitment_sd": 0.0}
    truth = true_state(ckmr_ibm.load_scenario(SHARK, steady))
    expected = truth.dynamics.quantities(truth.values)
    made = ckmr_ibm.simulate(SHARK, changes=steady).true_quantities
    for name in ("adults", "depletion", "exploitable_biomass", "harvest_rate"):
        assert made.query("quantity == @name")["truth"].tolist() == pytest.approx(
            expected[name][0].tolist(), rel=0.06
        )


def test_the_atlantic_dynamics_follow_the_assessment(outside_data):
    published = pd.read_csv(outside_data / "atlantic_mako/assessment.csv")
    truth = true_state(ckmr_ibm.load_scenario("mako-atlantic"))
    values, now = truth.values, truth.scenario.species.max_age
    for _ in range(4):  # A year's recruits depend on earlier ones only through the pups.
        recruits = truth.dynamics.quantities(values)["recruits"][0]
        values["deviations"][0, now:] += np.log(published["recruits"] / recruits)
    pups = truth.dynamics.quantities(values)["reproductive_output"][0]
    assert pups == pytest.approx(published["pups"].to_numpy(), rel=0.05)


def test_the_atlantic_assessment_is_refitted(outside_data):
    files = {"catches": "catches", "index": "indices", "lengths": "lengths"}
    tables = {name: outside_data / f"atlantic_mako/{file}.csv" for name, file in files.items()}
    estimates = ckmr_ibm.fit("mako-atlantic", **tables).estimates
    assert row(estimates, "reproductive_output", 2015)["estimate"] == pytest.approx(
        581_388, rel=0.15
    )
    assert row(estimates, "depletion", 2015)["estimate"] == pytest.approx(0.502, abs=0.07)


def test_the_indian_ocean_files_are_fitted_as_they_are(outside_data):
    columns = {"fleet": "FISHERY_GROUP", "sex": "SEX_CODE", "count": "FISH_COUNT"}
    columns |= {"length_cm": "CLASS_LOW", "upper_cm": "CLASS_HIGH"}
    tables = {
        name: outside_data / f"indian_ocean_mako/{name}.csv" for name in ("catches", "lengths")
    }
    result = ckmr_ibm.fit("mako-indian", **tables, columns=columns)
    tonnes = result.summary["fit"]["tonnes"]
    assert [tonnes[2014 - 1950], tonnes[2022 - 1950]] == pytest.approx([5472, 2712], abs=1)
    assert warned(result, "lengths were left out")
