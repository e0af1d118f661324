"""Decide what becomes of each file in a folder when new results arrive. Nothing is moved here."""

from __future__ import annotations

import copy
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ckmr_ibm.store.provenance import fingerprint
from kinfinding.support.errors import InputError

REPORT = "report.html"
_CHAIN = ("simulate", "genotype", "find-kin", "fit")
_DRAWINGS = (".html", ".pdf", ".png")  # No result rests on these, and some carry their date.
_FORCE = "Choose another --out, or add --force"


@dataclass(frozen=True)
class Step:
    """One command's share of a folder."""

    name: str
    identity: dict[str, Any]
    files: Mapping[str, str | None]
    """The fingerprint of each, or `None` while it is still to be written."""
    amends: Sequence[str] = ()
    """Those of `files` that bring an earlier step's file up to date, and stay that step's."""


class Changes:
    """What the arrival of `steps` takes. Raises `InputError` if it would cost the user anything."""

    def __init__(
        self,
        folder: Path,
        entries: Mapping[str, Any],
        steps: Sequence[Step],
        inputs: Sequence[Path],
        force: bool,
    ) -> None:
        self.entries: dict[str, Any] = copy.deepcopy(dict(entries))
        """The `steps` of the folder's record afterwards."""
        self.arriving: dict[str, Step] = {}
        self.removed: list[str] = []
        self.edited: list[str] = []
        self.unchecked: list[str] = []
        """Recorded by a release that kept no fingerprints, so they may have been edited."""
        self.renamed: dict[str, str] = {}
        self._folder, self._inputs, self._force = folder, inputs, force

        for step in steps:
            self._check_identity(step)
        self.outdated = self._outdated(steps)
        """Other steps, whose results rested on files that are replaced."""
        self._leaving: dict[str, str | None] = {}
        for name in (*(step.name for step in steps), *self.outdated):
            entry = self.entries.pop(name, {"files": ()})
            self._leaving |= {file: entry.get("hashes", {}).get(file) for file in entry["files"]}
        self._wanted = {name for step in steps for name in step.files}
        for step in steps:
            self.entries[step.name] = {"identity": step.identity, "files": [], "hashes": {}}
            for name in step.files:
                self._admit(step, name)
        for name, recorded in self._leaving.items():
            self._clear(name, recorded)

    @property
    def departing(self) -> list[str]:
        return [*self.removed, *self.edited, *self.unchecked, *self.renamed]

    def _check_identity(self, step: Step) -> None:
        before = self.entries.get(step.name, {"identity": step.identity})["identity"]
        if before != step.identity and not self._force:
            keys = (k for k in before | step.identity if before.get(k) != step.identity.get(k))
            raise InputError(
                f"{self._folder}: holds a different run of {step.name} (other {', '.join(keys)}). "
                f"{_FORCE} to replace it."
            )

    def _outdated(self, steps: Sequence[Step]) -> list[str]:
        arriving = {step.name for step in steps}
        changed = [step.name for step in steps if self._differs(step)]
        for name in changed:  # The list grows as it is read.
            later = _CHAIN[_CHAIN.index(name) + 1 :] if name in _CHAIN else ()
            files = set(self.entries[name]["files"])
            changed += [
                other
                for other, entry in self.entries.items()
                if other not in changed and (other in later or files & set(entry.get("read", ())))
            ]
        return [name for name in changed if name not in arriving]

    def _differs(self, step: Step) -> bool:
        """The same settings can give other results: after an upgrade, or in place of an edit."""
        if step.name not in self.entries:
            return False
        return self.entries[step.name]["identity"] != step.identity or any(
            new is not None and self._content(name) not in (new, None)
            for name, new in step.files.items()
            if not name.endswith(_DRAWINGS) and name in self.entries[step.name]["files"]
        )

    def _admit(self, step: Step, name: str) -> None:
        new, path = step.files[name], self._folder / name
        owner = next((s for s, entry in self.entries.items() if name in entry["files"]), None)
        if owner and name in step.amends:
            self._leaving[name] = self._release(owner, name)
        elif owner:
            self._make_way(owner, name)
        if name not in self.renamed and new is not None and self._content(name) == new:
            if name not in self._leaving:
                return  # It is right as it stands, and stays the user's.
            del self._leaving[name]
        else:
            if name not in self._leaving and name not in self.renamed:
                self._check_free(path)
            self.arriving[name] = step
        self._record(owner if owner and name in step.amends else step.name, name, new)

    def _make_way(self, owner: str, name: str) -> None:
        """Another step's file of the same name is kept, with that step's name before its own."""
        recorded, path = self._release(owner, name), self._folder / name
        if not os.path.lexists(path):
            return
        self._check_not_input(path)
        kept = Path(name).with_name(f"{owner.replace(' ', '-')}-{path.name}").as_posix()
        if name != REPORT and not self._force:
            raise InputError(
                f"{path}: exists, and was made by ckmr {owner}. {_FORCE} to rename it {kept}."
            )
        if kept in self._wanted:
            self._leaving[name] = recorded
            return
        if kept not in self._leaving:
            self._check_free(self._folder / kept)
        self.renamed[name] = kept
        self._record(owner, kept, recorded)

    def _clear(self, name: str, recorded: str | None) -> None:
        path = self._folder / name
        if not os.path.lexists(path):
            return
        self._check_not_input(path)
        if not path.is_file() or path.is_symlink():
            if name in self.arriving or name in self.renamed.values():
                self._check_free(path)
        elif recorded is None:
            self.unchecked.append(name)
        elif recorded == fingerprint(path):
            self.removed.append(name)
        elif self._force:
            self.edited.append(name)
        else:
            raise InputError(
                f"{path}: has been edited since ckmr wrote it. {_FORCE} to move your version to "
                "a backup folder and go on."
            )

    def _check_free(self, path: Path) -> None:
        parents = (self._folder / p for p in path.relative_to(self._folder).parents[:-1])
        for place in (path, *(parent for parent in parents if not parent.is_dir())):
            if os.path.lexists(place):
                self._check_not_input(place)
                raise InputError(
                    f"{place}: exists, and there is no record that this command wrote it, so even "
                    "--force does not replace it. Choose another --out, or move or rename it."
                )

    def _check_not_input(self, path: Path) -> None:
        if is_among(path, self._inputs):
            raise InputError(
                f"{path}: is one of the inputs, and the results would replace it. Choose another "
                "--out."
            )

    def _content(self, name: str) -> str | None:
        path = self._folder / name
        return fingerprint(path) if path.is_file() else None

    def _record(self, step: str, name: str, content: str | None) -> None:
        entry = self.entries[step]
        entry["files"] = sorted({*entry["files"], name})
        if content is not None:
            entry.setdefault("hashes", {})[name] = content

    def _release(self, step: str, name: str) -> str | None:
        self.entries[step]["files"].remove(name)
        return self.entries[step].get("hashes", {}).pop(name, None)


def is_among(path: Path, others: Iterable[Path]) -> bool:
    """Whatever the spelling: through a link, or in other capitals on Windows."""
    return path.exists() and any(other.exists() and path.samefile(other) for other in others)
