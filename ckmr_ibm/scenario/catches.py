"""A scenario's catch series: from the files that it names, and scaled to another size of stock."""

from __future__ import annotations

import logging
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from ckmr_ibm.scenario.fleets import Fleet
from ckmr_ibm.scenario.schema import Scenario
from kinfinding.support.errors import InputError, suggest

CATCH_KEYS = ("catch_tonnes", "catch_numbers")


def catch_series(
    path: str, first_year: int, key: str, fleets: list[str]
) -> tuple[list[float], str]:
    """For each year from `first_year` to the file's last, and how they were read.

    `key` is the dotted one that names the file. One of `fleets` gets its own rows, if the file has
    a column of fleets. `[fishery]` gets the sum.
    """
    # These take long to import, and few scenarios name a file.
    from ckmr_ibm.tables.catches import read_catches, read_fleet_catches
    from ckmr_ibm.tables.checks import check_fleets
    from kinfinding.formats.tables.years import check_calendar

    table = (read_catches if key == "fishery.catch_tonnes" else read_fleet_catches)(path)
    unit, notes = key.rpartition("_")[2], table.attrs["warnings"]
    check_calendar(path, table, first_year)
    years, recorded = (
        range(first_year, int(max(first_year, *table["year"])) + 1),
        set(table["year"]),
    )
    for year in (year for year in years if year not in recorded):
        raise InputError(
            f"{path}: has no catch for {year}. Give every year from population.first_year "
            f"({first_year}) on, with 0 for a year without fishing."
        )
    if key.startswith("fleets.") and table["fleet"].notna().any():
        check_fleets(path, table, fleets, need_all=True)
        if (name := key.split(".")[1]) not in (named := set(table["fleet"])):
            raise InputError(f"{path}: has no catch of the fleet {name!r}. {suggest(name, named)}")
        table = table[table["fleet"] == name]
    if table[unit].isna().any():
        other = "numbers" if unit == "tonnes" else "tonnes"
        raise InputError(f"{key}: {path} gives that catch in {other}. Name it under catch_{other}.")
    _say_once(notes)
    catches = table.groupby("year")[unit].sum().reindex(years, fill_value=0.0).tolist()
    return catches, " ".join(notes).replace(path, Path(path).name)


@cache
def _say_once(notes: tuple[str, ...]) -> None:
    """A scenario is loaded before any result could hold a warning, and often many times."""
    for note in notes:
        logging.getLogger("ckmr_ibm").warning(note)


def scaled(scenario: Scenario, factor: float) -> Scenario:
    """With `factor` times the animals and the catches, and no `population.biomass` left to meet."""
    population = scenario.population
    changes: dict[str, Any] = {
        "females": max(round(population.females * factor), 1),
        "biomass": None,
    }
    if (density := population.density_dependence) and density.capacity:
        capacity = max(round(density.capacity * factor), 1)
        changes["density_dependence"] = density.model_copy(update={"capacity": capacity})

    def times(fleet: Fleet) -> Fleet:
        given = {key: value for key in CATCH_KEYS if (value := getattr(fleet, key)) is not None}
        return fleet.model_copy(
            update={k: np.multiply(v, factor).tolist() for k, v in given.items()}
        )

    return scenario.model_copy(
        update={
            "population": population.model_copy(update=changes),
            "fishery": times(scenario.fishery),
            "fleets": {name: times(fleet) for name, fleet in scenario.fleets.items()},
        }
    )
