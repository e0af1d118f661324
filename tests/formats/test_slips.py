"""Slips of typing and pasting, which would change a result without a word."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ckmr_ibm
import kinfinding
from ckmr_ibm.own_methods.estimator import _read_estimates
from ckmr_ibm.status.cpue.logbook import read_logbook
from ckmr_ibm.tables.catches import read_catches, read_fleet_catches
from ckmr_ibm.tables.comparisons import read_comparisons
from ckmr_ibm.tables.compositions import read_catch_at_age
from ckmr_ibm.tables.lengths import read_lengths
from kinfinding.formats.tables.layouts import read_samples
from tests.formats.examples import joined
from tests.formats.test_field_sheets import YEAR_TABLES, notes

LENGTHS = (read_lengths, ["year", "length"], lambda year: [year, 90])


@pytest.mark.parametrize(("reader", "header", "row"), [*YEAR_TABLES, LENGTHS])
@pytest.mark.parametrize("strays", [[2062], [1926], [1926, 2062], []])
def test_a_stray_year_is_named_in_every_table(reader, header, row, strays, saved):
    said = notes(reader(saved(joined([header, *map(row, [*strays, *range(2015, 2031)])]))))
    assert ("lies far from the other years" in said) == bool(strays)
    assert not strays or f"line 2: {' and '.join(map(str, strays))} in the column" in said


@pytest.mark.parametrize("years", [[1980, 1990, 2000, 2015], [1990, 1991, 1992, 2020, 2021, 2022]])
def test_sparse_years_are_not_strays(years, saved):
    assert not notes(read_catches(saved(joined([["year", "tonnes"], *([y, 1] for y in years)]))))


def test_counts_that_lost_their_zeros_or_were_pasted_twice(saved):
    def said(rows, header="cohort_1,cohort_2,comparisons,hsp"):
        return notes(read_comparisons(saved(joined([header.split(","), *rows]))))

    rows = [[2001, 2002 + gap, 500, kin] for gap, kin in enumerate([1, 0, 0, 2, 0, 1, 0])]
    assert not said(rows)
    assert not said([[*row[:3], 20 + row[3]] for row in rows])
    assert "no row holds a zero in hsp" in said([row for row in rows if row[3]])
    blank = said([[*row[:3], row[3] or ""] for row in rows])
    assert "no row holds a zero" in blank and "4 rows of 7 have no count" in blank
    assert "7 rows of 14 are of the same cell" in said(rows + rows)
    stacked = [*([*row, ""] for row in rows), *([*row[:3], "", row[3]] for row in rows)]
    assert not said(stacked, "cohort_1,cohort_2,comparisons,hsp,pop")
    assert "same cell" in notes(read_catch_at_age(saved("year,age,count\n2001,1,5\n2001,1,5\n")))


@pytest.mark.parametrize("name", ["Legend", "Total Eclipse", "Notes", "Average", "Sum"])
def test_a_complete_row_is_data_whatever_its_name(name, saved):
    sets = [[boat, 2020, 3 + n, 900 + n * n] for n, boat in enumerate([name, "Alba", "Kaiyo"] * 2)]
    path = saved(joined([["vessel", "year", "catch", "effort"], *sets, ["Total", "", 33, 5455]]))
    assert read_logbook(path).sets["vessel"].tolist() == [name, "Alba", "Kaiyo"] * 2
    assert read_samples(saved(f"id,age\na,1\n{name},7\nb,2\n"))["id"][1] == name
    calls = f"sample,L1,L2,L3\na,A/G,C/C,T/T\n{name},A/G,C/T,T/T\nb,A/A,C/T,A/T\nTotal,3,3,3\n"
    assert kinfinding.read_genotypes(saved(calls)).sample_ids == ("a", name, "b")


def test_a_complete_row_that_adds_up_is_a_total(saved):
    text = "fleet,year,tonnes\nA,2001,1.2\nB,2001,2.1\nTotal,2001,3.3\nA,2002,5\nTotal,2002,5\n"
    table = read_catches(saved(text))
    assert table["tonnes"].tolist() == pytest.approx([3.3, 5]) and "skipped 2 rows" in notes(table)
    assert read_samples(saved("id,age\na,1\nb,2\nMean,1.5\n"))["id"].tolist() == ["a", "b"]


def test_labels_that_differ_by_case_or_punctuation_are_named(saved):
    table = read_fleet_catches(saved("year,fleet,tonnes\n2001,Long-line,1\n2002,longline,1\n"))
    assert "'Long-line', 'longline' count as different" in notes(table)
    assert "'MK-1', 'MK1' count as" in notes(read_samples(saved("id\nMK-1\nMK1\n")))
    assert "count as" not in notes(read_samples(saved("id,region\n1-11,-5\n11-1,5\n")))
    boats = "vessel,year,catch,effort\nSt. Ann,2020,1,9\nSt Ann,2021,1,9\n"
    assert "'St. Ann', 'St Ann' count as" in " ".join(read_logbook(saved(boats)).warnings)


def test_a_scenario_says_that_it_summed_the_fleets(saved, caplog):
    first = ckmr_ibm.load_scenario("coastal").population.first_year
    path = saved(f"year,fleet,tonnes\n{first},A,1\n{first},B,2\n", "catch.csv")
    scenario = ckmr_ibm.load_scenario("coastal", {"fishery.catch_tonnes": str(path)})
    assert np.sum(scenario.fishery.catch_tonnes) == 3 and "were added up" in caplog.text
    assert scenario.sources["fishery.catch_tonnes"].startswith("catch.csv: the catches of the 2")


def test_a_tilde_is_the_home_folder(tmp_path, monkeypatch):
    home = tmp_path / "home"
    home.mkdir()
    monkeypatch.chdir(tmp_path)
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(home))
    pd.DataFrame({"id": ["a", "b"], "mother": "m", "father": ""}).to_csv(home / "pedigree.csv")
    ckmr_ibm.true_kin(
        pedigree="~/pedigree.csv", samples=Path("~/pedigree.csv"), out="~/kin/pairs.csv"
    )
    assert (home / "kin/pairs.csv").is_file() and not (tmp_path / "~").exists()
    assert pickle.loads(pickle.dumps(ckmr_ibm.true_kin)) is ckmr_ibm.true_kin


def test_an_own_estimate_with_one_limit_is_open_on_the_other_side(saved, tmp_path):
    saved("quantity,estimate,se,lower\na,100,,60\nb,100,10,60\nc,100,,\n", "estimates.csv")
    table, warnings = _read_estimates(tmp_path)
    np.testing.assert_allclose(table["upper"], [np.inf, 119.6, np.nan], atol=0.01)
    assert "left open" in warnings[0]


def test_haplotype_frequencies_that_cannot_act_are_named():
    counts = {"cohort_1": 2020, "cohort_2": [2022, 2024], "comparisons": 9000, "hsp": [12, 8]}
    changes = {"estimation.haplotype_frequencies": [0.5, 0.5], "estimation.account_for": []}
    said = ckmr_ibm.fit("coastal", comparisons=counts, changes=changes).warnings
    assert any("haplotype_frequencies is not used" in warning for warning in said)
