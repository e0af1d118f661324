"""A Tweedie mixed model with a log link, fitted by restricted maximum likelihood (REML).

For given power, dispersion and standard deviations, Newton's method finds the coefficients `b`.
The Laplace approximation integrates them out, which leaves this to minimise:

    -log likelihood(b) + b'Pb / 2 + log|X'WX + P| / 2 - log|P| / 2

`P` is the diagonal precision of the random effects and of the splines' bends.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from ckmr_ibm.scenario.curves import Floats
from ckmr_ibm.status.cpue import tweedie
from ckmr_ibm.status.cpue.design import Design, Information
from ckmr_ibm.status.cpue.terms import Term
from kinfinding.support.newton import Step, backtracking, minimise

LOWEST_POWER, HIGHEST_POWER = 1.01, 1.99
_SD_UNIT, _SMALLEST_SD, _FIRST_SD = 0.05, 1e-4, 0.3
_LEAST_DISPERSION = 1e-5


@dataclass(frozen=True)
class MixedFit:
    design: Design
    coefficients: Floats
    mean: Floats
    power: float
    dispersion: float
    sds: dict[Term, float]
    log_likelihood: float
    """Given the random effects."""
    edf: float
    """The effective number of coefficients."""
    overdispersion: float
    """The variance of the catches about the fit, over that which the model implies."""
    converged: bool
    _precision: Floats
    _information: Information

    @property
    def aic(self) -> float:
        return 2 * (self.edf + 2 - self.log_likelihood)

    def covariance(self, rows: Floats) -> Floats:
        """Of `rows @ coefficients`. The catches' share in it grows with any overdispersion."""
        solved = self._information.solve(rows.T)
        plain = rows @ solved
        from_catches = plain - solved.T @ (self._precision[:, None] * solved)
        return plain + max(self.overdispersion - 1, 0) * from_catches


class Criterion:
    """REML as a function of `[logit power, log dispersion, asinh of each sd]`.

    On the asinh scale an sd of 0, which is a common answer, is an ordinary minimum.
    """

    def __init__(self, design: Design, catch: Floats, offset: Floats) -> None:
        self.design, self._catch, self._offset = design, catch, offset
        self._values, self._repeats = np.unique(catch[catch > 0], return_counts=True)
        self.coefficients = np.zeros(design.size)

    def move_to(self, point: Floats) -> None:
        """Set the parameters, and find the coefficients for them."""
        share = special.expit(point[0])
        self.power = float(LOWEST_POWER + (HIGHEST_POWER - LOWEST_POWER) * share)
        self.dispersion = float(np.exp(point[1]))
        self.variances = (_SD_UNIT * np.sinh(point[2:])) ** 2 + _SMALLEST_SD**2
        self.precision = self.design.base_precision.copy()
        for columns, variance in zip(self.design.penalised.values(), self.variances, strict=True):
            self.precision[columns] = 1 / variance
        self._find_coefficients()

    def _penalised_loss(self, coefficients: Floats) -> float:
        """Also sets `observed` and `expected`, whose difference is each set's score."""
        power = self.power
        self.log_mean = np.clip(self.design.times(coefficients) + self._offset, -200, 200)
        self.observed = self._catch * np.exp((1 - power) * self.log_mean) / self.dispersion
        self.expected = np.exp((2 - power) * self.log_mean) / self.dispersion
        self.loss = float(self.observed.sum() / (power - 1) + self.expected.sum() / (2 - power))
        self.value = self.loss + float(coefficients**2 @ self.precision) / 2
        return self.value

    def _find_coefficients(self) -> None:
        self._penalised_loss(self.coefficients)
        self.coefficients = minimise(
            self._penalised_loss, self._step, self.coefficients, search=backtracking(2, 60)
        ).vector

    def _step(self, coefficients: Floats) -> Step | None:
        """From the coefficients whose loss was last found."""
        self.weights = (self.power - 1) * self.observed + (2 - self.power) * self.expected
        self.information = Information(self.design, self.weights, self.precision)
        score = self.design.transposed_times(self.observed - self.expected)
        score -= self.precision * coefficients
        move = self.information.solve(score)
        self.settled = bool(move @ score < 1e-11 + 1e-17 * self.value)
        if self.settled:
            return None
        move *= min(1, 5 / np.abs(move).max())
        allowed = self.value * (1 + 1e-12)  # Rounding hides the gain of the last step.
        return Step(move, allowed, float(move @ score))

    def series(self) -> list[float]:
        parts = tweedie.log_series(self._values, self.power, self.dispersion)
        return [float(self._repeats @ part) for part in parts]

    def __call__(self, point: Floats) -> tuple[float, Floats]:
        """The criterion and its gradient."""
        self.move_to(point)
        p, observed, expected, log_mean = self.power, self.observed, self.expected, self.log_mean
        of_coefficients, of_sets = self.information.variances()
        series, series_by_power, series_by_dispersion = self.series()
        value = self.value - series + self.information.log_determinant() / 2

        # The determinant also changes through the coefficients: `pull` carries that part.
        weight_slopes = (2 - p) ** 2 * expected - (p - 1) ** 2 * observed
        pull = self.information.solve(self.design.transposed_times(of_sets * weight_slopes / 2))
        pulled = self.design.times(pull) * (expected - observed)
        by_power = (
            expected.sum() / (2 - p) ** 2
            - observed.sum() / (p - 1) ** 2
            - log_mean @ (observed / (p - 1) + expected / (2 - p) - pulled)
            + of_sets @ (observed - expected - log_mean * self.weights) / 2
            - series_by_power
        )
        gradient = [
            by_power * (p - LOWEST_POWER) * (HIGHEST_POWER - p) / (HIGHEST_POWER - LOWEST_POWER),
            pulled.sum() - self.loss - of_sets @ self.weights / 2 - series_by_dispersion,
        ]
        blocks = zip(self.design.penalised.values(), self.variances, point[2:], strict=True)
        for columns, variance, position in blocks:
            effects = self.coefficients[columns]
            value += len(effects) * np.log(variance) / 2
            squares = effects @ (effects - 2 * pull[columns]) + of_coefficients[columns].sum()
            by_variance = (len(effects) - squares / variance) / (2 * variance)
            gradient.append(by_variance * _SD_UNIT**2 * np.sinh(2 * position))
        return value, np.array(gradient)


