"""What is recorded sample by sample, in studies whose answer is plain arithmetic."""

import numpy as np
import pandas as pd
import pytest

import ckmr_ibm
from ckmr_ibm import InputError
from ckmr_ibm.estimation.data.records import visit_codes
from tests.estimation.support import warned
from tests.estimation.test_real_studies import (
    HALF,
    LEVEL,
    MATURE_AT_3,
    PARENTS,
    POPS,
    TWO_COHORTS,
    YOUNG,
    animals,
    estimate,
    fit,
    pairs,
)

ONLY_ADULTS = {"estimation.compare": "adults-with-juveniles"}
HALF_MATURE_AT_4 = {f"species.{s}_maturity": {"a50": 4.0, "a95": 6.0} for s in ("female", "male")}
MARKS_ALONE = {"estimation.kin": [], "sampling.lethal": False}


def close_to(value):
    return pytest.approx(value, rel=2e-3)


def counted(changes, **columns):
    return ckmr_ibm.fit(LEVEL | POPS | changes, comparisons=pd.DataFrame(columns))


@pytest.mark.parametrize(
    ("lethal", "usual"),
    [(["no", "killed"], True), (["released", None], True), ([None, True], False)],
)
def test_only_the_released_can_be_parents_later(lethal, usual):
    adults = animals("a", 200, 2020, 5, lethal=np.repeat(np.array(lethal, object), 100))
    result = fit([YOUNG, adults], [PARENTS], POPS, ONLY_ADULTS, {"sampling.lethal": usual})
    assert estimate(result) == close_to(2 * 0.8 * 100 * 200 / 40)


def test_counts_have_the_records_of_samples():
    result = counted(
        {},
        sample_year_1=2020,
        age_1=5,
        lethal_1=["no", "yes", "no"],
        sample_year_2=2021,
        stage_2="calf",
        origin_2=["wild", "wild", "hatchery"],
        comparisons=20_000,
        pop=[40, 0, 0],
    )
    assert estimate(result) == close_to(2 * 0.8 * 20_000 / 40)


def test_hatchery_animals_are_parents_but_not_offspring():
    young = YOUNG.assign(origin=np.repeat(["Wild", "hatchery"], 100))
    samples = [young, animals("a", 100, 2021, 5, origin="stocked")]
    broodstock = PARENTS.assign(id_2=[f"j{100 + i}" for i in range(40)])
    result = fit(samples, [PARENTS, broodstock], POPS, ONLY_ADULTS)
    assert estimate(result) == close_to(2 * 100 * 100 / 40)
    assert warned(result, "Hatchery") and warned(result, "40 POPs are outside what was compared")


def test_hatchery_animals_are_no_siblings_and_other_origins_are_named():
    stocked = animals("h", 100, 2020, 0, origin="H")
    result = fit([*TWO_COHORTS, stocked], [HALF, pairs("x", "h", 30, "HSP")])
    assert estimate(result) == close_to(2000)
    result = fit([table.assign(origin="Spain") for table in TWO_COHORTS], [HALF])
    assert estimate(result) == close_to(2000) and warned(result, "'Spain' is taken as wild")


@pytest.mark.parametrize("once", [False, True])
def test_a_spawner_of_known_age_is_mature_whatever_the_ogive_says(once):
    changes = HALF_MATURE_AT_4 | {"reproduction.breeds_once": once, "estimation.compare": "all"}
    adults, young = animals("a", 100, 2021, 4), YOUNG.assign(stage="parr")
    stated = fit([young, adults.assign(stage="spawner")], [PARENTS], POPS, changes)
    unstated = fit([young, adults], [PARENTS], POPS, changes)
    assert estimate(stated) == close_to(1000) and estimate(unstated) < 510
    assert warned(unstated, "spawning grounds") == once and not warned(stated, "spawning grounds")
    del changes["estimation.compare"]
    cell = {"sample_year_1": 2021, "age_1": 4, "cohort_2": 2021, "comparisons": 20_000, "pop": [40]}
    assert estimate(counted(changes, **cell, stage_1="adult")) == close_to(1000)
    assert estimate(counted(changes, **cell)) < 510


