"""What each method is trying to estimate, worked out from the simulation. Only scoring uses it.

See "The truth" in docs/methods/status.md.
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ckmr_ibm.scenario.curves import FEMALE, Floats, life_history
from ckmr_ibm.scenario.schema import Scenario
from ckmr_ibm.scenario.stock import DensityDependence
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
        recent = None
        if scenario.fleets:  # These methods know one rate, that of the whole exploitable biomass.
            values["harvest_rate"] = by_year("catch") / biomass
            rates = np.array([by_year(f"harvest_rate[{name}]") for name in scenario.all_fleets]).T
            recent = next((year for year in rates[::-1] if year.any()), None)
        if points := reference_points(scenario, recent):
            values |= {
                "r": 2 * points["msy"] / points["bmsy"],
                "k": points["k"],
                "msy": points["msy"],
            }
            values["b_bmsy"] = biomass / points["bmsy"]
            values["f_fmsy"] = by_year("harvest_rate") / points["fmsy"]
    return _long(values)


def true_reference_points(scenario: Scenario, quantities: pd.DataFrame) -> pd.DataFrame:
    """Those of the close-kin fit, whose B is the females' total reproductive output.

    The fleets are as they were in the last year in which any killed an animal.
    """
    by_year, life = partial(_by_year, quantities), life_history(scenario)
    names = [f"harvest_rate[{name}]" for name in scenario.all_fleets]
    table = pd.concat(map(by_year, names if scenario.fleets else ["harvest_rate"]), axis=1)
    if not table.any(axis=None):
        return _long({})
    year = int(table.index[table.any(axis=1)][-1])
    rates, natural = table.loc[year].to_numpy(), np.exp(-life.mortality)
    killed = [np.tensordot(h, life.fleets.during(y).selectivity, 1) for y, h in table.iterrows()]
    fished = _lifetime_daughters(scenario, natural * (1 - np.array(killed)))
    unfished = _lifetime_daughters(scenario, natural)
    values: dict[str, Any] = {"spawning_potential_ratio": pd.Series(fished / unfished, table.index)}

    density, depletion = scenario.population.density_dependence, by_year("depletion")
    shared = np.tensordot(rates / rates.sum(), life.fleets.during(year).selectivity, 1)
    daughters = _lifetime_daughters(
        scenario, natural * (1 - _HARVEST_RATES[:, None, None] * shared)
    )
    if density is None:
        level = np.interp(-1.0, -daughters, _HARVEST_RATES)
    elif len(depletion) and (points := reference_points(scenario, rates, year)):
        settled = _relative_recruits(density, daughters.clip(1e-12)) * daughters / unfished
        level = np.interp(-depletion[year], -settled, _HARVEST_RATES)
        at_msy = np.interp(points["fmsy"], _HARVEST_RATES, settled)
        values |= {"msy": points["msy"], "fmsy": points["fmsy"], "depletion_at_msy": at_msy}
        values |= {"b_bmsy": depletion / at_msy, "f_fmsy": table.sum(axis=1) / points["fmsy"]}
    else:
        return _long(values)
    if year == table.index[-1]:  # After a closure, no catch shows what the fleets would select.
        values["replacement_yield"] = by_year("catch")[year] * level / rates.sum()
    return _long(values)


def _lifetime_daughters(scenario: Scenario, survival: Floats) -> Floats:
    """From yearly survival `[..., sex, age]`."""
    alive = survivorship(survival[..., FEMALE, :])
    if scenario.species.plus_group:
        alive[..., -1] /= 1 - survival[..., FEMALE, -1]
    return alive @ daughters_per_female(scenario)


def true_index(quantities: pd.DataFrame, years: np.ndarray) -> pd.DataFrame:
    """What a standardised index of these years estimates."""
    biomass = _by_year(quantities, "exploitable_biomass").reindex(years)
    trend = slope_weights(years) @ np.log(biomass.to_numpy())
    return _long({"index": biomass / biomass.mean(), "trend": trend, "nominal_trend": trend})


def true_catches(quantities: pd.DataFrame, years: np.ndarray) -> pd.DataFrame:
    catch = _by_year(quantities, "catch").add(_by_year(quantities, "released_alive"), fill_value=0)
    catch = catch.reindex(years)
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


def reference_points(
    scenario: Scenario, rates: Floats | None = None, year: int | None = None
) -> dict[str, float] | None:
    """From the equilibrium yield of the age-structured stock, if it has density dependence.

    The fleets kill in the proportions of `rates`, or else alike, with the gear of the last `year`.
    """
    density, capacity = scenario.population.density_dependence, scenario.population.capacity
    if density is None or capacity is None:
        return None
    if density.steepness is None and unfished_maternity(scenario).sum() <= 1:
        return None
    life, female_share = life_history(scenario), scenario.reproduction.female_share
    fishing = life.fleets.during(year or scenario.population.last_year)
    rates = np.ones(len(fishing.gears)) if rates is None else rates
    shares, tonnes = rates / rates.sum(), fishing.selectivity * fishing.weight / 1000
    natural, selectivity = np.exp(-life.mortality), np.tensordot(shares, fishing.selectivity, 1)
    survival = natural * (1 - _HARVEST_RATES[:, None, None] * selectivity)
    alive = survivorship(survival)
    if life.plus_group:
        alive[..., -1] /= 1 - survival[..., -1]
    replacement = _lifetime_daughters(scenario, survival)
    daughters = capacity / alive[:, FEMALE, 1:].sum(axis=1).clip(1e-12)
    if density.model == "ceiling":
        daughters = daughters * (replacement > 1)
    else:
        daughters = daughters[0] * _relative_recruits(density, replacement.clip(1e-12))
    by_sex = np.array([[1], [(1 - female_share) / female_share]])
    numbers = daughters[:, None, None] * alive * natural * by_sex
    biomass = np.tensordot(numbers, tonnes.max(axis=0))
    yields = _HARVEST_RATES * np.tensordot(numbers, np.tensordot(shares, tonnes, 1))
    best = np.argmax(yields)
    return {
        "k": biomass[0],
        "msy": yields[best],
        "bmsy": biomass[best],
        "fmsy": _HARVEST_RATES[best],
    }


def _relative_recruits(density: DensityDependence, daughters: Floats) -> Floats:
    """`R / R0` where a female replaces herself, from her lifetime daughters, unfished first."""
    unfished = daughters[0]
    if (h := density.steepness) is not None:
        pups = (4 * h * daughters / unfished - 1 + h) / (5 * h - 1)
    elif density.z_frac is not None and density.beta is not None:
        power = 1 - (1 - np.log(daughters) / np.log(unfished)) / density.z_frac
        pups = power.clip(0) ** (1 / density.beta)
    else:
        pups = (daughters - 1) / (unfished - 1)
    return pups.clip(0) * unfished / daughters


def _long(values: Mapping[str, Any]) -> pd.DataFrame:
    rows = [
        (name, year, float(truth))
        for name, value in values.items()
        for year, truth in (value.items() if isinstance(value, pd.Series) else [(None, value)])
    ]
    return pd.DataFrame(rows, columns=["quantity", "year", "truth"]).astype({"year": "Int64"})
