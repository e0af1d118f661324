"""The part of a pedigree that inheritance has to follow."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ckmr_ibm.population.pedigree.arrays import UNKNOWN, Pedigree
from kinfinding.support.jit import kernel


@dataclass(frozen=True)
class Lineage:
    """Animal `i` has haplotype `2 i` from its mother and `2 i + 1` from its father."""

    parents: NDArray[np.int32]
    """By haplotype, the earlier animal that gave it, or `UNKNOWN` for a founder haplotype."""
    birth_year: NDArray[np.int32]
    sampled: NDArray[np.int32]
    """The animals that were sampled, each once, in rising order."""
    sample_animals: NDArray[np.intp]
    """For each sample, its animal's place in `sampled`."""
    rows: NDArray[np.intp]
    """Each animal's row in the pedigree."""

    @cached_property
    def founder_haplotypes(self) -> NDArray[np.int32]:
        return np.flatnonzero(self.parents == UNKNOWN).astype(np.int32)

    @cached_property
    def gametes(self) -> NDArray[np.int32]:
        """The haplotypes that come from a meiosis."""
        return np.flatnonzero(self.parents != UNKNOWN).astype(np.int32)

    @cached_property
    def donors(self) -> NDArray[np.int32]:
        """The animal that made each of the `gametes`."""
        return self.parents[self.gametes]

    @property
    def sampled_haplotypes(self) -> NDArray[np.int32]:
        return np.column_stack([2 * self.sampled, 2 * self.sampled + 1]).ravel()


def trace_lineage(pedigree: Pedigree, *, prune: bool = True) -> Lineage:
    """The samples and their ancestors.

    An unsampled ancestor with unknown parents and one offspring relates nobody, and its one gamete
    is as good as a founder haplotype. `prune` drops it, and then its like among those left.
    """
    parents = np.column_stack([pedigree.mother, pedigree.father]).astype(np.int32)
    is_sampled = np.zeros(len(pedigree), bool)
    is_sampled[pedigree.sample_rows] = True
    needed = _needed(parents, is_sampled, prune)
    moved = np.full(len(pedigree) + 1, UNKNOWN, np.int32)  # The spare last entry maps UNKNOWN.
    moved[:-1][needed] = np.arange(needed.sum())
    sampled, sample_animals = np.unique(moved[pedigree.sample_rows], return_inverse=True)
    return Lineage(
        moved[parents[needed]].ravel(),
        pedigree.birth_year[needed],
        sampled,
        sample_animals,
        np.flatnonzero(needed),
    )


@kernel
def _needed(
    parents: NDArray[np.int32], is_sampled: NDArray[np.bool_], prune: bool
) -> NDArray[np.bool_]:
    needed = is_sampled.copy()
    offspring = np.zeros(len(parents), np.int32)
    for animal in range(len(parents) - 1, -1, -1):
        for side in range(2):
            parent = parents[animal, side]
            if needed[animal] and parent != UNKNOWN:
                needed[parent] = True
                offspring[parent] += 1
    for animal in range(len(parents)):
        if prune and offspring[animal] == 1 and not is_sampled[animal]:
            mother, father = parents[animal, 0], parents[animal, 1]
            needed[animal] = (mother != UNKNOWN and needed[mother]) or (
                father != UNKNOWN and needed[father]
            )
    return needed
