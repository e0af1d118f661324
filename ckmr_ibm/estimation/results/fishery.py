"""Tables of the fishery as fitted: catches, indices and mean lengths by year, and selectivity."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ckmr_ibm.estimation.data.catches import NUMBERS
from ckmr_ibm.estimation.dynamics.age_structured import AgeStructured
from ckmr_ibm.estimation.likelihood.lengths import FleetLengths
from ckmr_ibm.estimation.likelihood.model import Model
from ckmr_ibm.estimation.likelihood.term import Series, State
from ckmr_ibm.scenario.curves import SEXES
from ckmr_ibm.scenario.partial import GROWTH, WEIGHT
from kinfinding.support.errors import InputError

_SHORT = 0.99
"""A stock that supplies less of a catch than this has failed to."""


def series_table(model: Model, state: State) -> pd.DataFrame:
    """`data, name, year, observed, expected, sd`. Of a catch, `expected` is the tonnes killed."""
    parts = [*_catches(model, state), *(s for term in model.terms for s in term.series(state))]
    tables = [pd.DataFrame(part._asdict()).rename(columns={"years": "year"}) for part in parts]
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()


def _catches(model: Model, state: State) -> Iterator[Series]:
    dynamics = model.dynamics
    if not isinstance(dynamics, AgeStructured) or model.analysis.absent & {GROWTH, WEIGHT}:
        return
    catches, years = dynamics.catches, dynamics.reported_years
    (killed,) = dynamics.killed_tonnes(dynamics.stock(state.values, years))
    tonnes = np.where(catches.units == NUMBERS, np.nan, catches.amounts)
    for fleet, name in enumerate(dynamics.beliefs.fleet_names):
        if np.nansum(catches.amounts[:, fleet]):
            yield Series("catch", name, np.array(years), tonnes[:, fleet], killed[:, fleet])


def selectivity_table(model: Model, state: State) -> pd.DataFrame:
    """`fleet, from_year, sex, age, selectivity`, if there are fleets or lengths."""
    if not (model.analysis.has_history or model.term(FleetLengths)):
        return pd.DataFrame()
    fleets, tables, seen = state.biology.fleets, [], set()
    for name, table in model.dynamics.beliefs.all_fleets.items():
        for years in fleets.periods(model.dynamics.reported_years):
            gear = fleets.gear(name, years.start)
            if gear not in seen and not isinstance(table.selectivity, str):
                seen.add(gear)
                sex, age = np.indices(gear.selectivity.shape[-2:]).reshape(2, -1)
                columns = {"fleet": name, "from_year": years.start, "sex": np.array(SEXES)[sex]}
                tables.append(
                    pd.DataFrame(columns | {"age": age, "selectivity": gear.selectivity.ravel()})
                )
    return pd.concat(tables, ignore_index=True)


def check_catches_supplied(model: Model, state: State) -> None:
    """A fit with a catch history pays for each tonne that it leaves out, so none should be."""
    if model.analysis.has_history and (short := state.stock.supplied[0] < _SHORT).any():
        raise InputError(
            f"catches: no stock that fits the other data can supply the catch of "
            f"{state.years[short.argmax()]}. Check its unit, the fleets' selectivity, and any "
            "value in estimation.fixed."
        )
