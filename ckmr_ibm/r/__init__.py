"""The Python side of `ckmr.R`.

Tables cross as plain lists and bytes, because reticulate's own conversion loses R's missing values
and works only with some versions of NumPy and pandas.
"""

from __future__ import annotations

import pickle
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import ckmr_ibm
from ckmr_ibm.commands.results import NamedTable, Results
from kinfinding.genotypes import MISSING

FILE = str(Path(__file__).with_name("ckmr.R"))
FUNCTIONS = [name for name in ckmr_ibm.__all__ if name.islower()]


def table(names: Sequence[str], columns: Sequence[Any], rows: Sequence[str] | None) -> pd.DataFrame:
    frame = pd.DataFrame(dict(enumerate(columns)), index=rows)
    return frame.set_axis(list(names), axis="columns")


def matrix(
    content: bytearray, num_rows: int, rows: Sequence[str] | None, columns: Sequence[str] | None
) -> pd.DataFrame | np.ndarray:
    """`content` holds doubles, column by column."""
    values = np.frombuffer(content).reshape(-1, num_rows).T
    if rows is None:
        return values
    columns = columns or [f"L{number + 1}" for number in range(values.shape[1])]
    return pd.DataFrame(values, pd.Index(rows, name="id"), columns)


def call(name: str, arguments: Sequence[Any], options: dict[str, Any]) -> dict[str, Any]:
    """The answer in plain types, and under `python` as it is, for the next call."""
    try:
        value = getattr(ckmr_ibm, name)(*arguments, **(options or {}))
    except ckmr_ibm.InputError as error:
        return {"python": None, "plain": {"error": str(error)}}
    return {"python": value, "plain": _plain(value) | {"saved": _saved(value)}}


def _saved(value: Any) -> bytearray | None:
    """`saveRDS` cannot keep a Python object, so R keeps these bytes too. Figures are left out."""
    kept = replace(value, _sections=tuple) if isinstance(value, Results) else value
    return None if isinstance(kept, str | pd.DataFrame) else bytearray(pickle.dumps(kept))


def restored(saved: bytearray) -> Any:
    """None if other versions of the libraries saved it."""
    try:
        return pickle.loads(saved)
    except Exception:  # A class that has changed may fail in any way.
        return None


def _plain(value: Any) -> dict[str, Any]:
    if isinstance(value, pd.DataFrame):
        return {"table": _columns(value)}
    if not isinstance(value, Results):
        return {"value": value} if isinstance(value, str | int | float) else {"text": repr(value)}
    kind = type(value)
    names = {
        attribute.name: name
        for name in dir(kind)
        if isinstance(attribute := getattr(kind, name), NamedTable)
    }
    return {
        "tables": {names.get(name, name): _columns(each) for name, each in value.tables.items()},
        "summary": value.summary,
        "notes": list(value.notes),
        "warnings": list(dict.fromkeys(value.warnings)),
        "text": repr(value),
    }


def _columns(frame: pd.DataFrame) -> dict[str, Any]:
    """For each column its values, all of one type, and R's numbers of those that are missing."""
    columns = {}
    for name, column in frame.items():
        missing = column.isna().to_numpy()
        kind = pd.api.types.infer_dtype(column)
        if kind == "boolean":
            mode, values = "logical", column.to_numpy(bool, na_value=False).tolist()
        elif kind in ("integer", "floating", "mixed-integer-float"):
            mode, values = "numeric", column.to_numpy(float, na_value=np.nan).tolist()
        else:
            mode, values = "character", list(map(str, column))
        gaps = (np.flatnonzero(missing) + 1).tolist()
        columns[str(name)] = {"mode": mode, "values": values, "missing": gaps}
    return columns


def dosages(results: Any) -> dict[str, Any]:
    genotypes = results.genotypes
    snps = genotypes.num_alleles <= 2
    calls = genotypes.calls[:, snps]
    return {
        "content": bytearray(np.where(calls == MISSING, 3, calls).astype(np.uint8).tobytes("F")),
        "samples": list(genotypes.sample_ids),
        "loci": [name for name, kept in zip(genotypes.locus_ids, snps, strict=True) if kept],
    }
