"""A scenario's catch series, from the file that `fishery.catch_tonnes` names."""

from __future__ import annotations

from ckmr_ibm.tables.catches import read_catches
from kinfinding.formats.tables.years import check_calendar
from kinfinding.support.errors import InputError


def catch_series(path: str, first_year: int) -> list[float]:
    """Tonnes for each year from `first_year` to the file's last."""
    table = read_catches(path).dropna(subset="tonnes")
    check_calendar(path, table, first_year)
    tonnes = dict(zip(table["year"].tolist(), table["tonnes"].tolist(), strict=True))
    years = range(first_year, int(max([first_year, *tonnes])) + 1)
    for year in years:
        if year not in tonnes:
            raise InputError(
                f"{path}: has no catch for {year}. Give every year from population.first_year "
                f"({first_year}) on, with 0 for a year without fishing."
            )
    return [float(tonnes[year]) for year in years]
