import numpy as np
import pytest

from ckmr_ibm.commands.status.inputs import risk_cases
from ckmr_ibm.status.risk import cutoff_effect, simulate, stage_risk
from ckmr_ibm.status.risk_measures import Trajectories, risk_category, risk_curve, risk_measures
from kinfinding.support.errors import InputError

SEED = np.random.SeedSequence(1)
MATRIX = np.array(
    [[0, 0, 2.083, 0], [0.87, 0.831, 0, 0], [0, 0.044, 0.729, 0], [0, 0, 0.146, 0.875]]
)
VARYING = "fecundity juvenile_stays juvenile_matures adult_stays adult_retires retired_stays"
STEADY = {f"rates.{name}.sd": 0 for name in VARYING.split()}


def duarte(**changes):
    return risk_cases("duarte-2018", {"draws": 200, **changes})


@pytest.mark.parametrize("harvest", [[0.0] * 4, [0.03, 0.15, 0.004, 0.02]])
def test_without_noise_it_is_the_matrix_model_with_ceiling_and_cutoff(harvest):
    stock = duarte(**STEADY, failure_probability=0)
    paths = simulate(stock, harvest, 0.2, SEED)
    numbers, stopped, capped = np.array(stock.initial_females), False, False
    for year in range(100):
        fished = numbers.sum() > 466_649.6
        numbers = MATRIX @ numbers
        caught = numbers * harvest * fished
        numbers = numbers - caught
        if numbers.sum() > 2_333_248:
            numbers, capped = 2_333_248 * np.array([0.169, 0.678, 0.086, 0.068]) / 1.001, True
        stopped |= not fished
        assert paths.females[0, year + 1] == pytest.approx(numbers.sum())
        assert paths.yields[0, year] == pytest.approx(caught @ [6.7, 113.9, 329.5, 417.2] / 1000)
    assert stopped if any(harvest) else capped


@pytest.mark.parametrize("correlation", [0, 0.5, 1])
def test_one_year_has_the_stated_mean_and_spread(correlation):
    stock = duarte(
        draws=20_000,
        years=1,
        generation_years=1,
        capacity=1e9,
        failure_probability=0,
        correlation=correlation,
    )
    females, start = simulate(stock, [0.0] * 4, 0, SEED).females[:, 1], stock.initial_females
    parts = (
        np.array([0.833, 0.031, 0.002, 0.04, 0.016, 0.032]) * np.array(start)[[2, 1, 1, 2, 2, 3]]
    )
    sd = np.sqrt((1 - correlation) * (parts**2).sum() + correlation * parts.sum() ** 2)
    assert females.mean() == pytest.approx((MATRIX @ start).sum(), abs=4 * sd / 20_000**0.5)
    assert females.std() == pytest.approx(sd, rel=0.04)


def test_a_failure_takes_only_pups():
    stock = duarte(**STEADY, draws=10_000, years=1, generation_years=1)
    females = simulate(stock, [0.0] * 4, 0, SEED).females[:, 1]
    assert np.ptp(females) == pytest.approx(0.95 * 2.083 * 194_529)
    assert np.mean(females == females.min()) == pytest.approx(0.1, abs=4 * 0.003)


def test_harvest_is_shared_out_as_in_the_papers_table():
    stock = duarte()
    rates = stock.harvest_rates(stock.cases["Scn-4"])
    assert rates == pytest.approx([0.0303, 0.1251, 0.0038, 0.0187], abs=1e-4)


def test_the_papers_cases():
    table = stage_risk(duarte(draws=1000), SEED).tables["risk"].set_index("case")
    assert (table["risk"].iloc[:4] == 0).all()
    assert 0.02 < table.loc["Scn-3", "risk"] < 0.15
    assert table.loc["Scn-4", "median_years"] == pytest.approx(56, abs=4)
    assert table.loc["Scn-4", "category"] == "CR"
    assert table.loc["Scn-4", "cutoff_effect"] < -0.7
    assert table["median_years"].iloc[:5].isna().all()


def test_measures_of_known_paths():
    females = np.array([[9, 1, 9, 9, 9, 9], [9, 9, 1, 1, 1, 1], [9, 9, 9, 9, 1, 1], [9] * 6], float)
    paths = Trajectories(females, 2.0, 10 * females, females[:, 1:])
    found = risk_measures(paths, np.full(6, 0.25), years=3, generation=1, low_harvest=1)
    assert (found["risk"], found["median_years"], found["added_risk"]) == (0.5, 2, 0.25)
    assert (found["minimum_biomass"], found["yield"], found["low_harvest_risk"]) == (50, 21, 0.5)
    assert found["risk_se"] == np.sqrt(0.5 * 0.5 / len(females))
    assert found["category"] == "EN"  # From year 5, although only three are reported.


def test_categories():
    risks = [(0.51, 0.6), (0.5, 0.9), (0, 0.21), (0, 0.2), (0, 0.1)]
    assert [risk_category(*pair) for pair in risks] == ["CR", "EN", "EN", "VU", "NE"]


def test_cutoff_effect_is_the_kolmogorov_smirnov_distance():
    from scipy.stats import ks_2samp

    rng = np.random.default_rng(1)
    lows = rng.uniform(0.15, 0.4, 300), rng.uniform(0.0, 0.4, 300)
    effect, decline = cutoff_effect(*(np.column_stack([np.ones(300), low]) for low in lows))
    test = ks_2samp(1 - lows[0], 1 - lows[1])
    assert (effect, decline) == pytest.approx((-test.statistic, test.statistic_location))


def test_a_stock_that_fails_unfished_gets_a_warning():
    result = stage_risk(duarte(**{"rates.fecundity.mean": 0.5}), SEED)
    assert "NE does not mean safe" in result.warnings[0]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"cases.Scn-4.harvest": 0.9}, "more of a stage than there is"),
        ({"rates.adult_stays.mean": 0.9}, "adult_stays . adult_retires is above 1"),
        ({"catch_shares": [0.5, 0.2, 0.1, 0.1]}, "sum to 0.9"),
        ({"stage_kg": [1, 2, 3]}, "stage_kg"),
        ({"cuttoff": 0.1}, "Did you mean 'cutoff'"),
        ({"cases.Scn-4.harvets": 0.1}, "cases.Scn-4.harvets: unknown key. Did you mean 'harvest'"),
    ],
)
def test_bad_cases(changes, message):
    with pytest.raises(InputError, match=message):
        duarte(**changes)


def test_the_curve_has_the_median_and_95_per_cent_limits_of_each_year():
    females = np.outer(np.arange(1001.0), [3, 2, 1])
    paths = Trajectories(females, 100.0, females, females[:, 1:])
    found = risk_measures(paths, np.zeros(3), years=1, generation=0.4, low_harvest=0)
    assert found["final_females"] == 1000
    curve = risk_curve("a", paths, 1, first_year=2030).set_index("year")
    assert curve.loc[2031, ["lower", "females", "upper"]].tolist() == pytest.approx(
        [50, 1000, 1950]
    )
    assert curve["risk"].tolist() == pytest.approx([34 / 1001, 50 / 1001])
    assert curve.loc[2030, "yield"] == 1000
