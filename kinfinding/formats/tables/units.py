"""The unit that a heading names, and what turns it into ours."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping

Unit = tuple[str, float]
UnitReader = Callable[[str], Unit | None]

_TONNES = {
    word: size
    for size, words in {
        1.0: "t mt ton tons tonne tonnes",
        0.001: "kg kgs kilos kilogram kilograms",
        0.00045359237: "lb lbs pounds",
        1000.0: "kt kilotonnes",
    }.items()
    for word in words.split()
}
_THOUSANDS = re.compile(r"(?<![\d.,])(?:1[ ,.]?)?000(?![\d.,])|thousand|10\^3|10³")
_NUMBERS = frozenset({"n", "no", "nr", "num", "number", "numbers", "count", "individuals"})


def _words(heading: str) -> list[str]:
    return re.findall(r"[^\W\d_]+", heading.casefold())


def last_word(units: Mapping[str, float]) -> UnitReader:
    """For units such as `in` and `m`, which mean something else within a heading."""

    def read(heading: str) -> Unit | None:
        word = "".join(_words(heading)[-1:])
        return (word, units[word]) if word in units else None

    return read


def in_tonnes(heading: str) -> Unit | None:
    """As in `kg_mako`, `Catch (kg dressed)` and `Landings ('000 t)`."""
    named = [word for word in _words(heading) if word in _TONNES]
    # Beside another unit, a lone t is more likely an initial, as in T. albacares.
    word = "".join(([word for word in named if word != "t"] or named)[-1:])
    if _THOUSANDS.search(heading.casefold()):
        return f"thousands of {word or 't'}", 1000 * _TONNES[word or "t"]
    return (word, _TONNES[word]) if word else None


def as_share(heading: str) -> Unit | None:
    """Per cent, or one weight per another, as in `kg/t`."""
    if re.search(r"%|(?<![a-z])(pct|per ?cent(age)?)(?![a-z])", heading.casefold()):
        return "per cent", 0.01
    parts = re.split(r"/|(?<![a-z])per(?![a-z])", heading.casefold(), maxsplit=1)
    top, bottom = in_tonnes(parts[0]), in_tonnes(parts[-1])
    if len(parts) == 2 and top and bottom:
        return f"{top[0]} per {bottom[0]}", top[1] / bottom[1]
    return None


def names_a_count(heading: str) -> bool:
    return in_tonnes(heading) is None and not _NUMBERS.isdisjoint(_words(heading))
