"""The shipped scenarios run, and their sources name real keys."""

import numpy as np
import pandas as pd
import pytest

from ckmr_ibm.population.schedule import Schedule, with_stated_biomass
from ckmr_ibm.population.simulation import simulate_population
from ckmr_ibm.scenario.curves import life_history
from ckmr_ibm.scenario.loading import load_scenario, read_toml
from ckmr_ibm.scenario.overrides import flatten
from ckmr_ibm.scenario.shipped import shipped_names, shipped_path
from kinfinding.support.errors import InputError


def test_the_six_iotc_sharks_and_a_coastal_one_are_there():
    iotc = {"blue", "oceanic-whitetip", "scalloped-hammerhead", "mako", "silky", "bigeye-thresher"}
    assert iotc | {"coastal"} <= set(shipped_names())
    assert not load_scenario("coastal").fishery.exists


@pytest.mark.parametrize("name", sorted(set(shipped_names()) - {"mako-atlantic", "mako-indian"}))
def test_each_runs_level_and_without_a_warning(name):
    scenario = load_scenario(name, {"population.females": 20_000, "sampling.per_year": 100})
    population = simulate_population(scenario, np.random.SeedSequence(1))
    trend = population.quantities.query("quantity == 'trend'")["truth"].item()
    assert population.warnings == ()
    assert len(population.samples) == 500
    assert abs(trend) < 0.02


@pytest.mark.parametrize("name", shipped_names())
def test_sources_name_keys_of_the_file(name):
    content = read_toml(shipped_path(name))
    sources = content.pop("sources")
    for source in sources:
        assert any(f"{key}.".startswith(f"{source}.") for key in flatten(content)), source


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"space.regions": ["a", "a"]}, "'a' is empty, padded or repeated"),
        ({"space": {"regions": ["a", "b"], "shares": [0.5, 0.2]}}, "shares has 2 values"),
        ({"space": {"regions": ["a", "b"], "destinations": [[1, 0]]}}, "1 rows for 2 regions"),
        ({"population.density_dependence": {"model": "ceiling", "capacity": 5}}, "above the"),
        ({"monitoring.index_first_year": 1900}, "outside the run"),
        ({"estimation.biomass_age": 99}, "no animal is 99"),
        ({"fishery.catch_tonnes": []}, "catch_tonnes"),
    ],
)
def test_inconsistent_keys_are_refused(changes, message):
    with pytest.raises(InputError, match=message):
        load_scenario("mako", changes)


def expected_history(schedule):
    years = list(schedule.expected(schedule.founders(), schedule.years))
    return dict(zip(schedule.years, years, strict=True))


def test_the_indian_mako_is_conditioned_and_supplies_its_catches():
    scenario = load_scenario(
        "mako-indian", {"population.biomass": {"year": 2020, "tonnes": 50_000}}
    )
    females = scenario.population.females
    assert with_stated_biomass(scenario).population.females == pytest.approx(females, rel=1e-4)
    totals = np.sum([fleet.catch_tonnes for fleet in scenario.fleets.values()], axis=0)
    assert totals[[2014 - 1950, 2022 - 1950]].round().tolist() == [5472, 2712]
    mako = load_scenario("mako")
    assert life_history(scenario).selectivity == pytest.approx(life_history(mako).selectivity)
    sampling = scenario.sampling.model_copy(update={"fleet": None, "catch_at_age_first_year": None})
    assert (scenario.reproduction, sampling) == (mako.reproduction, mako.sampling)


@pytest.mark.parametrize(
    ("name", "year", "tonnes", "depletion"),
    [("mako-indian", 2020, 1000, 0.495), ("mako-atlantic", 2015, 500, 0.579)],
)
def test_a_small_stock_with_the_real_history_runs_without_a_warning(name, year, tonnes, depletion):
    changes = {"population.biomass": {"year": year, "tonnes": tonnes}, "sampling.per_year": 50}
    changes |= {"reproduction.recruitment_sd": 0.0, "sampling.catch_at_age_per_year": 0}
    population = simulate_population(load_scenario(name, changes), np.random.SeedSequence(1))
    found = population.quantities.query(f"quantity == 'depletion' and year == {year}")["truth"]
    assert population.warnings == ()
    assert found.item() == pytest.approx(depletion, abs=0.03)


def test_the_atlantic_mako_follows_its_assessment(outside_data):
    published = pd.read_csv(outside_data / "atlantic_mako/assessment.csv", index_col="year")

    class WithPublishedRecruits(Schedule):
        def recruitment(self, year, expected_pups):
            return published["recruits"].get(year, 226_654) / expected_pups, 1.0

    scenario = load_scenario("mako-atlantic")
    life = life_history(scenario)
    history = expected_history(WithPublishedRecruits(scenario, life, None))
    pups = [history[year].census[0] @ life.pups_per_female for year in published.index]
    print(f"Pups over those published: {(pups / published['pups']).agg(['min', 'max']).tolist()}")
    assert pups == pytest.approx(published["pups"].tolist(), rel=0.05)
    # Until 1985 the assessment's recruits are those of its curve.
    history = expected_history(Schedule(scenario, life, None))
    recruits = [history[year].census[:, 0].sum() for year in range(1950, 1985)]
    assert recruits[0] == pytest.approx(226_654, rel=1e-5)
    assert recruits == pytest.approx(published["recruits"].loc[:1984].tolist(), rel=1e-3)

    biology = pd.read_csv(outside_data / "atlantic_mako/biology.csv").query("age < 30")
    assert life.length[:, :30].ravel() == pytest.approx(biology["length_mid_cm"].tolist(), rel=1e-4)
    assert life.weight[:, :30].ravel() == pytest.approx(biology["weight_mid_kg"].tolist(), rel=5e-3)
    assert life.pups_per_female[:30] == pytest.approx(biology["pups"][:30].tolist(), abs=0.05)
