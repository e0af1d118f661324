"""Read genotype likelihoods in Beagle's layout, as ANGSD writes them: three columns a sample."""

from __future__ import annotations

import math

import numpy as np

from kinfinding.formats.genotypes.assembly import assemble
from kinfinding.formats.genotypes.evidence import calls_from_likelihoods
from kinfinding.formats.genotypes.layouts.word_table import Extent, WordTable
from kinfinding.formats.text.cells import is_position
from kinfinding.formats.text.grid import Grid, name_key
from kinfinding.formats.text.messages import quoted
from kinfinding.genotypes import Genotypes
from kinfinding.support.errors import InputError

_BASES = dict(zip("0123", "ACGT", strict=True))


def find_beagle(grid: Grid) -> int | None:
    for index, row in enumerate(grid.top):
        keys = [name_key(cell) for cell in row.cells[:6]]
        if keys[:3] in (["marker", "allele1", "allele2"], ["marker", "allelea", "alleleb"]):
            return index if len(keys) == 6 and keys[3] == keys[4] == keys[5] else None
    return None


def read_beagle(grid: Grid, header: int) -> Genotypes:
    table = WordTable.below(grid, header, Extent("loci", 3, 3))
    stop = max(index for index, name in enumerate(table.names) if name) + 1
    cells = table.select(range(3, stop))
    samples = cells.names[0::3]
    if not samples or not samples == cells.names[1::3] == cells.names[2::3]:
        raise InputError(
            f"{grid.path}: is not laid out as a Beagle file. After the marker and its two "
            "alleles, each sample needs three columns of one name. Export it again."
        )
    cells.require(
        lambda word: 0 <= _likelihood(word) <= 1,
        "is not a likelihood between 0 and 1. Export the file again.",
    )
    values = cells.apply(_likelihood, np.float32).reshape(-1, len(samples), 3).transpose(1, 0, 2)
    best = np.maximum(np.maximum(values[..., :1], values[..., 1:2]), values[..., 2:])
    likelihoods = np.divide(values, best, out=np.ones(values.shape, np.float32), where=best > 0)
    calls = calls_from_likelihoods(likelihoods)
    likelihoods[(likelihoods > 0.999).all(axis=2)] = 1  # Thirds are written with rounding.
    if samples == [f"Ind{index}" for index in range(len(samples))]:
        grid.warnings.append(
            f"{grid.path}: its samples are only numbered, from {quoted(samples[0])}, in the order "
            "of the BAM list. Use those ids in the sample table, or put yours in the header."
        )
    loci = table.column(0)
    sites = [name.rpartition("_") for name in loci]
    mapped = all(name and is_position(place) for name, _, place in sites)
    pairs = zip(table.column(1), table.column(2), strict=True)
    return assemble(
        grid.path,
        samples=samples,
        loci=loci,
        calls=calls,
        alleles=[tuple(_BASES.get(allele, allele) for allele in pair) for pair in pairs],
        chromosomes=[site[0] for site in sites] if mapped else None,
        positions=[int(site[2]) for site in sites] if mapped else None,
        source="Beagle likelihoods (each call is the likeliest of three)",
        warnings=grid.warnings,
        likelihoods=likelihoods,
    )


def _likelihood(word: str) -> float:
    try:
        return float(word.replace(",", "."))
    except ValueError:
        return math.nan
