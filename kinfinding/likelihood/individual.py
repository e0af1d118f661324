"""The likelihood of a pair whose samples each have their own frequencies, faults and reads.

It is the model of `pair_chances`, worked out pair by pair because no table fits all pairs. A gene
copy that the two have in common is drawn from the mean of their allele frequencies.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from kinfinding.likelihood.ancestry import Ancestry
from kinfinding.likelihood.frequencies import LocusGroup
from kinfinding.likelihood.individual_kernels import RARE, Singles, add_log_ratios, add_strengths
from kinfinding.likelihood.pair_chances import (
    RAREST,
    SHARING,
    AssayErrors,
    PairChances,
    identity_weights,
    misreading,
    true_frequencies,
)
from kinfinding.likelihood.reads import PLAIN_CALLS, Reads
from kinfinding.likelihood.states import Flags, Floats, Indices, States
from kinfinding.support.work import map_threads

_BATCH = 2048
_HIGHLY_INBRED = 0.3
_STRENGTH_LOCI = 1000
_USUAL_SHARING = np.array(list(SHARING.values()))
_NO_CODES = np.zeros((0, 0), dtype=np.uint16)
_NOT_WANTED = np.zeros((0, 0), dtype=np.float32)


@dataclass(frozen=True)
class Individuals:
    """What sets the samples apart from each other."""

    ancestry: Ancestry
    dropout: Floats
    miscall: Floats
    """By sample, beyond the rates of the study's good samples."""
    reads: Reads | None = None
    inbreeding: Floats | float = 0.0
    """The chance that a sample's two alleles are identical by descent."""

    @property
    def is_inbred(self) -> Flags:
        return np.broadcast_to(self.inbreeding, len(self.dropout)) > 0

    @property
    def is_highly_inbred(self) -> Flags:
        """More so than the young of close kin, which are ordinary in a small stock."""
        return np.broadcast_to(self.inbreeding, len(self.dropout)) > _HIGHLY_INBRED

    @property
    def are_alike(self) -> bool:
        """Whether one table of scores serves every pair."""
        differ = self.ancestry.is_mixed or self.dropout.any() or self.miscall.any()
        return not (differ or self.is_inbred.any()) and self.reads is None


class IndividualLikelihood:
    def __init__(
        self,
        states: States,
        groups: Sequence[LocusGroup],
        errors: AssayErrors,
        individuals: Individuals,
    ) -> None:
        self.states, self.groups, self.errors = states, groups, errors
        self.individuals = individuals
        ancestry, reads = individuals.ancestry, individuals.reads
        everyone = np.arange(len(ancestry.design))
        # An allele may be present in a stock although no sample shows it.
        rarest = ancestry.coancestry(everyone, everyone) / 2 if ancestry.is_mixed else RAREST
        dropout = 1 - (1 - errors.dropout) * (1 - individuals.dropout)
        miscall = errors.miscall + individuals.miscall
        faults = np.broadcast_arrays(dropout, miscall, individuals.inbreeding, rarest)
        self._samples = (
            states.values,
            _NO_CODES if reads is None else reads.codes,
            PLAIN_CALLS if reads is None else reads.likelihoods,
            ancestry.design.astype(np.float32, order="C"),
            np.column_stack(faults).astype(np.float32),
        )
        self._loci = [self._of_group(group) for group in groups]

    def _of_group(self, group: LocusGroup) -> tuple[np.ndarray, ...]:
        """The loci, their coefficients (allele by coordinate by locus), nulls and dropout; and
        how slips change the chances that one allele is miscalled as another."""
        visible, *faults = true_frequencies(group, self.errors)
        coefficients, (count, size) = visible[:, :, None], visible.shape
        if self.individuals.ancestry.is_mixed:
            as_read = self.individuals.ancestry.of_loci(self.states, group.loci)
            unread = np.linalg.inv(misreading(group, self.errors)).transpose(0, 2, 1)
            coefficients = unread @ as_read
        slips = np.zeros((count, 0, 0))
        if self.errors.slip and group.slips is not None:
            slips = self.errors.slip * (group.slips - (1 - np.eye(size)) / (size - 1))
        by_allele, moved = (
            array.transpose(1, 2, 0).astype(np.float32, order="C")
            for array in (coefficients, slips)
        )
        nulls, dropout = np.array(faults, dtype=np.float32)
        return np.ascontiguousarray(group.loci), by_allele, nulls, dropout, moved

    def log_ratios(
        self, pairs: Indices, threads: int | None = 1, *, sharing: Floats = _USUAL_SHARING
    ) -> Floats:
        """Against unrelated: a row for each pair, and a column for each row of `sharing`."""
        ratios = np.zeros((len(pairs), len(sharing)))
        weights = self._weights(pairs)

        def score_batch(start: int) -> None:
            batch = slice(start, start + _BATCH)
            rows, places = np.unique(pairs[batch].ravel(), return_inverse=True)
            own = rows, places.reshape(-1, 2), weights[batch], sharing, ratios[batch]
            for loci in self._loci:
                add_log_ratios(self._samples, loci, *own, _NOT_WANTED)

        map_threads(score_batch, range(0, len(pairs), _BATCH), threads=threads)
        return ratios

    def locus_ratios(self, pairs: Indices) -> Singles:
        """Pair by locus: the likelihood with one allele identical by descent, against none."""
        rows, places = np.unique(pairs.ravel(), return_inverse=True)
        own = rows, places.reshape(-1, 2), self._weights(pairs), np.zeros((0, 3)), np.zeros((0, 0))
        parts = [np.empty((len(pairs), len(loci[0])), np.float32) for loci in self._loci]
        for loci, part in zip(self._loci, parts, strict=True):
            add_log_ratios(self._samples, loci, *own, part)
        return np.hstack(parts)

    def _weights(self, pairs: Indices) -> Singles:
        coancestry = self.individuals.ancestry.coancestry(pairs[:, 0], pairs[:, 1])
        return identity_weights(coancestry).transpose(2, 0, 1).astype(np.float32, order="C")

    def strengths(self, pooled: Sequence[PairChances], information: Floats) -> Floats:
        """For every sample, the factor that it puts on a pair's information.

        `information` is by locus, under the `pooled` model of the same groups of loci.
        """
        stride = -(-sum(len(group.loci) for group in self.groups) // _STRENGTH_LOCI)
        faults = self._samples[-1].copy()
        faults[:, -1] = RAREST  # An allele that a stock may have, but does not show, tells nothing.
        sums = np.full((len(faults), 3), 1e-12)
        for part, arrays in zip(pooled, self._loci, strict=True):
            visible, null, _ = true_frequencies(part.group, self.errors)
            mixed = (1 - (visible**2).sum(axis=1)) * (1 - null) ** 2
            varied = information[part.group.loci] * (mixed + RARE) / mixed
            weights = [information[part.group.loci], varied, varied / part.reliability.clip(0.05)]
            *loci, by_locus = (
                np.ascontiguousarray(array[..., ::stride]) for array in (*arrays, np.array(weights))
            )
            add_strengths((*self._samples[:-1], faults), tuple(loci), by_locus, sums)
        return (sums[:, 2] / np.sqrt(sums[:, 0] * sums[:, 1])).clip(0.01)