@pytest.mark.parametrize(("kin", "sex", "start"), [("MOP", "females", 0), ("FOP", "males", 1)])
def test_parents_of_one_sex_may_have_been_sought(kin, sex, start):
    adults, found = animals("a", 100, 2021, 5), PARENTS.iloc[start::2]
    for samples in (adults, adults.assign(sex=None)):
        result = fit([YOUNG, samples], [found], POPS, ONLY_ADULTS, {"estimation.kin": [kin]})
        assert estimate(result, f"adult_{sex}") == close_to(50 * 200 / 20)
        assert warned(result, f"count only the {sex}")
    result = fit([YOUNG, adults], [PARENTS], POPS, ONLY_ADULTS, {"estimation.kin": [kin]})
    assert estimate(result, f"adult_{sex}") == close_to(500) and warned(result, "20 POPs are out")
    with pytest.raises(InputError, match=f"both POP and {kin}"):
        fit([YOUNG, adults], [found], POPS, {"estimation.kin": ["POP", kin]})


def two_visits(first, second):
    return [
        animals("b", 150, 2020, stage="adult", **second),
        animals("a", 100, 2020, stage="adult", **first),
    ]


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ({"visit": 2}, {"visit": 10, "lethal": "yes"}),
        ({"sample_year": "28/02/2020"}, {"sample_year": "01/09/2020", "lethal": "yes"}),
    ],
)
def test_two_visits_give_the_petersen_estimate_and_its_error(first, second):
    result = fit(two_visits(first, second), [pairs("a", "b", 30, "DUP")], MARKS_ALONE)
    assert estimate(result) == close_to(100 * 150 / 30)
    # Negative binomial. The hypergeometric variance is smaller, by the share that was caught.
    variance = 500**2 * (1 - 100 / 500) / 30
    assert estimate(result, column="se") == pytest.approx(variance**0.5, rel=0.01)
    assert warned(result, "uses 30 recaptures within a year")


@pytest.mark.parametrize(
    ("first", "second", "said"),
    [
        ({}, {}, "30 second samples of an animal in one year and visit"),
        ({"visit": 1}, {}, "30 second samples of an animal in one year and visit"),
        ({"visit": 1, "lethal": True}, {"visit": 2}, "30 recaptures within a year are not used"),
        ({"visit": 1, "stage": "juvenile", "age": 1}, {"visit": 2}, "for these juveniles"),
    ],
)
def test_no_recapture_within_a_year_is_dropped_silently(first, second, said):
    samples = [
        table.assign(**own) for table, own in zip(two_visits({}, {}), (second, first), strict=True)
    ]
    found = [pairs("a", "b", 30, "DUP"), pairs("b", "j", 40, "POP", start=50)]
    assert warned(fit([*samples, YOUNG], found, POPS, {"sampling.lethal": False}), said)


def test_visits_in_several_years_recover_a_stock_of_individuals():
    rng, stock, caught = np.random.default_rng(1), np.arange(3000), []
    for year in (2020, 2021, 2022):
        for visit, size in enumerate((500, 200, 350)):
            caught += [(animal, year, visit) for animal in rng.choice(stock, size, replace=False)]
        stock = np.where(rng.random(len(stock)) < 0.8, stock, year * 10_000 + np.arange(len(stock)))
    samples = pd.DataFrame(caught, columns=["animal", "sample_year", "visit"])
    samples = samples.assign(id=samples.index.astype(str), stage="adult")
    first = samples.groupby("animal")["id"].transform("first")
    found = pd.DataFrame({"id_1": first, "id_2": samples["id"], "kin": "DUP"})
    found = found[first != samples["id"]]
    result = fit([samples.drop(columns="animal")], [found], MARKS_ALONE)
    assert result.summary["fit"]["recaptures_fitted"] == len(found)
    assert estimate(result) == pytest.approx(3000, rel=3 / len(found) ** 0.5)


@pytest.mark.parametrize(
    ("written", "codes"),
    [
        (["10", "9", "10"], [1, 0, 1]),
        (["2020-02-10", "2020-10-02", "2020-02-10 16:00"], [0, 1, 0]),
        (["03/04/2020", "04/03/2020"], [1, 0]),
        (["03/04/2020", "04/03/2020", "04/25/2020"], [0, 1, 2]),
        (["spring", "autumn", "spring"], [0, 1, 0]),
        (["1", None, "2"], [0, 0, 0]),
    ],
)
def test_visits_are_put_in_order(written, codes):
    assert visit_codes(pd.DataFrame({"sample_year": 2020, "visit": written})).tolist() == codes


