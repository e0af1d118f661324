"""Tell the columns of calls from those at either end: read totals, tanks, maturity flags."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable
from itertools import islice

import numpy as np

from kinfinding.formats.genotypes.layouts import allele_pairs, names, plausibility
from kinfinding.formats.genotypes.layouts.shapes import dosage
from kinfinding.formats.genotypes.layouts.word_table import Rows, WordTable, plain_number
from kinfinding.formats.text.messages import listed
from kinfinding.support.errors import InputError

Fits = Callable[[str], object]

_MOST_ODD_COLUMNS = 60
_MOST_LABELS = 8  # STRUCTURE allows five columns between a name and its alleles, and any extras.
_LARGEST_LABEL = 50  # Populations are numbered below this, and microsatellites are longer.
_STEM = re.compile(r"[^\W\d_]*")


def middle_columns(table: WordTable, most: int = 200) -> list[int]:
    """Neighbouring columns that are surely calls, if the table is mostly calls."""
    width = len(table.names)
    reach = min(most // 2, -(-width // 4))
    return list(range(max(1, width // 2 - reach), min(width, width // 2 + reach + 1)))


def _values(table: WordTable, columns: int | list[int]) -> dict[str, int]:
    """The words that are not missing, with their counts."""
    found = table.counted(columns).items()
    return {word: n for word, n in found if not allele_pairs.is_blank(word) and word.strip("0")}


def _share(counts: dict[str, int], holds: Fits) -> float:
    return sum(n for word, n in counts.items() if holds(word)) / max(1, sum(counts.values()))


class Ends:
    """What the middle of a table is like, to judge the columns at its ends by."""

    def __init__(self, table: WordTable, fits: Fits) -> None:
        self.table, self.fits = table, fits
        middle = middle_columns(table)
        self.numeric = _share(_values(table, middle), _has_digit)
        headings = [table.names[index] for index in middle if table.names[index]]
        self.stems = Counter(map(_stem, headings))
        enough = len(headings) >= 4
        self.numbered = enough and sum(map(_has_digit, headings)) >= 0.9 * len(headings)
        self.one_stem = self.numbered and max(self.stems.values()) >= 0.9 * len(headings)

    def is_odd(self, index: int) -> bool:
        """Whether the heading is unlike those of the calls."""
        name = self.table.names[index]
        if not name or not self.numbered:
            return False
        if not _has_digit(name):
            return True
        near = self.table.names[max(1, index - 3) : index + 4]
        alike = sum(_stem(other) == _stem(name) for other in near)
        return self.one_stem and not self.stems[_stem(name)] and alike <= 2

    def holds_no_calls(self, index: int) -> bool:
        values = _values(self.table, index)
        fitting = _share(values, self.fits)
        unlike = abs(_share(values, _has_digit) - self.numeric) > 0.9
        return bool(values) and (fitting < (0.99 if self.is_odd(index) else 0.5) or unlike)

    def skip(self, columns: range) -> int:
        """How many of these columns, from the outermost, are plainly not calls."""
        count, is_near = 0, True
        for place, index in enumerate(columns, 1):
            name = self.table.names[index]
            is_unnamed = not name and (columns.step > 0 or not _values(self.table, index))
            is_described = (names.is_metadata(name) or is_unnamed) and is_near
            if is_described or self.holds_no_calls(index):
                count, is_near = place, True
            elif (
                name and _has_digit(name) and not self.is_odd(index)
            ) or place - count > _MOST_LABELS:
                break
            else:  # Past a sample named Anna, one named Long is a sample too.
                is_near = is_near and self.is_odd(index)
        return count


def _stem(name: str) -> str:
    return match[0].casefold() if (match := _STEM.match(name)) else ""


def _has_digit(name: str) -> bool:
    return any(map(str.isdigit, name))


def call_columns(table: WordTable, fits: Fits) -> range:
    """All but the ids, and the columns at either end that plainly describe the rows."""
    ends, width = Ends(table, fits), len(table.names)
    start = 1 + ends.skip(range(1, width))
    stop = width - ends.skip(range(width - 1, start - 1, -1))
    if start >= stop:
        raise InputError(
            f"{table.path}: has no column of genotypes among {listed(table.names)}. Check the "
            "file, and --format if you gave it."
        )
    return range(start, stop)


def without_flags(
    table: WordTable, columns: range, fits: Fits, rows: Rows, warnings: list[str]
) -> range:
    """Drop the end columns that have an odd heading and hold a flag or a group, not genotypes."""
    ends = Ends(table, fits)
    sizes = {len(word) for word in _values(table, middle_columns(table))}

    def is_flag(index: int) -> bool:
        if sizes != {1}:
            values = _values(table, index)
            is_unlike = _share(values, lambda word: len(word) in sizes) < 0.5
            homozygous = all(word[: len(word) // 2] == word[-(len(word) // 2) :] for word in values)
            return bool(values) and (
                is_unlike or (homozygous and len(values) > 1 and rows == "samples")
            )
        calls = np.array([dosage(plain_number(word)) for word in table.column(index)])
        counts = np.bincount(calls[calls >= 0], minlength=3)
        if counts.sum() < (10 if rows == "samples" else 50):
            return False
        if rows == "loci":
            return not counts.all()
        departure = plausibility.hardy_weinberg_chi_square(counts)
        if _has_digit(table.names[index]):
            return departure > 6.6 or _comes_in_runs(table.column(index))
        return not counts.all() or departure > 3.8 or _comes_in_runs(table.column(index))

    def skip(outermost_first: range) -> int:
        odd = []
        for index in islice(outermost_first, min(_MOST_ODD_COLUMNS, len(columns) // 3)):
            if not ends.is_odd(index):
                break
            odd.append(index)
        count = max((place for place, index in enumerate(odd, 1) if is_flag(index)), default=0)
        kept = [table.names[index] for index in odd[count:] if not _has_digit(table.names[index])]
        if kept and rows == "samples":
            warnings.append(
                f"{table.path}: the column {listed(kept)} was read as a locus because its values "
                "fit one, although it is headed unlike the loci. If it is not a locus, delete it."
            )
        return count

    return range(columns.start + skip(columns), columns.stop - skip(columns[::-1]))


def without_labels(table: WordTable, columns: range) -> range:
    """With two rows a sample, drop the oddly headed end columns whose two rows never differ."""
    ends = Ends(table, allele_pairs.is_allele)

    def is_label(index: int) -> bool:
        return ends.is_odd(index) and _never_differs(table.column(index))

    start, stop = columns.start, columns.stop
    while start < stop - 1 and is_label(start):
        start += 1
    while start < stop - 1 and is_label(stop - 1):
        stop -= 1
    return range(start, stop)


def _never_differs(words: list[str]) -> bool:
    return words[0::2] == words[1::2] and not allele_pairs.is_blank(max(words))


def _comes_in_runs(words: list[str]) -> bool:
    """As a population's number does, in a table that is sorted by population."""
    ends = [row for row in range(1, len(words)) if words[row] != words[row - 1]]
    runs = np.diff([0, *ends, len(words)])
    return len(runs) == len(set(words)) > 1 and runs.min() >= 2 and len(words) - runs.max() >= 3


