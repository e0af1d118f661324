"""How much of a stock's status rests on its recruitment curve, of which close kin say little."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from ckmr_ibm.estimation.biology.priors import biology_parameters
from ckmr_ibm.estimation.dynamics.age_structured import AgeStructured
from ckmr_ibm.estimation.parameters.derivatives import linearise
from ckmr_ibm.estimation.results.fitted_model import FittedModel
from kinfinding.support.numbers import Z_95

_KEYS = [f"population.density_dependence.{name}" for name in ("steepness", "z_frac", "beta")]
_STATUS = ("msy", "b_bmsy", "f_fmsy")
COLUMNS = ("quantity", "at", "value", *_STATUS, "variance_share")


def curve_sensitivity(fitted: FittedModel, year: int) -> pd.DataFrame:
    """The status in `year` with each value of the curve at the ends of its prior's 95% range.

    The stock's size and depletion stay as they were fitted. A value that was held gets its default
    prior. For one that was estimated, `variance_share` is the part of the variance of log MSY that
    would go if it were known.
    """
    dynamics, parameters, rows = fitted.dynamics, fitted.parameters, []
    assert isinstance(dynamics, AgeStructured)
    values = parameters.values(fitted.vector[None])
    stock = dynamics.stock(values, dynamics.reported_years)
    for p in biology_parameters(dynamics.beliefs, _KEYS):
        assert p.prior
        prior = parameters.scored.get(p.name, p.bounded(p.prior))
        low, high = prior.value(np.array([-Z_95, Z_95]))
        beliefs = replace(dynamics.beliefs, estimated=dynamics.beliefs.estimated | {p.name})
        share = _variance_share(fitted, p.name) if p.name in parameters.names else np.nan
        used = float(values[p.name][0]) if p.name in values else p.start
        for at, value in (("low", low), ("fit", used), ("high", high)):
            biology = beliefs.at({**values, p.name: np.array([value])})
            found = dynamics.reference_points(replace(stock, biology=biology))
            status = (
                found[n][0] if n == "msy" else found[n][0, stock.years.index(year)] for n in _STATUS
            )
            rows.append((p.name.rpartition(".")[2], at, value, *status, share))
    return pd.DataFrame(rows, columns=list(COLUMNS))


def _variance_share(fitted: FittedModel, name: str) -> float:
    """The squared correlation of that value with log MSY."""

    def log_msy(vectors: np.ndarray) -> np.ndarray:
        return np.log(fitted.dynamics.reported(fitted.parameters.values(vectors))["msy"])[:, None]

    (msy,) = linearise(log_msy, fitted.vector)[1] @ fitted.covariance_factor
    value = fitted.covariance_factor[fitted.parameters.names.index(name)]
    return float((msy @ value) ** 2 / (msy @ msy * (value @ value)))
