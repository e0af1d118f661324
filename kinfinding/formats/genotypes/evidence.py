"""The calls that read counts or genotype likelihoods support best."""

from __future__ import annotations

import numpy as np

from kinfinding.genotypes import MISSING

MOST_READS = 2**16 - 1
_READ_ERROR = 0.01
_TIE = 0.999
# A heterozygote is likelier than a homozygote once the rarer allele has this share of the reads.
_HETEROZYGOUS_SHARE = np.log(2 * (1 - _READ_ERROR)) / np.log((1 - _READ_ERROR) / _READ_ERROR)


def calls_from_reads(reads: np.ndarray) -> np.ndarray:
    """The maximum-likelihood calls. A prior would make every two samples look more alike."""
    first, second = reads[..., 0], reads[..., 1]
    depth = np.add(first, second, dtype=np.float32)
    calls = np.where(first > second, np.int8(0), np.int8(2))
    calls[np.minimum(first, second) > np.float32(_HETEROZYGOUS_SHARE) * depth] = 1
    calls[depth == 0] = MISSING
    return calls


def calls_from_likelihoods(likelihoods: np.ndarray) -> np.ndarray:
    """The likeliest calls, and no call where two tie. The likelihoods have a maximum of 1."""
    none, one, two = (likelihoods[..., copies] > _TIE for copies in range(3))
    calls = one.astype(np.int8) + 2 * two.astype(np.int8)
    calls[none.astype(np.int8) + one + two != 1] = MISSING
    return calls


def packed_reads(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Two counts as `Genotypes.reads` holds them. Very deep calls keep their allele balance."""
    reads = np.maximum(np.stack([first, second], axis=-1), 0)
    deep = np.maximum(first, second) > np.int32(MOST_READS)
    reads[deep] = reads[deep] * (
        float(MOST_READS) / reads[deep].max(axis=-1, keepdims=True, initial=1)
    )
    return reads.astype(np.uint16)
