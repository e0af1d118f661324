"""Users' names and values, quoted briefly in messages."""

from __future__ import annotations

from collections.abc import Iterable

_LONGEST = 50
_MOST = 6


def quoted(text: str) -> str:
    return repr(text if len(text) <= _LONGEST else f"{text[:_LONGEST]}...")


def listed(names: Iterable[str], most: int = _MOST) -> str:
    every = list(names)
    rest = f" and {len(every) - most:,} more" if len(every) > most else ""
    return ", ".join(map(quoted, every[:most])) + rest


def counted(count: int, one: str, many: str = "") -> str:
    return f"{count:,} {one if count == 1 else many or one + 's'}"


def read_as_missing(count: int, one: str, which: str) -> str:
    """A sentence such as: 3 calls with one allele were read as missing."""
    return f"{counted(count, one)} {which} {'was' if count == 1 else 'were'} read as missing."
