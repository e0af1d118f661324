"""Write a file whole or not at all."""

from __future__ import annotations

import json
import os
import re
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from kinfinding.support.errors import InputError


@contextmanager
def atomic_path(path: str | Path) -> Iterator[Path]:
    """Yield a scratch path beside `path`, and move it into place if the block succeeds."""
    target = Path(path)
    scratch = target.with_name(f".part-{uuid.uuid4().hex[:8]}-{target.name}")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield scratch
            os.replace(scratch, target)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise unwritable(target, error) from error


def unwritable(path: str | Path, error: OSError) -> InputError:
    return InputError(
        f"{path}: cannot be written ({error.strerror or error}). Check that the disk has room, "
        "that the folder is writable and that no other program has the file open."
    )


def write_text(path: str | Path, text: str) -> None:
    with atomic_path(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="\n")


def write_json(path: str | Path, content: Any) -> None:
    """Strict JSON, which R can read: NaN and infinity become null."""
    loose = json.dumps(content, default=lambda value: value.tolist())
    strict = json.loads(loose, parse_constant=lambda _: None)
    write_text(path, json.dumps(strict, indent=2, ensure_ascii=False) + "\n")


def expand_home(value: Any) -> Any:
    """A path, or each in a list, with the user's folder for a leading ~. Anything else stays."""
    if type(value) in (list, tuple):
        return type(value)(map(expand_home, value))
    if (type(value) is str or isinstance(value, Path)) and re.match(r"~($|[/\\])", str(value)):
        return type(value)(os.path.expanduser(value))
    return value
