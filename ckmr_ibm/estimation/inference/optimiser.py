"""Fisher scoring within bounds."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ckmr_ibm.estimation.inference.laplace import Marginal, Shrinkage, shrinkage
from ckmr_ibm.estimation.likelihood.total import Likelihood, Point
from ckmr_ibm.estimation.parameters.derivatives import Batched, linearise
from ckmr_ibm.estimation.parameters.vector import Parameters
from ckmr_ibm.scenario.curves import Floats

_MOST_STEPS = 100
_FREE_SD_STEPS = 30
_TOLERANCE = 1e-4
"""Of the gain in log-likelihood that another step promises: about 0.01 standard errors."""
_STALLED = 0.01
_HOPE = 3.0
"""A search may yet gain this many times what its next step promises."""


@dataclass(frozen=True)
class Optimum:
    vector: Floats
    point: Point
    """A negligible step away from `vector`."""
    shrinkage: Shrinkage
    marginal: Marginal | None
    converged: bool
    steps: int


@dataclass(frozen=True)
class Tether:
    """Pulls a quantity towards `target`, for profiles."""

    quantity: Batched
    target: float
    precision: float


def maximise(
    likelihood: Likelihood,
    vector: Floats,
    *,
    held: Shrinkage | None = None,
    tether: Tether | None = None,
    hopeless: float = np.inf,
    tolerance: float = _TOLERANCE,
) -> Optimum:
    """The joint mode of parameters and deviations, given the sd that is best at each step.

    The search is given up once it is plain that the loss will stay above `hopeless`.
    """
    parameters = likelihood.parameters
    shrunk = held or shrinkage(parameters, 0.0)
    marginal = None

    def loss(trial: Floats, expected: Floats | None = None) -> float:
        total = likelihood.loss(trial, expected) + shrunk.loss(trial)
        if tether:
            total += (
                tether.precision * (tether.quantity(trial[None])[0, 0] - tether.target) ** 2 / 2
            )
        return total

    for steps in range(1, _MOST_STEPS + 1):
        point = likelihood.at(vector)
        if not np.isfinite(point.information).all():
            return Optimum(vector, point, shrunk, None, False, steps)
        if parameters.effects and not held:
            pinned = _pinned(parameters, vector, point.gradient)
            marginal = Marginal(parameters, point, point.gradient * ~pinned, shrunk.centre)
            if steps <= _FREE_SD_STEPS:
                # After a few steps, damping stops the sd from see-sawing with the deviations.
                best = marginal.best()
                shrunk = marginal.shrinkage(best if steps < 12 else (best + shrunk.sd) / 2)
        gradient = point.gradient + shrunk.gradient(vector)
        information = point.information + np.diag(shrunk.precision)
        if tether:
            (value,), (slope,) = linearise(tether.quantity, vector)
            gradient = gradient + tether.precision * (tether.target - value) * slope
            information = information + tether.precision * np.outer(slope, slope)
        step = bounded_step(parameters, vector, gradient, information)
        gain = gradient @ step - step @ information @ step / 2
        current = loss(vector, point.expected)
        if current - _HOPE * gain > hopeless:
            return Optimum(vector, point, shrunk, marginal, False, steps)
        moved = line_search(loss, vector, step, current, float(gradient @ step))
        if moved is not None:
            vector = np.clip(moved, parameters.lower, parameters.upper)
        if gain < tolerance or moved is None:
            return Optimum(vector, point, shrunk, marginal, bool(gain < _STALLED), steps)
    return Optimum(vector, point, shrunk, marginal, bool(gain < _STALLED), _MOST_STEPS)


def line_search(
    loss: Callable[[Floats], float], vector: Floats, step: Floats, current: float, slope: float
) -> Floats | None:
    """Fisher information is not the curvature when pairs are few, so a parabola sets the length."""
    size = 1.0
    for _ in range(25):
        value = loss(vector + size * step)
        bend = (value - current + slope * size) / size**2
        best = slope / (2 * bend) if 0 < bend < np.inf else size / 2
        if value <= current:
            if bend > 0 and best < 0.8 * size and loss(vector + best * step) < value:
                size = best
            return vector + size * step
        size = float(np.clip(best, size / 5, size / 2))
    return None


def _pinned(parameters: Parameters, vector: Floats, gradient: Floats) -> np.ndarray:
    low, high = vector <= parameters.lower + 1e-12, vector >= parameters.upper - 1e-12
    return (low & (gradient < 0)) | (high & (gradient > 0))


def bounded_step(
    parameters: Parameters, vector: Floats, gradient: Floats, information: Floats
) -> Floats:
    """Climb the quadratic, holding each parameter that meets its bound or its longest step."""
    lower = np.maximum(parameters.lower - vector, -parameters.longest_step)
    upper = np.minimum(parameters.upper - vector, parameters.longest_step)
    step, free = np.zeros_like(vector), ~_pinned(parameters, vector, gradient)
    while free.any():
        move = np.zeros_like(step)
        slope = gradient - information @ step
        move[free] = np.linalg.solve(information[np.ix_(free, free)], slope[free])
        room = np.where(move > 0, upper, lower) - step
        reach = np.divide(room, move, out=np.full_like(move, np.inf), where=move != 0)
        blocked = int(reach.argmin())
        step += min(1.0, reach[blocked]) * move
        if reach[blocked] >= 1:
            break
        free[blocked] = False
    return step
