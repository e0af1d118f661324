"""The part of a scenario that an analyst knows or believes."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from ckmr_ibm.scenario.keys import role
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
    known = _known(believed.model_dump())
    stated = flatten(scenario.estimation.assumed)
    withheld = {key: value for key, value in stated.items() if role(key).kind != "known"}
    return apply_changes(known, dict.fromkeys(absent_keys(believed)) | withheld)


def own_settings(table: OwnMethod) -> dict[str, Any]:
    """The `[estimation]` or `[kinfinding]` table, as its method is given it."""
    settings = table.model_dump(exclude=_NOT_SETTINGS)
    return settings | {"method_options": _with_bare_names(table.method_options or {})}


def _known(content: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """The keys whose role is `known`, in the tables that have any."""
    known = {}
    for name, value in content.items():
        if isinstance(value, dict) and value:
            if inner := _known(value, f"{prefix}{name}."):
                known[name] = inner
        elif role(prefix + name).kind == "known":
            known[name] = value
    return known


def _with_bare_names(options: dict[str, Any]) -> dict[str, Any]:
    """A file among the options is put beside the method."""
    bare = dict(options)
    for key, value in options.items():
        if isinstance(value, dict):
            bare[key] = _with_bare_names(value)
        elif isinstance(value, str) and key.endswith("_file"):
            bare[key] = Path(value).name
    return bare
