"""An index of abundance: lognormal about the stock, with a catchability for each series.

See "Recaptures and an index" in docs/methods/estimation.md.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ckmr_ibm.estimation.data.catches import fleet_codes
from ckmr_ibm.estimation.likelihood.term import Assessment, Given, Scatter, Series, State, Term
from ckmr_ibm.estimation.settings.given_data import labels, numbers
from ckmr_ibm.scenario.curves import Floats
from kinfinding.support.errors import InputError

INDEX = "index"
_USUAL_CV, _SMALLEST_CV = 0.2, 0.01


class AbundanceIndex(Term):
    def __init__(
        self, years: np.ndarray, series: np.ndarray, fleets: np.ndarray, values: Floats, cvs: Floats
    ) -> None:
        self._series, self._fleets = series, fleets
        self._years, self.years, self._logs = years, years.tolist(), np.log(values)
        self._weights = 1 / np.log1p(np.maximum(cvs, _SMALLEST_CV) ** 2)
        same = (series[:, None] == series) * self._weights
        self._centring = np.eye(len(series)) - same / same.sum(axis=1, keepdims=True)
        """A matrix that takes each series' weighted mean off, and with it the catchability."""

    @classmethod
    def of(cls, given: Given) -> AbundanceIndex | None:
        table, warnings = given.data.index, given.warnings
        first_year = given.analysis.years.start if given.analysis.age_structured else -np.inf
        if table is None:
            return None
        if len(set(labels(table, "region"))) > 1:
            raise InputError(
                "index: has several regions, but the fit takes an index of the whole stock. "
                "Give one."
            )
        year, value, cv = (numbers(table, name) for name in ("year", "index", "cv"))
        usable = (value > 0) & (year >= first_year)
        if (lost := int((np.isfinite(value) & ~usable).sum())) > 0:
            warnings.append(
                f"{lost} values of the index are 0 or before the first year, and are left out."
            )
        if usable.sum() < 2:
            raise InputError(
                "index: fewer than two values are in the years of the fit. Check its years."
            )
        if np.isnan(cv[usable]).any():
            warnings.append(f"Where the index has no cv, it is taken to be {_USUAL_CV}.")
        cv, series = np.nan_to_num(cv, nan=_USUAL_CV), labels(table, "series")
        return cls(
            year[usable].astype(np.int64),
            series[usable],
            _fleets(given, table)[usable],
            value[usable],
            cv[usable],
        )

    def predict(self, state: State) -> np.ndarray:
        return self._log_stock(state) @ self._centring.T

    def _log_stock(self, state: State) -> np.ndarray:
        fleets, which = np.unique(self._fleets, return_inverse=True)
        stocks = np.stack([state.dynamics.indexed(state.stock, fleet) for fleet in fleets], axis=1)
        return np.log(stocks[:, which, self._years - state.years.start])

    def series(self, state: State) -> Iterator[Series]:
        observed, sd = np.exp(self._logs), self._weights**-0.5
        expected = observed * np.exp(-self._residuals(self.predict(state)[0]) * sd)
        for name in dict.fromkeys(self._series):
            rows = self._series == name
            parts = (values[rows] for values in (self._years, observed, expected, sd * observed))
            yield Series(INDEX, name, *parts)

    def assess(self, predictions: Floats) -> Assessment:
        residuals = self._residuals(predictions)
        scores = residuals * np.sqrt(self._weights)
        return Assessment(float(residuals @ residuals / 2), scores, self._weights)

    def scatters(self, state: State, rng: np.random.Generator, count: int) -> Iterator[Scatter]:
        noise = rng.standard_normal((count, len(self._years))) / np.sqrt(self._weights)
        simulated = noise @ self._centring.T * np.sqrt(self._weights)
        yield Scatter(INDEX, "year", self._residuals(self.predict(state)[0]), simulated)

    def _residuals(self, predictions: Floats) -> Floats:
        """In standard deviations."""
        return (self._centring @ self._logs - predictions) * np.sqrt(self._weights)


def _fleets(given: Given, table: pd.DataFrame) -> np.ndarray:
    """Each value's fleet: its own, or the one that lists its series or has that name."""
    fleets = given.analysis.beliefs.all_fleets
    if len(fleets) == 1 or not given.analysis.age_structured:
        return np.zeros(len(table), np.int64)
    owners = {name: name for name in fleets}
    owners |= {series: name for name, fleet in fleets.items() for series in fleet.index_series}
    series = labels(table, "series")
    named = [
        own or owners.get(s, "") for own, s in zip(labels(table, "fleet"), series, strict=True)
    ]
    if "" in named:
        which = f"the series {series[named.index('')]!r}" if series.any() else "it"
        raise InputError(
            f"index: {which} belongs to no fleet, so it has no selectivity. Add a column fleet, or "
            "put the series in a fleet's index_series."
        )
    return fleet_codes(given.analysis, table.assign(fleet=named), "index", given.warnings)
