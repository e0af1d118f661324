"""Layouts whose names are not in a header: ped, tped, vcftools' 012 and a COLONY project."""

from __future__ import annotations

from itertools import islice
from pathlib import Path

from kinfinding.formats.genotypes.layouts import allele_pairs
from kinfinding.formats.genotypes.layouts.names import numbered_loci
from kinfinding.formats.genotypes.layouts.shapes import Coding, Matrix, is_dosage
from kinfinding.formats.genotypes.layouts.word_table import Extent, Rows, WordTable
from kinfinding.formats.genotypes.plink import companion, read_fields, sample_names
from kinfinding.formats.text.delimited import Row
from kinfinding.formats.text.files import Lines
from kinfinding.formats.text.grid import Grid, trim
from kinfinding.formats.text.limits import check_cells, check_size
from kinfinding.formats.text.messages import counted
from kinfinding.support.errors import InputError

_PED_COLUMNS, _TPED_COLUMNS = 6, 4
_SEXES = frozenset({"0", "1", "2", "-9", "NA", "F", "M"})


def _first_row(grid: Grid) -> int:
    """Past comments and titles."""
    width = grid.top[-1].width
    rows = enumerate(grid.top)
    full = (i for i, row in rows if 2 * row.width > width and not row.cells[0].startswith("#"))
    return next(full, 0)


def _starts(grid: Grid, count: int) -> list[list[str]]:
    """The first cells of the top rows, or nothing if a row is no longer than that."""
    top = grid.top[_first_row(grid) :]
    rows = [[trim(cell) for cell in row.cells[: count + 3]] for row in top]
    return rows if min(map(len, rows[:-1] or rows)) > count and len(rows[-1]) >= count else []


def _has_suffix(grid: Grid, suffix: str) -> bool:
    return Path(grid.path).name.lower().removesuffix(".gz").endswith(suffix)


def find_ped(grid: Grid) -> int | None:
    rows = _starts(grid, _PED_COLUMNS)
    if not rows or not all(row[4] in _SEXES for row in rows):
        return None
    people = {"0", *(row[1] for row in rows)}
    has_pedigree = 2 * sum(row[2] in people and row[3] in people for row in rows) > len(rows)
    # Alleles 1 and 2 beside numbered animals look like parents, but would be impossible ones.
    families = ([name for name in row[1:4] if name != "0"] for row in rows)
    has_pedigree &= 10 * sum(len(set(each)) < len(each) for each in families) <= len(rows)
    # The second field must be an id, and not the first allele of a table without a header.
    is_counted = len(people) > len(rows) and (
        len(rows) > 9 or companion(grid.path, ".map").is_file()
    )
    has_ids = is_counted or _are_names(rows)
    distinct = len({(row[0], row[1]) for row in rows}) >= len(rows) / 2 + 0.5
    is_ped = _has_suffix(grid, ".ped") or (has_pedigree and distinct and has_ids)
    return _first_row(grid) if is_ped else None


def _are_names(rows: list[list[str]]) -> bool:
    return 2 * sum(allele_pairs.is_allele(row[1]) for row in rows) < len(rows)


def find_tped(grid: Grid) -> int | None:
    rows = _starts(grid, _TPED_COLUMNS)
    if not rows or not all(row[3].lstrip("-").isdecimal() for row in rows):
        return None
    has_ids = _are_names(rows) or len({row[1] for row in rows}) == len(rows) > 3
    is_tped = _has_suffix(grid, ".tped") or (companion(grid.path, ".tfam").is_file() and has_ids)
    return _first_row(grid) if is_tped else None


def find_vcftools(grid: Grid) -> int | None:
    rows = _starts(grid, 1)
    counts_rows = [row[0] for row in rows] == [str(index) for index in range(len(rows))]
    has_names = _has_suffix(grid, ".012") or companion(grid.path, ".012.indv").is_file()
    fits = rows and counts_rows and all(map(is_dosage, rows[0][1:]))
    return _first_row(grid) if fits and has_names else None


def _allele_table(grid: Grid, first: int, rows: Rows, start: int) -> tuple[WordTable, Coding]:
    """PLINK may join a call's alleles in one cell, or keep a space in them between tabs."""
    words = {trim(cell) for row in grid.top[first:][:10] for cell in row.cells[start : start + 100]}
    joined = any(" " in word for word in words) or all(len(word) == 2 for word in words - {""})
    each = 1 if joined and not all(map(str.isdecimal, words - {"11", "12", "22", ""})) else 2
    each = 1 if words <= {"00", "11", "12", "21", "22"} else each
    width = grid.top[first].width
    if width == len(grid.top[first].cells):
        width = max(index for index, cell in enumerate(grid.top[first].cells) if trim(cell)) + 1
    extent = Extent(rows, start, each)
    extent.check(str(grid.path), width, 0)
    if width <= start or (width - start) % each:
        raise InputError(
            f"{grid.place(grid.top[first].line)}: does not have two alleles for each call after "
            f"its first {start} fields. Remove spaces from names, or write the file again."
        )
    return WordTable.starting(
        grid, first, [""] * width, extent
    ), "calls" if each == 1 else "two-column"


