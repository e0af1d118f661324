"""Risk from a close-kin fit, projected under constant catches.

See "Risk: a close-kin fit" in docs/methods/status.md.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ckmr_ibm.scenario.status import Risk
from ckmr_ibm.status.risk_measures import (
    RiskResult,
    Trajectories,
    background_warnings,
    horizon,
    risk_curve,
    risk_measures,
)
from kinfinding.support.errors import InputError

Project = Callable[..., Any]
"""`estimation.results.projection.after_last_sample`, with its fitted model already given."""

_MULTIPLES, _RECENT_YEARS, _LOW_SHARE = (0.5, 1.0, 1.5, 2.0), 3, 0.2


def recent_catch(summary: Mapping[str, Any]) -> float:
    """The mean of the last three catches up to the last sample in `fit.json`, or 0."""
    past = summary.get("tonnes") or []
    if past:
        past = past[: max(summary["last_sample_year"] - summary["first_year"] + 1, 1)]
    known = [tonnes for tonnes in past if tonnes is not None][-_RECENT_YEARS:]
    return float(np.mean(known)) if known else 0.0


def projections(
    project: Project, years: int, settings: Risk, seed: np.random.SeedSequence
) -> Callable[[float], tuple[Trajectories, int]]:
    """From a catch to the trajectories under it, and the year in which they start."""
    under = project(years=years + 1, draws=settings.draws, seed=seed)

    def projected(catch: float) -> tuple[Trajectories, int]:
        found = under(catch)
        females, biomass = found.adult_females, found.exploitable_biomass
        threshold = settings.threshold * females[:, :1]
        return Trajectories(females, threshold, biomass, found.yields[:, :-1]), found.years[0]

    return projected


def fit_risk(
    project: Project, recent: float, generation: float, settings: Risk, seed: np.random.SeedSequence
) -> RiskResult:
    years, rows, curves = settings.years, [], []
    ahead = horizon(years, generation)
    projected = projections(project, ahead, settings, seed)
    unfished, start = projected(0.0)
    if settings.catches is None and not recent:
        raise InputError(
            "status.risk.catches: the fit has no recent catch to start from. Give the tonnes to "
            'try, as in --set "status.risk.catches=[500, 1000]".'
        )
    catches = settings.catches or [float(f"{recent * times:.3g}") for times in _MULTIPLES]
    for catch in sorted({0.0, *catches}):
        paths = projected(catch)[0] if catch else unfished
        low = _LOW_SHARE * catch if settings.low_harvest is None else settings.low_harvest
        measures = risk_measures(
            paths, unfished.risk_by_year, years=years, generation=generation, low_harvest=low
        )
        case = f"{catch:.10g} t"
        rows.append({"case": case, **measures, "catch": catch})
        curves.append(risk_curve(case, paths, years, start))
    note = (
        f"Quasi-extinction is a fall below {settings.threshold:.0%} of the adult females of "
        f"{start} within {years} years, in {settings.draws:,} draws from the fit. A generation is "
        f"{generation:.3g} years. Biomass and yield are in tonnes."
    )
    warnings = background_warnings(unfished.risk_by_year, generation)
    growth = np.median(unfished.females[:, years] / unfished.females[:, 0])
    if growth > 3:
        warnings.append(
            f"Unfished, the projected stock grows {growth:,.0f}-fold. A real one would meet its "
            "limits first, so do not quote the far-off numbers of a growing stock."
        )
    tables = {"risk": pd.DataFrame(rows), "risk_by_year": pd.concat(curves, ignore_index=True)}
    return RiskResult(tables, (note,), tuple(warnings))
