"""Plain tables of genotypes, whose layout has to be worked out."""

import gzip
from dataclasses import replace

import numpy as np
import pytest

from kinfinding.formats.genotypes.reading import read_genotypes
from kinfinding.support.errors import InputError
from tests.formats.examples import DOSAGES, by_locus, by_sample, joined, simulate, two_column


@pytest.mark.parametrize(
    "cells",
    [
        ("0", "1", "2", ""),
        ("0", "1", "2", "-1"),
        ("0", "1", "2", "9"),
        ("0.0", "1.0", "2.0", "NaN"),
        ("AA", "GA", "GG", "NN"),
        ("a:a", "a:g", "g:g", "NA"),
        ("0/0", "0|1", "1/1", "./."),
        ("98/98", "102/98", "102/102", "0/0"),
        ("0101", "0102", "0202", "0000"),
        ("101", "102", "202", "0"),
        ("1001", "1002", "2002", "0"),
        ("1010", "1012", "1212", "0"),
        ("11", "12", "22", "NA"),
    ],
)
@pytest.mark.parametrize("arrange", [by_sample, by_locus])
def test_cell_spellings(cells, arrange, data, saved):
    read = read_genotypes(saved(joined(arrange(data, cells, ""))))
    assert (read.sample_ids, read.locus_ids) == (data.sample_ids, data.locus_ids)
    np.testing.assert_array_equal(read.calls, data.calls)


@pytest.mark.parametrize(
    "headings", ["{0},{0}", "{0},", "{0},{0}.1", "{0}_1,{0}_2", "{0}.A1,{0}.A2", "{0}a,{0}b"]
)
@pytest.mark.parametrize(
    "cells",
    [
        ("1.0,1.0", "1.0,2.0", "2.0,2.0", ","),
        ("A,A", "A,G", "G,G", "0,0"),
        ("1,1", "1,2", "2,2", "-9,-9"),
        ("0,0", "1,0", "1,1", "NA,NA"),
    ],
)
def test_two_column_spellings(headings, cells, data, saved):
    read = read_genotypes(saved(two_column(data, cells, headings)))
    assert read.locus_ids == data.locus_ids
    np.testing.assert_array_equal(read.calls, data.calls)


def test_two_columns_with_unrelated_headings_need_the_format(saved):
    data = simulate(60, 60)
    path = saved(two_column(data, ("1,1", "1,2", "2,2", "NA,NA"), "{0},other{0}"))
    with pytest.raises(InputError, match="--format two-column"):
        read_genotypes(path)
    np.testing.assert_array_equal(read_genotypes(path, format="two-column").calls, data.calls)


def test_counts_with_headings_that_look_paired(data, saved):
    names = tuple(f"contig{index // 2}_{index % 2 + 1}" for index in range(40))
    path = saved(joined(by_sample(replace(data, locus_ids=names), DOSAGES)))
    with pytest.raises(InputError, match="--format 012-samples-in-rows"):
        read_genotypes(path)
    read = read_genotypes(path, format="012-samples-in-rows")
    np.testing.assert_array_equal(read.calls, data.calls)


def test_columns_that_are_not_genotypes_are_reported(data, saved):
    header, *rows = by_sample(data, DOSAGES)
    table = [["", "Pop", "Sample", "sex", "depth", *header[1:], "notes"]]
    table += [[i, "N", row[0], 1, 30.5, *row[1:], "ok"] for i, row in enumerate(rows)]
    read = read_genotypes(saved(joined(table)))
    assert (read.sample_ids, read.locus_ids) == (data.sample_ids, data.locus_ids)
    assert "'Pop', 'sex', 'depth', 'notes'" in read.warnings[0]


def test_ids_in_the_last_column(data, saved):
    read = read_genotypes(saved(joined([*row[1:], row[0]] for row in by_sample(data, DOSAGES))))
    assert (read.sample_ids, read.locus_ids) == (data.sample_ids, data.locus_ids)


