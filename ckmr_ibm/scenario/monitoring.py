"""The scenario's `[monitoring]` table."""

from __future__ import annotations

from typing import Annotated

from pydantic import Field

from ckmr_ibm.scenario.biology import Share
from ckmr_ibm.scenario.roles import simulated
from ckmr_ibm.scenario.stock import NOTHING_CAUGHT
from kinfinding.support.strict import Table


class Monitoring(Table):
    """What the fishery reports: its catch, and catch per effort as an index of biomass."""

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
    `population.first_year` whose last value repeats. The index is not affected."""
