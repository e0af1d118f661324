import tracemalloc

import numpy as np
import pandas as pd
import pytest

from ckmr_ibm import InputError, status_production, status_reconstruct
from ckmr_ibm.report.status_logbooks import reconstruction_sections

LANDINGS = pd.DataFrame(
    {
        "year": [2000, 2001, 2000, 2001],
        "fleet": ["A", "A", "B", "B"],
        "target_tonnes": [1000, 2000, 400, 0],
        "reported_tonnes": [10, 20, 5, None],
    }
)
RATIOS = pd.DataFrame(
    {
        "fleet": ["A", "A", "B"],
        "first_year": [None, 2001, 1990],
        "last_year": [2000, None, 2000],
        "ratio": [0.03, 0.05, 0.1],
        "cv": [0.1, 0.2, 0.1],
    }
)
ONE_FLEET = {"year": [2000, 2001], "target_tonnes": [100, 100]}


def test_catches_and_their_errors_are_those_worked_by_hand():
    result = status_reconstruct(LANDINGS, ratios=RATIOS)
    assert result.catches["tonnes"].tolist() == pytest.approx([70, 100])
    assert result.catches["cv"].tolist() == pytest.approx([5 / 70, 0.2])
    assert result.catches["reported"].tolist() == [15, 20]
    assert not result.warnings


def test_the_report_lists_the_ratios_in_order_of_time():
    result = status_reconstruct(LANDINGS, ratios=RATIOS[::-1])
    assert reconstruction_sections(result.tables)["ratios"].table["ratio"].tolist() == [
        0.03,
        0.05,
        0.1,
    ]


def test_years_that_share_a_ratio_share_its_error():
    result = status_reconstruct(ONE_FLEET, ratios={"ratio": [0.5], "se": [0.1]})
    assert result.estimates.loc[0, ["estimate", "se"]].tolist() == pytest.approx([100, 20])


@pytest.mark.parametrize(
    ("landings", "ratios", "starts"),
    [
        ({}, {"year": [2000, 2001], "ratio": [0.1, 0.3]}, ()),
        ({}, {"period": ["1990-2000", "2001-2010"], "ratio": [0.1, 0.3]}, ()),
        ({"period": ["early", "late"]}, {"period": ["late", "early"], "ratio": [0.3, 0.1]}, ()),
        ({"fleet": ["A", "B"]}, {"fleet": [None, "b"], "ratio": [0.1, 0.3]}, ()),
        ({}, {"year": [1999, 2001], "catch": [1, 3], "target_catch": [10, 10]}, [2001]),
        ({}, {"year": [1999, 2005], "shark_kg": [100, 300], "target_t": [1, 1]}, 2001),
    ],
)
def test_each_way_to_say_which_ratio_applies(landings, ratios, starts):
    result = status_reconstruct(ONE_FLEET | landings, ratios=ratios, period_starts=starts)
    assert result.catches["tonnes"].tolist() == pytest.approx([10, 30])
    assert result.catches["lower"].isna().all() and "has no CV" in " ".join(result.warnings)


