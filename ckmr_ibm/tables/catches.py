"""Catches by year."""

from __future__ import annotations

from pathlib import Path

import pandas as pd

from kinfinding.formats.tables.layouts import Rename, read_filled
from kinfinding.formats.tables.reading import Column
from kinfinding.formats.tables.units import in_tonnes

CATCHES = (
    Column("year", "year", complete=True, unique=True),
    Column("tonnes", "number", minimum=0, units=in_tonnes),
)


def read_catches(path: str | Path, *, rename: Rename = None) -> pd.DataFrame:
    return read_filled(path, CATCHES, rename)
