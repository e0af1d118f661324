"""Users' logbooks: one row a set, read with the columns that the model needs."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from ckmr_ibm.status.cpue.terms import YEAR, Term, parse_model, written
from ckmr_ibm.tables.checks import check_no_totals, check_one_species
from kinfinding.formats.tables.headings import SYNONYMS, candidates, find_header
from kinfinding.formats.tables.layouts import spelt_alike
from kinfinding.formats.tables.reading import Column, read_table
from kinfinding.formats.tables.source import Source
from kinfinding.formats.text.grid import Grid, name_key
from kinfinding.formats.text.messages import counted, listed, quoted
from kinfinding.support.errors import InputError, suggest

_DATES = ("date", "set_date", "date_set", "fishing_date", "catch_date", "haul_date", "datetime")
_CATCHES = (
    *("shark_catch", "catch_kg", "catch_t", "catch_tonnes", "catch_weight"),
    *("catch_n", "catch_number", "catch_numbers", "sharks", "bycatch"),
)
_TARGET_SHARES = ("target_ratio", "target_share", "swordfish_ratio", "swo_ratio")
_HEADINGS = {
    "year": tuple(SYNONYMS["year"]),
    "catch": _CATCHES,
    "effort": ("hooks", "n_hooks", "num_hooks", "hooks_set", "effort_hooks"),
    "area": ("area_code", "area_id", "subarea", "region", "zone"),
    "quarter": ("qtr",),
    "month": (),
    "targeting": ("target", "target_species", "cluster", *_TARGET_SHARES),
    "vessel": ("vessel_id", "vessel_code", "vessel_name", "boat", "boat_id", "ship"),
    "date": _DATES[1:],
    "species": (),
}
_NEVER_COVARIATES = {"targetcatch", "set", "setid", "id", "cpue", *map(name_key, _DATES)}
_MOST_TARGETS = 12
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")


@dataclass(frozen=True)
class Logbook:
    sets: pd.DataFrame
    """`year, catch, effort` and the model's covariates, with their gaps."""
    terms: list[Term]
    place: str
    warnings: tuple[str, ...]


