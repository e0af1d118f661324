"""The fitted mixture's error rates and their uncertainty, on scores drawn from known curves."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import binom, chi2, norm

from kinfinding.calling.error_rates import ErrorRates, missed_interval
from kinfinding.calling.mixture import fit_mixture
from kinfinding.likelihood.plod import PLOD, score_pairs, score_tables
from kinfinding.likelihood.plod_curves import Curves, Panel
from kinfinding.likelihood.states import States
from tests.kin.test_curves import true_chances
from tests.kin.toy import Toy, assert_binomial

CURVES = Curves(Panel.of(true_chances(Toy(1, 200).visible)).times(8), 41, 1.0)
THRESHOLD = 32.0


def drawn(curves, random):
    grid = curves.span()
    return np.concatenate(
        [
            np.interp(-random.random(random.poisson(count)), -curves.tail(kin, grid), grid)
            for kin, count in (("HSP", 300), ("HTP", 600), ("HCP", 1200))
        ]
    )


def fit(scores):
    options = {"floor": -15.0, "num_pairs": 10**6, "signal_sd": 0.02, "min_pairs": 40}
    return fit_mixture(CURVES, scores, np.ones(len(scores)), random_scores=np.empty(0), **options)


def test_the_standard_error_of_the_miss_rate_is_its_real_error():
    random, deviates = np.random.default_rng(1), []
    for _ in range(40):
        linkage, signal = np.exp(random.normal(0, [0.5, 0.02]))
        true = replace(CURVES, linkage=linkage, signal=signal)
        scores = drawn(true, random)
        stated = ErrorRates(fit(scores), scores, np.zeros((len(scores), 3))).at(THRESHOLD)
        error = stated["false_negative_rate"] - (1 - true.tail("HSP", THRESHOLD)[0])
        deviates.append(error / stated["false_negative_se"])
    low, high = chi2.interval(0.999, len(deviates))
    assert low < np.sum(np.square(deviates)) < high


def test_half_siblings_that_are_called_full_siblings_count_as_missed():
    scores = drawn(CURVES, np.random.default_rng(2))
    mixture, close = fit(scores), np.zeros((len(scores), 3))
    before = ErrorRates(mixture, scores, close).at(THRESHOLD)
    close[np.argsort(scores)[-30:], 2] = 0.6  # Called FSP, yet 12 of them are expected to be HSP.
    after = ErrorRates(mixture, scores, close).at(THRESHOLD)
    lost = 12 / mixture.sizes["second"]
    assert after["false_negative_rate"] == pytest.approx(before["false_negative_rate"] + lost, 1e-3)
    assert after["call_rates"]["HSP"] == pytest.approx(1 - after["false_negative_rate"])


def test_a_pair_related_twice_over_scores_as_the_curves_say():
    toy, count = Toy(3, 1000), 1000
    (mother_a, mother_b), (father_a, father_b) = (toy.relatives("HSP", count) for _ in range(2))
    toy.add("a", toy.young(mother_a, father_a))  # Half cousins through both parents.
    toy.add("b", toy.young(mother_b, father_b))
    chances, pairs = true_chances(toy.visible), np.arange(2 * count).reshape(2, -1).T
    states = States.of(toy.genotypes(missing=0))
    scores = score_pairs(states, score_tables(chances), pairs, threads=1)[:, PLOD]
    plain = Curves(Panel.of(chances), 41, 1.0)
    mean, sd, _ = plain._moments("HCP", 0, 1, np.ones(()))
    assert scores.mean() == pytest.approx(mean, abs=4 * sd / count**0.5)
    assert scores.std() == pytest.approx(sd, rel=4 / (2 * count) ** 0.5)
    # At this rate one pair in a hundred has a second relationship of its own order.
    rare = replace(plain, fourth_order_rate=0.02)
    twice = (rare.tail("HCP", 0.0) - 0.99 * plain.tail("HCP", 0.0))[0] / 0.01
    assert_binomial(scores > 0, twice)


def test_the_interval_of_the_miss_rate_has_95_per_cent_of_binomial_chance_and_of_its_error():
    assert missed_interval(0.2, 0.0, 400) == pytest.approx(
        np.array(binom.interval(0.95, 400, 0.2)) / 400
    )
    assert missed_interval(0.5, 0.02, 10**5) == pytest.approx(
        norm.interval(0.95, 0.5, 0.02), abs=3e-4
    )


def test_the_call_rate_of_strangers_is_over_all_pairs_and_not_only_those_of_one_stock():
    scores = drawn(CURVES, np.random.default_rng(2))
    rates = ErrorRates(fit(scores), scores, np.zeros((len(scores), 3)), share_alike=0.25)
    stated, all_pairs = rates.at(0.0), 10**6 / 0.25
    false = stated["expected_false_positives_by_order"]["unrelated"]
    # A few thousand of the pairs are kin.
    assert stated["call_rates"]["UP"] * all_pairs / false == pytest.approx(1, rel=0.01)
