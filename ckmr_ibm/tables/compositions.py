"""The ages of the catch, and animals of known age."""

from __future__ import annotations

from pathlib import Path

import pandas as pd

from ckmr_ibm.tables.checks import FLEET, check_no_totals, distinguishing, repeats_note
from kinfinding.formats.tables.columns import AGE_SD, LENGTH, SEX
from kinfinding.formats.tables.layouts import Rename, read_filled, spelt_alike, with_length
from kinfinding.formats.tables.lengths import LengthUse, check_lengths
from kinfinding.formats.tables.reading import Column, read_whole_table
from kinfinding.formats.tables.units import IN_NUMBERS, IN_YEARS
from kinfinding.support.errors import InputError

CATCH_AT_AGE = (
    Column("year", "year", complete=True),
    FLEET,
    SEX,
    Column("age", "integer", complete=True, minimum=0, units=IN_YEARS, ages=True),
    Column("count", "number", complete=True, minimum=0, units=IN_NUMBERS),
)
AGED_ANIMALS = (
    SEX,
    Column("age", "number", complete=True, minimum=0, units=IN_YEARS, ages=True),
    LENGTH,
    Column("read_age", "number", required=False, minimum=0, units=IN_YEARS, ages=True),
    AGE_SD,
)


def read_catch_at_age(path: str | Path, *, rename: Rename = None) -> pd.DataFrame:
    table, others = read_whole_table(path, CATCH_AT_AGE, rename=rename)
    check_no_totals(path, table[["fleet"]], table["year"])
    notes = spelt_alike(path, "fleet", table["fleet"])
    if (table["count"] != 1).any():  # Otherwise each row is one animal.
        notes += repeats_note(
            path, distinguishing(table, others, ["year", "fleet", "sex", "age"])[1]
        )
    table.attrs["warnings"] += tuple(notes)
    return table.reset_index(drop=True)


def read_aged_animals(
    path: str | Path, *, rename: Rename = None, lengths: LengthUse | None = None
) -> pd.DataFrame:
    table = read_filled(path, with_length(AGED_ANIMALS, lengths), rename)
    if table[["length_cm", "read_age"]].isna().all(axis=None):
        raise InputError(
            f"{path}: has no length_cm and no read_age to set against the ages. Add one, or name "
            "its column with --column length_cm=NAME."
        )
    if lengths:
        table.attrs["warnings"] += tuple(
            check_lengths(path, table, lengths, "length_cm" in (rename or {}))
        )
    return table
