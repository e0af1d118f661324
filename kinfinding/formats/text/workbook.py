"""The cells of a spreadsheet workbook, as text."""

from __future__ import annotations

import datetime
import io
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from python_calamine import CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from kinfinding.formats.text import limits
from kinfinding.formats.text.delimited import Row
from kinfinding.formats.text.files import open_bytes
from kinfinding.formats.text.xlsx import cell_name, faulty_cells
from kinfinding.support.errors import InputError

_ZIP_MAGIC = b"PK\x03\x04"
_XLS_MAGIC = b"\xd0\xcf\x11\xe0"


class Merge(NamedTuple):
    lines: range
    positions: range

    @property
    def name(self) -> str:
        ends = (cell_name(self.lines[end], self.positions[end]) for end in (0, -1))
        return ":".join(ends)


@dataclass(frozen=True)
class Sheet:
    name: str
    rows: list[Row]
    """Those that are not empty. A cell merged over several rows is repeated in each."""
    merges: list[Merge]
    hidden_others: list[str]


def is_workbook(head: bytes) -> bool:
    return head.startswith((_ZIP_MAGIC, _XLS_MAGIC))


def read_sheets(path: str | Path) -> list[Sheet]:
    """The visible sheets."""
    _check_size(path, Path(path).stat().st_size)
    with open_bytes(path) as stream:
        content = stream.read(limits.MAX_WORKBOOK + 1)
    _check_size(path, len(content))
    try:
        archive = zipfile.ZipFile(io.BytesIO(content)) if content.startswith(_ZIP_MAGIC) else None
        if archive:
            _check_size(path, sum(part.file_size for part in archive.infolist()))
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        every = [about for about in book.sheets_metadata if about.typ == SheetTypeEnum.WorkSheet]
        visible = [about.name for about in every if about.visible == SheetVisibleEnum.Visible]
        hidden = [about.name for about in every if about.name not in visible]
        faults = {name: faulty_cells(path, archive, name) if archive else {} for name in visible}
        return [_sheet(book.get_sheet_by_name(name), faults[name], hidden) for name in visible]
    except (InputError, KeyboardInterrupt):
        raise
    except BaseException as error:  # A panic in the Rust library is not an Exception.
        raise InputError(
            f"{path}: is not a readable workbook ({error}). If it is a zip archive, unpack it; "
            "if it is damaged or has a password, save it again as xlsx or CSV."
        ) from None


def _check_size(path: str | Path, size: int) -> None:
    if size > limits.MAX_WORKBOOK:
        raise InputError(
            f"{path}: unpacks to more than {limits.MAX_WORKBOOK:,} bytes, which is the limit for "
            "a workbook. Save it as CSV."
        )


def _sheet(sheet: CalamineSheet, faults: dict[tuple[int, int], str], hidden: list[str]) -> Sheet:
    values = sheet.to_python(skip_empty_area=False) if sheet.height else []
    rows = {
        line: [_as_text(value) for value in row]
        for line, row in enumerate(values, 1)
        if row.count("") < len(row)
    }
    width = len(values[0]) if values else 0
    for (line, position), text in faults.items():
        if position < width:
            rows.setdefault(line, [""] * width)[position] = text
    merges = [
        Merge(range(top + 1, min(bottom + 1, len(values)) + 1), range(left, right + 1))
        for (top, left), (bottom, right) in sheet.merged_cell_ranges or ()
        if top + 1 in rows and left < width and rows[top + 1][left]
    ]
    for lines, positions in merges:
        for line in filter(rows.__contains__, lines):
            rows[line][positions[0]] = rows[lines[0]][positions[0]]
    return Sheet(sheet.name, [Row(*row) for row in sorted(rows.items())], merges, hidden)


def _as_text(value: object) -> str:
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    if isinstance(value, datetime.date):
        return value.isoformat()
    return str(value)
