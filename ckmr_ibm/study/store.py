"""A study's folder: one small file for each finished replicate, so that nothing is lost."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import chain, count
from os.path import lexists
from pathlib import Path
from typing import Any

from ckmr_ibm.replicate.stages import as_recorded
from ckmr_ibm.scenario.loading import scenario_text
from ckmr_ibm.scenario.overrides import apply_changes
from ckmr_ibm.scenario.schema import Scenario
from ckmr_ibm.store.named_files import file_fingerprints, moved_files, named_files
from ckmr_ibm.store.provenance import Code, digest
from ckmr_ibm.store.publishing import Folder
from ckmr_ibm.study.plan import Plan
from ckmr_ibm.study.saved import Stamp, read_saved, write_saved
from ckmr_ibm.study.task import Outcome
from kinfinding.formats.text.messages import listed
from kinfinding.support.atomic import write_text
from kinfinding.support.errors import InputError

STEP = "study"

Key = tuple[int, int]
"""A case's position and a replicate's number."""


@dataclass(frozen=True)
class _Saved:
    name: str
    stamp: Stamp
    analyses: tuple[str, ...]
    has_error: bool


class Store:
    """Opening one claims the folder: it must be free, or hold this same study.

    `results` names the files that the finished study may write.
    """

    def __init__(self, folder: Folder, plan: Plan, results: Sequence[str]) -> None:
        self.folder, self._plan = folder, plan
        entry = folder.record["steps"].get(STEP)
        self._identity = _identity(plan)
        if entry is None or entry["identity"] != self._identity:  # Else an earlier release's.
            self._identity |= _budgets(plan)
        self._study = digest(self._identity)
        self._results = results
        if entry is not None and "hashes" not in entry:
            entry["files"] += _unrecorded_scenarios(folder.path)
        self.stage()
        folder.check()
        found, unreadable = _find_saved(folder.path)
        if entry is None or entry["identity"] != self._identity:
            self._start_afresh(found, entry)
            found = [saved for saved in found if saved.stamp.study == self._study]
        # A stamped file comes last, and so is preferred to an unstamped one.
        usable = sorted(filter(self._belongs, found), key=lambda s: s.stamp.study is not None)
        self._saved = {(saved.stamp.case, saved.stamp.replicate): saved for saved in usable}
        if unused := unreadable + [saved.name for saved in found if not self._belongs(saved)]:
            folder.warnings.append(
                f"{folder.path}: {listed(unused)} was not used, being damaged, edited or from "
                "another study. It was left as it is."
            )

    def stage(self) -> Path:
        """A staging folder that already holds the scenario of each case and analysis."""
        texts = {
            f"scenarios/case-{i}-analysis-{j}.toml": f"# Case {case.name!r}, analysis {name!r}\n\n"
            + scenario_text(scenario)
            for i, case in enumerate(self._plan.cases, 1)
            for j, (name, scenario) in enumerate(case.analyses.items(), 1)
        }
        staging = self.folder.stage(STEP, self._identity, (*self._results, *texts))
        for name, text in texts.items():
            write_text(staging / name, text)
        return staging

    def settled(self) -> dict[Key, Code]:
        """The planned replicates that need not be run, with the code that made each.

        One that ended in an error is tried again, since the cause may have been the machine.
        """
        return {key: code for key, code in self.codes().items() if not self._saved[key].has_error}

    def codes(self) -> dict[Key, Code]:
        planned = sorted(key for key in self._saved if key[1] <= self._plan.replicates)
        return {key: self._saved[key].stamp.code for key in planned}

    def load(self, key: Key) -> Outcome:
        path = self.folder.path / self._saved[key].name
        content = read_saved(path)
        if content is None or content[0] != self._saved[key].stamp:
            raise InputError(f"{path}: changed while the study ran. Run the same command again.")
        return content[1]

    def save(self, key: Key, outcome: Outcome, code: Code) -> None:
        name = self._saved[key].name if key in self._saved else self._free_name(key)
        stamp = Stamp(self._study, *key, code)
        write_saved(self.folder.path / name, stamp, outcome)
        self._saved[key] = _describe(name, stamp, outcome)

    def set_aside(self, codes: Collection[Code]) -> int:
        """Move every replicate that these made to the backup folder. Returns how many."""
        keys = [key for key, saved in self._saved.items() if saved.stamp.code in codes]
        self.folder.set_aside([self._saved.pop(key).name for key in keys])
        return len(keys)

    def _free_name(self, key: Key) -> str:
        stem = f"saved/case-{key[0] + 1}/replicate-{key[1]}"
        names = (f"{stem}{end}.json" for end in chain([""], (f"-{n}" for n in count(2))))
        return next(name for name in names if not lexists(self.folder.path / name))

    def _belongs(self, saved: _Saved) -> bool:
        stamp, cases = saved.stamp, self._plan.cases
        return (
            stamp.study in (self._study, None)
            and 0 <= stamp.case < len(cases)
            and saved.analyses == tuple(cases[stamp.case].analyses)
        )

    def _start_afresh(self, found: Sequence[_Saved], entry: dict[str, Any] | None) -> None:
        replaced = [s.name for s in found if entry and s.stamp.study == digest(entry["identity"])]
        unstamped = [saved.name for saved in found if saved.stamp.study is None]
        if unstamped and not self.folder.force:
            raise InputError(
                f"{self.folder.path / 'saved'}: holds replicates of an unknown study. Choose "
                "another --out, or add --force to move them to a backup folder."
            )
        self.folder.publish(remove=replaced, back_up=unstamped)


def _find_saved(folder: Path) -> tuple[list[_Saved], list[str]]:
    found, unreadable = [], []
    for path in sorted(folder.glob("saved/case-*/replicate-*.json")):
        name = path.relative_to(folder).as_posix()
        if content := read_saved(path):
            found.append(_describe(name, *content))
        else:
            unreadable.append(name)
    return found, unreadable


def _describe(name: str, stamp: Stamp, outcome: Outcome) -> _Saved:
    has_error = any("error" in result for result in outcome.values())
    return _Saved(name, stamp, tuple(outcome), has_error)


def _unrecorded_scenarios(folder: Path) -> list[str]:
    """The first release wrote these without listing them in its record."""
    paths = sorted(folder.glob("scenarios/case-*-analysis-*.toml"))
    ours = (path for path in paths if path.is_file() and path.read_bytes().startswith(b"# Case "))
    return [path.relative_to(folder).as_posix() for path in ours]


def _identity(plan: Plan) -> dict[str, Any]:
    """All that decides a replicate's outcome. The number of replicates does not."""
    cases = [
        [
            case.name,
            [[name, _content(as_recorded(scenario))] for name, scenario in case.analyses.items()],
        ]
        for case in plan.cases
    ]
    return {"cases, analyses or scenario": digest(cases), "seed": plan.seed}


def _budgets(plan: Plan) -> dict[str, str]:
    """`as_recorded` cannot tell a budget of 1 from none, which can give another threshold."""
    scenarios = (scenario for case in plan.cases for scenario in case.analyses.values())
    return {"max_false_positives": digest([s.kinfinding.max_false_positives for s in scenarios])}


def _content(scenario: Scenario) -> dict[str, Any]:
    """Named files count by what they hold, so a study may move but its inputs may not change."""
    names = {path: Path(path).name for path in named_files(scenario).values()}
    files = moved_files(scenario, names) | file_fingerprints(scenario)
    return apply_changes(scenario.model_dump(exclude={"sources"}, exclude_defaults=True), files)
