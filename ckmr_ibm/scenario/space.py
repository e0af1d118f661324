"""The scenario's `[space]` table."""

from __future__ import annotations

from typing import Annotated, Any, Self

from pydantic import Field, PositiveFloat, model_validator

from ckmr_ibm.scenario.biology import Share
from ckmr_ibm.scenario.roles import known, simulated
from kinfinding.support.strict import Table

ShareByAge = Share | Annotated[list[Share], Field(min_length=1)]


def _stay(scenario: Any, sex: str) -> bool:
    space, series = scenario.space, scenario.by_year
    if series and (series.movement or series.male_movement):
        return False
    own = sex == "males" and space.male_movement is not None
    movement = space.male_movement if own else space.movement
    return not any(movement if isinstance(movement, list) else [movement])


class Space(Table):
    """Regions and movement. Leave the table out for one mixed stock."""

    regions: Annotated[list[str], known()] = Field(min_length=2, max_length=20)
    """Names of the regions. Mortality and the harvest rate are the same in all."""
    shares: list[Share] | None = None
    """Share of the stock in each region when the burn-in starts. Equal if left out."""
    movement: ShareByAge = 0.0
    """Yearly chance that an animal draws its region anew, and may draw the same one: 0 isolates the
    regions and 1 mixes them fully. One number, or a list from age 0 whose last value repeats."""
    male_movement: ShareByAge | None = None
    """The same for males, if they differ."""
    destinations: Annotated[
        list[list[Share]] | None,
        simulated(
            idle=((lambda s: _stay(s, "males") and _stay(s, "females"), "no animal moves"),),
            needs_individuals=bool,
        ),
    ] = None
    """A row for each region of origin: the chance of drawing each region. `shares` if left out."""
    philopatry: Annotated[
        Share,
        simulated(
            idle=((lambda s: _stay(s, "females"), "females never move"),), needs_individuals=bool
        ),
    ] = 0.0
    """Chance that a female mates and pups in her natal region and not where she lives."""
    male_philopatry: Annotated[
        Share,
        simulated(
            idle=((lambda s: _stay(s, "males"), "males never move"),), needs_individuals=bool
        ),
    ] = 0.0
    """Chance that a male mates in his natal region and not where he lives."""
    productivity: Annotated[list[PositiveFloat] | None, simulated(needs_individuals=bool)] = None
    """From `population.first_year` on, litters born in each region are so many times the usual
    size. Regions then have their own trends, as far as their animals stay or return."""
    sampling_shares: list[Share] | None = None
    """Share of the samples taken in each region. If left out, samples follow the animals."""

    @model_validator(mode="after")
    def _one_value_a_region(self) -> Self:
        size = len(self.regions)
        for name in self.regions:
            if not name or name != name.strip() or self.regions.count(name) > 1:
                raise ValueError(
                    f"the region name {name!r} is empty, padded or repeated. Name each region once"
                )
        if self.destinations is not None and len(self.destinations) != size:
            raise ValueError(
                f"destinations has {len(self.destinations)} rows for {size} regions. "
                "Give one row for each region"
            )
        if self.productivity is not None and len(self.productivity) != size:
            raise ValueError(f"productivity needs {size} values. Give one for each region")
        lists = {"shares": self.shares, "sampling_shares": self.sampling_shares}
        lists |= {f"destinations row {n}": row for n, row in enumerate(self.destinations or [], 1)}
        for key, values in lists.items():
            # The tolerance lets thirds be written as 0.33.
            if values is not None and (len(values) != size or abs(sum(values) - 1) > 0.011):
                raise ValueError(
                    f"{key} has {len(values)} values that sum to {sum(values):g}. "
                    f"Give {size}, one for each region, that sum to 1"
                )
        return self