def _check_count(grid: Grid, suffix: str, listed: int, held: int, what: tuple[str, str]) -> None:
    if listed != held:
        raise InputError(
            f"{grid.path}: holds {counted(held, *what)}, but {companion(grid.path, suffix).name} "
            f"lists {listed:,}. One of them is truncated or from another set. Copy them again."
        )


def ped(grid: Grid, first: int) -> Matrix:
    table, coding = _allele_table(grid, first, "samples", _PED_COLUMNS)
    cells = table.select(range(_PED_COLUMNS, len(table.names)))
    num_loci = len(cells.names) // (1 if coding == "calls" else 2)
    samples = sample_names(grid.path, table.column(0), table.column(1), grid.warnings)
    if not companion(grid.path, ".map").is_file():
        grid.warn(
            f"has no {companion(grid.path, '.map').name} beside it, so its loci are numbered."
        )
        loci = numbered_loci(num_loci)
        return Matrix("PLINK ped", coding, "samples", cells, samples, loci)
    sites = read_fields(grid.path, ".map", (4, 3), "loci", grid.warnings)
    _check_count(grid, ".map", len(sites), num_loci, ("locus", "loci"))
    return Matrix(
        "PLINK ped",
        coding,
        "samples",
        cells,
        samples,
        [f"{site[0]}:{site[-1]}" if site[1] == "." else site[1] for site in sites],
        chromosomes=[site[0] for site in sites],
        positions=[site[-1] for site in sites],
    )


def tped(grid: Grid, first: int) -> Matrix:
    family = read_fields(grid.path, ".tfam", (6,), "samples", grid.warnings)
    table, coding = _allele_table(grid, first, "loci", _TPED_COLUMNS)
    cells = table.select(range(_TPED_COLUMNS, len(table.names)))
    held = len(cells.names) // (1 if coding == "calls" else 2)
    _check_count(grid, ".tfam", len(family), held, ("sample", "samples"))
    families, ids = ([row[field] for row in family] for field in (0, 1))
    chromosomes, loci, positions = (table.column(index) for index in (0, 1, 3))
    return Matrix(
        "PLINK tped",
        coding,
        "loci",
        cells,
        [
            f"{c}:{p}" if n == "." else n
            for c, n, p in zip(chromosomes, loci, positions, strict=True)
        ],
        sample_names(grid.path, families, ids, grid.warnings),
        chromosomes=chromosomes,
        positions=positions,
    )


def vcftools(grid: Grid, first: int) -> Matrix:
    extent, width = Extent("samples"), grid.top[first].width
    extent.check(str(grid.path), width, 0)
    samples = read_fields(grid.path, ".012.indv", (1,), "samples", grid.warnings)
    sites = read_fields(grid.path, ".012.pos", (2,), "loci", grid.warnings)
    if not trim(grid.top[first].cells[-1]):
        width = len(sites) + 1
    _check_count(grid, ".012.pos", len(sites), width - 1, ("locus", "loci"))
    table = WordTable.starting(grid, first, ["", *map(":".join, sites)], extent)
    _check_count(grid, ".012.indv", len(samples), len(table.lines), ("sample", "samples"))
    if table.column(0) != [str(index) for index in range(len(samples))]:
        raise InputError(
            f"{grid.path}: its first column does not count the rows from 0. If rows were sorted "
            "or removed, they no longer match the names in its indv file. Write the files again "
            "with vcftools --012."
        )
    cells = table.select(range(1, width))
    return Matrix(
        "vcftools 012",
        "012",
        "samples",
        cells,
        [row[0] for row in samples],
        cells.names,
        chromosomes=[site[0] for site in sites],
        positions=[site[1] for site in sites],
    )


def find_colony_project(grid: Grid) -> int | None:
    """Its settings come one to a line, most with a comment after `!`."""
    remarks = sum(" !" in " ".join(row.cells[:9]) for row in grid.top[:25])
    return 0 if grid.delimiter and remarks > 12 else None


def colony_project(grid: Grid, _: int) -> Matrix:
    """The offspring and the candidate parents are the lines with an id and two alleles a locus."""
    lines = Lines(grid.path)
    rows = (Row(line, text.partition("!")[0].replace(",", " ").split()) for line, text in lines)
    filled = (row for row in rows if row.cells)
    counts = [row.cells[0] for row in islice(filled, 2, 4)]
    if len(counts) < 2 or not all(count.isdecimal() and len(count) < 12 for count in counts):
        raise InputError(
            f"{grid.path}: looks like a COLONY project, but its third and fourth lines do not "
            "give the numbers of offspring and loci. Correct them, or give a file of the "
            "genotypes alone."
        )
    num_offspring, num_loci = map(int, counts)
    check_size(grid.path, num_offspring, num_loci)
    check_cells(grid.path, 2 * num_offspring * num_loci)
    width = 1 + 2 * num_loci
    animals = (r for r in filled if len(r.cells) == width and "".join(r.cells[1:3]).isdecimal())
    table = WordTable.of(str(grid.path), [""] * width, animals)
    if len(table.lines) < num_offspring:
        raise InputError(
            f"{grid.path}: states {num_offspring:,} offspring, but only {len(table.lines):,} lines "
            f"have an id and {2 * num_loci:,} alleles. Put each animal on one line."
        )
    grid.warnings += lines.warnings
    cells, loci = table.select(range(1, width)), numbered_loci(num_loci)
    return Matrix("COLONY project", "two-column", "samples", cells, table.column(0), loci)
