"""The chance of two calls given kinship, with miscalls, dropout and null alleles.

The correction for few families follows Balding and Nichols (1995). See "Likelihood" in
docs/methods/kin-finding.md.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from kinfinding.genotypes import code_alleles
from kinfinding.likelihood.frequencies import LocusGroup, null_of_deficit
from kinfinding.likelihood.states import Floats

SHARING = {
    "HSP": (0.5, 0.5, 0.0),
    "third": (0.75, 0.25, 0.0),
    "POP": (0.0, 1.0, 0.0),
    "FSP": (0.25, 0.5, 0.25),
    "DUP": (0.0, 0.0, 1.0),
}
"""Chances that a pair has 0, 1 and 2 alleles identical by descent."""

_ROUNDS = 40
RAREST = 1e-5
LEAST_SHARE = 0.3
"""In scores, coancestry leaves at least this share of a chance, since it is only an estimate."""


@dataclass(frozen=True)
class AssayErrors:
    """The rates of the study's good samples."""

    miscall: float
    dropout: float
    miscall_se: float
    source: str = "assumed"
    dropout_se: float = 0.0
    heritable: float = 1.0
    """Of the lack of heterozygotes that is left at a locus, the share due to a null."""
    slip: float = 0.0
    """The share of miscalls that are a slip of one repeat, where alleles have lengths."""
    miscall_log_sd: float = 0.0


@dataclass(frozen=True)
class PairChances:
    """Chances of two calls at the loci of a group."""

    group: LocusGroup
    null: Floats
    locus_dropout: Floats
    """Beyond that of the assay and of the group."""
    joint: Floats
    """Alleles identical by descent (0, 1, 2) by locus by call by call."""
    guarded: Floats
    """The same, kept from falling below `LEAST_SHARE` of what known frequencies would give."""
    reliability: Floats
    """By locus, the share of the variance in genotype that a call explains."""

    def given(self, sharing: Sequence[float] | Floats) -> Floats:
        """Conditional on both being called, so that missing calls are no evidence."""
        return np.einsum("m,mlgh->lgh", sharing, self.joint)

    def log_ratio(self, kin: str) -> Floats:
        return np.log(np.einsum("m,mlgh->lgh", SHARING[kin], self.guarded) / self.guarded[0])


def identity_weights(coancestry: Floats | float) -> Floats:
    """The chances of two genotypes as sums of terms, with 0, 1 and 2 alleles identical by descent.

    Frequencies that come from M gene copies, the pair's own among them, are used up as the pair's
    alleles are drawn. That is the sampling formula of Balding and Nichols, with theta equal
    to -1 / (M - 1), and `coancestry` is 1 / M. The terms have these copies alike: none; one of each
    sample; two of each, in pairs; three; all four; one sample's two; and each sample's two.
    """
    t = -np.asarray(coancestry) / (1 - coancestry)
    rest, zero = 1 - t, np.zeros_like(t)
    cross, double = t * rest**2, t**2 * rest
    none = np.array([rest**3, 4 * cross, 2 * double, 4 * double, 6 * t**3, cross, double])
    one = np.array([zero, rest**2, t * rest, t * rest, 2 * t**2, zero, zero])
    two = np.array([zero, zero, rest, zero, t, zero, zero])
    return np.array([none / ((1 + t) * (1 + 2 * t)), one / (1 + t), two])


def misreading(group: LocusGroup, errors: AssayErrors) -> Floats:
    """Locus by true allele by allele read. One locus stands for all, unless alleles slip."""
    same = np.eye(group.alleles.shape[1])[None]
    wrong = (1 - same) / (group.alleles.shape[1] - 1)
    if errors.slip and group.slips is not None:
        wrong = wrong + errors.slip * (group.slips - wrong)
    return same + (errors.miscall + group.miscall) * (wrong - same)


def fidelity_lost(groups: Sequence[LocusGroup]) -> float:
    """The share of an allele's likeness to its copy that each unit of miscall rate removes."""
    sizes = np.concatenate([np.full(len(group.loci), group.alleles.shape[1]) for group in groups])
    return float(np.mean(sizes / (sizes - 1)))


