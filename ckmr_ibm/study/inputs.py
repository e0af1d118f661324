"""The files that a study's scenarios name, carried to workers that share no disk."""

from __future__ import annotations

import tempfile
from collections.abc import Iterable
from pathlib import Path

from ckmr_ibm.scenario.loading import load_scenario
from ckmr_ibm.scenario.schema import Scenario
from ckmr_ibm.store.named_files import file_set, moved_files, named_files
from ckmr_ibm.study.task import Cases, Outcome, run_task

Parcel = dict[str, dict[str, bytes]]
"""For each named path, the content of that file and its companions, by file name."""


def pack(scenarios: Iterable[Scenario]) -> Parcel:
    paths = {path for scenario in scenarios for path in named_files(scenario).values()}
    return {path: {f.name: f.read_bytes() for f in file_set(path)} for path in paths}


def run_packed(cases: Cases, seed: int, parcel: Parcel) -> list[Outcome]:
    with tempfile.TemporaryDirectory() as scratch:
        moved = {}
        for number, (path, contents) in enumerate(parcel.items()):
            folder = Path(scratch, str(number))
            folder.mkdir()
            for name, content in contents.items():
                (folder / name).write_bytes(content)
            moved[path] = str(folder / next(iter(contents)))

        def localised(scenario: Scenario) -> Scenario:
            return load_scenario(scenario, moved_files(scenario, moved))

        outcomes = run_task([{n: localised(s) for n, s in case.items()} for case in cases], seed)

    def as_at_home(message: str) -> str:
        for path, copy in moved.items():
            message = message.replace(copy, path)
        return message

    for result in (result for outcome in outcomes for result in outcome.values()):
        result["warnings"] = [as_at_home(warning) for warning in result["warnings"]]
        if "error" in result:
            result["error"] = as_at_home(result["error"])
    return outcomes
