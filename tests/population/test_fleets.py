"""Fleets, recruitment curves, the unfished start and the plus group, against plain equations."""

import copy
import re

import numpy as np
import pandas as pd
import pytest
from scipy.stats import chisquare

import ckmr_ibm
from ckmr_ibm.population.animals import Animals
from ckmr_ibm.population.schedule import Schedule, with_stated_biomass
from ckmr_ibm.population.simulation import Simulation
from ckmr_ibm.scenario.catches import scaled
from ckmr_ibm.scenario.curves import life_history
from ckmr_ibm.scenario.loading import load_scenario
from ckmr_ibm.status.analysis import assess
from ckmr_ibm.status.truth import reference_points, true_status
from ckmr_ibm.tables.catches import read_fleet_catches
from ckmr_ibm.tables.lengths import read_lengths
from kinfinding.support.errors import InputError
from tests.checks import assert_mean, warned
from tests.population import plain_stock
from tests.population.helpers import TOY, family, numbers, simulate, truth

SEED = np.random.SeedSequence(1)
NET = {"shape": "dome", "peak_length": 80.0, "width": 15.0}
HOOKS = {"shape": "logistic", "a50": 4.0, "a95": 6.0}
STOCK = {
    "species.max_age": 7,
    "species.plus_group": True,
    "species.growth.cv": 0.1,
    "population.start": "unfished",
    "population.density_dependence": {"steepness": 0.5},
    "fishery": {},
    "fleets": {
        "net": {"selectivity": NET, "catch_tonnes": [2.0, 4.0, 3.0], "unreported_share": 0.2},
        "hooks": {
            "selectivity": HOOKS,
            "male_selectivity": HOOKS | {"height": 0.5},
            "catch_tonnes": 15.0,
        },
    },
}
BAN = {"fleets.hooks.changes": {"2004": {"retained_share": 0.0, "release_mortality": 0.3}}}
IN_NUMBERS = {"fleets.net": {"selectivity": NET, "catch_numbers": 500.0}}
CURVES = {
    "steepness": {"steepness": 0.5},
    "larger litters": {"steepness": 0.9},
    "low fecundity": {"z_frac": 0.6, "beta": 2.0},
    "implied": {"model": "beverton-holt"},
}
WORLDS = {
    "two fleets": {},
    "a ban": BAN,
    "numbers": IN_NUMBERS,
    "a rate": {"fleets.hooks": {"selectivity": HOOKS, "harvest_rate": 0.1}},
    "new gear": {"fleets.net.changes": {"2003": {"selectivity": NET | {"peak_length": 120.0}}}},
    "no plus group": {"species.plus_group": False},
    **{name: {"population.density_dependence": CURVES[name]} for name in list(CURVES)[1:]},
}


def stock(*changes):
    scenario = load_scenario(TOY, STOCK)
    for change in changes:
        scenario = load_scenario(scenario, change)
    return scenario


def expected_years(scenario):
    schedule = Schedule(scenario, life_history(scenario), None)
    years = list(schedule.expected(schedule.founders(), schedule.years))
    return years[schedule.first_year - schedule.years.start :]


@pytest.mark.parametrize("world", WORLDS)
def test_the_expected_numbers_follow_the_plain_equations(world):
    scenario = stock(WORLDS[world])
    plain = plain_stock.project(scenario)
    assert 0.4 < plain.depletion[-1] < 0.8
    census = np.array([year.census for year in expected_years(scenario)])
    assert census == pytest.approx(plain.numbers, rel=2e-3)


@pytest.mark.parametrize(
    "world", ["a ban", "numbers", "new gear", "larger litters", "low fecundity"]
)
def test_the_individuals_follow_the_plain_equations(world):
    scenario = scaled(stock(WORLDS[world], {"population.burn_in_years": 3}), 4)
    plain, runs = plain_stock.project(scenario), [simulate(scenario, seed) for seed in range(10)]
    ratios = np.array([numbers(run)[-1] / plain.numbers[-1] for run in runs])
    for age in (0, 3, 7):
        assert_mean(ratios[:, :, age].mean(axis=1), 1, resolution=0.04)
    for name in ("depletion", "catch", "harvest_rate", "exploitable_biomass"):
        found = [(truth(run, name) / getattr(plain, name))[-4:].mean() for run in runs]
        assert_mean(found, 1, resolution=0.03)
    assert truth(runs[0], "initial_females") == 40_000
    assert truth(runs[0], "initial_harvest_rate") == 0


