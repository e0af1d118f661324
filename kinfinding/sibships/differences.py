"""Sharing without allele frequencies, for samples that are a few families or a single litter.

Two unrelated animals differ twice as much as the two gene copies within each do, and relatives
differ less. This is the KING-robust estimator of Manichaikul et al. (2010), for any number of
alleles.
"""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.special import gammaln, softmax

from kinfinding.calling.evidence import Evidence
from kinfinding.genotypes import code_alleles
from kinfinding.likelihood.states import Flags, Floats, Indices
from kinfinding.sibships.animals import Animals
from kinfinding.sibships.distances import count_differences, unit_variance
from kinfinding.sibships.sharing import Noise, Sharing, all_pairs

_MOST_LOCI, _MOST_WORTH = 8000, 20
_UNVARIED = ("monomorphic", "rare")
"""Loci that were dropped for these reasons may be just those that tell a rare sire."""
_LEVELS = np.array([0.0, 1.0, 2.0])
_DROPOUTS = np.linspace(-0.05, 0.19, 25)
_USUAL_DROPOUT, _USUAL_EXCESS = 0.05, 0.01
"""The prior means of unknown dropout, and of its opposite, which merged paralogues cause."""
_ACROSS_GENERATIONS = np.array([0.6, 0.02, 0.38])
"""The prior of `_LEVELS` for two animals that the records put a generation apart."""
_MANY_KIN, _TOO_NOISY = 0.12, 1.2
_OWN_PART = 0.25
"""The share of an estimate's variance that belongs to each of the two animals."""
_ERROR_CV, _EXPECTED_CV = 0.6, 0.25
"""How far the exclusions due to errors, and those due to dropout or chance, may be misjudged."""


