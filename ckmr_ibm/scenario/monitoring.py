"""The scenario's `[monitoring]` table."""

from __future__ import annotations

from typing import Annotated

from pydantic import Field, PositiveFloat

from ckmr_ibm.scenario.biology import Share
from ckmr_ibm.scenario.fleets import NOTHING_CAUGHT
from ckmr_ibm.scenario.roles import simulated
from kinfinding.support.strict import Table

_NONE_MEASURED = (lambda s: not s.monitoring.lengths_per_year, "lengths_per_year is 0")


class Monitoring(Table):
    """What the fishery reports: its catch, its lengths, and catch per effort as an index."""

    index_cv: float = Field(0.2, ge=0, le=2)
    """CV of the index's lognormal noise, which has mean 1. With 0 the index is exact."""
    index_first_year: int | None = None
    """First year of the index, if later than `population.first_year`."""
    catchability_drift: float = Field(0.0, ge=-0.5, le=0.5)
    """Yearly change in catchability: 0.02 inflates the index by a further 2% each year."""
    unreported_share: Annotated[
        Share | Annotated[list[Share], Field(min_length=1)], simulated(idle=(NOTHING_CAUGHT,))
    ] = 0.0
    """Share of the catch that is missing from `catches.csv`: one number, or a list from
    `population.first_year` whose last value repeats. The index is not affected, and the analyst is
    not told. For a share that the analyst allows for, see a fleet's own `unreported_share`."""
    lengths_per_year: Annotated[int, simulated(needs_individuals=bool)] = Field(0, ge=0)
    """Animals measured each year from the catch of each fleet, up to the last sampling year. They
    go to `lengths.csv`."""
    lengths_first_year: Annotated[int | None, simulated(idle=(_NONE_MEASURED,))] = None
    """First year of the lengths, if later than `population.first_year`."""
    lengths_effective_n: Annotated[PositiveFloat | None, simulated(idle=(_NONE_MEASURED,))] = None
    """Animals of one age are caught together, so that a year's lengths vary about as much as so
    many independent ones. If left out, they are independent."""
