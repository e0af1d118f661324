"""Reads of the two alleles at each SNP, and the calls that they give."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from ckmr_ibm.genetics.draws import gamma_factors
from ckmr_ibm.scenario.genetics import Genetics
from kinfinding.formats.genotypes.evidence import MOST_READS, calls_from_reads
from kinfinding.genotypes import MISSING
from kinfinding.support.work import substream


def sequence(
    genetics: Genetics,
    calls: NDArray[np.signedinteger],
    alleles: NDArray[np.int8],
    hosts: NDArray[np.intp],
    contaminants: NDArray[np.intp],
    snps: NDArray[np.intp],
    seed: np.random.SeedSequence,
) -> NDArray[np.uint16]:
    """Read the genotypes in `calls`, which are then replaced by those that the reads give.

    `hosts` and `contaminants` hold each tube's animals in `alleles`, with -1 for none.
    """
    by_tube, by_locus = (
        gamma_factors(np.random.default_rng(substream(seed, name)), genetics.read_depth_cv, size)
        for name, size in (("samples", len(calls)), ("loci", len(snps)))
    )
    reads, error = np.zeros((*calls.shape, 2), np.uint16), genetics.read_error_rate
    for tube, (host, other) in enumerate(zip(hosts, contaminants, strict=True)):
        rng, own = np.random.default_rng(substream(seed, "reads", tube)), calls[tube, snps]
        # A null allele gives no reads, so its carrier has half the depth.
        depth = (alleles[host][:, snps] >= 0).mean(axis=0) * (own != MISSING)
        second = depth * own / 2
        if other >= 0:
            share, foreign = genetics.contamination_level / 2, alleles[other][:, snps]
            depth = (1 - share) * depth + share * (foreign >= 0).mean(axis=0) * (own != MISSING)
            second = (1 - share) * second + share * (foreign == 1).mean(axis=0) * (own != MISSING)
        total = rng.poisson((genetics.read_depth or 0) * by_tube[tube] * by_locus * depth)
        total = np.minimum(total, MOST_READS)
        seen = rng.binomial(total, error + (1 - 2 * error) * second / np.maximum(depth, 1e-12))
        reads[tube, snps] = np.column_stack([total - seen, seen])
        calls[tube, snps] = calls_from_reads(reads[tube, snps])
    return reads
