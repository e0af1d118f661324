"""Split delimited text into cells, and find which character does the splitting."""

from __future__ import annotations

import csv
import re
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from kinfinding.formats.text import limits
from kinfinding.formats.text.files import Lines, split_lines
from kinfinding.support.errors import InputError

_DELIMITERS = "\t;,|"  # In a tie the first wins: commas may be decimal marks.
_SHOWN_CHARACTERS = 20_000
_PREVIEW_CHARACTERS = 20_000_000
_FEWEST_LINES = 5
_QUOTED = re.compile(r'"[^"]*"')
_EXCEL_HINT = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)
_SETTING = re.compile(r'\s*"?#[%#]')  # Array software writes hundreds of these above its header.


class Row(NamedTuple):
    line: int
    cells: list[str]
    """Not yet trimmed: a table of genotypes has millions of cells and few distinct ones."""


class TopRow(NamedTuple):
    line: int
    cells: list[str]
    """Only the first few thousand, if the row is very long."""
    width: int


def preview(path: str | Path) -> tuple[str, list[TopRow]]:
    """The delimiter, and the first rows."""
    lines: list[str] = []
    first, characters = 1, 0
    for number, line in Lines(path):
        if not lines and (line.isspace() or _SETTING.match(line)):
            first = number + 1
            continue
        if len(lines) == 1 and lines[0].startswith("# ") and line.startswith("# "):
            lines, first = [], number  # Of a run of comments, only the last can be the header.
        lines.append(line)
        characters += len(line)
        if len(lines) >= 3 * limits.MAX_TITLE_ROWS or (
            characters > _PREVIEW_CHARACTERS and len(lines) >= _FEWEST_LINES
        ):
            break
    if lines and (hint := _EXCEL_HINT.fullmatch(lines[0])) and hint[1] in _DELIMITERS:
        delimiter, lines[0] = hint[1], "\n"
    else:
        delimiter = _find_delimiter(lines)
    reader = _reader((_start_of(line, delimiter) for line in lines), delimiter, strict=False)
    rows, start = [], 0
    try:
        for cells in reader:
            whole = len(lines[start]) <= _SHOWN_CHARACTERS
            width = len(cells) if whole else _count_cells(lines[start], delimiter)
            rows.append(TopRow(first + start, cells, width))
            start = reader.line_num
    except csv.Error as error:
        raise _unsplit(path, first + start, error) from None
    return delimiter, rows


def rows_from(
    lines: Lines, first: int, delimiter: str, take: Callable[[int, str], bool] | None = None
) -> Iterator[Row]:
    """The rows from line `first` on, except in the blocks of lines that `take` accepts whole."""
    blocks = _blocks_from(lines, first)
    pending: deque[str] = deque()

    def feed() -> Iterator[str]:
        while True:
            if not pending:  # A quoted cell runs on into the next block.
                pending.extend(split_lines(next(blocks, (0, ""))[1]))
            if not pending:
                return
            yield pending.popleft()

    for number, block in blocks:
        if take and take(number, block):
            continue
        pending.extend(split_lines(block))
        reader = _reader(feed(), delimiter, strict=True)
        while pending:
            start = number + reader.line_num
            try:
                yield Row(start, next(reader))
            except csv.Error as error:
                raise _unsplit(lines.path, start, error) from None


def _blocks_from(lines: Lines, first: int) -> Iterator[tuple[int, str]]:
    for number, block in lines.blocks():
        if number >= first:
            yield number, block
        elif number + block.count("\n") >= first:
            yield first, block.split("\n", first - number)[-1]


def _reader(lines: Iterable[str], delimiter: str, *, strict: bool) -> Any:
    if delimiter == " ":
        lines = (line.strip().replace("\t", " ") + "\n" for line in lines)
    else:
        mark = re.escape(delimiter)
        # Whole quoted cells are matched, so that a space inside one is never taken for padding.
        # A lone quotation mark closes a cell that began on an earlier line.
        padded = re.compile(f'((?:^|{mark}) *"[^"]*(?:""[^"]*)*"|") *(?={mark}|$)')
        lines = (padded.sub(r"\1", line) if '" ' in line else line for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


def _unsplit(path: str | Path, line: int, error: csv.Error) -> InputError:
    return InputError(
        f"{path}, line {line}: cannot be split into cells ({error}). Look for a quotation mark "
        "that is not closed, or a truncated file."
    )


def _start_of(line: str, delimiter: str) -> str:
    if len(line) <= _SHOWN_CHARACTERS:
        return line
    start = line[:_SHOWN_CHARACTERS]
    if start.count('"') % 2:
        start = start.rpartition('"')[0]
    return (start.rpartition(delimiter)[0] or start) + "\n"


def _count_cells(line: str, delimiter: str) -> int:
    bare = _QUOTED.sub("x", line) if '"' in line else line
    if delimiter != " ":
        return bare.count(delimiter) + 1
    bare = bare.strip().replace("\t", " ")
    while "  " in bare:
        bare = bare.replace("  ", " ")
    return bare.count(" ") + 1


def _find_delimiter(lines: list[str]) -> str:
    """The character that is on most lines, and then the same number of times on most."""
    bare = [_QUOTED.sub('"', line[:_SHOWN_CHARACTERS]) for line in lines if line.strip()]

    def evidence(delimiter: str) -> tuple[int, int]:
        counts = Counter(line.count(delimiter) for line in bare if delimiter in line)
        return counts.total(), max(counts.values(), default=0)

    best = max(_DELIMITERS, key=evidence)
    words = [line.split(None, 3) for line in bare]
    # Two bare words a line may be one column of names with a space in them.
    spaced = sum(len(line) > 2 or line[:1] == ['"'] != line for line in words)
    if spaced > max(2 * evidence(best)[0], len(bare) / 2):
        return " "
    if best == "\t" and evidence(best)[0] and _mixes_tabs_and_spaces(lines[len(lines) // 2 :][:20]):
        return " "
    return best if evidence(best)[0] else ","


def _mixes_tabs_and_spaces(lines: list[str]) -> bool:
    """As in files for STRUCTURE and COLONY, which take any white space between cells."""
    lines = [line for line in lines if line.strip()]
    tabs = {line.count("\t") for line in lines}
    if not tabs or not any(" " in line or "\t\t" in line for line in lines):
        return False
    words = {_count_cells(line, " ") for line in lines}
    return len(words) == 1 and min(words) > 8 and (len(tabs) > 1 or min(words) > 3 * max(tabs) + 3)
