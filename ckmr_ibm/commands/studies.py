"""`run_study`: a grid of replicates, saved as they finish and scored against the truth."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from ckmr_ibm.commands.analysis_results import StudyResults
from ckmr_ibm.commands.publisher import (
    Files,
    Page,
    csv_files,
    deliver,
)
from ckmr_ibm.commands.sources import is_path, paths_among
from ckmr_ibm.replicate.stages import StageProgress, silent
from ckmr_ibm.report import study as report
from ckmr_ibm.scenario.loading import read_toml
from ckmr_ibm.store.named_files import input_files
from ckmr_ibm.store.provenance import fingerprint
from ckmr_ibm.store.publishing import REPORT, open_folder
from ckmr_ibm.study.agreement import makers
from ckmr_ibm.study.cluster import run_on_cluster
from ckmr_ibm.study.executors import run_locally
from ckmr_ibm.study.plan import Headline, Plan, load_plan
from ckmr_ibm.study.schedule import Executor, run_missing, run_unsaved
from ckmr_ibm.study.store import Store
from ckmr_ibm.study.tables import common_messages, headline_rows, study_tables
from ckmr_ibm.study.task import Outcome
from kinfinding.formats.text.messages import listed
from kinfinding.support.errors import InputError
from kinfinding.support.page import Section
from kinfinding.support.resources import available_cores

_HEADLINE = ["case", "analysis", "bias", "bias_se", "cv", "stated_cv", "rmse", "coverage", "failed"]
_TABLES = ("replicates", "summary", "messages", "checks", "kin_errors", "kin_summary", "confusion")
_FIGURES = ("performance", "by_year", "kin_errors")
_RESULTS = (
    REPORT,
    *(f"{name}.csv" for name in _TABLES),
    *(f"figures/{name}.{suffix}" for name in _FIGURES for suffix in ("png", "pdf")),
)


def run_study(
    file: str | Path | Mapping[str, Any],
    *,
    out: str | Path | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    replicates: int | None = None,
    changes: Mapping[str, Any] | None = None,
    seed: int | None = None,
    force: bool = False,
    progress: StageProgress = silent,
) -> StudyResults:
    """Simulate many replicates of each case, and score every analysis against the truth.

    See docs/studies.md.

    Parameters
    ----------
    file
        A study file, or a dict with the same tables.
    out
        The folder in which each replicate is saved as it finishes. If it holds part of the study,
        only the rest is run. Without it nothing is saved, so the study cannot be resumed.
    workers
        How many processes to use on this machine. By default, one for each core.
    scheduler
        The address of a Dask scheduler, to run on a cluster instead.
    replicates
        The number of replicates of each case, in place of the file's.
    changes
        New values for scenario keys in every case, as in `{"sampling.per_year": 500}`.
    seed
        The seed of the study, in place of the file's.
    force
        Start again if `out` holds another study. Your own files are never replaced.
    progress
        A function that is called with the name of a stage and the share of it that is done.

    Returns
    -------
    StudyResults
        `headline` has the bias, CV and coverage of each case and analysis. `scores` has them for
        every quantity and year, `replicates` has each estimate, and `messages` each warning and
        error.

    Example
    -------
    >>> small = {"population.females": 500, "sampling.per_year": 30, "estimation.pairs": "true"}
    >>> study = {"scenario": "coastal", "replicates": 2, "set": small}
    >>> ckmr_ibm.run_study(study, workers=1).headline["failed"].tolist()
    [0]
    """
    if workers is not None and scheduler is not None:
        raise InputError("--workers: a cluster has its own. Give --workers or --scheduler.")
    plan = load_plan(file, changes=changes, replicates=replicates, seed=seed)
    inputs, said = _inputs(file, plan), list[str]()
    execute: Executor = (
        partial(run_on_cluster, address=scheduler, warnings=said)
        if scheduler
        else partial(run_locally, workers=workers or available_cores())
    )
    if out is None:
        results = _results(plan, run_unsaved(plan, execute, progress), said)
        return _unless_all_failed(results, plan, file)
    with open_folder(out, force=force, inputs=inputs) as folder:
        store = Store(folder, plan, _RESULTS)
        found = run_missing(plan, store, execute, progress, said)
        codes = store.codes()
        results = _results(plan, ((*key, store.load(key)) for key in codes), said)
        subject = Headline(quantity=plan.quantity, year=plan.year)
        facts = {"replicates": plan.replicates, "report": subject.model_dump()}
        files = {store.stage(): _files(results, plan, subject)}
        results = deliver(folder, files, results, facts | {"workers": makers(codes)})
    if found:
        resumed = f"Resumed: {found:,} of {len(codes):,} replicates were already saved."
        results = replace(results, notes=(resumed, *results.notes))
    return _unless_all_failed(results, plan, file)


def _results(
    plan: Plan, outcomes: Iterable[tuple[int, int, Outcome]], warnings: Sequence[str]
) -> StudyResults:
    tables, subject = study_tables(plan, outcomes), Headline(quantity=plan.quantity, year=plan.year)
    summary = headline_rows(tables["summary"], plan)
    return StudyResults(
        tables | {"headline": headline_table(tables["summary"], subject)},
        (*warnings, *_failures(plan, tables, summary)),
        (f"Estimates of {_in_words(subject, summary)}, over {plan.replicates:,} replicates:",),
        _sections=partial(study_sections, tables, subject),
    )


def _files(results: StudyResults, plan: Plan, subject: Headline) -> Files:
    sections = study_sections(results.tables, subject)
    figures = {
        f"figures/{name}.{suffix}": section.figure
        for name, section in sections.items()
        for suffix in ("png", "pdf")
        if section.figure
    }
    summary = (
        f"{plan.replicates:,} replicates of each case, with every analysis fitted to the same data."
    )
    tables = csv_files({name: table for name, table in results.tables.items() if name in _TABLES})
    return (
        tables | figures | {REPORT: Page(plan.title, sections.values(), summary, results.warnings)}
    )


def headline_table(summary: pd.DataFrame, subject: Headline) -> pd.DataFrame:
    return headline_rows(summary, subject)[_HEADLINE]


def study_sections(tables: Mapping[str, pd.DataFrame], subject: Headline) -> dict[str, Section]:
    summary = tables["summary"]
    headline = headline_rows(summary, subject)
    return report.study_sections(
        subject=_in_words(subject, headline),
        headline=headline,
        by_year=summary[summary["quantity"] == subject.quantity],
        kin_summary=tables.get("kin_summary"),
        confusion=tables.get("confusion"),
        checks=tables.get("checks"),
        messages=common_messages(tables["messages"]),
    )


def _in_words(subject: Headline, rows: pd.DataFrame) -> str:
    year = f" in {subject.year}" if rows["year"].notna().any() else ""
    return subject.quantity.replace("_", " ") + year


def _unless_all_failed(results: StudyResults, plan: Plan, file: object) -> StudyResults:
    errors = common_messages(results.messages).query("kind == 'error'")
    if errors["fits"].sum() == plan.replicates * sum(len(case.analyses) for case in plan.cases):
        place = file if is_path(file) else "study"
        raise InputError(f"{place}: every replicate failed. {errors['example'].iloc[0]}")
    return results


def _inputs(file: str | Path | Mapping[str, Any], plan: Plan) -> set[Path]:
    """A method's file that cannot be read must fail now, and not in every replicate."""
    scenarios = (scenario for case in plan.cases for scenario in case.analyses.values())
    named = {path for scenario in scenarios for path in input_files(scenario)}
    for path in sorted(named):
        fingerprint(path)
    if isinstance(file, Mapping):
        return {*paths_among(file["scenario"]), *named}
    scenario_files = paths_among(read_toml(Path(file))["scenario"])
    return {Path(file), *(Path(file).parent / path for path in scenario_files), *named}


def _failures(plan: Plan, tables: Mapping[str, pd.DataFrame], summary: pd.DataFrame) -> list[str]:
    fits = tables["replicates"].drop_duplicates(["case", "analysis", "replicate"])
    failed = int((~fits["converged"]).sum())
    warnings = []
    if failed:
        warnings.append(
            f"{failed:,} of {len(fits):,} fits failed. Bias, CV and coverage describe the rest; "
            "coverage_all counts a failure as a miss, and messages.csv gives each cause."
        )
    absent = [name for name in plan.cases[0].analyses if name not in set(summary["analysis"])]
    if absent and not summary.empty:
        warnings.append(
            f"{listed(absent)} gave no estimate of {plan.quantity} in {plan.year}, and so is not "
            "in the closing table. summary.csv has what it did give."
        )
    if summary.empty:
        names = ", ".join(tables["summary"]["quantity"].unique())
        warnings.append(
            f"No analysis estimates {plan.quantity} in {plan.year}, so the figures are left out. "
            f"Set quantity and year under [report]. Estimated: {names}."
        )
    return warnings
