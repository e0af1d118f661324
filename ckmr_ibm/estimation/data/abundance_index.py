"""An index of abundance: lognormal about the stock, with a catchability for each series.

See "Recaptures and an index" in docs/methods/estimation.md.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ckmr_ibm.estimation.settings.given_data import labels, numbers
from ckmr_ibm.scenario.curves import Floats
from kinfinding.support.errors import InputError

_USUAL_CV, _SMALLEST_CV = 0.2, 0.01


@dataclass(frozen=True)
class AbundanceIndex:
    years: np.ndarray
    logs: Floats
    weights: Floats
    centring: Floats
    """A matrix that takes each series' weighted mean off, and with it the catchability."""

    def predictions(self, stock: np.ndarray, years: range) -> np.ndarray:
        """`[set, value]`, from the stock `[set, year]`."""
        return np.log(stock[:, self.years - years.start]) @ self.centring.T

    def residuals(self, predictions: Floats) -> Floats:
        """In standard deviations."""
        return (self.centring @ self.logs - predictions) * np.sqrt(self.weights)

    def assess(self, predictions: Floats) -> tuple[float, Floats, Floats]:
        """Minus the log-likelihood, and the score and Fisher information of each prediction."""
        residuals = self.residuals(predictions)
        return float(residuals @ residuals / 2), residuals * np.sqrt(self.weights), self.weights


def abundance_index(
    table: pd.DataFrame | None, first_year: float, warnings: list[str]
) -> AbundanceIndex | None:
    if table is None:
        return None
    if len(set(labels(table, "region"))) > 1:
        raise InputError(
            "index: has several regions, but the fit takes an index of the whole stock. Give one."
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
    weights = 1 / np.log1p(np.maximum(np.nan_to_num(cv[usable], nan=_USUAL_CV), _SMALLEST_CV) ** 2)
    series = labels(table, "series")[usable]
    same = (series[:, None] == series) * weights
    centring = np.eye(len(series)) - same / same.sum(axis=1, keepdims=True)
    return AbundanceIndex(year[usable].astype(np.int64), np.log(value[usable]), weights, centring)