def unnamed_call_columns(table: WordTable, fits: Fits, *, two_rows: bool) -> range:
    """Where no heading helps: after a name come a population, flags and the like."""
    ends, width = Ends(table, fits), len(table.names)
    middle = middle_columns(table)
    usual = _share(_values(table, middle), _is_small)
    usual_zeros = _share(table.counted(middle), "0".__eq__)

    def is_plainly_other(index: int) -> bool:
        values = _values(table, index)
        is_empty = set(table.counted(index)) == {""}
        is_smaller = bool(values) and _share(values, _is_small) - usual > 0.6
        return is_empty or is_smaller or ends.holds_no_calls(index)

    def is_label(index: int) -> bool:
        words = table.column(index)
        if two_rows:
            return _never_differs(words)
        is_flag = set(words) <= {"0", "1"} and words.count("0") > len(words) / 3 > 3
        lone = all(table.column(index + side).count("0") < words.count("0") / 2 for side in (-1, 1))
        return _comes_in_runs(words) or (is_flag and lone and usual_zeros < 0.2)

    first = range(1, min(1 + _MOST_LABELS, width - 2))
    start = 1 + max((index for index in first if is_plainly_other(index)), default=0)
    if two_rows:
        while start < first.stop and is_label(start):
            start += 1
    elif fits is allele_pairs.is_allele:
        labels = (index for index in first[start - 1 : start + 2] if is_label(index))
        start = 1 + max(labels, default=start - 1)
    stop = width
    while stop > start + 1 and is_plainly_other(stop - 1):
        stop -= 1
    return range(start, stop)


def _is_small(word: str) -> bool:
    return word.isdecimal() and len(word) < 3 and int(word) < _LARGEST_LABEL