@pytest.mark.parametrize("curve", CURVES)
def test_each_equilibrium_lasts_a_thousand_years(curve):
    long = {"population.last_year": 3000, "population.density_dependence": CURVES[curve]}
    long |= {"reproduction.recruitment_failure_probability": 0.1}
    rates = {"net": {"selectivity": NET}, "hooks": {"selectivity": HOOKS}}
    unfished = stock(long, {"fleets": rates})
    assert expected_years(unfished)[-1].census[0, 1:].sum() == pytest.approx(10_000)

    fished = {
        "population.start": "steady",
        "population.females": 7000,
        "population.density_dependence.capacity": 10_000,
        "fleets.net.harvest_rate": 0.02,
        "fleets.hooks": {"selectivity": HOOKS, "harvest_rate": "stable"}
        | {"retained_share": 0.5, "release_mortality": 0.5},
    }
    years = expected_years(load_scenario(unfished, fished))
    assert years[-1].census == pytest.approx(years[0].census, rel=1e-5)
    assert years[-1].census[0, 1:].sum() == pytest.approx(7000, rel=1e-5)


@pytest.mark.parametrize("curve", ["steepness", "low fecundity", "implied"])
def test_the_true_msy_is_the_yield_after_a_thousand_years(curve):
    long = {"population.last_year": 3000, "population.density_dependence": CURVES[curve]}
    points = reference_points(stock(long), np.array([1.0, 3.0]))
    rates = {"net": (NET, points["fmsy"] / 4), "hooks": (HOOKS, points["fmsy"] * 3 / 4)}
    fleets = {name: {"selectivity": v, "harvest_rate": float(h)} for name, (v, h) in rates.items()}
    fleets["hooks"]["male_selectivity"] = HOOKS | {"height": 0.5}
    plain = plain_stock.project(stock(long, {"fleets": fleets}))
    assert plain.catch[-1] == pytest.approx(points["msy"], rel=2e-3)
    assert plain.exploitable_biomass[[0, -1]] == pytest.approx(
        [points["k"], points["bmsy"]], rel=2e-3
    )


def test_a_catch_beyond_the_stock_is_cut_alike_and_reported():
    scenario = stock({"fleets.hooks.catch_tonnes": [15.0] * 9 + [150.0]})
    plain, stepped = plain_stock.project(scenario), Simulation(scenario, np.random.SeedSequence(1))
    while stepped.year <= scenario.population.last_year:  # A whole run would be refused.
        stepped.advance()
    run = stepped.observe()
    (warning,) = run.warnings
    assert "in 1 of the years, first in 2009" in warning
    short = float(re.search(r"([0-9.,]+) t were not taken", warning)[1].replace(",", ""))
    assert short == pytest.approx(plain.not_taken.sum(), rel=0.1)
    taken = run.catches.query("year == 2009")["tonnes"].to_numpy() / [3.0, 150.0]
    assert taken[0] == pytest.approx(taken[1], rel=0.2)
    assert truth(run, "harvest_rate")[9] == pytest.approx(0.95, abs=0.03)


def test_the_plus_group_lives_on_with_true_birth_years():
    everyone = {"shape": "flat"}
    run = simulate(
        stock(
            {"sampling.lethal": False, "sampling.selectivity": everyone, "sampling.per_year": 4000},
            {"fleets": {"none": {"selectivity": everyone}}, "sampling.aged_animals": 500},
        )
    )
    true = family(run)
    assert run.samples["age"].max() == run.aged_animals["age"].max() == 7
    assert (run.samples["age"] == true["age"].clip(upper=7)).all()
    assert (true["age"] == true["sample_year"] - true["cohort"]).all()
    # Whatever their age, the old survive with one chance.
    assert_mean(true.query("age >= 7")["age"] - 7, 1 / np.expm1(0.2), resolution=0.5)
    assert truth(run, "adult_survival") == pytest.approx(np.exp(-0.2), abs=0.01)


def test_those_who_join_the_plus_group_are_shuffled_into_it():
    places = []
    for seed in range(300):
        animals = Animals(np.zeros((2, 3)), np.random.default_rng(seed), plus_group=True)
        animals.add(1, 10, 2, 1), animals.add(2, 10, 3, 0)
        animals.column("name", int, 0)[:6] = range(6)
        animals.grow_older()
        assert animals.count.tolist() == [[0, 0, 5], [0, 0, 1]]
        names = animals.column("name", int, 0)[animals.start[0, 2] :][:5]
        assert sorted(names) == [0, 1, 3, 4, 5]
        places += np.flatnonzero(names < 2).tolist()
    assert chisquare(np.bincount(places)).pvalue > 0.001


