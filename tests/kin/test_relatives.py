"""Samples that are mostly relatives."""

import numpy as np
import pytest
from scipy.stats import poisson

from kinfinding import Settings, find_kin
from tests.kin.studies import add_nursery, random_mating
from tests.kin.toy import Toy, calls_of, warned


@pytest.mark.parametrize(
    ("mothers", "juveniles", "options"),
    [(2, 30, {"sires": 2, "males": 20}), (10, 110, {}), (8, 320, {"males": 8})],
    ids=["two litters", "nursery", "more than the reference"],
)
def test_a_nursery_keeps_its_half_siblings(mothers, juveniles, options):
    toy = add_nursery(Toy(1), mothers, juveniles, **options)
    result = find_kin(toy.genotypes())
    found = calls_of(result, toy.pairs["HSP"]) == "HSP"
    assert found.mean() > 0.96 and result.summary["num_pairs"]["HSP"] < found.sum() * 1.02 + 2
    assert result.summary["false_negative_rate"] == pytest.approx(1 - found.mean(), abs=0.03)
    assert (calls_of(result, toy.pairs["FSP"]) == "FSP").mean() > 0.97
    assert result.summary["effective_samples"] < 4 * mothers + 2
    assert result.summary["structure_fst"] == 0 and result.qc_samples["kept"].all()
    assert not warned(result, "more loci")


def test_one_large_brood_is_all_full_siblings():
    toy = add_nursery(Toy(2, 1200).with_pairs(85), 1, 35, sires=1)
    result = find_kin(toy.genotypes())
    assert (calls_of(result, toy.pairs["FSP"]) == "FSP").all()
    assert result.summary["effective_samples"] == pytest.approx(87, abs=1)


@pytest.mark.parametrize(("sires", "null", "dropout"), [(3, 0.06, 0), (30, 0.06, 0), (3, 0, 0.3)])
def test_families_that_lack_heterozygotes_are_not_taken_for_stocks(sires, null, dropout):
    toy = add_nursery(Toy(3, 2000, null=null), 4, 80, sires=sires, males=200)
    result = find_kin(toy.genotypes(dropout=dropout))
    assert result.summary["structure_fst"] == 0
    missed = np.mean(calls_of(result, toy.pairs["HSP"]) != "HSP")
    assert missed < 0.05 + dropout / 2
    assert result.summary["false_negative_rate"] == pytest.approx(missed, abs=0.03)
    assert (calls_of(result, toy.pairs["FSP"]) == "FSP").mean() > 0.9


@pytest.mark.parametrize("fault", ["paralogues", "dropout that is not there"])
def test_too_many_heterozygotes_do_not_make_strangers_kin(fault):
    genotypes = Toy(4, 1000).with_pairs(60).genotypes()
    if fault == "paralogues":
        genotypes.calls[:, :120] = 1
    result = find_kin(genotypes, settings=Settings(dropout_rate=0.3 * (fault != "paralogues")))
    assert result.summary["effective_samples"] > 58 and len(result.pairs) <= 1


def test_a_small_stock_states_its_rates_and_does_not_blame_the_panel():
    toy = random_mating(Toy(5, 2000), adults=60, generations=5, samples=140)
    result = find_kin(toy.genotypes())
    missed = np.mean(calls_of(result, toy.pairs["HSP"]) != "HSP")
    assert result.summary["false_negative_rate"] == pytest.approx(missed, abs=0.06)
    assert missed < 0.2 and result.summary["threshold_source"] == "abundance"
    false = result.summary["num_pairs"]["HSP"] - (1 - missed) * len(toy.pairs["HSP"])
    assert false <= poisson.ppf(0.999, result.summary["expected_false_positives"])
    strict = result.with_settings(Settings(max_false_positives=1))
    missed = np.mean(calls_of(strict, toy.pairs["HSP"]) != "HSP")
    assert strict.summary["false_negative_rate"] == pytest.approx(missed, abs=0.06)
    assert strict.summary["num_pairs"]["HSP"] - (1 - missed) * len(toy.pairs["HSP"]) < 6
    assert strict.summary["threshold_source"] == "budget" and warned(strict, "The stock is small")
    assert warned(result, "The stock is small") and not warned(result, "more loci")
    assert result.summary["error_rates_reliable"]
