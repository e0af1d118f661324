"""Numbers at age, the burn-in, density dependence and the harvest."""

import numpy as np
import pytest

from ckmr_ibm.population.pedigree.arrays import UNKNOWN
from ckmr_ibm.scenario.curves import life_history
from ckmr_ibm.scenario.loading import load_scenario
from kinfinding.support.errors import InputError
from tests.population.formulas import Model
from tests.population.helpers import assert_mean, numbers, run, simulate, toy, truth

NO_SAMPLES = {"per_year": 0}
FISHERIES = {
    "stable": {},
    "growing": {"harvest_rate": 0.0},
    "declining": {"harvest_rate": 0.12},
    "catch series": {"catch_tonnes": [1, 3, 8, 4]},
}


def females(population):
    return numbers(population)[:, 0, 1:].sum(axis=1)


def simulated_and_expected(fishery, size, replicates):
    """Mako without recruitment noise. A catch is given in tonnes per 1,000 females."""
    catches = [tonnes * size / 1000 for tonnes in fishery.get("catch_tonnes", [])]
    changes = {f"fishery.{key}": catches or value for key, value in fishery.items()}
    changes |= {"population.females": size, "sampling.per_year": 0}
    scenario = load_scenario("mako", {**changes, "reproduction.recruitment_sd": 0.0})
    runs = [simulate(scenario, seed) for seed in range(replicates)]
    model = Model(scenario, truth(runs[0], "initial_harvest_rate"))
    expected = [model.first_year()]
    for step in range(16):
        catch = catches[min(step, len(catches) - 1)] if catches else None
        expected.append(model.next_year(expected[-1], catch))
    return runs, np.array(expected), model


@pytest.mark.slow
@pytest.mark.parametrize("case", FISHERIES)
def test_numbers_at_age_at_full_scale(case):
    runs, expected, _ = simulated_and_expected(FISHERIES[case], 830_000, 8)
    counts = np.array([numbers(r) for r in runs])
    totals = counts.sum(axis=(2, 3)) / expected.sum(axis=(1, 2))
    worst = np.abs(counts.sum(axis=1).mean(axis=0) / expected.sum(axis=0) - 1).max()
    print(f"\n{case}: {totals[:, 0].mean():.4f} {totals[:, -1].mean():.4f} {worst:.2%}", end="")
    assert_mean(totals[:, 0], 1.0, resolution=0.02)
    assert_mean(totals[:, -1], 1.0, resolution=0.02)


@pytest.mark.parametrize("case", FISHERIES)
def test_mean_numbers_at_age_follow_the_papers_equations(case):
    runs, expected, model = simulated_and_expected(FISHERIES[case], 30_000, 24)
    counts, mature = (np.array([numbers(r, c) for r in runs]) for c in ("count", "mature"))
    scores = (counts.mean(axis=0) - expected) / (counts.std(axis=0, ddof=1) / np.sqrt(len(runs)))
    assert np.abs(scores).max() < 6  # Of 1,122 t statistics with 23 degrees of freedom.
    for year in (0, -1):
        ratios = counts[:, year].sum(axis=(1, 2)) / expected[year].sum()
        assert_mean(ratios, 1.0, resolution=0.06)
        ratios = mature[:, year].sum(axis=(1, 2)) / (counts[:, year] * model.mature).sum(
            axis=(1, 2)
        )
        assert_mean(ratios, 1.0, resolution=0.005)


def test_the_stable_rate_holds_the_papers_model_level():
    scenario = load_scenario("mako", {"population.females": 20_000, "sampling.per_year": 0})
    rate = truth(simulate(scenario), "initial_harvest_rate")
    model = Model(scenario, rate)
    assert model.next_year(model.first_year()) == pytest.approx(model.first_year())
    assert rate == pytest.approx(0.0529, abs=5e-5)


@pytest.mark.parametrize("rate", ["stable", 0.0, 0.3, 0.45])
def test_the_burn_in_arrives_at_the_asked_size_despite_recruitment_noise(rate):
    noise = {"recruitment_sd": 0.6, "recruitment_failure_probability": 0.1}
    tables = {"fishery": {"harvest_rate": rate}, "reproduction": noise, "sampling": NO_SAMPLES}
    arrived = [females(run(s, population={"last_year": 2006}, **tables))[0] for s in range(12)]
    assert_mean(arrived, 10_000, resolution=1000)
    assert np.std(arrived) < 800


