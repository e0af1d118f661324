"""Find which two cells make a call: neighbouring columns, or the two rows of a sample."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from kinfinding.formats.genotypes.layouts import allele_pairs, names, plausibility
from kinfinding.formats.genotypes.layouts.other_columns import Ends, middle_columns
from kinfinding.formats.genotypes.layouts.shapes import is_dosage
from kinfinding.formats.genotypes.layouts.word_table import WordTable, looked_up
from kinfinding.formats.text.messages import quoted
from kinfinding.genotypes import MISSING
from kinfinding.support.errors import InputError

_INSPECTED_ROWS, _INSPECTED_COLUMNS = 600, 400
_LEAST_HETEROZYGOSITY = 0.15
_CLEARLY_BETTER = 0.06


def _inspected(table: WordTable, columns: Sequence[int]) -> tuple[np.ndarray, list[str]]:
    """The first rows of these columns, as positions in the words, or `MISSING`."""
    head = WordTable("", table.names, table.lines, table.words, table.numbers[:_INSPECTED_ROWS])
    cells = head.select(list(columns))
    words = sorted({word for word in cells.words if not allele_pairs.is_blank(word)})
    positions = {word: index for index, word in enumerate(words)}
    lookup = np.array([positions.get(word, MISSING) for word in cells.words], np.int32)
    return looked_up(lookup, cells.numbers), words


def _pairs_zero(first: np.ndarray, second: np.ndarray, words: list[str]) -> bool:
    """Whether 0 is often paired with something else, as a mark for missing would not be."""
    zero = words.index("0") if "0" in words else -2
    return bool(((first == zero) != (second == zero)).sum() > 0.2 * (first == zero).sum())


def holds_dosages(table: WordTable) -> bool:
    """Whether the cells are 0, 1 and 2, rather than alleles 1 and 2 with 0 for a missing pair."""
    cells, words = _inspected(table, middle_columns(table))
    if not all(map(is_dosage, words)) or not {"0", "1", "2"} <= set(words):
        return False
    ways = [(cells[:, 0:-1:2], cells[:, 1::2]), (cells[:, 1:-1:2], cells[:, 2::2])]
    return all(_pairs_zero(*way, words) for way in ways)


def names_come_in_pairs(row_names: Sequence[str], *, exactly: bool) -> bool:
    """Each name twice or once and then blank, or unless `exactly`, as in `F1_a` and `F1_b`."""

    def is_pair(first: str, second: str) -> bool:
        return second in (first, "") if exactly else bool(names.shared_locus(first, second))

    # Either way of pairing counts, so that a lost row is refused and does not hide the layout.
    neighbours = list(pairwise(row_names[:_INSPECTED_ROWS]))
    same = [bool(first) and is_pair(first, second) for first, second in neighbours]
    return len(same) > 0 and 0.4 * len(same) < sum(same) <= 0.6 * len(same) + 1


def has_two_rows(table: WordTable, row_names: Sequence[str]) -> bool:
    """Whether each sample has two rows of single alleles, rather than two replicates."""
    if not names_come_in_pairs(row_names, exactly=False):
        return False
    longest = 6 if names_come_in_pairs(row_names, exactly=True) else 3

    def is_single(word: str) -> bool:
        is_short = len(word) <= (longest if word.isdecimal() else 1)
        return allele_pairs.is_blank(word) or (is_short and allele_pairs.is_allele(word))

    middle = middle_columns(table, 100)
    single = [index for index in middle if all(map(is_single, table.counted(index)))]
    if 2 * len(single) <= len(middle):
        return False
    cells, words = _inspected(table, single)
    even = len(cells) // 2 * 2
    first, second = cells[0:even:2], cells[1:even:2]
    differing = np.unique(cells[:, (first != second).any(axis=0)])  # Leaves out the population.
    if {words[word] for word in differing if word >= 0} - {"9"} == {"0", "1", "2"} and _pairs_zero(
        first, second, words
    ):
        return False
    return plausibility.heterozygosity(first, second) > _LEAST_HETEROZYGOSITY


def two_row_names(table: WordTable, row_names: Sequence[str]) -> list[str]:
    """One name for each two rows."""
    found = []
    for row in range(0, len(row_names), 2):
        first, second = (*row_names[row : row + 2], None)[:2]
        if second is None or not (name := names.shared_locus(first or "", second)):
            raise InputError(
                f"{table.path}, line {table.lines[row]}: {quoted(row_names[row])} has only one "
                "row, but other samples have two. Restore the lost row, or delete this one."
            )
        found.append(name)
    return found


def columns_paired_by_name(table: WordTable) -> range | None:
    """The columns of a two-column table, if the headings come in pairs."""
    middle = ["", *(table.names[index] for index in middle_columns(table))]
    if len(middle) > 50 and 4 * len(names.paired_columns(middle)) < len(middle):
        return None
    starts = names.paired_columns(table.names)
    others = sum(bool(name) and not names.is_metadata(name) for name in table.names[1:200])
    named = sum(bool(table.names[at + offset]) for at in starts if at < 200 for offset in (0, 1))
    ends = Ends(table, allele_pairs.is_allele)

    def is_locus(start: int) -> bool:
        is_half_empty = set(table.counted(start + 1)) == {""} != set(table.counted(start))
        return not (is_half_empty or ends.holds_no_calls(start) or ends.holds_no_calls(start + 1))

    if len(starts) < 2 or 2 * named < others:
        return None
    first = next((at for at, start in enumerate(starts[:60]) if is_locus(start)), 0)
    last = next((at for at, start in enumerate(starts[:-61:-1]) if is_locus(start)), 0)
    starts = starts[first : len(starts) - last]
    for start, following in pairwise(starts):
        if following != start + 2:
            raise InputError(
                f"{table.path}: has two columns a locus, but {quoted(table.names[start + 2])} has "
                "no partner. Give the two columns of a locus one name, or delete this column."
            )
    return range(starts[0], starts[-1] + 2)


def columns_paired_by_values(table: WordTable, columns: range) -> range:
    """An even number of these columns, paired so that each two are alleles of one locus.

    Alleles of two different loci differ more often than Hardy-Weinberg proportions allow.
    """
    usual = range(columns.start + len(columns) % 2, columns.stop)
    shifted = range(columns.start + 1 - len(columns) % 2, columns.stop - 1)

    def excess(option: range) -> float:
        cells, _ = _inspected(table, option[:_INSPECTED_COLUMNS])
        return plausibility.heterozygosity(cells[:, 0::2], cells[:, 1::2])

    if len(shifted) < 4 or len(table.lines) * len(shifted) < 200:
        return usual
    return shifted if excess(usual) > max(1, excess(shifted)) + _CLEARLY_BETTER else usual
