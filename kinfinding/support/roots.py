"""One-dimensional root-finding. Importing SciPy's would add a tenth to a simulation's time."""

from __future__ import annotations

from collections.abc import Callable
from math import isfinite
from typing import Any

import numpy as np

_TOLERANCE = 1e-14
_NEWTON_TOLERANCE = 1e-12


def falling_root(function: Callable[[float], float], lower: float, upper: float) -> float:
    """Where a falling function crosses zero, or the limit beyond which it does.

    False position, with a bisection whenever a step has failed to halve the bracket.
    """
    if (above := function(lower)) <= 0:
        return lower
    if (below := function(upper)) >= 0:
        return upper
    halved = False
    while (width := upper - lower) > _TOLERANCE * max(1.0, abs(lower), abs(upper)):
        share = above / (above - below) if halved and isfinite(above - below) else 0.5
        middle = lower + share * width
        if (value := function(middle)) == 0:
            return float(middle)
        if value > 0:
            lower, above = middle, value
        else:
            upper, below = middle, value
        halved = upper - lower < 0.51 * width
    return float((lower + upper) / 2)


def newton_root(step: Callable[[Any], Any], start: Any) -> Any:
    """Newton's method on many equations at once. `step(x)` is `-f(x) / f'(x)`.

    It is sure to converge only if `f` is monotone, and convex or concave.
    """
    root = start
    for _ in range(200):
        root = root + (move := step(root))
        if not (np.abs(np.real(move)) > _NEWTON_TOLERANCE).any():
            break
    return root


def euler_lotka(maternity: np.ndarray) -> np.ndarray:
    """The rate of increase `r` at which `sum over ages a of maternity[a] exp(-r a) = 1`.

    `maternity` is survivorship times daughters a year, by age on the last axis. It may be complex.
    """
    ages = np.arange(maternity.shape[-1])

    def step(rate: np.ndarray) -> np.ndarray:
        """On the log of the sum, which is convex. The largest power is taken out of it."""
        powers = np.where(maternity != 0, -rate[..., None] * ages, -np.inf)
        largest = powers.real.max(axis=-1)
        terms = maternity * np.exp(powers - largest[..., None])
        total = terms.sum(axis=-1)
        return (largest + np.log(total)) * total / (terms @ ages)

    return newton_root(step, np.zeros_like(maternity[..., 0]))
