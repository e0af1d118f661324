"""The chance that each kinship is called each class, against plain gene dropping."""

import numpy as np
import pytest
from scipy.stats import poisson

from kinfinding import Settings, find_kin
from kinfinding.calling.close_kin import close_calls
from kinfinding.likelihood.plod import PLOD, score_pairs
from kinfinding.likelihood.states import States
from tests.kin.studies import adults_and_young
from tests.kin.toy import Toy, assert_binomial, calls_of, warned


@pytest.fixture(scope="module")
def weak():
    toy = Toy(1, 60)
    samples = adults_and_young(toy, 1500, 300, twins=60)
    settings = Settings(estimate_errors=False)
    return toy, find_kin(toy.genotypes(missing=0), samples=samples, settings=settings)


def called(result, genotypes, pairs, *, no_parent=False):
    """As the study's own rule calls further pairs at its loci."""
    evidence = result.evidence
    scores = score_pairs(States.of(genotypes), evidence.scorer.tables, pairs, threads=1)
    chances = evidence.classifier.chances(scores, scores[:, PLOD], np.full(len(pairs), no_parent))
    return np.where(scores[:, PLOD] >= evidence.floor, close_calls(chances), "UP")


@pytest.mark.parametrize("kin", ["POP", "FSP", "HSP"])
@pytest.mark.parametrize("table", ["call_table", "call_table_close_ages"])
def test_further_pairs_are_called_as_the_table_says(weak, kin, table):
    result, toy = weak[1], Toy(1, 60).with_pairs(**{kin: 3000})
    pairs = np.arange(6000).reshape(2, -1).T
    calls = called(result, toy.genotypes(missing=0), pairs, no_parent=table != "call_table")
    for call in ("POP", "FSP"):
        rate = result.summary[table][kin][call]
        # The study's allele frequencies are estimates, which costs a few per cent of each rate.
        error = np.hypot(np.sqrt(rate * (1 - rate) / len(calls)), 0.03 * rate)
        assert np.mean(calls == call) == pytest.approx(rate, abs=3.3 * error)


def test_strangers_are_called_parents_as_seldom_as_the_table_says(weak):
    result, genotypes = weak[1], Toy(1, 60).with_pairs(1400).genotypes(missing=0)
    calls = called(result, genotypes, np.column_stack(np.triu_indices(1400, 1)))
    expected = result.summary["call_table"]["UP"]["POP"] * len(calls)
    low, high = poisson.interval(0.999, expected)
    assert low > 10 and low <= (calls == "POP").sum() <= high


def test_the_study_states_its_own_misses_and_warns(weak):
    toy, result = weak
    for kin in ("POP", "FSP"):
        errors = result.summary["close_kin_errors"][kin]
        assert_binomial(calls_of(result, toy.pairs[kin]) != kin, errors["missed"])
        assert errors["missed_interval"][0] < errors["missed"] < errors["missed_interval"][1]
    assert warned(result, "of parent-offspring pairs (POPs) are missed")
    assert all(sum(row.values()) <= 1 + 1e-9 for row in result.summary["call_table"].values())
    assert result.summary["call_table_se"]["POP"]["POP"] > 0.02  # The miscall rate is only assumed.
    assert result.summary["error_rates_reliable"]


def test_sibships_are_not_sought_where_no_sib_could_stand_out():
    toy = Toy(2, 50).with_pairs(500, POP=20)
    families = find_kin(toy.genotypes()).families
    assert families.summary["sharing_source"] == "likelihoods"
    assert "trust sibships.csv" not in families.describe()


def test_a_strong_panel_states_few_errors_and_does_not_warn():
    result = find_kin(Toy(3).with_pairs(100, POP=10, FSP=10).genotypes())
    assert all(errors["missed"] < 0.02 for errors in result.summary["close_kin_errors"].values())
    assert not warned(result, "are missed") and "call_table_close_ages" not in result.summary
