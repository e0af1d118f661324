"""`status`: the conventional assessments, from catches and indices of abundance."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import pandas as pd

from ckmr_ibm.commands.analysis_results import StatusResults
from ckmr_ibm.commands.results import reading_warnings
from ckmr_ibm.commands.sources import TableSource, is_path, readable
from ckmr_ibm.commands.status import inputs
from ckmr_ibm.commands.status.inputs import Changes, Renames, Source
from ckmr_ibm.commands.status.output import publish, status_results
from ckmr_ibm.replicate.stages import STATUS, stream
from ckmr_ibm.report.status import Sections, Tables, schaefer_sections
from ckmr_ibm.report.status_trend import trend_sections
from ckmr_ibm.scenario.loading import ScenarioSource
from ckmr_ibm.status.catch_only import catch_only
from ckmr_ibm.status.life_table import generation_length
from ckmr_ibm.status.production import production
from ckmr_ibm.status.red_list import DECLINES
from ckmr_ibm.status.regions import regions
from ckmr_ibm.status.series import Catches
from ckmr_ibm.status.trend import trend
from ckmr_ibm.tables.catches import CATCHES
from ckmr_ibm.tables.checks import check_columns, renames_for, unread_warning
from ckmr_ibm.tables.index import INDEX_COLUMNS, read_index
from kinfinding.support.errors import InputError


def status_catch_only(
    source: Source,
    *,
    out: str | Path | None = None,
    scenario: ScenarioSource | None = None,
    changes: Changes = None,
    columns: Renames = None,
    seed: int = 1,
    force: bool = False,
) -> StatusResults:
    """Assess a stock from its catches alone, with CMSY.

    The method is that of Froese et al. (2017). The result rests mostly on the priors, so set them
    for your stock. See "CMSY" in docs/methods/status.md.

    Parameters
    ----------
    source
        A table or file with `year, tonnes`. Or the result or folder of a simulation.
    out
        The folder for the tables and the report. Without it, no file is written.
    scenario
        A scenario, or a file with only a `[status]` table, from which the settings are taken.
    changes
        New values for the keys under `status`, as in `{"status.r_range": [0.01, 0.05]}`.
    columns
        Your heading for each of our column names, as in `{"tonnes": "Mako"}`.
    seed
        The seed of the random numbers. The same seed gives the same results.
    force
        Replace other results of ckmr in `out`. Your own files are never replaced.

    Returns
    -------
    StatusResults
        `estimates` has `r`, `k` and `msy`, and `b_bmsy` and `f_fmsy` by year, with 95% intervals.

    Example
    -------
    >>> catches = {"year": range(2001, 2021), "tonnes": range(100, 300, 10)}
    >>> priors = {"status.r_range": [0.05, 0.2], "status.catch_only.draws": 500}
    >>> result = ckmr_ibm.status_catch_only(catches, changes=priors)
    >>> result.estimates.query("quantity == 'b_bmsy'")["year"].tolist()[-1]
    2020
    """
    check_columns(columns, CATCHES)
    status, _ = inputs.settings("catch-only", inputs.scenario_for(source, scenario), changes)
    path = inputs.data_table(source, "catches")
    catches, warnings = inputs.catches(path, columns)
    result = catch_only(catches, status, stream(seed, STATUS))
    result = inputs.beside_truth(result, source, "catch-only", status)
    results = status_results(result, out, warnings)
    used, sections = inputs.used_settings("catch-only", status), _with_catches(catches)
    data = inputs.Data([path], columns)
    return publish("catch-only", inputs.name_of(source), results, sections, used, data, seed, force)


def status_production(
    source: Source,
    *,
    out: str | Path | None = None,
    index: TableSource | Sequence[TableSource] = (),
    scenario: ScenarioSource | None = None,
    changes: Changes = None,
    columns: Renames = None,
    seed: int = 1,
    force: bool = False,
) -> StatusResults:
    """Fit the Bayesian Schaefer production model to catches and indices of abundance.

    The method follows Brunel et al. (2018). See "Production model" in docs/methods/status.md.

    Parameters
    ----------
    source
        A table or file with `year, tonnes`, and perhaps a column `index`. Or the result or folder
        of a simulation.
    out
        The folder for the tables and the report. Without it, no file is written.
    index
        One table or file with `year, index` and optionally `cv`, or a list of them.
    scenario
        A scenario, or a file with only a `[status]` table, from which the settings are taken.
    changes
        New values for the keys under `status`, as in `{"status.r_range": [0.01, 0.05]}`.
    columns
        Your heading for each of our column names, as in `{"tonnes": "Mako"}`.
    seed
        The seed of the random numbers. The same seed gives the same results.
    force
        Replace other results of ckmr in `out`. Your own files are never replaced.

    Returns
    -------
    StatusResults
        `estimates` has `r`, `k` and `msy`, and `b_bmsy` and `f_fmsy` by year, with 95% intervals.

    Example
    -------
    >>> catches = {"year": range(2001, 2021), "tonnes": range(100, 300, 10)}
    >>> index = {"year": [2005, 2010, 2015, 2020], "index": [1.0, 0.9, 0.75, 0.6]}
    >>> result = ckmr_ibm.status_production(catches, index=index)
    >>> "msy" in set(result.estimates["quantity"])
    True
    """
    check_columns(columns, (*CATCHES, *INDEX_COLUMNS))
    status, _ = inputs.settings("production", inputs.scenario_for(source, scenario), changes)
    path = inputs.data_table(source, "catches")
    given = list(index) if isinstance(index, Sequence) and not is_path(index) else [index]
    names = [f"index {number}" for number in range(1, len(given) + 1)]
    index_files = list(map(readable, given, names)) or [inputs.data_table(source, "index")]
    own = renames_for(columns, [(path, CATCHES), *((file, INDEX_COLUMNS) for file in index_files)])
    catches, catch_warnings = inputs.catches(path, own[0])
    indices, index_warnings = inputs.indices_of_one_stock(index_files, own[1:], columns)
    result = production(catches, indices, status, stream(seed, STATUS))
    result = inputs.beside_truth(result, source, "production", status)
    results = status_results(result, out, (*catch_warnings, *index_warnings))
    used, sections = inputs.used_settings("production", status), _with_catches(catches)
    data = inputs.Data([path, *index_files], columns)
    return publish("production", inputs.name_of(source), results, sections, used, data, seed, force)


def status_trend(
    source: Source,
    *,
    out: str | Path | None = None,
    scenario: ScenarioSource | None = None,
    changes: Changes = None,
    columns: Renames = None,
    seed: int = 1,
    force: bool = False,
) -> StatusResults:
    """Estimate the change in a stock over three generations, and its Red List category.

    The method is that of Rigby et al. See "Trend" in docs/methods/status.md.

    Parameters
    ----------
    source
        A table or file with `year, index`, and optionally `cv`, `series`, `region`, `area` and
        `generation_years`. Or the result or folder of a simulation.
    out
        The folder for the tables and the report. Without it, no file is written.
    scenario
        A scenario, which gives the generation length and the `[status]` settings.
    changes
        New values for the keys under `status`, as in `{"status.generation_years": 25}`.
    columns
        Your heading for each of our column names, as in `{"index": "CPUE"}`.
    seed
        The seed of the random numbers. The same seed gives the same results.
    force
        Replace other results of ckmr in `out`. Your own files are never replaced.

    Returns
    -------
    StatusResults
        `tables["red_list"]` has the change and the chance of each category, by region. `estimates`
        also has the trend and the relative abundance by year.

    Example
    -------
    >>> index = {"year": range(2001, 2021), "index": [0.9**n for n in range(20)]}
    >>> settings = {"status.generation_years": 10, "status.trend.draws": 500}
    >>> ckmr_ibm.status_trend(index, changes=settings).tables["red_list"]["category"].tolist()
    ['CR']
    """
    check_columns(columns, INDEX_COLUMNS)
    status, species = inputs.settings("trend", inputs.scenario_for(source, scenario), changes)
    path = inputs.data_table(source, "index")
    table = read_index(path, rename=columns)
    in_file = table["generation_years"].notna().any()
    if in_file and status.generation_years:
        raise InputError(
            f"{path}: has a generation_years column, and status.generation_years is set too. "
            "Keep one of them."
        )
    if species and not in_file:
        status = status.model_copy(update={"generation_years": generation_length(species)})
    found = regions(table, status.generation_years, str(path))
    result = trend(found, status.trend, stream(seed, STATUS))
    result = inputs.beside_truth(result, source, "trend", status)
    results = status_results(result, out, (*reading_warnings(table), *unread_warning(table, path)))
    sections = partial(trend_sections, declines=DECLINES[status.trend.criterion])
    used = inputs.used_settings("trend", status)
    data = inputs.Data([path], columns)
    return publish("trend", inputs.name_of(source), results, sections, used, data, seed, force)


def _with_catches(catches: Catches) -> Callable[[Tables], Sections]:
    table = pd.DataFrame({"year": catches.years, "tonnes": catches.tonnes})
    return partial(_schaefer_sections, table)


def _schaefer_sections(catches: pd.DataFrame, tables: Tables) -> Sections:
    return schaefer_sections({**tables, "catches": catches})