def test_observed_ratios_cover_the_truth_when_the_sets_of_a_trip_are_alike():
    rng, fleets, trips, sets = np.random.default_rng(1), 200, 40, 5
    trip = np.repeat(np.arange(fleets * trips), sets)
    target = rng.gamma(3, 300, len(trip)).round()
    catch = rng.poisson(0.05 * target * rng.gamma(3, 1 / 3, fleets * trips)[trip])
    observed = {"fleet": trip // trips, "trip": trip, "catch": catch, "target_catch": target}
    landings = {"year": 1800 + np.arange(fleets), "fleet": range(fleets), "target_tonnes": 100}
    catches = status_reconstruct(landings, ratios=observed).catches
    covered = (catches["lower"] < 5) & (catches["upper"] > 5)
    assert covered.mean() == pytest.approx(0.95, abs=3 * np.sqrt(0.95 * 0.05 / fleets))


@pytest.mark.parametrize(
    ("landings", "ratios", "message"),
    [
        (LANDINGS, RATIOS.drop(1), "no ratio applies to the fleet 'A' in 2001"),
        (LANDINGS, RATIOS.assign(first_year=1990), "several ratios apply to the fleet 'A' in 2000"),
        (ONE_FLEET, RATIOS, "no ratio applies to the fishery.*'A', 'B'"),
        (LANDINGS, RATIOS.assign(cv=20), "Write 20% as 0.2"),
        (LANDINGS, RATIOS.drop(columns="ratio"), "needs a column ratio"),
        (LANDINGS, {"catch": [1, 2], "target_catch": [0, 0]}, "no target catch"),
        (LANDINGS.assign(target_tonnes=-1), RATIOS, "row 1.*below 0"),
        (LANDINGS, None, "--ratios"),
        (LANDINGS, RATIOS.drop(1), "could take run until 2000"),
        (LANDINGS.assign(fleet=["A", "A", "Total", "Total"]), RATIOS, "would count twice"),
        (LANDINGS, RATIOS.assign(species=["SMA", "SMA", "BSH"]), "several species"),
        (ONE_FLEET, {"ratio": [0.05], "se (%)": [20]}, "Head it cv"),
        (ONE_FLEET, {"ratio": [0.05], "se": [1]}, "Give both in one unit"),
    ],
)
def test_faults_are_named(landings, ratios, message):
    with pytest.raises(InputError, match=message):
        status_reconstruct(landings, ratios=ratios)


def test_a_reported_catch_above_the_reconstruction_is_named():
    result = status_reconstruct(LANDINGS.assign(reported_tonnes=[1, 1, 41, 0]), ratios=RATIOS)
    assert "in 2000 for 'B'" in result.warnings[0]


def test_a_ratio_written_on_every_year_is_one_estimate():
    ratios = {"year": [2000, 2001], "ratio (%)": [50, 50], "cv (%)": [20, 20]}
    total = status_reconstruct(ONE_FLEET, ratios=ratios).estimates.iloc[0]
    assert [total["estimate"], total["se"]] == pytest.approx([100, 20])


def test_vessels_that_differ_set_the_error():
    observed = {"vessel": list("aabb") * 50, "catch": [1, 1, 3, 3] * 50, "target_catch": 10}
    assert status_reconstruct(ONE_FLEET, ratios=observed).catches["cv"][0] == pytest.approx(0.5)


def test_a_fleets_own_ratio_comes_before_a_general_one_of_the_period():
    landings = ONE_FLEET | {"fleet": "A", "period": "early"}
    ratios = {"fleet": ["A", None], "period": [None, "early"], "ratio": [0.5, 0.1], "cv": 0.1}
    assert status_reconstruct(landings, ratios=ratios).catches["tonnes"].tolist() == [50, 50]


def test_borrowed_and_unused_ratios_and_a_fleets_gaps_are_named():
    landings = {"year": [2000, 2002, 2001], "fleet": ["Spain", "Spain", "B"], "target_tonnes": 9}
    ratios = {"fleet": ["ESP", "B", None], "ratio": [0.5, 0.2, 0.1], "cv": 0.1}
    said = " ".join(status_reconstruct(landings, ratios=ratios).warnings)
    assert "'Spain' has no ratio of its own in 2000, 2002" in said
    assert "no row takes the ratios of 'ESP'" in said
    assert "'Spain' has no row for 2001" in said


def test_the_reported_share_is_of_the_years_that_have_a_report():
    landings = ONE_FLEET | {"reported_tonnes": [20, None]}
    estimates = status_reconstruct(landings, ratios={"ratio": [0.5], "se": [0.1]}).estimates
    assert estimates.set_index("quantity").loc["reported_share", "estimate"] == 20 / 50


@pytest.mark.parametrize(
    "ratios",
    [
        {"ratio_pct": [5], "cv_pct": [20]},
        {"Ratio (%)": [5], "se": [1]},
        {"Ratio (percent)": [5], "se (%)": [1]},
        {"ratio (kg/t)": [50], "se": [10]},
        {"ratio (kg per t)": [50], "cv": [0.2]},
    ],
)
def test_a_stated_ratio_is_converted_from_its_unit(ratios):
    result = status_reconstruct(ONE_FLEET, ratios=ratios)
    assert result.catches.loc[0, ["tonnes", "cv"]].tolist() == pytest.approx([5, 0.2])
    assert "multiplied by" in " ".join(result.warnings)


@pytest.mark.parametrize(
    ("heading", "tonnes"),
    [
        ("kg_SWO", 0.001),
        ("SWO (kg, dressed)", 0.001),
        ("kg of T. albacares", 0.001),
        ("SWO (mt)", 1),
        ("SWO since 2000", 1),
        ("SWO (1000 kg)", 1),
        ("SWO ('000 t)", 1000),
        ("SWO, thousand tonnes", 1000),
    ],
)
def test_a_weight_has_its_unit_anywhere_in_the_heading(heading, tonnes):
    landings, ratio = {"year": [2000], heading: [100]}, {"ratio": [0.1]}
    landed = status_reconstruct(landings, ratios=ratio, columns={"target_tonnes": heading})
    assert landed.catches["tonnes"][0] == pytest.approx(10 * tonnes)
    records = {"catch_t": [2], heading: [4]}
    observed = status_reconstruct(ONE_FLEET, ratios=records, columns={"target_catch": heading})
    assert observed.tables["ratios"]["ratio"][0] == pytest.approx(0.5 / tonnes)


@pytest.mark.parametrize(
    ("ratios", "starts"),
    [
        ({"period": ["-2000", "2001-"], "ratio": [0.1, 0.3]}, ()),
        ({"period": ["1990 to 2000", "2001"], "ratio": [0.1, 0.3]}, ()),
        ({"fleet": ["A", None], "period": ["1990-2000", None], "ratio": [0.1, 0.3]}, ()),
        ({"year": [2000, None], "first_year": [None, 2001], "ratio": [0.1, 0.3]}, ()),
        ({"date": ["2000-12-31", "2001-01-01"], "catch": [1, 3], "target_catch": 10}, [2001]),
        (
            {
                "year": [2000, 2000, 2001],
                "catch": [2, 2, 3],
                "target_catch": [10, 30, 10],
                "ratio": [0.2, 0.067, 0.3],
            },
            [2001],
        ),
    ],
)
def test_periods_of_mixed_forms(ratios, starts):
    result = status_reconstruct(ONE_FLEET | {"fleet": "A"}, ratios=ratios, period_starts=starts)
    assert result.catches["tonnes"].tolist() == pytest.approx([10, 30])


def test_the_reported_share_leaves_out_fleets_that_have_no_report():
    landings = {"year": 2000, "fleet": ["A", "B"], "target_tonnes": 100, "reported": [5, None]}
    estimates = status_reconstruct(landings, ratios={"ratio": [0.1]}).estimates
    assert estimates.set_index("quantity")["estimate"]["reported_share"] == pytest.approx(0.5)


def test_a_renamed_column_need_be_in_only_one_table():
    landings, ratio = {"Ano": [2000], "Pais": ["A"], "target_tonnes": [100]}, {"ratio": [0.1]}
    result = status_reconstruct(landings, ratios=ratio, columns={"year": "Ano", "fleet": "Pais"})
    assert result.catches["tonnes"].tolist() == [10]
    with pytest.raises(InputError, match="no column 'Land'"):
        status_reconstruct(ONE_FLEET, ratios=ratio, columns={"fleet": "Land"})


@pytest.mark.parametrize(
    ("ratios", "options", "message"),
    [
        ({"ratio": [5]}, {}, "5 t of sharks for each tonne"),
        ({"ratio (%)": [0.05]}, {}, "all under 1%"),
        ({"catch": [1, 2, 0] * 9, "target_catch": 800}, {}, "'catch' seems to count"),
        ({"mako_n": [7], "target": [90]}, {"columns": {"catch": "mako_n"}}, "seems to count"),
        ({"year": [2000], "catch": 1, "target": 9}, {"period_starts": [201]}, "divides no records"),
    ],
)
def test_likely_slips_in_the_ratios_are_named(ratios, options, message):
    assert message in " ".join(status_reconstruct(ONE_FLEET, ratios=ratios, **options).warnings)


def test_namibia_does_not_silently_become_every_fleet(tmp_path):
    (tmp_path / "ratios.csv").write_text("fleet,ratio,cv\nNA,0.1,0.2\n")
    result = status_reconstruct(ONE_FLEET | {"fleet": "ZA"}, ratios=tmp_path / "ratios.csv")
    assert "the fleet NA was read as missing" in result.warnings[0]


def test_the_cv_of_the_catch_is_not_taken_for_that_of_an_index_beside_it():
    landings = {"year": range(2000, 2006), "target_tonnes": 100}
    catches = status_reconstruct(landings, ratios={"ratio": [0.1], "cv": [0.2]}).catches
    with pytest.raises(InputError, match="that of the reconstructed catch"):
        status_production(catches.assign(index=1.0))


def test_memory_grows_with_the_rows_and_not_with_their_square():
    def peak(fleets):
        rows = pd.MultiIndex.from_product(
            [range(1970, 2020), range(fleets)], names=["year", "fleet"]
        )
        cells = rows.to_frame(index=False)
        ratios = cells.assign(ratio=np.linspace(0.01, 0.1, len(cells)), cv=0.2)
        tracemalloc.start()
        status_reconstruct(cells.assign(target_tonnes=100), ratios=ratios)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    assert peak(40) < 8 * 2000**2  # Less than one array of rows by ratios.
