"""`status risk` and `status growth-rate`: what a stock would do in the years to come."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from ckmr_ibm.commands.analysis_results import StatusResults
from ckmr_ibm.commands.results import Results
from ckmr_ibm.commands.status import inputs
from ckmr_ibm.commands.status.inputs import Changes
from ckmr_ibm.commands.status.output import as_folder, publish, status_results
from ckmr_ibm.replicate.stages import STATUS, stream
from ckmr_ibm.report.status_projections import growth_rate_sections, risk_sections
from ckmr_ibm.scenario.loading import ScenarioSource
from ckmr_ibm.scenario.shipped import shipped_names
from ckmr_ibm.status.fit_risk import fit_risk, recent_catch
from ckmr_ibm.status.growth_rate import BRUNEL, brunel_cases, growth_rate, scenario_females
from ckmr_ibm.status.life_table import generation_length, unfished_maternity
from ckmr_ibm.status.risk import stage_risk
from kinfinding.support.roots import euler_lotka

_NO_PLUS_GROUP = (
    "This method has no plus group: its females die at species.max_age, so r is too low. Set "
    "max_age to the age of the oldest animals."
)


def status_risk(
    source: str | Path | Mapping[str, Any] | Results,
    *,
    out: str | Path | None = None,
    changes: Changes = None,
    seed: int = 1,
    force: bool = False,
) -> StatusResults:
    """Project a stock under several harvests, and give its risk of quasi-extinction.

    The four-stage model is that of Duarte et al. (2018). See the two sections on risk in
    docs/methods/status.md.

    Parameters
    ----------
    source
        `"duarte-2018"`, or a TOML file or dict of four-stage cases. Or an age-structured close-kin
        fit, as its result or its folder.
    out
        The folder for the tables and the report. Without it, no file is written.
    changes
        New values for keys of the file of cases, or for a fit those under `status.risk`.
    seed
        The seed of the random numbers. The same seed gives the same results.
    force
        Replace other results of ckmr in `out`. Your own files are never replaced.

    Returns
    -------
    StatusResults
        `tables["risk"]` has the risk, biomass and yield of each case, and `tables["risk_by_year"]`
        the projections.

    Example
    -------
    >>> risk = ckmr_ibm.status_risk("duarte-2018", changes={"draws": 200}).tables["risk"]
    >>> risk["category"].iloc[-1]  # That of the heaviest harvest.
    'CR'
    """
    if isinstance(source, Results) or inputs.is_folder(source):
        from ckmr_ibm.estimation.results.fitted_model import FittedModel
        from ckmr_ibm.estimation.results.projection import after_last_sample

        summary, fit_file = inputs.fit_summary(source)
        status, scenario = inputs.settings("risk", inputs.scenario_in(source), changes)
        assert scenario is not None
        result = fit_risk(
            partial(
                after_last_sample, FittedModel.load(scenario, summary, inputs.fit_estimates(source))
            ),
            recent_catch(summary),
            generation_length(scenario),
            status.risk,
            stream(seed, STATUS),
        )
        warnings = (*(f"From the fit: {w}" for w in summary.get("warnings", ())), *result.warnings)
        name, counted = scenario.species.name, "Adult females"
        used, data = inputs.used_settings("risk", status), inputs.Data([fit_file])
    else:
        stock = inputs.risk_cases(source, changes)
        result = stage_risk(stock, stream(seed, STATUS))
        name, counted, warnings = stock.name, "Females", result.warnings
        used, data = stock.model_dump(exclude_none=True), inputs.Data()
    results = StatusResults(result.tables, warnings, result.notes, folder=as_folder(out))
    sections = partial(risk_sections, counted=counted)
    return publish("risk", name, results, sections, used, data, seed, force)


def status_growth_rate(
    source: ScenarioSource | Results,
    *,
    out: str | Path | None = None,
    changes: Changes = None,
    seed: int = 1,
    force: bool = False,
) -> StatusResults:
    """Give the distribution of the intrinsic rate of increase, r, from life history.

    The method is that of Brunel et al. (2018), section 2.3. See "Growth rate" in
    docs/methods/status.md.

    Parameters
    ----------
    source
        A scenario, the result or folder of a simulation, or `"brunel-2018"` for that paper's four
        cases.
    out
        The folder for the tables and the report. Without it, no file is written.
    changes
        New values for scenario keys, such as those under `status.growth_rate`.
    seed
        The seed of the random numbers. The same seed gives the same results.
    force
        Replace other results of ckmr in `out`. Your own files are never replaced.

    Returns
    -------
    StatusResults
        `estimates` has the mean and 95% range of `r`, `lifetime_daughters` and `generation_years`.

    Example
    -------
    >>> rates = ckmr_ibm.status_growth_rate("mako").estimates.set_index("quantity")
    >>> bool(0 < rates.loc["r", "estimate"] < 0.2)
    True
    """
    given: ScenarioSource | None
    if isinstance(source, Results) or (inputs.is_folder(source) and source not in shipped_names()):
        given = inputs.scenario_in(source)
    else:
        given = None if source == BRUNEL else source
    status, scenario = inputs.settings("growth-rate", given, changes)
    cases = {"": scenario_females(scenario)} if scenario else brunel_cases()
    result = growth_rate(cases, status.growth_rate, stream(seed, STATUS))
    used, name = inputs.used_settings("growth-rate", status), "Brunel et al. (2018)"
    if scenario:
        own = euler_lotka(unfished_maternity(scenario))
        note = f"With the scenario's own mortality and pup survival instead, r is {own:.3f}."
        result, name = replace(result, notes=(*result.notes, note)), scenario.species.name
        if scenario.species.plus_group:
            result = replace(result, warnings=(*result.warnings, _NO_PLUS_GROUP))
        used |= scenario.model_dump(include={"species", "reproduction"}, exclude_none=True)
    results = status_results(result, out)
    return publish(
        "growth-rate", name, results, growth_rate_sections, used, inputs.Data(), seed, force
    )
