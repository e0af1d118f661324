"""The fit's use of the errors of POP and FSP calls."""

import numpy as np
import pandas as pd
import pytest

import ckmr_ibm
from ckmr_ibm.replicate.pipeline import Replicate
from ckmr_ibm.scenario.loading import load_scenario
from kinfinding import InputError
from tests.checks import warned
from tests.kin.toy import assert_binomial

SCENARIO = """
[species]
max_age = 20
female_maturity = { a50 = 8.0, a95 = 8.0 }
male_maturity = { a50 = 8.0, a95 = 8.0 }
[estimation]
model = "adults-only"
kin = ["POP"]
variance = "independent"
fixed = { trend = 0.0, adult_survival = 0.8 }
"""
BOTH = {"estimation.account_for": ["false-negatives", "false-positives"]}
COMPARISONS, POPS = 200**2, 60


def summary(se=0.0):
    table = {"POP": {"POP": 0.25}, "UP": {"POP": 10 / COMPARISONS}}
    return {
        "call_table": table,
        "call_table_se": {"POP": {"POP": se}},
        "close_kin_errors": {"POP": {"expected_false": 10}},
        "num_pairs": {"POP": POPS},
    }


@pytest.fixture
def fit(tmp_path):
    (tmp_path / "fit.toml").write_text(SCENARIO, encoding="utf-8")
    ids = [f"S{n}" for n in range(400)]
    samples = pd.DataFrame({"id": ids, "sample_year": 2020, "age": np.repeat([12, 0], 200)})
    pairs = pd.DataFrame({"id_1": ids[:POPS], "id_2": ids[-POPS:], "kin": "POP"})

    def run(changes=None, kinfinding=None):
        result = ckmr_ibm.fit(
            tmp_path / "fit.toml",
            changes=changes,
            samples=samples,
            pairs=pairs,
            kinfinding=kinfinding,
        )
        return result, result.estimates.query("quantity == 'adults'").iloc[-1]

    return run


def test_missed_and_false_pops_are_corrected_from_the_table_or_the_scenario(fit):
    expected = 2 * COMPARISONS * 0.25 / (POPS - 10)
    keys = {"pop_false_negative_rate": 0.75, "pop_false_positive_rate": 10 / COMPARISONS}
    by_keys = BOTH | {f"estimation.{key}": rate for key, rate in keys.items()}
    for _, adults in (fit(BOTH, summary()), fit(by_keys)):
        assert adults["estimate"] == pytest.approx(expected, rel=1e-3)
    assert warned(fit(by_keys, summary())[0], "pop_false_negative_rate is not used")


def test_the_uncertainty_of_the_share_found_reaches_the_interval(fit):
    sure, unsure = (fit(BOTH, summary(se))[1] for se in (0.0, 0.05))
    added = (unsure["se"] / unsure["estimate"]) ** 2 - (sure["se"] / sure["estimate"]) ** 2
    assert added == pytest.approx((0.05 / 0.25) ** 2, rel=0.02)


def test_errors_that_are_switched_off_are_named(fit):
    result, adults = fit(None, summary() | {"doubts": ["The scores do not fit."]})
    assert adults["estimate"] == pytest.approx(2 * COMPARISONS / POPS, rel=1e-3)
    assert warned(result, "75% of parent-offspring pairs are missed")
    assert warned(result, "10 of the 60 POPs are false") and warned(result, "scores do not fit")


def test_half_siblings_that_are_called_pop_are_allowed_for(fit):
    rates = summary()
    rates["call_table"]["HSP"] = {"POP": 0.1}
    # Born 12 years apart, they share a parent with a chance of at most 4 phi^12 / N.
    more = 1 + 0.1 * 2 * 0.8**12 / 0.25
    plain, adults = fit(BOTH, summary())[1], fit(BOTH, rates)[1]
    assert 1.005 < adults["estimate"] / plain["estimate"] <= more * 1.001


@pytest.mark.parametrize("table", [{"POP": {"POP": 2}}, {"POP": 0.5}, {"UP": {"POP": 0}}, [1]])
def test_a_damaged_table_is_refused(fit, table):
    with pytest.raises(InputError, match="call_table is not numbers"):
        fit(BOTH, {"call_table": table})


def test_pop_errors_can_be_injected():
    injected = {"pop_false_negative_rate": 0.6, "pop_false_positive_rate": 1e-3}
    changes = {
        "population.females": 400,
        "sampling.per_year": 60,
        "sampling.lethal": True,
        "sampling.selectivity": {"shape": "table", "values": [1.0]},
        "estimation.pairs": "perturbed",
        **{f"estimation.injected.{key}": rate for key, rate in injected.items()},
    }
    scenario, replicate = load_scenario("coastal", changes), Replicate(1, threads=1)
    data = replicate.fit_data(scenario)
    true, called = (
        set(map(frozenset, table.query("kin == 'POP'")[["id_1", "id_2"]].to_numpy()))
        for table in (replicate.true_pairs(scenario), data.pairs)
    )
    assert len(true) > 30
    assert_binomial(np.array([pair not in called for pair in true]), 0.6)
    assert_binomial(np.arange(300 * 299 // 2) < len(called - true), 1e-3)
    assert data.kinfinding["call_table"]["POP"]["POP"] == pytest.approx(0.4)
