"""Tables as field teams keep them."""

import re

import numpy as np
import pytest

from ckmr_ibm.genetics.map_file import read_map
from ckmr_ibm.scenario.catches import catch_series
from ckmr_ibm.scenario.loading import load_scenario
from ckmr_ibm.tables.catches import read_catches
from ckmr_ibm.tables.comparisons import read_comparisons
from ckmr_ibm.tables.compositions import read_catch_at_age
from ckmr_ibm.tables.index import read_index
from kinfinding.formats.tables import layouts
from kinfinding.formats.tables.ids import check_ids
from kinfinding.formats.tables.lengths import LengthUse
from kinfinding.formats.text import files as text
from kinfinding.support.errors import InputError
from tests.formats.examples import joined


def notes(table):
    return " ".join(table.attrs["warnings"])


YEAR_TABLES = [
    (read_index, ["year", "index"], lambda year: [year, 1]),
    (read_catches, ["year", "tonnes"], lambda year: [year, 1]),
    (layouts.read_samples, ["id", "year"], lambda year: [f"a{year}", year]),
    (read_catch_at_age, ["year", "age", "count"], lambda year: [year, 1, 1]),
    (layouts.read_pedigree, ["id", "dam", "sire", "born"], lambda year: [f"a{year}", "", "", year]),
    (read_comparisons, ["c1", "c2", "nC", "nK"], lambda year: [year, year, 9, 1]),
]


@pytest.mark.parametrize(("reader", "header", "row"), YEAR_TABLES)
@pytest.mark.parametrize("years", [[98, 99, 0, 1], [95, 12], ["07", "08"], [2019, 20], ["'19"]])
def test_two_digit_years_are_refused_in_every_table(reader, header, row, years, saved):
    with pytest.raises(InputError, match="two-digit year"):
        reader(saved(joined([header, *map(row, years)])))


@pytest.mark.parametrize("years", [range(100), range(60, 130), [19, 21]])
def test_the_small_years_of_a_simulation_are_read(years, saved):
    path = saved(joined([["year", "tonnes"], *([year, 1] for year in years)]))
    table = read_catches(path)
    assert table["year"].tolist() == list(years)
    assert ("two-digit" in notes(table)) == (max(years) < 100)


def test_short_years_beside_a_scenario_in_calendar_years(saved):
    with pytest.raises(InputError, match="two-digit years, such as 19"):
        catch_series(str(saved("year,tonnes\n19,1\n20,2\n")), 2019, "fishery.catch_tonnes", [])


@pytest.mark.parametrize(
    ("delimiter", "cells"),
    [
        ("\t", ["1.160", "1.897"]),
        ("\t", ["1,160", "950"]),
        (";", ["950", "1.160"]),
        (",", ["1.160", "950", "1.897", "1.003"]),
    ],
)
def test_both_ways_out_of_an_ambiguous_number_work(delimiter, cells, saved):
    def read(cells):
        rows = [["year", "tonnes"], *enumerate(cells, 2000)]
        return read_catches(saved(joined(rows, delimiter)))["tonnes"].tolist()

    with pytest.raises(InputError, match=r"ambiguous: it may be 1160 or 1\.16\.") as refusal:
        read(cells)
    assert 1160 in read([re.sub("[.,]", "", cell) for cell in cells])
    advised = re.search(r"write it as (\S+)\.$", str(refusal.value))[1]
    assert 1.16 in read([advised if cell.endswith("160") else cell for cell in cells])


def test_quoted_thousands(saved):
    table = read_catches(saved('year,tonnes\n2000,"1,160"\n2001,950\n'))
    assert table["tonnes"].tolist() == [1160, 950] and "thousands separator" in notes(table)
    assert read_index(saved('year,index\n2000,"1,160"\n2001,"0,950"\n'))["index"][0] == 1.16


@pytest.mark.parametrize(
    "footer",
    [
        "TOTAL:,,4",
        "Grand total,,4",
        ",Mean,2",
        "Total sampled,2,",
        "Note: aged by AB, 2020",
        "n = 2,,",
        "Legend,,",
        "Average 2019-2020,,2",
        "* age from one band only,,",
        "Exported from the tagging database",
        "(2 rows)",
    ],
)
def test_footers_are_skipped_and_named(footer, saved):
    table = layouts.read_samples(saved(f"id,year,age\nMax,2019,1\nb 2,,\n{footer}\n"))
    assert table["id"].tolist() == ["Max", "b 2"]
    assert "skipped 1 row of totals or remarks, the first on line 4" in notes(table)


@pytest.mark.parametrize("ids", [["Gulf 2019 A", "Gulf 2019 B"], ["0  0", "1"]])
def test_a_first_row_with_only_an_id_is_no_remark(ids, saved):
    table = layouts.read_samples(saved(f"id,year,age\n{ids[0]},,\n{ids[1]},2019,1\n"))
    assert table["id"].tolist() == ids and "remarks" not in notes(table)


def test_a_remark_under_the_header_is_skipped(saved):
    table = layouts.read_samples(saved("id,year,age\nages are from bands,,\na,2019,1\n"))
    assert table["id"].tolist() == ["a"] and "the first on line 2" in notes(table)


