"""The loss about the mode, for many vectors at once and without new derivatives.

See "Averaging over the biology" in docs/methods/biology.md.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ckmr_ibm.estimation.inference.optimiser import Optimum, bounded_step, maximise
from ckmr_ibm.estimation.model.likelihood import Likelihood
from ckmr_ibm.scenario.curves import Floats

HELD = 1e9
"""A precision that keeps a parameter where it is."""
_REFITS = 2
_NUDGE = 0.01
"""In standard errors."""


class Surface:
    """It is exact in the counts, and quadratic in priors and measurements."""

    def __init__(self, likelihood: Likelihood, optimum: Optimum) -> None:
        self._likelihood, self._mode, self._shrinkage = (
            likelihood,
            optimum.vector,
            optimum.shrinkage,
        )
        self._point = point = optimum.point
        self.information = point.information + np.diag(optimum.shrinkage.precision)
        self._curvature = self.information - point.scores.T * point.variance @ point.scores
        self._expected = likelihood.expected(self._mode)
        # At the mode, the rest balances the counts.
        self._slope = (likelihood.observed - self._expected) @ point.scores

    def refit(self, vectors: Floats, held: np.ndarray) -> tuple[Floats, Floats]:
        """Each vector's best with its `held` places kept, and how far the loss has risen there."""
        likelihood, parameters = self._likelihood, self._likelihood.parameters
        vectors = np.clip(vectors, parameters.lower, parameters.upper)
        best, least = vectors.copy(), np.full(len(vectors), np.inf)
        for refit in range(_REFITS + 1):
            rise, expected, pull = self._rise(vectors)
            better = rise < least
            best[better], least[better] = vectors[better], rise[better]
            if refit == _REFITS:
                break
            # Most parameters multiply the counts, so on the log scale the mode's slopes still hold.
            ratios = likelihood.totals(expected) / likelihood.totals(self._expected)
            gradients = -(self._expected * np.log(ratios)) @ self._point.scores - pull
            for row in np.flatnonzero(np.isfinite(gradients).all(axis=1)):
                information = self.information + np.diag(HELD * held[row])
                vectors[row] += bounded_step(parameters, vectors[row], gradients[row], information)
        return best, least

    def slopes(self, vectors: Floats, directions: Floats) -> Floats:
        """Of the loss, as `[direction, vector]`. Each vector has directions of its own."""
        here = self._rise(vectors)[0]
        bends = (directions @ self.information * directions).sum(axis=2)
        nudged = np.reshape([self._rise(vectors + _NUDGE * d)[0] for d in directions], bends.shape)
        return np.nan_to_num((nudged - here) / _NUDGE - _NUDGE * bends / 2, posinf=0, neginf=0)

    def _rise(self, vectors: Floats) -> tuple[Floats, Floats, Floats]:
        """With the expected counts, and the gradient of the quadratic part."""
        likelihood = self._likelihood
        expected, away = likelihood.expected_batch(vectors), vectors - self._mode
        pull = away @ self._curvature
        counts = np.array([likelihood.count_loss(each) for each in expected])
        rest = away @ self._slope + (away * pull).sum(axis=1) / 2
        return counts - likelihood.count_loss(self._expected) + rest, expected, pull

    def refit_in_full(self, vector: Floats, held: np.ndarray) -> tuple[Floats, float]:
        """As `refit`, by the optimiser itself, from the mode."""
        likelihood, shrunk, mode = self._likelihood, self._shrinkage, self._mode
        holding = replace(
            shrunk,
            centre=np.where(held, vector, shrunk.centre),
            precision=np.where(held, HELD**0.5, shrunk.precision),
        )
        found = maximise(likelihood, mode, held=holding).vector
        rise = likelihood.loss(found) + holding.loss(found)
        return found, rise - likelihood.loss(mode) - shrunk.loss(mode)
