"""Tell inbreeding from dropout. Both turn heterozygotes into homozygotes.

At any one locus, a selfed offspring is just like a poor copy of its parent. But inbreeding comes
in runs along the genome, and dropout comes with missing calls, where both alleles are lost.

See "Inbreeding" in docs/methods/kin-quality.md.
"""

from __future__ import annotations

import numpy as np

from kinfinding.genotypes import code_alleles
from kinfinding.likelihood.frequencies import deficit_of_null
from kinfinding.likelihood.states import MAX_ALLELES, Flags, Floats, Indices, States
from kinfinding.quality.sample_errors import GOOD_SHARE, shrunken
from kinfinding.quality.sample_statistics import SampleStatistics

_LEAST = 0.08
_USUAL_DROPOUT, _WITH_NULLS = 0.35, 0.45
"""The lack of one sample, and of a study, that is granted to an assay with no missing calls."""
_ODD_ALLELES = 4.5
_STRETCHES, _SHORTEST = 300, 4
_SURE, _IN_RUNS = 4.0, 0.3
_CELLS = 2**21


def find_inbreeding(
    states: States,
    statistics: SampleStatistics,
    loci: Indices,
    heterozygosity: Floats,
    stated_dropout: float,
) -> Floats:
    """The coefficient F of each of `statistics.rows`, or 0 if its lack is taken for dropout.

    `loci` are in the order of the genome, as far as that is known; `heterozygosity` is theirs.
    """
    rows = statistics.rows
    ratio = shrunken(statistics.ratio, statistics.ratio_se, np.full(len(rows), -1))
    total = 1 - ratio / statistics.equilibrium_ratio
    own = 1 - ratio / max(np.quantile(ratio, 1 - GOOD_SHARE), 1e-9)
    # If each allele fails with the chance d, then d^2 of calls and 2 d / (1 + d) of heterozygotes
    # are lost.
    allowed = np.maximum(
        deficit_of_null(np.sqrt(1.01 - statistics.call_rate)), stated_dropout + 0.1
    )
    inbred = (own > allowed.clip(_USUAL_DROPOUT)) | (total > allowed.clip(_WITH_NULLS))
    if len(lacking := np.flatnonzero(~inbred & (total > _LEAST))):
        inbred[lacking] = _in_runs(states, rows[lacking], loci, heterozygosity, total[lacking])
    # Inbreeding leaves a sample's alleles as common as they were.
    rarity = (statistics.miscall - np.median(statistics.miscall)) / statistics.miscall_se
    inbred &= np.abs(rarity) < _ODD_ALLELES * np.sqrt(1 + total.clip(0))
    if inbred.mean() > 0.5:  # Then the lack that all share is no fault of the assay either.
        return np.where(inbred | (total > _LEAST), total, 0).clip(0, 0.99)
    return np.where(inbred, own, 0).clip(0, 0.99)


def _in_runs(
    states: States, rows: Indices, loci: Indices, heterozygosity: Floats, lack: Floats
) -> Flags:
    """Within a run, being heterozygous at loci i and j has the covariance F (1 - F) h_i h_j."""
    width = max(len(loci) // _STRETCHES, _SHORTEST)
    whole = len(loci) // width * width
    if whole < _STRETCHES:
        return np.zeros(len(rows), dtype=bool)
    is_mixed = np.append(False, np.not_equal(*code_alleles(MAX_ALLELES)))

    def products(values: Floats) -> Floats:
        """By sample and stretch, the sum over each two loci."""
        values = values.reshape(len(values), -1, width)
        return values.sum(axis=2) ** 2 - (values**2).sum(axis=2)

    found = np.zeros(len(rows), dtype=bool)
    for block in np.array_split(np.arange(len(rows)), -(-len(rows) * whole // _CELLS)):
        calls = states.values[rows[block]].take(loci[:whole], axis=1)
        mixed, expected = is_mixed[calls], (calls > 0) * heterozygosity[:whole]
        expected *= (mixed.sum(axis=1) / expected.sum(axis=1).clip(1e-9))[:, None]
        seen = products(mixed - expected)
        in_full = products(expected).sum(axis=1) * lack[block] / (1 - lack[block]).clip(0.01)
        chance = np.sqrt(2 * products(expected * (1 - expected)).sum(axis=1).clip(0))
        found[block] = seen.sum(axis=1) > np.maximum(_SURE * chance, _IN_RUNS * in_full)
    return found
