"""The `gene-drop` engine: meioses forward in time, on bit-packed haplotypes."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy.special import pdtr

from ckmr_ibm.genetics.descent import Edges
from ckmr_ibm.genetics.draws import random_word, stream_key, uniform
from ckmr_ibm.genetics.genome import Chromosome
from ckmr_ibm.genetics.haplotypes import Bits, columns_from
from ckmr_ibm.genetics.lineage import Lineage
from ckmr_ibm.population.pedigree.arrays import UNKNOWN
from kinfinding.support.jit import kernel
from kinfinding.support.prefetch import prefetch

_GUIDE_CELLS = 4096
_BATCH = 512


class GeneDrop:
    """A `Descent` whose crossovers are not stored, but made again from the seed when needed."""

    def __init__(
        self, lineage: Lineage, chromosome: Chromosome, seed: np.random.SeedSequence
    ) -> None:
        self._parents, self._gametes, self._donors = (
            lineage.parents,
            lineage.gametes,
            lineage.donors,
        )
        self._chromosome = chromosome
        self._key = stream_key(seed)
        self._poisson = pdtr(np.arange(int(4 * chromosome.morgans) + 30), chromosome.morgans)
        self._poisson[-1] = 1.0

    def inherit(self, bits: Bits, positions: NDArray[np.int64]) -> None:
        places = self._chromosome.morgans_at(positions) / self._chromosome.morgans
        guide = np.searchsorted(places, np.arange(_GUIDE_CELLS) / _GUIDE_CELLS).astype(np.uint32)
        places = np.append(places, np.inf)
        _drop(bits, self._gametes, self._donors, places, guide, self._poisson, self._key)

    def edges(self) -> Edges:
        child, parent, left, right = _edges(self._parents, self._poisson, self._key)
        morgans = self._chromosome.morgans
        return Edges(child, parent, left * morgans, right * morgans)


@kernel(inline="always")
def _meiosis(
    key: np.uint64, haplotype: int, poisson: NDArray[np.float64]
) -> tuple[int, int, np.uint64]:
    """The parent's strand at the start, the number of crossovers, and the key to their places."""
    own_key = random_word(key, haplotype)
    chance = uniform(own_key, 0)
    count = int(chance >= poisson[0]) + int(chance >= poisson[1]) + int(chance >= poisson[2])
    while chance >= poisson[count]:
        count += 1
    return int(np.int64(own_key & np.uint64(1))), count, own_key


@kernel
def _drop(
    bits: Bits,
    gametes: NDArray[np.int32],
    donors: NDArray[np.int32],
    places: NDArray[np.float64],
    guide: NDArray[np.uint32],
    poisson: NDArray[np.float64],
    key: np.uint64,
) -> None:
    """`_meiosis` for a batch at a time, in loops without branches that are hard to foresee."""
    words, flat = bits.shape[1], bits.reshape(-1)
    keys, chances = np.empty(_BATCH, np.uint64), np.empty(_BATCH)
    active, columns = np.empty(_BATCH, np.uint32), np.empty(_BATCH, np.uint32)
    firsts, masks = np.empty(_BATCH, np.uint64), np.empty((words, _BATCH), np.uint64)
    width, one = np.uint64(words), np.uint64(1)
    for start in range(0, len(gametes), _BATCH):
        batch, own_donors = gametes[start : start + _BATCH], donors[start : start + _BATCH]
        remaining, crossover = len(batch), 0
        for i in range(remaining):
            keys[i] = random_word(key, batch[i])
        for i in range(remaining):
            chances[i] = uniform(keys[i], 0)
        for i in range(remaining):
            firsts[i], active[i] = np.uint64(2 * own_donors[i]) + (keys[i] & one), i
        masks.fill(0)
        while remaining:
            kept, fewer = np.uint64(0), poisson[crossover]
            for at in range(remaining):
                i = active[at]
                prefetch(flat, firsts[i] * width)
                active[kept] = i
                kept += np.uint64(chances[i] >= fewer)
            remaining, crossover = int(np.int64(kept)), crossover + 1
            for at in range(remaining):
                place = uniform(keys[active[at]], crossover)
                column = np.uint64(guide[np.uint64(np.int64(place * _GUIDE_CELLS))])
                while places[column] < place:
                    column += one
                columns[at] = column
            # Each crossover swaps the strands from there on, so their order does not matter.
            for word in range(words):
                mask = masks[word]
                for at in range(remaining):
                    mask[active[at]] ^= columns_from(int(np.int64(columns[at])), word)
        for word in range(words):
            strided, mask = flat[word:], masks[word]
            for i in range(len(batch)):
                own = strided[firsts[i] * width]
                other = strided[(firsts[i] ^ one) * width]
                strided[np.uint32(batch[i]) * width] = own ^ ((own ^ other) & mask[i])


@kernel
def _edges(
    parents: NDArray[np.int32], poisson: NDArray[np.float64], key: np.uint64
) -> tuple[NDArray[np.int32], NDArray[np.int32], NDArray[np.float64], NDArray[np.float64]]:
    total = 0
    for haplotype in range(len(parents)):
        if parents[haplotype] != UNKNOWN:
            total += _meiosis(key, haplotype, poisson)[1] + 1
    child, parent = np.zeros(total, np.int32), np.zeros(total, np.int32)
    left, right = np.zeros(total), np.zeros(total)
    row = 0
    for haplotype in range(len(parents)):
        if parents[haplotype] == UNKNOWN:
            continue
        strand, count, own_key = _meiosis(key, haplotype, poisson)
        for crossover in range(count):  # An insertion sort.
            place, slot = uniform(own_key, crossover + 1), row + crossover + 1
            while left[slot - 1] > place:
                left[slot] = left[slot - 1]
                slot -= 1
            left[slot] = place
        for piece in range(count + 1):
            child[row] = haplotype
            parent[row] = 2 * parents[haplotype] + ((strand + piece) & 1)
            right[row] = left[row + 1] if piece < count else 1.0
            row += 1
    return child, parent, left, right
