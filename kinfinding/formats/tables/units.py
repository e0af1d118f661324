"""The unit that a heading names, and what turns it into ours.

One split of a heading into words serves both to find the column and to read its unit, so that no
spelling of a unit can be found and then overlooked.
"""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from math import prod
from typing import NamedTuple
from unicodedata import normalize


class Unit(NamedTuple):
    name: str
    size: float


def _sized(words: Mapping[float, str]) -> dict[str, float]:
    return {word: size for size, spellings in words.items() for word in spellings.split()}


def _set(words: str) -> frozenset[str]:
    return frozenset(words.split())


_MULTIPLIERS = _sized({1e2: "hundred hundreds", 1e3: "thousand thousands", 1e6: "million millions"})
_POWER = re.compile(r"(?:10\^|1e\+?0?)([1-9])|1?(0{3,9})|1(0{1,2})")
_FILLERS = _set("( ) in of x s metric per")
_COUNTS = _set("n no nr num number numbers count individuals")
_REMARKS = _COUNTS | _set(
    "total all whole round live dressed gutted processed wet green weight wt ww dw lw rw nominal "
    "retained landed reported estimated est measured observed fish animals shark sharks target "
    "pairs fork precaudal standard fl tl pcl sl otolith otoliths vertebrae vertebral completed"
)
"""Words that may stand where a unit does, and are none."""
_UNKNOWN = _set(
    "% ‰ pct percent permille ppm log ln lg oz ounce ounces cwt hundredweight stone stones quintal "
    "quintals qtl mg gg mlb mlbs klb klbs mkg mmt kmt megatonnes short long imperial boxes baskets "
    "ft feet foot dm km um hours hrs quarters seasons decades dozen dozens tens lakh lakhs crore "
    "billion billions bn mn mio mil mill mln mille miles milliers millones thous ths tsd"
)
"""Units and multipliers that are refused wherever they stand."""
_UNMISTAKABLE = "kgs?|lbs|tonnes|months|days|weeks|pct|percent|mm|cm|inches|thousands?|millions?"
_WORD = re.compile(r"10\^-?[0-9]+|1e[-+]?[0-9]+|[0-9]+(?:\.[0-9]+)?|[^\W\d_]+|[()%‰]")


@dataclass(frozen=True, eq=False)
class Units:
    """The units of one kind of quantity."""

    ours: str
    sizes: Mapping[str, float]
    """Of each word, in our unit."""
    quotient_of: Units | None = None
    """A share may be one weight per another."""

    def stem(self, heading: str, spellings: Sequence[str] = ()) -> str:
        """The heading without its unit. `spellings` are the column's usual headings."""
        words = _words(heading, self, tuple(spellings))
        kept = [w for w in words if not (w in self.words or w in _FILLERS or _multiplier(w))]
        return "".join(kept or words[:1])

    @property
    def words(self) -> set[str]:
        return {*self.sizes, *(self.quotient_of.sizes if self.quotient_of else ())}

    def read(self, heading: str, spellings: Sequence[str] = ()) -> Unit | None:
        """None if the heading names no unit. Raises `ValueError` with what is not understood."""
        words = _words(heading, self, tuple(spellings))
        known = _REMARKS | _own_words(tuple(spellings))
        if (weights := self.quotient_of) and not weights.sizes.keys().isdisjoint(words):
            first = next(i for i, word in enumerate(words) if word in weights.sizes)
            cut = words.index("per", first) if "per" in words[first:] else first + 1
            top, bottom = (weights._unit(w, known) for w in (words[:cut], ["(", *words[cut:]]))
            if not (top and bottom):
                raise ValueError(words[first])
            return Unit(f"{top.name} per {bottom.name}", top.size / bottom.size)
        return self._unit(words, known)

    def unexplained(self, heading: str, spellings: Sequence[str]) -> str:
        """A last word that follows one of the column's own, and so may be a unit."""
        words, own = _words(heading, self, tuple(spellings)), _own_words(tuple(spellings))
        is_known = not words or words[-1] in own | _REMARKS | _FILLERS or words[-1].isdecimal()
        return "" if is_known or own.isdisjoint(words) else words[-1]

    def _unit(self, words: Sequence[str], known: frozenset[str]) -> Unit | None:
        after = [*words[1:], ")"]
        # "in" is an inch only at the end. Beside another unit, t is an initial: T. albacares.
        at = [i for i, w in enumerate(words) if w in self.sizes and (w != "in" or after[i] == ")")]
        at = [i for i in at if words[i] != "t" or after[i] == ")"] or at
        if len({self.sizes[words[i]] for i in at}) > 1:
            raise ValueError(" ".join(words[i] for i in at))
        times, in_place = [], False
        for i, word in enumerate(words):
            # A unit's place is in brackets, or after "in".
            in_place = word in ("(", "in") or (in_place and word != ")")
            before_unit = i + 1 in at
            if size := _multiplier(word):
                if (
                    in_place
                    or size > 100
                    or not word.isdecimal()
                    or "x" in (words[i - 1], after[i])
                ):
                    times.append(size)
                elif before_unit:
                    raise ValueError(word)
            elif word == "per":
                if at and i > at[0] and after[i] not in IN_YEARS.sizes:
                    raise ValueError(f"per {after[i]}")
            elif word in self.sizes or word in _FILLERS or word in known:
                continue
            elif (
                word in _UNKNOWN
                or word.startswith(("10^", "1e"))
                or (in_place and (before_unit or not at))
                or (in_place and word[0].isdecimal() and not re.fullmatch(r"(19|20)\d\d", word))
                or (word in ("k", "m") and (before_unit or (in_place and i - 1 in at)))
                or (not at and len(word) > 1 and word in IN_TONNES.words | IN_CM.words)
            ):
                raise ValueError(word)
        if len(times) > 1 and "per" in words:
            raise ValueError("per")
        name, size = (words[at[0]], self.sizes[words[at[0]]]) if at else (self.ours, 1.0)
        if times:
            return Unit(f"units of {prod(times):,.0f} {name}", prod(times) * size)
        return Unit("per cent" if size == 0.01 else name, size) if at else None


