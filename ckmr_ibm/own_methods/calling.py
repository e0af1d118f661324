"""Run a user's function or command in a folder of its own, within its time limit."""

from __future__ import annotations

import os
import re
import shutil
import tempfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd
import tomli_w

from ckmr_ibm.own_methods.helper import Job, child_environment
from ckmr_ibm.own_methods.helper_pool import ask_helper
from ckmr_ibm.scenario.methods import OwnMethod
from ckmr_ibm.scenario.overrides import flatten
from ckmr_ibm.store.named_files import method_files
from ckmr_ibm.store.provenance import unreadable
from kinfinding.formats.genotypes.vcf_writer import write_vcf
from kinfinding.formats.tables.reading import write_table
from kinfinding.genotypes import Genotypes
from kinfinding.support.atomic import write_json, write_text
from kinfinding.support.errors import InputError

T = TypeVar("T")

_DEFAULT_SECONDS = 3600.0
_ABOUT_FLAGS = re.compile(r",? or name the column to use with --column \S+(?=\.)")


def call_method(
    key: str,
    table: OwnMethod,
    data: Mapping[str, Any],
    scenario: dict[str, Any],
    *,
    result: str,
    read: Callable[[Path], tuple[T, list[str]]],
) -> tuple[T, tuple[str, ...]]:
    """What `read` makes of the folder that holds the table `result`, and the warnings.

    Whatever goes wrong in the method is an `InputError` that starts with `key` and its name.
    """
    with tempfile.TemporaryDirectory(prefix="ckmr-", ignore_cleanup_errors=True) as scratch:
        folder = Path(scratch).resolve()

        def labelled(message: str) -> str:
            plain = message.replace(f"{folder}{os.sep}", "").replace(str(folder), ".")
            return f"{key} ({table.method_name}): {_ABOUT_FLAGS.sub('', plain)}"

        try:
            job = _prepare(table, folder, dict(data), scenario, result)
            answer = ask_helper(job, table.method_timeout or _DEFAULT_SECONDS)
            if "error" in answer:
                raise InputError(answer["error"])
            if not (folder / f"{result}.csv").is_file():
                said = " ".join(answer["warnings"])
                raise InputError(f"wrote no {result}.csv in its working folder. {said}".strip())
            value, warnings = read(folder)
        except InputError as error:
            raise InputError(labelled(str(error))) from None
        return value, tuple(map(labelled, dict.fromkeys([*answer["warnings"], *warnings])))


def _prepare(
    table: OwnMethod, folder: Path, data: dict[str, Any], scenario: dict[str, Any], result: str
) -> Job:
    """The method runs from copies, so it meets the same files here as on a cluster."""
    if not isinstance(table.method, str):
        _write_data(folder, data, scenario)
        data, scenario = {}, {}
    copies = {}
    for path in method_files(table):
        copy = folder / Path(path).name
        if copy.exists() or copy.name == f"{result}.csv":
            raise InputError(f"two of its files would be called {copy.name}. Rename {path}.")
        try:
            shutil.copyfile(path, copy)
        except OSError as error:
            raise unreadable(path, error) from None
        copy.chmod(0o700)  # It may be the program.
        copies[path] = str(copy)
    method = table.method_at(copies)["method"]
    return Job(method, folder, result, child_environment(), data, scenario)


def _write_data(folder: Path, data: Mapping[str, Any], scenario: dict[str, Any]) -> None:
    write_text(folder / "scenario.toml", tomli_w.dumps(_without_none(scenario)))
    write_table(_keys_and_values(scenario), folder / "scenario.csv")
    for name, content in data.items():
        if isinstance(content, Genotypes):
            write_vcf(content, folder / f"{name}.vcf.gz", threads=1)
        elif isinstance(content, pd.DataFrame):
            write_table(content, folder / f"{name}.csv")
        elif content is not None:
            write_json(folder / f"{name}.json", content)
            write_table(_keys_and_values(content), folder / f"{name}.csv")


def _without_none(content: Mapping[str, Any]) -> dict[str, Any]:
    known = {key: value for key, value in content.items() if value is not None}
    return {k: _without_none(v) if isinstance(v, Mapping) else v for k, v in known.items()}


def _keys_and_values(content: Mapping[str, Any]) -> pd.DataFrame:
    """For base R, which reads neither TOML nor JSON. A list has a row for each of its values."""
    rows = [
        (key, item)
        for key, value in flatten(_without_none(content)).items()
        for item in (value if isinstance(value, list | tuple) else [value])
        if item != {}
    ]
    return pd.DataFrame(rows, columns=["key", "value"], dtype=object)
