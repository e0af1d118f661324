"""The part of a scenario that an analyst knows or believes."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from ckmr_ibm.scenario.keys import declared_keys, role
from ckmr_ibm.scenario.loading import assumed_scenario
from ckmr_ibm.scenario.methods import OwnMethod
from ckmr_ibm.scenario.overrides import apply_changes, flatten
from ckmr_ibm.scenario.partial import absent_keys
from ckmr_ibm.scenario.schema import Scenario

_NOT_SETTINGS = {"method", "method_files", "method_timeout", "assumed", "injected"}


def analysts_scenario(scenario: Scenario) -> dict[str, Any]:
    """The biology with `estimation.assumed` laid over it, the sampling plan and the years.

    In a blind trial `scenario` is the stated one, from which the truth is drawn elsewhere.
    """
    believed = assumed_scenario(scenario)
    shown: dict[str, set[str]] = {}
    for table, _, name in (k.partition(".") for k in declared_keys() if role(k).kind == "known"):
        shown.setdefault(table, set()).add(name)
    known = believed.model_dump(include=shown)
    stated = flatten(scenario.estimation.assumed)
    withheld = {key: value for key, value in stated.items() if _is_withheld(known, key)}
    return apply_changes(known, dict.fromkeys(absent_keys(believed)) | withheld)


def own_settings(table: OwnMethod) -> dict[str, Any]:
    """The `[estimation]` or `[kinfinding]` table, as its method is given it."""
    settings = table.model_dump(exclude=_NOT_SETTINGS)
    return settings | {"method_options": _with_bare_names(table.method_options or {})}


def _is_withheld(known: dict[str, Any], key: str) -> bool:
    table, name, *_ = [*key.split("."), ""]
    return bool(name) and name not in known[table]


def _with_bare_names(options: dict[str, Any]) -> dict[str, Any]:
    """A file among the options is put beside the method."""
    bare = dict(options)
    for key, value in options.items():
        if isinstance(value, dict):
            bare[key] = _with_bare_names(value)
        elif isinstance(value, str) and key.endswith("_file"):
            bare[key] = Path(value).name
    return bare
