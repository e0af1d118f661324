"""What each scenario key is to an analyst, declared beside the key itself.

A key takes its kind and its topic from its table, unless it states its own. A key that nothing
declares is `simulated`, so a new one cannot leak to an estimator.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any, Literal, TypeVar, get_args, get_origin

from pydantic import BaseModel

from kinfinding.support.validation import nested_table

T = TypeVar("T", bound=BaseModel)

Topic = Literal[
    "study",
    "maturity",
    "litter timing",
    "fecundity",
    "lifelong success",
    "kept sires",
    "cycle",
    "lasting maturity",
    "stock",
    "recruitment",
    "mortality by age",
    "growth",
    "gear",
    "sampling gear",
    "length spread",
    "reading bias",
    "reading error",
    "stated reading error",
    "male mortality",
]
"""A fit reads whole topics: `estimation/biology/keys_read.py` says when. Parameters come in this
order, and the average over the biology takes them one by one in it."""

Condition = Callable[[Any], object]


@dataclass(frozen=True)
class Uncertain:
    """The limits of a value that a fit can estimate, and its default prior about the stated value.

    Without `sd` and `cv` it has no default prior. docs/methods/biology.md gives the reasons.
    """

    lower: float
    upper: float
    sd: float = 0.0
    """The least that the default prior has."""
    cv: float = 0.0
    """Its sd as a share of the value, if that is more."""
    log: bool = False
    peaked: bool = False
    """Double exponential in place of normal."""
    neutral: float | None = None
    """At this value another key does the same job, so this one has no default prior."""


def lognormal(cv: float, upper: float = 1e9) -> Uncertain:
    return Uncertain(1e-12, upper, cv=cv, log=True)


@dataclass(frozen=True, eq=False)
class Role:
    kind: Literal["known", "estimated", "simulated"] | None
    """`known`: an analyst states it. `estimated`: a fit learns its effect from the data.
    `simulated`: only the simulator has it. Users' own methods see the known keys alone."""
    topic: Topic | None = None
    """Without one, our fit does not read the key."""
    prior: Uncertain | None = None
    correction: str | None = None
    """The one that a fit needs, to estimate this value."""
    placeholder: Any = None
    """It keeps the table whole if a scenario for a fit leaves the key out."""
    idle: tuple[tuple[Condition, str], ...] = ()
    """Conditions on the scenario under which the key cannot act, each with its reason."""
    needs_individuals: Condition | None = None
    """Of its value: whether only the individual-based simulator honours it in full."""


known, estimated, simulated = (partial(Role, kind) for kind in ("known", "estimated", "simulated"))
like_table = partial(Role, None)
_UNDECLARED = simulated()


@cache
def role_of(table: type[BaseModel], key: str) -> Role:
    """By dotted key. One that the table lacks has the kind and topic of the nearest that it has."""
    role, names = _UNDECLARED, iter(key.split("."))
    inner: type[BaseModel] | None = table
    for name in names:
        field = inner.model_fields.get(name) if inner else None
        own = next((m for m in field.metadata if isinstance(m, Role)), None) if field else None
        own = own or like_table()
        role = replace(own, kind=own.kind or role.kind, topic=own.topic or role.topic)
        inner = nested_table(field.annotation) if field else None
        if field and dict in map(get_origin, (field.annotation, *get_args(field.annotation))):
            next(names, None)  # The user's name for one of several tables.
    return role


def keys_of(table: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Every dotted key with its value, in the schema's order. A table comes before its keys."""
    for name, value in table.items() if isinstance(table, Mapping) else table:
        yield prefix + name, value
        several = isinstance(value, Mapping) and any(
            isinstance(item, BaseModel) for item in value.values()
        )
        if several or isinstance(value, BaseModel):
            yield from keys_of(value, f"{prefix}{name}.")


def with_defaults(table: T, hidden: Callable[[str], bool], prefix: str = "") -> T:
    """A copy in which each hidden key that holds no table has its default, or its placeholder."""
    update: dict[str, Any] = {}
    for name, value in table:
        key, field = prefix + name, type(table).model_fields[name]
        if isinstance(value, BaseModel):
            update[name] = with_defaults(value, hidden, f"{key}.")
        elif isinstance(value, Mapping) and nested_table(field.annotation):
            update[name] = {n: with_defaults(t, hidden, f"{key}.{n}.") for n, t in value.items()}
        elif hidden(key):
            stand_in = role_of(type(table), name).placeholder
            update[name] = stand_in if field.is_required() else field.default
    return table.model_copy(update=update)
