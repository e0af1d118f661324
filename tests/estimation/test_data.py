"""Untidy data give the right answer, a warning or a refusal."""

import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ckmr_ibm
from ckmr_ibm.estimation.data.ages import sample_ages
from ckmr_ibm.estimation.data.true_ages import TrueAges
from ckmr_ibm.estimation.fit import fit
from ckmr_ibm.estimation.settings.analysis import read_scenario
from ckmr_ibm.estimation.settings.given_data import FitData
from ckmr_ibm.planning.injected_errors import observed_true_pairs
from ckmr_ibm.scenario.loading import load_scenario
from ckmr_ibm.tables.comparisons import read_comparisons
from kinfinding.support.errors import InputError
from tests.estimation.support import ADULTS_ONLY, ERRORS, ideal, row, small, warned

QUICK = small("mako-ideal", ADULTS_ONLY, {"estimation.by_sex": True})
PAIR_ERRORS = {"estimation.account_for": ["false-negatives", "false-positives", "second-order-kin"]}
DETECTED = small("mako-ideal", PAIR_ERRORS, {"estimation.pairs": "detected"})


def refit(scenario=QUICK, **tables):
    return fit(scenario, replace(ideal()[0], **tables))


def adults(result):
    return row(result.estimates, "adults", 2022)["estimate"]


def assert_same(one, other):
    pd.testing.assert_frame_equal(one.estimates, other.estimates, rtol=1e-6)


def without(ids):
    data = ideal()[0]
    pairs = data.pairs[~data.pairs["id_1"].isin(ids) & ~data.pairs["id_2"].isin(ids)]
    return refit(samples=data.samples[~data.samples["id"].isin(ids)], pairs=pairs)


def test_row_order_and_repeated_pairs_change_nothing():
    data = ideal()[0]
    swapped = data.pairs.rename(columns={"id_1": "id_2", "id_2": "id_1"})
    result = refit(samples=data.samples.iloc[::-1], pairs=pd.concat([swapped, data.pairs]))
    assert_same(result, refit())
    assert warned(result, "repeat")


def test_samples_that_fail_quality_control_leave_the_comparisons():
    ids = ideal()[0].samples["id"]
    qc = pd.DataFrame({"id": ids, "kept": np.arange(len(ids)) % 5 > 0})
    assert_same(refit(qc_samples=qc), without(ids[::5]))
    ungenotyped = refit(qc_samples=qc[qc["kept"]])
    assert_same(ungenotyped, without(ids[::5]))
    assert warned(ungenotyped, "not genotyped")
    assert warned(refit(kinfinding={"num_samples": 7}), "--qc-samples")


@pytest.mark.parametrize("column", ["age", "sample_year"])
def test_samples_with_no_cohort_leave_with_their_pairs(column):
    samples = ideal()[0].samples
    result = refit(samples=samples.assign(**{column: samples[column].mask(samples.index % 4 == 0)}))
    assert_same(result, without(samples["id"][::4]))
    assert warned(result, f"no {column}")


def test_a_recaptured_animal_counts_once_whichever_sample_was_kept():
    data = ideal()[0]
    again = data.samples.iloc[:300]
    again = again.assign(id=again["id"] + "b", sample_year=again["sample_year"] + 1, age=np.nan)
    later = dict(zip(data.samples["id"], again["id"], strict=False))
    same = pd.DataFrame({"id_1": list(later), "id_2": list(later.values()), "kin": "DUP"})
    samples = pd.concat([again, data.samples])
    qc = pd.DataFrame({"id": samples["id"], "kept": ~samples["id"].isin(later)})
    pairs = pd.concat([data.pairs.replace(later), same])
    assert_same(refit(samples=samples, pairs=pairs, qc_samples=qc), refit())


def test_unknown_sexes_and_haplotypes_cost_only_precision():
    samples, scenario = (
        ideal()[0].samples,
        small("mako-ideal", {"estimation.account_for": ["mtdna"]}),
    )
    gaps = samples.index % 3 == 0
    partial = samples.assign(
        sex=samples["sex"].mask(gaps), haplotype=samples["haplotype"].mask(gaps)
    )
    result, whole = refit(scenario, samples=partial), refit(scenario)
    assert result.summary["pairs_fitted"] == whole.summary["pairs_fitted"]
    assert adults(result) == pytest.approx(adults(whole), rel=0.02)


