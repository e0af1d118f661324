"""Catches and catch-at-age, as the age-structured model takes them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ckmr_ibm.estimation.biology.curves import Biology
from ckmr_ibm.estimation.data.ages import sex_codes
from ckmr_ibm.estimation.settings.analysis import Analysis
from ckmr_ibm.estimation.settings.given_data import numbers
from ckmr_ibm.scenario.curves import Floats, extend
from kinfinding.support.errors import InputError

_MOST_YEARS_BACK = 200


@dataclass(frozen=True)
class CatchAtAge:
    years: np.ndarray
    counts: Floats
    """`[year, sex, age]`, with a third sex for animals whose sex was not recorded."""


def catch_at_age(
    biology: Biology, table: pd.DataFrame | None, warnings: list[str]
) -> CatchAtAge | None:
    if table is None or not (numbers(table, "count") > 0).any():
        return None
    year, age, count = (numbers(table, name) for name in ("year", "age", "count"))
    selectivity = biology.selectivity[0]
    selected = np.vstack([selectivity, selectivity.sum(axis=0)]) > 0
    sex, present = sex_codes(table), count > 0
    usable = present & np.isfinite(year) & (age >= 0) & (age <= biology.ages[-1])
    usable[usable] = selected[sex[usable], age[usable].astype(int)]
    if lost := count[present & ~usable].sum():
        warnings.append(
            f"{lost:,.0f} animals of the catch-at-age are left out: they have no year or age, or "
            "an age that species.max_age or fishery.selectivity rules out."
        )
    if not usable.any():
        return None
    years, when = np.unique(year[usable].astype(np.int64), return_inverse=True)
    counts = np.zeros((len(years), *selected.shape))
    np.add.at(counts, (when, sex[usable], age[usable].astype(int)), count[usable])
    return CatchAtAge(years, counts)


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


def sample_size_warnings(analysis: Analysis, ages: CatchAtAge | None, tonnes: Floats) -> list[str]:
    """`count` is the multinomial's sample size, so raised numbers and proportions mislead it."""
    if ages is None:
        return []
    weight = analysis.beliefs.stated.weight[0]
    aged = (ages.counts * np.vstack([weight, weight.mean(axis=0)])).sum(axis=(1, 2)) / 1000
    step = ages.years - analysis.years[0]
    raised = (step >= 0) & (aged > tonnes[np.maximum(step, 0)] / 2)
    advice = "Its count must be the animals that were aged, or an effective sample size."
    if raised.any():
        return [
            f"The catch-at-age of {ages.years[raised][0]} weighs over half that year's catch. If "
            f"it was raised, the estimate is wrong and its interval too narrow. {advice}"
        ]
    if ages.counts.sum(axis=(1, 2)).max() < 2.5 and (ages.counts % 1).any():
        return [f"The catch-at-age looks like proportions, so it has almost no weight. {advice}"]
    return []
