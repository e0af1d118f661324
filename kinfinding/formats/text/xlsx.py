"""What the workbook library does not tell of an xlsx sheet: its true extent and its faulty cells.

The library loads a sheet as a full rectangle, and gives errors and uncalculated formulas as empty.
"""

from __future__ import annotations

import re
import zipfile
from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree

from kinfinding.formats.text import limits
from kinfinding.formats.text.messages import quoted
from kinfinding.support.errors import InputError

UNCALCULATED = "#UNCALCULATED!"
"""Stands for a formula whose value was never saved."""

_WORKBOOK, _LINKS = "xl/workbook.xml", "xl/_rels/workbook.xml.rels"
_FILLED = re.compile(rb'<(?:\w+:)?c (?:[^>]*? )?r="([A-Z]+)([0-9]+)"[^>]*(?<!/)>(?!</)')
_CELL = re.compile(rb"<(?:\w+:)?c ([^>]*)(?<!/)>(.*?)</(?:\w+:)?c>", re.DOTALL)
_PLACE = re.compile(rb'\br="([A-Z]+)([0-9]+)"')
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >/]")
_VALUE = re.compile(rb"<(?:\w+:)?v(?: [^>]*)?>([^<]+)<")
_PART_BYTES = 2**22
_SMALL_SHEET_CELLS = 3_000_000
_LEAST_FILLED = 0.05


def cell_name(line: int, position: int) -> str:
    letters = ""
    while position >= 0:
        letters, position = chr(ord("A") + position % 26) + letters, position // 26 - 1
    return f"{letters}{line}"


def faulty_cells(
    path: str | Path, archive: zipfile.ZipFile, sheet: str
) -> dict[tuple[int, int], str]:
    """The text of each error and uncalculated formula, by line and position.

    A sheet that would take too much memory is refused.
    """
    faults: dict[tuple[int, int], str] = {}
    formulas: dict[tuple[int, int], bytes] = {}
    filled, lowest, widest = 0, (0, 0), (0, 0)
    for text in _parts(archive, sheet):
        if places := _FILLED.findall(text):
            filled += len(places)
            lowest = max(lowest, _place(*places[-1]))
            rightmost = max(dict(places).items(), key=lambda cell: (len(cell[0]), cell[0]))
            widest = max(widest, _place(*rightmost), key=lambda place: place[1])
            _check_extent(path, sheet, lowest, widest, None)
        if b't="e"' not in text and not _FORMULA.search(text):
            continue
        for attributes, content in _CELL.findall(text):
            if not (place := _PLACE.search(attributes)):
                continue
            value = match[1] if (match := _VALUE.search(content)) else b""
            if b't="e"' in attributes:
                faults[_place(*place.groups())] = value.decode() or UNCALCULATED
            elif _FORMULA.search(content) and b't="str"' not in attributes:
                formulas[_place(*place.groups())] = value
    _check_extent(path, sheet, lowest, widest, filled)
    # Programs that cannot calculate save no value, or save 0 and ask to have it recalculated.
    unsaved = {b""}
    if set(formulas.values()) == {b"0"} and b'fullCalcOnLoad="1"' in archive.read(_WORKBOOK):
        unsaved.add(b"0")
    return faults | {place: UNCALCULATED for place, value in formulas.items() if value in unsaved}


def _place(letters: bytes, line: bytes) -> tuple[int, int]:
    return int(line), sum(26**i * (letter - 64) for i, letter in enumerate(letters[::-1])) - 1


def _check_extent(
    path: str | Path,
    sheet: str,
    lowest: tuple[int, int],
    widest: tuple[int, int],
    filled: int | None,
) -> None:
    size = lowest[0] * (widest[1] + 1)
    sparse = filled is not None and size > _SMALL_SHEET_CELLS and filled < _LEAST_FILLED * size
    if sparse or size > limits.MAX_SHEET_CELLS:
        corners = " and ".join(dict.fromkeys(cell_name(*place) for place in (lowest, widest)))
        raise InputError(
            f"{path}: the sheet {quoted(sheet)} has something in {corners}, so it spans {size:,} "
            f"cells, which is over the limit{' for a nearly empty sheet' if sparse else ''}. "
            "Delete any stray cell, or copy the table alone to a new workbook and save it as CSV."
        )


def _parts(archive: zipfile.ZipFile, sheet: str) -> Iterator[bytes]:
    """The sheet's XML, in parts of whole rows. Other kinds of workbook give none."""
    if _WORKBOOK not in archive.namelist():
        return
    book, links = (ElementTree.fromstring(archive.read(name)) for name in (_WORKBOOK, _LINKS))
    about = next(node for node in book.iterfind(".//{*}sheet") if node.get("name") == sheet)
    link = next(value for key, value in about.attrib.items() if key.endswith("}id"))
    target = next(node.attrib["Target"] for node in links if node.get("Id") == link)
    rest = b""
    with archive.open(target[1:] if target.startswith("/") else f"xl/{target}") as stream:
        while more := stream.read(_PART_BYTES):
            text, end, rest = (rest + more).rpartition(b"row>")
            yield text + end
    yield rest
