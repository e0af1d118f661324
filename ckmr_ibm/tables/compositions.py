"""The ages and lengths of the catch, and animals of known age."""

from __future__ import annotations

from pathlib import Path

import pandas as pd

from kinfinding.formats.tables.columns import AGE_SD, IN_YEARS, LENGTH, SEX
from kinfinding.formats.tables.layouts import Rename, read_filled, with_length
from kinfinding.formats.tables.lengths import LengthUse, check_lengths
from kinfinding.formats.tables.reading import Column, read_table
from kinfinding.support.errors import InputError

CATCH_AT_AGE = (
    Column("year", "year", complete=True),
    SEX,
    Column("age", "integer", complete=True, minimum=0, ages=True),
    Column("count", "number", complete=True, minimum=0),
)
AGED_ANIMALS = (
    SEX,
    Column("age", "number", complete=True, minimum=0, units=IN_YEARS, ages=True),
    LENGTH,
    Column("read_age", "number", required=False, minimum=0, units=IN_YEARS, ages=True),
    AGE_SD,
)


def read_catch_at_age(path: str | Path, *, rename: Rename = None) -> pd.DataFrame:
    return read_table(path, CATCH_AT_AGE, rename=rename)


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
