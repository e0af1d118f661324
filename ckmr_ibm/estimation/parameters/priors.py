"""A prior that is cut at a value's limits, and the scale on which it is standard normal.

See "How the values are estimated" in docs/methods/biology.md.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from ckmr_ibm.estimation.parameters.derivatives import normal_density

FARTHEST_SCORE = 6.0


class BoundedPrior(NamedTuple):
    """Normal or lognormal. Its fields may be arrays, for several values at once.

    A value is estimated as its normal score under the prior. Where the data are silent the estimate
    is then the prior's median, also when the scenario puts the value on a limit, such as no skew.
    """

    mean: Any
    sd: Any
    lower: Any
    upper: Any
    log: Any
    peaked: Any = False
    """Double exponential in place of normal, with `sd` as its mean distance from the centre."""

    def value(self, score: Any) -> Any:
        """Analytic in `score`."""
        centre, spread, low, high = self._uncut()
        below = low + ndtr(np.real(score)) * (high - low)
        tail = np.minimum(below, 1 - below)
        deviate = np.where(self.peaked, np.sign(0.5 - below) * np.log(2 * tail), ndtri(below))
        if np.iscomplexobj(score):
            density = np.where(self.peaked, tail, normal_density(deviate))
            deviate = (
                deviate + 1j * score.imag * (high - low) * normal_density(score.real) / density
            )
        working = centre + spread * deviate
        return np.where(self.log, np.exp(working * self.log), working)

    def score(self, value: Any) -> Any:
        centre, spread, low, high = self._uncut()
        below = (self._below((self._working(value) - centre) / spread) - low) / (high - low)
        return np.clip(ndtri(np.clip(below, 0, 1)), -FARTHEST_SCORE, FARTHEST_SCORE)

    def _uncut(self) -> tuple[Any, Any, Any, Any]:
        """Its centre and spread, and the shares of it that lie below the two limits."""
        centre, spread = self._working(self.mean), self.sd / np.where(self.log, self.mean, 1.0)
        limits = ((self._working(limit) - centre) / spread for limit in (self.lower, self.upper))
        low, high = map(self._below, limits)
        return centre, spread, low, high

    def _below(self, deviate: Any) -> Any:
        tail = np.exp(-np.abs(deviate)) / 2
        return np.where(self.peaked, np.where(deviate < 0, tail, 1 - tail), ndtr(deviate))

    def _working(self, value: Any) -> Any:
        return np.where(self.log, np.log(np.maximum(value, 1e-300)), value)
