"""The one writer of tables. It works a column at a time."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from kinfinding.formats.text.cells import escape, escape_all
from kinfinding.support.atomic import atomic_path

_ROWS_AT_ONCE = 8192
_LARGEST_WHOLE = 1e15


def write_table(table: pd.DataFrame, path: str | Path) -> None:
    """UTF-8 CSV that `read_table` reads back exactly and in which no text is a formula."""
    header = _quoted([escape(str(name)) for name in table.columns])
    columns = [_cells(column) for _, column in table.items()]
    with atomic_path(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        file.write(_lines([header]))
        for block in zip(*columns, strict=True):
            file.write(_lines(zip(*block, strict=True)))


def _lines(rows: Iterable[Iterable[str]]) -> str:
    # Readers would skip an empty line.
    return "\n".join([line or '""' for line in map(",".join, rows)]) + "\n"


def _cells(column: pd.Series) -> Iterator[list[str]]:
    """A column as it is written, in blocks of rows."""
    values, written = np.asarray(column.array), _texts
    if pd.api.types.is_float_dtype(column):
        values = column.to_numpy(dtype=float, na_value=np.nan)
        known = values[~np.isnan(values)]
        whole = ((np.abs(known) < _LARGEST_WHOLE) & (known == known.round())).all()
        written = _whole_numbers if whole else _fractions  # 2015, not 2015.0.
    elif isinstance(column.dtype, np.dtype) and column.dtype.kind in "iub":
        written = _flags if column.dtype.kind == "b" else _whole_numbers
    elif values.dtype != object:
        values = column.astype(object).to_numpy()
    for start in range(0, len(values), _ROWS_AT_ONCE):
        yield written(values[start : start + _ROWS_AT_ONCE])


def _flags(values: np.ndarray) -> list[str]:
    return np.array([_text(False), _text(True)], dtype=object)[values.astype(np.intp)].tolist()


def _whole_numbers(values: np.ndarray) -> list[str]:
    codes, distinct = pd.factorize(values)  # Years and counts repeat, so each is spelt once.
    texts = map(str, map(int, distinct.tolist()))
    return np.array([*texts, ""], dtype=object)[codes].tolist()


def _fractions(values: np.ndarray) -> list[str]:
    codes, distinct = pd.factorize(values.view(np.int64))  # As bits, since -0.0 equals 0.0.
    texts = np.array(list(map(repr, distinct.view(float).tolist())), dtype=object)
    texts[np.isnan(distinct.view(float))] = ""
    return texts[codes].tolist()


def _texts(values: np.ndarray) -> list[str]:
    with suppress(TypeError):  # Unless some are missing.
        return _quoted(escape_all(values.tolist()))
    cells = np.where(pd.isna(values), "", values).tolist()
    with suppress(TypeError):  # Unless some are not text.
        return _quoted(escape_all(cells))
    return _quoted(list(map(_text, cells)))


def _text(value: Any) -> str:
    if isinstance(value, bool | np.bool_):
        return "TRUE" if value else "FALSE"  # R would read True as text.
    return escape(value) if isinstance(value, str) else str(value)


def _quoted(cells: list[str]) -> list[str]:
    if not _needs_quotes("".join(cells)):
        return cells
    return ['"' + cell.replace('"', '""') + '"' if _needs_quotes(cell) else cell for cell in cells]


def _needs_quotes(text: str) -> bool:
    return "," in text or '"' in text or "\n" in text or "\r" in text
