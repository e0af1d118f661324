"""What the INPUT, `--scenario`, `--set` and `--column` of `status` stand for."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from ckmr_ibm.commands.results import Results, reading_warnings
from ckmr_ibm.commands.sources import TableSource, content_key, is_path, readable
from ckmr_ibm.scenario.loading import ScenarioSource, assumed_scenario, load_scenario, read_toml
from ckmr_ibm.scenario.overrides import apply_changes, flatten
from ckmr_ibm.scenario.schema import Scenario
from ckmr_ibm.scenario.status import Status
from ckmr_ibm.status.assessment import Assessment
from ckmr_ibm.status.growth_rate import BRUNEL
from ckmr_ibm.status.risk_cases import DUARTE, DUARTE_PATH, RiskCases
from ckmr_ibm.status.series import Catches, Indices, catch_series, index_series
from ckmr_ibm.status.truth import true_status
from ckmr_ibm.store.provenance import digest, read_json
from ckmr_ibm.store.publishing import restore_if_interrupted
from ckmr_ibm.study.scoring import with_truth
from ckmr_ibm.tables.catches import read_catches
from ckmr_ibm.tables.checks import unread_warning
from ckmr_ibm.tables.index import read_index
from kinfinding.formats.tables.headings import SYNONYMS
from kinfinding.formats.tables.reading import Column, read_table
from kinfinding.support.errors import InputError, suggest
from kinfinding.support.strict import Table
from kinfinding.support.validation import validate

Changes = Mapping[str, Any] | None
Renames = Mapping[str, str] | None
Source: TypeAlias = TableSource | Results
"""A table, or a folder, or the results that would be in that folder."""

_PRIORS = ("r_range", "k_range", "initial_depletion")
_STATUS_KEYS = {
    "risk": ("generation_years", "risk"),
    "growth-rate": ("growth_rate",),
    "catch-only": (*_PRIORS, "catch_only"),
    "production": (*_PRIORS, "production"),
    "trend": ("generation_years", "trend"),
}
_USES_SPECIES, _NEEDS_SPECIES = ("growth-rate", "trend"), ("growth-rate", "risk")
_SIMULATED = ("scenario.toml", "truth/quantities.csv")
ESTIMATE_COLUMNS = ("quantity", "year", "estimate", "se", "lower", "upper")
_ESTIMATES = (
    Column("quantity"),
    Column("year", "integer"),
    *(Column(name, "number") for name in ESTIMATE_COLUMNS[2:]),
)
_TRUTH_COLUMNS = (Column("quantity"), Column("year", "integer"), Column("truth", "number"))


class _StatusAlone(Table):
    status: Status = Status()


def settings(
    method: str, source: ScenarioSource | None, changes: Changes
) -> tuple[Status, Scenario | None]:
    """The `[status]` table, and the scenario as the analyst believes it, if there is one.

    `source` may be a file with that table alone. A change that `method` would ignore is refused.
    """
    content: dict[str, Any] = {}
    if isinstance(source, str | Path) and Path(source).is_file():
        content = read_toml(Path(source))
    elif isinstance(source, Mapping):
        content = apply_changes({}, source)
    alone = source is None or (method not in _NEEDS_SPECIES and content.keys() == {"status"})
    allowed = [f"status.{key}" for key in _STATUS_KEYS[method]]
    if method in _USES_SPECIES and not alone:
        allowed += ["species", "reproduction"]
    for key in flatten(changes or {}):
        if not any(f"{key}.".startswith(f"{name}.") for name in allowed):
            raise InputError(f"--set {key}: {method} does not use it. {suggest(key, allowed)}")
    if source is None or alone:
        changed = apply_changes(content, changes or {})
        return validate(
            _StatusAlone, changed, str(source) if is_path(source) else "--set"
        ).status, None
    scenario = assumed_scenario(load_scenario(source, changes))
    return scenario.status, scenario


def used_settings(method: str, status: Status) -> dict[str, Any]:
    return {"status": status.model_dump(include=set(_STATUS_KEYS[method]), exclude_none=True)}


@dataclass(frozen=True)
class Data:
    """The data of an assessment, and how their columns were read."""

    sources: Sequence[Any] = ()
    columns: Renames = None

    def identity(self) -> str:
        if not self.sources:
            return ""
        return digest([*map(content_key, self.sources), dict(self.columns or {})])


def is_folder(source: Any) -> bool:
    """A shipped name stays one even when its results are in a folder of that name."""
    return is_path(source) and source not in (DUARTE, BRUNEL) and Path(source).is_dir()


def in_folder(folder: str | Path, name: str) -> Path:
    restore_if_interrupted(folder)
    path = Path(folder) / name
    if not path.is_file():
        maker = "ckmr run or ckmr fit" if name == "fit.json" else "ckmr run or ckmr simulate"
        raise InputError(f"{folder}: has no {name}. Give a folder made by {maker}, or a file.")
    return path


def data_table(source: Source, name: str) -> str | Path:
    """What the table reader takes."""
    if isinstance(source, Results):
        if name not in source.tables:
            raise InputError(f"These results have no {name}. Give those of simulate or run.")
        return readable(source.tables[name], name)
    return in_folder(str(source), f"{name}.csv") if is_folder(source) else readable(source, name)


def fit_summary(source: Any) -> tuple[Mapping[str, Any], Path | Mapping[str, Any]]:
    """The content of `fit.json`, and where it came from."""
    if not isinstance(source, Results):
        file = in_folder(source, "fit.json")
        return read_json(file), file
    if "fit" not in source.summary:
        raise InputError("These results have no estimate to project. Give those of fit or run.")
    return source.summary["fit"], source.summary["fit"]


def fit_estimates(source: Any) -> pd.DataFrame:
    if isinstance(source, Results):
        return source.tables["estimates"]
    return read_table(in_folder(source, "estimates.csv"), _ESTIMATES)


def name_of(source: Source) -> str:
    return Path(str(source)).name if is_path(source) else ""


def scenario_in(source: Any) -> Path | Scenario:
    if isinstance(source, Results):
        if not hasattr(source, "scenario"):
            raise InputError("These results have no scenario. Give those of simulate, run or fit.")
        return source.scenario
    restore_if_interrupted(source)
    fitted = Path(source) / "fit_scenario.toml"
    return fitted if fitted.is_file() else in_folder(source, "scenario.toml")


def scenario_for(source: Source, given: ScenarioSource | None) -> ScenarioSource | None:
    in_a_folder = is_folder(source) and Path(str(source), "scenario.toml").is_file()
    if given is None and (in_a_folder or isinstance(source, Results)):
        return scenario_in(source)
    return given


def true_quantities(source: Source) -> pd.DataFrame | None:
    """If the source is a simulation that still has its truth."""
    if isinstance(source, Results):
        return source.tables.get("truth/quantities")
    if is_folder(source) and all(Path(str(source), name).is_file() for name in _SIMULATED):
        return read_table(Path(str(source), _SIMULATED[1]), _TRUTH_COLUMNS)
    return None


def beside_truth(result: Assessment, source: Source, method: str, status: Status) -> Assessment:
    """With a `truth` column, if there is a truth."""
    if (quantities := true_quantities(source)) is None:
        return result
    in_memory = isinstance(source, Results)
    scenario = load_scenario(scenario_in(source) if in_memory else Path(str(source), _SIMULATED[0]))
    if scenario.population.biomass:
        from ckmr_ibm.population.schedule import with_stated_biomass  # It imports numba.

        scenario = with_stated_biomass(scenario)
    analysis = {"status": status.model_copy(update={"method": method})}
    derived = true_status(scenario.model_copy(update=analysis), quantities)
    truth = pd.concat([quantities.astype({"year": "Int64"}), derived])  # Or pandas 2 warns.
    return replace(result, estimates=with_truth(result.estimates, truth))


def risk_cases(source: str | Path | Mapping[str, Any], changes: Changes) -> RiskCases:
    wanted = f"Give {DUARTE}, a TOML file of cases, or a folder made by ckmr run or ckmr fit."
    if isinstance(source, Mapping):
        content, place = apply_changes({}, source), "cases"
    elif (path := DUARTE_PATH if source == DUARTE else Path(source)).is_file():
        content, place = read_toml(path), str(source)
    else:
        raise InputError(f"{source}: no such file or folder. {wanted}")
    if "species" in content:
        raise InputError(f"{place}: is a scenario, which has no estimate to project. {wanted}")
    return validate(RiskCases, apply_changes(content, changes or {}), place)


def catches(path: str | Path, columns: Renames) -> tuple[Catches, tuple[str, ...]]:
    table = read_catches(path, rename=columns)
    return catch_series(table, str(path)), reading_warnings(table)


def indices_of_one_stock(
    paths: Sequence[str | Path], renames: Sequence[Renames], columns: Renames
) -> tuple[Indices, tuple[str, ...]]:
    """Each file, region and series is an index with a catchability of its own."""
    tables = [read_index(path, rename=own) for path, own in zip(paths, renames, strict=True)]
    warnings = list(reading_warnings(*tables))
    catch_names = [(columns or {}).get("tonnes", "tonnes"), *SYNONYMS["tonnes"]]
    for path, table in zip(paths, tables, strict=True):
        warnings += unread_warning(table, path, catch_names)
        labels = table[["region", "series"]].fillna("").to_numpy().tolist()
        file = Path(path).stem if len(paths) > 1 else ""
        table["series"] = [" ".join(filter(None, (file, *label))) for label in labels]
    table = pd.concat(tables, ignore_index=True)
    return index_series(table, ", ".join(map(str, paths))), tuple(warnings)
