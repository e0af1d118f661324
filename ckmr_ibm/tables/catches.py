"""Catches, by fleet or as yearly totals."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from ckmr_ibm.tables.checks import FLEET, check_no_totals, distinguishing, sum_note
from kinfinding.formats.tables.layouts import Rename, check_filled, spelt_alike
from kinfinding.formats.tables.reading import Column, read_whole_table
from kinfinding.formats.tables.units import IN_NUMBERS, IN_TONNES
from kinfinding.formats.text.messages import counted, listed, quoted
from kinfinding.support.errors import InputError

_KEYS, _AMOUNTS = ["year", "fleet"], ["tonnes", "numbers"]
CATCHES = (
    Column("year", "year", complete=True),
    replace(FLEET, kind="text"),  # A fleet that is called Unknown still has a catch.
    Column("tonnes", "number", required=False, minimum=0, units=IN_TONNES),
    Column("numbers", "number", required=False, minimum=0, units=IN_NUMBERS),
)


def read_fleet_catches(path: str | Path, *, rename: Rename = None) -> pd.DataFrame:
    """`year, fleet, tonnes, numbers`: a row for each year and fleet, with one of the two amounts.

    `fleet` is missing if the table has none. A row that gives both amounts keeps its tonnes.
    """
    table, others = read_whole_table(path, CATCHES, rename=rename)
    attrs, notes = table.attrs, spelt_alike(path, "fleet", table["fleet"])
    if attrs["headings"].keys().isdisjoint(_AMOUNTS):
        raise InputError(
            f"{path}: has no column 'tonnes' among {listed(attrs['unread'], 12) or 'its others'}. "
            "Add it, or name the column to use with --column tonnes=NAME, or numbers=NAME if it "
            "counts animals."
        )
    check_filled(path, table)
    if (is_blank := table[_AMOUNTS].isna().all(axis=1)).any():
        notes.append(
            f"{path}: the catch is empty in {counted(int(is_blank.sum()), 'row')}, first for "
            f"{_named(table[is_blank])}. If nothing was caught, write 0."
        )
    if (has_both := table[_AMOUNTS].notna().all(axis=1)).any():
        notes.append(f"{path}: where a row has both tonnes and numbers, its tonnes were used.")
    table = table.assign(numbers=table["numbers"].mask(has_both))[~is_blank]
    apart, is_repeat = distinguishing(table, others, _KEYS)
    if is_repeat.any():
        same = table[_KEYS].fillna("").eq(table[is_repeat][_KEYS].fillna("").iloc[0]).all(axis=1)
        first, second = same.idxmax(), is_repeat.idxmax()
        raise InputError(
            f"{path}, line {second}: the catch of {_named(table[is_repeat])} is also on line "
            f"{first}. Correct the row if it is a slip. If both are catches, add a column that "
            "tells them apart, such as fleet, and they will be added up."
        )
    for labels in (table[["fleet"]], others.loc[table.index, apart]):
        check_no_totals(path, labels, table["year"], table["tonnes"])
    summed = table.groupby(_KEYS, dropna=False, as_index=False)[_AMOUNTS].sum(min_count=1)
    if (is_mixed := summed[_AMOUNTS].notna().all(axis=1)).any():
        raise InputError(
            f"{path}: the catch of {_named(summed[is_mixed])} is partly in tonnes and partly in "
            "numbers. Give it in one unit, or give each part a fleet of its own."
        )
    summed["fleet"] = summed["fleet"].astype(object).where(summed["fleet"].notna(), None)
    keys = [key for key in _KEYS if key in attrs["headings"]]
    summed.attrs = attrs | {
        "warnings": (*attrs["warnings"], *notes, *sum_note(path, keys, others[apart]))
    }
    return summed


def read_catches(path: str | Path, *, rename: Rename = None) -> pd.DataFrame:
    """`year, tonnes`, summed over the fleets."""
    table = read_fleet_catches(path, rename=rename)
    if (is_counted := table["numbers"] > 0).any():
        raise InputError(
            f"{path}: the catch of {_named(table[is_counted])} is in numbers, but here a yearly "
            "total in tonnes is needed. Multiply the numbers by the animals' mean weight, and "
            "give them under tonnes."
        )
    totals = table.groupby("year", as_index=False)["tonnes"].sum().astype({"year": np.int64})
    fleets = table["fleet"].dropna().unique()
    note = f"{path}: the catches of the {len(fleets)} fleets, {listed(fleets)}, were added up."
    totals.attrs = table.attrs | {"warnings": table.attrs["warnings"] + (note,) * (len(fleets) > 1)}
    return totals


def _named(rows: pd.DataFrame) -> str:
    """The fleet and year of the first."""
    year, fleet = rows["year"].iloc[0], rows["fleet"].iloc[0]
    return f"{quoted(fleet)} in {year}" if isinstance(fleet, str) else str(year)
