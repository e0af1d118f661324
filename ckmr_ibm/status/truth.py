"""What each method is trying to estimate, worked out from the simulation. Only scoring uses it.

See "The truth" in docs/methods/status.md.
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ckmr_ibm.scenario.curves import FEMALE, life_history
from ckmr_ibm.scenario.schema import Scenario
from ckmr_ibm.status import red_list
from ckmr_ibm.status.assessment import slope_weights
from ckmr_ibm.status.life_table import (
    daughters_per_female,
    generation_length,
    mean_age_of_mothers,
    survivorship,
    unfished_maternity,
)
from kinfinding.support.roots import euler_lotka

_HARVEST_RATES = np.append(0, np.geomspace(1e-4, 0.95, 8000))


def true_status(scenario: Scenario, quantities: pd.DataFrame) -> pd.DataFrame:
    """`quantity, year, truth` for `status.method`, beyond what `quantities` has."""
    by_year = partial(_by_year, quantities)
    method = scenario.status.method
    values: dict[str, Any]
    if method == "growth-rate":
        maternity = unfished_maternity(scenario)
        values = {
            "r": euler_lotka(maternity),
            "lifetime_daughters": maternity.sum(),
            "generation_years": mean_age_of_mothers(maternity),
        }
    elif method == "risk":
        females = by_year("adult_females").loc[max(scenario.sampling.years) + 1 :].to_numpy()
        values = {"risk": (females < scenario.status.risk.threshold * females[:1]).any()}
    elif method == "cpue":
        seen = by_year("exploitable_biomass").loc[scenario.monitoring.index_first_year :]
        return true_index(quantities, seen.index.to_numpy())
    elif method == "trend":
        seen = by_year("exploitable_biomass").loc[scenario.monitoring.index_first_year :]
        values = _true_trend(seen, generation_length(scenario))
    else:
        biomass = by_year("exploitable_biomass")
        values = {"biomass_change": biomass.iloc[-1] / biomass.iloc[0]}
        if points := reference_points(scenario):
            values |= {"r": 2 * points["fmsy"], "k": points["k"], "msy": points["msy"]}
            values["b_bmsy"] = biomass / points["bmsy"]
            values["f_fmsy"] = by_year("harvest_rate") / points["fmsy"]
    return _long(values)


def true_index(quantities: pd.DataFrame, years: np.ndarray) -> pd.DataFrame:
    """What a standardised index of these years estimates."""
    biomass = _by_year(quantities, "exploitable_biomass").reindex(years)
    trend = slope_weights(years) @ np.log(biomass.to_numpy())
    return _long({"index": biomass / biomass.mean(), "trend": trend, "nominal_trend": trend})


def true_catches(quantities: pd.DataFrame, years: np.ndarray) -> pd.DataFrame:
    catch = _by_year(quantities, "catch").reindex(years)
    return _long({"catch": catch, "total_catch": catch.sum(skipna=False)})


def _by_year(quantities: pd.DataFrame, name: str) -> pd.Series:
    rows = quantities[quantities["quantity"] == name]
    return pd.Series(rows["truth"].to_numpy(float), rows["year"].to_numpy(int))


def _true_trend(biomass: pd.Series, generation: float) -> dict[str, Any]:
    relative = biomass / biomass.iloc[0]
    path = np.log(relative.to_numpy())[None]
    change = red_list.change_percent(red_list.extended(path, generation), generation)
    return {
        "change_percent": change[0],
        "trend": red_list.observed_rate(path)[0],
        "biomass_change": relative.iloc[-1],
        "relative_abundance": relative.iloc[1:],  # The first year is 1 by definition.
    }


def reference_points(scenario: Scenario) -> dict[str, float] | None:
    """From the equilibrium yield of the age-structured stock. Without crowding it has none."""
    crowding, capacity = scenario.population.density_dependence, scenario.population.capacity
    if crowding is None or capacity is None or unfished_maternity(scenario).sum() <= 1:
        return None
    life, female_share = life_history(scenario), scenario.reproduction.female_share
    natural = np.exp(-life.mortality)
    alive = survivorship(natural * (1 - _HARVEST_RATES[:, None, None] * life.selectivity))
    replacement = alive[:, FEMALE] @ daughters_per_female(scenario)
    daughters = capacity / alive[:, FEMALE, 1:].sum(axis=1).clip(1e-12)
    if crowding.model == "beverton-holt":
        daughters = daughters[0] * (1 - 1 / replacement.clip(1)) / (1 - 1 / replacement[0])
    per_pup = (alive * natural * life.selectivity * life.weight / 1000).sum(axis=2)
    biomass = (replacement > 1) * daughters * (per_pup @ [1, (1 - female_share) / female_share])
    best = np.argmax(biomass * _HARVEST_RATES)
    fmsy, bmsy = _HARVEST_RATES[best], biomass[best]
    return {"k": biomass[0], "msy": fmsy * bmsy, "bmsy": bmsy, "fmsy": fmsy}


def _long(values: Mapping[str, Any]) -> pd.DataFrame:
    rows = [
        (name, year, float(truth))
        for name, value in values.items()
        for year, truth in (value.items() if isinstance(value, pd.Series) else [(None, value)])
    ]
    return pd.DataFrame(rows, columns=["quantity", "year", "truth"]).astype({"year": "Int64"})
