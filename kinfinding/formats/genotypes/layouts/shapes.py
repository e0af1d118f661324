"""The three shapes that every layout of table is turned into, and their genotypes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from kinfinding.formats.genotypes.assembly import assemble
from kinfinding.formats.genotypes.layouts import allele_pairs
from kinfinding.formats.genotypes.layouts.word_table import Rows, WordTable
from kinfinding.formats.text.cells import UNKNOWN_MARKS, is_position
from kinfinding.formats.text.limits import check_size
from kinfinding.formats.text.messages import listed
from kinfinding.genotypes import MISSING, Genotypes

Coding = Literal["012", "calls", "two-column"]
"""Copies of an allele in a cell, both alleles in a cell, or one allele in each of two cells."""

_DOSAGES = {"0": 0, "1": 1, "2": 2}
NO_DOSAGE = frozenset({"-1", "9", "-9", "-99", "-999"})


@dataclass(frozen=True)
class Matrix:
    """The calls of a table, with nothing else in `cells`."""

    title: str
    coding: Coding
    rows: Rows
    cells: WordTable
    row_names: Sequence[str]
    column_names: Sequence[str]
    """One for each call of a row."""
    split: allele_pairs.Split | None = None
    """The two alleles of a cell, where the layout has its own way to write them."""
    any_allele: bool = False
    """Alleles may have any name, and 0 is one wherever it is paired with another."""
    alleles: Sequence[tuple[str, ...]] | None = None
    """For 0/1/2: each locus's other allele and its counted one."""
    chromosomes: Sequence[str] | None = None
    positions: Sequence[str] | None = None
    skipped: Sequence[str] = ()
    """Columns that were found to be neither names nor calls."""


def is_dosage(word: str) -> bool:
    return word in _DOSAGES or word in NO_DOSAGE or word.casefold() in UNKNOWN_MARKS


def dosage(word: str) -> int:
    return _DOSAGES.get(word, MISSING)


def genotypes_of(matrix: Matrix, warnings: list[str]) -> Genotypes:
    cells, by_sample = matrix.cells, matrix.rows == "samples"
    samples, loci = (matrix.row_names, matrix.column_names)[:: 1 if by_sample else -1]
    check_size(cells.path, len(samples), len(loci))
    if matrix.coding == "012":
        cells.require(
            is_dosage,
            "is not 0, 1, 2 or a mark for missing. Correct it (imputed values must be NA), or "
            "delete the column if it holds no genotypes.",
        )
        calls = cells.apply(dosage, np.int8)
        calls = calls if by_sample else calls.T
        alleles = matrix.alleles or [("ref", "alt")] * len(loci)
        marks = " or ".join(sorted(NO_DOSAGE.intersection(cells.words)))
        described = "0/1/2 copies of an allele, 1 the heterozygote"
        described += f"; {marks} is missing" if marks else ""
    else:
        if matrix.coding == "calls":
            pairs = allele_pairs.pairs_from_cells(cells, matrix.split)
        else:
            pairs = allele_pairs.pairs_from_columns(cells, any_allele=matrix.any_allele)
        pairs = pairs if by_sample else pairs.transposed()
        calls, alleles = pairs.calls(cells.path, loci, warnings)
        described = pairs.coding
    if matrix.title == "Table":
        described += f"; {matrix.rows} in rows"
    if matrix.skipped:
        described += f"; not {'loci' if by_sample else 'samples'}: {listed(matrix.skipped, 10)}"
        warnings.append(
            f"{cells.path}: these columns were read neither as names nor as genotypes: "
            f"{listed(matrix.skipped, 20)}."
        )
    positions = matrix.positions
    mapped = positions and all(map(is_position, positions))
    return assemble(
        cells.path,
        samples=samples,
        loci=loci,
        calls=calls,
        alleles=alleles,
        chromosomes=matrix.chromosomes if mapped else None,
        positions=[int(word) for word in positions] if positions and mapped else None,
        source=f"{matrix.title} ({described})",
        warnings=warnings,
    )
