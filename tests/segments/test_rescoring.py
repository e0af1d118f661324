"""Kin-finding with maps, good and bad, on studies that our simulator did not make."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binom, norm

from kinfinding import InputError, Settings, find_kin, loci_needed
from kinfinding.quality.field_records import Records
from kinfinding.report.page import write_report
from kinfinding.segments.results import _pattern_rates
from kinfinding.segments.second_order import SecondOrder
from tests.kin.studies import with_faults
from tests.kin.toy import Toy, calls_of, warned
from tests.segments.studies import UnevenSexes, column_of, in_scaffolds, misplace, true_map

CHROMOSOMES = 20


@pytest.fixture(scope="module")
def toy():
    counts = {"HSP": 220, "GGP": 60, "HTP": 250, "FSP": 5, "POP": 5, "DUP": 1}
    return Toy(11, 1600, chromosomes=CHROMOSOMES).with_pairs(**counts)


@pytest.fixture(scope="module")
def genotypes(toy):
    return toy.genotypes()


@pytest.fixture(scope="module")
def plain(genotypes):
    return find_kin(genotypes, threads=1)


@pytest.fixture(scope="module")
def mapped(toy, plain):
    return plain.with_map(true_map(toy))


def separation(result, toy):
    second, third = (
        result.score(*zip(*toy.pairs[k], strict=True), adjusted=True) for k in ("HSP", "HTP")
    )
    return (second.mean() - third.mean()) / (second.std() + third.std())


def assert_curves_hold(result, toy):
    for kin in ("HSP", "HTP"):
        scores = result.score(*zip(*toy.pairs[kin], strict=True), adjusted=True)
        mean, sd = result.summary["plod_mean"][kin], result.summary["plod_sd"][kin]
        limit = norm.ppf(0.9995) / np.sqrt(len(scores))
        assert abs(scores.mean() - mean) < limit * sd
        assert abs(np.log(scores.std() / sd)) < limit / np.sqrt(2)


def assert_about(happened, rate, slack=0.02):
    """`slack` is the error of a stated rate, which is itself simulated."""
    count = len(happened)
    assert binom.ppf(0.0005, count, max(rate - slack, 0)) <= happened.sum()
    assert happened.sum() <= binom.ppf(0.9995, count, min(rate + slack, 1))


def test_a_map_parts_half_siblings_from_half_aunts_at_the_stated_rates(toy, plain, mapped):
    about = mapped.summary["map"]
    assert about["used"] and not warned(mapped, "map")
    assert separation(mapped, toy) > 1.04 * separation(plain, toy)
    assert about["without_map"]["false_negative_rate"] == plain.summary["false_negative_rate"]
    assert mapped.summary["false_negative_rate"] < 0.85 * plain.summary["false_negative_rate"]
    assert_curves_hold(mapped, toy)
    assert_about(calls_of(mapped, toy.pairs["HSP"]) != "HSP", mapped.summary["false_negative_rate"])
    for kin in ("FSP", "POP", "DUP"):
        assert (calls_of(mapped, toy.pairs[kin]) == calls_of(plain, toy.pairs[kin])).all()


def test_the_scale_is_fitted_whatever_the_unit_and_the_assumed_genome(toy, plain, mapped):
    about = mapped.summary["map"]
    assert abs(np.log(about["morgans"] / (0.975 * CHROMOSOMES))) < 3.3 * about["morgans_cv"] < 0.3
    in_cm = true_map(toy).assign(cm=lambda table: table["position"] / 3e5).drop(columns="position")
    again = plain.with_map(in_cm.sample(frac=1, random_state=0)).summary["map"]
    # These centimorgans are 2.3 times too long. They are only a prior, which the kin overrule.
    assert again["unit"] == "cm"
    assert again["morgans"] == pytest.approx(about["morgans"], rel=about["morgans_cv"])


def test_grandparents_are_recognised_as_often_as_stated(toy, mapped):
    rates = mapped.summary["map"]["grandparent_pattern"]
    assert rates["GGP"] > 0.7 > 0.3 > rates["HSP"]
    for kin in ("HSP", "GGP"):
        assert_about(column_of(mapped, toy.pairs[kin], "lod_ggp_hsp") > 0, rates[kin])
    chances = [column_of(mapped, toy.pairs[kin], "p_ggp") for kin in ("HSP", "GGP")]
    assert chances[1].mean() > 2.5 * chances[0].mean()
    assert mapped.pairs.filter(regex="^p_").sum(axis=1).to_numpy() == pytest.approx(1, abs=1e-5)


def test_segments_are_counted_and_measured(toy, mapped):
    half, grand = (column_of(mapped, toy.pairs[kin], "num_segments") for kin in ("HSP", "GGP"))
    # Half of the chromosomes start shared, and half of the crossovers start a segment.
    assert 0.65 * 1.5 * CHROMOSOMES < half.mean() < 1.5 * CHROMOSOMES
    assert 0.75 * CHROMOSOMES < grand.mean() < min(1.05 * CHROMOSOMES, 0.9 * half.mean())
    called = mapped.pairs[mapped.pairs["kin"] == "HSP"]
    assert called["shared_fraction"].mean() == pytest.approx(0.52, abs=0.03)
    whole = called["shared_cm"] / called["shared_fraction"] / 100
    assert whole.to_numpy() == pytest.approx(mapped.summary["map"]["morgans"], rel=1e-3)


def test_a_poor_map_still_helps_and_its_misplaced_loci_are_found(toy, plain):
    random = np.random.default_rng(0)
    table, moved = misplace(true_map(toy), 0.15, random)
    listed = random.random(len(table)) < 0.7
    result = plain.with_map(table[listed])
    assert separation(result, toy) > 1.01 * separation(plain, toy)
    assert_curves_hold(result, toy)
    assert result.summary["map"]["misplaced_share"] == pytest.approx(moved[listed].mean(), abs=0.03)
    chance = result.qc_loci["p_misplaced"]
    assert chance[listed & moved].mean() > 0.7 and chance[listed & ~moved].mean() < 0.05
    assert chance[~listed].isna().all()


def test_error_rates_hold_on_scaffolds(toy, plain):
    result = plain.with_map(in_scaffolds(true_map(toy), 14_000_000))
    assert result.summary["map"]["chromosomes"] == 5 * CHROMOSOMES
    assert_curves_hold(result, toy)


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda t: misplace(t, 1, np.random.default_rng(0))[0], "not clearly inherited together"),
        (lambda t: t.assign(locus="snp" + t["locus"]), "such as 'snpL0'"),
        (lambda t: t.assign(locus=t["locus"].str.lower()), "upper and lower case"),
        (lambda t: t.assign(chromosome=t["locus"]), "no chromosome or scaffold has two"),
        (lambda t: t.assign(position=5), "no chromosome or scaffold has two"),
        (lambda t: t.head(160), "no better than the PLOD"),
        (lambda t: t.head(0), "places 0 of"),
    ],
)
def test_a_useless_map_is_set_aside(toy, plain, spoil, words):
    result = plain.with_map(spoil(true_map(toy)))
    assert warned(result, "set aside") and warned(result, words)
    assert not result.summary["map"]["used"]
    pd.testing.assert_frame_equal(result.pairs, plain.pairs)
    assert result.summary["call_rates"] == plain.summary["call_rates"]


def test_without_kin_a_map_cannot_be_checked():
    toy = Toy(3, 800).with_pairs(80)
    result = find_kin(toy.genotypes(), map=true_map(toy))
    assert warned(result, "neither checked nor scaled") and result.pairs.empty


def test_with_few_kin_the_map_gives_the_genome():
    toy = Toy(4, 1200, chromosomes=10).with_pairs(60, HSP=20, HTP=20)
    result = find_kin(toy.genotypes(), map=true_map(toy))
    assert result.summary["effective_chromosomes"] == pytest.approx(10, abs=1)
    assert warned(result, "rest on the map")


def test_poor_samples_score_as_good_ones_do():
    toy = Toy(5, 1600, chromosomes=CHROMOSOMES).with_pairs(HSP=200, HTP=150)
    genotypes, poor = toy.genotypes(), np.arange(700) % 2 == 0
    lost = poor[:, None] & (toy.random.random(genotypes.calls.shape) < 0.25)
    genotypes = replace(genotypes, calls=np.where(lost, -1, genotypes.calls).astype(np.int8))
    result = find_kin(with_faults(toy, genotypes, dropout=0.15 * poor), map=true_map(toy))
    pairs = list(zip(*toy.pairs["HSP"], strict=True))
    assert result.summary["map"]["used"] and len(result.segments.model.scores) > 1
    change = result.score(*pairs, adjusted=True) - result.with_map(None).score(
        *pairs, adjusted=True
    )
    for part in (change[::2], change[1::2]):
        assert abs(part.mean()) < norm.ppf(0.9995) * part.std() / np.sqrt(len(part))


def test_fathers_that_recombine_less_do_not_pass_for_grandfathers():
    toy = UnevenSexes(6, 2400, chromosomes=CHROMOSOMES).with_pairs(HSP=150)
    toy.with_paternal_half_siblings(100, ratio=2)
    ages = dict.fromkeys(toy.ids, 0) | {second: 9 for _, second in toy.pairs["HSP"][::2]}
    samples = pd.DataFrame({"id": list(ages), "age": list(ages.values()), "sample_year": 2020})
    result = find_kin(toy.genotypes(), samples=samples, map=true_map(toy))
    stated = result.summary["map"]["grandparent_pattern"]["HSP"]
    assert_about(column_of(result, toy.pairs["HSP"], "lod_ggp_hsp") > 0, stated)
    assert result.summary["map"]["slow_half_siblings"] > 0.2
    assert result.pairs["p_ggp"].sum() < 20
    assert (result.pairs.loc[result.pairs["cohort_gap"] == 0, "p_ggp"] == 0).all()


def test_a_new_threshold_gives_what_a_new_search_would(toy, genotypes, mapped):
    settings = Settings(threshold=20)
    fresh = find_kin(genotypes, settings=settings, map=true_map(toy), threads=2)
    pd.testing.assert_frame_equal(mapped.with_settings(settings).pairs, fresh.pairs)
    assert fresh.pairs.loc[fresh.pairs["kin"] == "HSP", "plod_adjusted"].min() >= 20
    too_low = mapped.with_settings(Settings(threshold=mapped.summary["floor"] - 1))
    assert warned(too_low, "may not be among the candidates")
    assert too_low.with_settings(Settings()).summary["map"]["used"]


def test_the_report_draws_chromosomes_under_the_users_names(toy, plain, tmp_path):
    table = true_map(toy)
    result = plain.with_map(table.assign(chromosome="$\\x{" + table["chromosome"] + "$"))
    write_report(result, tmp_path / "report.html")
    assert "Shared segments" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_the_plan_for_a_map_matches_a_study_with_it(plain, mapped, genotypes, monkeypatch):
    monkeypatch.setattr("kinfinding.segments.planning._PANELS", (1000, 2000))
    sizes, genome = plain.summary["pairs_by_order"], Settings(chromosomes=CHROMOSOMES)
    study = {"num_samples": genotypes.num_samples, "third_order_pairs": sizes["third"]}

    def missed(**quality):
        table = loci_needed(missing_rate=0.02, settings=genome, **study, **quality).table
        return np.interp(genotypes.num_loci, table["loci"], table["false_negative_rate"])

    found = mapped.summary["false_negative_rate"] / plain.summary["false_negative_rate"]
    none = missed()
    assert missed(mapped_share=1) / none == pytest.approx(found, abs=0.08)
    assert missed(mapped_share=1, misplaced_share=1) == none
    with pytest.raises(InputError, match="describe a map"):
        missed(scaffolds=500)


def test_leftovers_and_wild_positions_do_not_stretch_the_map(toy, plain, mapped):
    table, random = true_map(toy), np.random.default_rng(1)
    leftover = random.random(len(table)) < 0.3
    table.loc[leftover, "chromosome"] = "99"
    table.loc[leftover, "position"] = random.integers(10**9, size=leftover.sum())
    table.loc[np.argmin(leftover), "position"] = 10**12
    result = plain.with_map(table)
    about = result.summary["map"]
    assert about["sequences_left_out"] == ["99"] and warned(result, "'99'")
    assert about["morgans"] == pytest.approx(mapped.summary["map"]["morgans"], rel=0.15)


def test_the_chance_of_a_grandparent_rises_with_the_gap_in_age(toy, genotypes):
    ages = {first: number % 9 for number, (first, _) in enumerate(toy.pairs["HSP"])}
    ages |= {first: 30 for first, _ in toy.pairs["GGP"]}
    samples = pd.DataFrame({"id": toy.ids, "age": [ages.get(name, 0) for name in toy.ids]})
    result = find_kin(genotypes, samples=samples.assign(sample_year=2020), map=true_map(toy))
    assert column_of(result, toy.pairs["HSP"], "p_ggp").mean() < 0.05
    assert column_of(result, toy.pairs["GGP"], "p_ggp").mean() > 0.75


def test_a_broken_assembly_does_not_narrow_the_assumed_genome():
    toy = Toy(4, 3000).with_pairs(80, HSP=15, HTP=30)
    result = find_kin(toy.genotypes(), map=in_scaffolds(true_map(toy), 35_000_000))
    assert result.summary["map"]["used"] and result.summary["effective_chromosomes"] == 41


def test_slow_half_siblings_have_the_grandparent_pattern_as_often_as_grandparents(mapped):
    model, threshold = mapped.segments.model, mapped.summary["threshold"]
    usual, with_slow = (_pattern_rates(model, threshold, slow) for slow in (0.0, 0.4))
    assert with_slow["HSP"] == pytest.approx(0.6 * usual["HSP"] + 0.4 * usual["GGP"])


def test_a_grandparent_is_at_least_two_generations_older(plain):
    ids, pairs = plain.evidence.genotypes.sample_ids, plain.evidence.candidates.pairs
    ages = np.random.default_rng(0).integers(10, size=len(ids))
    records = Records.of(pd.DataFrame({"id": ids, "age": ages, "sample_year": 2020}), ids)
    settings = Settings(min_parent_age=3, age_margin=1)
    known = SecondOrder.of(replace(plain.evidence, records=records), settings)
    grandparent = known.divide(np.zeros((3, len(pairs)))).chances[1]
    assert np.array_equal(grandparent > 0, np.ptp(ages[pairs], axis=1) >= 3 + 3 - 1)


def test_one_large_family_neither_shortens_the_map_nor_misplaces_its_loci():
    toy = Toy(1, 1200, chromosomes=20).with_pairs(80)
    toy.add("pup", toy.young(toy.founders(1).repeat(40, axis=0)))
    genotypes = toy.genotypes()
    places = {"chromosome": toy.place.astype(int), "position": (toy.place % 1 * 1e8).astype(int)}
    result = find_kin(genotypes, map=pd.DataFrame({"locus": genotypes.locus_ids, **places}))
    found = json.loads(json.dumps(result.summary))["map"]
    assert np.log(found["morgans"] / 20) == pytest.approx(0, abs=3.3 * found["morgans_cv"])
    assert found["misplaced_share"] < 0.05 and found["morgans_cv"] < 0.15
