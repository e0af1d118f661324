"""Refuse a plain table whose calls cannot be what they were taken for.

With `--format`, a reading that is merely unusual gets a warning. An impossible one is refused.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from kinfinding.formats.genotypes.layouts import allele_pairs, plausibility
from kinfinding.formats.genotypes.layouts.dart import AS_ASKED
from kinfinding.formats.genotypes.layouts.dart_columns import has_dart_ids
from kinfinding.formats.genotypes.layouts.orientation import format_name
from kinfinding.formats.genotypes.layouts.shapes import Matrix, dosage
from kinfinding.formats.text.grid import Grid, trim
from kinfinding.genotypes import Genotypes
from kinfinding.support.errors import InputError

_MOST_INSPECTED = 1000
_ENOUGH_CALLS = 400
_FEWEST_HOMOZYGOTES = 0.1


def check_plain_table(matrix: Matrix, grid: Grid, *, stated: bool) -> None:
    if matrix.coding == "012":
        _check_dosages(matrix, grid, stated)
    elif matrix.coding == "two-column":
        _check_allele_columns(matrix, grid, stated)


def checked_coding(grid: Grid, read: Genotypes, layout: str, *, stated: bool) -> Genotypes:
    """For 0, 1 and 2 in a layout that says what they mean, but may have been filled by hand."""
    if (code := plausibility.likely_heterozygote(read.calls)) == 1:
        return read
    doubt = (
        f"{grid.path}: in this layout 1 is the heterozygote, but the counts suggest that {code} is"
    )
    if not stated:
        raise InputError(
            f"{doubt}. If so, swap the 1s and the {code}s. If the cells do count copies of an "
            f"allele, give --format {layout}."
        )
    return replace(read, warnings=(*read.warnings, f"{doubt}. It was read as --format says."))


def checked_as_dart(grid: Grid, report: Genotypes) -> Genotypes:
    """For a table that only `--format` calls a DArT report."""
    if plausibility.rows_by_variation(report.calls) == "loci":
        raise InputError(
            f"{grid.path}: its values show that the rows are samples, but a DArT report has loci "
            "in rows. Leave --format out."
        )
    if not plausibility.doubt_about_dosage(report.calls, "loci"):
        return report
    return replace(
        report, warnings=tuple(dict.fromkeys([*report.warnings, f"{grid.path}: {AS_ASKED}"]))
    )


def _check_dosages(matrix: Matrix, grid: Grid, stated: bool) -> None:
    numbers = matrix.cells.numbers
    some = numbers[:: -(-len(numbers) // _MOST_INSPECTED), : 2 * _MOST_INSPECTED]
    calls = replace(matrix.cells, numbers=some).apply(dosage, np.int8)
    words = set(matrix.cells.words)
    other_way = format_name("two-column", matrix.rows)
    if (
        {"-1", "0", "1"} <= words
        and "2" not in words
        and not (stated and calls.size < _ENOUGH_CALLS)
    ):
        raise InputError(
            f"{grid.path}: holds -1, 0 and 1 but no 2, so -1 may be a homozygote or mean missing. "
            "Recode the calls as 0, 1 and 2, with NA for missing."
        )
    if words >= {"1", "2"} and calls.size >= _ENOUGH_CALLS and _are_alleles(calls, matrix):
        raise InputError(
            f"{grid.path}: its cells seem to be single alleles, 1 and 2, and not copies of an "
            f"allele. If each locus has two columns, give --format {other_way}."
        )
    calls = calls if matrix.rows == "samples" else calls.T
    if plausibility.are_complementary(calls):
        raise InputError(
            f"{grid.path}: each locus seems to be counted twice, once for each allele. Keep the "
            "counts of only one allele of each locus."
        )
    corner = trim(grid.top[0].cells[0])
    if matrix.rows == "loci" and not stated and has_dart_ids(corner, matrix.row_names):
        raise InputError(
            f"{grid.path}: has DArT's locus names but none of its metrics, so the heterozygote "
            "may be 2 (--format dart) or 1 (--format 012-loci-in-rows). Say which."
        )
    if doubt := plausibility.doubt_about_dosage(calls, matrix.rows):
        if "2" not in words and "presence" in doubt:
            raise InputError(
                f"{grid.path}: holds only 0 and 1. If these are presence and absence, they cannot "
                f"be used to find kin. If they are alleles in two columns a locus, head both "
                "columns with the locus's name."
            )
        if not stated:
            raise InputError(
                f"{grid.path}: {doubt}. If the cells do count copies of an allele, give --format "
                f"{format_name(matrix.coding, matrix.rows)}."
            )
        grid.warn(f"was read as --format says, but {doubt}.")


def _are_alleles(calls: np.ndarray, matrix: Matrix) -> bool:
    """Whether 0 only ever fills two neighbouring cells, as a missing call does, or is absent."""
    zeros = calls == 0
    if not zeros.any():
        by_sample = calls if matrix.rows == "samples" else calls.T
        return plausibility.doubt_about_dosage(by_sample, matrix.rows) is not None
    ways = [(zeros[:, at:-1:2], zeros[:, at + 1 :: 2]) for at in (0, 1)]
    lone = min(np.count_nonzero(first != second) for first, second in ways)
    is_rare = zeros.mean() < 0.4 and not zeros.all(axis=0).any()
    return bool(is_rare and zeros.sum() >= 6 and lone <= 0.05 * zeros.sum())


def _check_allele_columns(matrix: Matrix, grid: Grid, stated: bool) -> None:
    numbers = matrix.cells.numbers[:_MOST_INSPECTED, :_MOST_INSPECTED]
    cells = replace(matrix.cells, numbers=numbers)
    ranks = {word: rank for rank, word in enumerate(cells.words)}
    absent = set(filter(allele_pairs.is_blank, cells.words))
    absent |= {"0"} if len(set(cells.words) - absent) > 2 else set()
    values = cells.apply(lambda word: -1 if word in absent else ranks[word], np.int32)
    first, second = values[:, 0::2], values[:, 1::2]
    if matrix.rows == "loci":
        first, second = first.T, second.T
    seen, expected = plausibility.heterozygotes(first, second)
    called = np.count_nonzero(np.minimum(first, second) >= 0)
    if len(first) < 10 or min(expected, called - expected) < 50:
        return
    if called - seen < _FEWEST_HOMOZYGOTES * (called - expected):
        raise InputError(
            f"{grid.path}: gives almost no homozygotes when each two columns are read as one "
            "locus, so the columns are probably paired wrongly. Delete any column that is not an "
            "id or an allele."
        )
    if seen < _FEWEST_HOMOZYGOTES * expected:
        grid.warn(
            "has almost no heterozygotes. Check that the second allele of each call is not a "
            "copy of the first."
        )
    elif seen > 1.25 * expected and stated:
        grid.warn(
            f"has {seen / expected - 1:.0%} more heterozygotes than its allele frequencies give. "
            "Check that each two columns are the alleles of one locus."
        )
