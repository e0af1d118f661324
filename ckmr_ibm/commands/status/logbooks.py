"""`status cpue` and `status reconstruct`: the index and the catches that assessments start from."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from ckmr_ibm.commands.analysis_results import CpueResults, ReconstructionResults
from ckmr_ibm.commands.results import Results
from ckmr_ibm.commands.sources import TableSource, readable
from ckmr_ibm.commands.status import inputs
from ckmr_ibm.commands.status.inputs import Renames, Source
from ckmr_ibm.commands.status.output import publish, status_results
from ckmr_ibm.replicate.stages import STATUS, stream
from ckmr_ibm.report.status_logbooks import cpue_sections, reconstruction_sections
from ckmr_ibm.status.assessment import Assessment
from ckmr_ibm.status.cpue.diagnostics import diagnostics
from ckmr_ibm.status.cpue.logbook import read_logbook
from ckmr_ibm.status.cpue.standardise import standardise
from ckmr_ibm.status.cpue.terms import written
from ckmr_ibm.status.reconstruction import read_and_reconstruct
from ckmr_ibm.status.truth import true_catches, true_index
from ckmr_ibm.study.scoring import with_truth
from kinfinding.support.errors import InputError


def status_cpue(
    source: Source,
    *,
    out: str | Path | None = None,
    model: str | None = None,
    columns: Renames = None,
    seed: int = 1,
    force: bool = False,
) -> CpueResults:
    """Standardise a logbook's catch rates with a Tweedie mixed model.

    The method is that of Brunel et al. (2018, IOTC-WPEB14-2018-037, section 2.2). See "Catch
    rates" in docs/methods/status.md.

    Parameters
    ----------
    source
        A table or file with `year, catch, effort` and covariates, one row a set. Or the folder or
        results of a simulation with a `[logbook]`.
    out
        The folder for the report and tables. Without it, no file is written.
    model
        The terms, as in `"area + s(depth) + (1|vessel)"`. By default, those of `area + quarter +
        targeting + (1|vessel) + (1|year:area)` that the table has.
    columns
        Your heading for each of our names, as in `{"catch": "mako_kg"}`.
    seed
        For the randomised residuals. The index does not depend on it.
    force
        Replace other results of ckmr in `out`.

    Returns
    -------
    CpueResults
        `index` has `year, index, cv`, and `estimates` the trends and parameters. `tables` also
        has `nominal`, `terms`, `influence` and `residuals`.

    Example
    -------
    >>> stock = ckmr_ibm.simulate("coastal", changes={"logbook.sets_per_year": 200})
    >>> rates = ckmr_ibm.status_cpue(stock)
    >>> trend = ckmr_ibm.status_trend(rates.index, scenario="coastal")
    """
    path, random = _table(source, "logbook"), stream(seed, STATUS)
    logbook = read_logbook(path, model, columns)
    with threadpool_limits(1):  # The matrices are small, and threads would only wait.
        result, rates = standardise(logbook)
        checks = diagnostics(rates, random)
    result = _beside_truth(replace(result, tables=result.tables | checks), source, true_index)
    results = CpueResults(**vars(status_results(result, out)))
    settings, data = {"model": written(rates.fit.design.terms)}, inputs.Data([path], columns)
    name = inputs.name_of(source)
    return publish("cpue", name, results, cpue_sections, settings, data, seed, force)


def status_reconstruct(
    source: Source,
    *,
    ratios: TableSource | None = None,
    out: str | Path | None = None,
    period_starts: Sequence[int] = (),
    columns: Renames = None,
    force: bool = False,
) -> ReconstructionResults:
    """Reconstruct shark catches from the catch of the target species, by the ratio method.

    The method is that of Brunel et al. (2018, IOTC-WPEB14-2018-037, section 2.1). See "Catch
    reconstruction" in docs/methods/status.md.

    Parameters
    ----------
    source
        A table or file with `year, target_tonnes`, and optionally `fleet` and `reported_tonnes`.
        Or the folder or results of a simulation with a `[logbook]`.
    ratios
        A table or file with `ratio, cv`, or with observed `catch, target_catch` by set or trip;
        optionally by `fleet` and from `first_year` to `last_year`. For a simulation, its logbook.
    out
        The folder for the report and tables. Without it, no file is written.
    period_starts
        The years in which a new period begins, for observed records that have a `year`.
    columns
        Your heading for each of our names, as in `{"target_tonnes": "swordfish"}`.
    force
        Replace other results of ckmr in `out`.

    Returns
    -------
    ReconstructionResults
        `catches` has `year, tonnes, cv, lower, upper, reported`. `tables` also has `ratios`,
        `fleets` and `estimates`.

    Example
    -------
    >>> landings = {"year": [2001, 2002], "target_tonnes": [1000, 1200]}
    >>> found = ckmr_ibm.status_reconstruct(landings, ratios={"ratio": [0.05], "cv": [0.2]})
    >>> found.catches["tonnes"].tolist()
    [50.0, 60.0]
    """
    if ratios is None and not _is_simulation(source):
        raise InputError(
            "--ratios: is missing. Give a table with ratio and cv, or with the observed catch and "
            "target_catch of each set or trip."
        )
    starts = sorted({int(year) for year in np.ravel(period_starts)})
    landings = _table(source, "landings")
    observed = _table(source, "logbook") if ratios is None else readable(ratios, "ratios")
    result = read_and_reconstruct(landings, observed, starts, columns)
    result = _beside_truth(result, source, true_catches)
    results = ReconstructionResults(**vars(status_results(result, out)))
    settings, data = {"period_starts": starts}, inputs.Data([landings, observed], columns)
    name = inputs.name_of(source)
    return publish("reconstruct", name, results, reconstruction_sections, settings, data, 1, force)


def _table(source: Source, name: str) -> str | Path:
    try:
        return inputs.data_table(source, name)
    except InputError as error:
        if not _is_simulation(source):
            raise
        hint = (
            "A simulation has one only with a [logbook], as from --set logbook.sets_per_year=400."
        )
        raise InputError(f"{error} {hint}") from None


def _is_simulation(source: Source) -> bool:
    return isinstance(source, Results) or inputs.is_folder(source)


def _beside_truth(
    result: Assessment,
    source: Source,
    truth: Callable[[pd.DataFrame, np.ndarray], pd.DataFrame],
) -> Assessment:
    if (quantities := inputs.true_quantities(source)) is None:
        return result
    years = np.unique(result.estimates["year"].dropna().to_numpy(int))
    return replace(result, estimates=with_truth(result.estimates, truth(quantities, years)))
