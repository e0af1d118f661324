"""What a function takes where its command takes a file: a path, or the same data in memory."""

from __future__ import annotations

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ckmr_ibm.store.provenance import digest, fingerprint, read_json
from kinfinding.formats.text.in_memory import MemoryTable
from kinfinding.support.errors import InputError

TableSource: TypeAlias = str | Path | pd.DataFrame | Mapping[str, Any] | np.ndarray
"""A file, a data frame, its columns by name, or a structured array."""


def is_path(source: object) -> bool:
    return isinstance(source, str | os.PathLike) and not isinstance(source, MemoryTable)


def paths_among(*sources: Any) -> list[Path]:
    return [Path(source) for source in sources if is_path(source)]


def readable(source: TableSource, name: str) -> str | Path:
    """What the table reader takes. `name` is the argument's, for messages."""
    if isinstance(source, str | os.PathLike):
        return source if isinstance(source, str) else Path(source)
    has_columns = isinstance(source, np.ndarray) and source.dtype.names
    if not (has_columns or isinstance(source, pd.DataFrame | Mapping)):
        raise InputError(
            f"{name}: a {type(source).__name__} is not a table with named columns. Give a data "
            "frame, or the path of a file."
        )
    try:
        table = pd.DataFrame(dict(source) if isinstance(source, Mapping) else source)
    except ValueError as error:
        raise InputError(
            f"{name}: is not a table ({error}). Give each column as a list, all of one length."
        ) from None
    return MemoryTable(f"the {name} table", table)


def read_summary(source: str | Path | Mapping[str, Any], name: str) -> dict[str, Any]:
    """A JSON file, or its content."""
    if isinstance(source, str | os.PathLike):
        return read_json(source)
    try:
        return dict(json.loads(json.dumps(dict(source), default=lambda value: value.tolist())))
    except (AttributeError, TypeError, ValueError):
        raise InputError(
            f"{name}: is not the content of a JSON file. Give the file, or a dict like it."
        ) from None


def content_key(source: str | Path | Mapping[str, Any]) -> str:
    """A short digest of the data, by which a folder tells one run from another."""
    if isinstance(source, MemoryTable):
        content: Any = source.sheet().rows
    elif isinstance(source, Mapping):
        content = read_summary(source, "")
    else:
        return fingerprint(source)
    return digest(content)
