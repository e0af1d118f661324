"""Indices of abundance."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from kinfinding.formats.tables.layouts import spelt_alike
from kinfinding.formats.tables.reading import Column, read_table
from kinfinding.formats.tables.units import AS_SHARE, IN_YEARS
from kinfinding.formats.text.grid import name_key
from kinfinding.support.errors import InputError

INDEX_COLUMNS = (
    Column("year", "year"),
    Column("index", "number", minimum=0, synonyms=("cpue", "abundance", "biomass")),
    Column(
        "cv", "number", required=False, minimum=0, synonyms=("index_cv", "cpue_cv"), units=AS_SHARE
    ),
    Column("series", "text", required=False, synonyms=("survey",)),
    Column("fleet", "text", required=False),
    Column("region", "text", required=False),
    Column("area", "number", required=False, minimum=0, synonyms=("area_weight",)),
    Column(
        "generation_years", "number", required=False, minimum=1, synonyms=("gl",), units=IN_YEARS
    ),
)


FLEET_INDEX_COLUMNS = (*INDEX_COLUMNS, Column("log_sd", "number", required=False, minimum=0))
_LARGEST_USUAL_CV = 2


def read_index(path: str | Path, *, rename: Mapping[str, str] | None = None) -> pd.DataFrame:
    """One row a value. Indices side by side are named together: `{"index": "Spain,Portugal"}`."""
    return _read(path, INDEX_COLUMNS, dict(rename or {}))


def read_fleet_index(path: str | Path, *, rename: Mapping[str, str] | None = None) -> pd.DataFrame:
    """The same, but `log_sd` may stand for `cv`, as in the files of an assessment."""
    table = _read(path, FLEET_INDEX_COLUMNS, dict(rename or {}))
    table["cv"] = table["cv"].fillna(np.sqrt(np.expm1(table.pop("log_sd") ** 2)))
    return table


def _read(path: str | Path, columns: Sequence[Column], rename: dict[str, str]) -> pd.DataFrame:
    headings = [name.strip() for name in rename.get("index", "").split(",")]
    if len(headings) == 1:
        parts = [read_table(path, columns, rename=rename)]
    else:
        parts = [
            read_table(path, columns, rename=rename | {"index": name}).assign(series=name)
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
    named = parts[0].attrs["headings"]
    has_series = (
        len(headings) > 1 or "series" in rename or name_key(named.get("series", "")) == "series"
    )
    if "fleet" in named and not has_series:
        table["series"] = table["fleet"]
    for column in ("region", "series"):
        _check_spelling(table[column], f"{path}, column {column}")
        warnings += spelt_alike(path, column, table[column])
    if (cv := table["cv"].dropna()).size and cv.median() > _LARGEST_USUAL_CV:
        raise InputError(
            f"{path}: the index mostly has a cv above {_LARGEST_USUAL_CV}. Write 20% as 0.2, or "
            "head the column cv (%)."
        )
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
