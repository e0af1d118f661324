"""Rows of text cells from a delimited file or a workbook, whatever the table means."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache
from itertools import islice
from pathlib import Path
from typing import Any

from kinfinding.formats.text import limits
from kinfinding.formats.text.delimited import Row, TopRow, preview, rows_from
from kinfinding.formats.text.files import Lines, read_head
from kinfinding.formats.text.in_memory import MemoryTable
from kinfinding.formats.text.messages import counted, listed, quoted
from kinfinding.formats.text.workbook import Sheet, is_workbook, read_sheets
from kinfinding.formats.text.xlsx import cell_name
from kinfinding.support.errors import InputError

_INVISIBLE = " \t\n\r\xa0\u200b\u202f\u3000\ufeff"
_ARITHMETIC = (
    r"(?:(?:grand |sub-?)?totals?|totale|totaal|summe|gesamt|итого|合計|合计)(?: [^\n]*|:)?"
    r"|sum:?|(?:mean|average|median)(?: [(0-9][^\n]*|:)?"
)
_SUMMARY = (
    rf"{_ARITHMETIC}|notes?|legend"
    r"|[^\W\d][^\n]*:|(?:notes?|sources?|comments?) ?:[^\n]*"
    r"|n ?= ?[0-9]+[^\n]*|\*+ ?[^\W\d]+ [^\n]*|\(?[0-9,]+ (?:rows|records|samples)\b[^\n]*"
)
_FOOTER = re.compile(_SUMMARY, re.IGNORECASE)


def trim(cell: str) -> str:
    return cell.strip(_INVISIBLE)


@lru_cache(maxsize=4096)
def name_key(name: str) -> str:
    """A column's name without case, spaces or punctuation."""
    return re.sub(r"[\W_]+", "", name.casefold())


def is_footer(label: str) -> bool:
    """Whether a row that starts with this cell sums up the table or remarks on it."""
    return bool(_FOOTER.fullmatch(label))


def is_arithmetic(label: str) -> bool:
    return bool(re.fullmatch(_ARITHMETIC, label, re.IGNORECASE))


def _first_filled(cells: Iterable[str]) -> str:
    return next(filter(None, map(trim, cells)), "")


