"""The shipped scenarios run, and their sources name real keys."""

import numpy as np
import pytest

from ckmr_ibm.population.simulation import simulate_population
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
