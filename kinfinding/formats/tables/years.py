"""Years that are mistyped or have two digits, as against the small years of a simulation."""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

from kinfinding.formats.tables.source import Column, Source
from kinfinding.formats.text.grid import trim
from kinfinding.formats.text.messages import quoted
from kinfinding.support.errors import InputError

_FIX = "Write every year with four digits, such as 1995 and 2005."
_PADDED = re.compile(r"0[0-9]")
_CENTURY, _FIRST_CALENDAR_YEAR, _LEAST_JUMP = 100, 1700, 10
_STRAY_SHARE = 0.15


def check_years(source: Source, table: pd.DataFrame, columns: Sequence[Column]) -> None:
    _check_short_years(source, table, columns)
    for column in columns:
        years = table[column.name].to_numpy(float)
        if (is_stray := _strays(years)).any():
            row, usual = int(np.argmax(is_stray)), years[~is_stray]
            named = " and ".join(f"{year:.0f}" for year in np.unique(years[is_stray]))
            source.grid.warnings.append(
                f"{source.grid.place(source.lines[row])}: {named} in the column "
                f"{quoted(source.heading(column))} lies far from the other years, which run from "
                f"{np.nanmin(usual):.0f} to {np.nanmax(usual):.0f}. One mistyped year can change "
                "the whole result, so check it."
            )


def _strays(years: np.ndarray) -> np.ndarray:
    """A few rows, in one or two years at either end, beyond a gap far wider than any other."""
    distinct, rows = np.unique(years[np.isfinite(years)], return_counts=True)
    gaps = np.diff(distinct)
    for low, high in sorted(product(range(3), repeat=2), key=sum, reverse=True)[:-1]:
        end = len(distinct) - high
        kept = rows[low : max(end, 0)].sum()
        if kept < 3 or rows.sum() - kept > max(1, _STRAY_SHARE * rows.sum()):
            continue
        widest = max(_LEAST_JUMP, 3 * gaps[low : end - 1].max(initial=0) + 1)
        if (not low or gaps[low - 1] >= widest) and (not high or gaps[end - 1] >= widest):
            return (years < distinct[low]) | (years > distinct[end - 1])
    return np.zeros(len(years), bool)


def _check_short_years(source: Source, table: pd.DataFrame, columns: Sequence[Column]) -> None:
    """Refuse years that would be put in the wrong order, and warn of any that might be short."""
    years = np.unique(table[[column.name for column in columns]].to_numpy(float))
    years = years[np.isfinite(years)]
    short = (years >= 0) & (years < _CENTURY)
    if not short.any():
        return
    jump = np.diff(years).max(initial=0)
    if short.all():  # 98, 99, 0, 1 lie closer together across the turn of the century.
        wrong = jump >= max(_LEAST_JUMP, _CENTURY - (years[-1] - years[0])) and years[-1] >= 80
    else:
        wrong = bool((years[~short] >= _FIRST_CALENDAR_YEAR).all())
    for column in columns:
        rows = np.flatnonzero(table[column.name].between(0, _CENTURY - 1))
        written = source.cells[source.positions[column.name]]
        padded = any(_PADDED.fullmatch(trim(cell)) for cell in set(written))
        if rows.size and (wrong or padded):
            raise source.refusal(column, int(rows[0]), f"is a two-digit year. {_FIX}")
    if short.all():
        source.grid.warn(
            f"its years run from {years[0]:.0f} to {years[-1]:.0f}, and were read as they stand. "
            "If they are two-digit years, write them with four digits."
        )


def check_calendar(path: str | Path, table: pd.DataFrame, first_year: int) -> None:
    """Refuse short years in a table that goes with a scenario in calendar years."""
    years = table.filter(["year", "sample_year"]).to_numpy(float)
    years = years[np.isfinite(years)]
    if first_year >= _FIRST_CALENDAR_YEAR and years.size and years.max() < _CENTURY:
        raise InputError(
            f"{path}: has two-digit years, such as {years[0]:.0f}, but the scenario starts in "
            f"{first_year}. {_FIX}"
        )