def test_catch_at_age_needs_no_sex():
    result = refit(small(), catch_at_age=ideal()[0].catch_at_age.assign(sex=None))
    assert adults(result) == pytest.approx(adults(refit(small())), rel=1e-4)


@pytest.mark.parametrize(
    ("table", "change", "message"),
    [
        ("pairs", lambda t: t.assign(id_1=t["id_1"].str.lower()), "not among the samples"),
        ("pairs", lambda t: t.assign(kin="sibling"), "not a kinship"),
        ("samples", lambda t: pd.concat([t, t.iloc[:1]]), "repeated"),
        ("samples", lambda t: t.assign(age=t["age"] + 30), "max_age"),
        ("samples", lambda t: t.assign(age=np.nan, stage="III"), "not a stage"),
        ("samples", lambda t: t.assign(sample_year=t["sample_year"] + 80), "first_year"),
        ("samples", lambda t: t.assign(sample_year=2026, age=1.0), "No comparison"),
        ("catches", lambda t: pd.concat([t, t]), "repeated"),
    ],
)
def test_bad_tables_are_refused(table, change, message):
    scenario = small("mako-ideal", {"estimation.kin": ["HSP"]})
    with pytest.raises(InputError, match=message):
        refit(scenario, catch_at_age=None, **{table: change(getattr(ideal()[0], table))})


def test_missing_fishery_data_are_reported():
    result = refit(small(), catches=None, catch_at_age=None)
    assert warned(result, "No catches") and warned(result, "no catch-at-age")
    assert result.estimates.query("quantity == 'harvest_rate'")["estimate"].nunique() <= 1
    assert warned(refit(small(), catches=ideal()[0].catches.iloc[:5]), "no catch on record")


def test_pairs_that_were_not_looked_for_are_noticed():
    pairs = ideal()[0].pairs
    assert warned(refit(small(), pairs=pairs[pairs["kin"] == "HSP"]), "POPs and 0 were found")


def test_a_pedigrees_pairs_get_no_correction_for_kin_finding():
    result = refit(DETECTED, pairs=ideal()[1], kinfinding={"false_negative_rate": 0.3})
    assert_same(result, refit(small()))
    assert warned(result, "pedigree")


def test_called_pairs_without_error_rates_are_warned_of():
    result = refit(DETECTED, pairs=ideal()[0].pairs)
    assert result.summary["call_rates"] == {"HSP": 1.0, "GGP": 1.0, "FTP": 1.0}
    assert warned(result, '"false-negatives" could not') and warned(result, '"false-positives"')


def test_an_uncertain_false_negative_rate_widens_the_interval():
    pairs, known = ideal()[0].pairs, {"false_negative_rate": 0.2}
    vague = known | {"false_negative_interval": [0.0, 0.4]}
    sure, unsure = (refit(DETECTED, pairs=pairs, kinfinding=k).estimates for k in (known, vague))
    assert row(unsure, "adults")["se"] > 1.5 * row(sure, "adults")["se"]


def test_the_prior_on_the_miss_rate_leaves_binomial_chance_to_the_likelihood():
    summary = {
        "false_negative_rate": 0.5,
        "false_negative_se": 0.01,
        "false_negative_interval": [0.4, 0.6],
    }
    result = refit(DETECTED, pairs=ideal()[0].pairs, kinfinding=summary)
    assert row(result.estimates, "false_negative_rate")["se"] == pytest.approx(0.01, rel=0.02)


def test_injected_errors_have_their_rates():
    data, kin, _ = ideal()
    seeds = [np.random.SeedSequence(seed) for seed in range(20)]
    runs = [observed_true_pairs(small("mako", ERRORS), kin, data.samples, s)[0] for s in seeds]
    called = pd.concat(runs).query("kin == 'HSP'").merge(kin, "left", ["id_1", "id_2"])
    found, true = called["kin_y"].fillna("UP").value_counts(), kin["kin"].value_counts()
    true["UP"] = 1600 * 1599 / 2
    for name, rate in {"HSP": 0.85, "FTP": 0.85, "HTP": 0.2, "UP": 1e-5}.items():
        trials = 20 * true[name]
        assert abs(found[name] - trials * rate) < 4 * np.sqrt(trials * rate * (1 - rate))
    assert not any(run.duplicated(["id_1", "id_2"]).any() for run in runs)


