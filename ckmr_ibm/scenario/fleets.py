"""Scenario tables for fishing: `[fleets.NAME]`, and `[fishery]`, which is one fleet."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Field, NonNegativeFloat, PositiveFloat, field_validator, model_validator

from ckmr_ibm.scenario.biology import Share
from ckmr_ibm.scenario.roles import Uncertain, estimated, known, like_table, lognormal, simulated
from kinfinding.support.errors import suggest
from kinfinding.support.strict import Table

FISHERY = "fishery"
"""The name of the fleet that `[fishery]` describes."""
NOTHING_CAUGHT = (lambda s: not any(f.exists for f in s.all_fleets.values()), "nothing is caught")

# For each shape, the forms that it takes: the keys that each needs, and those that it may add.
_FORMS: dict[str, list[tuple[set[str], set[str]]]] = {
    "dome": [
        ({"peak_age", "width"}, set()),
        ({"peak_length", "width"}, {"right_width", "left_floor", "right_floor"}),
    ],
    "logistic": [({"a50", "a95"}, set()), ({"l50", "width"}, set())],
    "table": [({"values"}, {"lengths"})],
    "flat": [(set(), set())],
}
_Spread = Annotated[PositiveFloat | None, like_table(prior=lognormal(0.3))]
_Length = Annotated[PositiveFloat | None, like_table(prior=lognormal(0.2))]
_Floor = Annotated[
    Annotated[float, Field(gt=0, le=1)] | None, like_table(prior=lognormal(0.7, upper=1.0))
]
_Catches = Annotated[
    NonNegativeFloat | Annotated[list[NonNegativeFloat], Field(min_length=1)] | None,
    simulated("stock"),
]
_ANY_SHARE = known("stock", Uncertain(0, 1))
_UNREPORTED = known("stock", Uncertain(0, 0.95))


class Selectivity(Table):
    """Relative chance of capture, by age or by length."""

    shape: Literal["dome", "logistic", "table", "flat"]
    """By age, `dome` takes `peak_age` and `width`, `logistic` `a50` and `a95`, and `table`
    `values`. By length, `dome` takes `peak_length` and `width`, `logistic` `l50` and `width`, and
    `table` `lengths` and `values`. `flat` takes every age from 1 alike."""
    peak_age: _Spread = None
    """Age of full selection."""
    peak_length: _Length = None
    """Length of full selection, cm. On each side of it the dome is half of a normal curve."""
    width: _Spread = None
    """Spread of the dome, in years or cm. With `l50`, the cm from 50% to 95% selection."""
    right_width: _Spread = None
    """Spread of the dome above `peak_length`, if that is not `width`."""
    left_floor: _Floor = None
    """Selection far below `peak_length`. If left out, it is 0."""
    right_floor: _Floor = None
    """Selection far above `peak_length`. If left out, it is 0."""
    a50: _Spread = None
    """Age at 50% selection."""
    a95: Annotated[PositiveFloat | None, like_table(prior=Uncertain(0.01, 1000))] = None
    """Age at 95% selection."""
    l50: _Length = None
    """Length at 50% selection, cm."""
    lengths: list[PositiveFloat] | None = None
    """Rising lengths, cm. Selection is on straight lines between them, and flat beyond them."""
    values: Annotated[list[Share], Field(min_length=1)] | None = None
    """Selection at each of `lengths`. Without those, from age 0 up; the last value repeats."""
    height: Annotated[
        Annotated[float, Field(gt=0, le=1)] | None, like_table(prior=lognormal(0.3, upper=1.0))
    ] = None
    """The whole curve is multiplied by this, for a sex that is caught less than the other."""

    @property
    def by_length(self) -> bool:
        return any(key is not None for key in (self.peak_length, self.l50, self.lengths))

    @model_validator(mode="after")
    def _keys_fit_shape(self) -> Self:
        given, forms = (
            set(self.model_dump(exclude_none=True)) - {"shape", "height"},
            _FORMS[self.shape],
        )
        if not any(needed <= given <= needed | optional for needed, optional in forms):
            wanted = " or ".join(", ".join(sorted(needed)) or "no other key" for needed, _ in forms)
            raise ValueError(
                f"shape {self.shape!r} takes {wanted}, but has "
                f"{', '.join(sorted(given)) or 'none'}. Give the whole table for that shape"
            )
        if self.a50 is not None and self.a95 is not None and self.a95 < self.a50:
            raise ValueError(f"a95 ({self.a95}) is below a50 ({self.a50}). Swap or correct them")
        if self.values is not None and not any(self.values):
            raise ValueError("every value is 0. Select at least one age")
        points = self.lengths
        if points is not None and (
            len(points) != len(self.values or ()) or sorted(set(points)) != points
        ):
            raise ValueError("lengths must rise, and each needs one value. Correct them")
        return self


class Change(Table):
    """What a fleet does differently from a year on. Whatever is left out stays as it was."""

    selectivity: Annotated[Selectivity | None, known("gear")] = None
    """For females, and for males unless `male_selectivity` is given too."""
    male_selectivity: Annotated[Selectivity | None, known("gear")] = None
    """For males."""
    retained_share: Annotated[Share | None, _ANY_SHARE] = None
    """With 0, a ban on retention."""
    release_mortality: Annotated[Share | None, _ANY_SHARE] = None
    """Share of released animals that die."""
    unreported_share: Annotated[Annotated[float, Field(ge=0, le=0.95)] | None, _UNREPORTED] = None
    """Share of the real catch that is not on record."""


class Fleet(Table):
    """One fleet. It kills the animals that it retains, and a share of those that it releases."""

    harvest_rate: Annotated[
        Literal["stable"] | Annotated[float, Field(ge=0, lt=1)], estimated()
    ] = 0.0
    """Share of fully selected animals caught a year, or `stable` for the rate that holds the stock
    constant. It drives the burn-in, and later years too unless catches are given."""
    catch_tonnes: _Catches = None
    """Catch from `first_year` on, retained or released: one number, a list whose last value
    repeats, or the name of a CSV file with `year, tonnes` and perhaps `fleet`."""
    catch_numbers: _Catches = None
    """The same in animals, in place of `catch_tonnes`."""
    selectivity: Annotated[Selectivity | str | None, known("gear")] = None
    """Selectivity for females, and for males unless `male_selectivity` is given. Or the name of
    another fleet, whose selectivity this one then shares, changes and all."""
    male_selectivity: Annotated[Selectivity | None, known("gear")] = None
    """Selectivity for males, if they differ."""
    retained_share: Annotated[Share, _ANY_SHARE] = 1.0
    """Share of the catch that is kept. The rest is released."""
    release_mortality: Annotated[Share | None, _ANY_SHARE] = None
    """Share of released animals that die, on the line or afterwards. It is needed if any are."""
    unreported_share: Annotated[float, _UNREPORTED] = Field(0.0, ge=0, le=0.95)
    """Share of the real catch that is not on record. The real catch is the stated one, or that of
    the table of catches, over `1 - unreported_share`."""
    changes: Annotated[dict[str, Change], known("stock")] = Field(default_factory=dict)
    """By the first year in which each holds, as in `{ 2021 = { retained_share = 0.0 } }`."""
    index_series: Annotated[list[str], known("stock")] = Field(default_factory=list)
    """The `series` of the index that follow this fleet's selectivity, if the index has no `fleet`
    column. A simulation makes one index for each."""
    index_unit: Annotated[Literal["tonnes", "numbers"], known("stock")] = "tonnes"
    """Whether its catch rates are in weight or in animals."""

    @property
    def catches(self) -> float | list[float] | None:
        """In tonnes or in numbers, whichever is given."""
        return self.catch_tonnes if self.catch_numbers is None else self.catch_numbers

    @property
    def exists(self) -> bool:
        """Whether the scenario asks for any catch from `first_year` on."""
        if self.catches is None:
            return self.harvest_rate != 0
        return any(self.catches if isinstance(self.catches, list) else [self.catches])

    @field_validator("changes", mode="before")
    @classmethod
    def _by_year(cls, changes: Any) -> Any:
        if not isinstance(changes, Mapping):
            return changes
        for year in changes:
            if not re.fullmatch(r"0|[1-9][0-9]{0,3}", str(year)):
                raise ValueError(
                    f"{year!r} is not a year. Write it like {{ 2021 = {{ retained_share = 0.0 }} }}"
                )
        return {str(year): changes[year] for year in sorted(changes, key=int)}

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if self.selectivity is None:
            raise ValueError(
                "has no selectivity, so its catch cannot be taken from any age. Give one, or the "
                "name of a fleet whose selectivity it shares"
            )
        if self.catch_tonnes is not None and self.catch_numbers is not None:
            raise ValueError("has both catch_tonnes and catch_numbers. Keep one of them")
        periods: list[Fleet | Change] = [self, *self.changes.values()]
        own = (p.male_selectivity or (p is not self and p.selectivity) for p in periods)
        if isinstance(self.selectivity, str) and any(own):
            raise ValueError(
                f"shares the selectivity of {self.selectivity!r}, so it can have none of its own, "
                "for males or in its changes. Remove that, or give it its own selectivity"
            )
        for period in periods:
            if period.release_mortality is not None:
                break
            if period.retained_share not in (None, 1):
                raise ValueError(
                    "releases part of its catch, but has no release_mortality. Give the share of "
                    "released animals that die"
                )
        return self


class Fishery(Fleet):
    """Harvest by a single fleet. Leave the table out for an unfished stock, or for `[fleets]`."""

    selectivity: Annotated[Selectivity | str, known("gear")] = Selectivity(shape="flat")
    cutoff: Annotated[Share, simulated(idle=(NOTHING_CAUGHT,), needs_individuals=bool)] = 0.0
    """From `first_year` on, no fleet fishes in a year that starts with fewer females aged 1 and
    over than this share of `population.females`."""


def fleet_key(name: str) -> str:
    """The dotted key of a fleet's table."""
    return FISHERY if name == FISHERY else f"fleets.{name}"


def check_fleets(fleets: Mapping[str, Fleet]) -> None:
    """What no single fleet can check of itself."""
    owners: dict[str, str] = {}
    for name, fleet in fleets.items():
        if not name or name != name.strip() or "." in name:
            raise ValueError(f"fleets: the name {name!r} is empty, padded or has a dot. Rename it")
        if isinstance(other := fleet.selectivity, str):
            own = [n for n, f in fleets.items() if not isinstance(f.selectivity, str)]
            if other not in own:
                raise ValueError(
                    f"{fleet_key(name)}.selectivity: {other!r} is not a fleet with a selectivity "
                    f"of its own. {suggest(other, own)}"
                )
        for series in fleet.index_series:
            if owners.setdefault(series, name) != name:
                raise ValueError(
                    f"{fleet_key(name)}.index_series: {series!r} also belongs to "
                    f"{owners[series]!r}. Keep it in one fleet"
                )
