"""Catch reconstruction by the ratio method: target catch times sharks per unit of target.

    tonnes(year) = sum over fleets of target_tonnes(fleet, year) * ratio(fleet, period of year)

The ratios' errors are independent, and each is shared by all the years of its period.

See "Catch reconstruction" in docs/methods/status.md.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from ckmr_ibm.scenario.curves import Floats
from ckmr_ibm.status.assessment import Assessment, interval_rows, named_years, plain_rows
from ckmr_ibm.status.catch_ratios import (
    FLEET,
    PERIOD,
    RATIO_COLUMNS,
    catch_ratios,
    fleet_name,
    period_name,
)
from ckmr_ibm.status.cpue.terms import COVARIATES
from ckmr_ibm.status.series import year_range
from ckmr_ibm.tables.checks import check_columns, check_no_totals, renames_for, unread_warning
from kinfinding.formats.tables.layouts import check_filled, spelt_alike
from kinfinding.formats.tables.reading import Column, read_table
from kinfinding.formats.tables.units import IN_TONNES
from kinfinding.formats.text.messages import listed
from kinfinding.support.errors import InputError

_OF_LOGBOOKS = ("effort", *COVARIATES)
LANDINGS_COLUMNS = (
    Column("year", "year", complete=True),
    FLEET,
    PERIOD,
    Column(
        "target_tonnes",
        "number",
        complete=True,
        minimum=0,
        units=IN_TONNES,
        synonyms=("target_t", "target_kg", "target_catch", "target_landings", "target"),
    ),
    Column(
        "reported_tonnes",
        "number",
        required=False,
        minimum=0,
        units=IN_TONNES,
        synonyms=("reported_t", "reported_kg", "reported_catch", "reported"),
    ),
)


def read_and_reconstruct(
    landings_path: str | Path,
    ratios_path: str | Path,
    period_starts: Sequence[int] = (),
    rename: Mapping[str, str] | None = None,
) -> Assessment:
    check_columns(rename, (*LANDINGS_COLUMNS, *RATIO_COLUMNS))
    tables, warnings = [], []
    both = [(landings_path, LANDINGS_COLUMNS), (ratios_path, RATIO_COLUMNS)]
    for (path, columns), own in zip(both, renames_for(rename, both), strict=True):
        table = read_table(path, columns, rename=own)
        warnings += table.attrs["warnings"]
        check_filled(path, table)
        for name in table.columns.intersection(["fleet", "period", "vessel", "trip"]):
            warnings += spelt_alike(path, name, table[name])
        is_logbook = "target_catch" in table.attrs["headings"]
        warnings += unread_warning(table, path, _OF_LOGBOOKS if is_logbook else ())
        tables.append(table)
    check_no_totals(
        landings_path, tables[0][["fleet"]], tables[0]["year"], tables[0]["target_tonnes"]
    )
    ratios = catch_ratios(tables[1], period_starts, str(ratios_path), warnings)
    return reconstruct(tables[0], ratios, str(landings_path), warnings)


def reconstruct(
    landings: pd.DataFrame, ratios: pd.DataFrame, place: str, warnings: list[str]
) -> Assessment:
    years, matches = np.unique(landings["year"]), _matches(landings, ratios, place)
    warnings += [f"{place}: {text}" for text in _doubts(landings, ratios, matches, place)]
    # A stated ratio that recurs with the same CV is one estimate, used several times.
    same = ratios.groupby(["ratio", "cv"], dropna=False).ngroup()
    source = np.where(ratios["records"].isna(), same, -1 - np.arange(len(ratios)))
    caught = np.where(
        matches >= 0, landings["target_tonnes"] * ratios["ratio"].to_numpy()[matches], 0
    )
    errors = np.where(caught > 0, caught * ratios["cv"].to_numpy()[matches], 0)
    tonnes, sd = _totals(np.searchsorted(years, landings["year"]), caught, errors, source[matches])
    total, total_sd = _totals(np.zeros(len(caught), int), caught, errors, source[matches])
    reported = landings.groupby("year")["reported_tonnes"].sum(min_count=1).to_numpy()

    rows = interval_rows("catch", years, tonnes, sd)
    catches = pd.DataFrame({"year": years, "tonnes": tonnes, "cv": np.sqrt(np.expm1(sd**2))})
    catches = catches.assign(lower=rows["lower"], upper=rows["upper"], reported=reported)
    fleets = landings.drop(columns="period").assign(tonnes=caught)
    by_fleet = fleets.groupby(["year", "fleet"], dropna=False, as_index=False)
    both = by_fleet[["tonnes", "reported_tonnes"]].sum(min_count=1).dropna(subset="reported_tonnes")
    if (exceeds := both["reported_tonnes"] > both["tonnes"] * (1 + 1e-9)).any():
        names = listed(both["fleet"][exceeds].dropna().unique())
        warnings.append(
            f"The reported catch is above the reconstructed one in "
            f"{named_years(both['year'][exceeds])}{f' for {names}' * bool(names)}. The series "
            "keeps the reconstructed value. Check the ratio for those years."
        )
    overall = [interval_rows("total_catch", [None], total, total_sd)]
    shown = f"{total[0]:,.0f}" if total[0] >= 100 else f"{total[0]:.3g}"
    notes = [f"The reconstructed catch is {shown} t from {years[0]} to {years[-1]}."]
    if both["tonnes"].sum() > 0:
        share = both["reported_tonnes"].sum() / both["tonnes"].sum()
        overall.append(plain_rows({"reported_share": share}))
        notes.append(
            f"The reported catch is {share:.0%} of the reconstructed, where both are known."
        )
    notes.append(
        "The intervals allow only for the error in the ratios. Each ratio is taken to be constant "
        "through its period, which is wrong if the stock or the fishing changed."
        + " Observed rows count as independent unless they share a trip or vessel."
        * bool(ratios["records"].notna().any())
    )
    tables = {"catches": catches, "ratios": ratios, "fleets": fleets}
    estimates = pd.concat([*overall, rows], ignore_index=True)
    return Assessment(estimates, True, tuple(warnings), tuple(notes), tables)


def _doubts(
    landings: pd.DataFrame, ratios: pd.DataFrame, matches: np.ndarray, place: str
) -> Iterator[str]:
    if gaps := set(year_range(landings["year"].to_numpy(), place)) - set(landings["year"]):
        yield (
            f"has no row for {named_years(gaps)}. Assessments need every year: add it, with 0 for "
            "a year without fishing."
        )
    is_general = ratios["fleet"].isna().to_numpy()
    has_fleets = not is_general.all() or landings["fleet"].nunique() > 1
    borrows = landings.assign(borrows=(matches >= 0) & is_general[matches] & has_fleets)
    for fleet, rows in borrows.groupby("fleet", dropna=False):
        years, name = rows["year"], fleet_name(fleet)
        if own_gaps := set(range(years.min(), years.max())) - set(years) - gaps:
            yield f"{name} has no row for {named_years(own_gaps)}, which counts as no catch."
        if years.duplicated().any():
            yield f"the rows of {name} in {named_years(years[years.duplicated()])} were added up."
        if rows["borrows"].any():
            yield (
                f"{name} has no ratio of its own in {named_years(years[rows['borrows']])}, so it "
                "takes a ratio without a fleet."
            )
    used = (
        pd.Series(np.isin(np.arange(len(ratios)), matches))
        .groupby(ratios["fleet"].to_numpy())
        .any()
    )
    if not used.all():
        yield (
            f"no row takes the ratios of {listed(used.index[~used])}. Check that the fleets have "
            "the same names in both tables."
        )


def _totals(
    total: np.ndarray, tonnes: Floats, errors: Floats, source: np.ndarray
) -> tuple[Floats, Floats]:
    """The sum of the rows of each `total`, and the sd of its logarithm.

    The errors of one `source` add up, and those of different sources add in squares.
    """
    pairs, pair = np.unique([total, source], axis=1, return_inverse=True)
    variance = np.bincount(pairs[0], np.bincount(pair.ravel(), errors) ** 2)
    sums = np.bincount(total, tonnes).astype(float)
    return sums, np.sqrt(np.log1p(variance / np.where(sums > 0, sums, 1) ** 2))


def _matches(landings: pd.DataFrame, ratios: pd.DataFrame, place: str) -> np.ndarray:
    """Each row's ratio, or -1 if it has no catch.

    A ratio without a fleet serves the fleets that have none of their own, and likewise a period.
    """
    ours, theirs = (
        {name: table[name].fillna("").str.casefold().to_numpy(str) for name in ("fleet", "period")}
        for table in (landings, ratios)
    )
    first, last = (ratios[name].to_numpy() for name in ("first_year", "last_year"))
    of_fleet = ratios.groupby(theirs["fleet"]).indices
    matches, count = np.full(len(landings), -1), np.zeros(len(landings), int)
    cells = landings.groupby([ours["fleet"], ours["period"], "year"]).indices
    for (fleet, period, year), rows in cells.items():
        fits = np.array([i for name in {fleet, ""} for i in of_fleet.get(name, ())], int)
        fits = fits[~(year < first[fits]) & ~(year > last[fits])]
        for name, own in (("fleet", fleet), ("period", period)):
            named = theirs[name][fits] == own
            fits = fits[named if named.any() else theirs[name][fits] == ""]
        rows = rows[landings["target_tonnes"].to_numpy()[rows] > 0]
        matches[rows], count[rows] = fits.max(initial=-1), len(fits)
    faults = {
        "no ratio applies": (count == 0) & (landings["target_tonnes"] > 0),
        "several ratios apply": count > 1,
    }
    for fault, where in faults.items():
        if where.any():
            rows = landings[where].fillna({"fleet": ""})
            fleet = rows["fleet"].iloc[0]
            periods = ratios["period"].dropna().unique()
            near = ratios[ratios["fleet"].fillna(fleet).str.casefold() == fleet.casefold()]
            spans = [period_name(key | {"period": None}) for key in near.to_dict("records")]
            raise InputError(
                f"{place}: {fault} to {fleet_name(fleet)} in "
                f"{named_years(rows['year'][rows['fleet'] == fleet])}. Give each fleet one ratio "
                "for each year that it fished, and name fleets alike in both tables. The ratios "
                f"are for {listed(ratios['fleet'].dropna().unique()) or 'all fleets'}"
                + f", in the periods {listed(periods)}" * bool(len(periods))
                + "."
                + f" Those that it could take run{','.join(filter(None, spans[:8]))}." * any(spans)
            )
    return matches