def test_length_ageing_uses_the_assumed_curve_and_not_the_recorded_age():
    lengths = ADULTS_ONLY | {
        "sampling.ageing": "length",
        "estimation.account_for": ["ageing-error"],
    }
    right = refit(small("mako-ideal", lengths))
    assert_same(
        refit(small("mako-ideal", lengths), samples=ideal()[0].samples.assign(age=1.0)), right
    )
    shorter = {"estimation.assumed": {"species": {"growth": {"l_inf": 280.0}}}}
    survival = row(refit(small("mako-ideal", lengths, shorter)).estimates, "adult_survival")
    assert survival["estimate"] > row(right.estimates, "adult_survival")["estimate"] + 0.02


def test_ages_from_length_are_calibrated():
    changes = {"sampling.ageing": "length", "estimation.account_for": ["ageing-error"]}
    scenario, samples = small("mako-ideal", changes), ideal()[0].samples
    analysis = read_scenario(scenario)
    ages, biology = sample_ages(samples, analysis, []), analysis.beliefs.stated
    mean = TrueAges(ages.readings, analysis).chances(biology)[0].sum(axis=1)[
        ages.reading
    ] @ np.arange(33)
    error = (samples["age"] - mean)[ages.nominal > 12]
    assert abs(error.mean()) < 4 * error.sem() < (ages.nominal - samples["age"])[error.index].mean()


def test_a_bare_true_means_true_pairs():
    assert load_scenario("mako", {"estimation.pairs": True}).estimation.pairs == "true"


def test_speartooth_sharks(outside_data):
    changes = ADULTS_ONLY | {
        "estimation.same_cohort": "drop",
        "estimation.account_for": ["false-negatives"],
        "estimation.false_negative_rate": 0.08,
        "estimation.fixed": {"adult_survival": 0.88, "trend": 0.0},
    }
    data = FitData(comparisons=read_comparisons(outside_data / "glyphis_comparisons.csv"))
    estimates = fit(load_scenario("mako", changes), data).estimates
    assert set(estimates.query("quantity == 'adults'")["estimate"].round()) == {1527}


def test_bluefin_tuna_converge(outside_data):
    table = pd.read_csv(outside_data / "bluefin_comparisons.csv")
    table.columns = ["cohort_1", "cohort_2", "comparisons", "hsp"]
    result = fit(load_scenario("mako-ideal", ADULTS_ONLY), FitData(comparisons=table))
    assert result.converged and not result.estimates["note"].any()


def test_counts_in_both_orders_are_refused():
    table = pd.DataFrame({"cohort_1": [2001, 2003], "cohort_2": [2003, 2001], "comparisons": 1e6})
    with pytest.raises(InputError, match="2001 and 2003 are listed in both orders"):
        fit(QUICK, FitData(comparisons=table.assign(hsp=20)))


def test_lengths_in_another_unit_are_noticed_without_the_correction():
    scenario, samples = small("mako-ideal", {"sampling.ageing": "length"}), ideal()[0].samples
    with pytest.raises(InputError, match="in cm"):
        refit(scenario, samples=samples.assign(length_cm=samples["length_cm"] / 100))
    some = samples["length_cm"] * np.where(samples.index % 10, 1, 10)
    assert warned(refit(scenario, samples=samples.assign(length_cm=some)), "160 lengths fit no age")


@pytest.mark.parametrize(("factor", "words"), [(20, "raised"), (1 / 75, "proportions")])
def test_catch_at_age_that_is_no_sample_is_warned_of(factor, words):
    table = ideal()[0].catch_at_age
    assert warned(refit(small(), catch_at_age=table.assign(count=table["count"] * factor)), words)
    assert not warned(refit(small()), words)


def test_adult_change_ends_with_the_samples():
    result = refit(small("mako-ideal", {"sampling.years": [2021]}))
    first, last = (row(result.estimates, "adults", year)["estimate"] for year in (2020, 2030))
    assert row(result.estimates, "adult_change")["estimate"] == pytest.approx(last / first)
    assert result.summary["adult_change_years"] == [2020, 2030]


def test_false_positives_are_counted_once():
    scenario = load_scenario(DETECTED, {"estimation.third_order_rate": 0.1})
    pairs = ideal()[0].pairs
    result = refit(scenario, pairs=pairs, kinfinding={"expected_false_positives": 3.0})
    assert "HTP" not in result.summary["call_rates"] and warned(result, "third_order_rate is not")


