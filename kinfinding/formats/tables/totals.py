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

    def is_complete(row: int, label: str) -> bool:
        filled = {at: column[row] for at, column in columns.items() if column[row]}
        return (
            any(cell != label for cell in filled.values())
            and all(at in filled for at in needed)
            and all(filled.get(at) != label for at in amounts)
            and is_dated[row]
        )

    def sums_up(row: int, label: str) -> bool:
        filled = [at for at, column in columns.items() if column[row] not in ("", label)]
        peers = is_plain.copy()
        for at in set(filled) - set(amounts):
            peers &= columns[at] == columns[at][row]
        fits = [
            _is_statistic(label, columns[at][row], amounts[at][row], amounts[at][peers])
            for at in filled
            if at in amounts
        ]
        return bool(fits) and all(fits)

    complete = {row: label for row, label in suspects.items() if is_complete(row, label)}
    names: set[str] = set()  # One row that does not add up shows that its label is a name.
    for row, label in complete.items():
        if label not in names and not (is_arithmetic(label) and sums_up(row, label)):
            names.add(label)
    return {row for row, label in suspects.items() if row not in complete or label not in names}


def _parsed(column: np.ndarray, parse: Callable[[str, str], float]) -> np.ndarray:
    """NaN for a cell that is not understood."""
    values = dict.fromkeys(column, np.nan)
    for mark in ",.":
        for cell in values:
            with suppress(ValueError):
                values[cell] = parse(cell, mark)
    return np.array([values[cell] for cell in column])


def _is_statistic(label: str, cell: str, value: float, others: np.ndarray) -> bool:
    """Whether it is what the label says of the others, as far as it was rounded."""
    if not len(others := others[np.isfinite(others)]):
        return False
    decimals = len(match[1]) if (match := re.search(r"[.,](\d+)$", cell)) else 0
    is_middle = label.casefold().startswith(("mean", "average", "median"))
    summaries = [others.mean(), np.median(others)] if is_middle else [others.sum(), len(others)]
    return bool(np.isclose(summaries, value, rtol=1e-3, atol=0.5 * 10.0**-decimals).any())