def test_r_write_table(data, saved):
    header, *rows = by_sample(data, DOSAGES)
    read = read_genotypes(saved(joined([header[1:], *rows], " ")))
    assert (read.sample_ids, read.locus_ids) == (data.sample_ids, data.locus_ids)


def test_repeated_names(saved):
    read = read_genotypes(saved("sample,x,y,x\na,0,1,2\na,1,1,0\na~2,2,0,1\n"))
    assert (read.sample_ids, read.locus_ids) == (("a", "a~3", "a~2"), ("x", "y", "x~2"))
    assert len(read.warnings) == 2


@pytest.mark.parametrize("shape", [(12, 400), (400, 12), (60, 60)])
@pytest.mark.parametrize("arrange", [by_sample, by_locus])
def test_orientation_comes_from_the_values_not_the_shape(shape, arrange, saved):
    data = simulate(*shape)
    assert read_genotypes(saved(joined(arrange(data, DOSAGES, "")))).sample_ids == data.sample_ids


def test_orientation_that_cannot_be_told(data, saved):
    path = saved(",p,q\nr,0,1\ns,2,1\n")
    with pytest.raises(InputError, match="nothing shows whether"):
        read_genotypes(path)
    assert read_genotypes(path, format="012-loci-in-rows").sample_ids == ("p", "q")
    path = saved(joined(by_locus(data, DOSAGES, "sample")))
    with pytest.raises(InputError, match="names suggest that the rows are samples"):
        read_genotypes(path)
    assert "values suggest" in read_genotypes(path, format="012-samples-in-rows").warnings[0]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda rows: list(zip(*rows, strict=True))[1:], "first row holds calls"),
        (lambda rows: [row[1:] for row in rows], "first column holds calls"),
        (lambda rows: [*rows, rows[1][:9]], "line 26: has 9 cells, not 41"),
        (lambda rows: [*rows, ["z", *["0.7"] * 40]], "line 26, column 't0x': '0.7' is not 0, 1"),
        (lambda rows: [*rows, ["", *rows[1][1:]]], "sample number 25 has no name"),
        (lambda rows: rows[:1], "no rows"),
    ],
)
def test_broken_tables(change, message, data, saved):
    with pytest.raises(InputError, match=message):
        read_genotypes(saved(joined(change(by_sample(data, DOSAGES)))))


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (("-1", "0", "1", "NA"), "-1 may be a homozygote"),
        (("0", "1", "1", "NA"), "presence and absence"),
        (("120", "122", "124", "0"), "almost no homozygotes"),
        (("A", "R", "G", "N"), "can be recognised"),
    ],
)
def test_other_codings_are_refused(cells, message, saved):
    with pytest.raises(InputError, match=message):
        read_genotypes(saved(joined(by_sample(simulate(60, 60), cells))))


def test_a_column_for_each_allele_is_refused(data, saved):
    with pytest.raises(InputError, match="counted twice"):
        read_genotypes(saved(two_column(data, ("2,0", "1,1", "0,2", "NA,NA"), "{0}.A,{0}.G")))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (gzip.compress(b"X\n\0\0\0\3"), r"write\.csv\(as\.matrix\(gl\)"),
        (gzip.compress(b"RDX3\nX\n"), "R object"),
        (gzip.compress(b"BCF\2\2"), "bcftools view"),
        (b"\xfd7zXZ\0", "packed with xz"),
        (b"\x89PNG\r\n\x1a\n\0\0", "binary"),
        (b"PK\3\4", "not a readable workbook"),
        (b"", "is empty"),
    ],
    ids=["rds", "rdata", "bcf", "xz", "png", "zip", "empty"],
)
def test_other_files_are_named(content, message, saved):
    with pytest.raises(InputError, match=message):
        read_genotypes(saved(content))


def test_bad_paths_and_formats(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        read_genotypes(tmp_path / "absent.vcf")
    with pytest.raises(InputError, match="is a folder"):
        read_genotypes(tmp_path)
    with pytest.raises(InputError, match="Did you mean 'genepop'"):
        read_genotypes(tmp_path, format="genpop")
