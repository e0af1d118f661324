"""Samples, their errors, regions and the fishery's reports."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

from ckmr_ibm.population.pedigree.true_kin import true_pairs
from ckmr_ibm.scenario.curves import life_history
from kinfinding.formats.tables.layouts import read_samples
from kinfinding.formats.tables.reading import write_table
from kinfinding.support.errors import InputError
from tests.population.helpers import (
    PUPS_ONLY,
    assert_mean,
    family,
    numbers,
    run,
    run_sampling_pups,
    toy,
    truth,
)

MANY = {"per_year": 2000}


def test_the_same_seed_gives_the_same_tables_and_another_does_not():
    first, again, other = run(1), run(1), run(2)
    for table in ("samples", "numbers", "index", "quantities"):
        pd.testing.assert_frame_equal(getattr(first, table), getattr(again, table))
        assert not getattr(first, table).equals(getattr(other, table))


def test_sampling_the_catch_leaves_the_population_as_it_was():
    assert run(sampling=MANY).numbers.equals(run(sampling={"per_year": 10}).numbers)


def test_effort_by_year_and_a_table_that_survives_writing(tmp_path):
    samples = run(species={"growth.cv": 0.1}, sampling={"per_year": [30, 70]}).samples
    assert samples["sample_year"].value_counts().to_dict() == {2005: 30, 2006: 70}
    write_table(samples, tmp_path / "samples.csv")
    read = read_samples(tmp_path / "samples.csv")
    for column in ("id", "sample_year", "sex", "age", "length_cm"):
        assert read[column].tolist() == samples[column].tolist()


@pytest.mark.parametrize("rate", ["stable", 0.0], ids=["from the catch", "without a fishery"])
def test_lethal_samples_are_never_seen_again_and_have_no_later_pups(rate):
    sampling = {"years": list(range(2000, 2010)), "per_year": 500}
    population = run(fishery={"harvest_rate": rate}, sampling=sampling)
    samples, pedigree = family(population), population.pedigree
    assert samples["animal"].is_unique
    died = np.full(len(pedigree) + 1, 9999)
    died[samples["row"]] = samples["sample_year"]
    margin = np.minimum(died[pedigree.mother], died[pedigree.father]) - pedigree.birth_year
    assert margin.min() == 0  # Breeding comes before the harvest.
    assert population.catches["tonnes"].min() > 0


def test_released_animals_are_recaptured_at_the_expected_rate():
    population = run(species={"growth.cv": 0.1}, sampling={**MANY, "lethal": False})
    counts, samples = numbers(population)[5:7, :, 1:], population.true_samples
    survival = np.exp(-0.2) * (1 - truth(population, "initial_harvest_rate"))
    expected = 2000 * survival * counts[0, :, :-1].sum() / counts[0].sum() * 2000 / counts[1].sum()
    recaptures = samples[samples["id"] != samples["animal"]]
    assert abs(len(recaptures) - expected) < 4 * np.sqrt(expected)
    assert (true_pairs(population.pedigree)["kin"] == "DUP").sum() == len(recaptures)
    mean = life_history(toy()).length[0]
    factor = samples["length_cm"] / mean[samples["age"].astype(int)]
    assert factor.groupby(samples["animal"]).std().max() < 0.002
    assert factor.std() == pytest.approx(0.1, abs=0.005)


@pytest.mark.parametrize("lethal", [True, False])
def test_sampling_has_its_own_selectivity(lethal):
    gear, own = [0.0, 1.0, 0.5], [0.0, 0.2, 1.0, 1.0, 0.0]
    population = run(
        population={"females": 100_000, "burn_in_years": 0},
        fishery={"selectivity": {"shape": "table", "values": gear}},
        sampling={
            "per_year": 800,
            "lethal": lethal,
            "selectivity": {"shape": "table", "values": own},
        },
    )
    weights = numbers(population)[5:7].sum(axis=(0, 1))[:5] * own
    expected = 1600 * weights / weights.sum()
    observed = np.bincount(population.samples["age"].astype(int), minlength=5)
    assert np.all(np.abs(observed - expected) <= 4 * np.sqrt(expected))


def test_asking_the_catch_for_ages_that_it_lacks_gets_a_warning():
    population = run(sampling={"selectivity": {"shape": "table", "values": [1.0]}})
    assert "too few animals of the ages" in population.warnings[0]


@pytest.mark.parametrize("lethal", [True, False])
def test_littermates_are_caught_together(lethal):
    def group_sizes(probability):
        together = {"probability": probability, "max_age": 0}
        population = run(
            species={"pup_survival": 1.0},
            population={"females": 50_000, "burn_in_years": 0},
            fishery={"harvest_rate": 0.3, "selectivity": {"shape": "table", "values": [1.0, 0.0]}},
            sampling={"per_year": 900, "lethal": lethal, "littermates": together},
        )
        assert len(population.samples) == population.true_samples["animal"].nunique() == 1800
        return family(population).groupby(["cohort", "mother"]).size()

    assert_mean(group_sizes(0.4), 1 + 5 * 0.4, resolution=0.25)
    assert group_sizes(1.0).eq(6).all()


def test_a_haul_is_one_litter_in_one_year():
    sampling = {"years": [2004, 2005, 2006, 2007], "selectivity": PUPS_ONLY, "lethal": False}
    together = {"littermates": {"probability": 1.0, "max_age": 0}}
    population = run(population={"females": 2000}, sampling=sampling | together)
    hauls = family(population).groupby(population.samples["haul"])
    assert hauls[["sample_year", "mother"]].nunique().eq(1).all(axis=None)
    assert hauls.size().median() == 6


def test_the_order_of_samples_betrays_no_kinship():
    population = run(sampling={**MANY, "littermates": {"probability": 1.0, "max_age": 3}})
    pairs = true_pairs(population.pedigree).query("kin == 'FSP'")
    first, second = (pairs[side].str[1:].astype(int) - 1 for side in ("id_1", "id_2"))
    apart = (second - first)[first // 2000 == second // 2000] / 2000
    assert_mean(apart, 1 / 3, resolution=0.05)


def test_misread_ages():
    population = run(sampling={**MANY, "ageing": "misread", "age_error_cv": 0.2})
    true, read = population.true_samples["age"], population.samples["age"]
    assert_mean(read[true == 3] == 3, 2 * norm.cdf(0.5 / 0.6) - 1, resolution=0.12)
    assert_mean((read - true)[true < 6], 0.0, resolution=0.04)
    assert read.between(0, 10).all()


def test_ages_from_length_use_each_sexs_growth():
    male = {"model": "gompertz", "l_inf": 150.0, "k": 0.3, "t0": 1.0}
    sampling = {**MANY, "ageing": "length", "length_error_sd": 4.0}
    population = run(species={"male_growth": male}, sampling=sampling)
    recorded, true, ages = population.samples, population.true_samples, np.arange(11)
    curves = {
        "F": 200 * (1 - np.exp(-0.2 * (ages + 1))),
        "M": 150 * np.exp(-np.exp(0.3 - 0.3 * ages)),
    }
    for sample, real in zip(recorded.itertuples(), true.itertuples(), strict=True):
        assert sample.age == np.abs(curves[sample.sex] - sample.length_cm).argmin()
        assert abs(real.length_cm - curves[real.sex][int(real.age)]) <= 0.05
    assert_mean((recorded["length_cm"] - true["length_cm"]) ** 2, 16, resolution=2)
    assert (recorded["age"] != true["age"]).any()


def siblings_in_one_region(parent, **space):
    """Of half-sibs born a year apart and sampled as pups, the share found in the same region."""
    pups = family(run_sampling_pups(space={"regions": ["east", "west"], **space}))
    pairs = pups.merge(pups.assign(cohort=pups["cohort"] - 1), on=["cohort", parent])
    return (pairs["region_x"] == pairs["region_y"]).groupby(pairs[parent]).first()


@pytest.mark.parametrize(
    ("space", "maternal", "paternal"),
    [
        ({}, 1, 1),
        ({"movement": 0.4}, 0.8, 0.8),
        ({"male_movement": 1.0}, 1, 0.5),
        ({"movement": [1.0, 0.0]}, 1, 1),
        ({"movement": 1.0, "philopatry": 1.0}, 1, 0.5),
        ({"movement": 1.0, "philopatry": 0.5, "male_philopatry": 1.0}, 0.625, 1),
        ({"movement": 1.0, "destinations": [[0.0, 1.0], [1.0, 0.0]]}, 0, 0),
    ],
)
def test_movement_and_philopatry_decide_where_siblings_are_born(space, maternal, paternal):
    assert_mean(siblings_in_one_region("mother", **space), maternal, resolution=0.08)
    assert_mean(siblings_in_one_region("father", **space), paternal, resolution=0.1)


def test_regions_keep_their_shares_and_can_be_sampled_unevenly():
    space = {"regions": ["a", "b", "c"], "shares": [0.6, 0.3, 0.1], "movement": 0.5}
    even = run(space=space, sampling=MANY)
    regional = np.array([truth(even, f"adults[{name}]") for name in "abc"])
    assert np.array_equal(regional.sum(axis=0), truth(even, "adults"))
    assert regional.sum(axis=1) / regional.sum() == pytest.approx([0.6, 0.3, 0.1], abs=0.015)
    assert_mean(even.samples["region"] == "b", 0.3, resolution=0.04)
    uneven = run(space={**space, "sampling_shares": [0.0, 0.5, 0.5]}).samples["region"]
    assert set(uneven) == {"b", "c"}
    assert_mean(uneven == "c", 0.5, resolution=0.1)
    with pytest.raises(InputError, match="in region 'c'"):
        run(space={**space, "sampling_shares": [0.0, 0.0, 1.0]}, sampling=MANY)


def test_a_region_without_males_is_reported():
    space = {"regions": ["a", "b"], "shares": [0.8, 0.2], "male_movement": 1.0}
    population = run(space={**space, "destinations": [[1.0, 0.0], [1.0, 0.0]]})
    assert "Region 'b' had no breeding male" in population.warnings[0]


def test_the_index_drifts_and_the_catch_is_under_reported():
    monitoring = {
        "index_cv": 0.0,
        "index_first_year": 2003,
        "catchability_drift": 0.03,
        "unreported_share": [0.5, 0.2],
    }
    population = run(monitoring=monitoring)
    biomass = truth(population, "exploitable_biomass")
    expected = biomass / biomass[0] * 1.03 ** np.arange(10)
    assert population.index["year"].tolist() == list(range(2003, 2010))
    assert population.index["index"].to_numpy() == pytest.approx(expected[3:], rel=1e-5)
    reported = population.catches["tonnes"].to_numpy() / truth(population, "catch")
    assert reported == pytest.approx([0.5] + [0.8] * 9, rel=1e-5)


def test_the_index_noise_has_mean_one_and_the_stated_cv():
    level = {"females": 500, "last_year": 2999, "density_dependence": {"model": "ceiling"}}
    population = run(
        population=level,
        fishery={"harvest_rate": 0.0},
        sampling={"per_year": 0},
        monitoring={"index_cv": 0.5},
    )
    biomass = truth(population, "exploitable_biomass")
    noise = population.index["index"] / (biomass / biomass[0])
    assert_mean(noise, 1.0, resolution=0.08)
    assert_mean((noise - 1) ** 2, 0.25, resolution=0.12)


@pytest.mark.parametrize("philopatry", [0.0, 1.0])
def test_females_count_for_the_region_in_which_they_pup(philopatry):
    all_go_to_a = {"regions": ["a", "b"], "destinations": [[1.0, 0.0], [1.0, 0.0]]}
    still = run(space=all_go_to_a)
    moved = run(space=all_go_to_a | {"philopatry": philopatry}, by_year={"movement": {2004: 1.0}})
    in_2005 = [
        truth(p, "adult_females[b]")[5] / truth(p, "adult_females")[5] for p in (still, moved)
    ]
    error = (2 * 0.25 / truth(still, "adult_females")[5]) ** 0.5
    assert in_2005[1] == pytest.approx(philopatry * in_2005[0], abs=4 * error)
