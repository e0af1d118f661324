"""Fit second-, third- and fourth-order kin and unrelated pairs to the histogram of scores.

See "Error rates" in docs/methods/kin-finding.md.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from kinfinding.likelihood.plod import INFORMATION, PLOD
from kinfinding.likelihood.plod_curves import Curves, gamma_tail
from kinfinding.likelihood.states import Floats, Indices
from kinfinding.scan.candidates import Candidates
from kinfinding.support.newton import Step, backtracking, minimise

ORDERS = {"second": "HSP", "third": "HTP", "fourth": "HCP", "unrelated": "UP"}
"""Each mixture component takes the shape of its usual member."""

NUM_PARAMETERS = 9
_FOURTH, _TAIL, _LINKAGE, _SIGNAL, REPEATS, _INFLATION, _SHIFT = range(2, NUM_PARAMETERS)
_BINS, _LOW_BINS = 48, 20
_MISFITS = 0.002  # Share of pairs that fit no component.
_DENSE = 0.002  # Share of pairs in the third order, from which further relationships can be seen.
_MOST_REPEATS = 2.0  # Else low-scoring full sibs can pass for half-sibs that are related twice.
_LINKAGE_SD = 0.5
_SMALL_STOCK = 0.01
"""The share of pairs that are third- or fourth-order kin, from which many are related twice."""
WEAK_SIGNAL = 0.92
_RATIO, _RATIO_SD = np.log(2), 1.2  # Each order tends to outnumber the one before.
_FEWEST_PAIRS = 45
_LEAST_INFORMATION = 1.0
"""With less, scores take too few values for their quantiles to mean much."""


@dataclass(frozen=True)
class Mixture:
    stated: Curves
    num_pairs: int
    parameters: Floats
    """Logs of: the pairs of three orders; and factors on the unrelated tail, linkage, signal,
    further relationships and the unrelated spread. Last, a shift in unrelated sds."""
    covariance: Floats
    spread_from_data: bool
    first_order_pairs: float = 0.0
    signal_sd: float = 0.0
    """Of the prior."""

    @cached_property
    def curves(self) -> Curves:
        factors, stated = np.exp(self.parameters), self.stated
        repeats = min(factors[REPEATS], _MOST_REPEATS)
        third, fourth = np.minimum(repeats * factors[1:3] / self.num_pairs, 1).tolist()
        return replace(
            stated,
            linkage=factors[_LINKAGE],
            signal=factors[_SIGNAL],
            inflation=float(stated.inflation * factors[_INFLATION]),
            shift=stated.shift + self.parameters[_SHIFT] * stated.sd("UP"),
            third_order_rate=third,
            fourth_order_rate=fourth,
        )

    @property
    def unrelated_tail(self) -> float:
        """The weight of the unrelated tail, relative to its curve."""
        return float(np.exp(self.parameters[_TAIL]))

    @property
    def sizes(self) -> dict[str, float]:
        """Pairs in each component, seen or not."""
        kin = np.exp(self.parameters[:3])
        rest = max(self.num_pairs - self.first_order_pairs - kin.sum(), self.num_pairs / 100)
        return dict(zip(ORDERS, [*kin.tolist(), rest * self.unrelated_tail], strict=True))

    @property
    def is_small_stock(self) -> bool:
        return self.sizes["third"] + self.sizes["fourth"] > _SMALL_STOCK * self.num_pairs

    @property
    def linkage_sd(self) -> float:
        """Of the log of the variance due to linkage."""
        return float(np.sqrt(self.covariance[_LINKAGE, _LINKAGE]))

    def with_genome(self, chromosomes: float, morgans: float) -> Mixture:
        """With the spread that this genome gives, whatever was fitted."""
        parameters = np.where(np.arange(NUM_PARAMETERS) == _LINKAGE, 0.0, self.parameters)
        stated = replace(self.stated, chromosomes=chromosomes, morgans=morgans)
        return replace(self, stated=stated, parameters=parameters)

    def above(self, scores: Floats) -> Floats:
        """Expected pairs of each order (rows) above each score."""
        curves, sizes = self.curves, self.sizes
        return np.array([sizes[order] * curves.tail(kin, scores) for order, kin in ORDERS.items()])

    def shares(self, scores: Floats) -> Floats:
        """The chance that a pair with each score is of each order (rows)."""
        grid = self.curves.span()
        density = np.maximum(-np.diff(self.above(grid)), 0)
        density[0] += 1e-200
        middles = (grid[1:] + grid[:-1]) / 2
        return np.array([np.interp(scores, middles, row) for row in density / density.sum(axis=0)])

    def standard_error(self, quantity: Callable[[Mixture], float]) -> float:
        """By the delta method."""
        return float(self.standard_errors(lambda fit: np.array([quantity(fit)]))[0])

    def standard_errors(self, quantities: Callable[[Mixture], Floats]) -> Floats:
        free = np.flatnonzero(self.covariance.diagonal())
        slopes = _jacobian(
            lambda at: quantities(replace(self, parameters=at)), self.parameters, free
        )
        return np.sqrt((slopes * (self.covariance @ slopes)).sum(axis=0).clip(0))


def fit_mixture(
    curves: Curves,
    scores: Floats,
    weights: Floats,
    *,
    random_scores: Floats,
    floor: float,
    num_pairs: int,
    signal_sd: float,
    min_pairs: int,
    earlier: Mixture | None = None,
) -> Mixture:
    """Penalised Poisson likelihood. `weights` are the chances that pairs are not first-order.

    Where `curves` already departs from theory, `random_scores` show the rest of the distribution,
    and the unrelated curve is fitted together with the distant kin that overlap it. A fit to a
    second score of the same pairs sees fewer distant kin, so it takes those from the `earlier` one.
    """
    # Start above the unrelated pairs, whose far tail is only roughly known in real data.
    lowest = max(
        floor,
        curves.unrelated_quantile(min(10 / num_pairs, 0.01)),
        (curves.mean("HTP") + curves.mean("HCP")) / 2,
    )
    upper_half = weights[scores > max(curves.mean("HSP"), lowest)].sum()
    dense = 4 * upper_half > _DENSE * num_pairs
    highest = max(curves.mean("HSP"), lowest) + 4 * curves.sd("HSP")
    edges = np.linspace(lowest, highest + dense * curves.panel.information / 8, _BINS + 1)
    observed = np.histogram(scores, edges, weights=weights)[0]
    misfits = np.full(_BINS, (_MISFITS * observed.sum() + 0.01) / _BINS)
    low = random_scores[random_scores < lowest]
    empirical = (curves.inflation, curves.shift) != (1, 0) and len(low) > _LOW_BINS
    if empirical:
        below = np.linspace(np.quantile(low, 0.002), lowest, _LOW_BINS + 1)
        edges = np.append(below[:-1], edges)
        observed = np.append(np.histogram(low, below)[0], observed)
        misfits = np.append(np.full(_LOW_BINS, (_MISFITS * len(low) + 0.01) / _LOW_BINS), misfits)
    num_low = len(observed) - _BINS
    # Counted from well below the mean, since unknown miscalls move all second-order pairs down.
    seen = weights[scores > max((curves.mean("HSP") + curves.mean("HTP")) / 2, lowest)].sum()
    first_order = len(weights) - weights.sum()
    sizes = np.log(2 * upper_half + 1) + _RATIO * np.arange(3)
    start = np.append(np.minimum(sizes, np.log(num_pairs / 4)), np.zeros(NUM_PARAMETERS - 3))
    covariance = np.zeros((NUM_PARAMETERS, NUM_PARAMETERS))
    mixture = Mixture(curves, num_pairs, start, covariance, bool(seen >= min_pairs), first_order)

    def expected(parameters: Floats) -> Floats:
        counts = -np.diff(replace(mixture, parameters=parameters).above(edges))
        counts[-1, :num_low] /= np.exp(parameters[_TAIL])
        counts[:, :num_low] *= len(random_scores) / num_pairs
        return np.maximum(counts.sum(axis=0), 0) + misfits

    contrasts = np.eye(NUM_PARAMETERS)
    contrasts[[1, 2], [0, 1]] = -1
    centre = np.append([sizes[0], _RATIO, _RATIO], np.zeros(NUM_PARAMETERS - 3))
    sds = np.array([2.0, _RATIO_SD, _RATIO_SD, 0.7, _LINKAGE_SD, signal_sd, 1.0, 0.5, 1.0])
    free = np.array([True] * 4 + [mixture.spread_from_data, True, dense, empirical, empirical])
    if earlier is not None:
        held = [_FOURTH, REPEATS]
        start[held], free[held] = earlier.parameters[held], False
    parameters, covariance = _maximise(
        expected, observed, start, contrasts / sds[:, None], centre / sds, np.flatnonzero(free)
    )
    if not mixture.spread_from_data:
        covariance[_LINKAGE, _LINKAGE] = _LINKAGE_SD**2
    return replace(mixture, parameters=parameters, covariance=covariance, signal_sd=signal_sd)


def _maximise(
    expected: Callable[[Floats], Floats],
    observed: Floats,
    start: Floats,
    prior: Floats,
    centre: Floats,
    free: Indices,
) -> tuple[Floats, Floats]:
    """Fisher scoring of the `free` ones; `prior @ parameters - centre` is standard normal."""

    def loss(at: Floats) -> float:
        mean = expected(at)
        return (mean - observed * np.log(mean)).sum() + ((prior @ at - centre) ** 2).sum() / 2

    covariance = np.zeros((len(start), len(start)))

    def propose(parameters: Floats) -> Step | None:
        mean, slopes = expected(parameters), _jacobian(expected, parameters, free)
        gradient = slopes @ (observed / mean - 1) - prior.T @ (prior @ parameters - centre)
        information = (slopes / mean) @ slopes.T + prior.T @ prior
        covariance[np.ix_(free, free)] = np.linalg.inv(information[np.ix_(free, free)])
        move = covariance @ gradient
        if move @ gradient < 1e-3:
            return None
        move /= max(1, np.abs(move).max())
        return Step(move, loss(parameters), float(move @ gradient))

    found = minimise(loss, propose, start, search=backtracking(3, 8), most_steps=30)
    return found.vector, covariance


def _jacobian(function: Callable[[Floats], Floats | float], at: Floats, free: Indices) -> Floats:
    here = function(at)
    slopes = np.zeros((len(at), *np.shape(here)))
    for i in free:
        slopes[i] = (function(at + 1e-5 * (np.arange(len(at)) == i)) - here) / 1e-5
    return slopes


def with_unrelated_curve(curves: Curves, random_pairs: Candidates) -> Curves:
    """Theory stands unless random pairs depart from it by more than chance.

    Clear relatives are left out. Distant ones only ever raise a score, so the spread is taken from
    the lower half of the rest.
    """
    scores = random_pairs.scores
    overlap = np.maximum(scores[:, INFORMATION] / curves.panel.information, 1e-3)
    mean, sd, skew = curves.moments("UP", overlap)
    plain = (scores[:, PLOD] - mean) / sd
    skewed = -ndtri(gamma_tail(scores[:, PLOD], mean, sd, skew))
    deviates = np.where(np.abs(skewed) < 6, skewed, plain)
    deviates = deviates[(plain < 4) | (scores[:, PLOD] < curves.moments("HTP", overlap)[0])]
    if len(deviates) < _FEWEST_PAIRS or curves.panel.information < _LEAST_INFORMATION:
        return curves
    low, middle = np.quantile(deviates, [0.1, 0.5])
    spread, chance = (middle - low) / ndtri(0.9), 4.5 / np.sqrt(len(deviates))
    if spread < 1 + chance and abs(middle) < chance:
        return curves
    return replace(curves, shift=float(middle * curves.sd("UP")), inflation=max(float(spread), 1.0))
