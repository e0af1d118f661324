"""Read a user's loci from allele frequencies or from genotypes."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ckmr_ibm.genetics.map_file import CHROMOSOME, LOCUS, POSITION
from ckmr_ibm.scenario.genetics import SUM_TOLERANCE
from kinfinding.formats.genotypes.reading import read_genotypes
from kinfinding.formats.tables.reading import Column, read_table
from kinfinding.genotypes import MISSING, code_alleles
from kinfinding.support.errors import InputError


@dataclass(frozen=True)
class Locus:
    id: str
    frequencies: dict[str, float]
    """By allele name. They sum to 1, unless the locus has no calls."""
    sequence: str | None
    """The chromosome or scaffold on which the file puts it."""
    position: int | None
    dosages: NDArray[np.signedinteger] | None = None
    """At a SNP, each genotyped animal's copies of the second allele."""

    @property
    def minor_frequency(self) -> float:
        return 1 - max(self.frequencies.values(), default=1.0)


def loci_from_frequencies(path: str) -> tuple[list[Locus], tuple[str, ...]]:
    table = read_table(
        path,
        [
            replace(LOCUS, required=True, complete=True),
            Column("frequency", "number", complete=True, minimum=0, synonyms=("freq", "af", "maf")),
            Column("allele", required=False),
            CHROMOSOME,
            POSITION,
        ],
    )
    rows: dict[str, list] = {}
    for row in table.itertuples():
        rows.setdefault(row.locus, []).append(row)
    return [_locus(path, name, own) for name, own in rows.items()], table.attrs["warnings"]


def _locus(path: str, name: str, rows: list) -> Locus:
    first = rows[0]
    frequencies = {row.allele: row.frequency for row in rows if pd.notna(row.allele)}
    if len(rows) == 1:
        allele = next(iter(frequencies), "B")
        other = "A" if allele != "A" and not frequencies else f"not_{allele}"
        frequencies = {other: max(0, 1 - first.frequency), allele: first.frequency}
    elif len(frequencies) < len(rows):
        raise InputError(
            f"{path}: the locus {name!r} has {len(rows)} rows, but not as many alleles. Give a SNP "
            "one row, or name a different allele in each row's column 'allele'."
        )
    total = sum(frequencies.values())
    if abs(total - 1) > SUM_TOLERANCE:
        raise InputError(
            f"{path}: the frequencies of the locus {name!r} sum to {total:g}. Give shares that sum "
            "to 1, not percentages or counts."
        )
    return Locus(
        name,
        {allele: share / total for allele, share in frequencies.items() if share > 0},
        first.chromosome if pd.notna(first.chromosome) else None,
        int(first.position) if pd.notna(first.position) else None,
    )


def loci_from_genotypes(path: str) -> tuple[list[Locus], tuple[str, ...]]:
    genotypes = read_genotypes(path)
    codings = {count: code_alleles(count) for count in set(map(len, genotypes.alleles))}
    loci = []
    for number, calls in enumerate(np.ascontiguousarray(genotypes.calls.T)):
        names, called = genotypes.alleles[number], calls[calls != MISSING]
        low, high = codings[len(names)]
        counts = np.bincount(np.append(low[called], high[called]), minlength=len(names)).tolist()
        loci.append(
            Locus(
                genotypes.locus_ids[number],
                {name: n / (2 * len(called)) for name, n in zip(names, counts, strict=True) if n},
                None if genotypes.chromosomes is None else genotypes.chromosomes[number],
                None if genotypes.positions is None else int(genotypes.positions[number]),
                calls if len(names) == 2 else None,
            )
        )
    return loci, genotypes.warnings
