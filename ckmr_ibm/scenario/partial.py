"""A scenario for a fit alone, which may leave out whatever that fit does not read."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from ckmr_ibm.scenario.keys import declared_keys, role
from ckmr_ibm.scenario.overrides import apply_changes
from ckmr_ibm.scenario.schema import Scenario

FIRST_YEAR, LAST_YEAR, SAMPLE_YEARS = (
    "population.first_year",
    "population.last_year",
    "sampling.years",
)
MAX_AGE, GROWTH, WEIGHT = "species.max_age", "species.growth", "species.weight"
MATURITY = ("species.female_maturity", "species.male_maturity")
LITTER_SIZE = "reproduction.litter_size"

# They only keep the tables whole. A fit that would read one refuses, or takes it from the data.
_PLACEHOLDERS = {
    key: role(key).placeholder for key in declared_keys() if role(key).placeholder is not None
}


class PartialScenario(Scenario):
    absent: list[str]
    """The dotted keys that hold placeholders."""


def with_placeholders(content: Mapping[str, Any]) -> dict[str, Any]:
    """Unchanged if nothing is left out."""
    names = {key.partition(".")[0] for key in _PLACEHOLDERS}
    tables = {name: content.get(name, {}) for name in names}
    if not all(isinstance(table, Mapping) for table in tables.values()):
        return dict(content)
    given = {f"{name}.{key}" for name, table in tables.items() for key in table}
    placeholders = _PLACEHOLDERS | {SAMPLE_YEARS: [tables["population"].get("first_year", 0)]}
    absent = {key: value for key, value in placeholders.items() if key not in given}
    return apply_changes(content, absent | {"absent": list(absent)}) if absent else dict(content)


def absent_keys(scenario: Scenario) -> frozenset[str]:
    return frozenset(scenario.absent if isinstance(scenario, PartialScenario) else ())


def stated_content(scenario: Scenario) -> dict[str, Any]:
    """Its tables, with defaults and without placeholders."""
    content = scenario.model_dump(exclude_none=True, exclude={"absent"})
    return apply_changes(content, dict.fromkeys(absent_keys(scenario)))