@pytest.mark.parametrize(
    ("written", "ages", "least"),
    [
        ("0+ 3+ YOY", [0, 3, 0], None),
        ("1 1+ 2+ 3 3+", [1, 1, 2, 3, 3], None),
        ("0+ neonate 4", [0, 0, 4], None),
        ("0+ 1 11 12+ 12+", [0, 1, 11, np.nan, np.nan], 12),
        ("YOY 10+", [0, np.nan], 10),
        ("1+ 2+ >=3", [1, 2, np.nan], 3),
    ],
)
def test_ages_with_plus_signs(written, ages, least, saved):
    table = layouts.read_samples(saved(joined([["id", "age"], *enumerate(written.split())])))
    np.testing.assert_array_equal(table["age"], ages)
    assert ("was read as a plus group" in notes(table)) == bool(least)
    np.testing.assert_array_equal(table["min_age"], np.where(np.isnan(ages), least or 0, np.nan))


def test_a_plus_group_in_the_catch_is_refused(saved):
    rows = "year,age,count\n2000,0+,5\n2000,1,4\n"
    assert read_catch_at_age(saved(rows))["age"].tolist() == [0, 1]
    with pytest.raises(InputError, match=r"line 4.*plus group"):
        read_catch_at_age(saved(rows + "2000,2+,9\n"))


def test_kin_that_names_the_parent(saved):
    rows = "id_1,id_2,kin,via\na,b,MHSP,\na,c,Paternal half-sib,father\na,d,HSP,\n"
    table = layouts.read_pairs(saved(rows))
    assert set(table["kin"]) == {"HSP"}
    assert table["via"].fillna("").tolist() == ["mother", "father", ""]
    assert layouts.read_pairs(saved("id_1,id_2,kin\na,b,PHSP\n"))["via"][0] == "father"
    with pytest.raises(InputError, match="is MHSP, but its via is father"):
        layouts.read_pairs(saved(rows.replace("MHSP,", "MHSP,sire")))


def test_the_curves_choose_the_length(saved):
    def read(text, kind, **options):
        return layouts.read_samples(saved(text), lengths=LengthUse(kind, False), **options)

    both = "id,FL_cm,Total length (mm)\na,61.4,749\n"
    assert read(both, "fork")["length_cm"][0] == 61.4
    assert read(both, "total")["length_cm"][0] == pytest.approx(74.9)
    assert read(both, None, rename={"length_cm": "FL_cm"})["length_cm"][0] == 61.4
    with pytest.raises(InputError, match=r"Set species\.length_type"):
        read(both, None)
    with pytest.raises(InputError, match=r"has 'FL', but species\.length_type is 'total'"):
        read("id,FL\na,61.4\n", "total")
    assert "only if the growth curve is of fork length" in notes(read("id,FL\na,61.4\n", None))
    assert "length_type" not in notes(read("id,age,FL,TL\na,1,61.4,75\n", None))
    undated = "id,year,age,TL\na,2012,1,91\nb,,,250\n"
    assert "length_type" not in notes(read(undated, None))
    assert "length_type" in notes(read(undated.replace("b,,", "b,2012,"), None))


def test_a_unit_in_a_heading_is_converted(saved):
    path = saved("year,weight (kg)\n2000,2500\n")
    assert read_catches(path, rename={"tonnes": "weight (kg)"})["tonnes"][0] == 2.5
    path = saved("id,Age in months,length_mm\na,30,900\n")
    table = layouts.read_samples(path, rename={"age": "Age in months"})
    assert (table["age"][0], table["length_cm"][0]) == (2, 90)


@pytest.mark.parametrize(
    ("ours", "theirs", "cause"),
    [
        ("mk001", "MK001", "upper and lower case"),
        ("7", "007", "leading zeros"),
        ("X12.3", "12-3", "which R changes"),
        ("mk 1", "MK001.bam", "file ending"),
    ],
)
def test_ids_that_nearly_match(ours, theirs, cause):
    with pytest.raises(InputError, match=f"1 id differs only in .*{cause}.*{ours!r}"):
        check_ids("here", [ours], [theirs], need_all=False)
    assert cause in check_ids("here", [ours, "b"], [theirs, "b"], need_all=False)[0]
    assert check_ids("here", ["1-12", "b"], ["11-2", "b"], need_all=True) == []


def test_near_ids_within_one_table(saved):
    assert "'a1', 'A1' count as" in notes(layouts.read_samples(saved("id\na1\nA1\nb\n")))
    assert "leading zeros" in notes(layouts.read_pedigree(saved("id,dam,sire\n01,,\n02,1,\n")))


@pytest.mark.parametrize("name", [r"data\tonnes.csv", r"C:\Users\me\catch.csv"])
def test_a_backslash_in_a_path_is_named(name, saved):
    with pytest.raises(InputError, match="in place of each backslash"):
        load_scenario(saved(f'[fishery]\ncatch_tonnes = "{name}"\n'))


def test_hapmap_genetic_map(saved):
    header = "Chromosome\tPosition(bp)\tRate(cM/Mb)\tMap(cM)\n"
    genome = read_map(str(saved(header + "c1\t1000\t0.5\t0\nc1\t2000000\t0\t60\n"))).genome
    assert genome[0].knot_positions[-2] == 2_000_000
    assert "'Base'" in " ".join(read_map(str(saved("chr,Base,cM\nc1,1,0\nc1,9,60\n"))).warnings)


def test_blocks_may_end_anywhere(saved, monkeypatch):
    path = saved('Title\n\nid,note,age\na,"two\nlines",1\n\nb,é,2\nc,,x\n')
    for size in (1, 7, 20):
        monkeypatch.setattr(text, "_BLOCK_CHARACTERS", size)
        with pytest.raises(InputError, match="line 8, column 'age'"):
            layouts.read_samples(path)
