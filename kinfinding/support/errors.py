"""The one error that bad input raises, and the warning that puts a result in doubt."""

from __future__ import annotations

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """Bad input. The message names the place, the cause and the fix."""


class Doubt(str):
    """A warning after which the stated error rates are not to be trusted, whoever gave it."""

    __slots__ = ()


def suggest(name: str, allowed: Iterable[str]) -> str:
    """The fix for an unknown name: the nearest allowed one, then all of them."""
    names = list(allowed)
    nearest = difflib.get_close_matches(name, names, n=1)
    hint = f"Did you mean {nearest[0]!r}? " if nearest else ""
    return f"{hint}Allowed: {', '.join(names)}."
