"""Catch and index tables as checked arrays."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ckmr_ibm.scenario.curves import Floats
from ckmr_ibm.status.assessment import labelled
from kinfinding.formats.text.messages import listed
from kinfinding.support.errors import InputError

_FEWEST_CATCH_YEARS, _FEWEST_INDEX_YEARS, _MOST_YEARS = 5, 3, 500
LARGEST_CV = 2


@dataclass(frozen=True)
class Catches:
    years: range
    tonnes: Floats


@dataclass(frozen=True)
class Indices:
    """One or more indices of one stock. Arrays have an entry for each observation."""

    names: tuple[str, ...]
    series: NDArray[np.int64]
    """Position in `names`."""
    years: NDArray[np.int64]
    logs: Floats
    variance: Floats
    """Of the logarithm, from the stated CV."""

    @property
    def membership(self) -> Floats:
        """`[observation, series]`: 1 where the observation is of that series."""
        return np.eye(len(self.names))[self.series]

    def by_series(self, quantity: str, draws: Floats) -> dict[str, Floats]:
        return {labelled(quantity, name): draws[:, i] for i, name in enumerate(self.names)}

    def scaled(self, log_scales: Floats) -> pd.DataFrame:
        """The observations divided by their series' scale, to lie beside the fitted path."""
        return pd.DataFrame(
            {
                "series": np.array(self.names)[self.series],
                "year": self.years,
                "scaled_index": np.exp(self.logs - log_scales[self.series]),
            }
        )


def catch_series(table: pd.DataFrame, place: str = "catches") -> Catches:
    """Empty years at either end are dropped. One in between is refused."""
    known = table.dropna(subset="tonnes").sort_values("year")
    if len(known) < _FEWEST_CATCH_YEARS or not (known["tonnes"] > 0).any():
        raise InputError(
            f"{place}: needs at least {_FEWEST_CATCH_YEARS} years of catches, not all 0, and has "
            f"{len(known)} with a total of {known['tonnes'].sum():g} t. Give the whole history."
        )
    years = year_range(known["year"].to_numpy(), place)
    if gaps := sorted(set(years) - set(known["year"])):
        raise InputError(
            f"{place}: has no catch for {listed(map(str, gaps))}. Give every year from "
            f"{years[0]} to {years[-1]}, with 0 for a year without fishing."
        )
    return Catches(years, known["tonnes"].to_numpy(float))


def year_range(years: NDArray[np.int64], place: str) -> range:
    first, last = int(years.min()), int(years.max())
    if last - first > _MOST_YEARS:
        raise InputError(f"{place}: runs from {first} to {last}. Correct the mistyped year.")
    return range(first, last + 1)


def index_series(table: pd.DataFrame, place: str = "index") -> Indices:
    """From `year, index`, and `cv` and `series` if it has them. Empty values are skipped."""
    table = table.reindex(columns=["series", "year", "index", "cv"]).dropna(subset="index")
    table["series"] = table["series"].astype(object).where(table["series"].notna(), "")
    if table.empty:
        raise InputError(f"{place}: has no index value. Check that this is the right file.")
    if table["year"].isna().any():
        raise InputError(f"{place}: an index value has no year. Fill it in, or delete the row.")
    table = table.sort_values(["series", "year"])
    for name, rows in table.groupby("series"):
        _check_series(rows, f"{place}, series {name!r}" if name else place)
    series, names = pd.factorize(table["series"])
    # A year without a CV takes its index's mean, or it would count as the most precise of all.
    stated = table["cv"].astype(float).reset_index(drop=True)
    cv = stated.fillna(stated.groupby(series).transform("mean")).fillna(0)
    return Indices(
        names=tuple(names),
        series=series,
        years=table["year"].to_numpy(np.int64),
        logs=np.log(table["index"].to_numpy(float)),
        variance=np.log1p(cv.to_numpy() ** 2),
    )


def _check_series(rows: pd.DataFrame, place: str) -> None:
    faults = {
        "is given twice. Give each index one value a year, and name the indices in a series "
        "column": rows["year"].duplicated(),
        "is not above 0, and the model takes its logarithm. Leave the cell empty to skip that "
        "year": rows["index"] <= 0,
        f"has a cv above {LARGEST_CV}. Write 20% as 0.2": rows["cv"] > LARGEST_CV,
    }
    for fault, where in faults.items():
        if where.any():
            raise InputError(f"{place}: the index for {rows['year'][where].min():.0f} {fault}.")
    if len(rows) < _FEWEST_INDEX_YEARS:
        raise InputError(
            f"{place}: an index needs at least {_FEWEST_INDEX_YEARS} years, and this has "
            f"{len(rows)}. Add years, or remove it."
        )
