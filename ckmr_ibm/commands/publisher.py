"""The one publisher: a command builds its results and names its files, and this writes the folder.

The files are written into a staging folder, and then arrive together or not at all.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from time import perf_counter
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import pandas as pd

from ckmr_ibm.commands.results import Results
from ckmr_ibm.replicate.stages import StageProgress
from ckmr_ibm.scenario.loading import scenario_text
from ckmr_ibm.scenario.schema import Scenario
from ckmr_ibm.store.folder import Folder, open_folder
from kinfinding.formats.tables.reading import write_table
from kinfinding.support.atomic import write_json, write_text
from kinfinding.support.work import map_threads

if TYPE_CHECKING:
    from kinfinding.support.page import Section

R = TypeVar("R", bound=Results)

Files = Mapping[str, Any]
"""By file name: a table, a dict for JSON, text, a `Scenario`, a `Page`, a figure, or a function
that is given the path and writes it."""

_WRITING = "files and report"


@dataclass(frozen=True)
class Step:
    """What a command will add to a folder. It is checked before any work is done."""

    name: str
    identity: Mapping[str, Any]
    """What makes this run of the step differ from another."""
    files: Sequence[str]
    amends: Sequence[str] = ()
    """Files of an earlier step that this one brings up to date."""


@dataclass(frozen=True)
class Output(Generic[R]):
    """What a command has built."""

    results: R
    files: Callable[[Step], Files]
    """It is called only if there is a folder, so that nothing is drawn otherwise."""
    facts: Mapping[str, Any] = field(default_factory=dict)
    """For `provenance.json`."""
    progress: StageProgress | None = None
    """If given, writing is shown and timed as a stage of its own."""
    threads: int | None = None


@dataclass(frozen=True)
class Page:
    title: str
    sections: Iterable[Section]
    summary: str
    warnings: Sequence[str]


@dataclass(frozen=True)
class Compressed:
    """A writer that leaves the GIL free, and so can run while the figures are drawn."""

    write: Callable[[Path], object]


def publish(
    out: str | Path | None,
    plan: Callable[[Folder], Sequence[Step]],
    build: Callable[[Mapping[str, Path]], Output[R]],
    *,
    force: bool,
    inputs: Iterable[str | Path | None] = (),
    warnings: Sequence[str] = (),
) -> R:
    """Build a command's results and, if there is an `out`, write them there.

    `build` is given each step's staging folder, for files too large to hold. `inputs` are the data
    files that the command reads, and `warnings` are added to the results.
    """
    if out is None:
        results = build({}).results
        return replace(results, warnings=(*results.warnings, *warnings))
    with open_folder(out, force=force, inputs=inputs, warnings=list(warnings)) as folder:
        steps = plan(folder)
        staging = {
            s.name: folder.stage(s.name, s.identity, s.files, amends=s.amends) for s in steps
        }
        folder.check()
        output = build(staging)
        files = {staging[step.name]: output.files(step) for step in steps}
        return deliver(folder, files, output.results, output.facts, output.progress, output.threads)


def deliver(
    folder: Folder,
    staged: Mapping[Path, Files],
    results: R,
    facts: Mapping[str, Any],
    progress: StageProgress | None = None,
    threads: int | None = None,
) -> R:
    """The second half of `publish`. A study calls it alone, as it saves replicates meanwhile."""
    started = perf_counter()
    if progress:
        progress(_WRITING, 0.0)
    files = {staging / name: it for staging, own in staged.items() for name, it in own.items()}
    beside = {path: it.write for path, it in files.items() if isinstance(it, Compressed)}
    rest = {path: it for path, it in files.items() if path not in beside}
    if beside:
        map_threads(_write, [rest, beside], threads=threads)
    else:
        _write(rest)
    if progress:
        progress(_WRITING, 1.0)
        writing = {_WRITING: round(perf_counter() - started, 2)}
        facts = {**facts, "seconds": facts["seconds"] | writing}
    folder.publish(facts)
    return replace(results, folder=folder.path, warnings=(*results.warnings, *folder.warnings))


def csv_files(tables: Mapping[str, pd.DataFrame]) -> dict[str, Any]:
    return {f"{name}.csv": table for name, table in tables.items()}


def scenario_file_name(folder: Folder, step: str) -> str:
    """Where a step's scenario goes. One that is another step's, or the user's own, stays."""
    own = folder.record["steps"].get(step, {"files": ()})["files"]
    if (folder.path / "scenario.toml").exists() and "scenario.toml" not in own:
        return f"{step}_scenario.toml"
    return "scenario.toml"


def scenario_file(step: Step, scenario: Scenario) -> dict[str, Any]:
    """Under the name that was planned for it, if any was."""
    return {
        name: scenario for name in (*step.files, *step.amends) if name.endswith("scenario.toml")
    }


def _write(files: Mapping[Path, Any]) -> None:
    for path, content in files.items():
        if isinstance(content, pd.DataFrame):
            write_table(content, path)
        elif isinstance(content, dict):
            write_json(path, content)
        elif isinstance(content, str):
            write_text(path, content)
        elif isinstance(content, Scenario):
            write_text(path, scenario_text(content))
        elif callable(content):
            content(path)
        else:
            _draw(path, content)


def _draw(path: Path, content: Any) -> None:
    # Only now, so that matplotlib costs nothing to a command without a report.
    from kinfinding.support.page import write_page
    from kinfinding.support.plots import save_figure

    if isinstance(content, Page):
        sections = list(content.sections)
        write_page(
            path, content.title, sections, summary=content.summary, warnings=content.warnings
        )
    else:
        save_figure(content, path)
