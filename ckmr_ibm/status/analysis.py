"""Any of the methods as an analysis in a study."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ckmr_ibm.scenario.loading import assumed_scenario
from ckmr_ibm.scenario.schema import Scenario
from ckmr_ibm.status.assessment import Assessment, plain_rows, summarise
from ckmr_ibm.status.catch_only import catch_only
from ckmr_ibm.status.cpue.logbook import read_logbook
from ckmr_ibm.status.cpue.standardise import standardise
from ckmr_ibm.status.fit_risk import Project, projections
from ckmr_ibm.status.growth_rate import growth_rate, scenario_females
from ckmr_ibm.status.life_table import generation_length
from ckmr_ibm.status.production import production
from ckmr_ibm.status.series import catch_series, index_series
from ckmr_ibm.status.trend import Region, trend
from kinfinding.formats.text.in_memory import MemoryTable
from kinfinding.support.errors import InputError


def assess(
    scenario: Scenario,
    catches: pd.DataFrame,
    index: pd.DataFrame,
    seed: np.random.SeedSequence,
    *,
    project: Project | None = None,
    logbook: pd.DataFrame | None = None,
) -> Assessment:
    """Run `status.method` on the fishery's records. `risk` needs `project`, `cpue` `logbook`."""
    believed = assumed_scenario(scenario)
    status = believed.status
    if status.method in ("catch-only", "production", "risk"):
        catches = _yearly_tonnes(catches)
    if status.method == "catch-only":
        return catch_only(catch_series(catches), status, seed)
    if status.method == "production":
        return production(catch_series(catches), index_series(index), status, seed)
    if status.method == "trend":
        region = Region("", index_series(index), generation_length(believed))
        return trend([region], status.trend, seed)
    if status.method == "growth-rate":
        return growth_rate({"": scenario_females(believed)}, status.growth_rate, seed)
    if status.method == "cpue" and logbook is not None:
        return standardise(read_logbook(MemoryTable("the logbook", logbook)))[0]
    if status.method == "risk" and project:
        return _forecast(believed, catches, project, seed)
    raise ValueError(f"status.method {status.method!r} cannot be assessed with these arguments.")


def _yearly_tonnes(catches: pd.DataFrame) -> pd.DataFrame:
    if "numbers" in catches:
        raise InputError(
            "status.method: needs catches in tonnes, but a fleet has catch_numbers. Give its "
            "catch_tonnes instead."
        )
    return catches.groupby("year", as_index=False)[["tonnes"]].sum()


def _forecast(
    scenario: Scenario, catches: pd.DataFrame, project: Project, seed: np.random.SeedSequence
) -> Assessment:
    """Project over the years simulated after the last sample, so that there is a truth."""
    settings, sampled = scenario.status.risk, max(scenario.sampling.years)
    if unused := sorted(settings.model_dump(exclude_defaults=True).keys() - {"threshold", "draws"}):
        raise InputError(
            f"status.risk.{unused[0]}: a study projects the catch and years that were simulated. "
            "Remove it, and set fishery.catch_tonnes and population.last_year."
        )
    later = catches.loc[catches["year"] > sampled, "tonnes"].to_numpy()[:-1]
    if not len(later):
        raise InputError(
            f"population.last_year: risk needs two years after the last sample, {sampled}, to be "
            "scored on. Raise it."
        )
    paths, start = projections(project, len(later), settings, seed)(later.mean())
    quantities = {"adult_females": paths.females, "exploitable_biomass": paths.biomass}
    rows = summarise(quantities, range(start, start + len(later) + 1)).assign(note="projected")
    risk = plain_rows({"risk": paths.risk_by_year[-1]})
    warning = "The catch varied after the last sample, and the projection used its mean."
    varied = later.std() > 0.1 * later.mean()
    return Assessment(pd.concat([risk, rows], ignore_index=True), True, (warning,) * int(varied))
