"""A simulation that is advanced, and observed, a year at a time."""

from copy import deepcopy
from dataclasses import fields

import numpy as np
import pandas as pd
import pytest

from ckmr_ibm.population.field_records import sample_ids
from ckmr_ibm.population.pedigree.table import pedigree_table
from ckmr_ibm.population.pedigree.true_kin import true_pairs
from ckmr_ibm.population.simulation import Simulation
from ckmr_ibm.scenario.loading import load_scenario
from kinfinding.support.errors import InputError
from tests.population.helpers import simulate, toy, truth

CATCHES = [9.0, 14.0, 0.0, 11.0, 20.0, 12.0, 10.0, 16.0, 0.0, 5.0]
BASE = toy(
    population={"females": 2000},
    reproduction={"recruitment_sd": 0.3},
    sampling={
        "years": [2003, 2005, 2006],
        "per_year": 80,
        "ageing": "misread",
        "age_sd": [0.5, 1.0],
        "length_error_sd": 4.0,
        "aged_animals": 60,
        "catch_at_age_per_year": 50,
    },
)
REGIONS = {
    "space.regions": ["north", "south"],
    "space.movement": 0.2,
    "space.sampling_shares": [0.6, 0.4],
}
WORLDS = {
    "lethal": {"logbook.sets_per_year": 30},
    "released": {"sampling.lethal": False, "reproduction.sire_reuse": 0.3},
    "regions": REGIONS,
    "litters": {
        **REGIONS,
        "sampling.littermates.probability": 0.5,
        "reproduction.may_die_before_birth": ["mother", "father"],
    },
}


def start(changes=None):
    return Simulation(load_scenario(BASE, changes or {}), np.random.SeedSequence(1))


def observations(simulation, catches):
    seen = []
    for catch in catches:
        simulation.advance(catch)
        seen.append(simulation.observe())
    return seen


def assert_same(one, other):
    for field in fields(one):
        left, right = getattr(one, field.name), getattr(other, field.name)
        if field.name == "pedigree":
            left, right = pedigree_table(left), pedigree_table(right)
        if isinstance(left, pd.DataFrame):
            pd.testing.assert_frame_equal(left, right, check_exact=True)
        elif isinstance(left, dict):
            assert left.keys() == right.keys() and all(left[k].equals(right[k]) for k in left)
        else:
            assert left == right


@pytest.mark.parametrize("world", WORLDS.values(), ids=WORLDS)
@pytest.mark.parametrize("given", [False, True])
def test_year_by_year_equals_at_once(world, given):
    last = observations(start(world), CATCHES if given else [None] * 10)[-1]
    catches = {"fishery.catch_tonnes": CATCHES} if given else {}
    assert_same(last, simulate(load_scenario(BASE, world | catches)))


@pytest.mark.parametrize("catch", [0.0, 12.0])
def test_a_catch_can_be_given_to_a_scenario_without_a_fishery(catch):
    unfished = {"fishery.harvest_rate": 0.0}
    at_once = simulate(load_scenario(BASE, unfished | {"fishery.catch_tonnes": catch}))
    assert_same(observations(start(unfished), [catch] * 10)[-1], at_once)


@pytest.mark.parametrize("world", WORLDS.values(), ids=WORLDS)
def test_the_past_stays_as_it_was_observed(world):
    *earlier, last = observations(start(world), CATCHES)
    pairs = true_pairs(last.pedigree)
    assert len(pairs) > 20
    for year, seen in enumerate(earlier, 2000):
        for name in ("samples", "true_samples", "catches", "catch_at_age", "index", "numbers"):
            final = getattr(last, name)
            past = final[final["sample_year" if "samples" in name else "year"] <= year]
            assert getattr(seen, name).to_csv() == past.to_csv(), name
        known = pairs[pairs["id_2"].isin(seen.samples["id"])]
        assert true_pairs(seen.pedigree).to_csv(index=False) == known.to_csv(index=False)
        assert len(seen.aged_animals.merge(last.aged_animals.drop_duplicates())) == len(
            seen.aged_animals
        )
        assert np.array_equal(truth(seen, "adults"), truth(last, "adults")[: year - 1999])
        if seen.fleet_records:
            sets, final = (x.fleet_records["logbook"] for x in (seen, last))
            final = final[final["year"] <= year]
            assert (sets["catch"] > 0).equals(final["catch"] > 0)
            weights = ["catch", "target_catch"]
            assert sets.drop(columns=weights).equals(final.drop(columns=weights))
    assert 0 == len(earlier[2].aged_animals) < len(earlier[3].aged_animals) < 60


def test_ids_leave_room_for_the_samples_to_come():
    assert sample_ids(toy(sampling={"per_year": 50_000}).sampling, 1) == ("S000001",)


def test_a_copy_goes_its_own_way():
    original = start(REGIONS)
    observations(original, CATCHES[:4])
    copy = deepcopy(original)
    observations(original, [30.0] * 6)
    at_once = simulate(load_scenario(BASE, REGIONS | {"fishery.catch_tonnes": CATCHES}))
    assert_same(observations(copy, CATCHES[4:])[-1], at_once)


@pytest.mark.parametrize("world", [{}, REGIONS])
@pytest.mark.parametrize("catch", [0.0, 0.5])
def test_lethal_sampling_goes_on_when_the_fishery_closes(world, catch):
    seen = observations(start(world | {"sampling.catch_at_age_per_year": 200}), [catch] * 7)[-1]
    assert seen.true_samples["animal"].nunique() == 240
    # The catch is too small to leave any animal over, so the samples are all that die.
    killed = seen.catch_at_age.groupby("year")["count"].sum()
    assert killed[[2003, 2005, 2006]].tolist() == [80] * 3
    assert any("In 2003, 2005, 2006 the catch held" in text for text in seen.warnings) == bool(
        catch
    )


def test_what_cannot_be_done_is_refused_and_harms_nothing():
    simulation = start()
    with pytest.raises(InputError, match="nothing to observe"):
        simulation.observe()
    for catch in (-1.0, np.nan, np.inf):
        with pytest.raises(InputError, match="catch for 2000"):
            simulation.advance(catch)
    observations(simulation, [None] * 10)
    with pytest.raises(InputError, match="ended in 2009"):
        simulation.advance()
    assert_same(simulation.observe(), simulate(BASE))
