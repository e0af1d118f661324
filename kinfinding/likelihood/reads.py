"""Read counts and genotype likelihoods, as the evidence behind each call at a two-allele locus.

See "Reads and genotype likelihoods" in docs/methods/kin-quality.md.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import betaln, binom, expit, logit, logsumexp, softmax

from kinfinding.genotypes import Genotypes
from kinfinding.likelihood.states import Bytes, Floats, States
from kinfinding.support.errors import InputError

MAX_DEPTH = 63
"""Deeper calls are scaled down to this, since more reads add nothing to the genotype."""
_PHRED_STEP, _PHRED_LEVELS = 0.5, 101
FIRST_COUNT = 4
"""Codes below this are plain calls, as in `States`. Then come read counts, then likelihoods."""
FIRST_LIKELIHOOD = FIRST_COUNT + (MAX_DEPTH + 1) ** 2
PLAIN_CALLS = np.vstack([np.ones(3), np.eye(3)]).astype(np.float32)
COUNTS = np.indices((MAX_DEPTH + 1,) * 2).reshape(2, -1)
"""The reads of the first and of the second allele that each code from `FIRST_COUNT` stands for."""
_LOG_ORDERS = np.log(binom(COUNTS.sum(axis=0), COUNTS[0]))
_COMPOSITIONS = np.where(
    COUNTS.min(axis=0) > 0, binom(*(COUNTS - 1).clip(0)), COUNTS.max(axis=0) == 0
)
_FEWEST_COPIES = 0.1
"""Fewer cannot be told from overdispersion."""
_CELLS = 2**20
_TOO_MANY = 1.1

Codes = NDArray[np.uint16]


@dataclass(frozen=True)
class ReadModel:
    error: float = 0.005
    """The chance that a read shows the wrong allele."""
    balance: float = 0.5
    """The mean share of a heterozygote's reads that show the second allele."""
    overdispersion: float = 0.02
    """The correlation between two molecules of one heterozygote."""
    copies: float = 0.0
    """The share of reads that are PCR copies of a molecule that was read already."""

    def log_chances(self, share: float) -> Floats:
        """Of each of `COUNTS`, up to a constant, if this share of the DNA is the second allele."""
        first, second = COUNTS
        seen = share * self.balance / (share * self.balance + (1 - share) * (1 - self.balance))
        seen = seen * (1 - self.error) + (1 - seen) * self.error
        strength = 1 / max(4 * share * (1 - share) * self.overdispersion, 1e-6) - 1
        a, b = strength * seen, strength * (1 - seen)
        one_order = betaln(second + a, first + b) - betaln(a, b)
        if not self.copies or share in (0, 1):
            return one_order
        # Each molecule gives a geometric number of reads, so m of them give r with the chance
        # C(r - 1, m - 1) (1 - c)^m c^(r - m).
        extra = np.maximum(first - second, 0)
        reads = _COMPOSITIONS * (1 - self.copies) ** second * self.copies**extra
        reads = reads.reshape(MAX_DEPTH + 1, -1)
        chances = reads @ np.exp(one_order + _LOG_ORDERS).reshape(reads.shape) @ reads.T
        return np.log(chances.ravel() / (1 - self.copies) + 1e-300) - _LOG_ORDERS

    def by_genotype(self) -> Floats:
        return np.column_stack([self.log_chances(share) for share in (0, 0.5, 1)])