def sharing_by_differences(
    evidence: Evidence, animals: Animals, chosen: Indices
) -> tuple[Sharing, bool]:
    """All pairs of the `chosen` animals, and whether this way suits them.

    It does not suit a mixture of stocks, whose pairs lie far below unrelated ones.
    """
    scorer, rows = evidence.scorer, animals.rows[chosen]
    loci = np.flatnonzero(evidence.loci.is_kept | pd.Index(evidence.loci.reasons).isin(_UNVARIED))
    loci = loci[:: len(loci) // _MOST_LOCI + 1]
    calls, pairs = scorer.states.values[np.ix_(rows, loci)], all_pairs(len(rows))
    distance, mixed, exclusions = count_differences(calls, scorer.states.num_alleles[loci])
    first, second = pairs.T
    # Dropout hides heterozygotes, and adds to the distance as much as it hides.
    own = scorer.individuals
    lost = 1 - (1 - evidence.errors.dropout) * (1 - (own.dropout + own.inbreeding)[rows])
    lost = lost if own.reads is None else 1 - (1 - lost) * (1 - own.reads.sample_dropout[rows])
    whole = mixed / (1 - np.minimum(lost, 0.9))[:, None]
    expected = np.maximum(whole[first, second] + whole[second, first], 1.0)
    hidden = expected - mixed[first, second] - mixed[second, first]
    estimate = 4 * (1 - (distance[first, second] - hidden) / expected)

    linkage = 4 * scorer.ideal_curves.sharing_variance
    variance = unit_variance(calls, pairs, estimate) / expected
    older, younger = chosen[pairs].T
    apart = animals.is_grown_before(older, younger) | animals.is_grown_before(younger, older)
    apart |= animals.is_generation_apart(older, younger) & (np.ptp(animals.sample_year) == 0)
    # Allowing for dropout raises every estimate, and could turn strangers into half-sibs. So it
    # may do that only where many pairs are close kin without it.
    sd, raw = np.median(variance) ** 0.5, 4 - 4 * (distance / (mixed + mixed.T).clip(1))
    suits = sd < _TOO_NOISY and np.quantile(estimate, 0.1) > -0.7 - 1.5 * sd
    dropouts = _DROPOUTS
    if np.mean(raw[first, second] > 0.85 + 0.35 * sd) < _MANY_KIN:
        zero = np.clip(np.median(estimate) - 0.2 * sd, 0, 3)
        estimate, dropouts = 4 * (estimate - zero) / (4 - zero), _DROPOUTS[_DROPOUTS < 0.005]
    dropout, shares = _find_dropout(estimate, variance, linkage, apart, len(rows), dropouts)
    variance *= (1 + 1.5 * max(dropout, 0)) ** 2
    estimate, variance = _less_own_parts(
        pairs, _without_dropout(estimate, dropout), variance, linkage, shares
    )

    # Parent and offspring share as much as full sibs do, but have an allele in common everywhere.
    by_error, by_chance = (rate * expected / 2 for rate in _exclusion_rates(evidence))
    by_dropout = (hidden + max(dropout, 0) * expected) / 4
    by_error = np.maximum(by_error - evidence.findings.dropout * expected / 4, by_error / 3)
    unshared = np.array([1, 0.5, 0.25, 0]) * by_chance[:, None]
    mean = (by_error + by_dropout)[:, None] + unshared
    doubt = ((_ERROR_CV * by_error) ** 2 + (_EXPECTED_CV * by_dropout) ** 2)[:, None]
    counts = _log_count(exclusions[first, second], mean, doubt + (_EXPECTED_CV * unshared) ** 2)
    # Exclusions are part of the estimate already, so they count half against the lower levels.
    counts[:, :2] = (counts[:, :2] + counts[:, 2:3]) / 2
    classes = _log_densities(estimate, variance, linkage) + np.log(shares + 0.05)
    classes = np.column_stack([classes, classes[:, 2] - np.log(2)]) + counts
    p_full, p_parent = softmax(classes, axis=1)[:, 2:].T
    estimate += p_parent * (2 - estimate)
    noise = Noise(linkage=linkage, common=0.25, decline=0.25 - 0.13 * shares[0])
    found = Sharing(chosen[pairs], estimate, variance, p_parent, p_full, noise, "differences")
    return found, bool(suits)


def _log_densities(
    estimate: Floats, variance: Floats, linkage: float, dropout: float = 0.0
) -> Floats:
    spread = variance[:, None] * (1 - _LEVELS / 4 + dropout) ** 2 + linkage * _LEVELS + 0.05**2
    return -((estimate[:, None] - _LEVELS) ** 2 / spread + np.log(spread)) / 2


def _without_dropout(estimate: Floats, dropout: float) -> Floats:
    return 4 * (1 + dropout) - (1 - dropout) * (4 - estimate)


def _find_dropout(
    estimate: Floats,
    variance: Floats,
    linkage: float,
    apart: Flags,
    num_animals: int,
    tried: Floats,
) -> tuple[float, Floats]:
    """The further dropout that best puts the pairs at `_LEVELS`, and the share at each level.

    Dropout and nulls lower every estimate, and one family has no other way to show them.
    """
    step = len(estimate) // 1000 + 1
    estimate, variance, apart, fits = estimate[::step], variance[::step], apart[::step], []
    for dropout in tried.tolist():
        corrected = _without_dropout(estimate, dropout)
        likelihoods = np.exp(_log_densities(corrected, variance, linkage, dropout)) + 1e-3
        shares, peers = np.full(len(_LEVELS), 1 / len(_LEVELS)), likelihoods[~apart]
        for _ in range(12 if len(peers) else 0):
            shares = shares * ((1 / (peers @ shares)) @ peers) / len(peers)
        each = np.where(apart, likelihoods @ _ACROSS_GENERATIONS, likelihoods @ shares)
        prior = min(-dropout / _USUAL_DROPOUT, dropout / _USUAL_EXCESS)
        # The pairs are not independent: they count as one for each animal, up to a limit.
        fits.append(
            (
                min(num_animals, _MOST_WORTH) * np.log(each * (1 - dropout)).mean() + prior,
                dropout,
                shares,
            )
        )
    _, dropout, shares = max(fits, key=lambda fit: fit[0])
    return dropout, shares + apart.mean() * (_ACROSS_GENERATIONS - shares)


def _less_own_parts(
    pairs: Indices, estimate: Floats, variance: Floats, linkage: float, shares: Floats
) -> tuple[Floats, Floats]:
    """An animal with many heterozygotes by chance seems nearer to everyone. EM takes that out."""
    size = pairs.max() + 1
    own, prior = np.zeros(size), _OWN_PART * variance.mean()
    doubt = np.full(size, prior)
    for _ in range(6):
        shift = own[pairs].sum(axis=1)
        left = (1 - 2 * _OWN_PART) * variance + doubt[pairs].sum(axis=1)
        moved = estimate - shift * (1 - estimate.clip(0, 2) / 4)
        chances = softmax(_log_densities(moved, left, linkage) + np.log(shares + 0.002), axis=1)
        shares, level = chances.mean(axis=0), chances @ _LEVELS
        slope = 1 - level / 4
        # A pair that is in doubt between two levels says little about either animal.
        spread = left * slope**2 + linkage * level + 0.1**2 + chances @ _LEVELS**2 - level**2
        pull, weight = (
            np.bincount(pairs.ravel(), np.repeat(term / spread, 2), size)
            for term in ((moved - level) * slope, slope**2)
        )
        doubt = 1 / (weight + 1 / prior)
        own += 0.6 * doubt * (pull - own / prior)
    moved = estimate - own[pairs].sum(axis=1) * (1 - estimate.clip(0, 2) / 4)
    return moved, (1 - 2 * _OWN_PART) * variance + 2 * doubt[pairs].sum(axis=1).clip(
        max=_OWN_PART * variance
    )


def _exclusion_rates(evidence: Evidence) -> tuple[float, float]:
    """Per heterozygous locus of one animal: in parent and offspring, and in unrelated pairs."""
    by_error = by_chance = mixed = 0.0
    for part in evidence.scorer.chances:
        alleles = np.array(code_alleles(part.group.alleles.shape[1]))
        excluded = (alleles[:, None, :, None] != alleles[:, None]).all(axis=(0, 1))
        none, one = (part.given(sharing).sum(axis=0) for sharing in ((1, 0, 0), (0, 1, 0)))
        by_error, by_chance = by_error + one[excluded].sum(), by_chance + none[excluded].sum()
        mixed += none[alleles[0] != alleles[1]].sum()
    return by_error / mixed + 1e-4, by_chance / mixed


def _log_count(count: Floats, mean: Floats, doubt: Floats) -> Floats:
    """Negative binomial: Poisson, with `doubt` as the variance of its mean."""
    count, shape = count[:, None], mean**2 / doubt
    share = mean / (mean + shape)
    ways = gammaln(count + shape) - gammaln(shape)
    return ways + shape * np.log1p(-share) + count * np.log(share)
