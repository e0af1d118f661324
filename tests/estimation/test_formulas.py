"""Single formulas of the estimator, where a slip would hide in the noise of a whole fit."""

from itertools import combinations

import numpy as np
import pytest

from ckmr_ibm.estimation.data.catches import Catches
from ckmr_ibm.estimation.data.shared_parents import within_hauls
from ckmr_ibm.estimation.dynamics.adults_only import AdultsOnly
from ckmr_ibm.estimation.dynamics.age_structured import AgeStructured
from ckmr_ibm.estimation.dynamics.regions import Fidelity
from ckmr_ibm.estimation.kinship.half_siblings import p_hsp_among_adults
from ckmr_ibm.estimation.kinship.repeat_breeding import same_first_sire
from ckmr_ibm.estimation.parameters.vector import DEVIATIONS
from ckmr_ibm.estimation.settings.analysis import read_scenario
from ckmr_ibm.scenario.curves import life_history
from tests.checks import assert_mean
from tests.estimation.support import ADULTS_ONLY, SHORT_LIFE, small


def analysis_of(*changes):
    return read_scenario(small("mako", SHORT_LIFE, *changes))


def test_comparisons_leave_out_exactly_the_pairs_of_one_haul():
    random = np.random.default_rng(0)
    group, haul = random.integers(3, size=40), random.integers(-1, 4, size=40)
    plain = np.zeros((3, 3))
    for i, j in combinations(range(40), 2):
        plain[min(group[[i, j]]), max(group[[i, j]])] += haul[i] < 0 or haul[i] != haul[j]
    np.testing.assert_array_equal(np.triu(within_hauls(group, haul, 3)), plain)


def test_adults_that_breed_once_are_those_that_have_just_matured():
    years, ages = range(2020, 2023), np.arange(15)
    once = analysis_of(ADULTS_ONLY, {"reproduction.breeds_once": True, "reproduction.interval": 1})
    values = {"reference_adults": 1000.0, "trend": 0.05, "adult_survival": 0.8}
    values = {name: np.array([value]) for name, value in values.items()}
    stock = AdultsOnly(once, years, 2022, 2020).stock(values, years)
    ogive = (ages > 0) / (1 + 19.0 ** ((5 - ages) / 2))
    spawners = np.diff(ogive, prepend=0) * (0.8 * np.exp(-0.05)) ** ages
    females = stock.numbers[0, 0, 0] * stock.biology.maturity[0, 0]
    assert females == pytest.approx(500 * spawners / spawners.sum(), abs=1e-6)
    shared = p_hsp_among_adults(stock, 3)
    assert shared[..., 0].all() and not shared[..., 1:].any()


def test_a_kept_mate_must_live_through_every_year_between_the_litters():
    keys = {"interval": 3, "cycle": "strict", "sire_reuse": 0.25, "mate_fidelity": 0.6}
    biology = analysis_of({f"reproduction.{k}": v for k, v in keys.items()}).beliefs.stated
    each_time = 0.25 + 0.75 * 0.6 * 0.8**3
    assert same_first_sire(biology, np.array([[0.8]]), 7)[0] == pytest.approx(
        [0, 0, 0, each_time, 0, 0, each_time**2]
    )


def test_the_male_mortality_ratio_multiplies_the_instantaneous_rate():
    years, analysis = (
        range(2020, 2023),
        analysis_of(ADULTS_ONLY, {"species.male_mortality_ratio": 2}),
    )
    values = {"reference_adults": 1000.0, "trend": 0.0, "adult_survival": 0.8}
    values = {name: np.array([value]) for name, value in values.items()}
    stock = AdultsOnly(analysis, years, 2022, 2020).stock(values, years)
    assert p_hsp_among_adults(stock, 3)[0, :, 0, 1] == pytest.approx(np.array([0.8, 0.64]) / 500)


def test_a_mother_that_sometimes_homes_pups_twice_in_one_place_as_a_simulated_one_does():
    random, size, homing, staying, age = np.random.default_rng(0), 40_000, 0.4, 0.7, 2
    # Each move is a new draw of a region, so the number of moves names the draw. Birth is 0.
    draws = np.cumsum(random.random((age + 3, size)) > staying, axis=0)[age - 1 :]
    litters = np.where(random.random(draws.shape) < homing, 0, draws)
    chances = (np.full((1, 1, 1), chance) for chance in (np.nan, homing, staying**age))
    stated = Fidelity(np.array([[staying]]), *chances).between_litters(4)[0, 0]
    for gap in (1, 2, 3):
        assert_mean(litters[gap] == litters[0], stated[gap], resolution=0.011)


def test_biomass_begins_with_the_stated_age():
    analysis, years = analysis_of({"estimation.biomass_age": 3}), range(2021, 2024)
    dynamics = AgeStructured(analysis, Catches.in_tonnes(np.zeros(len(analysis.years))), 2023)
    values = {parameter.name: np.array([parameter.start]) for parameter in dynamics.parameters}
    stock = dynamics.stock(values | {DEVIATIONS: np.zeros((1, len(dynamics.effects.years)))}, years)
    kg = stock.numbers[0] * life_history(small("mako", SHORT_LIFE)).weight[:, None]
    assert dynamics.series(stock)["biomass"][0] == pytest.approx(
        kg[..., 3:].sum(axis=(0, 2)) / 1000
    )
