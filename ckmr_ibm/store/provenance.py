"""`provenance.json`: what made the files in a folder."""

from __future__ import annotations

import hashlib
import json
import os
import platform
from dataclasses import dataclass
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import kinfinding
from kinfinding.support.errors import InputError

FORMAT_VERSION = 1
FILE_NAME = "provenance.json"
_PACKAGES = ("ckmr-ibm", "numpy", "numba", "scipy", "pandas", "msprime", "tskit")


@cache
def versions() -> dict[str, str]:
    return {"python": platform.python_version()} | {p: metadata.version(p) for p in _PACKAGES}


@dataclass(frozen=True)
class Code:
    """What a result was computed with."""

    source: str
    """A digest of our own source files, which change more often than the version number."""
    versions: tuple[tuple[str, str], ...]


def _source_digest() -> str:
    source = hashlib.sha256()
    for package in (Path(__file__).parents[1], Path(kinfinding.__file__).parent):
        files = {path.relative_to(package).as_posix(): path for path in package.rglob("*.py")}
        for name in sorted(files):
            # Git gives a Windows checkout other line endings.
            source.update(name.encode() + files[name].read_bytes().replace(b"\r\n", b"\n"))
    return source.hexdigest()[:16]


_SOURCE = _source_digest()  # Now, since the files may be upgraded while this process lives on.


def this_code() -> Code:
    return Code(_SOURCE, tuple(versions().items()))


def fingerprint(path: str | Path) -> str:
    """A short digest of a file's content."""
    try:
        with Path(path).open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()[:16]
    except OSError as error:
        raise unreadable(path, error) from None


def digest(content: Any) -> str:
    """A short digest of settings."""
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:16]


def read_json(path: str | Path) -> dict[str, Any]:
    """One of our own JSON files."""
    try:
        content = json.loads(Path(path).read_bytes())
    except OSError as error:
        raise unreadable(path, error) from None
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path}: not valid JSON ({error}). Give the file as ckmr wrote it, or make it again."
        ) from None
    if not isinstance(content, dict):
        raise InputError(f"{path}: holds no JSON object. Give the file as ckmr wrote it.")
    return content


def read_provenance(folder: Path, name: str = FILE_NAME) -> dict[str, Any]:
    """The folder's record, or an empty one if it has none."""
    path = folder / name
    if not os.path.lexists(path):
        return {"format_version": FORMAT_VERSION, "seconds": {}, "steps": {}}
    record = read_json(path)
    version = record.get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(
            f"{path}: has format version {version}, and this ckmr reads up to {FORMAT_VERSION}. "
            "Upgrade ckmr-ibm."
        )
    if not _is_whole(record):
        raise InputError(f"{path}: is damaged, or was not written by ckmr. Use another folder.")
    return record


def _is_whole(record: dict[str, Any]) -> bool:
    steps = record.get("steps")
    return (
        record.get("format_version") == FORMAT_VERSION
        and isinstance(record.get("seconds"), dict)
        and isinstance(steps, dict)
        and all(
            isinstance(step, dict)
            and isinstance(step.get("identity"), dict)
            and isinstance(step.get("hashes", {}), dict)
            and isinstance(step.get("files"), list)
            and all(stays_inside(name) for name in step["files"])
            for step in steps.values()
        )
    )


def stays_inside(name: Any) -> bool:
    """Whether a recorded name, which may be moved or deleted, is within its folder."""
    return isinstance(name, str) and not Path(name).anchor and ".." not in Path(name).parts


def unreadable(path: object, error: OSError) -> InputError:
    return InputError(
        f"{path}: cannot be read ({error.strerror}). Check the file's name and folder."
    )
