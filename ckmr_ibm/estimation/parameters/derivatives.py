"""Jacobians by complex step, which are exact to rounding and need no second copy of a model."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from scipy.special import ndtr

from ckmr_ibm.scenario.curves import Floats

Batched = Callable[[np.ndarray], np.ndarray]
"""From vectors `[set, parameter]` to results `[set, result]`, in arithmetic that is analytic."""

_STEP = 1e-20


def linearise(
    function: Batched, vector: Floats, blocks: Sequence[np.ndarray] | None = None
) -> tuple[Floats, Floats]:
    """The value and the Jacobian `[result, parameter]`.

    `blocks` lists the parameters that matter, in batches. A model skips what a batch leaves alone.
    """
    steps = 1j * _STEP * np.eye(max(len(vector), 1), len(vector))
    blocks = [np.arange(len(vector))] if blocks is None else blocks
    batches = [(block, function(vector + steps[block])) for block in blocks if len(block)]
    value = (batches[0][1] if batches else function(vector[None]))[0].real.copy()
    slopes = np.zeros((len(vector), len(value)))
    for block, results in batches:
        slopes[block] = results.imag / _STEP
    return value, slopes.T


def powers(base: np.ndarray, count: int) -> np.ndarray:
    """`base` to the powers 0 to `count - 1`, on a new last axis."""
    return running_product(np.repeat(base[..., None], count, axis=-1))


def running_product(factors: np.ndarray) -> np.ndarray:
    """Along the last axis, the product of all the factors before each one."""
    result = np.ones_like(factors)
    np.cumprod(factors[..., :-1], axis=-1, out=result[..., 1:])
    return result


def at_least(values: np.ndarray, floor: float | np.ndarray) -> np.ndarray:
    return np.where(values.real < np.real(floor), floor, values)


def normal_below(z: np.ndarray) -> np.ndarray:
    """The standard normal distribution function."""
    below = ndtr(z.real)
    return below + 1j * z.imag * normal_density(z.real) if np.iscomplexobj(z) else below


def normal_density(z: np.ndarray) -> np.ndarray:
    density = np.exp(-(z.real**2) / 2) / np.sqrt(2 * np.pi)
    return density - 1j * (z.imag * z.real * density) if np.iscomplexobj(z) else density


def normalised_exp(logs: np.ndarray, axis: int | tuple[int, ...]) -> np.ndarray:
    """`exp(logs)`, scaled to sum to 1 over `axis`."""
    weights = np.exp(logs.real - logs.real.max(axis=axis, keepdims=True))
    if np.iscomplexobj(logs):
        weights = weights + 1j * (weights * logs.imag)
    return weights * (1 / weights.sum(axis=axis, keepdims=True))
