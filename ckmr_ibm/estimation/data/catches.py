"""Catches, as the age-structured model takes them."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ckmr_ibm.estimation.settings.analysis import Analysis
from ckmr_ibm.estimation.settings.given_data import numbers
from ckmr_ibm.scenario.curves import Floats, extend
from kinfinding.support.errors import InputError

_MOST_YEARS_BACK = 200


def catch_series(
    analysis: Analysis,
    table: pd.DataFrame | None,
    data_years: range,
    aged: bool,
    warnings: list[str],
) -> Floats:
    """Tonnes from `first_year` to the last year of the scenario or the data; NaN if unknown.

    With no fishery in the scenario, no catches and no `aged` catch, the stock is unfished.
    """
    first, last = analysis.years[0], analysis.years[-1]
    if data_years[-1] < first or not first - _MOST_YEARS_BACK < data_years[0] <= last:
        raise InputError(
            f"population.first_year: the data span {data_years[0]} to {data_years[-1]}, but the "
            f"age-structured model runs from {first} to {last}. Set the scenario's years to match, "
            'or use estimation.model = "adults-only".'
        )
    if data_years[-1] > last + _MOST_YEARS_BACK:
        raise InputError(f"The data run to the year {data_years[-1]}. Correct their years.")
    tonnes = np.full(max(last, data_years[-1]) - first + 1, np.nan)
    if table is None or not np.isfinite(numbers(table, "tonnes")).any():
        if analysis.beliefs.fishery.catch_tonnes is not None:
            return extend(analysis.beliefs.fishery.catch_tonnes, len(tonnes))
        if not (analysis.fished or aged):
            return np.zeros(len(tonnes))
        warnings.append(
            "No catches were given, so the harvest rate is taken to be the same in every year."
        )
        return tonnes

    step, given = numbers(table, "year") - first, numbers(table, "tonnes")
    if len(np.unique(step)) < len(step) or (given < 0).any():
        raise InputError(
            "catches: a year is repeated or a catch is negative. Give one total a year."
        )
    if (step < 0).any():
        warnings.append(
            f"Catches before population.first_year ({first}) are not used: the initial harvest "
            "rate stands for those years."
        )
    inside = (step >= 0) & (step < len(tonnes))
    tonnes[step[inside].astype(int)] = given[inside]
    if len(missing := np.flatnonzero(np.isnan(tonnes)) + first):
        warnings.append(
            f"{len(missing)} years from {missing[0]} to {missing[-1]} have no catch on record. "
            "Each takes the harvest rate of the year before."
        )
    return tonnes
