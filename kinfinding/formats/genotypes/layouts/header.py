"""Find the header of a plain table, which STRUCTURE and COLONY shorten or leave out."""

from __future__ import annotations

from dataclasses import dataclass

from kinfinding.formats.genotypes.layouts import allele_pairs, names
from kinfinding.formats.genotypes.layouts.dart_columns import is_plate_row
from kinfinding.formats.genotypes.layouts.word_table import plain_number
from kinfinding.formats.text.delimited import TopRow
from kinfinding.formats.text.grid import Grid, trim

_INSPECTED_CELLS = 120
_NEAR_ALLELE = 20  # Base pairs between microsatellite alleles of one locus.


@dataclass(frozen=True)
class Header:
    first: int
    """The first of the top rows that holds genotypes."""
    width: int
    row: int | None
    """The top row with the headings, if there is one."""
    aligned: bool = False
    """Whether each heading stands over its column, or the row merely lists the loci."""


def is_call(word: str) -> bool:
    word = plain_number(word)
    return allele_pairs.is_allele(word) or allele_pairs.is_pair(word)


def count_calls(top: list[TopRow]) -> int:
    """Of a workbook's sheets, that of the genotypes has most."""
    cells = (trim(cell) for row in top[:30] for cell in row.cells[:_INSPECTED_CELLS])
    return sum(bool(cell) and is_call(cell) for cell in cells)


def first_full_row(grid: Grid) -> int:
    """The first row that is at least half full: two-column tables may head only every other."""
    filled = [
        0 if is_plate_row(cells) else _filled(cells) * width // min(len(cells), _INSPECTED_CELLS)
        for _, cells, width in grid.top
    ]
    enough = max(2, max(filled) // 2)
    return next((index for index, count in enumerate(filled) if count >= enough), 0)


def _filled(cells: list[str]) -> int:
    return sum(map(bool, map(str.strip, cells[:_INSPECTED_CELLS])))


def _used_width(row: TopRow) -> int:
    """Without empty cells at its end."""
    width = row.width
    while width and width <= len(row.cells) and not trim(row.cells[width - 1]):
        width -= 1
    return width


def find_header(grid: Grid) -> Header:
    top, full = grid.top, first_full_row(grid)
    widths = sorted(_used_width(row) for row in top[full + 1 :] or top[full:])
    width = widths[len(widths) * 3 // 4]
    first = next((i for i in range(full, len(top)) if _holds_genotypes(top, i, width)), None)
    if first is None or (first > full and _is_aligned(top, full, width)):
        return Header(full + 1, max(width, top[full].width), full, aligned=True)
    lists = (i for i in range(first) if _lists_loci(top[i], width))
    return Header(first, width, next(lists, None))


def _holds_genotypes(top: list[TopRow], index: int, width: int) -> bool:
    """Whether a row has a name, and then cells like those in the same columns of other rows."""
    label, *cells = map(trim, top[index].cells[:_INSPECTED_CELLS])
    if not label or names.is_metadata(label) or top[index].width < width:
        return False
    filled = [(column, cell) for column, cell in enumerate(cells, 1) if cell]
    if not filled or 3 * sum(is_call(cell) for _, cell in filled) < 2 * len(filled):
        return False
    if [cell for _, cell in filled] == [str(column) for column, _ in filled] and len(filled) > 2:
        return False  # The columns are numbered.
    others = [row.cells for row in top[index + 1 : index + 30] if row.width >= width]

    def is_usual(column: int, cell: str) -> bool:
        below = {trim(row[column]) for row in others if column < len(row)}
        sizes = [int(word) for word in (cell, *below) if word.isdecimal() and 1 < len(word) < 4]
        is_size = cell.isdecimal() and 1 < len(cell) < 4
        return cell in below or (
            is_size and any(abs(s - sizes[0]) <= _NEAR_ALLELE for s in sizes[1:])
        )

    return not others or 3 * sum(is_usual(*cell) for cell in filled) > len(filled)


def _is_aligned(top: list[TopRow], index: int, width: int) -> bool:
    row, below = top[index], top[index + 1 :]
    used = _used_width(row)
    has_gaps = "" in [trim(cell) for cell in row.cells[1 : min(used, _INSPECTED_CELLS)]]
    if row.width < width:  # R's write.table leaves out the heading of the ids.
        distinct = len({row.cells[0] for row in below}) == len(below)
        return row.width == width - 1 and distinct and not has_gaps
    if used >= width or has_gaps:
        return True
    last = [trim(row.cells[width - 1]) for row in below if len(row.cells) >= width]
    return not all(word and is_call(word) for word in last)


def listed_loci(cells: list[str]) -> list[str]:
    """The names in a row that lists the loci, perhaps after `id` and `pop`."""
    filled = [cell for cell in cells if cell]
    start = 0
    while start < len(filled) and names.is_metadata(filled[start]):
        start += 1
    return filled[start:]


def _lists_loci(row: TopRow, width: int) -> bool:
    loci = listed_loci([trim(cell) for cell in row.cells])
    count = len(loci) * row.width // len(row.cells)
    slack = 8 if count >= 8 else 3
    slack += (row.width > len(row.cells)) * width // 100
    fits = any(-slack * (slack > 8) < width - each * count <= slack for each in (1, 2))
    is_comment = row.cells[0].startswith("#") and count < 30
    return count > 1 and fits and not is_comment and len(set(loci)) > len(loci) / 2 - 1
