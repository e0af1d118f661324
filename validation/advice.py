"""A blind trial of stock status and catch advice.

python validation/advice.py [REPLICATES]

The shark of examples/fished-down, at a quarter of its size, is fished and sampled until 2025. The
analyst has its samples, true pairs, catches and biology, and advises the largest catch with a 60%
chance of the green quadrant in 2045. The true stock then goes on under that catch.
"""

from __future__ import annotations

import sys
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from estimation_support import print_table

import ckmr_ibm
from ckmr_ibm.population.pedigree.true_kin import true_pairs
from ckmr_ibm.population.simulation import Simulation
from ckmr_ibm.status.truth import true_reference_points

SHARK = Path(__file__).parents[1] / "examples/fished-down/shark.toml"
NOW, DUE, CHANCE = 2025, 2045, 0.6
SCORED = ("b_bmsy", "f_fmsy", "msy", "spawning_potential_ratio", "replacement_yield")


def smaller() -> dict[str, Any]:
    fleets = ckmr_ibm.load_scenario(SHARK).fleets
    catches = {
        f"fleets.{name}.catch_tonnes": [tonnes / 4 for tonnes in fleet.catch_tonnes]
        for name, fleet in fleets.items()
    }
    return catches | {"population.females": 25_000, "sampling.per_year": 100}


def last_values(table: pd.DataFrame, year: int) -> pd.DataFrame:
    return table[table["year"].isna() | (table["year"] == year)].set_index("quantity")


def replicate(seed: int) -> dict[str, float]:
    scenario = ckmr_ibm.load_scenario(SHARK, smaller())
    longer = ckmr_ibm.load_scenario(SHARK, smaller() | {"population.last_year": DUE})
    stock = Simulation(longer, np.random.SeedSequence([31, seed]))
    while stock.year <= NOW:
        stock.advance()
    seen = stock.observe()
    truth = last_values(true_reference_points(scenario, seen.quantities), NOW)["truth"]
    fitted = ckmr_ibm.fit(
        scenario, samples=seen.samples, pairs=true_pairs(seen.pedigree), catches=seen.catches
    )
    if not fitted.summary["fit"]["converged"]:
        return {}
    found, row = last_values(fitted.estimates, NOW), {}
    for name in SCORED:
        row[f"{name}: error"] = found["estimate"][name] / truth[name] - 1
        row[f"{name}: covered"] = found["lower"][name] <= truth[name] <= found["upper"][name]
    catch = ckmr_ibm.advise(fitted, catches=[0], until=DUE, chance=CHANCE, seed=seed).largest_catch
    row["no catch would do"] = catch is None
    if catch is not None:
        while stock.year <= DUE:
            stock.advance(catch)
        later = last_values(stock.observe().quantities, DUE)["truth"]
        rate = sum(later[f"harvest_rate[{name}]"] for name in scenario.fleets)
        green = later["depletion"] >= truth["depletion_at_msy"] and rate <= truth["fmsy"]
        row |= {"advised catch": catch, "goal met": green}
    return row | {"true b_bmsy": truth["b_bmsy"], "true msy": truth["msy"]}


def main(replicates: int) -> None:
    table = pd.DataFrame(map(replicate, range(replicates))).astype(float)
    summary = table.agg(["count", "mean", "median"]).T.round(3)
    print_table(["Figure", "Replicates", "Mean", "Median"], summary.itertuples())


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 200)