def test_reported_catches_are_the_stated_ones_even_under_a_ban():
    hidden = {"fleets.net.unreported_share": 0.3}
    runs = [simulate(stock(BAN, IN_NUMBERS, hidden), seed) for seed in range(4)]
    catches = pd.concat(run.catches for run in runs)
    assert list(catches) == ["year", "fleet", "tonnes", "numbers"]
    assert catches["tonnes"].isna().eq(catches["fleet"] == "net").all()
    assert_mean(catches["numbers"].dropna(), 500, resolution=20)
    assert_mean(catches.query("year >= 2004")["tonnes"].dropna(), 15, resolution=1.5)
    assert_mean([truth(run, "released_alive")[4:] for run in runs], 10.5, resolution=1.5)


def test_each_index_follows_its_fleet():
    named = {"fleets.net.index_series": ["a", "b"], "fleets.hooks.index_series": ["c"]}
    exact = {"monitoring.index_cv": 0.0, "population.females": 100_000}
    catches = {"fleets.net.catch_tonnes": 30.0, "fleets.hooks.catch_tonnes": 150.0}
    scenario = stock(named, exact, catches, {"fleets.hooks.index_unit": "numbers"})
    plain, index = plain_stock.project(scenario), simulate(scenario).index
    assert index.groupby("series")["fleet"].first().to_dict() == {
        "a": "net",
        "b": "net",
        "c": "hooks",
    }
    for series, stocks in (("b", plain.selected_tonnes[:, 0]), ("c", plain.selected_numbers[:, 1])):
        found = index[index["series"] == series]["index"].to_numpy()
        assert found == pytest.approx(stocks / stocks[0], rel=0.02)
    assert set(simulate(stock()).index["series"]) == {"net"}
    assert set(simulate(stock({"sampling.fleet": "hooks"})).index["fleet"]) == {"hooks"}


def assert_counts(found, shares):
    expected = shares.ravel() / shares.sum() * found.sum()
    common = expected > 5
    pooled = [np.r_[x[common], x[~common].sum() + 1] for x in (found.ravel(), expected)]
    assert chisquare(*pooled).pvalue > 0.001


LARGE = {
    "population.females": 100_000,
    "population.burn_in_years": 10,
    "fleets.net.catch_tonnes": 40.0,
    "fleets.hooks.catch_tonnes": 200.0,
    "sampling.years": [2005],
    "sampling.per_year": 2000,
}


@pytest.mark.parametrize("lethal", [True, False])
@pytest.mark.parametrize("fleet", [None, "hooks"])
def test_samples_and_ages_come_from_their_fleets(fleet, lethal):
    rules = {"sampling.lethal": lethal, "sampling.catch_at_age_per_year": 1000}
    rules |= {"sampling.per_year": 1500}
    scenario = stock(LARGE, BAN, rules, {"sampling.fleet": fleet} if fleet else {})
    caught, run = plain_stock.project(scenario).caught[5], simulate(scenario)
    names = pd.Index(["net", "hooks"])
    source = caught * np.array([fleet is None, 0.3 if lethal else 1])[:, None, None]
    if not lethal:  # Taken before natural mortality.
        source /= plain_stock.unfished_stock(scenario)[0]
    found, samples = np.zeros(caught.shape), run.samples
    cells = (
        names.get_indexer(samples["fleet"]),
        (samples["sex"] == "M") * 1,
        samples["age"].astype(int),
    )
    np.add.at(found, cells, 1)
    assert_counts(found, source)

    aged = run.catch_at_age.query("year == 2005").groupby("fleet")["count"]
    assert aged.sum().to_dict() == dict.fromkeys([fleet] if fleet else names, 1000)
    for name, counts in aged:
        assert_counts(counts.to_numpy(), caught[names.get_loc(name)])


def test_a_total_ban_leaves_no_dead_to_sample():
    none_die = {"fleets.hooks.changes.2004.release_mortality": 0.0, "sampling.fleet": "hooks"}
    with pytest.raises(InputError, match="2005 from the fleet 'hooks', but the catch holds only 0"):
        simulate(stock(BAN, none_die))


SIEVE = {"shape": "logistic", "l50": 150.0, "width": 20.0}


