"""Catches by fleet, and length compositions."""

import numpy as np
import pandas as pd
import pytest

from ckmr_ibm.tables.catches import CATCHES, read_catches, read_fleet_catches
from ckmr_ibm.tables.checks import check_fleets, renames_for
from ckmr_ibm.tables.compositions import read_catch_at_age
from ckmr_ibm.tables.index import read_fleet_index, read_index
from ckmr_ibm.tables.lengths import LENGTHS, read_lengths
from kinfinding.formats.tables.columns import SAMPLES
from kinfinding.formats.tables.layouts import read_samples
from kinfinding.formats.tables.lengths import LengthUse
from kinfinding.support.errors import InputError
from tests.formats.examples import joined
from tests.formats.test_field_sheets import notes

FORK = LengthUse("fork", False)
IOTC = {
    "length_cm": "CLASS_LOW",
    "upper_cm": "CLASS_HIGH",
    "count": "FISH_COUNT",
    "sex": "SEX_CODE",
}


def rows(table, *names):
    return table[list(names)].astype(object).where(table.notna(), None).to_numpy().tolist()


def test_a_fleet_has_tonnes_or_numbers(saved):
    text = "year,fleet,Catch (kg),Numbers ('000)\n2001,A,500,\n2001,Unknown,,2\n2002,A,700,9\n"
    table = read_fleet_catches(saved(text + "2003,A,,\n"))
    assert list(table) == ["year", "fleet", "tonnes", "numbers"]
    assert rows(table, *table) == [
        [2001, "A", 0.5, None],
        [2001, "Unknown", None, 2000],
        [2002, "A", 0.7, None],
    ]
    assert "empty in 1 row, first for 'A' in 2003" in notes(table)
    with pytest.raises(InputError, match="'Unknown' in 2001 is in numbers"):
        read_catches(saved(text))


def test_rows_that_a_further_column_tells_apart_are_summed(saved):
    path = saved(
        "year,fleet,gear,tonnes\n2001,A,net,1\n2001,A,line,2\n2001,B,net,4\n2002,B,net,8\n"
    )
    table = read_fleet_catches(path)
    assert table["tonnes"].tolist() == [3, 4, 8] and "over 'gear' ('net', 'line')" in notes(table)
    totals = read_catches(path)
    assert rows(totals, *totals) == [[2001, 7], [2002, 8]]
    assert "the 2 fleets, 'A', 'B', were added up" in notes(totals)
    months = [[year, month, 1] for year in (2001, 2002) for month in (1, 2, 3)]
    table = read_fleet_catches(saved(joined([["year", "month", "tonnes"], *months])))
    assert rows(table, "fleet", "tonnes") == [[None, 3], [None, 3]]


@pytest.mark.parametrize("further", ["x,x,x", "0.2,0.3,0.25", "1,2,3", ",,revised"])
def test_a_repeated_catch_is_refused(further, saved):
    lines = zip([2001, 2002, 2002], "AAA", [1, 2, 3], further.split(","), strict=True)
    with pytest.raises(InputError, match="line 4: the catch of 'A' in 2002 is also on line 3"):
        read_fleet_catches(saved(joined([["year", "fleet", "tonnes", "other"], *lines])))


@pytest.mark.parametrize("heading", ["fleet", "gear"])
@pytest.mark.parametrize("name", ["Total", "ALL GEARS", "Combined"])
def test_a_total_never_counts_twice(heading, name, saved):
    lines = [[2000 + y, *row] for y in range(6) for row in (["A", 1 + y], ["B", 3], [name, 4 + y])]
    with pytest.raises(InputError, match=f"{name}' seem to sum up"):
        read_catches(saved(joined([["year", heading, "tonnes"], *lines])))


def test_fleets_are_checked_against_the_scenario(saved):
    known = ["longline", "gillnet"]
    for text, read in (
        ("id,fleet\na,{}\nb,\n", read_samples),
        ("year,fleet,age,count\n2001,{},1,5\n2001,,1,5\n", read_catch_at_age),
        ("year,fleet,index\n2001,{},1\n2001,,1\n", read_index),
    ):
        check_fleets("x", read(saved(text.format("gillnet"))), known)
        with pytest.raises(InputError, match="no fleet in 1 row"):
            check_fleets("x", read(saved(text.format("gillnet"))), known, need_all=True)
        for slip in ("longlnie", "LONG-LINE"):
            with pytest.raises(InputError, match=f"'{slip}'.*Did you mean 'longline'"):
                check_fleets("x", read(saved(text.format(slip))), known)


def test_an_index_of_fleets(saved):
    path = saved("year,fleet,index,log_sd\n2001,A,1,0.5\n2001,B,2,0.1\n")
    table = read_fleet_index(path)
    assert rows(table, "series", "fleet") == [["A", "A"], ["B", "B"]]
    np.testing.assert_allclose(np.log1p(table["cv"] ** 2), [0.25, 0.01])


