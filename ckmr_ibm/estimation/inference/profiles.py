"""Profile likelihoods, of parameters or of any reported quantity."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ckmr_ibm.estimation.dynamics.stock import index_of, side_by_side
from ckmr_ibm.estimation.inference.covariance import Uncertainty
from ckmr_ibm.estimation.inference.laplace import Marginal
from ckmr_ibm.estimation.inference.optimiser import Optimum, Tether, maximise
from ckmr_ibm.estimation.likelihood.model import Model
from ckmr_ibm.estimation.parameters.derivatives import linearise
from kinfinding.support.errors import InputError, suggest

COLUMNS = ("quantity", "year", "value", "deviance", "converged")
Row = tuple[str, int | None, float, float, bool]
_HIGHEST_DEVIANCE = 8.0
_ROOT_95 = 1.96
_STEP_IN_SE = 0.4
_MOST_POINTS = 20


def profile_table(
    names: Sequence[str], model: Model, optimum: Optimum, spread: Uncertainty
) -> pd.DataFrame:
    """Each name is a quantity, or `quantity:year`. The 95% interval has deviance under 3.84."""
    rows = [row for name in names for row in _profile(name, model, optimum, spread)]
    return profile_rows(rows)


def profile_rows(rows: Sequence[Row]) -> pd.DataFrame:
    return pd.DataFrame(rows, columns=list(COLUMNS)).astype({"year": "Int64"})


def profile_intervals(profiles: pd.DataFrame) -> list[str]:
    """A sentence for each profile. The root of a deviance is nearly straight between points."""
    sentences: list[str] = []
    if profiles.empty:
        return sentences
    for (name, year), points in profiles.groupby(["quantity", "year"], dropna=False, sort=False):
        value, deviance = points.sort_values("value")[["value", "deviance"]].to_numpy(float).T
        root, best = np.sqrt(np.maximum(deviance, 0)), deviance.argmin()
        ends = []
        for side, beyond in ((slice(best, None, -1), "below"), (slice(best, None), "above")):
            end = np.interp(_ROOT_95, np.maximum.accumulate(root[side]), value[side])
            shown = f"{end:,.0f}" if abs(end) >= 100 else f"{end:.3g}"
            ends.append(shown if root[side].max() >= _ROOT_95 else f"{shown} or {beyond}")
        when = "" if pd.isna(year) else f" in {year}"
        doubt = "" if points["converged"].all() else " Some of its points did not converge."
        sentences.append(
            f"The profile of {name}{when} gives a 95% interval from {ends[0]} to {ends[1]}.{doubt}"
        )
    return sentences


def _profile(request: str, model: Model, optimum: Optimum, spread: Uncertainty) -> list[Row]:
    parameters = model.parameters
    name, _, when = request.partition(":")
    if name in parameters.fixed:
        raise InputError(f"--profile {request}: it is not estimated. Profile another quantity.")
    if parameters.effects and request == parameters.effects.name and optimum.marginal:
        return _sd_profile(name, optimum.marginal)

    index = index_of(model.quantities(optimum.vector[None]), model.dynamics.reported_years)
    chosen = index["quantity"] == name
    if not chosen.any():
        known = [
            *index["quantity"].unique(),
            *([parameters.effects.name] if parameters.effects else []),
        ]
        raise InputError(f"--profile {request}: not a quantity of this fit. {suggest(name, known)}")
    if when:
        chosen &= index["year"].astype(str) == when
    if not chosen.any():
        raise InputError(
            f"--profile {request}: {name} has no such year. Write it like adults:2030."
        )
    linear = {
        name if name.startswith("trend") else "trend",
        "harvest_rate",
        *(p.name for p in parameters.free if not p.log),
    }
    scale, unscale = (np.positive, np.positive) if name in linear else (np.log, np.exp)
    columns = np.flatnonzero(chosen)
    values, slopes = linearise(
        lambda batch: scale(side_by_side(model.quantities(batch))[:, columns]), optimum.vector
    )
    # With no year given, take the one that is best known.
    best = int(spread.variance(slopes).argmin())
    column, slope = columns[[best]], slopes[[best]]
    year = index["year"].iloc[column[0]]
    variance = float(spread.independent_variance(slope)[0])
    if not variance > 1e-16:
        raise InputError(f"--profile {request}: it is not estimated. Profile another quantity.")
    inflation, se = float(spread.variance(slope)[0]) / variance, min(variance**0.5, 1.0)

    def quantity(batch: np.ndarray) -> np.ndarray:
        return scale(side_by_side(model.quantities(batch))[:, column])

    def loss(vector: np.ndarray) -> float:
        return model.loss(vector) + optimum.shrinkage.loss(vector)

    points = [(float(values[best]), loss(optimum.vector), optimum.converged)]
    for side in (-1, 1):
        vector, last = optimum.vector, points[0][0]
        for _ in range(_MOST_POINTS):
            # Wherever the tether comes to rest is exactly on the profile.
            tether = Tether(quantity, last + side * _STEP_IN_SE * se, (20 / se) ** 2)
            found = maximise(model, vector, held=optimum.shrinkage, tether=tether)
            vector, value = found.vector, float(quantity(found.vector[None])[0, 0])
            if not side * (value - last) > 0.01 * se:
                break
            points.append((last := value, loss(vector), found.converged))
            if 2 * (points[-1][1] - points[0][1]) > _HIGHEST_DEVIANCE * inflation:
                break
    least = min(point[1] for point in points)
    return [
        (name, None if pd.isna(year) else int(year), unscale(v), 2 * (d - least) / inflation, ok)
        for v, d, ok in sorted(points)
    ]


def _sd_profile(name: str, marginal: Marginal) -> list[Row]:
    sds = np.linspace(*marginal.within(_HIGHEST_DEVIANCE / 2), 2 * _MOST_POINTS)
    deviances = 2 * (marginal.loss(sds) - marginal.loss(np.array([marginal.best()])))
    return [(name, None, sd, d, True) for sd, d in zip(sds, deviances, strict=True)]