@pytest.mark.parametrize(
    ("changes", "curve"),
    [
        ({"sampling.fleet": "net"}, NET),
        ({"sampling.selectivity": SIEVE, "sampling.lethal": False}, SIEVE),
        # Mothers have a length before they are caught.
        (
            {"fleets.hooks": {"selectivity": SIEVE, "harvest_rate": 0.4}, "sampling.fleet": "hooks"}
            | {"reproduction.litter_length_exponent": 1e-6, "sampling.per_year": 800},
            SIEVE,
        ),
    ],
)
def test_a_samples_length_follows_the_key_times_the_selectivity(changes, curve):
    scenario = stock(LARGE, changes)
    gear = stock({"sampling.selectivity": curve}).sampling.selectivity
    cm, weights = (
        plain_stock.lengths(scenario),
        plain_stock.chance(scenario, gear) * plain_stock.NORMAL,
    )
    mean = np.average(cm, axis=1, weights=weights)
    sd = np.sqrt(np.average((cm - mean[:, None]) ** 2, axis=1, weights=weights))
    samples = simulate(scenario).samples.query("sex == 'F'")
    age = samples["age"].astype(int).to_numpy()
    scores = (samples["length_cm"].to_numpy() - mean[age]) / sd[age]
    unselected = (cm[age, 500] - mean[age]) / sd[age]
    for side in (unselected > 0, unselected < 0):
        if side.sum() > 200:
            assert_mean(scores[side], 0, resolution=abs(unselected[side].mean()))
    assert_mean(scores**2, 1, resolution=0.4)


def test_length_compositions_follow_the_catch():
    measured = {"monitoring.lengths_per_year": 3000, "monitoring.lengths_first_year": 2003}
    scenario = stock(LARGE, BAN, measured)
    caught, table = plain_stock.project(scenario).caught[5], simulate(scenario).lengths
    assert set(table["year"]) == {2003, 2004, 2005}
    assert set(table["upper_cm"] - table["length_cm"]) == {5}
    for by_age, (name, fleet) in zip(caught, scenario.fleets.items(), strict=True):
        rows = table[(table["year"] == 2005) & (table["fleet"] == name)]
        key = plain_stock.chance(scenario, fleet.selectivity) * plain_stock.NORMAL
        key /= key.sum(axis=1, keepdims=True)
        edges = np.unique(rows[["length_cm", "upper_cm"]])
        cm = plain_stock.lengths(scenario)
        shares = [np.histogram(cm, edges, weights=key * n[:, None])[0] for n in by_age]
        assert rows["count"].sum() == 3000
        assert_counts(rows["count"].to_numpy(), np.array(shares))


@pytest.mark.parametrize(("effective_n", "size"), [(1000.0, 400), (20.0, 20)])
def test_clustered_lengths_vary_like_their_effective_number(effective_n, size):
    changes = {"monitoring.lengths_per_year": 400, "monitoring.lengths_effective_n": effective_n}
    changes |= {"fleets": {"all": {"selectivity": {"shape": "flat"}, "harvest_rate": 0.1}}}
    changes |= {"population.last_year": 2150, "sampling.years": [2150], "species.growth.cv": 0.02}
    table = simulate(stock(changes, {"monitoring.lengths_first_year": 2030})).lengths
    cm, count = table["length_cm"], table["count"]
    mean = np.average(cm, weights=count)
    yearly = (cm * count).groupby(table["year"]).sum() / 400
    variance = np.average((cm - mean) ** 2, weights=count)
    assert_mean((yearly - mean) ** 2 / (variance / size), 1, resolution=0.8)


def test_the_files_read_back(tmp_path):
    fleets = {"1": STOCK["fleets"]["hooks"], "2": IN_NUMBERS["fleets.net"]}
    scenario = stock({"fleets": fleets, "monitoring.lengths_per_year": 50})
    made = ckmr_ibm.simulate(scenario, out=tmp_path / "stock")
    loaded = ckmr_ibm.load(made.folder)
    for name in ("lengths", "catches", "index"):
        pd.testing.assert_frame_equal(getattr(loaded, name), getattr(made, name), check_dtype=False)
    assert loaded.samples["fleet"].tolist() == made.samples["fleet"].tolist()
    read, keys = read_lengths(made.folder / "lengths.csv"), list(made.lengths)
    assert (
        read.attrs["warnings"]
        == read_fleet_catches(made.folder / "catches.csv").attrs["warnings"]
        == ()
    )
    assert read[keys].to_numpy().tolist() == made.lengths.to_numpy().tolist()
    assert "lengths" not in ckmr_ibm.simulate(stock()).tables