IN_TONNES = Units(
    "t",
    _sized(
        {
            1.0: "t mt ton tons tonne tonnes toneladas",
            1e-3: "kg kgs kilo kilos kilogram kilograms kilogrammes",
            1e-6: "g gram grams grammes",
            0.00045359237: "lb lbs pound pounds",
            1e3: "kt kton ktons ktonnes kilotons kilotonnes",
        }
    ),
)
IN_CM = Units(
    "cm",
    _sized(
        {
            1.0: "cm cms centimetre centimetres centimeter centimeters",
            0.1: "mm millimetre millimetres millimeter millimeters",
            100.0: "m metre metres meter meters",
            2.54: "in inch inches",
        }
    ),
)
IN_YEARS = Units(
    "years",
    _sized(
        {
            1.0: "y yr yrs year years",
            1 / 12: "mo mos mth mths month months",
            7 / 365.25: "wk wks week weeks",
            1 / 365.25: "d day days",
        }
    ),
)
_SHARES = _sized({1.0: "fraction proportion", 0.01: "% pc pct perc percent percentage"})
AS_SHARE = Units("shares", _SHARES)
AS_RATIO = Units("shares", _SHARES, IN_TONNES)
IN_NUMBERS = Units("animals", {})
EVERY_KIND = (IN_TONNES, IN_CM, IN_YEARS, AS_RATIO)


def names_a_count(heading: str) -> bool:
    words = _words(heading, IN_TONNES, ())
    return IN_TONNES.words.isdisjoint(words) and not _COUNTS.isdisjoint(words)


def plain_words(heading: str) -> list[str]:
    """In lower case. Brackets and % are words, and a slash is "per"."""
    text = re.sub(r"10([²³⁴⁵⁶⁹])", r"10^\1", heading.replace("⁻", "^-"))
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", normalize("NFKC", text)).casefold()
    text = re.sub(r"(?<=\d)[ ,.'\u2019](?=000(?!\d))", "", text).replace("10**", "10^")
    text = text.translate(
        str.maketrans({"[": "(", "]": ")", "/": " per ", "\xd7": " x ", "*": " x "})
    )
    text = re.sub(r"(kgs?|lbs?|tonnes)per", r" \1 per ", text)
    return _WORD.findall(re.sub(r"per[\W_]*cent", "percent", text))


def _multiplier(word: str) -> float | None:
    if match := _POWER.fullmatch(word):
        return 10.0 ** (int(match[1]) if match[1] else len(match[2] or match[3]))
    return _MULTIPLIERS.get(word)


@lru_cache(maxsize=256)
def _own_words(spellings: tuple[str, ...]) -> frozenset[str]:
    """Without units, or `length_mm` among the spellings would make mm a word like any other."""
    units = set().union(*(kind.words for kind in EVERY_KIND))
    return frozenset(word for name in spellings for word in plain_words(name)) - units


@lru_cache(maxsize=4096)
def _words(heading: str, units: Units, spellings: tuple[str, ...]) -> tuple[str, ...]:
    """Words that were run together, as in CATCHKG, are parted."""
    own = _own_words(spellings)
    pieces = (
        own | units.words | _UNKNOWN | set(_MULTIPLIERS) | {"in", "per", "of", "metric", "x"}
    ) - {"d"}
    found: list[str] = []
    for word in plain_words(heading):
        if word in pieces or word in units.words or word in _REMARKS:
            found.append(word)
        elif (parts := _parted(word[:60], pieces)) and max(map(len, parts)) > 1:
            found += parts
        else:
            parts = re.split(f"^(kg)|({_UNMISTAKABLE})$", word, maxsplit=1)
            found += filter(None, parts)
    return tuple(found)


def _parted(word: str, pieces: frozenset[str]) -> list[str]:
    """The fewest pieces that spell the word, or none."""
    ways: dict[int, list[str]] = {0: []}
    for end in range(1, len(word) + 1):
        options = [
            [*way, word[start:end]] for start, way in ways.items() if word[start:end] in pieces
        ]
        if options:
            ways[end] = min(options, key=len)
    return ways.get(len(word), [])
