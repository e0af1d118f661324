"""The standardised index: marginal means by year from a Tweedie mixed model of catch by set.

It follows Brunel et al. (2018), section 2.2. See "Catch rates" in docs/methods/status.md.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from ckmr_ibm.scenario.curves import Floats
from ckmr_ibm.status.assessment import (
    NOT_CONVERGED,
    Assessment,
    interval_rows,
    labelled,
    plain_rows,
    slope_weights,
)
from ckmr_ibm.status.cpue.catch_rates import CatchRates, fit_catch_rates
from ckmr_ibm.status.cpue.logbook import Logbook
from ckmr_ibm.status.cpue.screening import screen
from ckmr_ibm.status.cpue.terms import written
from ckmr_ibm.status.cpue.warnings import fit_warnings
from ckmr_ibm.status.series import LARGEST_CV
from kinfinding.support.numbers import Z_95

_UNKNOWN_SD = 5.0


def standardise(logbook: Logbook) -> tuple[Assessment, CatchRates]:
    """`index` has mean 1, and its CV leaves out the error in the level that all years share."""
    vague: list[int] = []
    while True:
        used, notes = screen(logbook, vague)
        rates = fit_catch_rates(used.sets, used.terms)
        years, logs = np.unique(used.sets["year"]), rates.log_rates
        covariance = rates.fit.covariance(rates.marginal_rows)
        if not (more := _vague_years(years, logs, covariance)):
            break
        vague += more
    sd, warnings = _relative_sd(logs, covariance), list(used.warnings)
    index = np.exp(logs) / np.exp(logs).mean()

    yearly = _yearly(logbook.sets, used.sets)
    nominal = (yearly["nominal_rate"] / yearly["nominal_rate"].mean()).to_numpy()
    slope = slope_weights(years)
    trend, nominal_trend = float(slope @ logs), float(slope @ np.log(nominal))
    trend_se = float(np.sqrt(slope @ covariance @ slope))
    # A level of a factor that only zeros tie to the rest leaves the rate itself unknown.
    rate_sd = np.sqrt(np.diag(covariance))
    rate = np.where(rate_sd < _UNKNOWN_SD, np.exp(logs), np.nan)
    estimates = pd.concat(
        [
            plain_rows({"trend": trend}).assign(
                se=trend_se, lower=trend - Z_95 * trend_se, upper=trend + Z_95 * trend_se
            ),
            plain_rows({"nominal_trend": nominal_trend, **_parameters(rates)}),
            interval_rows("index", years, index, sd),
            interval_rows("catch_rate", years, rate, np.minimum(rate_sd, _UNKNOWN_SD)),
        ],
        ignore_index=True,
    ).assign(note="" if rates.fit.converged else NOT_CONVERGED)
    table = pd.DataFrame({"year": years, "index": index, "cv": np.sqrt(np.expm1(sd**2))})
    tables = {"index": table, "nominal": yearly.assign(nominal_index=nominal).reset_index()}
    summary = (
        f"Fitted catch ~ {written(used.terms)}, with log effort as the offset, to "
        f"{len(used.sets):,} of {len(logbook.sets):,} sets. "
        f"{(used.sets['catch'] == 0).mean():.0%} of them caught nothing.",
        f"The standardised index changes by {np.expm1(trend):+.1%} a year, and the nominal rate "
        f"by {np.expm1(nominal_trend):+.1%}.",
    )
    warnings += fit_warnings(rates, trend_se)
    result = Assessment(estimates, rates.fit.converged, tuple(warnings), (*summary, *notes), tables)
    return result, rates


def _vague_years(years: np.ndarray, logs: Floats, covariance: Floats) -> list[int]:
    """The least certain years, without which every CV is one that the assessments take."""
    kept, largest = np.arange(len(years)), np.sqrt(np.log1p(LARGEST_CV**2))
    while _relative_sd(logs[kept], covariance[np.ix_(kept, kept)]).max() > largest:
        kept = np.delete(kept, np.diag(covariance)[kept].argmax())
    return np.delete(years, kept).tolist()


def _relative_sd(logs: Floats, covariance: Floats) -> Floats:
    """Of the logarithm of each year's rate over the mean rate, by the delta method."""
    slopes = np.eye(len(logs)) - np.exp(logs) / np.exp(logs).sum()
    return np.sqrt(np.maximum(np.diag(slopes @ covariance @ slopes.T), 0))


def _yearly(every: pd.DataFrame, used: pd.DataFrame) -> pd.DataFrame:
    """The nominal rate is of every set that has a catch and an effort, in the model or not."""
    totals = every[every["effort"] > 0].dropna(subset="catch").groupby("year")[["catch", "effort"]]
    positive = (used["catch"] > 0).groupby(used["year"])
    table = pd.DataFrame({"sets": positive.size(), "positive_sets": positive.sum()})
    return table.assign(nominal_rate=totals.sum().eval("catch / effort"))


def _parameters(rates: CatchRates) -> dict[str, float]:
    fit = rates.fit
    return {
        "power": fit.power,
        "dispersion": fit.dispersion * rates.unit ** (2 - fit.power),
        "overdispersion": fit.overdispersion,
        **{labelled("sd", t.name): sd for t, sd in fit.sds.items() if t.kind == "random"},
    }
