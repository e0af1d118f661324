"""The few estimates that a reader wants first."""

from __future__ import annotations

import pandas as pd

_TOTALS = ("adults", "adult_females", "adult_males")
_YEARS_SHOWN = 5


def best_known_year(estimates: pd.DataFrame) -> int | None:
    """The year in which adults have the smallest CV."""
    adults = estimates[(estimates["quantity"] == "adults") & estimates["year"].notna()]
    if adults.empty:
        return None
    cv = (adults["se"] / adults["estimate"]).astype(float).round(6).dropna()
    return int(adults.loc[cv.idxmin() if len(cv) else adults.index[0], "year"])


def is_biology(estimates: pd.DataFrame) -> pd.Series:
    """The estimated biological values, which have a table of their own."""
    return estimates["quantity"].str.match(r"[a-z]+\.") & (estimates["note"] != "fixed")


def headline(estimates: pd.DataFrame) -> pd.DataFrame:
    """Adults in a few years, each sex in the best known one, depletion, and the parameters."""
    year = estimates["year"].astype(float)
    adults = estimates["quantity"] == "adults"
    years = sorted(year[adults].dropna())
    spaced = years[:: max(1, -(-(len(years) - 1) // (_YEARS_SHOWN - 1)))] + years[-1:]
    regional = estimates["quantity"].str.startswith("adults[")
    best = (estimates["quantity"].isin(_TOTALS) | regional) & (year == best_known_year(estimates))
    best |= (estimates["quantity"] == "depletion") & year.isin(spaced[1:])
    rows = estimates[(adults & year.isin(spaced)) | best | (year.isna() & ~is_biology(estimates))]
    wanted = ["quantity", "year", "truth", "estimate", "lower", "upper", "note"]
    return rows[[name for name in wanted if name in rows]].reset_index(drop=True)
