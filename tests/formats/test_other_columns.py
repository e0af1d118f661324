"""Columns that are not loci, at either end of a table."""

import numpy as np
import pytest

from kinfinding.formats.genotypes.reading import read_genotypes
from tests.formats.examples import DOSAGES, LETTERS, by_locus, by_sample, joined, simulate

DATA = simulate(60, 60)
OTHERS = {
    "Tank": lambda row: 1 + row % 2,
    "Mature": lambda row: int(row % 5 == 0),
    "Round2": lambda row: row // 20,
    "Raw.Reads": lambda row: 100_000 + 977 * row,
    "prop_SNPs": lambda row: f"0.{900 + row}",
    "Y_marker": lambda row: 57 * (row % 4 == 0),
    "Checked": lambda row: "TF"[row % 2],
}


def with_columns(rows, names, at):
    extras = [names, *([OTHERS[name](row) for name in names] for row in range(len(rows) - 1))]
    return joined([*row[:at], *extra, *row[at:]] for row, extra in zip(rows, extras, strict=True))


@pytest.mark.parametrize("cells", [DOSAGES, LETTERS, ("120120", "120124", "124124", "000000")])
@pytest.mark.parametrize("at", [1, 61])
@pytest.mark.parametrize("names", [["Tank", "Mature"], ["Round2"], ["Y_marker"], list(OTHERS)])
def test_they_are_skipped_and_named(cells, at, names, saved):
    read = read_genotypes(saved(with_columns(by_sample(DATA, cells), names, at)))
    assert read.locus_ids == DATA.locus_ids
    assert f"not loci: {', '.join(map(repr, names))})" in read.describe()


@pytest.mark.parametrize("at", [1, 61])
def test_beside_two_columns_a_locus(at, saved):
    rows = by_sample(DATA, ("1,1", "1,2", "2,2", "0,0"))
    rows[0][1:] = [f"{name}," for name in DATA.locus_ids]
    read = read_genotypes(saved(with_columns(rows, list(OTHERS), at)))
    np.testing.assert_array_equal(read.calls, DATA.calls)


@pytest.mark.parametrize("arrange", [by_sample, by_locus])
def test_an_oddly_named_locus_or_sample_stays(arrange, saved):
    rows = arrange(DATA, DOSAGES)
    rows[0][1], rows[0][-1] = "Actin", "Bob7"
    read = read_genotypes(saved(joined(rows)))
    np.testing.assert_array_equal(read.calls, DATA.calls)
    assert ("'Actin' was read as a locus" in " ".join(read.warnings)) == (arrange is by_sample)


def test_chromosomes_and_positions_are_kept(saved):
    header, *rows = by_locus(DATA, DOSAGES)
    table = [["CHROM", "POS", *header[1:]], *(["X", at, *row[1:]] for at, row in enumerate(rows))]
    read = read_genotypes(saved(joined(table)))
    assert (read.locus_ids[7], read.chromosomes[7], read.positions[7]) == ("X:7", "X", 7)


def test_two_columns_a_sample(saved):
    rows = by_locus(DATA, ("A,A", "A,G", "G,G", "0,0"), "locus")
    rows[0][1:] = [f"{name},{name}" for name in DATA.sample_ids]
    read = read_genotypes(saved(joined(rows)))
    assert read.sample_ids == DATA.sample_ids
    np.testing.assert_array_equal(read.calls, DATA.calls)


def test_a_group_that_looks_like_homozygotes(saved, monkeypatch):
    monkeypatch.setitem(OTHERS, "Pen", lambda row: ("AA", "BB")[row % 2])
    rows = by_sample(DATA, ("AA", "AG", "GG", "00"))
    assert read_genotypes(saved(with_columns(rows, ["Pen"], 61))).locus_ids == DATA.locus_ids
