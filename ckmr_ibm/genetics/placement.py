"""Put a user's loci on the simulated genome, keeping what is known of where they lie."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ckmr_ibm.genetics.genome import Chromosome, random_sites
from ckmr_ibm.genetics.map_file import MAX_POSITION, GeneticMap
from ckmr_ibm.genetics.own_loci import Locus
from kinfinding.formats.genotypes.locus_map import NO_SEQUENCE

_ASSEMBLED_SHARE = 0.8
_CLUMP_GAP = 100_000
"""Loci that follow one another this closely on a scaffold are placed together."""


@dataclass(frozen=True)
class Placement:
    genome: tuple[Chromosome, ...]
    chromosome_numbers: NDArray[np.intp]
    positions: NDArray[np.int64]
    at_random: NDArray[np.bool_]


def place_loci(
    loci: Sequence[Locus], genetic_map: GeneticMap, rng: np.random.Generator, *, mapped: bool
) -> Placement:
    """By the map's marker names, else by chromosome and position, else at random.

    Unless `mapped`, the genome is only a list of lengths, and may take the file's chromosomes.
    """
    sites = _file_sites(loci, len(genetic_map.genome))
    genome = genetic_map.genome if mapped else _adopt(genetic_map.genome, sites, len(loci))
    named = mapped or genome is not genetic_map.genome
    known = {chromosome.name: number for number, chromosome in enumerate(genome) if named}
    numbers, positions = np.full(len(loci), -1), np.zeros(len(loci), np.int64)
    for index, locus in enumerate(loci):
        if locus.id in genetic_map.sites:
            numbers[index], positions[index] = genetic_map.sites[locus.id]
        elif index in sites and sites[index][0] in known:
            numbers[index], positions[index] = known[sites[index][0]], sites[index][1]
    at_random = numbers < 0

    clumps = _clumps(np.flatnonzero(at_random).tolist(), sites)
    homes, starts = random_sites(genome, len(clumps), rng)
    for clump, slot in zip(clumps, rng.permutation(len(clumps)), strict=True):
        offsets = np.array([sites[index][1] if index in sites else 0 for index in clump])
        offsets -= offsets[0]
        numbers[clump] = homes[slot]
        latest_start = genome[homes[slot]].length - 1 - offsets[-1]
        positions[clump] = max(1, min(starts[slot], latest_start)) + offsets
    genome = tuple(
        _reaching(chromosome, positions[numbers == number].max(initial=0))
        for number, chromosome in enumerate(genome)
    )
    return Placement(genome, numbers, positions, at_random)


def _file_sites(loci: Sequence[Locus], num_chromosomes: int) -> dict[int, tuple[str, int]]:
    """Sequence and position by locus number, without the stand-ins of de novo pipelines."""
    sites = {
        index: (locus.sequence, locus.position)
        for index, locus in enumerate(loci)
        if locus.sequence is not None
        and locus.sequence.lower() not in NO_SEQUENCE
        and locus.position is not None
        and 0 < locus.position <= MAX_POSITION
    }
    all_on_one = len({sequence for sequence, _ in sites.values()}) == 1
    return {} if all_on_one and num_chromosomes > 1 else sites


def _adopt(
    genome: tuple[Chromosome, ...], sites: dict[int, tuple[str, int]], num_loci: int
) -> tuple[Chromosome, ...]:
    """The file's main sequences become the chromosomes if there are as many and they hold most."""
    counts = Counter(sequence for sequence, _ in sites.values())
    main = dict(counts.most_common(len(genome)))
    if len(main) < len(genome) or sum(main.values()) < _ASSEMBLED_SHARE * num_loci:
        return genome
    ends = {sequence: 0 for sequence in counts if sequence in main}
    for sequence, position in sites.values():
        if sequence in ends:
            ends[sequence] = max(ends[sequence], position + 1)
    return tuple(
        replace(chromosome, name=name, knot_positions=np.array([0.0, end]))
        for chromosome, (name, end) in zip(genome, ends.items(), strict=True)
    )


def _clumps(indices: list[int], sites: dict[int, tuple[str, int]]) -> list[list[int]]:
    clumps = [[index] for index in indices if index not in sites]
    before = None
    for index in sorted((index for index in indices if index in sites), key=sites.__getitem__):
        sequence, position = sites[index]
        if before is None or sequence != before[0] or position - before[1] > _CLUMP_GAP:
            clumps.append([])
        clumps[-1].append(index)
        before = sequence, position
    return clumps


def _reaching(chromosome: Chromosome, position: int) -> Chromosome:
    """Lengthened to hold `position`, with no crossovers beyond the end of the map."""
    if position < chromosome.length:
        return chromosome
    return Chromosome(
        chromosome.name,
        np.append(chromosome.knot_positions, position + 1),
        np.append(chromosome.knot_morgans, chromosome.morgans),
    )
