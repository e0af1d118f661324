"""Length compositions: counts or shares by bin, or single measured animals."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from ckmr_ibm.tables.checks import FLEET, check_no_totals, distinguishing, repeats_note, sum_note
from kinfinding.formats.tables.columns import LENGTH, SEX
from kinfinding.formats.tables.headings import SYNONYMS
from kinfinding.formats.tables.layouts import Rename, check_filled, spelt_alike, with_length
from kinfinding.formats.tables.lengths import LengthUse, check_lengths, length_kind
from kinfinding.formats.tables.reading import Column, read_whole_table
from kinfinding.formats.tables.units import IN_CM, IN_NUMBERS, names_a_count
from kinfinding.formats.text.messages import counted, listed, quoted
from kinfinding.support.errors import InputError

_SAMPLE = ["year", "fleet", "sex"]
_BIN = [*_SAMPLE, "length_cm", "upper_cm"]
_FEWEST_EDGES = 8
LENGTHS = (
    Column("year", "year", complete=True, synonyms=("sample_year", *SYNONYMS["sample_year"])),
    FLEET,
    SEX,
    LENGTH,
    Column("upper_cm", "number", required=False, minimum=0, units=IN_CM),
    Column(
        "count",
        "number",
        required=False,
        complete=True,
        minimum=0,
        units=replace(IN_NUMBERS, sizes={"%": 0.01, "pct": 0.01, "percent": 0.01}),
        synonyms=("share", "proportion", "frequency", "freq", "percent"),
    ),
    Column("effective_n", "number", required=False, minimum=0),
    Column("length_type", "label", required=False),
)


def read_lengths(
    path: str | Path, *, rename: Rename = None, lengths: LengthUse | None = None
) -> pd.DataFrame:
    """`year, fleet, sex, length_cm, upper_cm, count, effective_n`, with one row a bin.

    A bin holds lengths from `length_cm` up to, but without, `upper_cm`. Bins of one year and fleet
    may overlap, if its animals were measured in several ways. `count` may be a share.
    `effective_n` is that of the row's whole sample, and is missing unless the table gives it.
    """
    use = LengthUse(lengths.kind if lengths else None, for_every_age=True)
    table, others = read_whole_table(path, with_length(LENGTHS, use), rename=rename)
    attrs, headings = table.attrs, table.attrs["headings"]
    check_filled(path, table)
    notes = check_lengths(path, table, use, "length_cm" in (rename or {}))
    notes += spelt_alike(path, "fleet", table["fleet"])
    if table["length_cm"].isna().all():
        raise InputError(
            f"{path}: has no column 'length_cm', or no value in it. Give one row for each length, "
            "and name its column with --column length_cm=NAME."
        )
    if "length_type" not in headings and (name := _column_of_kinds(others)):
        table["length_type"], attrs["headings"]["length_type"] = others.pop(name), name
    if are_animals := "count" not in headings:
        notes.append(_single_animals(path, others))
        table["count"] = 1.0
    table = _of_the_curve(path, table, use.kind, notes)
    if (unmeasured := table["length_cm"].isna()).any():
        notes.append(f"{path}: left out {counted(int(unmeasured.sum()), 'row')} without a length.")
    table = table[~unmeasured]
    if not are_animals:
        apart, is_repeat = distinguishing(table, others, [*_BIN, "length_type"])
        for labels in (table[["fleet"]], others.loc[table.index, apart]):
            check_no_totals(path, labels, table["year"])
        notes += sum_note(path, ["bin"], others[apart]) + repeats_note(path, is_repeat)
    table = table.assign(
        upper_cm=_upper_edges(path, table, are_animals, notes),
        effective_n=_effective_sizes(path, table, notes),
    )
    summed = table.groupby(_BIN, dropna=False, as_index=False).agg(
        {"count": "sum", "effective_n": "first"}
    )
    for name in ("fleet", "sex"):
        summed[name] = summed[name].astype(object).where(summed[name].notna(), None)
    summed.attrs = attrs | {"warnings": (*attrs["warnings"], *notes)}
    return summed


def _column_of_kinds(others: pd.DataFrame) -> str | None:
    """A column of codes such as FL and TL, under whatever heading. Unread, it would mix them."""
    for name, column in others.items():
        rows = column.value_counts().head(10)
        if 2 * sum(count for code, count in rows.items() if length_kind(str(code))) > len(column):
            return str(name)
    return None


def _single_animals(path: str | Path, others: pd.DataFrame) -> str:
    numeric = [str(n) for n, cells in others.items() if cells.str.fullmatch(r"[\d.,]+").all()]
    if counts := [name for name in numeric if names_a_count(name)]:
        raise InputError(
            f"{path}: has no column 'count', but {quoted(counts[0])} may be one. Name it with "
            "--column count=NAME. If each row is one animal, add a column count with 1 in it."
        )
    return f"{path}: has no column 'count', so each row was taken as one animal." + (
        f" If one of {listed(numeric)} holds counts, give --column count=NAME." * bool(numeric)
    )


def _of_the_curve(
    path: str | Path, table: pd.DataFrame, kind: str | None, notes: list[str]
) -> pd.DataFrame:
    """The rows whose kind of measurement is that of the growth curve."""
    codes = table["length_type"].fillna("")
    if codes.eq("").all():
        return table
    kinds = codes.map({code: length_kind(code) or code for code in codes.unique()})
    has = f"{path}: has lengths of the kinds {listed(codes.value_counts().index)}"
    if not kind and kinds.nunique() == 1:
        notes.append(f"{has}. Check that the growth curve uses it, and set species.length_type.")
        return table
    if not kind:
        raise InputError(f"{has}. Set species.length_type to the one that the growth curve uses.")
    if not (is_used := kinds == kind).any():
        raise InputError(
            f"{has}, and none is known as {kind} length, which species.length_type names. Convert "
            f"the lengths, and write {kind} as their kind."
        )
    if not is_used.all():
        lost = table["count"][~is_used].groupby(codes).sum().sort_values(ascending=False)
        each = ", ".join(f"{count:,.10g} {quoted(str(code))}" for code, count in lost.items())
        notes.append(
            f"{path}: {lost.sum():,.10g} of {table['count'].sum():,.10g} lengths were left out, "
            f"since they are not {kind} lengths: {each}. To use them, convert them and write "
            f"{kind} as their kind."
        )
    return table[is_used]


def _upper_edges(
    path: str | Path, table: pd.DataFrame, are_animals: bool, notes: list[str]
) -> pd.Series:
    lower, upper = table["length_cm"], table["upper_cm"]
    # Classes written 50-54 and 55-59 name their last whole length, and not their edge.
    last_whole = (upper + 1).isin(lower).any() and (upper.eq(lower) | ~upper.isin(lower)).all()
    if last_whole and not (upper.eq(lower).any() and (upper > lower).any()):
        notes.append(f"{path}: each bin was taken to include its upper length, as in 50 to 54.")
        upper = upper + 1
    if (is_empty := upper <= lower).any():
        raise InputError(
            f"{path}: a bin runs from {lower[is_empty].iloc[0]:g} to {upper[is_empty].iloc[0]:g} "
            "cm. Its upper_cm must be above its length_cm, and each heading must name its unit."
        )
    widths: dict[float, None] = {}
    for _, rows in table[upper.isna()].groupby("fleet", dropna=False):
        own = np.unique(rows["length_cm"])
        edges = own if len(own) >= _FEWEST_EDGES else np.unique(lower)
        gaps = np.diff(edges).round(6)
        by_sample = rows.groupby(_SAMPLE, dropna=False)["length_cm"].nunique()
        is_grid = len(by_sample) > 1 or rows["count"].eq(0).any()
        if not are_animals and is_grid and by_sample.eq(len(own)).all() and len(own) > 1:
            edges, gaps = own, np.diff(own)  # No bin is left out, so each ends at the next.
            ends = np.append(own[1:], own[-1] + gaps[-1])
        else:
            width = _usual_width(edges, gaps, are_animals)
            ends = np.fmin(edges + width, np.append(edges[1:], np.inf))
            widths[width] = None
        found = ends[np.searchsorted(edges, rows["length_cm"])].round(6)
        upper = upper.fillna(pd.Series(found, rows.index))
        if not are_animals and np.all(edges % 1 == 0.5):
            notes.append(
                f"{path}: lengths such as {own[0]:g} were taken as the lower edges of their bins. "
                "If they are midpoints, subtract half the width."
            )
    if widths and not are_animals:
        notes.append(
            f"{path}: the bins were taken to be {' or '.join(f'{w:g}' for w in sorted(widths))} cm "
            "wide. If they are not, give their upper edges as a column upper_cm."
        )
    return upper


def _usual_width(edges: np.ndarray, gaps: np.ndarray, are_animals: bool) -> float:
    """Empty bins leave wider gaps, so it is the least of the common ones."""
    if are_animals:  # What they were rounded to. A few may all be even by chance.
        steps = (10.0, 5.0, 2.0) * (len(edges) >= _FEWEST_EDGES) + (1.0, 0.1, 0.01)
        return next(
            (w for w in steps if np.allclose(edges / w, (edges / w).round(), 0, 1e-6)), 0.001
        )
    if not len(gaps):
        return 1.0
    sizes, times = np.unique(gaps, return_counts=True)
    return float(sizes[2 * times >= times.max()][0])


def _effective_sizes(path: str | Path, table: pd.DataFrame, notes: list[str]) -> pd.Series:
    stated = table.groupby(_SAMPLE, dropna=False)["effective_n"]
    if (differs := stated.transform("nunique") > 1).any():
        raise InputError(
            f"{path}: the lengths of one fleet and sex in {table['year'][differs].iloc[0]} have "
            "several values of effective_n. It is the size of the whole sample, so give the same "
            "value in each of its rows, or give each sample a fleet of its own."
        )
    sizes = stated.transform("first")
    if (table["count"][sizes.isna()] % 1 > 0).any():
        notes.append(
            f"{path}: some counts are shares or were raised, and have no effective_n, so they do "
            "not show how many animals were measured. Add a column effective_n."
        )
    return sizes
