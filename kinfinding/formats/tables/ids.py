"""Say why the ids of two files do not match, when a spreadsheet or R has changed them."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable

from kinfinding.formats.text.messages import counted, quoted
from kinfinding.support.errors import InputError


def _without_zeros(name: str) -> str:
    return re.sub(r"(?<![0-9])0+(?=[0-9])", "", name)


def _without_marks(name: str) -> str:
    return re.sub(r"[\W_]+", " ", re.sub(r"^X(?=[0-9])", "", name))


def _bare(name: str) -> str:
    name = re.sub(r"(\.(cel|bam|cram|sorted|genos|fastq|fq|gz))+$", "", name, flags=re.IGNORECASE)
    name = _without_zeros(_without_marks(name)).casefold()
    return re.sub(r"(?<![0-9]) | (?![0-9])", "", name)


_CAUSES: dict[str, Callable[[str], str]] = {
    "upper and lower case": str.casefold,
    "leading zeros, which a spreadsheet drops unless the column is formatted as text": (
        _without_zeros
    ),
    "punctuation or a leading X, which R changes in column names": _without_marks,
    "case, zeros, spaces, punctuation or a file ending": _bare,
}


def near_misses(ids: Iterable[str], known: Iterable[str]) -> str | None:
    """A sentence on the `ids` that are not `known` but nearly are, if there are any."""
    ids, known = dict.fromkeys(ids), dict.fromkeys(known)
    strays = [name for name in ids if name not in known]
    found = []
    for cause, plain in _CAUSES.items() if strays else ():
        spellings = {plain(name): name for name in known}
        pairs = [(name, spellings[key]) for name in strays if (key := plain(name)) in spellings]
        found.append((cause, pairs))
    cause, pairs = max(found, key=lambda option: len(option[1]), default=("", []))
    if not pairs:
        return None
    return (
        f"{counted(len(pairs), 'id differs', 'ids differ')} only in {cause}: "
        f"{quoted(pairs[0][0])} and {quoted(pairs[0][1])}, for example. Ids must match exactly, "
        "so spell them alike."
    )


def check_ids(
    place: str, ids: Iterable[str], known: Iterable[str], *, need_all: bool = False
) -> list[str]:
    """A warning of near misses, or a refusal if they leave too few of the `ids` matched."""
    ids, known = list(ids), list(known)
    if not (note := near_misses(ids, known)):
        return []
    if need_all or set(known).isdisjoint(ids):
        raise InputError(f"{place}: {note}")
    return [f"{place}: {note}"]
