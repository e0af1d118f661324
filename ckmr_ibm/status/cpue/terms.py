"""The terms of a catch-rate model, as users write them: `area + s(depth) + (1|vessel)`."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from kinfinding.formats.text.grid import name_key
from kinfinding.support.errors import InputError

COVARIATES = ("area", "quarter", "month", "targeting", "vessel")
_NAME = r"`[^`+:]+`|[^`()|*~,=^:]+"
_FORMS = {"smooth": r"s\((.*)\)", "random": r"\(\s*1\s*\|(.*)\)", "factor": r"(.*)"}


@dataclass(frozen=True)
class Term:
    kind: Literal["factor", "smooth", "random"]
    columns: tuple[str, ...]
    """Several make an interaction."""

    @property
    def name(self) -> str:
        return ":".join(self.columns)

    def __str__(self) -> str:
        name = ":".join(c if re.fullmatch(r"[\w .-]+", c) else f"`{c}`" for c in self.columns)
        return {"factor": name, "smooth": f"s({name})", "random": f"(1|{name})"}[self.kind]


YEAR = Term("factor", ("year",))


def written(terms: list[Term]) -> str:
    return " + ".join(map(str, terms))


def parse_model(model: str, roles: Mapping[str, str] | None = None) -> list[Term]:
    """The year comes first, whether it is written or not, and random effects last.

    `roles` has our name for the `name_key` of a heading.
    """
    parts = re.sub(r"^\s*catch\s*~", "", model).split("+")
    terms = [_term(" ".join(part.split()), roles or {}) for part in parts]
    names = [sorted(map(name_key, term.columns)) for term in terms]
    for term, name in zip(terms, names, strict=True):
        if names.count(name) > 1:
            raise InputError(f"--model: {term.name} is given twice. Keep one of them.")
    if ["year"] not in names:
        terms.append(YEAR)
    return sorted(terms, key=lambda term: (term.name != "year", term.kind == "random"))


def _term(text: str, roles: Mapping[str, str]) -> Term:
    kind, inner = next((k, m[1]) for k, form in _FORMS.items() if (m := re.fullmatch(form, text)))
    names = [name.strip() for name in inner.split(":")]
    if not all(re.fullmatch(_NAME, n) for n in names) or (kind == "smooth" and len(names) > 1):
        raise InputError(
            f"--model: {text!r} is not understood. Join terms with +, and write a factor as area, "
            "a smooth term as s(depth), and a random effect as (1|vessel) or (1|year:area). Put "
            "a heading that has brackets between backquotes."
        )
    names = [roles.get(name_key(name), name) for name in names]
    ours = ("year", "catch", "effort", *COVARIATES)
    columns = tuple(name_key(n) if name_key(n) in ours else n.strip("`") for n in names)
    if {"catch", "effort"} & set(columns):
        raise InputError(
            f"--model: {text} cannot be a term. Catch is the response and effort the offset, "
            "always. Remove it."
        )
    if kind == "smooth":
        return Term("smooth", columns)
    if kind == "random" and columns == ("year",):
        raise InputError("--model: the year cannot be a random effect. Write year or s(year).")
    # A fixed interaction with the year would leave the year effect without a meaning.
    is_random = kind == "random" or ("year" in columns and len(columns) > 1)
    return Term("random" if is_random else "factor", columns)
