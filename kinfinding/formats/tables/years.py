"""Tell two-digit years from the small year numbers of a simulation."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from kinfinding.formats.tables.source import Column, Source
from kinfinding.formats.text.grid import trim
from kinfinding.support.errors import InputError

_FIX = "Write every year with four digits, such as 1995 and 2005."
_PADDED = re.compile(r"0[0-9]")
_CENTURY, _FIRST_CALENDAR_YEAR, _LEAST_JUMP = 100, 1700, 10


def check_years(source: Source, table: pd.DataFrame, columns: Sequence[Column]) -> None:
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
