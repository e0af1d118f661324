"""Sizes beyond which a file is refused, rather than left to exhaust the memory."""

from __future__ import annotations

from pathlib import Path

from kinfinding.support.errors import InputError

MAX_SAMPLES = 1_000_000
MAX_LOCI = 5_000_000
MAX_CALLS = 4_000_000_000
MAX_CALLS_WITH_READS = 250_000_000  # Beyond it a VCF is still read, but only its calls.
MAX_ALLELES = 255  # The most whose call codes fit in int16.
MAX_LINE = 100_000_000
MAX_ROWS = 20_000_000
MAX_CELLS = 500_000_000  # In a table of genotypes, which costs more memory than a VCF or a bed.
MAX_TEXT = 200_000_000  # Characters of a file that is read whole, such as a scenario.
MAX_WORKBOOK = 1_000_000_000  # Bytes, unzipped.
MAX_SHEET_CELLS = 100_000_000
MAX_TITLE_ROWS = 100


def check_size(path: str | Path, num_samples: int, num_loci: int) -> None:
    for count, limit, what in (
        (num_samples, MAX_SAMPLES, "samples"),
        (num_loci, MAX_LOCI, "loci"),
        (num_samples * num_loci, MAX_CALLS, "calls (samples times loci)"),
    ):
        if count > limit:
            raise InputError(
                f"{path}: has more than {limit:,} {what}, which is the limit. Keep a subset: "
                "a few thousand good loci are enough to find kin."
            )


def check_cells(path: str | Path, num_cells: int) -> None:
    if num_cells > MAX_CELLS:
        raise InputError(
            f"{path}: has more than {MAX_CELLS:,} cells, which is the limit for a table. Use VCF "
            "or PLINK bed, or keep fewer loci."
        )


def check_alleles(place: str, num_alleles: int) -> None:
    if num_alleles > MAX_ALLELES:
        raise InputError(
            f"{place}: has {num_alleles:,} alleles, and the limit is {MAX_ALLELES}. "
            "Remove this locus."
        )
