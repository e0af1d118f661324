"""The logbook of a longline fleet that shifts its grounds and its target.

A set catches a negative binomial number of sharks, each with the weight of an animal drawn from
the year's exploitable stock. The catches are therefore not Tweedie, as no real ones are.

See "Simulated logbooks" in docs/methods/status.md.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from ckmr_ibm.population.fishery_records import reported_shares
from ckmr_ibm.population.harvest import exploitable
from ckmr_ibm.population.ledger import Ledger
from ckmr_ibm.scenario.curves import Floats
from ckmr_ibm.scenario.logbook import Logbook
from ckmr_ibm.scenario.schema import Scenario
from kinfinding.support.errors import InputError
from kinfinding.support.resources import available_memory

_QUARTER_EFFECTS = np.array([1.25, 1.0, 0.8, 1.0])
_GROUNDS_WIDTH = 0.3
_FEWEST_HOOKS, _MOST_HOOKS = 800, 1600
_PATCHINESS_SHAPE = 2.0
_TARGET_KG_PER_HOOK, _TARGET_SHAPE = 0.8, 3.0
_BYTES_PER_SET, _BYTES_PER_SHARK = 400, 40


def logbook_tables(
    scenario: Scenario, ledger: Ledger, rng: np.random.Generator
) -> dict[str, pd.DataFrame]:
    """`logbook` and `landings`, or nothing if the scenario has no `[logbook]`.

    Sets and their numbers of sharks are the same in whichever year they are observed. The sharks'
    weights and the target catch are not, as they are drawn after the numbers of all years.
    """
    if (fleet := scenario.logbook) is None:
        return {}
    years, monitoring = ledger.years, scenario.monitoring
    _check_memory(
        "sets_per_year",
        (scenario.population.last_year - years[0] + 1) * fleet.sets_per_year * _BYTES_PER_SET,
    )
    sets, fishing_power = _sets(fleet, np.arange(years[0], scenario.population.last_year + 1), rng)
    patchiness = rng.gamma(_PATCHINESS_SHAPE, 1 / _PATCHINESS_SHAPE, len(sets))
    made = slice(len(years) * fleet.sets_per_year)
    sets, fishing_power, patchiness = sets.iloc[made].copy(), fishing_power[made], patchiness[made]
    step, hooks = sets["year"].to_numpy() - years[0], sets["effort"].to_numpy()

    selectivity, kg = np.array([exploitable(fishing) for fishing in ledger.fishing]).swapaxes(0, 1)
    selected, kg = (
        (ledger.numbers * selectivity).reshape(len(years), -1),
        kg.reshape(len(years), -1),
    )
    mix = (selected + 1e-300) / (selected + 1e-300).sum(axis=1, keepdims=True)
    mean_kg = (mix * kg).sum(axis=1)
    stock = ledger.exploitable_biomass * (1 + monitoring.catchability_drift) ** (years - years[0])
    expected = (stock / mean_kg)[step] * fishing_power * hooks
    expected *= fleet.sharks_per_set / (expected[step == 0].mean() or 1.0)
    _check_memory("sharks_per_set", np.bincount(step, expected).max() * _BYTES_PER_SHARK)
    counts = rng.poisson(expected * patchiness)
    weights = []
    for sizes, shares, caught in zip(kg, mix, counts.reshape(len(years), -1), strict=True):
        each = rng.choice(sizes, caught.sum(), p=shares)
        weights.append(np.bincount(np.repeat(np.arange(len(caught)), caught), each, len(caught)))
    sets.insert(1, "catch", np.concatenate(weights).round(1))
    target = hooks * _TARGET_KG_PER_HOOK
    sets["target_catch"] = rng.gamma(_TARGET_SHAPE, target / _TARGET_SHAPE).round()

    # The whole fleet fishes as these sets do, and enough to take the stock's true catch.
    shark_kg, target_kg = np.bincount(step, expected) * mean_kg, np.bincount(step, target)
    by_fleet = ledger.tonnes(ledger.caught)
    true = by_fleet.sum(axis=1)
    landed = np.divide(true * target_kg, shark_kg, out=np.zeros(len(true)), where=shark_kg > 0)
    reported = (by_fleet * reported_shares(scenario, ledger)).sum(axis=1).round(4)
    landings = pd.DataFrame(
        {"year": years, "target_tonnes": landed.round(4), "reported_tonnes": reported}
    )
    on_record = sets["year"] >= (monitoring.index_first_year or years[0])
    return {"logbook": sets[on_record].reset_index(drop=True), "landings": landings}


def _check_memory(key: str, needed: float) -> None:
    if needed > (free := available_memory()):
        raise InputError(
            f"logbook.{key}: the logbook would need about {needed / 1e9:,.3g} GB of memory, and "
            f"{free / 1e9:.3g} GB is free. Lower it, or shorten the run."
        )


def _sets(
    fleet: Logbook, years: np.ndarray, rng: np.random.Generator
) -> tuple[pd.DataFrame, Floats]:
    """Where and how each set was made, and what that does to its catch rate."""
    step = np.repeat(np.arange(len(years)), fleet.sets_per_year)
    richness = np.linspace(0, 1, fleet.areas)
    centres, swordfish_shares = (
        np.linspace(ends[0], ends[1], len(years)) for ends in (fleet.grounds, fleet.swordfish_share)
    )
    liking = np.exp(-(((richness - centres[:, None]) / _GROUNDS_WIDTH) ** 2) / 2)
    area = np.concatenate(
        [rng.choice(fleet.areas, fleet.sets_per_year, p=row / row.sum()) for row in liking]
    )
    quarter, vessel = rng.integers(4, size=len(step)), rng.integers(fleet.vessels, size=len(step))
    swordfish = rng.random(len(step)) < swordfish_shares[step]
    fishing_power = (
        fleet.area_effect ** richness[area]
        * fleet.swordfish_effect**swordfish
        * _QUARTER_EFFECTS[quarter]
        * rng.lognormal(0, fleet.vessel_sd, fleet.vessels)[vessel]
        * rng.lognormal(0, fleet.year_area_sd, liking.shape)[step, area]
    )
    sets = {
        "year": years[step],
        "effort": rng.integers(_FEWEST_HOOKS, _MOST_HOOKS + 1, len(step)),
        "area": area + 1,
        "quarter": quarter + 1,
        "targeting": np.where(swordfish, "swordfish", "tuna"),
        "vessel": vessel + 1,
    }
    return pd.DataFrame(sets), fishing_power