def test_great_grandparents_are_known():
    changes = {"population.females": 20_000, "sampling.per_year": 200}
    pedigree = simulate(load_scenario("mako", changes)).pedigree
    rows = pedigree.sample_rows
    for _ in range(3):
        rows = np.where(rows == UNKNOWN, UNKNOWN, pedigree.mother[rows])
    assert np.mean(rows == UNKNOWN) < 0.03


def test_a_short_burn_in_is_honoured_with_a_warning():
    population = run(population={"burn_in_years": 0})
    assert population.pedigree.birth_year.min() == 1990
    assert population.individual_years == numbers(population)[:, :, 1:].sum()
    assert "undercounted" in population.warnings[0]


def test_mortality_by_age_and_sex():
    species = {"natural_mortality": [0.5, 0.1], "male_natural_mortality": 0.3}
    counts = numbers(run(species=species, fishery={"harvest_rate": 0.0}, sampling=NO_SAMPLES))
    exposed, survivors = counts[:-1, :, :-1].sum(axis=0), counts[1:, :, 1:].sum(axis=0)
    expected = np.array([[0.5, np.exp(-0.5), *[np.exp(-0.1)] * 8], [0.5, *[np.exp(-0.3)] * 9]])
    assert np.all(np.abs(survivors / exposed - expected) < 4 * np.sqrt(0.25 / exposed))


def test_adult_survival_counts_harvest_and_old_age():
    population = run()
    mature, rate = numbers(population, "mature"), truth(population, "initial_harvest_rate")
    expected = np.exp(-0.2) * (1 - rate) * mature[:, :, :-1].sum() / mature.sum()
    assert truth(population, "adult_survival") == pytest.approx(expected, abs=0.007)


def recruits_per_expected_pup(**reproduction):
    crowding = {"females": 3000, "last_year": 2299, "density_dependence": {"model": "ceiling"}}
    population = run(
        reproduction=reproduction,
        population=crowding,
        fishery={"harvest_rate": 0.0},
        sampling=NO_SAMPLES,
    )
    return truth(population, "recruits") / truth(population, "reproductive_output")


def test_recruitment_deviations_are_lognormal_with_mean_one():
    factors = recruits_per_expected_pup(recruitment_sd=0.6)
    assert_mean(factors, 1.0, resolution=0.17)
    assert_mean((np.log(factors) + 0.18) ** 2, 0.36, resolution=0.15)


def test_recruitment_failure():
    factors = recruits_per_expected_pup(
        recruitment_failure_probability=0.2, recruitment_failure_survival=0.1
    )
    assert_mean(factors < 0.5, 0.2, resolution=0.12)
    assert_mean(factors[factors < 0.5], 0.1, resolution=0.01)


def grown(model, **fishery):
    density = {"model": model, "capacity": 20_000}
    return run(
        population={"last_year": 2080, "density_dependence": density},
        fishery={"harvest_rate": 0.0, **fishery},
        sampling=NO_SAMPLES,
    )


def test_a_stock_grows_to_its_ceiling_and_no_further():
    series = females(grown("ceiling"))
    assert series[0] < 12_000
    assert series.max() == 20_000
    assert np.all(series[20:] == 20_000)


def test_beverton_holt_levels_off_at_the_capacity():
    population = grown("beverton-holt")
    assert females(population)[0] == pytest.approx(10_000, rel=0.15)
    assert females(population)[40:].mean() == pytest.approx(20_000, rel=0.02)
    # Its signature: expected pups over recruits is a straight line in expected pups, from 1.
    pups = truth(population, "reproductive_output")
    assert np.polyfit(pups, pups / truth(population, "recruits"), 1)[1] == pytest.approx(
        1, abs=0.15
    )


def test_the_stable_rate_allows_for_crowding():
    assert females(grown("beverton-holt", harvest_rate="stable")).mean() == pytest.approx(
        10_000, rel=0.04
    )


