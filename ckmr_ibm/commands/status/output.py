"""The results, folder and report that every `status` command gives."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import tomli_w

from ckmr_ibm.commands import publisher
from ckmr_ibm.commands.analysis_results import StatusResults
from ckmr_ibm.commands.publisher import Output, Page, R, Step, csv_files
from ckmr_ibm.commands.sources import paths_among
from ckmr_ibm.commands.status import inputs
from ckmr_ibm.report.status import Sections, Tables
from ckmr_ibm.status.assessment import Assessment
from ckmr_ibm.store.provenance import digest
from ckmr_ibm.store.publishing import REPORT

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
    title = ": ".join(filter(None, (_TITLES[method], subject)))
    files = {
        **csv_files(results.tables),
        **{f"{name}.png": s.figure for name, s in sections.items() if s.figure is not None},
        "settings.toml": tomli_w.dumps(settings),
        REPORT: Page(title, sections.values(), " ".join(results.notes), results.warnings),
    }
    identity = {"input": data.identity(), "settings": digest(settings), "seed": int(seed)}
    return publisher.publish(
        results.folder,
        lambda _: [Step(f"status {method}", identity, list(files))],
        lambda _: Output(results, lambda _: files),
        force=force,
        inputs=paths_among(*data.sources),
    )
