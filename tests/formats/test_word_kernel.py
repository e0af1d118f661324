"""The fast splitter of large tables, against the csv module that splits small ones."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from kinfinding.formats.genotypes.layouts import word_table
from kinfinding.formats.genotypes.layouts.word_kernel import split_block
from kinfinding.formats.genotypes.reading import read_genotypes
from kinfinding.formats.text import files as text
from kinfinding.formats.text.delimited import _reader
from kinfinding.support.errors import InputError
from tests.formats.examples import DOSAGES, LAYOUTS, by_sample, joined, write_layout

CELL = st.sampled_from(
    ["0", "1", "", "NA", "NAN", " 2 ", '"A/G"', '"a,b"', 'x"y', '"', "é", "Aa", "BB"]
)


@pytest.mark.kernel
@given(
    st.lists(st.lists(CELL, min_size=2, max_size=3) | st.just([]), max_size=6),
    st.sampled_from(",\t "),
)
def test_kernel_matches_the_csv_module(rows, delimiter):
    block = joined([["a", "1", "2"], *(["id", *row] if row else [] for row in rows)], delimiter)
    if split := split_block(block, delimiter, 3):
        numbers, lines, words = split
        plain = list(_reader(block.splitlines(True), delimiter, strict=True))
        assert [[words[n] for n in row] for row in numbers] == [row[:3] for row in plain if row]
        assert lines.tolist() == [line for line, row in enumerate(plain) if row]
        assert len(set(words)) == len(words)
    else:
        assert any(rows)


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(word_table, "_SMALLEST_FAST_BLOCK", 0)
    monkeypatch.setattr(text, "_BLOCK_CHARACTERS", 700)


@pytest.mark.usefixtures("small_blocks")
@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_through_the_kernel(layout, data, tmp_path):
    read = read_genotypes(write_layout(data, layout, tmp_path))
    assert read.sample_ids == data.sample_ids
    np.testing.assert_array_equal(read.calls, data.calls)


@pytest.mark.usefixtures("small_blocks")
def test_odd_rows_among_plain_ones(data, saved):
    rows = by_sample(data, DOSAGES)
    rows[12:12] = [rows[0], [""] * 41, ["Total", *map(str, range(10, 50))]]
    np.testing.assert_array_equal(read_genotypes(saved(joined(rows))).calls, data.calls)
    rows[25][7] = "0.5"
    with pytest.raises(InputError, match="line 26, column 't6x'"):
        read_genotypes(saved(joined(rows)))
