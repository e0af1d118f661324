"""The writer by column against a twin that goes cell by cell."""

import csv
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from kinfinding.formats.tables import writer as table_writer
from kinfinding.formats.tables.reading import write_table
from kinfinding.formats.text.cells import MISSING_MARKS, escape, escape_all

MARKS = st.sampled_from(sorted(MISSING_MARKS)).map(str.upper)
TEXT = st.text("a =+-@'\",\t\r\nNA1é", max_size=4) | MARKS
FLOATS = st.floats() | st.integers(-9, 9).map(float) | st.just(-0.0)
KINDS = {
    "float64": FLOATS,
    "float32": st.floats(width=32),
    "Float64": st.integers(-9, 9).map(float) | st.none(),
    "int64": st.integers(-(2**63), 2**63 - 1),
    "Int64": st.integers(-(2**62), 2**62) | st.none(),
    "bool": st.booleans(),
    "boolean": st.booleans() | st.none(),
    "string": TEXT | st.none(),
    "category": TEXT | st.none(),
    "object": TEXT | FLOATS | st.booleans() | st.integers() | st.none(),
}


def twin(column):
    values = [None if pd.isna(value) else value for value in column.tolist()]
    known = [value for value in values if value is not None]
    if column.dtype.kind == "f" and all(abs(x) < 1e15 and x == round(x) for x in known):
        values = [None if value is None else int(value) for value in values]
    for value in values:
        if isinstance(value, bool):
            yield str(value).upper()
        else:
            yield "" if value is None else escape(value) if isinstance(value, str) else str(value)


@pytest.mark.parametrize("dtype", KINDS)
@given(data=st.data())
def test_columns_are_written_as_their_cells_would_be(dtype, data, tmp_path, monkeypatch):
    monkeypatch.setattr(table_writer, "_ROWS_AT_ONCE", 3)
    column = pd.Series(data.draw(st.lists(KINDS[dtype], max_size=7)), dtype=dtype)
    write_table(pd.DataFrame({"a,b": column}), tmp_path / "x.csv")
    text = (tmp_path / "x.csv").read_bytes().decode()
    rows = list(csv.reader(io.StringIO(text, newline="")))
    assert rows == [["a,b"], *([cell] for cell in twin(column))]


@given(st.lists(TEXT, max_size=3))
def test_a_column_is_escaped_as_its_cells_are(texts):
    assert escape_all(texts) == list(map(escape, texts))


def test_rows_keep_their_order_whatever_the_index(tmp_path):
    table = pd.DataFrame({"id": ["b", None], "n": [2015.0, np.nan], "x": [0.1, 2]}, index=[7, 7])
    write_table(table, tmp_path / "x.csv")
    assert (tmp_path / "x.csv").read_bytes() == b"id,n,x\nb,2015,0.1\n,,2.0\n"
