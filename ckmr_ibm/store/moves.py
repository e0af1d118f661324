"""Move many files as one action.

The moves are listed in a journal before the first is made, and count as done once the journal is
gone. After a failure they are undone at once; after a kill, by the next command to use the folder.
"""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from ckmr_ibm.store.provenance import fingerprint, read_json, stays_inside
from kinfinding.support.atomic import unwritable, write_json
from kinfinding.support.errors import InputError

Move = tuple[str, str]
"""From and to, within the folder."""


def move_together(
    folder: Path, moves: Sequence[Move], new: Mapping[str, str], journal: Path
) -> None:
    """`new` holds the fingerprint of each new file, by its destination."""
    parents = {parent for _, target in moves for parent in Path(target).parents}
    made = sorted(parent.as_posix() for parent in parents if not (folder / parent).exists())
    place = folder
    try:
        for source, target in moves:
            if target in new:
                _flush(folder / source)
        write_json(journal, {"moves": moves, "new": new, "folders": made})
        _flush(journal)
        for source, target in moves:
            place = folder / (target if target in new else source)
            (folder / target).parent.mkdir(parents=True, exist_ok=True)
            os.replace(folder / source, folder / target)
        journal.unlink()
    except BaseException as error:
        undo(folder, journal)
        if isinstance(error, OSError):
            raise _refusal(place, error) from error
        raise
    _remove_empty(folder, (p.as_posix() for source, _ in moves for p in Path(source).parents[:-1]))


def undo(folder: Path, journal: Path) -> bool:
    """Take back the moves of an unfinished journal. Returns whether there was one."""
    if not journal.exists():
        return False
    content = read_json(journal)
    moves, new, made = (content.get(key, ()) for key in ("moves", "new", "folders"))
    if not all(map(stays_inside, [*made, *(name for move in moves for name in move)])):
        raise InputError(f"{journal}: is damaged. Remove it, or use another folder.")
    try:
        for source, target in reversed(moves):
            if os.path.lexists(folder / source) or not os.path.lexists(folder / target):
                continue
            # A new file that was edited after the kill has become the user's.
            if target not in new or fingerprint(folder / target) == new[target]:
                os.rename(folder / target, folder / source)
        journal.unlink()
    except OSError as error:
        raise InputError(
            f"{folder}: its earlier files could not be put back ({error}). They are safe in "
            f"{journal.parent.name}. Close the programs that use the folder, and run the command "
            "again."
        ) from error
    _remove_empty(folder, made)
    return True


def check_not_open(path: Path) -> None:
    """Windows refuses to rename a file that Excel has open, even to its own name."""
    try:
        os.replace(path, path)
    except OSError as error:
        raise _refusal(path, error) from error


def _refusal(path: Path, error: OSError) -> InputError:
    if not isinstance(error, PermissionError):
        return InputError(f"{unwritable(path, error)} No result was changed.")
    return InputError(
        f"{path}: cannot be replaced ({error.strerror or error}), so no result was changed. If it "
        "is open in Excel or another program, close it and run the command again."
    )


def _flush(path: Path) -> None:
    """So that a power cut cannot leave an empty file under a good name."""
    with path.open("r+b") as file:
        os.fsync(file.fileno())


def _remove_empty(folder: Path, names: Iterable[str]) -> None:
    for name in sorted(set(names), reverse=True):
        with suppress(OSError):
            (folder / name).rmdir()
