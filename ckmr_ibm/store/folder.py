"""An output folder while a command holds it."""

from __future__ import annotations

import json
import os
import shutil
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cached_property
from itertools import count
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from ckmr_ibm.store.moves import Move, check_not_open, move_together, undo
from ckmr_ibm.store.ownership import Changes, Step, is_among
from ckmr_ibm.store.provenance import FILE_NAME, fingerprint, read_provenance, versions
from kinfinding.formats.text.messages import listed
from kinfinding.support.atomic import unwritable, write_json
from kinfinding.support.errors import InputError

_JOURNAL = "journal.json"
_WAIT_SECONDS = 0.2


@contextmanager
def open_folder(
    out: str | Path,
    *,
    force: bool,
    inputs: Iterable[str | Path | None] = (),
    warnings: list[str] | None = None,
    record_name: str = FILE_NAME,
    wait_seconds: float = _WAIT_SECONDS,
) -> Iterator[Folder]:
    """Lock the folder, and first undo whatever a killed command left half done in it."""
    path = Path(out)
    if path.exists() and not path.is_dir():
        raise InputError(f"{path}: is a file, not a folder. Choose another --out.")
    work = _work_folder(path, record_name)
    with locked(work.with_suffix(".lock"), wait_seconds):
        warnings = [] if warnings is None else warnings
        if undo(path, work / _JOURNAL):
            warnings.append(
                f"{path}: a command was stopped while it saved its results. The files that were "
                "there before it have been put back."
            )
        shutil.rmtree(work, ignore_errors=True)
        try:
            yield Folder(path, record_name, force, [Path(p) for p in inputs if p], warnings)
        finally:
            if not (work / _JOURNAL).exists():
                shutil.rmtree(work, ignore_errors=True)


def restore_if_interrupted(*places: str | Path | None) -> list[str]:
    """Make these folders, or the folders of these files, whole before they are read."""
    warnings: list[str] = []
    for place in (Path(place) for place in places if place):
        for folder in (place, *place.parents[:2]):
            if os.path.exists(_work_folder(folder, FILE_NAME) / _JOURNAL):
                with open_folder(folder, force=False, warnings=warnings, wait_seconds=10):
                    pass
    return warnings


def _work_folder(folder: Path, record_name: str) -> Path:
    # Inside the folder, so that a move is a rename and new files inherit the folder's permissions.
    return folder / (".ckmr.part" if record_name == FILE_NAME else f"{Path(record_name).stem}.part")