def test_one_mapping_serves_several_tables(saved):
    samples = saved("id,year\na,2001\n", "samples.csv")
    catches = saved("Ano,Gear,tonnes\n2001,A,1\n", "catches.csv")
    lengths = saved("year,Gear,Low\n2001,A,50\n", "lengths.csv")
    tables = [(samples, SAMPLES), (catches, CATCHES), (lengths, LENGTHS)]
    assert renames_for({"year": "Ano", "fleet": "Gear", "length_cm": "Low"}, tables) == [
        {},
        {"year": "Ano", "fleet": "Gear"},
        {"fleet": "Gear", "length_cm": "Low"},
    ]


@pytest.mark.parametrize(
    ("text", "bins"),
    [
        # Every bin is listed, so each ends at the next.
        (
            "length,count\n55,0\n60,2\n70,1\n90,1\n",
            [[55, 60, 0], [60, 70, 2], [70, 90, 1], [90, 110, 1]],
        ),
        # Empty bins are left out.
        (
            "length,n\n60,2\n65,1\n70,1\n90,3\n",
            [[60, 65, 2], [65, 70, 1], [70, 75, 1], [90, 95, 3]],
        ),
        ("length_mm,Upper (mm),count\n500,520,2\n500,600,1\n", [[50, 52, 2], [50, 60, 1]]),
        ("length,upper_cm,count\n50,54,2\n55,59,1\n", [[50, 55, 2], [55, 60, 1]]),
        ("length,Frequency (%)\n50,25\n60,75\n", [[50, 60, 0.25], [60, 70, 0.75]]),
        ("length\n61.4\n80\n", [[61.4, 61.5, 1], [80, 80.1, 1]]),
        ("FL,TL\n61,75\n80,99\n61,74\n,70\n", [[61, 62, 2], [80, 81, 1]]),
    ],
)
def test_bins(text, bins, saved):
    header, *lines = text.splitlines()
    path = saved("".join([f"year,{header}\n", *(f"2001,{line}\n" for line in lines)]))
    assert rows(read_lengths(path, lengths=FORK), "length_cm", "upper_cm", "count") == bins


def test_lengths_of_another_kind_are_left_out_and_counted(saved):
    path = saved("year,how,length,count\n2001,FL,50,5\n2001,Fork,60,4\n2001,TL,60,3\n2001,,70,1\n")
    table = read_lengths(path, lengths=FORK)
    assert rows(table, "length_cm", "count") == [[50, 5], [60, 4]]
    assert "4 of 13 lengths were left out" in notes(table)
    with pytest.raises(InputError, match=r"Set species\.length_type"):
        read_lengths(path)
    with pytest.raises(InputError, match="none is known as precaudal"):
        read_lengths(path, lengths=LengthUse("precaudal", False))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("year,TL,count\n2001,50,1\n", r"has 'TL', but species\.length_type is 'fork'"),
        ("year,length,No. of fish\n2001,50,7\n", "--column count=NAME"),
        ("year,length,upper_cm,n\n2001,50,40,7\n", "runs from 50 to 40"),
        ("year,length,n,effective_n\n2001,50,7,9\n2001,60,7,8\n", "several values"),
    ],
)
def test_refused_lengths(text, message, saved):
    with pytest.raises(InputError, match=message):
        read_lengths(saved(text), lengths=FORK)


def test_the_mako_stocks(outside_data):
    indian, atlantic = outside_data / "indian_ocean_mako", outside_data / "atlantic_mako"
    if not (indian.is_dir() and atlantic.is_dir()):
        pytest.skip("The mako files are absent.")
    tables = [(indian / "catches.csv", CATCHES), (indian / "lengths.csv", LENGTHS)]
    for_catches, for_lengths = renames_for(IOTC, tables)
    totals = read_catches(indian / "catches.csv", rename=for_catches).set_index("year")["tonnes"]
    assert totals[[2014, 2022]].round().tolist() == [5472, 2712]
    lengths = read_lengths(indian / "lengths.csv", rename=for_lengths, lengths=FORK)
    assert lengths["count"].sum() == 13032 and "4,994 of 18,026" in notes(lengths)
    assert set(lengths["upper_cm"] - lengths["length_cm"]) == {1, 2, 4, 5, 10}
    catches = read_fleet_catches(atlantic / "catches.csv")
    assert catches["tonnes"].sum() == pytest.approx(
        pd.read_csv(atlantic / "catches.csv")["tonnes"].sum()
    )
    shares = read_lengths(atlantic / "lengths.csv", lengths=FORK).groupby(["year", "fleet"])
    np.testing.assert_allclose(shares["count"].sum(), 1, atol=1e-3)
    assert read_fleet_index(atlantic / "indices.csv")["cv"].notna().all()
