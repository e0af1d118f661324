"""`advise`: stock status and catch advice from an age-structured fit."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ckmr_ibm.commands.analysis_results import AdviceResults
from ckmr_ibm.commands.publisher import Files, Output, Page, Step, csv_files, publish
from ckmr_ibm.commands.results import Results
from ckmr_ibm.commands.sources import content_key, paths_among
from ckmr_ibm.commands.status import inputs
from ckmr_ibm.estimation.dynamics.age_structured import AgeStructured
from ckmr_ibm.estimation.results.curve_sensitivity import curve_sensitivity
from ckmr_ibm.estimation.results.fitted_model import FittedModel
from ckmr_ibm.estimation.results.projection import Projector
from ckmr_ibm.replicate.stages import STATUS, stream
from ckmr_ibm.report.advice import advice_answer, advice_sections
from ckmr_ibm.scenario.loading import load_for_fit
from ckmr_ibm.status.advice import catch_advice
from ckmr_ibm.store.provenance import digest
from ckmr_ibm.store.publishing import REPORT
from kinfinding.support.errors import InputError

_DRAWS, _USUAL_YEARS, _MOST_YEARS = 1000, 30, 500
_MULTIPLES = (0.0, 0.25, 0.5, 0.75, 1.0, 1.25)
_STATUS = ("depletion", "b_bmsy", "f_fmsy", "spawning_potential_ratio")
_POINTS = ("msy", "fmsy", "depletion_at_msy", "replacement_yield")


def advise(
    fit: str | Path | Results,
    *,
    out: str | Path | None = None,
    catches: Sequence[float] | None = None,
    until: int | None = None,
    chance: float = 0.6,
    by: int | None = None,
    shares: Mapping[str, float] | None = None,
    ban: float | None = None,
    seed: int = 1,
    force: bool = False,
) -> AdviceResults:
    """Give a fitted stock's status, and project it under a range of constant catches.

    The catches start in the year after the last on record. See docs/methods/advice.md.

    Parameters
    ----------
    fit
        An age-structured fit with catches, as its result or its folder.
    out
        The folder for the tables and the report. Without it, no file is written.
    catches
        Tonnes a year, counted as the fit's catches are. By default, from 0 to a quarter more than
        the last catch.
    until
        The last year of the projections. By default, the 30th.
    chance
        The chance with which the largest catch must meet the goal. That is the green quadrant of
        the Kobe plot; or, without density dependence, no decline.
    by
        The year in which it must. By default, `until`.
    shares
        Each fleet's share of the catch, by name. By default, those of the last catch.
    ban
        For a ban on retention: every fleet releases its catch, and this share of it dies.
    seed
        The seed of the random numbers. The same seed gives the same results.
    force
        Replace other results of ckmr in `out`. Your own files are never replaced.

    Returns
    -------
    AdviceResults
        `projections` has `catch, year, depletion, lower, upper, p_green`, and more. `largest_catch`
        is the largest that meets the goal, or None if not even a closure does.

    Example
    -------
    >>> small = {"population.biomass": {"year": 2020, "tonnes": 500}, "sampling.per_year": 100}
    >>> stock = ckmr_ibm.simulate("mako-indian", changes=small)
    >>> tables = {"samples": stock.samples, "pairs": stock.true_pairs, "catches": stock.catches}
    >>> fitted = ckmr_ibm.fit("mako-indian", **tables)
    >>> advice = ckmr_ibm.advise(fitted, catches=[0, 20], until=2050)
    >>> advice.projections["year"].agg(["min", "max"]).tolist()
    [2036, 2050]
    """
    if not (isinstance(fit, Results) or inputs.is_folder(fit)):
        raise InputError(f"{fit}: is not a folder. Give one that ckmr fit or ckmr run has written.")
    summary, source = inputs.fit_summary(fit)
    scenario, estimates = load_for_fit(inputs.scenario_in(fit)), inputs.fit_estimates(fit)
    fitted = FittedModel.load(scenario, summary, estimates)
    year, last_catch = _last_on_record(fitted)
    if catches is None:
        catches = [float(f"{last_catch * multiple:.2g}") for multiple in _MULTIPLES]
    catches = np.atleast_1d(catches).tolist()
    until = year + _USUAL_YEARS if until is None else until
    asked: dict[str, Any] = {"year": year, "until": until, "by": until if by is None else by}
    asked |= {"chance": chance, "catches": catches, "shares": shares and dict(shares), "ban": ban}
    _check(**asked)

    def build(_: object) -> Output[AdviceResults]:
        projector = Projector(
            fitted, year + 1, until, draws=_DRAWS, seed=stream(seed, STATUS), shares=shares, ban=ban
        )
        advice = catch_advice(projector.under, catches, chance, asked["by"])
        wanted = estimates["quantity"].isin((*_STATUS, *_POINTS))
        tables = advice.tables | {"status": estimates[wanted].filter(inputs.ESTIMATE_COLUMNS)}
        if advice.goal == "p_green" and len(curve := curve_sensitivity(fitted, year)):
            tables["recruitment_curve"] = curve
        names = fitted.dynamics.beliefs.fleet_names
        found = asked | {"goal": advice.goal, "largest_catch": advice.largest_catch}
        found["shares"] = dict(zip(names, projector.shares.tolist(), strict=True))
        if advice.largest_catch == np.inf:  # JSON has no such number.
            found |= {"largest_catch": None, "every_catch_meets_goal": True}
        said = (
            *(f"From the fit: {w}" for w in summary.get("warnings", ())),
            *_doubts(fitted, tables),
        )
        results = AdviceResults(
            tables,
            said,
            (advice_answer(tables, found),),
            {"advice": found},
            _sections=partial(advice_sections, tables, found),
        )
        return Output(results, partial(_files, results, scenario.species.name))

    identity = {"input": content_key(source), "settings": digest(asked), "seed": int(seed)}
    step = Step("advise", identity, ("projections.csv", "status.csv", "advice.json", REPORT))
    return publish(out, lambda _: [step], build, force=force, inputs=paths_among(source))


def _last_on_record(fitted: FittedModel) -> tuple[int, float]:
    """The last year of the catches or the samples, and the tonnes of the last year of fishing."""
    dynamics = fitted.dynamics
    assert isinstance(dynamics, AgeStructured)
    if not dynamics.is_fished:
        raise InputError(
            "The fit has no catches, so it cannot say what a catch would do. Fit again with "
            "--catches."
        )
    year, adults = dynamics.status_year, fitted.estimates.query("quantity == 'adults'")
    if adults["estimate"][adults["year"] == year].isna().all():
        raise InputError(
            f"The fit has no estimate for {year}, its last year on record, from which to project. "
            "Fit again with only the catches up to the last sample, or with more data."
        )
    stock = dynamics.stock(fitted.parameters.values(fitted.vector[None]), dynamics.reported_years)
    return year, float(dynamics.last_catch(stock).sum())


def _check(
    year: int,
    until: int,
    by: int,
    chance: float,
    catches: Sequence[float],
    shares: Mapping[str, float] | None,
    ban: float | None,
) -> None:
    parts = list(shares.values()) if shares else [1.0]
    for fine, message in (
        (
            year < until <= year + _MOST_YEARS,
            f"--until {until}: the catches start in {year + 1}. Give a year from then to "
            f"{year + _MOST_YEARS}.",
        ),
        (year < by <= until, f"--by {by}: give a year of the projection, {year + 1} to {until}."),
        (0 < chance < 1, f"--chance {chance:g}: not between 0 and 1. For 60%, give 0.6."),
        (
            len(catches) and all(0 <= catch < np.inf for catch in catches),
            "--catches: give tonnes of 0 or more, as in 0,500,1000.",
        ),
        (
            min(parts) >= 0 and abs(sum(parts) - 1) < 0.011,
            f"--shares: they add up to {sum(parts):g}. Give shares of 0 or more that add up to 1.",
        ),
        (
            ban is None or 0 <= ban <= 1,
            f"--ban {ban}: give the share of released animals that die, from 0 to 1.",
        ),
    ):
        if not fine:
            raise InputError(message)


def _doubts(fitted: FittedModel, tables: Mapping[str, pd.DataFrame]) -> Iterator[str]:
    """What the advice rests on, beyond the fit's own warnings."""
    curve, status = fitted.dynamics.beliefs.population.density_dependence, tables["status"]
    if curve is None:
        yield (
            "The fit has no density dependence, so it has no MSY, and a lightly fished stock grows "
            "without limit. The goal is no decline. For a Kobe plot, give "
            "population.density_dependence."
        )
    elif "status_draws" not in tables:
        yield (
            "The fit cannot tell MSY or the status within a factor of 100, so there is no Kobe "
            "plot, and the goal is no decline. More data would help, as would an unfished start, "
            "a stated steepness, or a prior on natural mortality."
        )
    elif "msy" not in {*status["quantity"]}:
        yield "The fit is from an earlier release. Fit again for the status of its past years."
    if curve and not curve.has_own_curve:
        yield (
            "No steepness was stated, so the advice rests on all pups recruiting when the stock is "
            "small. To state one, give population.density_dependence.steepness."
        )
    elif (
        "recruitment_curve" in tables and tables["recruitment_curve"]["variance_share"].isna().all()
    ):
        yield (
            "The recruitment curve was taken as exact, so the intervals and chances leave out its "
            'uncertainty. Fit with estimation.biology = "uncertain", or give it a prior.'
        )


def _files(results: AdviceResults, species: str, _: Step) -> Files:
    found: dict[str, Any] = results.summary["advice"]
    method = (
        f"Projections of {_DRAWS:,} draws from the fit, with new recruitments. Intervals are 95%."
    )
    sections = advice_sections(results.tables, found)
    page = Page(f"Stock status and catch advice: {species}", sections, method, results.warnings)
    return csv_files(results.tables) | {"advice.json": found, REPORT: page}
