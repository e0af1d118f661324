"""Layouts that their header gives away: HapMap, Axiom, Stacks, GenAlEx and PLINK's raw and traw."""

from __future__ import annotations

import re
from dataclasses import replace

from kinfinding.formats.genotypes.layouts import allele_pairs, other_columns
from kinfinding.formats.genotypes.layouts.names import shared_locus
from kinfinding.formats.genotypes.layouts.shapes import Coding, Matrix, is_dosage
from kinfinding.formats.genotypes.layouts.word_table import Extent, WordTable
from kinfinding.formats.genotypes.plink import sample_names
from kinfinding.formats.text.grid import Grid, name_key, trim
from kinfinding.formats.text.messages import counted, read_as_missing
from kinfinding.support.errors import InputError

_HAPMAP_COLUMNS, _PLINK_COLUMNS = 11, 6
_IUPAC = {"R": "AG", "Y": "CT", "S": "CG", "W": "AT", "K": "GT", "M": "AC", "0": "+-"}
_BASES = re.compile(r"[ACGTNDI+-]{2}")
_HAPLOTYPES = re.compile(r"[ACGTN]+(/[ACGTN]+)*")
_CEL = re.compile(r"\.cel(_call_code)?$", re.IGNORECASE)
_AXIOM_MISSING = frozenset({"nocall", "otv", "---", "-2"})
_COUNTED = re.compile(r"(.+)_([^_()]+)(?:\(/(.+)\))?")


def _loci_in_rows(title: str, coding: Coding, table: WordTable, columns: range) -> Matrix:
    cells = table.select(columns)
    skipped = [name for name in table.names[columns.stop :] if name]
    return Matrix(title, coding, "loci", cells, table.column(0), cells.names, skipped=skipped)


def _after(table: WordTable, start: int, fits: other_columns.Fits) -> range:
    """The columns from `start`, but for any that a user added at the end."""
    ends, stop = other_columns.Ends(table, fits), len(table.names)
    while stop > start + 1 and (not table.names[stop - 1] or ends.holds_no_calls(stop - 1)):
        stop -= 1
    return range(start, stop)


def hapmap(grid: Grid, header: int) -> Matrix:
    table = WordTable.below(grid, header, Extent("loci", _HAPMAP_COLUMNS))
    if len(table.names) <= _HAPMAP_COLUMNS or name_key(table.names[10]) != "qccode":
        columns = other_columns.call_columns(table, _hapmap_alleles)
    else:
        columns = _after(table, _HAPMAP_COLUMNS, _hapmap_alleles)
    return replace(
        _loci_in_rows("HapMap", "calls", table, columns),
        split=_hapmap_alleles,
        chromosomes=table.column(2),
        positions=table.column(3),
    )


def _hapmap_alleles(word: str) -> tuple[str, str] | None:
    """Two letters, or one of IUPAC's as TASSEL writes them, with + and - for an indel."""
    word = word.upper()
    pair = _IUPAC.get(word, 2 * word if len(word) == 1 else word.replace("/", ""))
    if word == "NA" or not _BASES.fullmatch(pair):
        return ("", "") if allele_pairs.is_blank(word) else None
    return pair[0], pair[1]


def axiom(grid: Grid, header: int) -> Matrix:
    table = WordTable.below(grid, header, Extent("loci"))
    words = ["" if word.casefold() in _AXIOM_MISSING else word for word in table.words]
    table = replace(table, words=words)
    arrays = [index for index, name in enumerate(table.names) if _CEL.search(name)]
    seen = table.counted(arrays[:20] or list(range(1, min(4, len(table.names)))))
    numeric = 2 * sum(n for word, n in seen.items() if is_dosage(word)) > sum(seen.values())
    if arrays:
        columns = range(arrays[0], arrays[-1] + 1)
    else:
        columns = other_columns.call_columns(table, is_dosage if numeric else allele_pairs.is_pair)
    matrix = _loci_in_rows("Axiom calls", "012" if numeric else "calls", table, columns)
    if arrays:
        names = [_CEL.sub("", name) for name in matrix.column_names]
        matrix = replace(
            matrix, title="Axiom calls, with .CEL taken off the ids", column_names=names
        )
    return replace(matrix, alleles=[("A", "B")] * len(table.lines))


def stacks(grid: Grid, header: int) -> Matrix:
    start = 3 if "segdist" in map(name_key, grid.top[header].cells[:3]) else 2
    table = WordTable.below(grid, header, Extent("loci", start))
    matrix = _loci_in_rows("Stacks haplotypes", "calls", table, _after(table, start, _haplotypes))
    counts = zip(matrix.cells.words, matrix.cells.word_counts().tolist(), strict=True)
    if unclear := sum(n for word, n in counts if _HAPLOTYPES.fullmatch(word) and _is_unclear(word)):
        grid.warn(read_as_missing(unclear, "call", "with an N, or with more than two haplotypes,"))
    return replace(matrix, split=_haplotypes)


def _is_unclear(haplotypes: str) -> bool:
    return "N" in haplotypes or haplotypes.count("/") > 1


