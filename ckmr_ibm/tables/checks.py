"""Checks that several fishery tables share."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

import pandas as pd

from kinfinding.formats.tables.reading import Column
from kinfinding.formats.text.delimited import TopRow
from kinfinding.formats.text.grid import Grid, name_key
from kinfinding.formats.text.messages import counted, listed, quoted
from kinfinding.support.errors import InputError, suggest

FLEET = Column("fleet", "label", required=False, synonyms=("fleet_code", "fleet_name", "fishery"))
_TOTAL = re.compile(
    r"(grand |sub-?)?totals?|all( (fleets|gears|species|areas|vessels|months|quarters))?",
    re.IGNORECASE,
)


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


def renames_for(
    rename: Mapping[str, str] | None, tables: Sequence[tuple[str | Path, Sequence[Column]]]
) -> list[dict[str, str]]:
    """Each table's part of a command's `--column`.

    A heading that only some tables have is meant for those. A name or a heading that none has
    stays in, for the reader to refuse.
    """
    parts: list[dict[str, str]] = [{} for _ in tables]
    for ours, theirs in (rename or {}).items():
        meant = [i for i, (_, columns) in enumerate(tables) if ours in (c.name for c in columns)]
        if len(meant) > 1:
            meant = [i for i in meant if _has_heading(tables[i][0], theirs)] or meant
        for i in meant or [i for i, (_, columns) in enumerate(tables) if columns]:
            parts[i][ours] = theirs
    return parts


def _has_heading(path: str | Path, heading: str) -> bool:
    def shows(top: Sequence[TopRow]) -> bool:
        return any(name_key(heading) in map(name_key, row.cells) for row in top)

    return shows(Grid(path, shows).top)


def check_fleets(
    path: str | Path, table: pd.DataFrame, known: Collection[str], *, need_all: bool = False
) -> None:
    """Refuse a fleet that is not `known`. With `need_all`, every row must say which of several."""
    for fleet in table["fleet"].dropna().unique():
        if fleet not in known:
            alike = [name for name in known if name_key(name) == name_key(fleet)]
            raise InputError(
                f"{path}: the fleet {quoted(fleet)} is not among those of the scenario. "
                + (f"Did you mean {quoted(alike[0])}?" if alike else suggest(fleet, known))
                + " If it is another fleet, add it under [fleets]."
            )
    if need_all and len(known) > 1 and (unnamed := int(table["fleet"].isna().sum())):
        raise InputError(
            f"{path}: has no fleet in {counted(unnamed, 'row')}, and the scenario has "
            f"{listed(known)}. Give every row its fleet, or name the column with --column "
            "fleet=NAME."
        )


def distinguishing(
    table: pd.DataFrame, others: pd.DataFrame, keys: Sequence[str]
) -> tuple[list[str], pd.Series]:
    """The `others` that tell rows of the same `keys` apart, and the rows that still repeat.

    Only classes count, such as gear or month. A CV, a row number or a remark would hide a slip.
    """
    group = table.groupby(list(keys), dropna=False).ngroup()
    is_shared, apart = group.duplicated(keep=False), []
    for name, cells in others.loc[table.index].items() if is_shared.any() else ():
        if cells.str.fullmatch(r"[-+\d.,e ]*|NA", case=False).all():
            is_class = cells.str.isdecimal().all() and cells.nunique() <= len(cells) / 2
        else:
            is_class = cells.ne("").mean() > 0.9
        if is_class and cells[is_shared].groupby(group).nunique().max() > 1:
            apart.append(str(name))
    return apart, pd.concat([group, others.loc[table.index, apart]], axis=1).duplicated()


def sum_note(path: str | Path, keys: Sequence[str], apart: pd.DataFrame) -> list[str]:
    each = " and ".join(f"{quoted(str(n))} ({listed(c.unique(), 4)})" for n, c in apart.items())
    return [f"{path}: rows of one {' and '.join(keys)} were added up over {each}."] * bool(each)


def repeats_note(path: str | Path, is_repeat: pd.Series) -> list[str]:
    if not is_repeat.any():
        return []
    return [
        f"{path}: {counted(int(is_repeat.sum()), 'row')} of {len(is_repeat):,} are of the same "
        f"cell as an earlier one, first on line {is_repeat.idxmax()}. They were added up. "
        "If rows were pasted twice, delete them, or the intervals will be too narrow."
    ]


def check_no_totals(
    path: str | Path, labels: pd.DataFrame, years: pd.Series, amounts: pd.Series | None = None
) -> None:
    """Refuse rows that sum up others, as one of their `labels` says or their `amounts` show."""
    for name, column in labels.select_dtypes(exclude="number").items():
        totals = [label for label in column.dropna().unique() if _TOTAL.fullmatch(label)]
        if amounts is not None and not totals:
            parts = amounts.groupby([years, column]).sum().unstack()
            parts = parts[(parts > 0).sum(axis=1) > 2]
            is_half = (parts.div(parts.sum(axis=1), axis=0) - 0.5).abs() < 0.002
            varies = (parts.div(parts.sum(axis=1), axis=0).std() > 0.002).any()
            totals = list(parts.columns[is_half.all()]) if len(parts) > 4 and varies else []
        is_total = column.isin(totals)
        if set(years[is_total]) & set(years[~is_total]):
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
