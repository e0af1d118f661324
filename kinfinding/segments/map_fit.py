"""Learn from the kin what a map does not say: its Morgans, and which of its loci are misplaced.

See "Fitting the map" in docs/methods/segments.md.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial.polynomial import polyvander
from scipy.special import expit, logit, softmax

from kinfinding.likelihood.individual_kernels import Singles
from kinfinding.likelihood.states import Floats, Indices
from kinfinding.segments.bins import MISPLACED_SHARE, UNMAPPED, Bins, adder
from kinfinding.segments.hmm import SECOND_ORDER, Chains, Sharing
from kinfinding.segments.locus_ratios import plod_terms
from kinfinding.segments.second_order import SecondOrder

_WIDE_GRID, _FINE_GRID = 3 * np.cos(np.linspace(np.pi, 0, 11)), np.linspace(-0.24, 0.24, 4)
_DOUBLING_GRID = 0.9 * np.cos(np.linspace(np.pi, 0, 6))
_PAIRS_FOR_WIDE_GRID = 64
_PRIOR_LOCI = 20  # The weight of `MISPLACED_SHARE`.
_LARGE = 10  # Siblings.
_LEAST_MISPLACED = 1e-3
_MOST_ROUNDS, _SETTLED = 8, 0.02
_STRETCH, _DISEQUILIBRIUM_REACH = 0.2, 0.1  # Morgans.


@dataclass(frozen=True)
class Length:
    """A lognormal prior on the map's Morgans."""

    median: float
    sd: float


@dataclass(frozen=True)
class FittedMap:
    bins: Bins
    misplaced_share: float
    scale_se: float
    """Of the log of the map's length."""
    lineal_share: float
    """Of the kin, those with as few crossovers as grandparents."""


def pair_weights(pairs: Indices, chance: Floats) -> Floats:
    """The k (k - 1) / 2 pairs among k half siblings hold only k - 1 independent comparisons."""
    partners = np.maximum(np.bincount(pairs.ravel(), np.repeat(chance, 2))[pairs], 1)
    return 2 / (1 + partners.mean(axis=1))


@dataclass(frozen=True)
class Sibships:
    """How far the fitted pairs repeat each other."""

    weights: Floats
    family: Indices
    """By pair: 0, or a number for each large family of one parent."""
    homozygous: Floats
    """By locus, the log of the chance that a parent is."""

    @classmethod
    def of(
        cls, pairs: Indices, chance: Floats, siblings: Indices, heterozygosity: Floats
    ) -> Sibships:
        """`siblings` are all the likely pairs of full or half siblings, fitted or not."""
        members, ends = np.unique(pairs, return_inverse=True)
        ends, links = ends.reshape(-1, 2), siblings[np.isin(siblings, members).all(axis=1)]
        linked = np.eye(len(members), dtype=bool)
        linked[tuple(np.searchsorted(members, links).T)] = True
        linked |= linked.T
        family = np.zeros(len(pairs), dtype=np.int64)
        for pair, (first, second) in enumerate(ends):
            # Nearly all the siblings that two half siblings have in common are of the same parent.
            if not family[pair] and (common := linked[first] & linked[second]).sum() >= _LARGE:
                family[common[ends].all(axis=1) & (family == 0)] = family.max() + 1
        return cls(pair_weights(pairs, chance), family, np.log1p(-heterozygosity.clip(max=0.99)))

    def support(self, loci: Indices, by_pair: Singles) -> Floats:
        """Sum the log ratios `[locus, pair]` of a locus being in its place.

        Where a parent is homozygous, no pair of its young agrees with the neighbouring loci. So a
        family, however large, says no more against a locus than the chance of that.
        """
        by_family = adder(self.family, self.family.max() + 1) @ (by_pair * self.weights).T
        return by_family[0] + np.maximum(by_family[1:], self.homozygous[loci]).sum(axis=0)


