"""Binomial pairs, multinomial ages and priors: their value, score and Fisher information.

The pairs' part is the pseudo-likelihood of Bravington, Skaug and Anderson (2016). See "Inference"
in docs/methods/estimation.md.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array
from scipy.special import xlogy

from ckmr_ibm.estimation.data.layers import LAYERS
from ckmr_ibm.estimation.likelihood.expected_counts import Model
from ckmr_ibm.estimation.likelihood.measurements import calibration, index_measurements
from ckmr_ibm.estimation.parameters.derivatives import linearise
from ckmr_ibm.scenario.curves import Floats

# A multinomial is a Poisson whose expected total is held, and a Poisson is a binomial with
# countless trials.
_COUNTLESS = 1e100
_SMALLEST_COUNT = 1e-200


@dataclass(frozen=True)
class Point:
    """The log-likelihood about one vector, with priors but without the deviations' own density."""

    vector: Floats
    expected: Floats
    variance: Floats
    scores: Floats
    """`[count, parameter]`: what one more pair or animal there adds to the score."""
    gradient: Floats
    information: Floats


class Likelihood:
    def __init__(self, model: Model, observed: Floats) -> None:
        self.model, self.parameters, self.observed = model, model.parameters, observed
        self._totals, self.calibration = _totals(model), calibration(model)
        self.index = index_measurements(model)
        trials = np.concatenate(
            [model.cells.comparisons, np.full(len(model.other_cells), _COUNTLESS)]
        )
        self._found, self._trials = self._summed(observed), self._summed(trials)
        rows = np.arange(len(trials))
        self._adder = csr_array((np.ones(len(rows)), (self._totals, rows)))

    def _summed(self, counts: Floats) -> np.ndarray:
        return np.bincount(self._totals, counts)

    def totals(self, counts: Floats) -> Floats:
        """For each count along the last axis, the total that it goes into."""
        return (self._adder @ counts.T)[self._totals].T

    def expected(self, vector: Floats) -> Floats:
        return self.expected_batch(vector[None])[0]

    def expected_batch(self, vectors: Floats) -> Floats:
        return np.maximum(self.model.expected(vectors), _SMALLEST_COUNT)

    def count_loss(self, expected: Floats) -> float:
        """The part of the loss that comes from the counts."""
        expected, found, trials = self._summed(expected), self._found, self._trials
        misses = np.log1p(-expected / trials) - np.log1p(-np.minimum(found / trials, 1 - 1e-12))
        fit = xlogy(found, expected) - xlogy(found, found) + (trials - found) * misses
        return -float(fit.sum())

    def loss(self, vector: Floats, expected: Floats | None = None) -> float:
        """Minus the log-likelihood, from that of a perfect fit. Infinite where it is undefined."""
        away = vector - self.parameters.prior_centre
        loss = self.parameters.prior_precision @ away**2 / 2
        loss += self.count_loss(self.expected(vector) if expected is None else expected)
        loss += self.calibration.loss(vector) + self.index.loss(vector)
        return float(loss) if np.isfinite(loss) else np.inf

    def at(self, vector: Floats) -> Point:
        parameters = self.parameters
        expected, jacobian = linearise(self.model.expected, vector, self.model.blocks)
        expected = np.maximum(expected, _SMALLEST_COUNT)
        binomial = np.maximum(1 - self._summed(expected) / self._trials, 1e-9)
        variance = expected * binomial[self._totals]
        scores = (self._adder @ jacobian / self._summed(variance)[:, None])[self._totals]
        pull = parameters.prior_precision * (parameters.prior_centre - vector)
        information = scores.T @ jacobian
        for score, curvature in (self.calibration.at(vector), self.index.at(vector)):
            pull, information = pull + score, information + curvature
        # A trace of ridge turns "singular" into "a variance far wider than the allowed range".
        ridge = 1e-4 / (parameters.upper - parameters.lower) ** 2 + 1e-12 * information.diagonal()
        information += np.diag(parameters.prior_precision + ridge)
        gradient = (self.observed - expected) @ scores + pull
        return Point(vector, expected, variance, scores, gradient, information)


def _totals(model: Model) -> np.ndarray:
    """The total that each count goes into. Most are alone in theirs.

    Litter-mates are summed over cohorts. They differ among cohorts for many reasons, such as being
    caught together while young, and the model would read that as a trend in abundance.
    """
    cells, cohort, region = model.cells, model.groups.cohort, model.groups.region
    keys = np.arange(len(cells.layer) + len(model.other_cells))
    within = (cells.kin == "HSP") & model.groups.same_cohort[cells.first, cells.second]
    litters = (cells.kin == "FSP") | (within & (model.settings.same_cohort == "model"))
    kind = 2 * cells.layer + (region[cells.first] == region[cells.second])
    if model.analysis.corrects("sire-reuse"):  # The gap tells litter-mates from a kept sire's pups.
        kind += 2 * len(LAYERS) * (cohort[cells.second] - cohort[cells.first])
    keys[np.flatnonzero(litters)] = -1 - kind[litters]
    return np.unique(keys, return_inverse=True)[1]
