"""The one verdict on the error rates, and known mothers."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import ckmr_ibm
from kinfinding import find_kin
from kinfinding.calling.verdict import judge
from kinfinding.support.errors import Doubt
from tests.kin.studies import Blocks
from tests.kin.toy import Toy, calls_of, warned


@pytest.fixture(scope="module")
def clean():
    toy = Toy(1, 1000).with_pairs(60, POP=5, FSP=5, HSP=10)
    genotypes = toy.genotypes()
    return toy, genotypes, find_kin(genotypes)


def test_clean_data_pass_and_a_doubt_from_any_stage_fails(clean):
    _, genotypes, result = clean
    assert result.summary["error_rates_reliable"] and max(result.summary["misfit"].values()) < 0.05
    doubted = find_kin(replace(genotypes, warnings=("A remark.", Doubt("The coding is a guess."))))
    assert doubted.summary["doubts"] == ["The coding is a guess."] == list(doubted.warnings[:1])
    assert not doubted.summary["error_rates_reliable"]


def test_lost_reference_calls_are_restored_and_lead_the_summary(clean):
    toy, genotypes, _ = clean
    merged = replace(
        genotypes, calls=np.where(genotypes.calls == 0, -1, genotypes.calls).astype("int8")
    )
    result = ckmr_ibm.find_kin(merged)
    assert result.notes[0].startswith(
        "The error rates of kin-finding are NOT RELIABLE. The file has no homozygous"
    )
    assert (calls_of(result, toy.pairs["POP"]) == "POP").all() and len(result.pairs) <= 22
    json.dumps(result.kinfinding, allow_nan=False)


def test_too_many_heterozygotes_everywhere_fail(clean):
    toy, genotypes, _ = clean
    calls = np.where(toy.random.random(genotypes.calls.shape) < 0.6, 1, genotypes.calls)
    summary = find_kin(replace(genotypes, calls=calls.astype("int8"))).summary
    assert summary["misfit"]["genotypes"] > 0.2 and "genotypes do not fit" in summary["doubts"][0]


def test_scores_that_the_mixture_does_not_predict_fail(clean):
    result = clean[2]
    mixture = result.evidence.mixture
    moved = replace(mixture, stated=replace(mixture.stated, shift=2 * mixture.curves.sd("UP")))
    nothing = np.empty((0, 2), dtype=np.int64), np.empty(0, dtype=str)
    _, doubts = judge(replace(result.evidence, mixture=moved), *nothing, result.summary)
    assert "bulk of pairs" in doubts[0]


@pytest.mark.parametrize(
    ("kin", "pairs", "words"),
    [
        ("POP", np.column_stack(np.triu_indices(12, 1)), "each other's parent"),
        ("FSP", np.arange(40)[:, None] + [0, 1], "not called full siblings"),
        ("HSP", np.array([(a, b) for a in range(30) for b in range(30, 60)]), "not related"),
    ],
)
def test_calls_that_no_pedigree_could_hold_fail(clean, kin, pairs, words):
    result = clean[2]
    _, doubts = judge(result.evidence, pairs, np.full(len(pairs), kin), result.summary)
    assert len(doubts) == 1 and words in doubts[0]


def test_two_stocks_with_long_disequilibrium_are_not_two_families():
    toy, strength = Blocks(2, 2000, 12), 1 / 0.14 - 1
    common = toy.visible[:, 1].copy()
    for name in "AB":
        own = toy.random.beta(common * strength, (1 - common) * strength)
        toy.visible = np.column_stack([1 - own, own])
        toy.add(name, toy.founders(28))
    result = find_kin(toy.genotypes())
    assert len(result.summary["stocks"]) == 2 and len(result.pairs) <= 3


def test_known_mothers_are_named_shared_and_checked():
    toy = Toy(3).with_pairs(60)
    mothers = toy.founders(2)
    toy.add("dam", mothers[:1])
    ids = toy.add("pup", toy.young(mothers.repeat(4, axis=0)))
    known = ["dam0"] * 4 + ["Lost dam"] * 3 + [None, "dam0", "Only one"]
    samples = pd.DataFrame({"id": [*ids, "single0", "single1"], "mother": known})
    result = ckmr_ibm.find_kin(toy.genotypes(), samples=samples)
    found = result.tables["sibships"].set_index("id")["mother"]
    assert found[ids].tolist() == ["dam0"] * 4 + ["Lost dam"] * 4
    assert pd.isna(found["single0"]) and found["single1"] == "Only one"
    assert warned(result, "rule out the recorded mother of 'single0'")
