"""Fits without the last years of data, to see whether each new year revises the estimate one way.

See "Retrospective fits" in docs/methods/advice.md.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from ckmr_ibm.estimation.fit import Fit, fit
from ckmr_ibm.estimation.settings.given_data import FitData, labels, numbers
from ckmr_ibm.scenario.schema import Scenario
from kinfinding.support.errors import InputError

_QUANTITIES = ("adults", "depletion", "b_bmsy", "f_fmsy")
_FISHERY = ("index", "lengths", "catch_at_age")
_USUAL_RHO = (-0.15, 0.2)
"""For long-lived species: Hurtado-Ferro et al. (2015)."""


def with_retrospective(scenario: Scenario, data: FitData, whole: Fit, peels: int) -> Fit:
    """`whole`, with the estimates of so many shorter fits, and Mohn's (1999) rho.

    rho = mean over peels of (the peel's estimate / the whole fit's - 1), in the peel's last year
    """
    if not whole.model:
        return replace(whole, warnings=(*whole.warnings, "A fit that failed has no retrospective."))
    years = np.unique(np.concatenate(list(_years(data).values())))
    years = years[np.isfinite(years)].astype(int)[::-1]
    if peels >= len(years):
        raise InputError(
            f"--retrospective {peels}: the data have only {len(years)} years. Peel fewer of them."
        )
    tables, failed = [whole.estimates.assign(last_year=years[0])], []
    for last in years[1 : peels + 1]:
        try:
            peeled = fit(scenario, _until(data, last), start=whole.model)
        except InputError:  # Too little is left, such as one cohort.
            peeled = None
        if peeled and peeled.converged:
            tables.append(peeled.estimates.assign(last_year=last))
        else:
            failed.append(str(last))
    table = pd.concat(tables, ignore_index=True)
    table = table[table["quantity"].isin(_QUANTITIES) & (table["year"] <= table["last_year"])]
    table = table[["last_year", "quantity", "year", "estimate", "lower", "upper"]]
    ends = table[(table["year"] == table["last_year"]) & (table["last_year"] < years[0])]
    ends = ends.merge(whole.estimates, on=["quantity", "year"], suffixes=("", "_whole"))
    errors = (ends["estimate"] / ends["estimate_whole"] - 1).replace(np.inf, np.nan)
    rho = errors.groupby(ends["quantity"], sort=False).mean().dropna().to_dict()
    said = [*whole.warnings]
    if failed:
        said.append(f"The retrospective fits up to {', '.join(failed)} gave no estimate.")
    if not _USUAL_RHO[0] <= rho.get("adults", 0) <= _USUAL_RHO[1]:
        said.append(
            f"Mohn's rho for adults is {rho['adults']:+.2f}, outside the usual {_USUAL_RHO[0]} to "
            f"{_USUAL_RHO[1]}. With few pairs in the shorter fits that can be chance: see whether "
            "they leave the whole fit's interval."
        )
    summary = whole.summary | {"mohns_rho": rho, "warnings": said}
    return replace(whole, retrospective=table, summary=summary, warnings=tuple(said))


def _years(data: FitData) -> dict[str, np.ndarray]:
    """By table: the year in which each row was observed. The catches are known, and all stay."""
    tables = {name: getattr(data, name) for name in _FISHERY}
    years = {name: numbers(table, "year") for name, table in tables.items() if table is not None}
    if data.samples is not None:
        years["samples"] = numbers(data.samples, "sample_year")
    if (cells := data.comparisons) is not None:
        ends = [
            np.fmax(*(numbers(cells, f"{n}_{end}") for n in ("cohort", "sample_year")))
            for end in (1, 2)
        ]
        years["comparisons"] = np.fmax(*ends)
    return years


def _until(data: FitData, last: int) -> FitData:
    tables = {name: getattr(data, name)[~(year > last)] for name, year in _years(data).items()}
    if data.pairs is not None:
        kept = labels(tables["samples"], "id")
        tables["pairs"] = data.pairs[data.pairs[["id_1", "id_2"]].isin(set(kept)).all(axis=1)]
    emptied = {name: None for name in _FISHERY if name in tables and tables[name].empty}
    return replace(data, **tables | emptied)