def test_a_long_catch_series_fishes_down_a_virgin_stock():
    changes = {
        "population.females": 40_000,
        "population.first_year": 1970,
        "population.density_dependence": {"model": "beverton-holt"},
        "fishery.harvest_rate": 0.0,
        "fishery.catch_tonnes": np.linspace(11, 60, 50),
        "sampling.per_year": 200,
    }
    population = simulate(load_scenario("mako", changes))
    asked = np.minimum(11 + np.arange(67), 60)
    assert_mean(population.catches["tonnes"] / asked, 1.0, resolution=0.03)
    assert truth(population, "adult_change") < 0.7
    assert truth(population, "trend") < 0
    assert population.warnings == ()


def test_selectivity_by_sex_shapes_the_catch():
    fishery = {
        "harvest_rate": 0.3,
        "selectivity": {"shape": "logistic", "a50": 4.0, "a95": 4.0},
        "male_selectivity": {"shape": "table", "values": [0.0, 1.0, 0.5, 0.0]},
    }
    population = run(fishery=fishery, sampling={"catch_at_age_per_year": 10**6})
    caught = population.catch_at_age["count"].to_numpy().reshape(7, 2, 11).sum(axis=0)
    selected = np.array([[0] * 4 + [1] * 7, [0, 1, 0.5] + [0] * 8])
    expected = numbers(population)[:7].sum(axis=0) * np.exp(-0.2) * 0.3 * selected
    assert np.all(np.abs(caught - expected) <= 4 * np.sqrt(expected))
    assert "fewer animals were aged" in population.warnings[-1]


def test_the_cutoff_stops_fishing_below_its_threshold():
    population = run(
        population={"last_year": 2040},
        fishery={"catch_tonnes": 150.0, "cutoff": 0.6},
        sampling=NO_SAMPLES,
    )
    closed = females(population) < 6000
    assert 3 < closed.sum() < 38
    assert np.array_equal(population.catches["tonnes"] == 0, closed)


def test_a_catch_that_cannot_be_supplied_is_capped_with_a_warning():
    population = run(
        population={"last_year": 2001},
        fishery={"catch_tonnes": [1e6, 0.0]},
        sampling={"years": [2000]},
    )
    assert truth(population, "harvest_rate") == pytest.approx([0.95, 0], abs=0.01)
    assert "first in 2000" in population.warnings[0]


def test_an_unfished_stock_like_that_of_petersma_et_al():
    knife_edge, mortality = {"a50": 10.0, "a95": 10.0}, -float(np.log(1 - 0.1535))
    scenario = toy(
        species={
            "max_age": 19,
            "natural_mortality": mortality,
            "pup_survival": 1 - 0.1535,
            "female_maturity": knife_edge,
            "male_maturity": knife_edge,
        },
        reproduction={"litter_size": 2},
        population={"females": 4250, "first_year": 1, "last_year": 100, "burn_in_years": 0},
        fishery={"harvest_rate": 0.0},
        sampling={"years": [99, 100], "per_year": 375, "lethal": False},
    )
    population = simulate(scenario)
    assert life_history(scenario).pups_per_female.tolist() == [0] * 10 + [2] * 10
    assert abs(truth(population, "trend")) < 0.005
    assert population.catches["tonnes"].sum() == 0
    assert population.warnings == ()


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        (
            {
                "fishery": {"catch_tonnes": 1e6},
                "population": {"last_year": 2060},
                "sampling": NO_SAMPLES,
            },
            "extinct|No mature males",
        ),
        ({"species": {"male_maturity": {"a50": 20, "a95": 20}}}, "no mature males"),
        ({"species": {"female_maturity": {"a50": 20, "a95": 20}}}, "no mature females"),
        (
            {"species": {"male_natural_mortality": 30.0, "male_maturity.a95": 2}},
            "No mature males were left",
        ),
        ({"species": {"natural_mortality": 1.0}}, "cannot stay constant"),
        ({"species": {"pup_survival": 1e-6}, "fishery": {"harvest_rate": 0.0}}, "extinct"),
        ({"fishery": {"selectivity": {"shape": "logistic", "a50": 9, "a95": 9}}}, "no rate is"),
        ({"sampling": {"per_year": 50_000}}, "50,000 samples are wanted in 2005, but the catch"),
        ({"population": {"females": 10**11}}, "GB of memory"),
        ({"population": {"last_year": 9000}, "fishery": {"harvest_rate": 0.0}}, "GB of memory"),
    ],
)
def test_impossible_runs_are_explained(tables, message):
    with pytest.raises(InputError, match=message):
        run(**tables)