@dataclass(frozen=True)
class Reads:
    codes: Codes
    """Samples by loci: the row of `likelihoods`."""
    likelihoods: NDArray[np.float32]
    """Of 0, 1 and 2 copies of the second allele."""
    model: ReadModel | None
    """None if the file has likelihoods and no counts."""
    sample_dropout: Floats
    locus_dropout: Floats
    """The share of heterozygotes that are called homozygous for want of reads."""
    miscall: float
    """The miscall rate that read errors give to the calls."""
    heterozygotes: float
    """As many as the likelihoods imply, relative to Hardy-Weinberg proportions."""
    depth: Floats
    """By sample, the mean number of reads at the loci that have counts."""

    @property
    def is_calibrated(self) -> bool:
        """Our own model of the counts is fitted. Another program's likelihoods may be too flat."""
        return self.model is not None or self.heterozygotes < _TOO_MANY

    def dropout_levels(self, states: Bytes, count: int) -> Floats:
        """The chance that a heterozygote looks homozygous, in equal parts of the calls by depth."""
        some = slice(None, None, self.codes.size // _CELLS + 1)
        codes, calls = self.codes[some], states[some]
        lost = (2 * self.likelihoods[codes[(calls != 2) & (codes > 0)], 1]).clip(max=1)
        lost, mixed = np.sort(np.append(lost, 0)), (calls == 2).sum() / max((calls > 0).sum(), 1)
        # Shallow calls are too many among the homozygous ones, by the heterozygotes that they hide.
        true = min(mixed / max(1 - lost.mean(), 0.01), 0.5)
        weights = 1 / (1 - true + true * lost)
        part = ((weights.cumsum() - weights) / weights.sum() * count).astype(int)
        return np.bincount(part, weights * lost, count) / np.bincount(part, weights, count).clip(
            1e-9
        )


def weigh_reads(genotypes: Genotypes, states: States) -> Reads | None:
    """Also make the calls in `states` anew, each the likeliest genotype.

    A caller's own calls lean towards common alleles, which would bias the frequencies.
    """
    _check(genotypes)
    if genotypes.reads is None and genotypes.likelihoods is None:
        return None
    snps = states.num_alleles == 2
    codes = np.zeros(states.values.shape, dtype=np.uint16)
    tally = np.zeros(FIRST_LIKELIHOOD + 3 * _PHRED_LEVELS**2, dtype=np.int64)
    for block in _blocks(states):
        codes[block] = _encode(genotypes, block, states.values[block]) * snps
        tally += np.bincount(codes[block].ravel(), minlength=len(tally))
    if not tally[FIRST_COUNT:].any():
        return None
    counted = tally[FIRST_COUNT:FIRST_LIKELIHOOD]
    model = _fit(counted) if counted.any() else None
    by_count = (model or ReadModel()).by_genotype()
    by_count = np.maximum(np.exp(by_count - by_count.max(axis=1, keepdims=True)), 1e-12)
    likelihoods = np.vstack([PLAIN_CALLS, by_count, _likelihood_table()]).astype(np.float32)
    calls = np.append(0, likelihoods[1:].argmax(axis=1) + 1).astype(np.uint8)
    for block in _blocks(states):
        states.values[block] = np.where(snps, calls[codes[block]], states.values[block])
    depth = np.full(len(codes), np.nan)
    if model and genotypes.reads is not None:
        loci = np.count_nonzero(genotypes.reads.max(axis=0).any(axis=1))
        depth = genotypes.reads.sum(axis=(1, 2), dtype=np.int64) / loci
    return Reads(codes, likelihoods, model, *_faults_of_calls(states, codes, likelihoods), depth)


def second_allele_frequencies(states: States) -> Floats:
    """At two-allele loci, from all the samples; kept off 0 and 1."""
    counts, first = states.count(np.arange(len(states.values))), states.starts[:-1]
    none, one, two = (counts[first + state] for state in (1, 2, 3))
    return (one + 2 * two + 0.5) / (2 * (none + one + two) + 1)


def _check(genotypes: Genotypes) -> None:
    for name, width in (("reads", 2), ("likelihoods", 3)):
        values, shape = getattr(genotypes, name), (*genotypes.calls.shape, width)
        if values is not None and (values.shape != shape or not 0 <= values.min() < np.inf):
            raise InputError(
                f"genotypes: {name} must have shape {shape} and hold no negative or missing "
                f"number; its shape is {values.shape}. Correct it, or leave it out."
            )


def _blocks(states: States) -> list[slice]:
    step = max(_CELLS // states.values.shape[1], 1)
    return [slice(start, start + step) for start in range(0, len(states.values), step)]


def _encode(genotypes: Genotypes, block: slice, calls: np.ndarray) -> Codes:
    codes = np.minimum(calls, FIRST_COUNT - 1).astype(np.uint16)
    if genotypes.likelihoods is not None:
        given = np.maximum(genotypes.likelihoods[block], 1e-30)
        best = given.argmax(axis=2)
        phred = 10 * np.log10(given.max(axis=2, keepdims=True) / given)
        levels = np.minimum(np.rint(phred / _PHRED_STEP), _PHRED_LEVELS - 1).astype(np.uint16)
        others = np.take_along_axis(levels, (best[:, :, None] + [1, 2]) % 3, axis=2)
        own = (best * _PHRED_LEVELS + others[:, :, 0]) * _PHRED_LEVELS + others[:, :, 1]
        np.copyto(codes, FIRST_LIKELIHOOD + own, casting="unsafe", where=others.any(axis=2))
    if genotypes.reads is not None:
        first, second = (genotypes.reads[block, :, allele].astype(np.int32) for allele in (0, 1))
        depth = first + second
        deep = depth > MAX_DEPTH
        first[deep] = np.rint(first[deep] * MAX_DEPTH / depth[deep])
        second[deep] = MAX_DEPTH - first[deep]
        own = FIRST_COUNT + first * (MAX_DEPTH + 1) + second
        np.copyto(codes, own, casting="unsafe", where=depth > 0)
    return codes


def _likelihood_table() -> Floats:
    levels = np.indices((_PHRED_LEVELS,) * 2).reshape(2, -1).T
    rows = np.column_stack([np.ones(len(levels)), 10 ** (-levels * _PHRED_STEP / 10)])
    return np.vstack([np.roll(rows, best, axis=1) for best in range(3)])


def _fit(tally: NDArray[np.int64]) -> ReadModel:
    """A mixture of the three genotypes. Weak priors decide what single reads cannot."""
    usual, seen = ReadModel(), tally > 0
    centre = logit([usual.error, usual.balance, usual.overdispersion])
    weights = tally[seen] * min(1, 1e5 / tally.sum())

    def loss(at: Floats) -> float:
        chances = ReadModel(*expit(at[:3]), *at[5:]).by_genotype()[seen]
        fit = logsumexp(chances + np.log(softmax([0, *at[3:5]])), axis=1)
        return (((at[:3] - centre) / [1, 0.2, 1.5]) ** 2).sum() / 2 - weights @ fit

    from scipy.optimize import minimize  # Slow to import, and most files have no reads.

    bounds: list[tuple[float, float]] = [(-9, -2), (-1, 1), (-7, 0), (-12, 12), (-12, 12)]
    options = {"eps": 1e-4, "ftol": 1e-8}
    plain = minimize(loss, [*centre, 0, -1], bounds=bounds, options=options)
    bounds.append((0, 0.95))
    copied = minimize(loss, [*centre, *plain.x[3:], 0.3], bounds=bounds, options=options)
    clear = copied.fun < plain.fun - 10 and copied.x[5] > _FEWEST_COPIES
    best = copied.x if clear else plain.x
    return ReadModel(*expit(best[:3]).tolist(), *best[5:].tolist())


def _faults_of_calls(
    states: States, codes: Codes, likelihoods: NDArray[np.float32]
) -> tuple[Floats, Floats, float, float]:
    """Dropout by sample and by locus, miscalls and heterozygotes, from posterior chances."""
    second = second_allele_frequencies(states).astype(np.float32)
    prior = (1 - second) ** 2, 2 * second * (1 - second), second**2
    by_sample, by_locus = np.zeros((2, len(codes))), np.zeros((2, len(second)))
    false = homozygotes = heterozygotes = 1e-12
    for block in _blocks(states):
        own, calls = codes[block], states.values[block]
        none, one, two = (likelihoods[:, copies][own] * prior[copies] for copies in range(3))
        mixed = one / (none + one + two) * (own > 0)
        called_mixed = (calls == 2) & (own > 0)
        for row, values in enumerate((mixed * ~called_mixed, prior[1] * (calls > 0))):
            by_sample[row, block] = values.sum(axis=1)
            by_locus[row] += values.sum(axis=0)
        false += float((1 - mixed[called_mixed]).sum())
        heterozygotes += float(mixed.sum())
        homozygotes += float(((1 - prior[1]) * (calls > 0)).sum())
    sample, locus = (np.minimum(n / np.maximum(of, 1e-12), 0.98) for n, of in (by_sample, by_locus))
    return sample, locus, false / homozygotes / 2, heterozygotes / max(by_locus[1].sum(), 1e-12)
