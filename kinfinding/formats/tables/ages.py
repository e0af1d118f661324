"""Ages as field sheets write them: `YOY`, `<1`, `0+`, `3+` and plus groups."""

from __future__ import annotations

import re
from collections.abc import Sequence

from kinfinding.formats.text.grid import name_key

_FIRST_YEAR = frozenset({"yoy", "youngoftheyear", "youngofyear", "neonate", "newborn", "age0"})
_PLUS = re.compile(r"([0-9]{1,3}) ?\+")
_OR_OLDER = re.compile(r"(?:>=?|≥) ?([0-9]{1,3})|([0-9]{1,3}) (?:or|and) (?:more|older|over)")
_UNDER_ONE = re.compile(r"(?:<|under|less than) ?1 ?(?:y|yr|year)?", re.IGNORECASE)
_PLAIN = re.compile(r"([0-9]{1,3})(?:[.,][0-9]*)?")


def age_as_number(cell: str) -> str:
    """The cell without its notation: the age, or the least age of a plus group."""
    if match := _PLUS.fullmatch(cell) or _OR_OLDER.fullmatch(cell):
        return match[match.lastindex or 1]
    return "0" if name_key(cell) in _FIRST_YEAR or _UNDER_ONE.fullmatch(cell) else cell


def sort_plus_signs(cells: Sequence[str]) -> tuple[list[str], list[str]]:
    """The cells that are plus groups, and those whose sign only means completed years.

    `3+` is age 3 in a sheet that writes its ages so. A lone top `12+` among plain numbers is a
    plus group. `0+` is always the first year of life.
    """
    signed = {cell: int(m[1]) for cell in cells if (m := _PLUS.fullmatch(cell)) and int(m[1])}
    plain = [int(match[1]) for cell in cells if (match := _PLAIN.fullmatch(cell))]
    stated = [cell for cell in cells if _OR_OLDER.fullmatch(cell)]
    first_year_signed = any(_PLUS.fullmatch(cell) and cell not in signed for cell in cells)
    is_lone = len(set(signed.values())) == 1 and (plain or not first_year_signed)
    if is_lone and max(signed.values()) >= max(plain, default=0):
        return [*signed, *stated], []
    return stated, list(signed)