def true_frequencies(group: LocusGroup, errors: AssayErrors) -> tuple[Floats, Floats, Floats]:
    """Those of the visible alleles, which sum to 1; that of the null; and the locus's dropout."""
    # Undo the miscalls, which even out frequencies and hide part of the lack of heterozygotes.
    miscall = errors.miscall + group.miscall
    stray = miscall / (group.alleles.shape[1] - 1)
    fidelity = 1 - miscall - stray
    visible = np.maximum((group.alleles - stray) / fidelity, RAREST)
    if errors.slip and group.slips is not None:  # By EM, which leaves no frequency below 0.
        read, visible = misreading(group, errors), np.maximum(group.alleles, RAREST)
        for _ in range(_ROUNDS):
            surplus = group.alleles / np.einsum("la,lac->lc", visible, read)
            visible = np.maximum(visible * np.einsum("lac,lc->la", read, surplus), RAREST)
    visible /= visible.sum(axis=1, keepdims=True)
    as_read, before = (1 - (alleles**2).sum(axis=1) for alleles in (group.alleles, visible))
    deficit = np.minimum(group.deficit * np.minimum(as_read / before / fidelity**2, 2), 0.9)
    # The assay's dropout explains what it can of that lack.
    left = np.maximum(1 - (1 - deficit) / (1 - errors.dropout), 0)
    by_null = errors.heritable * left
    return visible, null_of_deficit(by_null), 1 - (1 - left) / (1 - by_null)


def pair_chances(group: LocusGroup, errors: AssayErrors, coancestry: float = 0.0) -> PairChances:
    visible, null, locus_dropout = true_frequencies(group, errors)
    true = np.column_stack([visible * (1 - null[:, None]), null])[:, :, None]
    whole, dropped = _reading_chances(misreading(group, errors))
    dropout = 1 - (1 - errors.dropout) * (1 - group.dropout) * (1 - locus_dropout)
    reading = whole + dropout[:, None, None, None] * (dropped - whole)

    def shared(weights: Floats, first: Floats, second: Floats) -> Floats:
        return (weights * first).transpose(0, 2, 1) @ second

    def outer(first: Floats, second: Floats) -> Floats:
        return first[:, :, None] * second[:, None, :]

    given_one = (true[:, None].transpose(0, 1, 3, 2) @ reading)[:, :, 0]
    homozygous = np.einsum("laag->lag", whole)
    by_genotype = reading.reshape(len(reading), -1, reading.shape[3])
    genotypes = (true * true.transpose(0, 2, 1)).reshape(len(true), -1, 1)
    single, inbred = (true * given_one).sum(axis=1), (true * homozygous).sum(axis=1)
    three = shared(true, homozygous, given_one)
    terms = np.array(
        [
            outer(single, single),
            shared(true, given_one, given_one),
            shared(genotypes, by_genotype, by_genotype),
            three + three.transpose(0, 2, 1),
            shared(true, homozygous, homozygous),
            outer(single, inbred) + outer(inbred, single),
            outer(inbred, inbred),
        ]
    )
    joint = np.einsum("mt,tlgh->mlgh", identity_weights(coancestry), terms)
    guarded = np.maximum(joint, LEAST_SHARE * terms[:3]) / terms[:3].sum(axis=(2, 3), keepdims=True)
    joint = np.maximum(joint, 0)
    departures = 2 * true * (given_one / single[:, None] - 1)  # Of the expected copies, by call.
    explained = (departures[:, :-1] ** 2 * single[:, None]).sum(axis=(1, 2)) / single.sum(axis=1)
    reliability = explained / (2 * true * (1 - true))[:, :-1].sum(axis=(1, 2))
    joint /= joint.sum(axis=(2, 3), keepdims=True)
    return PairChances(group, null, locus_dropout, joint, guarded, reliability)


def _reading_chances(read: Floats) -> Floats:
    """Without dropout and with it: locus by true allele by true allele by call.

    `read` is from `misreading`. The last allele is the null; two give no call.
    """
    size = read.shape[1]
    low, high = code_alleles(size)
    both = read[:, :, None, low] * read[:, None, :, high]
    both += (low != high) * both.transpose(0, 2, 1, 3)
    alone = np.einsum("laag->lag", both)  # One allele is read as its homozygote would be.
    chances = np.zeros((2, len(read), size + 1, size + 1, len(low)))
    chances[:, :, :-1, :-1] = both, (alone[:, :, None] + alone[:, None]) / 2
    chances[:, :, :-1, -1] = chances[:, :, -1, :-1] = alone
    return chances
