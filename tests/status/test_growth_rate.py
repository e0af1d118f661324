import numpy as np
import pytest

from ckmr_ibm.scenario.biology import Growth
from ckmr_ibm.scenario.curves import length_at_age
from ckmr_ibm.scenario.loading import load_scenario
from ckmr_ibm.scenario.shipped import shipped_names
from ckmr_ibm.scenario.status import GrowthRate
from ckmr_ibm.status.growth_rate import (
    Females,
    brunel_cases,
    growth_rate,
    indirect_mortality,
    scenario_females,
)
from ckmr_ibm.status.life_table import daughters_per_female, survivorship
from kinfinding.support.roots import euler_lotka

SEED = np.random.SeedSequence(1)


def leslie_rate(survival, daughters):
    """From the matrix of a census just before breeding, which has ages 1 and up."""
    matrix = np.diag(survival[1:-1], -1)
    matrix[0] = survival[0] * daughters[1:]
    return np.log(np.linalg.eigvals(matrix).real.max())


@pytest.mark.parametrize("pups", [0.01, 3, 500])
def test_rate_is_the_log_of_the_leading_eigenvalue(pups):
    rng = np.random.default_rng(2)
    survival = rng.uniform(0.5, 1, (5, 20))
    daughters = pups * rng.random(20) * (np.arange(20) > 4)
    rates = euler_lotka(survivorship(survival) * daughters)
    assert rates == pytest.approx([leslie_rate(row, daughters) for row in survival], abs=1e-9)


def test_monte_carlo_matches_plain_matrices():
    females, settings = brunel_cases()["Scenario 3"], GrowthRate(draws=4000)
    survival = np.exp(-indirect_mortality(females, settings).to_numpy())
    rng = np.random.default_rng(3)
    plain = [
        leslie_rate(
            np.array([rng.uniform(min(age), max(age)) for age in survival]),
            rng.normal(females.daughters, 0.3 * females.daughters),
        )
        for _ in range(500)
    ]
    r = growth_rate({"": females}, settings, SEED).estimates.iloc[0]
    assert r["estimate"] == pytest.approx(np.mean(plain), abs=4 * r["se"] / 450**0.5)
    assert r["se"] == pytest.approx(np.std(plain), rel=4 / 900**0.5)


def test_estimators_against_values_worked_by_hand():
    females = Females(Growth(l_inf=100, k=0.2, t0=-1), 5, np.full(21, 10.0), np.ones(21))
    rates = indirect_mortality(females, GrowthRate(temperature=10))
    assert rates.iloc[0].tolist() == pytest.approx([0.2763, 0.2089, 0.3, 0.33, 0.192, 1.1033], 1e-3)
    # Old age begins at 7.539, where growth is 0.8187 complete.
    assert rates["chen_watanabe"][10] == pytest.approx(0.2 / (0.8187 + 0.1813 * 0.3711), rel=1e-3)
    dry = indirect_mortality(females, GrowthRate(dry_weight_share=1 / 16))
    assert dry["peterson_wroblewski"][0] == pytest.approx(0.384)


def test_brunels_cases_come_in_the_corrected_order():
    estimates = growth_rate(brunel_cases(), GrowthRate(draws=500), SEED).estimates
    r = estimates[estimates["quantity"].str.startswith("r[")]["estimate"].to_numpy()
    assert (np.diff(r) < 0).all()
    # A cycle of three years in place of two costs log(1.5) in a generation of about 23 years.
    assert r[[0, 2]] - r[[1, 3]] == pytest.approx(np.log(1.5) / 23, abs=0.0015)


@pytest.mark.parametrize("name", shipped_names())
def test_every_shipped_species_has_a_rate(name):
    females = scenario_females(load_scenario(name))
    result = growth_rate({"": females}, GrowthRate(draws=200), SEED)
    r = result.estimates.iloc[0]
    assert -1 < r["lower"] < r["estimate"] < r["upper"] < 3
    assert (result.tables["mortality"].iloc[:, 2:] > 0).all(axis=None)


def test_gompertz_growth_is_translated():
    curve = {"model": "gompertz", "l_inf": 366.0, "k": 0.087, "t0": 4.07}
    found = scenario_females(load_scenario("mako", {"species.growth": curve})).growth
    ages = np.arange(33.0)
    assert found.model == "von-bertalanffy"
    assert length_at_age(found, ages) == pytest.approx(length_at_age(Growth(**curve), ages), 0.04)


def test_a_stock_that_cannot_replace_itself_gets_a_warning():
    females = scenario_females(load_scenario("mako", {"reproduction.litter_size": 1}))
    assert "die out unfished" in growth_rate({"": females}, GrowthRate(draws=200), SEED).warnings[0]


def test_daughters_are_averaged_over_years_of_failed_recruitment():
    steady, failing = (
        daughters_per_female(
            load_scenario(
                "mako", {f"reproduction.recruitment_failure_{k}": v for k, v in keys.items()}
            )
        )
        for keys in ({"probability": 0.0}, {"probability": 0.2, "survival": 0.1})
    )
    assert failing == pytest.approx(0.8 * steady + 0.2 * 0.1 * steady)
