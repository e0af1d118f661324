"""A large table held as numbered words, so that each distinct cell is interpreted once."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import count
from typing import Literal

import numpy as np
from numpy.typing import DTypeLike

from kinfinding.formats.genotypes.layouts.word_kernel import split_block
from kinfinding.formats.text import limits
from kinfinding.formats.text.cells import spreadsheet_fault
from kinfinding.formats.text.delimited import Row
from kinfinding.formats.text.grid import Grid, is_footer, trim
from kinfinding.formats.text.messages import quoted
from kinfinding.support.errors import InputError

Rows = Literal["samples", "loci"]

_FLOAT = re.compile(r"-?[0-9]{1,6}(\.0+|(\.0+)?[eE]\+0+)")
_SMALLEST_FAST_BLOCK = 200_000  # Below this, loading the kernel costs more than it saves.
_CELLS_AT_ONCE = 2**17  # Indexing copies its indices to int64, which should stay in the cache.


@dataclass(frozen=True)
class Extent:
    """How a table's rows and columns count as samples and loci, to refuse too many unread."""

    rows: Rows | None = None
    other_columns: int = 1
    columns_each: int = 1
    rows_each: int = 1

    def check(self, path: str, width: int, height: int) -> None:
        down, across = height // self.rows_each, (width - self.other_columns) // self.columns_each
        fewer, more = sorted((down, across))
        sizes = {"samples": (down, across), "loci": (across, down), None: (fewer, more)}
        limits.check_size(path, *sizes[self.rows])
        limits.check_cells(path, width * height)


