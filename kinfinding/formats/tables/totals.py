"""Whether a row that starts like a total or a remark is one, or is a boat called Legend."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress

import numpy as np

from kinfinding.formats.text.cells import parse_number, parse_year
from kinfinding.formats.text.grid import is_arithmetic, trim

_LIFETIME = 100


def summary_rows(
    cells: Mapping[int, Sequence[str]], kinds: Mapping[int, str], suspects: Mapping[int, str]
) -> set[int]:
    """Those of the `suspects`, which are labels by row, that are not complete rows of data.

    `cells` and `kinds` are those of the columns that are read.
    """
    columns = {at: np.array([trim(cell) for cell in cells[at]], object) for at in kinds}
    is_plain = np.ones(len(next(iter(columns.values()))), bool)
    is_plain[list(suspects)] = False
    needed = [at for at, column in columns.items() if (column[is_plain] != "").all()]
    amounts = {
        at: _parsed(columns[at], parse_number) for at in kinds if kinds[at] in ("number", "integer")
    }
    is_dated = np.ones_like(is_plain)
    for years in (_parsed(columns[at], parse_year) for at in kinds if kinds[at] == "year"):
        if len(usual := years[is_plain & np.isfinite(years)]) >= max(1, is_plain.sum() / 2):
            is_dated &= np.abs(years - np.median(usual)) < _LIFETIME

    def is_summary(row: int, label: str) -> bool:
        filled = {at: column[row] for at, column in columns.items() if column[row]}
        rest = [at for at, cell in filled.items() if cell != label]
        if (
            not rest
            or any(at not in filled for at in needed)
            or any(at in amounts and cell == label for at, cell in filled.items())
            or not is_dated[row]
        ):
            return True
        if not is_arithmetic(label) or amounts.keys().isdisjoint(rest):
            return False
        peers = is_plain.copy()
        for at in rest:
            peers &= at in amounts or columns[at] == filled[at]
        return all(
            _sums_up(filled[at], amounts[at][row], amounts[at][peers])
            for at in rest
            if at in amounts
        )

    return {row for row, label in suspects.items() if is_summary(row, label)}


def _parsed(column: np.ndarray, parse: Callable[[str, str], float]) -> np.ndarray:
    """NaN for a cell that is not understood."""
    values = dict.fromkeys(column, np.nan)
    for mark in ",.":
        for cell in values:
            with suppress(ValueError):
                values[cell] = parse(cell, mark)
    return np.array([values[cell] for cell in column])


def _sums_up(cell: str, value: float, others: np.ndarray) -> bool:
    """Whether it is their sum, mean, median or number, as far as it was rounded."""
    if not len(others := others[np.isfinite(others)]):
        return False
    decimals = len(match[1]) if (match := re.search(r"[.,](\d+)$", cell)) else 0
    summaries = [others.sum(), others.mean(), np.median(others), len(others)]
    return bool(np.isclose(summaries, value, rtol=1e-3, atol=0.5 * 10.0**-decimals).any())
