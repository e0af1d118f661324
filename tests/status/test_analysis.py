"""The methods on the individual-based stock, and the truth that they are scored against."""

from types import SimpleNamespace

import numpy as np
import pytest

from ckmr_ibm.population.simulation import simulate_population
from ckmr_ibm.scenario.loading import load_scenario
from ckmr_ibm.scenario.status import Risk
from ckmr_ibm.status.analysis import assess
from ckmr_ibm.status.fit_risk import fit_risk, recent_catch
from ckmr_ibm.status.life_table import unfished_maternity
from ckmr_ibm.status.truth import reference_points, true_status
from ckmr_ibm.study.scoring import with_truth
from kinfinding.support.errors import InputError
from kinfinding.support.roots import euler_lotka

SEED = np.random.SeedSequence(1)
STOCK = {
    "population.females": 20_000,
    "population.first_year": 2000,
    "population.density_dependence": {"model": "beverton-holt"},
    "fishery.harvest_rate": 0,
    "sampling.per_year": 0,
    "sampling.catch_at_age_per_year": 0,
}
DECLINE = STOCK | {"fishery.catch_tonnes": 40, "monitoring.index_cv": 0.02}


def mean_of(population, quantity, since):
    return population.quantities.query("quantity == @quantity and year >= @since")["truth"].mean()


@pytest.fixture(scope="module")
def declining():
    return simulate_population(load_scenario("mako", DECLINE), SEED)


@pytest.mark.parametrize("model", ["beverton-holt", "ceiling"])
def test_the_simulated_stock_settles_at_the_reference_points(model):
    changes = STOCK | {"population.density_dependence": {"model": model}}
    changes |= {"reproduction.recruitment_sd": 0, "population.last_year": 2150}
    scenario = load_scenario("mako", changes)
    points = reference_points(scenario)
    unfished = simulate_population(scenario, SEED)
    assert mean_of(unfished, "exploitable_biomass", 2000) == pytest.approx(points["k"], rel=0.03)
    if model == "beverton-holt":
        at_msy = {
            "population.density_dependence.capacity": 20_000,
            "population.females": 10_000,
            "fishery.harvest_rate": float(points["fmsy"]),
        }
        fished = simulate_population(load_scenario(scenario, at_msy), SEED)
        assert mean_of(fished, "catch", 2060) == pytest.approx(points["msy"], rel=0.08)


def test_the_life_table_gives_the_simulated_growth_rate():
    scenario = load_scenario("mako", {"sampling.per_year": 0, "population.last_year": 2100})
    scenario = load_scenario(scenario, {"fishery.harvest_rate": 0, "population.females": 10_000})
    trend = simulate_population(scenario, SEED).quantities.query("quantity == 'trend'")["truth"]
    assert trend.item() == pytest.approx(euler_lotka(unfished_maternity(scenario)), abs=0.002)
    assert reference_points(scenario) is None


@pytest.mark.parametrize("method", ["production", "trend"])
def test_a_precise_index_gives_the_true_change(declining, method):
    scenario = load_scenario("mako", DECLINE | {"status.method": method})
    result = assess(scenario, declining.catches, declining.index, SEED)
    scored = with_truth(result.estimates, true_status(scenario, declining.quantities))
    change = scored.set_index("quantity").loc["biomass_change"]
    assert result.converged
    assert change["truth"] < 0.7
    assert change["estimate"] == pytest.approx(change["truth"], rel=0.08)


@pytest.mark.parametrize(
    ("method", "quantities"),
    [("catch-only", {"r", "k", "msy", "b_bmsy", "f_fmsy"}), ("growth-rate", {"r"})],
)
def test_no_method_sees_the_true_stock(declining, method, quantities):
    scenario = load_scenario("mako", DECLINE | {"status.method": method})
    other = load_scenario(scenario, {"population.females": 99, "fishery.catch_tonnes": 1})
    first, second = (assess(s, declining.catches, declining.index, SEED) for s in (scenario, other))
    assert first.estimates.equals(second.estimates)
    scored = with_truth(first.estimates, true_status(scenario, declining.quantities))
    assert quantities <= set(scored.dropna(subset="truth")["quantity"])


def linear_decline(*, years, draws, seed):
    """A stand-in projection: stocks of 1,000 to 2,000 that lose their catch each year."""
    start = np.linspace(1000, 2000, draws)[:, None]

    def under(catch):
        females = np.maximum(start - catch * np.arange(years), 0)
        return SimpleNamespace(
            years=2031 + np.arange(years),
            adult_females=females,
            exploitable_biomass=females,
            yields=np.minimum(females, catch),
        )

    return under


def test_risk_from_a_projection_is_relative_to_each_draws_start():
    table = fit_risk(linear_decline, 12, 20, Risk(), SEED).tables["risk"].set_index("catch")
    assert table.index.tolist() == [0, 6, 12, 18, 24]
    assert table["risk"].tolist() == pytest.approx([0, 0, 0.5, 1, 1], abs=0.002)
    assert table.loc[18, "median_years"] == 67
    assert table["category"].tolist() == ["NE", "NE", "EN", "EN", "CR"]
    with pytest.raises(InputError, match="no recent catch"):
        fit_risk(linear_decline, 0, 20, Risk(), SEED)


def test_recent_catch_stops_at_the_last_sample():
    summary = {"first_year": 2020, "last_sample_year": 2024, "tonnes": [9, 1, 2, None, 3, 50]}
    assert recent_catch(summary) == 2


def test_risk_in_a_study_covers_the_years_after_the_last_sample(declining):
    scenario = load_scenario("mako", DECLINE | {"status.method": "risk"})
    run = lambda s: assess(s, declining.catches, declining.index, SEED, project=linear_decline)  # noqa: E731
    females = run(scenario).estimates.query("quantity == 'adult_females'")
    assert females["year"].tolist() == list(range(2031, 2037))
    assert np.diff(females["estimate"]) == pytest.approx(-40, abs=2)
    assert true_status(scenario, declining.quantities)["truth"].tolist() == [0]
    with pytest.raises(InputError, match="a study projects the catch and years"):
        run(load_scenario(scenario, {"status.risk.catches": [10]}))
