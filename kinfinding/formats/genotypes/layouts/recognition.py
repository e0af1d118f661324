"""The one place where a table's layout is recognised.

A new layout needs a row in `LAYOUTS`, and a function that says where its names and calls are.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from kinfinding.formats.genotypes.layouts import beagle, dart, file_sets, headed, long
from kinfinding.formats.genotypes.layouts.dart_columns import find_dart_header
from kinfinding.formats.genotypes.layouts.doubts import (
    check_plain_table,
    checked_as_dart,
    checked_coding,
)
from kinfinding.formats.genotypes.layouts.header import count_calls, first_full_row
from kinfinding.formats.genotypes.layouts.plain import Stated, plain
from kinfinding.formats.genotypes.layouts.shapes import Matrix, genotypes_of
from kinfinding.formats.text.grid import Grid, name_key
from kinfinding.formats.text.messages import listed
from kinfinding.genotypes import Genotypes
from kinfinding.support.errors import InputError


@dataclass(frozen=True)
class Layout:
    format: str
    sign: str
    """What it is known by, for a message."""
    find: Callable[[Grid], int | None]
    """Its header among the top rows, or its first row if it has no header."""
    read: Callable[[Grid, int], Matrix | Genotypes]
    also: tuple[str, ...] = ()
    """The plain formats that describe it truly."""


def _starts_with(*keys: str) -> Callable[[Grid], int | None]:
    """Finds the row with these first headings. Bars separate other spellings."""

    def find(grid: Grid) -> int | None:
        for index, row in enumerate(grid.top):
            first = zip(row.cells, keys, strict=False)
            if row.width > len(keys) and all(name_key(c) in key.split("|") for c, key in first):
                return index
        return None

    return find


LAYOUTS = (
    Layout(
        "beagle",
        "the headings marker, allele1, allele2 and then each sample three times",
        beagle.find_beagle,
        beagle.read_beagle,
    ),
    Layout("dart", "DArT's headings", find_dart_header, dart.read_dart),
    Layout(
        "hapmap",
        "the headings rs#, alleles, chrom and pos",
        _starts_with("rs|rsid", "alleles|snpalleles", "chrom|chr|chromosome", "pos|position"),
        headed.hapmap,
        ("calls-loci-in-rows",),
    ),
    Layout(
        "axiom",
        "the heading probeset_id",
        _starts_with("probesetid"),
        headed.axiom,
        ("012-loci-in-rows", "calls-loci-in-rows"),
    ),
    Layout(
        "stacks",
        "the headings Catalog Locus ID and Cnt",
        _starts_with("cataloglocusid|catalogid", "cnt"),
        headed.stacks,
        ("calls-loci-in-rows",),
    ),
    Layout(
        "raw",
        "the headings FID, IID, PAT, MAT, SEX and PHENOTYPE",
        _starts_with("fid", "iid", "pat", "mat", "sex", "phenotype"),
        headed.plink_raw,
        ("012-samples-in-rows",),
    ),
    Layout(
        "traw",
        "the headings CHR, SNP, (C)M, POS, COUNTED and ALT",
        _starts_with("chr", "snp", "cm", "pos", "counted", "alt"),
        headed.plink_traw,
        ("012-loci-in-rows",),
    ),
    Layout(
        "long",
        "columns headed sample, locus, and genotype, allele, or allele1 and allele2",
        long.find_long,
        long.long,
    ),
    Layout(
        "genalex",
        "a first row with the numbers of loci, samples and populations",
        headed.find_genalex,
        headed.genalex,
        ("two-column",),
    ),
    Layout(
        "colony-project",
        "settings with comments after ! above its genotypes",
        file_sets.find_colony_project,
        file_sets.colony_project,
        ("colony",),
    ),
    Layout(
        "vcftools",
        "rows of 0, 1, 2 and -1 that are numbered from 0, and an indv file beside it",
        file_sets.find_vcftools,
        file_sets.vcftools,
        ("012-samples-in-rows",),
    ),
    Layout(
        "tped",
        "a chromosome, a name and two positions before the alleles, and a tfam file beside it",
        file_sets.find_tped,
        file_sets.tped,
    ),
    Layout(
        "ped",
        "a family, an id, two parents, a sex and a phenotype before the alleles",
        file_sets.find_ped,
        file_sets.ped,
        ("two-column",),
    ),
)
_one_row = partial(Stated, may_have_two_rows=False)
_PLAIN = {
    "structure": Stated("two-column", "samples"),
    "colony": _one_row("two-column", "samples"),
    "012-samples-in-rows": _one_row("012", "samples"),
    "012-loci-in-rows": _one_row("012", "loci"),
    "calls-samples-in-rows": _one_row("calls", "samples"),
    "calls-loci-in-rows": _one_row("calls", "loci"),
    "two-column": _one_row("two-column", "samples"),
    "two-column-loci-in-rows": _one_row("two-column", "loci"),
}
TABLE_FORMATS = (*(layout.format for layout in LAYOUTS), *_PLAIN)


def read_genotype_table(path: str | Path, format: str | None) -> Genotypes:
    """`format` settles what the table leaves open. It cannot overrule what the table shows."""
    grid = Grid(path, count_calls)
    if grid.sheet and (tall := [merge.name for merge in grid.sheet.merges if len(merge.lines) > 1]):
        grid.warn(f"the cells {listed(tall)} are merged. Their value was used for each row.")
    for layout in LAYOUTS:
        if (row := layout.find(grid)) is None:
            continue
        if layout.format == format == "dart":
            return dart.read_dart(grid, row, stated=True)
        if format in (None, layout.format, *layout.also):
            if isinstance(found := layout.read(grid, row), Genotypes):
                return found
            read = genotypes_of(found, grid.warnings)
            if found.coding == "012":
                return checked_coding(grid, read, layout.format, stated=format is not None)
            return read
        if (layout.format, format) != ("dart", "012-loci-in-rows"):  # It may have been recoded.
            raise InputError(
                f"{path}: has {layout.sign}, so its format is {layout.format} and not {format}. "
                "Leave --format out."
            )
        dart.refuse_unless_recoded(grid, row)
        break
    if format == "dart":
        return checked_as_dart(grid, dart.read_dart(grid, first_full_row(grid), stated=True))
    if format is not None and format not in _PLAIN:
        sign = next(layout.sign for layout in LAYOUTS if layout.format == format)
        raise InputError(
            f"{path}: is not in the format {format}, since it does not have {sign}. Leave "
            "--format out."
        )
    matrix = plain(grid, _PLAIN[format] if format else Stated())
    check_plain_table(matrix, grid, stated=format is not None)
    return genotypes_of(matrix, grid.warnings)
