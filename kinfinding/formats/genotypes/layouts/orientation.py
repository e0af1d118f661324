"""Whether a table's rows are samples or loci."""

from __future__ import annotations

import numpy as np

from kinfinding.formats.genotypes.layouts import allele_pairs, plausibility
from kinfinding.formats.genotypes.layouts.header import Header
from kinfinding.formats.genotypes.layouts.shapes import Coding, dosage
from kinfinding.formats.genotypes.layouts.word_table import Rows, WordTable
from kinfinding.formats.text.grid import Grid, name_key
from kinfinding.genotypes import MISSING
from kinfinding.support.errors import InputError

_MOST_INSPECTED = 500


def format_name(coding: Coding, rows: Rows) -> str:
    is_usual = coding == "two-column" and rows == "samples"
    return coding if is_usual else f"{coding}-{rows}-in-rows"


def rows_by_values(table: WordTable, columns: range, coding: Coding, each: int) -> Rows | None:
    """`each` is the number of columns that a call takes."""
    firsts = columns[:: each * -(-len(columns) // (each * _MOST_INSPECTED))]
    numbers = table.numbers[:: -(-len(table.lines) // _MOST_INSPECTED)]
    some = WordTable(table.path, table.names, table.lines, table.words, numbers)
    cells = some.select([first + offset for first in firsts for offset in range(each)])
    if coding == "012":
        return plausibility.rows_by_variation(cells.apply(dosage, np.int8))
    # Any numbering of the alleles will do, since each locus has its own few.
    ranks = {word: rank for rank, word in enumerate(sorted(cells.words, key=_in_order))}
    values = cells.apply(lambda word: MISSING if _is_no_call(word) else ranks[word], np.int32)
    if each == 2:
        first, second = values[:, 0::2], values[:, 1::2]
        values = np.where(np.minimum(first, second) == MISSING, MISSING, first + second)
    return plausibility.rows_by_variation(values)


def _in_order(word: str) -> tuple[int, list[str]]:
    return (len(word), [word]) if word.isdecimal() else (0, sorted(word.upper()))


def _is_no_call(word: str) -> bool:
    return (
        allele_pairs.is_blank(word) or not word.strip("N-./|:") or word in ("00", "0000", "000000")
    )


def orient(
    grid: Grid,
    header: Header,
    coding: Coding,
    stated: Rows | None,
    by_names: Rows | None,
    by_values: Rows | None,
    labels: list[str],
) -> Rows:
    if not header.aligned:
        if "loci" in (stated, by_values if not stated else None):
            raise InputError(
                f"{grid.path}: its rows seem to be loci, and its first row holds calls, not the "
                "names of samples. Add a header row that names each column."
            )
        return "samples"
    fix = (
        f"--format {format_name(coding, 'samples')} if each row is an animal, or --format "
        f"{format_name(coding, 'loci')} if each row is a locus"
    )
    if stated:
        if by_names == by_values not in (None, stated):
            raise InputError(
                f"{grid.path}: both its names and its values show that the rows are {by_values}, "
                f"not {stated}. Leave --format out."
            )
        for what, shown in (("values", by_values), ("names", by_names)):
            if shown not in (None, stated):
                grid.warn(
                    f"was read with {stated} in rows, as asked, but its {what} suggest that the "
                    f"rows are {shown}."
                )
        return stated
    if by_names and by_values and by_names != by_values:
        raise InputError(
            f"{grid.path}: its names suggest that the rows are {by_names}, but its values that "
            f"they are {by_values}. Give {fix}."
        )
    if found := by_names or by_values:
        return found
    if coding == "two-column":
        return "samples"
    if "id" in map(name_key, labels):
        grid.warn(
            "the rows were taken to be samples only because of the heading 'id'. To be sure, "
            f"give {fix}."
        )
        return "samples"
    raise InputError(
        f"{grid.path}: nothing shows whether its rows are samples or loci. Head the first column "
        f"'sample' or 'locus', or give {fix}."
    )
