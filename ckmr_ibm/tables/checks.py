"""Checks that several fishery tables share."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd

from kinfinding.formats.tables.reading import Column
from kinfinding.formats.text.grid import name_key
from kinfinding.formats.text.messages import listed
from kinfinding.support.errors import InputError, suggest

_TOTAL = re.compile(
    r"(grand |sub-?)?totals?|all( (fleets|areas|vessels|months|quarters))?", re.IGNORECASE
)


def check_columns(rename: Mapping[str, str] | None, columns: Sequence[Column]) -> None:
    """Refuse a `--column` that none of a command's tables has."""
    read = dict.fromkeys(column.name for column in columns)
    for name in rename or {}:
        if name not in read:
            raise InputError(f"--column {name}: no such column is read. {suggest(name, read)}")


def unread_warning(table: pd.DataFrame, path: str | Path, known: Sequence[str] = ()) -> list[str]:
    """A second index or a standard error that went unread would change the answer."""
    expected = set(map(name_key, known))
    unread = [name for name in table.attrs["unread"] if name_key(name) not in expected]
    return [f"{path}: the columns {listed(unread)} were not used."] if unread else []


def check_no_totals(table: pd.DataFrame, names: Sequence[str], path: str | Path) -> None:
    """The reader skips a row of totals only if its first cell says so."""
    for name in (n for n in names if n in table and not pd.api.types.is_numeric_dtype(table[n])):
        totals = [label for label in table[name].dropna().unique() if _TOTAL.fullmatch(label)]
        is_total = table[name].isin(totals)
        if set(table["year"][is_total]) & set(table["year"][~is_total]):
            raise InputError(
                f"{path}: the rows whose {name} is {listed(totals)} seem to sum up other rows, "
                f"which would count twice. Delete them, or give that {name} another name."
            )


def check_one_species(table: pd.DataFrame, path: str | Path, hint: str = "") -> None:
    if len(names := table["species"].dropna().str.casefold().unique()) > 1:
        raise InputError(
            f"{path}: has several species, {listed(names)}. Keep one row for each set, with one "
            f"species' catch or 0.{hint}"
        )
