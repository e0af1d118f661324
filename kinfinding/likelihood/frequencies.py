"""Allele frequencies, and the lack of heterozygotes that nulls and dropout cause, by EM.

Nulls and dropout turn a share of heterozygotes into homozygotes, the `deficit`. Miscalls change
alleles one at a time, which alters frequencies and deficit but keeps the form of the model. Both
can therefore be estimated as they are read, before any error rate is known.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from kinfinding.genotypes import code_alleles
from kinfinding.likelihood.states import Flags, Floats, Indices, States

_DEFICITS = np.array([0, 0.01, 0.025, 0.05, 0.08, 0.11, 0.15, 0.2, 0.26, 0.33, 0.42, 0.55, 0.75])
_TINY = 1e-12
Share = TypeVar("Share", float, Floats)


@dataclass(frozen=True)
class LocusGroup:
    """Loci with the same number of alleles; every array has a row for each."""

    loci: Indices
    alleles: Floats
    """Frequencies of the alleles as they are read."""
    deficit: Floats
    """The lack of heterozygotes within stocks, beyond what `dropout` explains."""
    call_rate: Floats
    dropout: Floats | float = 0.0
    miscall: float = 0.0
    """What poor samples and few reads add, on average, to the rates of good samples."""
    slips: Floats | None = None
    """From `States.slips`."""

    def take(self, chosen: slice | Flags) -> LocusGroup:
        dropout = np.broadcast_to(self.dropout, len(self.loci))
        arrays = self.alleles[chosen], self.deficit[chosen], self.call_rate[chosen], dropout[chosen]
        slips = None if self.slips is None else self.slips[chosen]
        return LocusGroup(self.loci[chosen], *arrays, self.miscall, slips)


def allele_copies(genotype_counts: Floats | Indices, num_alleles: int) -> Floats:
    low, high = code_alleles(num_alleles)
    identity = np.eye(num_alleles)
    return genotype_counts @ (identity[low] + identity[high])


def deficit_of_null(null: Share) -> Share:
    return 2 * null / (1 + null)


def null_of_deficit(deficit: Floats) -> Floats:
    return deficit / (2 - deficit)


def estimate_frequencies(
    states: States,
    counts: Floats,
    loci: Indices,
    *,
    dropout: Floats | float = 0.0,
    miscall: float = 0.0,
    apparent_deficit: Floats | float = 0.0,
) -> list[LocusGroup]:
    """Fit polymorphic `loci` to the counts of their states.

    `dropout` and `miscall` are those of `LocusGroup`. With `apparent_deficit`, which is no fault of
    the assay, they are given for all the loci of `states`.
    """
    num_samples = counts[: states.starts[1]].sum()
    dropout = np.broadcast_to(dropout, len(states.num_alleles))
    spared = (1 - dropout) * (1 - apparent_deficit)
    groups, tallies, fits = [], [], []
    for members, places in states.groups(loci):
        tally = np.maximum(counts[places], 0)
        called = tally.sum(axis=1)
        alleles = allele_copies(tally, states.num_alleles[members[0]]) / (2 * called[:, None])
        zeros = np.zeros(len(members))
        faults = dropout[members], miscall, states.slips(members)
        groups.append(LocusGroup(members, alleles, zeros, called / num_samples, *faults))
        tallies.append(tally)
        chances = [_genotype_chances(alleles, 1 - (1 - d) * spared[members]) for d in _DEFICITS]
        fits.append(np.einsum("dlg,lg->ld", np.log(np.array(chances) + _TINY), tally))
    deficits = np.split(
        _shrunken_deficits(np.concatenate(fits)), np.cumsum([len(fit) for fit in fits])[:-1]
    )
    return [
        _refine_alleles(replace(group, deficit=deficit), tally)
        for group, tally, deficit in zip(groups, tallies, deficits, strict=True)
    ]


def _genotype_chances(alleles: Floats, deficit: Floats) -> Floats:
    low, high = code_alleles(alleles.shape[1])
    first, product = alleles[:, low], alleles[:, low] * alleles[:, high]
    random = (1 - deficit[:, None]) * product
    # An excess of heterozygotes must not make rare homozygotes impossible.
    chances = np.where(
        low == high, np.maximum(random + deficit[:, None] * first, product / 4), 2 * random
    )
    return chances / chances.sum(axis=1, keepdims=True)


def _shrunken_deficits(log_likelihoods: Floats) -> Floats:
    """Posterior means under a prior that EM learns from all the loci.

    Estimating each locus alone would find nulls in half the loci of clean data.
    """
    likelihoods = np.exp(log_likelihoods - log_likelihoods.max(axis=1, keepdims=True)) + 1e-100
    prior = np.full(len(_DEFICITS), 1 / len(_DEFICITS))
    for _ in range(300):
        prior = prior * ((1 / (likelihoods @ prior)) @ likelihoods) / len(likelihoods) + 1e-100
    evidence = likelihoods @ prior
    if np.log(evidence / likelihoods[:, 0]).sum() < 3:  # No better than no nulls at all.
        return np.zeros(len(likelihoods))
    return likelihoods @ (prior * _DEFICITS) / evidence


def _refine_alleles(group: LocusGroup, tally: Floats) -> LocusGroup:
    """Gene counting in which a homozygote may show one copy only."""
    low, high = code_alleles(group.alleles.shape[1])
    copies = allele_copies(tally, group.alleles.shape[1])
    alleles, deficit = group.alleles, (1 - (1 - group.deficit) * (1 - group.dropout))[:, None]
    for _ in range(8):
        single = deficit / (deficit + (1 - deficit) * alleles + _TINY)
        seen = copies - tally[:, low == high] * single
        alleles = seen / seen.sum(axis=1, keepdims=True)
    return replace(group, alleles=alleles)