@dataclass(frozen=True)
class WordTable:
    path: str
    names: list[str]
    lines: np.ndarray
    words: list[str]
    numbers: np.ndarray
    """Rows by columns: each cell's position in `words`."""

    @classmethod
    def of(cls, path: str, names: list[str], rows: Iterable[Row]) -> WordTable:
        return _Builder(path, names, "").table(rows)

    @classmethod
    def below(cls, grid: Grid, header: int, extent: Extent | None) -> WordTable:
        """The table whose header is `grid.top[header]`. `extent` is None for a long table."""
        if extent:
            extent.check(str(grid.path), grid.top[header].width, 0)
        return cls.starting(grid, header + 1, grid.names(header), extent)

    @classmethod
    def starting(cls, grid: Grid, first: int, names: list[str], extent: Extent | None) -> WordTable:
        path, width = str(grid.path), len(names)
        builder = _Builder(path, names, grid.delimiter)
        check: Callable[[int], None] = (
            partial(extent.check, path, width)
            if extent
            else lambda height: limits.check_cells(path, width * height)
        )
        return builder.table(grid.body(first, names, check_count=check, take=builder.take))

    def column(self, index: int) -> list[str]:
        return [self.words[number] for number in self.numbers[:, index].tolist()]

    def counted(self, columns: int | Sequence[int]) -> dict[str, int]:
        """How often each word is in these columns, judged by at most a thousand rows."""
        numbers = self.numbers[:: -(-len(self.lines) // 1000), columns]
        found: dict[str, int] = defaultdict(int)
        for number, times in zip(*np.unique(numbers, return_counts=True), strict=True):
            found[plain_number(self.words[number])] += int(times)
        return dict(found)

    def with_last_column_first(self) -> WordTable:
        names = [self.names[-1], *self.names[:-1]]
        return replace(self, names=names, numbers=np.roll(self.numbers, 1, axis=1))

    def with_row_pairs_joined(self) -> WordTable:
        """Two rows of one column become two columns of one row."""
        numbers = np.stack([self.numbers[0::2], self.numbers[1::2]], axis=2)
        names = [name for name in self.names for _ in range(2)]
        return replace(
            self, names=names, lines=self.lines[0::2], numbers=numbers.reshape(len(numbers), -1)
        )

    def select(self, columns: range | list[int]) -> WordTable:
        """These columns, with only the words that they use. `2.0` and `2E+00` become `2`."""
        numbers = self.numbers[
            :, slice(columns.start, columns.stop) if isinstance(columns, range) else columns
        ]
        used = np.flatnonzero(_counts(numbers, len(self.words)))
        renumbered = np.zeros(len(self.words), np.min_scalar_type(len(used)))
        renumbered[used] = np.arange(len(used))
        return replace(
            self,
            names=[self.names[index] for index in columns],
            words=[plain_number(self.words[number]) for number in used.tolist()],
            numbers=looked_up(renumbered, numbers),
        )

    def word_counts(self) -> np.ndarray:
        return _counts(self.numbers, len(self.words))

    def apply(self, meaning: Callable[[str], object], dtype: DTypeLike) -> np.ndarray:
        """`meaning` of every cell."""
        return looked_up(np.array([meaning(word) for word in self.words], dtype), self.numbers)

    def require(self, is_valid: Callable[[str], object], cause: str) -> None:
        """Refuse the first cell that is not valid."""
        if not all(map(is_valid, self.words)):
            self.refuse(self.apply(lambda word: not is_valid(word), bool), cause)

    def refuse(self, wrong: np.ndarray, cause: str) -> None:
        row, column = np.unravel_index(np.argmax(wrong), wrong.shape)
        word, name = self.words[self.numbers[row, column]], self.names[column]
        raise InputError(
            f"{self.path}, line {self.lines[row]}{f', column {quoted(name)}' if name else ''}: "
            f"{quoted(word)} {spreadsheet_fault(word) or cause}"
        )


def plain_number(word: str) -> str:
    return f"{float(word):g}" if _FLOAT.fullmatch(word) else word


def looked_up(values: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    found = np.empty(numbers.shape, values.dtype)
    for rows in _row_ranges(numbers, _CELLS_AT_ONCE):
        values.take(numbers[rows], out=found[rows], mode="clip")
    return found


def _counts(numbers: np.ndarray, num_words: int) -> np.ndarray:
    counts = np.zeros(num_words, np.int64)
    for rows in _row_ranges(numbers, max(_CELLS_AT_ONCE, 4 * num_words)):
        counts += np.bincount(numbers[rows].ravel(), minlength=num_words)
    return counts


def _row_ranges(numbers: np.ndarray, cells: int) -> list[slice]:
    step = max(1, cells // max(1, numbers.shape[1]))
    return [slice(start, start + step) for start in range(0, len(numbers), step)]


class _Builder:
    """Takes whole blocks of plain lines through the kernel, and other rows one by one."""

    def __init__(self, path: str, names: list[str], delimiter: str) -> None:
        self.path, self.names, self.delimiter = path, names, delimiter
        self.numbering: dict[str, int] = defaultdict(count().__next__)
        self.lines: list[Sequence[int] | np.ndarray] = []
        self.numbers: list[np.ndarray] = []

    def take(self, first_line: int, block: str) -> bool:
        if len(block) < _SMALLEST_FAST_BLOCK:
            return False
        if not (split := split_block(block, self.delimiter, len(self.names))):
            return False
        numbers, lines, words = split
        labels = {trim(words[number]) for number in np.unique(numbers[:, 0]).tolist()}
        if not labels.isdisjoint(("", *self.names[:2])) or any(map(is_footer, labels)):
            return False
        self.lines.append(first_line + lines)
        self.numbers.append(looked_up(self._numbered(words), numbers))
        return True

    def _numbered(self, words: list[str]) -> np.ndarray:
        numbers = np.fromiter(map(self.numbering.__getitem__, words), np.int32, len(words))
        return numbers.astype(np.uint16) if len(self.numbering) <= 2**16 else numbers

    def table(self, rows: Iterable[Row]) -> WordTable:
        for line, cells in rows:
            self.lines.append((line,))
            self.numbers.append(self._numbered(cells)[None])
        if not any(map(len, self.lines)):
            raise InputError(
                f"{self.path}: has no rows of genotypes. Check that the file is whole."
            )
        words = [trim(word) for word in self.numbering]
        numbers, self.numbers = np.concatenate(self.numbers), []
        return WordTable(self.path, self.names, np.concatenate(self.lines), words, numbers)
