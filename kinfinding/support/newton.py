"""Newton's method within bounds, for every likelihood that is fitted by its curvature.

A model proposes each step, since it alone knows how to solve with its information matrix and when
it is near enough. `gradient` is always that of the log-likelihood, and `loss` is minus that.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Loss = Callable[[Floats], float]

_AT_BOUND = 1e-12


class Bounds(Protocol):
    @property
    def lower(self) -> Floats: ...
    @property
    def upper(self) -> Floats: ...
    @property
    def longest_step(self) -> Floats | float: ...


class Box(NamedTuple):
    """The plainest `Bounds`."""

    lower: Floats
    upper: Floats
    longest_step: Floats | float = np.inf


class Step(NamedTuple):
    move: Floats
    loss: float
    """Where the step starts. No point with a higher loss is accepted."""
    slope: float
    """`gradient @ move`: how fast the loss falls at first."""
    last: bool = False
    """Whether the search ends once this step has been taken."""


class Minimum(NamedTuple):
    vector: Floats
    steps: int
    """How often the model was asked for a step."""


Search = Callable[[Loss, Floats, Step], Floats | None]
"""Finds a point along the step that is no worse than its start, if there is one."""


def line_search(loss: Loss, vector: Floats, step: Step) -> Floats | None:
    """Fisher information is not the curvature when data are few, so a parabola sets the length."""
    size = 1.0
    for _ in range(25):
        value = loss(vector + size * step.move)
        # loss(size) = loss(0) - slope size + bend size^2, which is least at slope / (2 bend).
        bend = (value - step.loss + step.slope * size) / size**2
        best = step.slope / (2 * bend) if 0 < bend < np.inf else size / 2
        if value <= step.loss:
            if bend > 0 and best < 0.8 * size and loss(vector + best * step.move) < value:
                size = best
            return vector + size * step.move
        size = float(np.clip(best, size / 5, size / 2))
    return None


def backtracking(divisor: int, tries: int, shortest: float = 0.0) -> Search:
    """Shortens the step until it does no harm. The point returned is the last that was tried."""

    def search(loss: Loss, vector: Floats, step: Step) -> Floats | None:
        for shortened in range(tries):
            move = step.move / divisor**shortened
            if loss(vector + move) <= step.loss:
                return vector + move
            if np.abs(move).max() <= shortest:
                break
        return None

    return search


def minimise(
    loss: Loss,
    propose: Callable[[Floats], Step | None],
    start: Floats,
    *,
    bounds: Bounds | None = None,
    search: Search = line_search,
    most_steps: int = 100,
) -> Minimum:
    """Take the proposed steps until there is none, one is the last, or one does not help."""
    vector = start
    for steps in range(1, most_steps + 1):
        if (step := propose(vector)) is None or (moved := search(loss, vector, step)) is None:
            return Minimum(vector, steps)
        # Rounding can carry a step just past its bound.
        vector = moved if bounds is None else np.clip(moved, bounds.lower, bounds.upper)
        if step.last:
            return Minimum(vector, steps)
    return Minimum(vector, most_steps)


def pinned(bounds: Bounds, vector: Floats, gradient: Floats) -> NDArray[np.bool_]:
    """The parameters that are at a bound, and pressed against it."""
    low, high = vector <= bounds.lower + _AT_BOUND, vector >= bounds.upper - _AT_BOUND
    return (low & (gradient < 0)) | (high & (gradient > 0))


def bounded_step(bounds: Bounds, vector: Floats, gradient: Floats, information: Floats) -> Floats:
    """Climb the quadratic, holding each parameter that meets its bound or its longest step."""
    lower = np.maximum(bounds.lower - vector, -bounds.longest_step)
    upper = np.minimum(bounds.upper - vector, bounds.longest_step)
    step, free = np.zeros_like(vector), ~pinned(bounds, vector, gradient)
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
