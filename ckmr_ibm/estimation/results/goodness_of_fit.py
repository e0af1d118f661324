"""How well the model fits: a check by simulation, and AIC.

See "Inference" in docs/methods/estimation.md.
"""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.special import xlog1py, xlogy

from ckmr_ibm.estimation.inference.optimiser import Optimum
from ckmr_ibm.estimation.likelihood.total import Likelihood
from ckmr_ibm.estimation.results.residuals import deviance_residual
from ckmr_ibm.scenario.curves import Floats

_SIMULATIONS = 1000
INDEX = "index"


def goodness_table(likelihood: Likelihood, vector: Floats, residuals: pd.DataFrame) -> pd.DataFrame:
    """`kin, by, deviance, simulated_deviance, p_value`, for each set of totals in `residuals`.

    `p_value` is the share of data sets, drawn from the fit, that lie at least as far from it. They
    are not refitted, which makes it too high, and their pairs are independent, which makes it too
    low where families are large.
    """
    rng, rows = np.random.default_rng(0), []
    for (kin, by), totals in residuals.groupby(["kin", "by"], sort=False):
        expected = totals["expected"].to_numpy(dtype=float)
        drawn = rng.poisson(np.minimum(expected, 1e15), (_SIMULATIONS, len(expected))).astype(float)
        rows.append((kin, by, totals["residual"].to_numpy(), deviance_residual(drawn, expected)))
    for predict, _ in likelihood.index.terms:
        index = likelihood.model.index
        assert index
        noise = rng.standard_normal((_SIMULATIONS, len(index.years))) / np.sqrt(index.weights)
        simulated = noise @ index.centring.T * np.sqrt(index.weights)
        rows.append((INDEX, "year", index.residuals(predict(vector[None])[0]), simulated))
    table = []
    for kin, by, found, simulated in rows:
        deviance, others = found @ found, (simulated**2).sum(axis=1)
        share = (1 + (others >= deviance).sum()) / (1 + _SIMULATIONS)
        table.append((kin, by, deviance, others.mean(), share))
    return pd.DataFrame(table, columns=["kin", "by", "deviance", "simulated_deviance", "p_value"])


def information_criterion(
    likelihood: Likelihood, optimum: Optimum, expected: Floats
) -> dict[str, float]:
    """AIC, with each parameter counted for the share of it that the data and not a prior decide.

    The likelihood is that of each single comparison, so it does not depend on how the samples are
    grouped. Two fits can be compared if they use the same pairs and the same records of them.
    """
    model, vector, observed = likelihood.model, optimum.vector, likelihood.observed
    trials = model.cells.comparisons
    found, chance = observed[: len(trials)], np.minimum(expected[: len(trials)] / trials, 1 - 1e-12)
    fit = (xlogy(found, chance) + xlog1py(np.maximum(trials - found, 0), -chance)).sum()
    fit += (xlogy(observed, expected) - expected)[len(trials) :].sum()
    fit -= likelihood.calibration.loss(vector) + likelihood.index.loss(vector)
    prior = model.parameters.prior_precision + optimum.shrinkage.precision
    covariance = np.linalg.inv(optimum.point.information + np.diag(optimum.shrinkage.precision))
    count = float(len(vector) - prior @ covariance.diagonal())
    return {
        "log_likelihood": float(fit),
        "effective_parameters": count,
        "aic": 2 * (count - float(fit)),
    }
