"""Run a user's function or command in a folder of its own, within its time limit."""

from __future__ import annotations

import atexit
import math
import os
import re
import shutil
import sys
import tempfile
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd
import tomli_w

from ckmr_ibm.own_methods.helper import Job, child_environment, do_job, prepare
from ckmr_ibm.scenario.methods import OwnMethod
from ckmr_ibm.scenario.overrides import flatten
from ckmr_ibm.store.named_files import method_files
from ckmr_ibm.store.provenance import unreadable
from kinfinding.formats.genotypes.vcf_writer import write_vcf
from kinfinding.formats.tables.reading import write_table
from kinfinding.genotypes import Genotypes
from kinfinding.support.atomic import write_json, write_text
from kinfinding.support.errors import InputError
from kinfinding.support.processes import Pool, Worker, WorkerDiedError, WorkerTimeoutError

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
            answer = _ask_helper(job, table.method_timeout or _DEFAULT_SECONDS)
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


class _Helper(Worker):
    """A worker for users' methods, which notes the files that they import."""

    def __init__(self) -> None:
        super().__init__(child_environment(), tempfile.gettempdir(), _import_path())
        self._imported: dict[str, int | None] = {}

    def call(self, function: Callable[..., Any], *arguments: Any, seconds: float = math.inf) -> Any:
        if not self._ready:
            super().call(prepare)  # The time that Python takes to start is not the method's.
        answer = super().call(function, *arguments, seconds=seconds)
        self._imported |= {file: _changed_at(file) for file in answer["imported"]}
        return answer

    def is_usable(self) -> bool:
        """Not if a package that a method imported has been edited, as it may be in a notebook."""
        current = all(_changed_at(file) == then for file, then in self._imported.items())
        return current and super().is_usable()


_HELPERS = Pool(_Helper)
atexit.register(_HELPERS.close)


def _ask_helper(job: Job, seconds: float) -> dict[str, Any]:
    try:
        return _HELPERS.call(do_job, job, seconds=seconds)
    except WorkerTimeoutError:
        raise InputError(
            f"was stopped after {seconds:g} seconds. Raise method_timeout if it needs more."
        ) from None
    except WorkerDiedError as status:
        raise InputError(
            f"its Python process ended with status {status}. It may have crashed or run out of "
            "memory."
        ) from None


def _import_path() -> list[str]:
    """Without the working folder, from which a method could import files that do not travel."""
    needed = Path(__file__).resolve().parents[2]
    folders = (Path(entry).resolve() for entry in sys.path)
    return [str(folder) for folder in folders if folder == needed or folder != Path.cwd().resolve()]


def _changed_at(file: str) -> int | None:
    with suppress(OSError):
        return os.stat(file).st_mtime_ns
    return None