def _haplotypes(word: str) -> tuple[str, str] | None:
    """A homozygote may be written once, and a locus without a SNP as `consensus`."""
    if not _HAPLOTYPES.fullmatch(word) and not word.startswith("consensus"):
        return ("", "") if allele_pairs.is_blank(word) else None
    return ("", "") if _is_unclear(word) else (word.split("/")[0], word.split("/")[-1])


def find_genalex(grid: Grid) -> int | None:
    """The header follows a title, and the numbers of loci, samples and populations."""
    for index, row in enumerate(grid.top[:3]):
        cells = [trim(cell) for cell in row.cells]
        if len(cells) < 3 or not all(cell.isdecimal() and len(cell) < 9 for cell in cells[:3]):
            continue
        sizes = [
            cell for cell in cells[3 : 3 + int(cells[2])] if cell.isdecimal() and len(cell) < 9
        ]
        for header in range(index + 1, min(index + 3, len(grid.top))):
            names = [trim(cell) for cell in grid.top[header].cells[:3]]
            is_header = len(names) == 3 and names[2] and not allele_pairs.is_allele(names[1])
            below = [row.cells[1:2] for row in grid.top[header + 1 : header + 2]]
            is_header = is_header and grid.top[header].cells[1:2] not in below
            adds_up = sum(map(int, sizes)) == int(cells[1]) > 0
            if is_header and (adds_up or name_key(names[1]) in ("pop", "population")):
                return header
    return None


def genalex(grid: Grid, header: int) -> Matrix:
    counts = next(row.cells for row in grid.top if trim(row.cells[0]).isdecimal())
    num_loci, num_samples = int(trim(counts[0])), int(trim(counts[1]))
    extent = Extent("samples", max(2, grid.top[-1].width - 2 * num_loci), 2)
    extent.check(str(grid.path), grid.top[-1].width, 0)
    names = grid.cells(header)
    names += [""] * (max(row.width for row in grid.top[header:]) - len(names))
    table = WordTable.starting(grid, header + 1, names, extent)
    start = 2 + (name_key(names[2]) == "region")
    cells = table.select(range(start, min(start + 2 * num_loci, len(names))))
    further = table.counted(list(range(start + 2 * num_loci, len(names)))[:2])
    if len(cells.names) < 2 * num_loci or not all(cells.names[0::2]):
        raise InputError(
            f"{grid.path}: does not have two columns for each of the {num_loci:,} loci that its "
            "first cell states. Correct that number. Haploid and binary data cannot be used."
        )
    if num_samples != len(table.lines):
        raise InputError(
            f"{grid.path}: has {counted(len(table.lines), 'sample')}, but its second cell states "
            f"{num_samples:,}. Correct that number, or copy the file again if it is truncated."
        )
    skipped = [name for name in names[start + 2 * num_loci :] if name]
    if skipped and "" not in further and all(map(allele_pairs.is_allele, further)):
        grid.warn(
            f"its first cell states {num_loci:,} loci, so the columns after those were not read. "
            "If they are loci too, correct that number."
        )
    pairs = zip(cells.names[0::2], cells.names[1::2], strict=True)
    loci = [shared_locus(first, second) or first for first, second in pairs]
    return Matrix("GenAlEx", "two-column", "samples", cells, table.column(0), loci, skipped=skipped)


def plink_raw(grid: Grid, header: int) -> Matrix:
    """`--recode AD` puts a column for the heterozygote after each count."""
    each = 2 if any(trim(name).endswith("_HET") for name in grid.top[header].cells[:9]) else 1
    table = WordTable.below(grid, header, Extent("samples", _PLINK_COLUMNS, each))
    columns = _after(table, _PLINK_COLUMNS, is_dosage)
    cells = table.select([index for index in columns if not table.names[index].endswith("_HET")])
    samples = sample_names(grid.path, table.column(0), table.column(1), grid.warnings)
    matrix = Matrix("PLINK raw", "012", "samples", cells, samples, cells.names)
    matrix = replace(matrix, skipped=[name for name in table.names[columns.stop :] if name])
    parts = [match for name in cells.names if (match := _COUNTED.fullmatch(name))]
    if len(parts) < len(cells.names):
        return matrix
    alleles = [(match[3] or "other", match[2]) for match in parts]
    return replace(matrix, column_names=[match[1] for match in parts], alleles=alleles)


def plink_traw(grid: Grid, header: int) -> Matrix:
    table = WordTable.below(grid, header, Extent("loci", _PLINK_COLUMNS))
    matrix = _loci_in_rows("PLINK traw", "012", table, _after(table, _PLINK_COLUMNS, is_dosage))
    names = list(matrix.column_names)  # Each is FID_IID.
    if all(name.startswith("0_") for name in names):
        names = [name[2:] for name in names]
    elif all(name[: len(name) // 2] + "_" + name[: len(name) // 2] == name for name in names):
        names = [name[: len(name) // 2] for name in names]
    return replace(
        matrix,
        row_names=table.column(1),
        column_names=names,
        alleles=list(zip(table.column(5), table.column(4), strict=True)),
        chromosomes=table.column(0),
        positions=table.column(3),
    )
