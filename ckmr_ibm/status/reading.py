"""Users' index files, their division into regions, and checks that all status tables share."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd

from ckmr_ibm.scenario.status import MAX_GENERATION
from ckmr_ibm.status.series import index_series
from ckmr_ibm.status.trend import GLOBAL, Region
from kinfinding.formats.tables.reading import Column, read_table
from kinfinding.formats.text.grid import name_key
from kinfinding.formats.text.messages import listed
from kinfinding.support.errors import InputError, suggest

INDEX_COLUMNS = (
    Column("year", "year"),
    Column("index", "number", minimum=0, synonyms=("cpue", "abundance", "biomass")),
    Column("cv", "number", required=False, minimum=0, synonyms=("index_cv", "cpue_cv")),
    Column("series", "text", required=False, synonyms=("fleet", "survey")),
    Column("region", "text", required=False),
    Column("area", "number", required=False, minimum=0, synonyms=("area_weight",)),
    Column("generation_years", "number", required=False, minimum=1, synonyms=("gl",)),
)
_TOTAL = re.compile(
    r"(grand |sub-?)?totals?|all( (fleets|areas|vessels|months|quarters))?", re.IGNORECASE
)


def read_index(path: str | Path, *, rename: Mapping[str, str] | None = None) -> pd.DataFrame:
    """One row a value. Indices side by side are named together: `{"index": "Spain,Portugal"}`."""
    rename = dict(rename or {})
    headings = [name.strip() for name in rename.get("index", "").split(",")]
    if len(headings) == 1:
        parts = [read_table(path, INDEX_COLUMNS, rename=rename)]
    else:
        parts = [
            read_table(path, INDEX_COLUMNS, rename=rename | {"index": name}).assign(series=name)
            for name in headings
        ]
    warnings = [warning for part in parts for warning in part.attrs["warnings"]]
    if "cv" not in rename and {"tonnes", "cv", "lower", "upper", "reported"} <= {
        *parts[0].attrs["unread"],
        parts[0].attrs["headings"].get("cv"),
    }:
        raise InputError(
            f"{path}: its column cv is that of the reconstructed catch, not of the index. Give "
            "the index in a file of its own, or name its CV with --column cv=NAME."
        )
    table = pd.concat(parts, ignore_index=True)
    for column in ("region", "series"):
        _check_spelling(table[column], f"{path}, column {column}")
    table.attrs = {
        "warnings": tuple(dict.fromkeys(warnings)),
        "unread": tuple(name for name in parts[0].attrs["unread"] if name not in headings),
    }
    return table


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


def _check_spelling(names: pd.Series, place: str) -> None:
    """A slip in typing would silently split an index in two."""
    first: dict[str, str] = {}
    for name in names.dropna().unique():
        other = first.setdefault("".join(name.casefold().split()).rstrip("."), name)
        if other != name:
            raise InputError(
                f"{place}: has both {other!r} and {name!r}. Spell them alike, or make them differ."
            )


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
