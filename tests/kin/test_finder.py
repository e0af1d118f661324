"""Calls, error rates and output on studies with known kin."""

import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import poisson

from kinfinding import InputError, Settings, find_kin
from kinfinding.formats.tables.layouts import read_pairs
from kinfinding.output import FILES, write_results
from kinfinding.report.page import write_report
from tests.kin.test_curves import simulated_scores, true_chances
from tests.kin.toy import Toy, assert_binomial, calls_of


@pytest.fixture(scope="module")
def study():
    toy = Toy(1, 2000).with_pairs(DUP=3, POP=25, FSP=25, HSP=400, HTP=600)
    genotypes = toy.genotypes(error=0.01)
    return toy, genotypes, find_kin(genotypes, settings=Settings(max_false_positives=10))


@pytest.fixture(scope="module")
def small():
    toy = Toy(2).with_pairs(200, DUP=2, POP=4, FSP=4, HSP=8)
    return toy, toy.genotypes()


@pytest.mark.parametrize("kin", ["DUP", "POP", "FSP"])
def test_close_kin_are_called_right(study, kin):
    toy, _, result = study
    assert (calls_of(result, toy.pairs[kin]) == kin).all()
    assert result.summary["num_pairs"][kin] == len(toy.pairs[kin])
    assert result.pairs.loc[result.pairs["kin"] == kin, f"p_{kin.lower()}"].min() > 0.9


def test_stated_error_rates_are_realised(study):
    toy, _, result = study
    summary, missed = result.summary, calls_of(result, toy.pairs["HSP"]) != "HSP"
    assert_binomial(missed, summary["false_negative_rate"])
    low, high = summary["false_negative_interval"]
    assert low <= missed.mean() <= high < low + 0.08
    assert summary["expected_false_positives"] == pytest.approx(10, rel=1e-3)
    assert_binomial(calls_of(result, toy.pairs["HTP"]) == "HSP", summary["call_rates"]["HTP"])
    low, high = poisson.interval(0.999, 10)
    assert low <= summary["num_pairs"]["HSP"] - (~missed).sum() <= high
    assert summary["pairs_by_order"]["third"] == pytest.approx(600, rel=0.2)


def test_posterior_chances_add_up_and_count_the_false_positives(study):
    pairs = study[2].pairs
    np.testing.assert_allclose(pairs.filter(regex="^p_").sum(axis=1), 1, atol=1e-5)
    assert pairs["p_third"].sum() == pytest.approx(10, rel=0.4)


def test_clean_data_lose_only_their_duplicates(study):
    summary = study[2].summary
    assert (summary["samples_dropped"], summary["loci_dropped"]) == ({"duplicate": 3}, {})
    assert summary["error_rates_reliable"]
    assert summary["mean_null_frequency"] < 0.001


def test_miscalls_are_estimated_or_stated_as_assumed(study):
    summary = study[2].summary
    assert summary["error_rate"] == pytest.approx(0.01, rel=0.15)
    assert (
        summary["error_rate_source"]
        == "estimated from 3 duplicate pairs and 25 parent-offspring pairs"
    )
    alone = find_kin(Toy(3).with_pairs(150).genotypes(), settings=Settings(error_rate=0.02))
    assert (alone.summary["error_rate"], alone.summary["error_rate_source"]) == (0.02, "assumed")
    assert alone.summary["spread_source"] == "genome model"
    assert any("41 chromosomes" in warning for warning in alone.warnings)


@pytest.mark.parametrize(("null", "dropout"), [(0.05, 0.0), (0.0, 0.08)])
def test_nulls_are_told_from_dropout_and_miscalls(null, dropout):
    toy = Toy(4, null=null).with_pairs(500, POP=40, DUP=20, FSP=20)
    result = find_kin(toy.genotypes(missing=0.1, dropout=dropout))
    assert result.summary["mean_null_frequency"] == pytest.approx(null, abs=0.008)
    assert result.summary["dropout_rate"] == pytest.approx(dropout, abs=0.015)
    assert result.summary["error_rate"] == pytest.approx(0.005, abs=0.002)
    for kin, pairs in toy.pairs.items():
        assert (calls_of(result, pairs) == kin).all()


def test_the_miss_rate_holds_when_miscalls_are_far_above_the_assumed_rate():
    toy = Toy(11, 3000).with_pairs(HSP=150, HTP=220)
    result = find_kin(toy.genotypes(error=0.04))
    assert_binomial(
        calls_of(result, toy.pairs["HSP"]) != "HSP", result.summary["false_negative_rate"]
    )
    assert any("score" in warning and "lower" in warning for warning in result.warnings)


