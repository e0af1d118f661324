"""Small helpers for curves, whose numbers may be columns `[set, 1]`, real or complex."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
FEMALE, MALE = 0, 1


def by_sex(females: np.ndarray, males: np.ndarray) -> np.ndarray:
    """`[..., sex, age]`."""
    return np.stack(np.broadcast_arrays(females, males), axis=-2)


def logistic(ages: Floats, a50: float, a95: float) -> Floats:
    if np.all(a95 == a50):
        return (ages >= a50).astype(float)
    odds = np.log(19) * (ages - a50) / (a95 - a50)
    share = 1 / (1 + np.exp(np.minimum(-odds.real, 700)))
    return share + 1j * odds.imag * share * (1 - share) if np.iscomplexobj(odds) else share


def between_points(points: Sequence[float], values: Floats, at: Floats) -> np.ndarray:
    """On straight lines between the points, and flat beyond them."""
    share = np.interp(at.real, points, values)
    slopes = np.r_[0, np.diff(values) / np.diff(points), 0]
    slope = slopes[np.searchsorted(points, at.real, side="right")]
    return share + 1j * at.imag * slope if np.iscomplexobj(at) else share


def extend(values: float | list[float], size: int) -> Floats:
    """`size` values, with the last one repeated as needed."""
    given = np.atleast_1d(np.asarray(values, dtype=float))
    return given[np.minimum(np.arange(size), len(given) - 1)]
