"""A scenario's catch series, from the file that `fishery.catch_tonnes` names."""

from __future__ import annotations

import logging
from functools import cache
from pathlib import Path

from ckmr_ibm.tables.catches import read_catches
from kinfinding.formats.tables.years import check_calendar
from kinfinding.support.errors import InputError


def catch_series(path: str, first_year: int) -> tuple[list[float], str]:
    """Tonnes for each year from `first_year` to the file's last, and how they were read."""
    table = read_catches(path)
    check_calendar(path, table, first_year)
    tonnes = dict(zip(table["year"].tolist(), table["tonnes"].tolist(), strict=True))
    years = range(first_year, int(max([first_year, *tonnes])) + 1)
    for year in years:
        if year not in tonnes:
            raise InputError(
                f"{path}: has no catch for {year}. Give every year from population.first_year "
                f"({first_year}) on, with 0 for a year without fishing."
            )
    notes = table.attrs["warnings"]
    _say_once(notes)
    return [float(tonnes[year]) for year in years], " ".join(notes).replace(path, Path(path).name)


@cache
def _say_once(notes: tuple[str, ...]) -> None:
    """A scenario is loaded before any result could hold a warning, and often many times."""
    for note in notes:
        logging.getLogger("ckmr_ibm").warning(note)