def test_an_assumed_miscall_rate_allows_for_an_assay_that_is_a_few_per_cent_worse():
    toy = Toy(14).with_pairs(300)  # With no kin, nothing shows the miscalls.
    mixture = find_kin(toy.genotypes(error=0.03, missing=0)).evidence.mixture
    scores = simulated_scores(Toy(14), "HSP", 400, true_chances(toy.visible), error=0.03, missing=0)
    far, near = (
        replace(mixture.curves, signal=np.exp(-sds * mixture.signal_sd)).mean("HSP")
        for sds in (2, 0.5)
    )
    error = scores.std() / np.sqrt(len(scores))
    assert far + 4 * error < scores.mean() < near - 4 * error


def test_copied_rows_say_nothing_about_miscalls():
    genotypes = Toy(12).with_pairs(200, POP=20).genotypes(error=0.02)
    genotypes.calls[:10] = genotypes.calls[10:20]
    summary = find_kin(genotypes).summary
    assert summary["num_pairs"]["DUP"] == 10
    assert summary["error_rate_source"] == "estimated from 20 parent-offspring pairs"
    assert summary["error_rate"] == pytest.approx(0.02, rel=0.2)


def test_pairs_with_no_loci_in_common_are_not_kin():
    genotypes = Toy(13).with_pairs(300).genotypes()
    genotypes.calls[:5, ::2] = genotypes.calls[5:10, 1::2] = -1
    result = find_kin(genotypes, settings=Settings(min_sample_call_rate=0.4))
    assert result.pairs["num_loci"].gt(0).all() and not result.summary["error_rates_reliable"]
    assert any("25 pairs" in warning for warning in result.warnings)


def test_a_dirty_assay_does_not_turn_parents_into_siblings():
    toy = Toy(5).with_pairs(300, POP=20, FSP=20)
    result = find_kin(toy.genotypes(error=0.03))
    assert result.summary["error_rate"] == pytest.approx(0.03, rel=0.2)
    for kin, pairs in toy.pairs.items():
        assert (calls_of(result, pairs) == kin).all()


def test_pairs_with_many_missing_calls_are_missed_no_more_often():
    toy = Toy(6, 3000).with_pairs(HSP=600, HTP=300)
    genotypes = toy.genotypes(missing=0)
    poor = np.r_[0:200, 600:800]
    genotypes.calls[poor] = np.where(
        toy.random.random((400, 3000)) < 0.25, -1, genotypes.calls[poor]
    )
    result = find_kin(genotypes, settings=Settings(threshold=55))
    missed = calls_of(result, toy.pairs["HSP"]) != "HSP"
    assert (result.score(*zip(*toy.pairs["HSP"][:200], strict=True)) < 55).mean() > 0.5
    adjusted = result.score(*zip(*toy.pairs["HSP"], strict=True), adjusted=True)
    np.testing.assert_array_equal(adjusted < 55, missed)
    assert_binomial(missed[:200], result.summary["false_negative_rate"])
    assert_binomial(missed[200:], result.summary["false_negative_rate"])


@pytest.mark.parametrize(("loci", "alleles", "right"), [(400, 6, 1), (20, 30, 0.6)])
def test_loci_with_many_alleles(loci, alleles, right):
    toy = Toy(7, loci, alleles=alleles).with_pairs(400, POP=15, FSP=15, HSP=100, DUP=2)
    result = find_kin(toy.genotypes())
    for kin in ("DUP", "POP", "FSP"):
        assert (calls_of(result, toy.pairs[kin]) == kin).mean() >= right
    missed = calls_of(result, toy.pairs["HSP"]) != "HSP"
    assert_binomial(missed, result.summary["false_negative_rate"])
    assert result.summary["loci_dropped"] == {}


def test_a_weak_panel_is_named_and_lets_in_few_false_pairs():
    toy = Toy(8, 200).with_pairs(2000, POP=30, HSP=100)
    result = find_kin(toy.genotypes())
    assert not result.summary["separates_half_siblings"]
    assert any("too weak to separate half-siblings" in warning for warning in result.warnings)
    assert result.pairs["id_1"].str.startswith("single").sum() <= poisson.ppf(0.999, 2)


def test_another_threshold_needs_no_scan_and_matches_a_fresh_run(study):
    _, genotypes, result = study
    for settings in (Settings(), Settings(threshold=30), Settings(threshold=-25)):
        again, fresh = (
            result.with_settings(settings),
            find_kin(genotypes, settings=settings, threads=1),
        )
        assert (again.evidence is result.evidence) == (settings.threshold != -25)
        assert again.summary == fresh.summary
        pd.testing.assert_frame_equal(again.pairs, fresh.pairs)
    assert again.pairs["plod"].min() == pytest.approx(-25, abs=0.5)