def test_a_stated_biomass_is_met_by_scaling_animals_and_catches():
    scenario = stock(IN_NUMBERS, {"population.biomass": {"year": 2006, "tonnes": 900.0}})
    larger = with_stated_biomass(scenario)
    factor = larger.population.females / 10_000
    assert factor > 1.5
    assert plain_stock.project(larger).exploitable_biomass[6] == pytest.approx(900, rel=1e-3)
    assert larger.fleets["net"].catch_numbers == pytest.approx(500 * factor, rel=1e-4)
    assert truth(simulate(scenario), "exploitable_biomass")[6] == pytest.approx(900, rel=0.05)
    steady = load_scenario(TOY, {"population.biomass": {"year": 2000, "tonnes": 900.0}})
    assert truth(simulate(steady), "exploitable_biomass")[0] == pytest.approx(900, rel=0.1)


def test_a_chosen_catch_is_shared_like_the_last_or_given_by_fleet():
    def after(catch):
        later = copy.deepcopy(simulation)
        later.advance(catch)
        return later.observe().catches["tonnes"].to_numpy()[-2:]

    simulation = Simulation(stock(LARGE), SEED)
    with pytest.raises(InputError, match="none has fished yet"):
        simulation.advance(100.0)
    simulation.advance()
    assert after(360.0) == pytest.approx([60, 300], rel=0.07)
    assert after({"hooks": 100.0}) == pytest.approx([40, 100], rel=0.07)
    assert after(0).tolist() == [0, 0]
    with pytest.raises(InputError, match="Did you mean 'hooks'"):
        simulation.advance({"hoks": 1.0})
    with pytest.raises(InputError, match="0 tonnes or more"):
        simulation.advance({"net": -1.0})


def test_a_later_look_repeats_the_earlier_records():
    named = {"fleets.net.index_series": ["a", "b"], "sampling.catch_at_age_per_year": 20}
    simulation = Simulation(stock(BAN, named, {"monitoring.lengths_per_year": 30}), SEED)
    looks = []
    for years in (6, 4):
        for _ in range(years):
            simulation.advance()
        looks.append(simulation.observe())
    for name in ("catches", "index", "lengths", "catch_at_age"):
        early, late = (getattr(look, name) for look in looks)
        assert early.equals(late.query("year < 2006").reset_index(drop=True))


def test_a_conventional_assessment_gets_yearly_totals_and_its_own_truth():
    scenario = stock({"status.method": "catch-only", "status.r_range": [0.1, 0.5]})
    run = simulate(scenario)
    totals = run.catches.groupby("year", as_index=False)["tonnes"].sum()
    by_fleet, summed = (
        assess(scenario, c, run.index, SEED).estimates for c in (run.catches, totals)
    )
    assert by_fleet.equals(summed)
    rates = true_status(scenario, run.quantities).query("quantity == 'harvest_rate'")["truth"]
    assert rates.to_numpy() == pytest.approx(
        truth(run, "catch") / truth(run, "exploitable_biomass")
    )
    with pytest.raises(InputError, match="needs catches in tonnes"):
        assess(scenario, simulate(stock(IN_NUMBERS)).catches, run.index, SEED)


STEADY = {"population.start": "steady"}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"fleets.net": {"selectivity": NET, "harvest_rate": "stable"}}, "fleets.net.harvest_rate"),
        (
            STEADY | {"fleets.net.harvest_rate": 0.5, "fleets.hooks.harvest_rate": 0.5},
            "add up to 1",
        ),
        (
            STEADY | {"fleets.net.harvest_rate": "stable", "fleets.hooks.harvest_rate": 0.5},
            "other fleets alone",
        ),
        ({"reproduction.breeds_once": True}, "species.plus_group"),
        ({"population.biomass": {"year": 2005, "tonnes": 1e-6}}, "cannot be scaled"),
        ({"fleets.net.selectivity.widht": 3.0}, "fleets.net.selectivity.widht: unknown key"),
    ],
)
def test_what_cannot_be_simulated_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        simulate(stock(changes))


def test_a_rate_that_an_unfished_start_leaves_idle_is_named():
    assert warned(
        simulate(stock({"fleets.net.harvest_rate": 0.1})), "net.harvest_rate has no effect"
    )
