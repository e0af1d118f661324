"""MSY and the other reference points, against long runs of two other dynamics."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import ckmr_ibm
from ckmr_ibm.estimation.parameters.derivatives import linearise
from ckmr_ibm.estimation.parameters.vector import Parameters
from ckmr_ibm.estimation.results.fitted_model import FittedModel
from ckmr_ibm.estimation.results.projection import Projector
from ckmr_ibm.planning.true_state import true_state
from ckmr_ibm.population.simulation import simulate_population
from ckmr_ibm.status.truth import true_reference_points
from tests.checks import assert_mean
from tests.estimation.support import row
from tests.estimation.test_assessment import SHARK

SEED = np.random.SeedSequence(1)
CURVES = {
    "steepness": {"steepness": 0.45},
    "implied": {"model": "beverton-holt"},
    "low fecundity": {"z_frac": 0.6, "beta": 2.0},
}


def shark(curve="steepness", **changes):
    steady = {"population.density_dependence": CURVES[curve], "reproduction.recruitment_sd": 0.0}
    return ckmr_ibm.load_scenario(SHARK, steady | changes)


def last_values(truth, values=None):
    found = truth.dynamics.reported(values or truth.values)
    return {name: float(np.ravel(value)[-1]) for name, value in found.items()}


@cache
def points(curve):
    truth = true_state(shark(curve))
    rates = truth.stock.fleet_rates[0, -1]
    return last_values(truth), rates / rates.sum()


def fished_at(curve, multiple, years, females=100_000):
    found, shares = points(curve)
    fleets = ckmr_ibm.load_scenario(SHARK).fleets
    rates = {
        name: {
            "selectivity": fleet.selectivity.model_dump(exclude_unset=True),
            "harvest_rate": multiple * found["fmsy"] * share,
        }
        for (name, fleet), share in zip(fleets.items(), shares, strict=True)
    }
    longer = {"population.last_year": 1990 + years, "population.females": females}
    return shark(curve, fleets=rates, **longer)


@pytest.mark.parametrize("curve", CURVES)
def test_the_dynamics_settle_at_msy_and_no_other_rate_yields_more(curve):
    found = points(curve)[0]
    runs = [true_state(fished_at(curve, multiple, 600)) for multiple in (0.97, 1, 1.03)]
    less, at_fmsy, more = (run.tonnes[-1] for run in runs)
    assert less < at_fmsy > more and at_fmsy == pytest.approx(found["msy"], rel=1e-4)
    settled = last_values(runs[1])
    assert settled["depletion"] == pytest.approx(found["depletion_at_msy"], rel=1e-4)
    assert [settled["b_bmsy"], settled["f_fmsy"]] == pytest.approx([1, 1], rel=1e-4)
    assert settled["replacement_yield"] == pytest.approx(at_fmsy, rel=1e-3)


def test_individuals_fished_at_fmsy_settle_at_msy_and_bmsy():
    found, scenario = points("steepness")[0], fished_at("steepness", 1, 220, females=10_000)
    runs = [simulate_population(scenario, seed).quantities for seed in SEED.spawn(8)]
    settled = [run.query("year > 2130").groupby("quantity")["truth"].mean() for run in runs]
    assert_mean([10 * run["catch"] / found["msy"] for run in settled], 1, resolution=0.06)
    assert_mean(
        [run["depletion"] / found["depletion_at_msy"] for run in settled], 1, resolution=0.06
    )


@pytest.mark.parametrize("curve", CURVES)
def test_the_simulators_true_values_agree(curve):
    scenario = shark(curve, **{"population.females": 200_000})
    expected = last_values(true_state(scenario))
    made = true_reference_points(scenario, simulate_population(scenario, SEED).quantities)
    made = made.groupby("quantity")["truth"].last()
    assert len(made) == 7
    assert made.to_dict() == pytest.approx({name: expected[name] for name in made.index}, rel=0.05)


def exactly(truth, values=None):
    """A fit that has these values, and no uncertainty."""
    parameters = Parameters(truth.dynamics.parameters, truth.dynamics.effects, {}, {})
    vector = parameters.vector(truth.parameters)
    vector[parameters.random] = (values or truth.values)["deviations"][0]
    none = pd.DataFrame(columns=["quantity", "year", "estimate", "se"])
    last = truth.dynamics.reported_years[-1]
    return FittedModel(
        truth.dynamics, parameters, vector, np.zeros((len(vector),) * 2), 0, last, none
    )


def test_the_slopes_pass_through_the_search_for_fmsy():
    model = exactly(true_state(shark()))

    def logs(vectors):
        found = model.dynamics.reported(model.parameters.values(vectors))
        return np.log([found[name] for name in ("fmsy", "msy", "replacement_yield")]).T

    step = 1e-4 * np.eye(len(model.vector))[model.parameters.names.index("natural_mortality")]
    below, above = logs(np.array([model.vector - step, model.vector + step]))
    assert 2 * linearise(logs, model.vector)[1] @ step == pytest.approx(above - below, rel=0.01)


def test_a_design_predicts_their_precision():
    precision = ckmr_ibm.design(SHARK, sample_sizes=[100, 400]).tables["precision"]
    few, many = (
        row(rows, "b_bmsy", 2025)["cv"] for _, rows in precision.groupby("samples_per_year")
    )
    assert 0 < many < few < 1


def atlantic(outside_data, changes):
    published = pd.read_csv(outside_data / "atlantic_mako/assessment.csv")["recruits"]
    truth = true_state(ckmr_ibm.load_scenario("mako-atlantic", changes))
    values, now = truth.values, truth.scenario.species.max_age
    for _ in range(4):  # A year's recruits depend on earlier ones only through the pups.
        recruits = truth.dynamics.quantities(values)["recruits"][0]
        values["deviations"][0, now:] += np.log(published / recruits)
    return truth, values


@pytest.mark.parametrize(
    ("changes", "right"),
    [
        ({}, [871, 0.618, 0.81, 6.25]),
        ({"population.density_dependence": {"steepness": 0.345}}, [1072, 0.420, 1.18, 3.77]),
    ],
)
def test_the_atlantic_reference_points(outside_data, changes, right):
    found = last_values(*atlantic(outside_data, changes))
    names = ("msy", "depletion_at_msy", "b_bmsy", "f_fmsy")
    assert [found[name] for name in names] == pytest.approx(right, rel=0.05)


def test_the_atlantic_projections(outside_data):
    projector = Projector(exactly(*atlantic(outside_data, {})), 2016, 2070, draws=1, seed=SEED)
    # Under 2,000 t the stock then collapses, and continuous fishing empties it sooner than ours.
    for catch, right in {
        0: [0.398, 0.417, 0.495, 0.568],
        500: [0.396, 0.393, 0.428, 0.447],
        1000: [0.394, 0.370, 0.360, 0.321],
        2000: [0.389, 0.324],
    }.items():
        found = projector.under(catch).depletion[0, [10, 20, 35, 55]]
        assert found[: len(right)] == pytest.approx(right, rel=0.05)
