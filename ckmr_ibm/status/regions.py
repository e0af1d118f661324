"""The division of an index table into regions."""

from __future__ import annotations

import pandas as pd

from ckmr_ibm.scenario.status import MAX_GENERATION
from ckmr_ibm.status.series import index_series
from ckmr_ibm.status.trend import GLOBAL, Region
from kinfinding.formats.text.messages import listed
from kinfinding.support.errors import InputError


def regions(table: pd.DataFrame, generation: float | None, place: str) -> list[Region]:
    """`generation` serves the regions that have none in the table."""
    names = table["region"].fillna("")
    if names.eq("").any() and names.ne("").any():
        raise InputError(f"{place}: some rows have a region and some do not. Fill in every row.")
    if names.nunique() > 1 and names.eq(GLOBAL).any():
        raise InputError(f"{place}: the region {GLOBAL!r} is worked out for you. Remove its rows.")
    if table["index"].isna().all():
        raise InputError(f"{place}: has no index value. Check that this is the right file.")
    found = []
    for name, rows in table.groupby(names, sort=False):
        where = f"{place}, region {name!r}" if name else place
        indices = index_series(rows, where) if rows["index"].notna().any() else None
        length = _one_value(rows, "generation_years", where) or generation
        if indices and not (length and length <= MAX_GENERATION):
            raise InputError(
                f"{where}: needs a generation length of 1 to {MAX_GENERATION} years. Add a "
                "generation_years column, or give --set status.generation_years=25 or --scenario "
                "with your species."
            )
        found.append(Region(str(name), indices, length or 0.0, _one_value(rows, "area", where)))
    unweighted = [region.name for region in found if not region.area]
    if unweighted and any(region.area is not None or not region.indices for region in found):
        raise InputError(
            f"{place}: has no area above 0 for {listed(unweighted)}. Give every region its area, "
            "in any one unit."
        )
    return found


def _one_value(rows: pd.DataFrame, column: str, place: str) -> float | None:
    values = rows[column].dropna().unique()
    if len(values) > 1:
        raise InputError(
            f"{place}: has more than one {column}, {values[0]:g} and {values[1]:g}. Give one for "
            "each region."
        )
    return float(values[0]) if len(values) else None