@pytest.mark.parametrize("interval", [0.05, [8, 12], ["a", "b"]])
def test_a_bad_false_negative_interval_is_refused(interval):
    summary = {"false_negative_rate": 0.1, "false_negative_interval": interval}
    with pytest.raises(InputError, match="false_negative_interval"):
        refit(DETECTED, pairs=ideal()[0].pairs, kinfinding=summary)


def test_unused_inputs_are_named():
    idle = {"estimation.account_for": ["persistent-maturity"], "sampling.age_error_cv": 0.3}
    result = refit(load_scenario(QUICK, idle))
    assert all(warned(result, w) for w in ("catches", "persistent-maturity", "age_error_cv"))


def prepare(example, *arguments):
    folder = Path(__file__).parents[2] / "examples" / example
    subprocess.run([sys.executable, folder / "prepare.py", *arguments], check=True)
    return folder / "fit.toml"


def test_the_speartooth_example(outside_data, tmp_path):
    scenario = prepare("speartooth", outside_data / "glyphis_pairs.dat", tmp_path / "cells.csv")
    result = ckmr_ibm.fit(scenario, comparisons=tmp_path / "cells.csv", out=tmp_path / "fit")
    estimates = result.tables["estimates"]
    for river, published in (("Adelaide", 892), ("Alligator", 1128)):
        found = row(estimates, f"adults[{river}]")
        assert found["lower"] < published < found["upper"]
    assert row(estimates, "adults")["estimate"] == pytest.approx(2020, rel=0.2)
    assert row(estimates, "movement")["upper"] < 0.2 < row(estimates, "male_movement")["estimate"]


def test_the_bluefin_example(outside_data, tmp_path):
    files = (outside_data / f"bluefin_{name}.csv" for name in ("pop_cells", "comparisons"))
    result = ckmr_ibm.fit(prepare("bluefin", *files, tmp_path), comparisons=tmp_path / "pops.csv")
    assert row(result.tables["estimates"], "adults")["estimate"] == pytest.approx(1.51e6, rel=0.05)


def test_the_lemon_shark_example(outside_data, tmp_path):
    pups = tmp_path / "pups.csv"
    scenario = prepare("lemon-shark", outside_data / "lemon_shark_bimini.csv", pups)
    ckmr_ibm.true_kin(pedigree=pups, samples=pups, out=tmp_path / "pairs.csv")
    estimates = ckmr_ibm.fit(scenario, samples=pups, pairs=tmp_path / "pairs.csv").tables[
        "estimates"
    ]
    assert estimates.query("quantity == 'adult_females'")["estimate"].mean() == pytest.approx(
        33, rel=0.15
    )


@pytest.mark.parametrize(("gap", "added", "advice"), [(0, 45, "litter-mates"), (3, 85, "cycle")])
def test_too_many_half_siblings_at_one_gap_get_the_advice_for_that_gap(gap, added, advice):
    data = ideal()[0]
    ids = data.samples["id"].groupby(data.samples["sample_year"] - data.samples["age"])
    first, second = ids.get_group(2021).iloc[:added], ids.get_group(2021 + gap).iloc[-added:]
    extra = pd.DataFrame({"id_1": first.to_numpy(), "id_2": second.to_numpy(), "kin": "HSP"})
    scenario = small("mako-ideal", ADULTS_ONLY, {"estimation.same_cohort": "pool"})
    result = refit(scenario, pairs=pd.concat([data.pairs, extra]))
    (warning,) = [each for each in result.warnings if each.startswith('The check "gap"')]
    assert ("3 years apart" if gap else "in one year") in warning and advice in warning


@pytest.mark.parametrize(("count", "subject"), [(1, "1 POP is"), (2, "2 POPs are")])
def test_parents_as_young_as_their_offspring_are_counted_and_left_out(count, subject):
    data = ideal()[0]
    cohort = data.samples["id"][data.samples["sample_year"] - data.samples["age"] == 2021]
    extra = pd.DataFrame(cohort.to_numpy()[: 2 * count].reshape(-1, 2), columns=["id_1", "id_2"])
    result = refit(pairs=pd.concat([data.pairs, extra.assign(kin="POP")]))
    assert warned(result, f"{subject} impossible at the animals' ages")
    assert_same(result, refit())
