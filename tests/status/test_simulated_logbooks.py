"""From the simulated fleet, through both commands, into the assessments."""

import numpy as np
import pytest

import ckmr_ibm
from ckmr_ibm.commands import publisher
from ckmr_ibm.own_methods.beliefs import analysts_scenario
from tests.population.helpers import run, truth

STOCK = {"population.females": 5000, "sampling.per_year": 100, "fishery.catch_tonnes": 20}
FLEET = {"logbook.sets_per_year": 200, "monitoring.unreported_share": 0.5}


@pytest.fixture(scope="module")
def stock():
    return ckmr_ibm.simulate("mako", changes=STOCK | FLEET)


def test_a_logbook_changes_nothing_else(stock):
    without = ckmr_ibm.simulate("mako", changes=STOCK | {"monitoring.unreported_share": 0.5})
    assert stock.tables.keys() - without.tables.keys() == {"logbook", "landings"}
    assert all(table.equals(stock.tables[name]) for name, table in without.tables.items())
    with pytest.raises(ckmr_ibm.InputError, match=r"logbook\.sets_per_year"):
        ckmr_ibm.status_cpue(without)


def test_the_fleet_is_withheld_from_users_estimators(stock):
    assert "logbook" not in analysts_scenario(stock.scenario)


def test_the_index_follows_the_stock_and_the_nominal_rate_the_fleet(stock):
    rows = ckmr_ibm.status_cpue(stock).estimates.set_index("quantity")
    trend = rows.loc["trend"]
    assert abs(trend["estimate"] - trend["truth"]) < 3 * trend["se"]
    assert rows.loc["nominal_trend", "estimate"] - trend["truth"] > 5 * trend["se"]


def test_a_stored_folder_gives_its_catches_again(tmp_path, blank_figures):
    landings = {"year": [2001, 2002], "target_tonnes": [1000, 1200]}
    ckmr_ibm.status_reconstruct(landings, ratios={"ratio": [0.05], "cv": [0.2]}, out=tmp_path)
    assert ckmr_ibm.load(tmp_path).catches["tonnes"].tolist() == [50, 60]


def test_drifting_catchability_passes_into_the_index():
    drift = {"monitoring.catchability_drift": 0.05, "monitoring.index_first_year": 2024}
    result = ckmr_ibm.status_cpue(ckmr_ibm.simulate("mako", changes=STOCK | FLEET | drift))
    trend = result.estimates.iloc[0]
    assert result.index["year"].min() == 2024
    assert abs(trend["estimate"] - trend["truth"] - np.log(1.05)) < 3 * trend["se"]


def test_yearly_ratios_recover_the_catch_of_which_half_was_reported(stock):
    result = ckmr_ibm.status_reconstruct(stock, period_starts=range(2021, 2037))
    total = result.estimates.iloc[0]
    assert abs(total["estimate"] - total["truth"]) < 3 * total["se"]
    assert result.catches["reported"].sum() == pytest.approx(total["truth"] / 2, rel=1e-4)


def test_the_files_go_straight_into_the_assessments_and_the_fit(stock, tmp_path, monkeypatch):
    monkeypatch.setattr(publisher, "_draw", lambda *_: None)
    rates = ckmr_ibm.status_cpue(stock, out=tmp_path / "cpue", model="area + targeting")
    rebuilt = ckmr_ibm.status_reconstruct(stock, out=tmp_path / "catch")
    index, catches = tmp_path / "cpue/index.csv", tmp_path / "catch/catches.csv"
    assert index.read_text().startswith("year,index,cv\n")
    assert np.allclose(ckmr_ibm.load(tmp_path / "cpue").tables["index"], rates.index)

    trend = ckmr_ibm.status_trend(index, scenario="mako")
    quick = {"status.production.draws": 200}
    production = ckmr_ibm.status_production(catches, index=index, changes=quick)
    pairs = stock.true_pairs.query("kin in ('POP', 'HSP')")[["id_1", "id_2", "kin"]]
    fit = ckmr_ibm.fit(
        stock.scenario, samples=stock.samples, pairs=pairs, catches=catches, index=index
    )
    for result in (trend, production):
        assert len(result.tables["index_fit"]) == len(rates.index)
    assert fit.converged
    for result in (trend, production, fit):
        assert not [warning for warning in result.warnings if str(tmp_path) in warning]
    scenario = ckmr_ibm.load_scenario("mako", {"fishery.catch_tonnes": str(catches)})
    assert scenario.fishery.catch_tonnes == pytest.approx(rebuilt.catches["tonnes"].tolist())


def test_a_study_scores_the_standardised_and_the_nominal_trend():
    study = {"scenario": "mako", "replicates": 2, "set": STOCK | FLEET}
    results = ckmr_ibm.run_study(
        study | {"analyses": {"cpue": {"status.method": "cpue"}}}, workers=1
    )
    rows = results.replicates
    errors = (rows["estimate"] - rows["truth"]).groupby(rows["quantity"]).mean()
    assert abs(errors["trend"]) < 0.02 < 0.04 < errors["nominal_trend"]
    with pytest.raises(ckmr_ibm.InputError, match="needs a logbook"):
        ckmr_ibm.load_scenario("mako", {"status.method": "cpue"})


def test_the_weight_caught_on_a_hook_follows_the_biomass_while_the_sharks_grow_heavier():
    alike = {"vessel_sd": 0.0, "area_effect": 1.0, "year_area_sd": 0.0, "swordfish_effect": 1.0}
    population = run(
        logbook=alike | {"sharks_per_set": 5.0}, by_year={"pup_survival": {2002: 0.02}}
    )
    sets = population.fleet_records["logbook"]
    biomass = truth(population, "exploitable_biomass")[sets["year"] - 2000]
    rate = sets["catch"] / sets["effort"] / biomass
    early, late = rate[sets["year"] <= 2001], rate[sets["year"].between(2005, 2006)]
    assert late.mean() == pytest.approx(early.mean(), abs=4 * np.hypot(early.sem(), late.sem()))


@pytest.mark.parametrize(("key", "free"), [("sets_per_year", 1e5), ("sharks_per_set", 2e6)])
def test_a_logbook_too_large_for_the_memory_is_refused(key, free, monkeypatch):
    monkeypatch.setattr("ckmr_ibm.population.logbook.available_memory", lambda: free)
    years = {"population.first_year": 2026, "population.last_year": 2027, "sampling.years": [2027]}
    fleet = {"logbook.sets_per_year": 1000, "logbook.sharks_per_set": 100, "sampling.per_year": 9}
    with pytest.raises(ckmr_ibm.InputError, match=rf"logbook\.{key}: .* GB of memory"):
        ckmr_ibm.simulate("coastal", changes={"population.females": 1000} | years | fleet)
