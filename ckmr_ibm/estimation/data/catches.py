"""Catches by fleet and year, as the age-structured model takes them. None is dropped silently."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from ckmr_ibm.estimation.settings.analysis import Analysis
from ckmr_ibm.estimation.settings.given_data import labels, numbers
from ckmr_ibm.scenario.curves import Floats, extend
from ckmr_ibm.scenario.fleets import FISHERY, Fleet
from kinfinding.formats.text.messages import listed
from kinfinding.support.errors import InputError, suggest

TONNES, NUMBERS, RATE = range(3)
_MOST_YEARS_BACK = 200


@dataclass(frozen=True)
class Catches:
    """Arrays are `[year, fleet]`, from `population.first_year` to the last reported year."""

    amounts: Floats
    """As on record. Where one is NaN, the fleet keeps its harvest rate of the year before."""
    units: np.ndarray
    """`TONNES` or `NUMBERS`. A plan may also state a harvest `RATE`."""

    @classmethod
    def in_tonnes(cls, amounts: Floats) -> Catches:
        """From `[year, fleet]`, or `[year]` for one fleet."""
        amounts = np.reshape(amounts, (len(amounts), -1)).astype(float)
        return cls(amounts, np.full(amounts.shape, TONNES))

    @classmethod
    def stated(cls, fleets: Mapping[str, Fleet], num_years: int) -> Catches:
        """Those of the scenario."""
        series = [np.nan if fleet.catches is None else fleet.catches for fleet in fleets.values()]
        units = [TONNES if fleet.catch_numbers is None else NUMBERS for fleet in fleets.values()]
        amounts = np.column_stack([extend(each, num_years) for each in series])
        return cls(amounts, np.tile(units, (num_years, 1)))

    @property
    def tonnes(self) -> Floats:
        """By year, over all fleets. It is NaN where a part is unknown, or is in another unit."""
        weighed = (self.units == TONNES) | (self.amounts == 0)
        return np.where(weighed, self.amounts, np.nan).sum(axis=1)

    def then(self, step: int, later: Catches) -> Catches:
        """These up to that year's, and the `later` ones from there on."""
        parts = ((self.amounts, later.amounts), (self.units, later.units))
        return Catches(*(np.vstack([past[:step], future]) for past, future in parts))

    def stored(self) -> dict[str, Any]:
        """Its part of `fit.json`."""
        amounts = np.where(np.isnan(self.amounts), np.array(None), self.amounts)
        return {
            "tonnes": [None if np.isnan(t) else t for t in self.tonnes.tolist()],
            "catches": amounts.tolist(),
            "catches_in_numbers": (self.units == NUMBERS).tolist(),
        }

    @classmethod
    def load(cls, summary: Mapping[str, Any]) -> Catches:
        """The first two releases stored only the tonnes of their one fleet."""
        if "catches" not in summary:
            return cls.in_tonnes(np.array(summary["tonnes"], dtype=float))
        units = np.where(summary["catches_in_numbers"], NUMBERS, TONNES)
        return cls(np.array(summary["catches"], dtype=float), units)


def fleet_codes(
    analysis: Analysis, table: pd.DataFrame, place: str, warnings: list[str]
) -> np.ndarray:
    """Each row's fleet, among those of the scenario. `[fishery]` alone stands for all of them."""
    names, given = analysis.beliefs.fleet_names, labels(table, "fleet")
    if names == (FISHERY,):
        if len(several := sorted(set(given) - {""})) > 1:
            warnings.append(
                f"The {place} of the fleets {listed(several)} were added up, and take one "
                "selectivity. If the fleets catch different sizes, give each its [fleets.NAME]."
            )
        return np.zeros(len(table), np.int64)
    codes = pd.Index(names).get_indexer(np.where(given == "", names[0] * (len(names) == 1), given))
    for name in given[codes < 0][:1]:
        if not name:
            raise InputError(
                f"{place}: a row has no fleet, and the scenario has {listed(names)}. Give every "
                "row its fleet, or name the column with --column fleet=NAME."
            )
        raise InputError(
            f"{place}: the fleet {name!r} is not in the scenario, so it has no selectivity. "
            f"{suggest(name, names)} If it is another fleet, add it under [fleets]."
        )
    return codes