def test_a_profile_states_its_interval():
    result = ckmr_ibm.fit(LEVEL, samples=pd.concat(TWO_COHORTS), pairs=HALF, profile="adults:2020")
    words = result.notes[-1].replace(",", "").rstrip(".").split()
    assert "profile of adults in 2020" in result.notes[-1]
    for limit in map(float, (words[-3], words[-1])):
        expected = 16 * 2000 / limit
        deviance = 2 * (16 * np.log(16 / expected) - 16 + expected)
        assert deviance == pytest.approx(3.84, abs=0.05)


@pytest.mark.parametrize(("true_named", "false_named"), [(1.0, 0.0), (0.5, 0.5)])
def test_false_pairs_may_or_may_not_lack_a_shared_parent(true_named, false_named):
    """With 500 mothers and 2,000 fathers. Only true half siblings fade with the gap."""
    gaps, rate, comparisons = np.arange(1, 13), 3e-4, 10**6
    mothers, fathers = (comparisons * 0.8**gaps / number for number in (500, 2000))
    cells = {
        "cohort_1": 2020 - gaps,
        "cohort_2": 2020,
        "comparisons": comparisons,
        "hsp": mothers + fathers + rate * comparisons,
        "mhsp": true_named * mothers,
        "phsp": true_named * fathers + false_named * rate * comparisons,
    }
    changes = {"estimation.by_sex": True, "estimation.account_for": ["false-positives"]}
    changes |= MATURE_AT_3 | {"species.max_age": 40}
    errors = {"call_rates": {"HSP": 1.0, "UP": rate}}
    result = ckmr_ibm.fit(LEVEL | changes, comparisons=pd.DataFrame(cells), kinfinding=errors)
    assert estimate(result, "adult_females") == close_to(500)
    assert estimate(result, "adult_males") == close_to(2000)
    assert estimate(result, "false_pairs_named") == pytest.approx(false_named, abs=0.01)
    assert not result.tables["checks"]["flagged"].any()


def test_a_search_does_not_stop_at_a_whole_onset_of_senescence():
    """Parents of age 10 are a little too many for any onset, so the best one is 10 itself."""
    ages = np.arange(5, 16)
    output = np.exp(-0.4 * np.maximum(ages - 10, 0)) * np.where(ages == 10, 1.4, 1)
    senescence = {"reproduction.senescence": {"onset_age": 9.0, "rate": 0.4}, "species.max_age": 20}
    prior = {"estimation.priors": {"reproduction.senescence.onset_age": {"mean": 9.0, "sd": 3.0}}}
    cells = {"sample_year_1": 2020, "age_1": ages, "cohort_2": 2020, "comparisons": 100_000}
    result = counted(senescence | prior, **cells, pop=np.rint(100 * output))
    assert result.converged
    assert estimate(result, "reproduction.senescence.onset_age") == pytest.approx(10, abs=0.1)


def test_a_few_pups_do_not_bend_growth_if_no_selectivity_is_stated():
    rng, growth = np.random.default_rng(0), {"l_inf": 300.0, "k": 0.1, "t0": -2.0, "cv": 0.08}
    age = np.repeat(np.arange(8), [6, 30, 60, 100, 100, 80, 50, 30])
    length = 300 * -np.expm1(-0.1 * (age + 2)) * rng.normal(1, 0.08, len(age))
    samples = animals("x", len(age), 2020, length_cm=length)
    found = pairs("x", "x", 40, "HSP", start=40).assign(id_2=[f"x{200 + i}" for i in range(40)])
    changes = {"species.growth": growth, "species.max_age": 20, "sampling.ageing": "length"}
    changes |= {"estimation.priors": {"species.growth.t0": {"mean": -2.0, "sd": 0.3}}}
    result = fit([samples], [found], changes, MATURE_AT_3, {"estimation.kin": ["HSP"]})
    assert estimate(result, "species.growth.t0") == pytest.approx(-2, abs=0.15)
    assert warned(result, "No selectivity is stated")
    guessed = {"estimation.kin": ["HSP"], "sampling.selectivity": {"shape": "flat"}}
    assert (
        estimate(fit([samples], [found], changes, MATURE_AT_3, guessed), "species.growth.t0") > -1.7
    )
