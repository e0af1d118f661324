"""The scenario's keys, sorted by the roles that they declare."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any, get_origin

from pydantic import BaseModel

from ckmr_ibm.scenario.roles import keys_of, role_of
from ckmr_ibm.scenario.schema import Scenario
from kinfinding.support.validation import nested_table

role = partial(role_of, Scenario)
"""From a dotted key to its `Role`."""


def declared_keys() -> Iterator[str]:
    """Those that stand directly in one of the scenario's tables."""
    for name, field in Scenario.model_fields.items():
        if table := nested_table(field.annotation):
            inner = f"{name}.NAME" if get_origin(field.annotation) is dict else name
            yield from (f"{inner}.{key}" for key in table.model_fields)


BELIEVED_TABLES = tuple(
    dict.fromkeys(key.partition(".")[0] for key in declared_keys() if role(key).topic)
)
"""Those of which a fit reads some key, so that an analyst can be wrong about them."""


def idle_settings(scenario: Scenario) -> tuple[str, ...]:
    """Warnings of keys that were given a value but cannot act, because of another key.

    They are no errors, so that a study's grid may cross a key with the one that switches it off.
    """
    return tuple(
        f"{key} has no effect, because {reason}."
        for key, _ in _changed(scenario)
        for applies, reason in role(key).idle
        if applies(scenario)
    )


def beyond_expectations(scenario: Scenario) -> Iterator[str]:
    """Keys whose values only the individual-based simulator honours in full."""
    for key, value in _changed(scenario):
        if (test := role(key).needs_individuals) and test(value):
            yield key


def _changed(scenario: Scenario) -> Iterator[tuple[str, Any]]:
    """The keys that do not have their defaults."""
    values = {"": scenario, **dict(keys_of(scenario))}
    for key, value in values.items():
        table, _, name = key.rpartition(".")
        if name and isinstance(holder := values.get(table), BaseModel):
            field = type(holder).model_fields[name]
            if field.is_required() or value != field.get_default(call_default_factory=True):
                yield key, value
