"""Read, change and write back scenarios."""

from __future__ import annotations

import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomli_w

from ckmr_ibm.scenario.catches import CATCH_KEYS, catch_series
from ckmr_ibm.scenario.keys import BELIEVED_TABLES, role
from ckmr_ibm.scenario.methods import METHOD_TABLES, anchor_method
from ckmr_ibm.scenario.overrides import apply_changes, flatten
from ckmr_ibm.scenario.partial import (
    PartialScenario,
    absent_keys,
    stated_content,
    with_placeholders,
)
from ckmr_ibm.scenario.schema import Scenario
from ckmr_ibm.scenario.shipped import shipped_path
from kinfinding.formats.text.files import read_text
from kinfinding.support.atomic import expand_home
from kinfinding.support.errors import InputError
from kinfinding.support.validation import validate

ScenarioSource = Scenario | str | Path | Mapping[str, Any]

_BACKSLASH = (
    "Between double quotes a backslash starts a special character, such as \\t for a tab. Write "
    "the path with / in place of each backslash, which works on Windows too."
)


def load_scenario(source: ScenarioSource, changes: Mapping[str, Any] | None = None) -> Scenario:
    """Read a scenario and check every key of it.

    Parameters
    ----------
    source
        A TOML file, a shipped name such as `"mako"`, a `Scenario`, or a dict. A dict has the tables
        of such a file, or dotted keys, or both.
    changes
        New values for scenario keys, as in `{"sampling.per_year": 500}`.

    Returns
    -------
    Scenario
        It has every default filled in. Any function takes it as its scenario.

    Example
    -------
    >>> ckmr_ibm.load_scenario("mako", {"sampling.per_year": 500}).species.max_age
    32
    """
    return _load(source, changes, partial=False)


def load_for_fit(source: ScenarioSource, changes: Mapping[str, Any] | None = None) -> Scenario:
    """The same, but keys may be left out. The fit then asks for those that it reads."""
    return _load(source, changes, partial=True)


def _load(source: ScenarioSource, changes: Mapping[str, Any] | None, *, partial: bool) -> Scenario:
    if isinstance(source, Scenario):
        if not changes and (partial or not absent_keys(source)):
            return source
        content, place = stated_content(source), "scenario"
    elif isinstance(source, Mapping):
        given = {key: value for key, value in source.items() if value is not None}
        content, place = anchor_paths(apply_changes({}, given), Path.cwd()), "scenario"
    else:
        path = Path(source) if Path(source).is_file() else shipped_path(str(source))
        content, place = anchor_paths(read_toml(path), path.parent), str(source)
    if changes:
        content = anchor_paths(apply_changes(content, changes), Path.cwd())
        place += " (with its changed keys)"
    scenario = _validate(_with_catch_series(content), place, partial=partial)
    assumed_scenario(scenario)  # A bad assumption must fail now, not after the simulation.
    return scenario


def assumed_scenario(scenario: Scenario) -> Scenario:
    """The scenario as the analyst believes it to be: `estimation.assumed` laid over it."""
    beliefs = flatten(scenario.estimation.assumed)
    if not beliefs:
        return scenario
    for key in beliefs:
        table = key.split(".")[0]
        if table not in BELIEVED_TABLES or (table == "population" and not role(key).topic):
            raise InputError(
                f"estimation.assumed.{key}: only keys of {', '.join(BELIEVED_TABLES)} can be "
                "assumed. Correct or remove it."
            )
    content = stated_content(scenario)
    for key in beliefs:
        if key.endswith("selectivity.shape"):  # Another shape takes other keys.
            content = apply_changes(content, {key.removesuffix(".shape"): {}})
    content = apply_changes(content, {**beliefs, "estimation.assumed": {}})
    return _validate(content, "estimation.assumed", partial=bool(absent_keys(scenario)))


def _validate(content: dict[str, Any], place: str, *, partial: bool) -> Scenario:
    whole = with_placeholders(content) if partial else content
    return validate(Scenario if whole == content else PartialScenario, whole, place)


def scenario_text(scenario: Scenario) -> str:
    """TOML with every default filled in."""
    return tomli_w.dumps(stated_content(scenario))


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path)
    try:
        return tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"at line ([0-9]+)", str(error))
        if place and "\\" in text.split("\n")[int(place[1]) - 1]:
            raise InputError(f"{path}: not valid TOML: {error}. {_BACKSLASH}") from None
        raise InputError(
            f'{path}: not valid TOML: {error}. Put text in straight "quotes", write decimals '
            "with a point and paths with /, and give each key once."
        ) from None


def anchor_paths(content: Mapping[str, Any], folder: Path, prefix: str = "") -> dict[str, Any]:
    """File names are relative to the file that holds them. Such keys end in `_file`.

    `prefix` is the dotted key of `content`, with its closing dot.
    """
    anchored = dict(content)
    for key, value in content.items():
        table, _, name = f"{prefix}{key}".rpartition(".")
        if isinstance(value, Mapping) and key != "sources":
            anchored[key] = anchor_paths(value, folder, f"{prefix}{key}.")
        elif table in METHOD_TABLES and name in ("method", "method_files"):
            anchored[key] = anchor_method(name, value, folder)
        elif isinstance(value, str) and name.endswith(("_file", *CATCH_KEYS)):
            if re.search(r"[\0-\x1f]", value):
                raise InputError(f"{key}: {value!r} is not a file name. {_BACKSLASH}")
            anchored[key] = str((folder / expand_home(value)).resolve())
    return anchored


def _with_catch_series(content: dict[str, Any]) -> dict[str, Any]:
    """Replace the name of a catch file by its numbers, so that the scenario stands alone."""
    keys = flatten(content)
    first_year, fleets = keys.get("population.first_year"), content.get("fleets")
    if not isinstance(first_year, int):
        return content
    names = list(fleets) if isinstance(fleets, Mapping) else []
    for key, path in keys.items():
        if key.endswith(CATCH_KEYS) and isinstance(path, str) and not key.startswith("sources."):
            catches, source = catch_series(path, first_year, key, names)
            content = apply_changes(content, {key: catches})
            if source and isinstance(sources := content.get("sources", {}), dict):
                content["sources"] = sources | {key: source}
    return content
