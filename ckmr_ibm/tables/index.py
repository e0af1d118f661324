"""Indices of abundance."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from kinfinding.formats.tables.reading import Column, read_table
from kinfinding.support.errors import InputError

INDEX_COLUMNS = (
    Column("year", "year"),
    Column("index", "number", minimum=0, synonyms=("cpue", "abundance", "biomass")),
    Column("cv", "number", required=False, minimum=0, synonyms=("index_cv", "cpue_cv")),
    Column("series", "text", required=False, synonyms=("fleet", "survey")),
    Column("region", "text", required=False),
    Column("area", "number", required=False, minimum=0, synonyms=("area_weight",)),
    Column("generation_years", "number", required=False, minimum=1, synonyms=("gl",)),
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


def _check_spelling(names: pd.Series, place: str) -> None:
    """A slip in typing would silently split an index in two."""
    first: dict[str, str] = {}
    for name in names.dropna().unique():
        other = first.setdefault("".join(name.casefold().split()).rstrip("."), name)
        if other != name:
            raise InputError(
                f"{place}: has both {other!r} and {name!r}. Spell them alike, or make them differ."
            )