def catch_series(
    analysis: Analysis,
    table: pd.DataFrame | None,
    data_years: range,
    aged: bool,
    warnings: list[str],
) -> Catches:
    """With no fishery in the scenario, no catches and no `aged` catch, the stock is unfished."""
    first, last = analysis.years[0], analysis.years[-1]
    if data_years[-1] < first or not first - _MOST_YEARS_BACK < data_years[0] <= last:
        raise InputError(
            f"population.first_year: the data span {data_years[0]} to {data_years[-1]}, but the "
            f"age-structured model runs from {first} to {last}. Set the scenario's years to match, "
            'or use estimation.model = "adults-only".'
        )
    if data_years[-1] > last + _MOST_YEARS_BACK:
        raise InputError(f"The data run to the year {data_years[-1]}. Correct their years.")
    fleets = analysis.beliefs.all_fleets
    catches = Catches.stated(fleets, max(last, data_years[-1]) - first + 1)
    from_scenario = ~np.isnan(catches.amounts[0])
    unrecorded = ~from_scenario
    if table is not None and np.isfinite(_amounts(table)).any():
        catches, recorded = _with_table(analysis, catches, table, warnings)
        from_scenario, unrecorded = from_scenario & ~recorded, unrecorded & ~recorded
        if from_scenario.any():
            warnings.append(
                f"The table of catches has none of {listed(compress(fleets, from_scenario))}, "
                "so the scenario's are used."
            )
    if analysis.scaled and (catches.amounts[:, from_scenario] > 0).any():
        raise InputError(
            "population.biomass: scales the scenario's catches by a factor that a fit must not "
            "know. Give the catches as a table, or remove that key."
        )
    if not unrecorded.all():
        if unrecorded.any():
            warnings.append(
                f"There is no catch of {listed(compress(fleets, unrecorded))}, in a table or in "
                "the scenario, so it is taken to be 0."
            )
        return replace(catches, amounts=np.where(unrecorded, 0.0, catches.amounts))
    if not (analysis.fished or aged):
        return replace(catches, amounts=np.zeros_like(catches.amounts))
    if analysis.starts_unfished or len(fleets) > 1:
        raise InputError(
            "fit: an unfished start, or several fleets, need their catches. Give --catches, or "
            "catch_tonnes in the scenario."
        )
    warnings.append(
        "No catches were given, so the harvest rate is taken to be the same in every year."
    )
    return catches


def _amounts(table: pd.DataFrame) -> Floats:
    tonnes = numbers(table, "tonnes")
    return np.where(np.isnan(tonnes), numbers(table, "numbers"), tonnes)


def _with_table(
    analysis: Analysis, stated: Catches, table: pd.DataFrame, warnings: list[str]
) -> tuple[Catches, np.ndarray]:
    """And which fleets it holds. One with no row in a year of others' catches caught nothing."""
    table, first = table[np.isfinite(_amounts(table))], analysis.years.start
    fleet, amount = fleet_codes(analysis, table, "catches", warnings), _amounts(table)
    step = numbers(table, "year").astype(np.int64) - first
    if table.filter(["year", "fleet"]).duplicated().any() or (amount < 0).any():
        raise InputError(
            "catches: a year is repeated or a catch is negative. Give one total a year and fleet."
        )
    if analysis.starts_unfished and amount[step < 0].any():
        raise InputError(
            f"population.first_year: the stock starts unfished in {first}, but there are catches "
            f"from {first + step[amount > 0].min()} on. Set first_year to that year."
        )
    if (step < 0).any() and not analysis.starts_unfished:
        warnings.append(
            f"Catches before population.first_year ({first}) are not used: the initial harvest "
            "rate stands for those years."
        )
    if amount[late := step >= len(stated.amounts)].any():
        warnings.append(
            f"Catches from {first + step[late].min()} on are after population.last_year and the "
            "other data, and are not used. Raise last_year to see their effect."
        )
    inside, recorded = (step >= 0) & ~late, np.isin(np.arange(stated.units.shape[1]), fleet)
    by_unit = np.zeros((2, *stated.amounts.shape))
    unit = np.where(np.isnan(numbers(table, "tonnes")), NUMBERS, TONNES)
    np.add.at(by_unit, (unit[inside], step[inside], fleet[inside]), amount[inside])
    if len(mixed := np.argwhere(by_unit.all(axis=0))):
        raise InputError(
            f"catches: those of {first + mixed[0, 0]} are partly in tonnes and partly in "
            "numbers. Give them in one unit, or give each fleet its own [fleets.NAME]."
        )
    amounts = by_unit.sum(axis=0)
    missing = ~np.isin(np.arange(len(amounts)), step)
    if analysis.starts_unfished:  # No rate comes before the first catch.
        missing &= np.arange(len(amounts)) > step.min()
    amounts[missing] = np.nan
    if len(years := np.flatnonzero(missing) + first):
        which = f"{len(years)} years from {years[0]} to {years[-1]} have"
        warnings.append(
            f"{which if len(years) > 1 else f'{years[0]} has'} no catch on record. "
            "Each such year takes the harvest rate of the year before."
        )
    units = np.where(recorded, by_unit.argmax(axis=0), stated.units)
    return Catches(np.where(recorded, amounts, stated.amounts), units), recorded