def test_the_tradeoff_passes_through_the_threshold(study):
    result = study[2]
    curve = result.tradeoff.set_index("threshold")
    assert curve["false_negative_rate"].is_monotonic_increasing
    assert curve["expected_false_positives"].is_monotonic_decreasing
    row = curve.loc[result.summary["threshold"]]
    assert row["pairs_called"] == result.summary["num_pairs"]["HSP"]
    assert row["false_negative_rate"] == pytest.approx(result.summary["false_negative_rate"])


def test_scores_of_chosen_pairs(study):
    result = study[2]
    kin = result.pairs[result.pairs["kin"] != "DUP"]
    np.testing.assert_allclose(result.score(kin["id_2"], kin["id_1"]), kin["plod"])
    assert np.isnan(result.score(["DUPb0", "nobody"], ["HSPa0", "HSPa0"])).all()


def test_too_many_candidates_are_never_dropped_silently(study):
    genotypes = study[1]
    result = find_kin(genotypes, settings=Settings(max_candidates=500))
    assert result.summary["floor"] > study[2].summary["floor"]
    assert any("it was raised" in warning for warning in result.warnings)
    with pytest.raises(InputError, match="max_candidates"):
        find_kin(genotypes, settings=Settings(max_candidates=500, threshold=0))


def test_field_records(small):
    toy, genotypes = small
    samples = pd.DataFrame({"sample_year": 2020, "age": 3.0, "haplotype": "H1"}, index=toy.ids)
    samples.loc[["POPa1", "POPa2", "POPa3"], "age"] = [12, np.nan, 4]
    samples.loc[["HSPa0", "HSPa1"], "haplotype"] = ["H2", None]
    samples = samples.drop("DUPa0").rename_axis("id").reset_index()
    result = find_kin(genotypes, samples=samples, settings=Settings(min_parent_age=2))
    assert (calls_of(result, toy.pairs["POP"]) == "POP").tolist() == [False, True, True, False]
    pairs = result.pairs.set_index("id_1")
    assert pairs["note"].dropna().index.sort_values().tolist() == ["POPa0", "POPa3"]
    assert pairs.loc[["HSPa0", "HSPa1", "HSPa2"], "mtdna"].fillna("").tolist() == [
        "different",
        "",
        "same",
    ]
    copies = result.qc_samples.set_index("id")["duplicate_of"].dropna().to_dict()
    assert copies == {"DUPa0": "DUPb0", "DUPb1": "DUPa1"}
    assert any("not in the sample table, such as DUPa0" in text for text in result.warnings)
    lenient = result.with_settings(Settings(min_parent_age=2, age_margin=2))
    assert (calls_of(lenient, toy.pairs["POP"]) == "POP").all()


def test_unusable_input_is_refused(small):
    genotypes = small[1]
    for wrong, message in (
        (replace(genotypes, sample_ids=("a",), calls=genotypes.calls[:1]), "at least two"),
        (replace(genotypes, calls=genotypes.calls * 0), "monomorphic: 1500"),
        (replace(genotypes, calls=genotypes.calls * 0 - 1), "low call rate"),
        (replace(genotypes, calls=genotypes.calls + 1), "does not have"),
        (replace(genotypes, calls=genotypes.calls.T), "shape"),
    ):
        with pytest.raises(InputError, match=message):
            find_kin(wrong)
    with pytest.raises(InputError, match="none of the ids"):
        find_kin(genotypes, samples=pd.DataFrame({"id": ["x"]}))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("samples", "loci"), [(2, 300), (3, 4), (12, 30), (200, 1), (200, 3)])
def test_tiny_studies_give_warnings_and_few_pairs(samples, loci, tmp_path):
    result = find_kin(Toy(9, loci).with_pairs(samples).genotypes(missing=0))
    assert len(result.pairs) <= poisson.ppf(0.999, 1)
    assert result.warnings
    json.dumps(result.summary, allow_nan=False)
    write_results(result, tmp_path)


def test_files_and_report(small, tmp_path):
    toy, genotypes = small
    ids = tuple(name.replace("POPa0", "<b>x").replace("POPb0", "=1+1") for name in toy.ids)
    result = find_kin(replace(genotypes, sample_ids=ids))
    write_results(result, tmp_path)
    assert {path.name for path in tmp_path.iterdir()} == set(FILES)
    assert json.loads((tmp_path / "kinfinding.json").read_text()) == result.summary
    back = read_pairs(tmp_path / "pairs.csv")
    for column in ("id_1", "id_2", "kin", "plod"):
        assert back[column].tolist() == result.pairs[column].tolist()
    write_report(result, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert page.count("<img") == 5  # Without a known mother, litters get no figure.
    assert "&lt;b&gt;x, =1+1" in page
    assert "<b>x" not in page


def test_importing_the_package_loads_no_numpy():
    code = "import sys, kinfinding; kinfinding.InputError; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
