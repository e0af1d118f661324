"""The results, folder and report that every `status` command gives."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import tomli_w

from ckmr_ibm.commands.analysis_results import StatusResults
from ckmr_ibm.commands.results import R, with_warnings, write_tables
from ckmr_ibm.commands.sources import paths_among
from ckmr_ibm.commands.status import inputs
from ckmr_ibm.report.status import Sections, Tables
from ckmr_ibm.status.assessment import Assessment
from ckmr_ibm.store.provenance import digest
from ckmr_ibm.store.publishing import REPORT, output_folder
from kinfinding.support.atomic import write_text
from kinfinding.support.page import write_page
from kinfinding.support.plots import save_figure

_TITLES = {
    "risk": "Risk of quasi-extinction",
    "growth-rate": "Intrinsic rate of increase",
    "catch-only": "Catch-only assessment (CMSY)",
    "production": "Bayesian Schaefer production model",
    "trend": "Trend and Red List category",
    "cpue": "Standardised catch rates",
    "reconstruct": "Reconstructed catches",
}


def as_folder(out: str | Path | None) -> Path | None:
    return None if out is None else Path(out)


def status_results(
    result: Assessment, out: str | Path | None, warnings: Sequence[str] = ()
) -> StatusResults:
    return StatusResults(
        {"estimates": result.estimates, **result.tables},
        tuple(dict.fromkeys((*warnings, *result.warnings))),
        result.notes,
        {"status": {"converged": result.converged}},
        as_folder(out),
    )


def publish(
    method: str,
    subject: str,
    results: R,
    draw: Callable[[Tables], Sections],
    settings: Mapping[str, Any],
    data: inputs.Data,
    seed: int,
    force: bool,
) -> R:
    results = replace(results, _sections=partial(draw, results.tables))
    if results.folder is None:
        return results
    sections = draw(results.tables)
    figures = {f"{name}.png": s.figure for name, s in sections.items() if s.figure is not None}
    identity = {"input": data.identity(), "settings": digest(settings), "seed": int(seed)}
    files = [*(f"{name}.csv" for name in results.tables), *figures, "settings.toml", REPORT]
    step = f"status {method}"
    moved: list[str] = []
    read = paths_among(*data.sources)
    with output_folder(
        results.folder, step, identity, files=files, force=force, inputs=read, warnings=moved
    ) as staging:
        write_tables(results.tables, staging)
        write_text(staging / "settings.toml", tomli_w.dumps(settings))
        for name, figure in figures.items():
            save_figure(figure, staging / name)
        write_page(
            staging / REPORT,
            ": ".join(filter(None, (_TITLES[method], subject))),
            list(sections.values()),
            summary=" ".join(results.notes),
            warnings=results.warnings,
        )
    return with_warnings(results, moved)
