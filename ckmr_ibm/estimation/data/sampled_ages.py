"""The ages among the samples: their selectivity times a smooth curve, fitted to the readings."""

from __future__ import annotations

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve

from ckmr_ibm.estimation.parameters.derivatives import at_least, normalised_exp
from ckmr_ibm.scenario.curves import Floats
from kinfinding.support.newton import Step, backtracking, minimise

_RARE = 1e-6
_CURVATURE_SD = 0.05
_RIDGE = 1e-6


class SampledAges:
    """The curve is on the log scale, with a normal penalty on its second differences."""

    def __init__(self, counts: Floats, num_ages: int, *, supple: bool) -> None:
        """A `supple` curve bends freely at the youngest ages, whose selection is least sure.

        Otherwise a wrong guess at which of them are sampled would bend an estimated growth curve.
        """
        self._counts = counts
        sds = np.maximum(_CURVATURE_SD, supple * 2 / np.arange(1, num_ages - 1) ** 2)
        curvature = np.diff(np.eye(num_ages), 2, axis=0) / sds[:, None]
        self.roughness = np.vstack([curvature, _RIDGE**0.5 * np.eye(num_ages)])
        """Times the curve, the standard normal deviates that are penalised."""
        self._penalty = self.roughness.T @ self.roughness
        self._last = -4 * np.linspace(0, 1, num_ages)

    def fit(self, likelihood: np.ndarray, selectivity: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The shares `[set, sex, age]`, which sum to 1 in each sex, and the curves `[set, age]`.

        `likelihood` is `p(reading | sex, age)`, as `[set, reading, sex, age]`.
        """
        offsets = np.log(at_least(selectivity, _RARE))
        if np.iscomplexobj(likelihood) or np.iscomplexobj(offsets):
            curves = self._stepped(likelihood, offsets)
        else:
            sets = range(max(len(likelihood), len(offsets)))
            pairs = ((likelihood[i % len(likelihood)], offsets[i % len(offsets)]) for i in sets)
            curves = np.array([self._optimum(*pair)[0] for pair in pairs])
        return normalised_exp(offsets + curves[:, None], 2), curves

    def _stepped(self, likelihood: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        """The sets of a complex step share their real part. One Newton step from its optimum gives
        the exact derivative."""
        curve, information = self._optimum(likelihood[0].real, offsets[0].real)
        ages = normalised_exp(offsets + curve, 2)
        flat = likelihood.reshape(*likelihood.shape[:2], -1)
        weights = self._counts / (flat @ ages.reshape(len(ages), -1, 1))[..., 0]
        found = (weights[:, None] @ flat).reshape(-1, *ages.shape[1:]) * ages
        gradient = (found - found.sum(axis=2, keepdims=True) * ages).sum(axis=1).imag
        return curve + 1j * np.linalg.solve(information, gradient.T).T

    def _optimum(self, likelihood: Floats, offset: Floats) -> tuple[Floats, Floats]:
        """The best curve, searched from the last one, and minus the Hessian there."""
        counts, penalty = self._counts, self._penalty
        information = penalty

        def parts(curve: Floats) -> tuple[Floats, Floats]:
            ages = normalised_exp(offset + curve, 1)
            return ages, likelihood * ages

        def loss(curve: Floats) -> float:
            total = parts(curve)[1].sum(axis=(1, 2))
            return float(curve @ penalty @ curve / 2 - counts @ np.log(total))

        def propose(curve: Floats) -> Step | None:
            nonlocal information
            ages, joint = parts(curve)
            total = joint.sum(axis=(1, 2))
            posterior = joint / total[:, None, None]
            scores = posterior.sum(axis=1) - posterior.sum(axis=2) @ ages
            gradient = counts @ scores - penalty @ curve
            found = np.tensordot(counts, posterior, 1)
            excess = found - found.sum(axis=1, keepdims=True) * ages
            outer, crossed = scores.T * counts @ scores + penalty, excess.T @ ages
            information = outer - np.diag(excess.sum(axis=0)) + crossed + crossed.T
            try:
                factor = cho_factor(information, check_finite=False)
                move = cho_solve(factor, gradient, check_finite=False)
            except LinAlgError:  # Far from the optimum the likelihood need not be concave.
                move = np.linalg.solve(outer + 1e-3 * np.eye(len(curve)), gradient)
            here = float(curve @ penalty @ curve / 2 - counts @ np.log(total))
            return Step(move, here, gradient @ move) if gradient @ move > 1e-10 else None

        curve = minimise(loss, propose, self._last, search=backtracking(2, 20)).vector
        if np.isfinite(information).all():
            self._last = curve
        return curve, information