def fit_map(
    bins: Bins,
    kin: Singles,
    known: SecondOrder,
    sibships: Sibships,
    unrelated: Singles,
    prior: Length,
) -> FittedMap:
    """`kin` and `unrelated` hold ratios by `[locus, pair]`; the kin are of the second order."""
    share = MISPLACED_SHARE
    bins = replace(bins, weight=_disequilibrium_weight(bins, unrelated))
    few = slice(None, None, -(-kin.shape[1] // _PAIRS_FOR_WIDE_GRID))
    emitted = bins.emitted(kin)
    # Misplaced loci look like crossovers, so the length is sought anew once they are known.
    for _ in range(2):
        bins, share = _with_misplaced(bins, kin, sibships, Sharing(emitted, bins.gaps), share)
        emitted = bins.emitted(kin)
        bins = _rescaled(bins, emitted[:, few], known.take(few), prior, _WIDE_GRID)[0]
    doubt = 0.0
    if not known.has_close_ages:  # Then grandparents could pass for half siblings, or the reverse.
        bins, doubt = _rescaled(bins, emitted, known, prior, _DOUBLING_GRID)
    stated = bins.gaps
    for _ in range(_MOST_ROUNDS):
        before = bins.morgans
        bins, share = _with_misplaced(bins, kin, sibships, Sharing(emitted, bins.gaps), share)
        emitted = bins.emitted(kin)
        bins = _with_local_rates(bins, Sharing(emitted, bins.gaps).slopes(), stated)
        bins, se = _rescaled(bins, emitted, known, prior, _FINE_GRID)
        if (moved := abs(np.log(bins.morgans / before))) < max(se, _SETTLED):
            break
    se = max(
        se / np.sqrt(np.average(sibships.weights, weights=known.chance)),
        doubt,
        moved * (moved >= _SETTLED),
    )
    division = known.divide(Chains(bins.gaps, SECOND_ORDER).log_likelihoods(emitted)[:, 0])
    half, grand, _ = np.average(division.chances, axis=1, weights=known.chance)
    return FittedMap(bins, share, float(se), float(grand + half * division.slow_share))


def _rescaled(
    bins: Bins, emitted: Singles, known: SecondOrder, prior: Length, grid: Floats
) -> tuple[Bins, float]:
    """At the likeliest length within `grid`, which holds logs of factors; and its standard error.

    Each kinship's likelihood is smooth, so it is interpolated. That of their mixture is not.
    """
    each = [Chains(bins.gaps * np.exp(at), SECOND_ORDER).log_likelihoods(emitted) for at in grid]
    fine = np.linspace(grid[0], grid[-1], 25)
    between = polyvander(fine, len(grid) - 1) @ np.linalg.inv(polyvander(grid, len(grid) - 1))
    by_length = np.tensordot(between, np.array(each)[:, :, 0], 1)
    heights = np.array([known.divide(by_kin).log_posterior for by_kin in by_length])
    heights -= ((fine + np.log(bins.morgans / prior.median)) / prior.sd) ** 2 / 2
    chances, best = softmax(heights), fine[heights.argmax()]
    se = np.sqrt(chances @ (fine - best) ** 2 + (fine[1] - fine[0]) ** 2 / 12)
    return replace(bins, gaps=bins.gaps * np.exp(best)), float(se)


def _with_misplaced(
    bins: Bins, kin: Singles, sibships: Sibships, sharing: Sharing, share: float
) -> tuple[Bins, float]:
    """A locus is in its place if it is shared by the pairs that share its neighbours."""
    mapped = np.flatnonzero(bins.of_locus != UNMAPPED)
    expected, support = 2 * sharing.chance_from_neighbours() - 1, np.empty(len(mapped))
    for batch in np.array_split(np.arange(len(mapped)), -(-len(mapped) // 256)):
        ratios = kin[mapped[batch]]
        agreement = expected[bins.of_locus[mapped[batch]]] * (ratios - 1) / (ratios + 1)
        support[batch] = bins.weight * sibships.support(mapped[batch], np.log(1 + agreement))
    for _ in range(50):
        chances = expit(logit(share) - support)
        share = (chances.sum() + _PRIOR_LOCI * MISPLACED_SHARE) / (len(mapped) + _PRIOR_LOCI)
    misplaced = bins.misplaced.copy()
    misplaced[mapped] = np.maximum(chances, _LEAST_MISPLACED)
    return replace(bins, misplaced=misplaced), float(share)


def _with_local_rates(bins: Bins, slopes: Singles, stated: Floats) -> Bins:
    """One scoring step for the rate of each chromosome, and of each stretch within it.

    The rates are shrunk towards the `stated` gaps by as much as chance explains their differences.
    """
    inner = np.where(np.isinf(stated), 0.0, stated)
    stretch = _stretches(replace(bins, gaps=stated), _STRETCH)
    add = adder(stretch, stretch[-1] + 1)
    by_pair, lengths = add @ slopes, add @ inner
    information = (by_pair.astype(float) ** 2).sum(axis=1) + 1e-6
    current = np.log((add @ bins.inner_gaps + 1e-12) / (lengths + 1e-12))
    seen = current + (by_pair.sum(axis=1) / information).clip(-1, 1)
    seen -= np.average(seen, weights=information)

    chromosome = bins.chromosome[np.searchsorted(stretch, np.arange(len(seen)))]
    pooled = np.bincount(chromosome, information).astype(float)
    of_chromosome = _shrunk(np.bincount(chromosome, information * seen) / pooled, pooled)[
        chromosome
    ]
    factors = np.exp(of_chromosome + _shrunk(seen - of_chromosome, information))
    factors *= bins.morgans / (factors @ lengths)
    return replace(bins, gaps=stated * factors[stretch])


def _shrunk(values: Floats, information: Floats) -> Floats:
    """Posterior means, if the true values are normal about 0 with the variance that they show."""
    excess = information @ values**2 - len(values) - np.sqrt(2 * len(values))
    variance = np.clip(excess / information.sum(), 0, 1)
    return values * variance * information / (1 + variance * information)


def _stretches(bins: Bins, morgans: float) -> np.ndarray:
    """A number for each bin that rises at each chromosome, and after about so many Morgans."""
    along = np.cumsum(bins.inner_gaps)
    along -= along[bins.starts][bins.chromosome]
    return np.cumsum(np.isinf(bins.gaps) | (np.diff(along // morgans, prepend=0) != 0)) - 1


def _disequilibrium_weight(bins: Bins, unrelated: Singles) -> float:
    """Neighbours that are correlated in unrelated pairs count for fewer loci than they are."""
    mapped = bins.of_locus != UNMAPPED
    stretch = _stretches(bins, _DISEQUILIBRIUM_REACH)
    terms = plod_terms(unrelated)
    together = adder(np.where(mapped, stretch[bins.of_locus], UNMAPPED), stretch[-1] + 1) @ terms
    return float(min(terms.var(axis=1)[mapped].sum() / max(together.var(axis=1).sum(), 1e-9), 1))