class Grid:
    """A table's rows that are not blank: `top` shows the first few, among them the header.

    Of a workbook's visible sheets, the one with the highest `fitness` of its top rows is read.
    """

    def __init__(self, path: str | Path, fitness: Callable[[list[TopRow]], Any] = bool) -> None:
        self.path = path
        self.warnings: list[str] = []
        self.delimiter = ""
        """Empty for a workbook."""
        self.sheet: Sheet | None = None
        self.like_totals: dict[int, str] = {}
        """By line, the labels of the rows that were kept although they start like a total."""
        if isinstance(path, MemoryTable):
            self.top = self._choose_sheet([path.sheet()], fitness)
        elif is_workbook(read_head(path)):
            self.top = self._choose_sheet(read_sheets(path), fitness)
        else:
            self.delimiter, rows = preview(path)
            self.top = _top(rows)
        if not self.top:
            raise InputError(f"{path}: is empty. Check that this is the right file.")

    def _choose_sheet(
        self, sheets: list[Sheet], fitness: Callable[[list[TopRow]], Any]
    ) -> list[TopRow]:
        tops = [_top(TopRow(*row, len(row.cells)) for row in sheet.rows) for sheet in sheets]
        filled = [(sheet, top) for sheet, top in zip(sheets, tops, strict=True) if top]
        if not filled:
            return []
        self.sheet, top = max(filled, key=lambda option: fitness(option[1]))
        others = [sheet.name for sheet, _ in filled if sheet is not self.sheet]
        if others or self.sheet.hidden_others:
            self.warn(
                f"only the sheet {quoted(self.sheet.name)} was read, and not "
                f"{listed([*others, *self.sheet.hidden_others])}. To read another, save it as a "
                "file of its own."
            )
        return top

    def warn(self, note: str) -> None:
        self.warnings.append(f"{self.path}: {note}")

    def place(self, line: int, position: int | None = None) -> str:
        if self.delimiter:
            return f"{self.path}, line {line}"
        if isinstance(self.path, MemoryTable):
            return f"{self.path}, row {line}" if line else str(self.path)
        where = f"row {line}" if position is None else f"cell {cell_name(line, position)}"
        return f"{self.path}, {where}"

    def cells(self, index: int) -> list[str]:
        """All of `top[index]`, trimmed."""
        line, cells, width = self.top[index]
        if len(cells) < width:
            cells = next(rows_from(Lines(self.path), line, self.delimiter)).cells
        return [cell.strip(_INVISIBLE) for cell in cells]

    def names(self, header: int) -> list[str]:
        """The headings in `top[header]`."""
        names, below = self.cells(header), self.top[header + 1 :]
        if (
            below
            and names[0]
            and all(row.width == len(names) + 1 for row in below)
            and any(trim(row.cells[-1]) for row in below)
            and len({row.cells[0] for row in below}) == len(below)
        ):
            names.insert(0, "")  # R's write.table gives its row names no heading.
        return names

    def body(
        self,
        first: int,
        names: list[str],
        *,
        check_count: Callable[[int], None] | None = None,
        take: Callable[[int, str], bool] | None = None,
        with_totals: bool = False,
    ) -> Iterator[Row]:
        """The rows from `top[first]` on, each as wide as `names`, without totals and remarks.

        `check_count` may refuse the number of rows, and `take` is that of `rows_from`.
        `with_totals` leaves it to the caller to tell a whole row of totals from one of data.
        """
        if first >= len(self.top):
            return
        start = self.top[first].line
        above = sum(not row.cells[0].startswith("#") for row in self.top[:first])

        def check(count: int) -> None:
            if check_count:
                check_count(count)
            if count > limits.MAX_ROWS:
                raise InputError(
                    f"{self.path}: has more than {limits.MAX_ROWS:,} rows, which is the limit. "
                    "Keep only the rows that you need."
                )

        if self.sheet:
            rows = [row for row in self.sheet.rows if row.line >= start]
            check(len(rows))
            yield from self._regular(rows, names, first, with_totals)
            return
        lines = Lines(self.path)
        lines.check_count = lambda count: check(count - above)
        every = rows_from(lines, start, self.delimiter, take)
        yield from self._regular(every, names, first, with_totals)
        self.warnings[:0] = lines.warnings

    def _regular(
        self, rows: Iterable[Row], names: list[str], first: int, with_totals: bool
    ) -> Iterator[Row]:
        width, skipped = len(names), []
        # A lone cell is a remark if it is wordier than the id above, or failing that, one below.
        filled = (list(filter(None, map(trim, row.cells))) for row in self.top[first:])
        words = next((len(cells[0].split()) for cells in filled if len(cells) > 1), 1)
        named = next((index + 1 for index in range(width - 1, 0, -1) if names[index]), width)
        for line, cells in rows:
            label = _first_filled(cells)
            if not label or (width > 1 and len(cells) == 1 and label.startswith("#")):
                continue
            if label in names[:2] and [trim(cell) for cell in cells] in (names, names[1:]):
                continue  # Files joined end to end repeat their header.
            is_remark = len(label.split()) > words + 1 and sum(map(bool, map(trim, cells))) == 1
            if is_footer(label):
                is_whole = len(cells) >= named and not any(map(trim, cells[width:]))
                is_remark = not (is_whole and (with_totals or self._looks_like_data(cells, first)))
                self.like_totals |= {} if is_remark else {line: label}
            elif not is_remark or width == 1:
                is_remark, words = False, len(label.split())
            if is_remark:
                skipped.append((line, label))
                continue
            if len(cells) != width:
                if len(cells) < named or any(map(trim, cells[width:])):
                    raise self._ragged(line, len(cells), width)
                cells = [*cells, *[""] * (width - len(cells))][:width]
            yield Row(line, cells)
        self.warn_of_totals(skipped)

    def _looks_like_data(self, cells: list[str], first: int) -> bool:
        """Whether most of its cells hold what the top rows do, as in a table of genotypes."""
        plain = (row.cells for row in self.top[first:] if not is_footer(_first_filled(row.cells)))
        usual = {trim(cell) for row in plain for cell in row} - {""}
        return 2 * sum(trim(cell) in usual for cell in cells[1:]) > len(cells) - 1

    def warn_of_totals(self, skipped: list[tuple[int, str]]) -> None:
        """`skipped` holds each row's line and label."""
        if skipped:
            self.warn(
                f"skipped {counted(len(skipped), 'row')} of totals or remarks, the first on "
                f"{'line' if self.delimiter else 'row'} {skipped[0][0]}: "
                f"{listed(label for _, label in skipped)}."
            )

    def _ragged(self, line: int, found: int, width: int) -> InputError:
        fix = (
            "The file may be truncated; otherwise complete the row or delete it."
            if found < width
            else f"Put quotes round any value that holds {self.delimiter!r}, even in a number."
        )
        return InputError(f"{self.place(line)}: has {counted(found, 'cell')}, not {width:,}. {fix}")


def _top(rows: Iterable[TopRow]) -> list[TopRow]:
    filled = (row for row in rows if any(map(trim, row.cells)))
    return list(islice(filled, limits.MAX_TITLE_ROWS + 2))
