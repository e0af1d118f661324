"""Match a sample table's lengths to those of the growth curve: fork, total or another."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from kinfinding.formats.tables.units import IN_CM
from kinfinding.formats.text.grid import name_key
from kinfinding.formats.text.messages import listed, quoted
from kinfinding.support.errors import InputError

_STEMS = {
    "fork": ("fork_length", "fl", "length_fork", "length_fl"),
    "total": ("total_length", "tl", "length_total", "length_tl", "stl"),
    "precaudal": ("precaudal_length", "pcl"),
    "standard": ("standard_length", "sl"),
    "disc-width": ("disc_width", "disk_width", "dw"),
}
_UNITS = ("_cm", "", "_mm", "_m")


@dataclass(frozen=True)
class LengthUse:
    """How an analysis will use lengths."""

    kind: str | None
    """The length of its curves, if the scenario says."""
    for_every_age: bool
    """Otherwise lengths serve only the samples without an age."""


def length_headings(kind: str | None) -> tuple[str, ...]:
    """Those of one kind of length, or of any."""
    stems = _STEMS[kind] if kind else [stem for each in _STEMS.values() for stem in each]
    return tuple(stem + unit for unit in _UNITS for stem in stems)


def length_kind(text: str) -> str | None:
    """The kind of length that a heading or a code names, if any."""
    stem = IN_CM.stem(text, length_headings(None))
    return next((k for k, names in _STEMS.items() if stem in map(name_key, (k, *names))), None)


def check_lengths(path: str | Path, table: pd.DataFrame, use: LengthUse, named: bool) -> list[str]:
    """Warnings, or a refusal if ages would be worked out from what may be the wrong length.

    `named` says that the user chose the column.
    """
    heading = table.attrs["headings"].get("length_cm", "")
    read = length_kind(heading)
    others = [name for name in table.attrs["unread"] if _is_other_length(name, read)]
    unaged = table.reindex(columns=["age"])["age"].isna()
    if "sample_year" in table and table["sample_year"].notna().any():
        unaged &= table["sample_year"].notna()  # A fit leaves the undated samples out.
    needed = use.for_every_age or bool(unaged.any())
    if use.kind and not heading and others:
        fault = (
            f"has {listed(others)}, but species.length_type is {use.kind!r}. Convert the lengths "
            f"and head them {_STEMS[use.kind][0]}_cm, or give curves for the length that you have"
        )
    elif not use.kind and read and others and not named:
        table["length_cm"] = np.nan
        fault = (
            f"has {listed([heading, *others])}, and the scenario does not say which length its "
            f"growth curve uses. Set species.length_type to one of {', '.join(_STEMS)}"
        )
    elif needed and read and read != use.kind:
        said = f"is {use.kind!r}" if use.kind else "is not set"
        return [
            f"{path}: the fit uses the column {quoted(heading)}, so it is right only if the "
            f"growth curve is of {read} length. Check that it is, since species.length_type "
            f"{said}."
        ]
    else:
        return []
    if use.for_every_age or table["age"].isna().all():
        raise InputError(f"{path}: {fault}.")
    return [f"{path}: {fault}. Until then no length is used."] if needed else []


def _is_other_length(heading: str, kind: str | None) -> bool:
    return name_key(heading) not in _STEMS and length_kind(heading) not in (None, kind)
