"""Every layout of one data set gives the same calls and the same pairs."""

import gzip
import io

import numpy as np
import openpyxl
import pytest

from kinfinding.finder import find_kin
from kinfinding.formats.genotypes.reading import read_genotypes
from tests.formats.examples import LAYOUTS, TEXT_LAYOUTS, simulate, write_layout

SAVED_AS = {
    "gzip": lambda text: gzip.compress(text.encode()),
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 without bom": lambda text: text.encode("utf-16-be"),
    "cp1252": lambda text: text.encode("cp1252"),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "blank lines": lambda text: text.replace("\n", "\n\n"),
    "trailing spaces": lambda text: text.replace("\n", "  \n"),
    "no last newline": lambda text: text.rstrip(),
}


def as_workbook(text):
    book = openpyxl.Workbook()
    for line in text.splitlines():
        book.active.append([int(c) if c.isdigit() and c != "007" else c for c in line.split(",")])
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


TABLE_SAVED_AS = {
    "tabs": lambda text: text.replace(",", "\t"),
    "semicolons": lambda text: text.replace(",", ";").replace(".", ","),
    "spaces round cells": lambda text: text.replace(",", " , "),
    "quoted": lambda text: "".join(f'"{line}"\n'.replace(",", '","') for line in text.splitlines()),
    "title": lambda text: f"Survey of 2019, final\n\n{text}",
    "empty columns": lambda text: text.replace("\n", ",,\n"),
    "xlsx": as_workbook,
}
TABLES = [name for name, write in TEXT_LAYOUTS.items() if "\t" not in write(simulate(2, 2))]
TABLES = [name for name in TABLES if name not in ("genepop", "raw")]


def assert_same(read, data):
    assert read.sample_ids == data.sample_ids
    np.testing.assert_array_equal(read.calls, data.calls)
    assert read.calls.dtype == np.int8 and read.calls.flags.c_contiguous


@pytest.mark.parametrize("layout", LAYOUTS)
def test_clean_file(layout, data, tmp_path):
    read = read_genotypes(write_layout(data, layout, tmp_path))
    assert_same(read, data)
    assert [note for note in read.warnings if "neither as names" not in note] == []
    assert f"24 samples, 40 loci, {(data.calls < 0).mean():.1%} of calls missing" in read.describe()


@pytest.mark.parametrize(
    ("layout", "variant"),
    [
        (layout, variant)
        for layout in TEXT_LAYOUTS
        for variant in SAVED_AS
        if layout in ("vcf", "genepop", "012") or variant in ("bom", "crlf", "blank lines")
    ],
)
def test_text_variants(layout, variant, data, saved):
    assert_same(read_genotypes(saved(SAVED_AS[variant](TEXT_LAYOUTS[layout](data)))), data)


@pytest.mark.parametrize("layout", TABLES)
@pytest.mark.parametrize("variant", TABLE_SAVED_AS)
def test_table_variants(layout, variant, data, saved):
    assert_same(read_genotypes(saved(TABLE_SAVED_AS[variant](TEXT_LAYOUTS[layout](data)))), data)


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.filterwarnings("ignore:Mean of empty slice", "ignore:invalid value")
def test_monomorphic_and_empty_loci(layout, tmp_path):
    data = simulate()
    data.calls[:, [0, -1]] = -1
    data.calls[:, 1] = 0
    read = read_genotypes(write_layout(data, layout, tmp_path))
    assert_same(read, data)
    assert any("no sample has a call at 2 loci" in note for note in read.warnings)


@pytest.mark.parametrize("layout", [name for name in LAYOUTS if not name.endswith("by-locus")])
def test_one_sample(layout, tmp_path):
    data = simulate(1, missing=0)
    read = read_genotypes(write_layout(data, layout, tmp_path))
    assert (read.sample_ids, read.num_loci) == (("007",), 40)
    np.testing.assert_array_equal(read.calls == 1, data.calls == 1)


@pytest.mark.parametrize(
    "layouts",
    [("dart-counts", "beagle", "stacks"), pytest.param(LAYOUTS, marks=pytest.mark.slow)],
    ids=["unlike the plain table", "all"],
)
def test_every_layout_gives_the_same_pairs(layouts, tmp_path):
    data = simulate(120, 1500, families=8, missing=0.02)
    expected = find_kin(data, threads=1).pairs
    assert expected["kin"].value_counts().to_dict() == {"POP": 24, "HSP": 16, "FSP": 8}
    for layout in layouts:
        read = read_genotypes(write_layout(data, layout, tmp_path))
        pairs = find_kin(read, threads=1).pairs
        same = list(expected) if read.reads is read.likelihoods else ["id_1", "id_2", "kin"]
        assert (
            pairs[same]
            .sort_values(same[:2], ignore_index=True)
            .equals(expected[same].sort_values(same[:2], ignore_index=True))
        ), layout