def fit_mixed_model(design: Design, catch: Floats, offset: Floats) -> MixedFit:
    """`catch` and `exp(offset)` should be of the order of 1, and of about the same mean."""
    criterion = Criterion(design, catch, offset)
    start = np.array([0, 0, *[np.arcsinh(_FIRST_SD / _SD_UNIT)] * len(design.penalised)])
    criterion.move_to(start)
    spread = tweedie.deviance(catch, np.exp(criterion.log_mean), criterion.power) / len(catch)
    start[1] = np.log(max(spread, _LEAST_DISPERSION))

    # In units of about one standard error, the gradient says how near the minimum is.
    positive = np.count_nonzero(catch)
    levels = [min(c.stop - c.start, positive / 10 + 1) for c in design.penalised.values()]
    scale = np.sqrt([positive / 5, positive, *levels])
    lower = np.array([-8, np.log(_LEAST_DISPERSION), *[-9] * len(levels)]) * scale
    upper = np.array([8, 12, *[9] * len(levels)]) * scale

    def scaled(point: Floats) -> tuple[float, Floats]:
        value, gradient = criterion(point / scale)
        return value, gradient / scale

    found = optimize.minimize(
        scaled,
        start * scale,
        jac=True,
        method="L-BFGS-B",
        bounds=optimize.Bounds(lower, upper),
        options={"gtol": 2e-4, "ftol": 1e-12, "maxiter": 200, "maxcor": 20},
    )
    criterion.move_to(found.x / scale)
    slope = np.clip(found.x - found.jac, lower, upper) - found.x
    return _result(criterion, converged=criterion.settled and bool(np.abs(slope).max() < 0.1))


def _result(at: Criterion, converged: bool) -> MixedFit:
    information = Information(at.design, at.expected, at.precision)
    leverage = information.variances()[1] * at.expected
    scatter = np.sum((at.observed - at.expected) ** 2) / (at.expected @ (1 - leverage))
    return MixedFit(
        design=at.design,
        coefficients=at.coefficients,
        mean=np.exp(at.log_mean),
        power=at.power,
        dispersion=at.dispersion,
        sds=dict(zip(at.design.penalised, np.sqrt(at.variances).tolist(), strict=True)),
        log_likelihood=at.series()[0] - at.loss,
        edf=float(leverage.sum()),
        overdispersion=float(scatter),
        converged=converged,
        _precision=at.precision,
        _information=information,
    )