class Folder:
    """Stage one step or several, `check` before the work, and `publish` after it."""

    def __init__(
        self, path: Path, record_name: str, force: bool, inputs: list[Path], warnings: list[str]
    ) -> None:
        self.path, self.force, self.warnings = path, force, warnings
        self.record = read_provenance(path, record_name)
        self._record_name, self._inputs = record_name, inputs
        self._work = _work_folder(path, record_name)
        self._steps: dict[str, Step] = {}
        self._staging: dict[str, Path] = {}
        self._numbers = count(1)
        self._started = time.perf_counter()

    def stage(
        self,
        step: str,
        identity: Mapping[str, Any],
        files: Sequence[str],
        *,
        amends: Sequence[str] = (),
    ) -> Path:
        """An empty folder for the files of `step`."""
        plain = json.loads(json.dumps(dict(identity)))
        self._steps[step] = Step(step, plain, dict.fromkeys((*files, *amends)), amends)
        self._staging[step] = self._work / f"new-{next(self._numbers)}"
        try:
            self._staging[step].mkdir(parents=True)
        except OSError as error:
            raise unwritable(self.path, error) from error
        return self._staging[step]

    def check(self) -> None:
        """Refuse now what `publish` would refuse."""
        self._changes(list(self._steps.values()))

    def publish(
        self,
        facts: Mapping[str, Any] | None = None,
        *,
        remove: Sequence[str] = (),
        back_up: Sequence[str] = (),
    ) -> None:
        """Move all that was staged into place, with the new record.

        `remove` and `back_up` name unrecorded files, for which the caller vouches, to go as well.
        """
        steps = [replace(step, files=self._written(step)) for step in self._steps.values()]
        changes = self._changes(steps)
        record = self._new_record(steps, changes, dict(facts or {}))
        scratch = self._work / f"old-{next(self._numbers)}"
        sources = {name: self._staging[step.name] / name for name, step in changes.arriving.items()}
        sources[self._record_name] = scratch.with_suffix(".json")
        write_json(sources[self._record_name], record)
        new = {name: step.files[name] or "" for name, step in changes.arriving.items()}
        new[self._record_name] = fingerprint(sources[self._record_name])

        # Every old file leaves before a new one comes, so even a kill never shows a mixture.
        old_record = [self._record_name] if (self.path / self._record_name).exists() else []
        moves = self._moves_into(scratch, [*old_record, *changes.removed, *remove])
        moves += self._moves_into(self.backup, [*changes.edited, *changes.unchecked, *back_up])
        moves += changes.renamed.items()
        moves += [(self._within(source), name) for name, source in sources.items()]
        move_together(self.path, moves, new, self._work / _JOURNAL)
        self.record, self._steps = record, {}
        self.warnings += self._explain(changes)

    def set_aside(self, names: Sequence[str]) -> None:
        """Move unrecorded files, for which the caller vouches, to the backup folder."""
        move_together(self.path, self._moves_into(self.backup, names), {}, self._work / _JOURNAL)

    @cached_property
    def backup(self) -> Path:
        """Where this command puts the files that may not be destroyed. It is never cleared."""
        paths = (self.path / f"backup-{number}" for number in count(1))
        return next(path for path in paths if not os.path.lexists(path))

    def _changes(self, steps: Sequence[Step]) -> Changes:
        changes = Changes(self.path, self.record["steps"], steps, self._inputs, self.force)
        for name in changes.departing:
            check_not_open(self.path / name)
        return changes

    def _written(self, step: Step) -> dict[str, str]:
        staging = self._staging[step.name]
        files = sorted(path for path in staging.rglob("*") if path.is_file())
        return {path.relative_to(staging).as_posix(): fingerprint(path) for path in files}

    def _new_record(
        self, steps: Sequence[Step], changes: Changes, facts: dict[str, Any]
    ) -> dict[str, Any]:
        record = self.record | {"steps": changes.entries, "versions": versions()}
        # Single files stand alone: one is never removed because another was replaced.
        entries = self.record["steps"].values() if self._record_name == FILE_NAME else ()
        earlier = [name for entry in entries for name in entry["files"]]
        read = [name for name in earlier if is_among(self.path / name, self._inputs)]
        for step in steps:
            changes.entries[step.name] |= {"read": read, "versions": versions()}
            seeds_folder = step.name == "simulate" or "simulate" not in changes.entries
            if "seed" in step.identity and seeds_folder:
                record["seed"] = step.identity["seed"]
        own = {step.name: round(time.perf_counter() - self._started, 2) for step in steps}
        return record | facts | {"seconds": record["seconds"] | facts.get("seconds", own)}

    def _moves_into(self, destination: Path, names: Iterable[str]) -> list[Move]:
        return [(name, self._within(destination / name)) for name in names]

    def _within(self, path: Path) -> str:
        return path.relative_to(self.path).as_posix()

    def _explain(self, changes: Changes) -> Iterator[str]:
        if changes.edited:
            yield (
                f"Your edited {listed(changes.edited)} had to make way for the new results. It is "
                f"kept in {self.backup}."
            )
        if changes.unchecked:
            yield (
                f"{self.path}: an earlier release of ckmr wrote this folder, and did not record "
                f"enough to tell whether you edited its files. Those that were replaced are kept "
                f"in {self.backup}, which you may delete."
            )
        if changes.outdated:
            yield (
                f"{self.path}: the results of {' and '.join(changes.outdated)} rested on files "
                "that have been replaced, so they were removed. Run them again."
            )


@contextmanager
def locked(path: Path, wait_seconds: float) -> Iterator[None]:
    """One writer a folder. The operating system frees the lock however its holder ends.

    Hold the lock file `path`. Folders that were made for it go again if they stay empty.
    """
    made = [folder for folder in path.parents if not folder.exists()]
    lock = FileLock(path)
    try:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            lock.acquire(timeout=wait_seconds)
        except Timeout:
            raise InputError(
                f"{path.parent}: another ckmr command is writing to this folder. Wait until it "
                "ends, stop it, or choose another --out."
            ) from None
        except OSError as error:
            raise unwritable(path.parent, error) from error
        try:
            yield
        finally:
            # Removed while it is held: filelock then turns away anyone who had it open. Windows
            # refuses, and there filelock removes it.
            with suppress(OSError):
                path.unlink()
            lock.release()
    finally:
        for folder in made:
            with suppress(OSError):
                folder.rmdir()
