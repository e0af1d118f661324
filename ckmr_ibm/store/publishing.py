"""The one way in which results reach the disk.

A command writes into a staging folder, and its files then arrive together or not at all. No file
is replaced or removed unless the folder's record shows that ckmr wrote it as it now is.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ckmr_ibm.store.folder import Folder, open_folder, restore_if_interrupted
from ckmr_ibm.store.ownership import REPORT
from kinfinding.support.errors import InputError

__all__ = [
    "REPORT",
    "Folder",
    "open_folder",
    "output_file",
    "restore_if_interrupted",
]

_SINGLE_FILES_RECORD = ".ckmr-files.json"
_SINGLE_FILES_WAIT_SECONDS = 600


@contextmanager
def output_file(
    out: str | Path,
    command: str,
    identity: Mapping[str, Any],
    *,
    force: bool,
    inputs: Iterable[str | Path | None] = (),
    warnings: list[str] | None = None,
) -> Iterator[Path]:
    """For a command whose `out` names a file. Yields a path, which moves there if all goes well.

    `identity` says what makes this run differ from another, and `inputs` are the data files that it
    reads. What the user should know about files that were moved is appended to `warnings`.

    Files written beside that path, such as the rest of a PLINK set, arrive with it. The folder is
    the user's own, so the record is a hidden file, and commands that share it wait their turn.
    """
    target = Path(out)
    if target.is_dir():
        raise InputError(f"{target}: is a folder, not a file. Give --out a file's name.")
    with open_folder(
        target.parent,
        force=force,
        inputs=inputs,
        warnings=warnings,
        record_name=_SINGLE_FILES_RECORD,
        wait_seconds=_SINGLE_FILES_WAIT_SECONDS,
    ) as folder:
        entries = folder.record["steps"]
        for step, entry in list(entries.items()):
            if not any((folder.path / name).exists() for name in entry["files"]):
                del entries[step]  # The user has moved or deleted it.
        yield folder.stage(f"{command} {target.name}", identity, ()) / target.name
        folder.publish()
