"""The loss about the mode, for many vectors at once and without new derivatives.

See "Averaging over the biology" in docs/methods/biology.md.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ckmr_ibm.estimation.inference.optimiser import Optimum, bounded_step, maximise
from ckmr_ibm.estimation.likelihood.total import Likelihood
from ckmr_ibm.scenario.curves import Floats

HELD = 1e9
"""A precision that keeps a parameter where it is."""
_MOST_REFITS = 6
_SETTLED = 0.03
"""A change in the loss."""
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
        parameters = self._likelihood.parameters
        vectors = np.clip(vectors, parameters.lower, parameters.upper)
        best, least = vectors.copy(), np.full(len(vectors), np.inf)
        rows, last = np.arange(len(vectors)), least.copy()
        for _ in range(_MOST_REFITS + 1):
            rise, expected, pull = self._rise(vectors[rows])
            better = rise < least[rows]
            best[rows[better]], least[rows[better]] = vectors[rows[better]], rise[better]
            # Most parameters multiply the counts, so on the log scale the mode's slopes still hold.
            logs = self._log_ratios(expected, self._expected)
            gradients = -(self._expected * logs) @ self._point.scores - pull
            moving = np.isfinite(gradients).all(axis=1) & (np.abs(rise - last[rows]) > _SETTLED)
            last[rows] = rise
            if not len(rows := rows[moving]):
                break
            for row, gradient in zip(rows, gradients[moving], strict=True):
                information = self.information + np.diag(HELD * held[row])
                vectors[row] += bounded_step(parameters, vectors[row], gradient, information)
        return best, least

    def pulls(self, vectors: Floats, directions: Floats) -> Floats:
        """`[direction, vector]`: the downhill slope at each vector, along directions of its own.

        It is damped where the loss bends more than at the mode, as it does beside a curved ridge.
        """
        here, expected, _ = self._rise(vectors)
        pulls = np.zeros(directions.shape[:2])
        for row, each in zip(pulls, directions, strict=True):
            there, nudged, _ = self._rise(vectors + _NUDGE * each)
            bend = (expected * (self._log_ratios(nudged, expected) / _NUDGE) ** 2).sum(axis=1)
            bend += (each @ self._curvature * each).sum(axis=1)
            at_mode = (each @ self.information * each).sum(axis=1)
            row[:] = ((here - there) / _NUDGE + _NUDGE * bend / 2) * np.minimum(1, at_mode / bend)
        return np.nan_to_num(pulls, posinf=0, neginf=0)

    def _log_ratios(self, counts: Floats, others: Floats) -> Floats:
        return np.log(self._likelihood.totals(counts) / self._likelihood.totals(others))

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
