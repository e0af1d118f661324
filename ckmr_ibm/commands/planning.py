"""`design`: what a study would give, before any sampling."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from ckmr_ibm.commands.analysis_results import DesignResults
from ckmr_ibm.commands.fitting import describe_model
from ckmr_ibm.commands.publisher import (
    Files,
    Output,
    Page,
    Step,
    csv_files,
    publish,
    scenario_file,
    scenario_file_name,
)
from ckmr_ibm.planning import precision as fisher
from ckmr_ibm.replicate.stages import ESTIMATE, as_recorded, settings_key
from ckmr_ibm.report.design import design_sections
from ckmr_ibm.scenario.loading import ScenarioSource, load_scenario
from ckmr_ibm.store.folder import Folder
from ckmr_ibm.store.publishing import REPORT, restore_if_interrupted
from kinfinding.support.errors import InputError


def design(
    scenario: ScenarioSource,
    *,
    out: str | Path | None = None,
    sample_sizes: Sequence[int] | None = None,
    target_cv: float | None = None,
    changes: Mapping[str, Any] | None = None,
    force: bool = False,
) -> DesignResults:
    """Predict the pairs and the precision that a study would give, without simulating it.

    See "Design" in docs/methods/estimation.md.

    Parameters
    ----------
    scenario
        A TOML file, a shipped name such as `"mako"`, a dict with the tables of such a file, or a
        `Scenario`.
    out
        The folder for the tables and the report. Without it, no file is written.
    sample_sizes
        The numbers of samples a year to try. By default, a range about the scenario's own.
    target_cv
        Also find the samples a year that give adults this CV. For 10%, give 0.1.
    changes
        New values for scenario keys, as in `{"sampling.per_year": 500}`.
    force
        Replace other results of ckmr in `out`. Your own files are never replaced.

    Returns
    -------
    DesignResults
        `design` has a row for each sample size, with the expected pairs and the CV of adults.
        `expected_pairs` and `precision` have the details, and `target` the samples for `target_cv`.

    Example
    -------
    >>> plan = ckmr_ibm.design("coastal", sample_sizes=[100, 200]).design
    >>> round(float(plan["HSP"][1] / plan["HSP"][0]))  # Twice the samples, four times the pairs.
    4
    """
    scenario = load_scenario(scenario, changes)
    if scenario.estimation.method is not None:
        raise InputError(
            "estimation.method: a design rests on our likelihood. Remove it, or measure your "
            "method's precision with ckmr study."
        )
    result = fisher.design(scenario, sample_sizes=sample_sizes, target_cv=target_cv)
    sections = partial(design_sections, result.tables)
    results = DesignResults(result.tables, result.warnings, scenario=scenario, _sections=sections)

    def plan(folder: Folder) -> list[Step]:
        identity = {
            "scenario": settings_key(ESTIMATE, as_recorded(scenario)),
            "sample sizes": None if sample_sizes is None else [int(size) for size in sample_sizes],
            "target CV": target_cv,
        }
        names = (scenario_file_name(folder, "design"), REPORT, *csv_files(result.tables))
        return [Step("design", identity, names)]

    def files(step: Step) -> Files:
        title = f"Close-kin design: {scenario.species.name}"
        page = Page(title, sections(), describe_model(scenario), result.warnings)
        return csv_files(result.tables) | scenario_file(step, scenario) | {REPORT: page}

    moved = restore_if_interrupted(out)
    return publish(out, plan, lambda _: Output(results, files), force=force, warnings=moved)
