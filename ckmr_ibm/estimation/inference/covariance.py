"""The covariance of the estimate, allowing for an uncertain sd and for pairs in families.

See "Inference" in docs/methods/estimation.md.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from ckmr_ibm.estimation.inference.optimiser import Optimum
from ckmr_ibm.estimation.likelihood.model import Model
from ckmr_ibm.estimation.likelihood.observed_pairs import Families
from ckmr_ibm.estimation.likelihood.pairs import PairCounts
from ckmr_ibm.estimation.parameters.vector import Parameters
from ckmr_ibm.scenario.curves import Floats

_SD_NODES = 9


@dataclass(frozen=True)
class Uncertainty:
    independent: np.ndarray
    """The covariance if pairs were independent."""
    families: np.ndarray
    """What families add. It is estimated with noise, so it need not be positive."""
    sd: float
    """That of the deviations: its root mean square, over its likelihood."""
    biology: np.ndarray | float = 0.0
    """What averaging over the biology adds. It need not be positive either."""

    def variance(self, jacobian: Floats) -> Floats:
        """Of each row's quantity. Neither addition ever narrows an interval."""
        parts = (self.independent, self.families, self.biology + np.zeros_like(self.families))
        return np.sum([np.maximum(_spread(jacobian, part), 0) for part in parts], axis=0)

    def independent_variance(self, jacobian: Floats) -> Floats:
        return np.maximum(_spread(jacobian, self.independent), 0)

    def factor(self) -> Floats:
        """A matrix whose product with its transpose is the covariance, for random draws."""
        scale = np.sqrt(self.independent.diagonal())
        values, axes = np.linalg.eigh(self.biology / np.outer(scale, scale))
        widening = axes * np.maximum(values, 0) @ axes.T
        plain = (self.independent + self.families) / np.outer(scale, scale)
        values, axes = np.linalg.eigh(plain + widening)
        return scale[:, None] * axes * np.sqrt(np.maximum(values, 0))


def uncertainty(model: Model, optimum: Optimum) -> Uncertainty:
    parameters, point, marginal = model.parameters, optimum.point, optimum.marginal
    plain = np.linalg.inv(point.information + np.diag(optimum.shrinkage.precision))
    extra = np.zeros_like(plain)
    pairs = model.term(PairCounts) if model.settings.variance == "families" else None
    if pairs and pairs.families and len(pairs.families.cell):
        scores = point.scores(model.rows([pairs]))[pairs.total_of]
        extra = plain @ family_variance(pairs.families, scores) @ plain
    if not (marginal and parameters.effects) or parameters.effects.name in parameters.fixed:
        return Uncertainty(plain, extra, optimum.shrinkage.sd)

    # The sd is seldom well known, and often collapses: average over its likelihood.
    low, high = marginal.within(5.0)
    sds = low + (high - low) * (np.arange(_SD_NODES) + 0.5) / _SD_NODES
    averaged = np.zeros_like(plain)
    weights = softmax(-marginal.loss(sds))
    for sd, weight in zip(sds, weights, strict=True):
        shrunk = marginal.shrinkage(sd)
        covariance = np.linalg.inv(point.information + np.diag(shrunk.precision))
        change = shrunk.gradient(point.vector) + _deviations_only(parameters, point.gradient)
        shift = covariance @ change
        averaged += weight * (covariance + np.outer(shift, shift))
    return Uncertainty(averaged, extra, float(np.sqrt(weights @ sds**2)))


def family_variance(families: Families, scores: Floats) -> Floats:
    """What pairs that share an animal add to the variance of the score.

    An animal in two pairs links them. Some of that is expected even among independent pairs, and
    is taken off: it is what two different animals of the same group show.
    """
    by_pair, twice = scores[families.cell], np.zeros((scores.shape[1],) * 2)
    if (families.second_cell >= 0).any():
        again = scores[families.second_cell] * (families.second_cell >= 0)[:, None]
        by_pair, twice = by_pair + again, by_pair.T @ again + again.T @ by_pair
    ends = np.concatenate([families.first, families.second])
    animals, where = np.unique(ends, return_inverse=True)
    by_animal = np.zeros((len(animals), scores.shape[1]))
    np.add.at(by_animal, where, np.concatenate([by_pair, by_pair]))
    sizes, group = np.bincount(families.group), families.group[animals]
    by_group = np.zeros((len(sizes), scores.shape[1]))
    np.add.at(by_group, group, by_animal)

    # A group of one has no second animal, and its links count in full.
    weight = (sizes > 1) / np.maximum(sizes - 1, 1)
    linked = by_animal.T @ by_animal - 2 * by_pair.T @ by_pair
    by_chance = by_group.T * weight @ by_group - by_animal.T * weight[group] @ by_animal
    return linked - by_chance + twice


def _deviations_only(parameters: Parameters, gradient: Floats) -> Floats:
    """At the optimum the rest is zero, or pushes against a bound."""
    return np.where(np.arange(parameters.size) >= len(parameters.free), gradient, 0.0)


def _spread(jacobian: Floats, covariance: Floats) -> Floats:
    return ((jacobian @ covariance) * jacobian).sum(axis=1)