def read_logbook(
    path: str | Path, model: str | None = None, rename: Mapping[str, str] | None = None
) -> Logbook:
    """Without a `model`, the terms are those of the usual covariates that the file has."""
    rename = dict(rename or {})
    found = _headings(path, rename)
    # A model may use the file's own heading for a column that has a fixed role.
    roles = {name_key(found[n]): n for n in ("year", "catch", "effort", "vessel") if n in found}
    terms = parse_model(model, roles) if model is not None else _usual_terms(found)
    wanted = dict.fromkeys(name for term in terms for name in term.columns if name != "year")
    allowed = dict.fromkeys(["year", "catch", "effort", "date", *wanted])
    for name in rename:
        if name not in allowed:
            raise InputError(
                f"--column {name}: the model has no such term. {suggest(name, allowed)}"
            )

    smooth = {term.name for term in terms if term.kind == "smooth"}
    seasons = [name for name in ("quarter", "month") if name in wanted and name not in found]
    columns = [
        Column("year", "year"),
        *(Column(n, "number", minimum=0, synonyms=_HEADINGS[n]) for n in ("catch", "effort")),
        *(
            Column(name, "number" if name in smooth else "label", synonyms=_HEADINGS.get(name, ()))
            for name in wanted
            if name not in seasons
        ),
    ]
    dates = found.get("date", found.get("year"))
    if dates and found.get("year", dates) == dates:
        rename["year"] = dates
    if dates:
        columns.append(Column("date", "label"))
        rename["date"] = dates
    one_species = "species" in found and "species" not in map(name_key, wanted)
    columns += [Column("species", "label")] * one_species
    sets = read_table(path, columns, rename=rename)
    if one_species:
        check_one_species(
            sets, path, " If the column is the target, give --column targeting=species."
        )
    check_no_totals(path, sets.filter(["area", "quarter", "month", "vessel"]), sets["year"])
    notes, sets.attrs = sets.attrs, {}
    warnings = [*notes["warnings"], *_zero_effort(path, sets, columns, rename)]

    if seasons:
        months = _months(sets["date"])
        if months is not None:
            by_name = {"month": months, "quarter": (months + 2) // 3}
            sets = sets.assign(**{name: by_name[name] for name in seasons})
        elif model is not None:
            raise InputError(
                f"{path}: has no column {seasons[0]!r}, and no dates that show the month. Add the "
                "column, or write the dates as 2019-03-31."
            )
        else:
            terms.remove(Term("factor", ("quarter",)))
            if "date" in found and sets["date"].notna().any():
                warnings.append(
                    f"{path}: {_date_fault(sets['date'], found['date'])}, so the model has no "
                    "season. Add a quarter column, or write dates as 2019-03-31."
                )
    if model is None and "targeting" in sets and _is_measured(sets["targeting"]):
        terms = [replace(t, kind="smooth") if t.name == "targeting" else t for t in terms]
        columns = [replace(c, kind="number") if c.name == "targeting" else c for c in columns]
        sets["targeting"] = read_table(path, columns, rename=rename)["targeting"].to_numpy()
    for name in (n for n in wanted if n in sets and not pd.api.types.is_numeric_dtype(sets[n])):
        sets[name] = _labels(sets[name], str(path), warnings)
        warnings += spelt_alike(path, name, sets[name])
    unread = [name for name in notes["unread"] if name_key(name) not in _NEVER_COVARIATES]
    if unread and model is None:
        warnings.append(
            f"{path}: the model does not use {listed(unread, 12)}. To use a column, add NAME or "
            f's(NAME) to --model "{written(terms)}".'
        )
    return Logbook(sets, terms, str(path), tuple(warnings))


def _headings(path: str | Path, rename: Mapping[str, str]) -> dict[str, str]:
    """The file's heading for each of our columns that it has, or is said to have."""
    spellings = {name: [name, *others] for name, others in _HEADINGS.items()}
    spellings |= {name: [heading] for name, heading in rename.items()}
    wanted = list(spellings.values())
    grid = Grid(path, lambda top: find_header(top, wanted)[1])
    taken = set(map(name_key, rename.values()))
    names = [n for n in grid.names(find_header(grid.top, wanted)[0]) if name_key(n) not in taken]
    ranked = {name: candidates(names, each) for name, each in spellings.items()}
    return {name: names[best[0][1]] for name, best in ranked.items() if best} | dict(rename)


def _usual_terms(found: Mapping[str, str]) -> list[Term]:
    season = "month" if "month" in found and "quarter" not in found else "quarter"
    names = [name for name in ("area", season, "targeting") if name in found or name == season]
    terms = [YEAR, *(Term("factor", (name,)) for name in names)]
    terms += [Term("random", ("vessel",))] * ("vessel" in found)
    return terms + [Term("random", ("year", "area"))] * ("area" in found)


def _zero_effort(
    path: str | Path, sets: pd.DataFrame, columns: list[Column], rename: dict[str, str]
) -> list[str]:
    rows = np.flatnonzero(sets["effort"] == 0)
    if not len(rows):
        return []
    source = Source(path, columns, rename)
    return [
        f"{source.grid.place(source.lines[rows[0]])}: the effort is zero. Such sets have no catch "
        f"rate and were left out: {counted(len(rows), 'set')} in all, with a catch of "
        f"{sets['catch'].iloc[rows].sum():,.6g}. Fill in their effort if it is known."
    ]


def _months(dates: pd.Series) -> pd.Series | None:
    """None unless the dates can be read in only one way."""
    distinct = dates.dropna().unique()
    readings = [r for day_first in (True, False) if (r := _read_months(distinct, day_first))]
    return (
        dates.map(readings[0]).astype(float) if readings and readings[0] == readings[-1] else None
    )


def _date_fault(dates: pd.Series, heading: str) -> str:
    for date in dates.dropna().unique():
        if not any(_read_months(np.array([date]), first) for first in (True, False)):
            return f"the date {quoted(date)} in {quoted(heading)} is not understood"
    return f"the dates in {quoted(heading)} do not show which number is the month"


def _read_months(dates: np.ndarray, day_first: bool) -> dict[str, int] | None:
    months = {}
    for date in dates:
        if match := re.match(r"\d{4}(?:\D+(\d\d?)\D|(\d\d)\d\d$)", date):
            months[date] = int(match[1] or match[2])
        elif match := re.match(r"(\d\d?)[-/. ]+(\d\d?)[-/. ]+\d{4}", date):
            months[date] = int(match[2 if day_first else 1])
        else:
            named = [n for n, name in enumerate(_MONTHS, 1) if name in date.casefold()]
            months[date] = named[0] if named else 0
        if not 1 <= months[date] <= 12:
            return None
    return months


def _is_measured(labels: pd.Series) -> bool:
    """Whether these are measurements, such as shares, and not the codes of a few classes."""
    distinct = labels.dropna().unique()
    digits = pd.Series(distinct).str.replace(",", ".").str.rstrip("% ")
    numbers = pd.to_numeric(digits, errors="coerce").dropna()
    fewest = _MOST_TARGETS if (numbers % 1 == 0).all() else 4
    # A stray word among measurements is then refused, and does not make each of them a class.
    return len(numbers) > max(fewest, 0.8 * len(distinct))


def _labels(column: pd.Series, place: str, warnings: list[str]) -> pd.Series:
    """The codes 1, 01 and 1.0 are one level, and so are names alike but for case or spaces."""
    first: dict[str, str] = {}
    spelling = {}
    for label in column.dropna().unique():
        key = re.sub(r"^0*(\d+)([.,]0*)?$", r"\1", " ".join(label.casefold().split()))
        spelling[label] = first.setdefault(key, label)
    if merged := [label for label, kept in spelling.items() if label != kept]:
        warnings.append(
            f"{place}, column {column.name}: {quoted(merged[0])} was read as "
            f"{quoted(spelling[merged[0]])} ({counted(len(merged), 'such spelling')}). If they "
            "differ, give them different names."
        )
    return column.map(spelling)
