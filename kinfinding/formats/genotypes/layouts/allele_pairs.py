"""Calls written as two alleles: in one cell, in two columns, or as genepop's digits."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from kinfinding.formats.genotypes.layouts.word_table import WordTable, looked_up
from kinfinding.formats.text.cells import UNKNOWN_MARKS
from kinfinding.formats.text.limits import check_alleles
from kinfinding.formats.text.messages import counted, quoted, read_as_missing
from kinfinding.genotypes import MISSING, call_codes
from kinfinding.support.errors import InputError

Split = Callable[[str], tuple[str, str] | None]
NOT_AN_ALLELE = (
    "is not an allele such as A or 124. Correct it, or delete the column if it is not a locus."
)

_DASH = "-"
_ALLELE = r"[0-9]{1,6}|[ACGTNXY]+|[A-Z]|[-.?*]|NA|-9|-1"
_SINGLE = re.compile(_ALLELE, re.IGNORECASE)
_SEPARATED = re.compile(rf"({_ALLELE})(?: *[/|:_,] *| +)({_ALLELE})", re.IGNORECASE)
_JOINED = re.compile(r"([-ABCGTNDIXY])([-ABCGTNDIXY])", re.IGNORECASE)
_DIGITS = re.compile(r"[0-9]{2,6}|0")
_NO_ALLELE = UNKNOWN_MARKS | {"n", "-9", "-1", "-99"}
_MOST_HALF_CALLS = 0.02
_FEWEST_HOMOZYGOTES = 0.01
_ENOUGH_CALLS = 200
_CELLS_AT_ONCE = 2**18


@dataclass(frozen=True)
class AllelePairs:
    """Each call's two alleles, as positions in `labels` or `MISSING`."""

    first: np.ndarray
    second: np.ndarray
    labels: list[str]
    coding: str

    def transposed(self) -> AllelePairs:
        return AllelePairs(self.first.T, self.second.T, self.labels, self.coding)

    def calls(
        self, path: str, loci: Sequence[str], warnings: list[str]
    ) -> tuple[np.ndarray, list[tuple[str, ...]]]:
        """Call codes, and the alleles seen at each locus. Samples must be in rows."""
        first, second = self._with_dash_settled(path, warnings)
        calls = np.empty(first.shape, np.int16)
        alleles: list[tuple[str, ...]] = []
        step = max(1, _CELLS_AT_ONCE // max(len(first), len(self.labels)))
        for start in range(0, len(loci), step):
            one, other = first[:, start : start + step], second[:, start : start + step]
            called, locus = np.minimum(one, other) != MISSING, np.arange(one.shape[1])
            one, other = np.where(called, one, MISSING), np.where(called, other, MISSING)
            seen = np.zeros((len(locus), len(self.labels) + 1), bool)  # The last is `MISSING`.
            seen[locus, one] = seen[locus, other] = True
            seen[:, MISSING] = False
            worst = int(seen.sum(axis=1).argmax())
            check_alleles(f"{path}, locus {quoted(loci[start + worst])}", int(seen[worst].sum()))
            ranks = np.where(seen, seen.cumsum(axis=1, dtype=np.int16) - 1, MISSING)
            calls[:, start : start + step] = call_codes(ranks[locus, one], ranks[locus, other])
            names = iter([self.labels[label] for label in np.nonzero(seen)[1].tolist()])
            alleles += [
                tuple(islice(names, count)) or ("N",) for count in seen.sum(axis=1).tolist()
            ]
        if half := int(np.count_nonzero((first == MISSING) != (second == MISSING))):
            warnings.append(f"{path}: {read_as_missing(half, 'call', 'with one allele missing')}")
        return calls, alleles

    def _with_dash_settled(self, path: str, warnings: list[str]) -> tuple[np.ndarray, np.ndarray]:
        """A dash is a deletion if it is mostly at loci where it pairs with one other allele."""
        if _DASH not in self.labels:
            return self.first, self.second
        dash = self.labels.index(_DASH)
        first, second = (
            np.where(side == dash, MISSING, side) for side in (self.first, self.second)
        )
        dashes = (self.first == dash) | (self.second == dash)
        highest = np.maximum(first, second).max(axis=0)
        lowest = np.minimum(
            *(np.where(side < 0, highest, side).min(axis=0) for side in (first, second))
        )
        is_indel = (dashes & (np.maximum(first, second) >= 0)).any(axis=0) & (lowest == highest)
        if not is_indel.any() or 2 * is_indel.sum() < dashes.any(axis=0).sum():
            return first, second
        count = counted(int(dashes.any(axis=0).sum()), "locus", "loci")
        warnings.append(
            f"{path}: at {count}, a dash (-) was read as an allele (a deletion), not as missing."
        )
        return self.first, self.second


def is_blank(word: str) -> bool:
    return word.casefold() in _NO_ALLELE


def is_allele(word: str) -> bool:
    return is_blank(word) or bool(_SINGLE.fullmatch(word))


def is_pair(word: str) -> bool:
    return bool(_split(word, 3))


def _split(word: str, digits: int) -> tuple[str, str] | None:
    if is_blank(word) and word != "--":
        return "", ""
    if match := _SEPARATED.fullmatch(word) or _JOINED.fullmatch(word):
        return match[1], match[2]
    if _DIGITS.fullmatch(word):  # Spreadsheets drop the leading zeros.
        padded = word.zfill(2 * digits)
        return padded[:-digits], padded[-digits:]
    return None


def pairs_from_cells(table: WordTable, split: Split | None = None) -> AllelePairs:
    """Cells such as `A/G`, `AG`, `120/124` or `001002`, or whatever `split` takes."""
    table.require(
        split or is_pair,
        "is not a call such as A/G, 120/124 or 001002. Correct it, or delete the column if it is "
        "not a locus.",
    )
    digits = 0 if split else _digits_per_allele(table)
    halves = [
        (split(word) if split else _split(word, digits or 1)) or ("", "") for word in table.words
    ]
    return _numbered(
        table,
        halves,
        f"{counted(digits, 'digit')} an allele" if digits else "two alleles a cell",
        zero_is_allele=any(word in ("./.", ".|.") for word in table.words),
    )


def _digits_per_allele(table: WordTable) -> int:
    """`1002` is 10/02, or 001/002 without its zeros. The true reading shows homozygotes."""
    counts = table.word_counts()
    used = [
        (word, count)
        for word, count in zip(table.words, counts, strict=True)
        if _DIGITS.fullmatch(word) and int(word)
    ]
    if not used:
        return 0
    longest = max(len(word) for word, _ in used)
    padded = {len(word) for word, _ in used if word.startswith("0")}

    def homozygotes(digits: int) -> int:
        return sum(n for word, n in used if int(word[:-digits] or 0) == int(word[-digits:]))

    widths = [d for d in (1, 2, 3) if longest <= 2 * d and padded <= {2 * d}]
    if not widths:
        table.refuse(
            table.apply(lambda word: word.startswith("0") and len(word) == min(padded), bool),
            "does not have the same even number of digits as the other calls. Write every allele "
            "with two digits, or every allele with three.",
        )
    digits = max(widths, key=homozygotes)
    total = sum(count for _, count in used)
    if total >= _ENOUGH_CALLS and homozygotes(digits) < _FEWEST_HOMOZYGOTES * total:
        raise InputError(
            f"{table.path}: cells such as {quoted(used[0][0])} give almost no homozygotes when "
            "split in two, so they are probably not whole calls. If each locus has two columns, "
            "give --format two-column."
        )
    return digits


def pairs_from_columns(table: WordTable, *, any_allele: bool = False) -> AllelePairs:
    """Two neighbouring cells a call. With `any_allele`, an allele may have any name, even 0."""
    if not any_allele:
        table.require(is_allele, NOT_AN_ALLELE)
    halves = [(word, word) for word in table.words]
    coding = "one allele a cell" if any_allele else "two columns a locus"
    return _numbered(table, halves, coding, columns_each=2, zero_may_pair=any_allele)


def pairs_from_genepop(table: WordTable) -> AllelePairs:
    """Each locus has its own width. A haploid call has no second allele."""
    halves = [
        (word[: len(word) // 2], word[len(word) // 2 :]) if len(word) > 3 else (word, "")
        for word in table.words
    ]
    written = [(one * bool(int(one)), other * bool(int(other or 0))) for one, other in halves]
    return _numbered(table, written, "two or three digits an allele")


def _allele_name(word: str) -> str:
    if is_blank(word) and word != _DASH:
        return ""
    if word.isdecimal():
        return word.lstrip("0") or "0"
    return word.upper() if _SINGLE.fullmatch(word) else word


def _numbered(
    table: WordTable,
    halves: list[tuple[str, str]],
    coding: str,
    *,
    columns_each: int = 1,
    zero_is_allele: bool = False,
    zero_may_pair: bool = False,
) -> AllelePairs:
    """`halves` has each word's first and second allele. Decides if 0 is one, or means missing."""
    sides = [[_allele_name(half[side]) for half in halves] for side in (0, 1)]
    cells = [table.numbers[:, side % columns_each :: columns_each] for side in (0, 1)]
    names = {*sides[0], *sides[1]} - {""}
    if "0" in names:
        zeros = [
            looked_up(np.array(side) == "0", at) for side, at in zip(sides, cells, strict=True)
        ]
        half, size = np.count_nonzero(zeros[0] != zeros[1]), zeros[0].size
        is_paired = half > max(1, _MOST_HALF_CALLS * size)
        has_other_mark = "-9" in table.words and names != {"0", "1", "2"}
        is_certain = zero_is_allele or names - {_DASH} == {"0", "1"}
        if is_certain or (is_paired and (has_other_mark or zero_may_pair)):
            coding += "; 0 is an allele"
        elif is_paired:
            advice = ""
            if names == {"0", "1", "2"} and columns_each == 2:
                advice = " If each column is a locus of 0/1/2, give --format 012-samples-in-rows."
            raise InputError(
                f"{table.path}: {half / size:.0%} of calls pair 0 with another allele, so 0 may be "
                "an allele or mean missing. Number alleles from 1 and write both alleles of a "
                f"missing call as NA.{advice}"
            )
        else:
            names.remove("0")
            coding += "; 0 is missing"
    labels = sorted(names, key=lambda name: (name == _DASH, len(name), name))
    position = {label: index for index, label in enumerate(labels)}
    dtype = np.min_scalar_type(-2 * len(labels) - 1)
    first, second = (
        looked_up(np.array([position.get(name, MISSING) for name in side], dtype), at)
        for side, at in zip(sides, cells, strict=True)
    )
    return AllelePairs(first, second, labels, coding)
