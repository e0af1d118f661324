"""Pairs in the individual-based simulator over those that the estimator expects at the truth.

python validation/estimation_counts.py [REPLICATES] [CASE ...]
"""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from estimation_support import Simulated, print_table, simulate

from ckmr_ibm.estimation.data.layers import (
    FATHER,
    MOTHER,
    OTHER_HAPLOTYPE,
    SAME_HAPLOTYPE,
)
from ckmr_ibm.estimation.likelihood.assembly import set_up
from ckmr_ibm.estimation.likelihood.model import Model
from ckmr_ibm.estimation.settings.analysis import read_scenario
from ckmr_ibm.planning.true_state import true_state
from ckmr_ibm.scenario.loading import load_scenario
from ckmr_ibm.scenario.schema import Scenario

BASE = {
    "population.females": 40_000,
    "population.last_year": 2030,
    "sampling.per_year": 800,
    "reproduction.recruitment_sd": 0.0,
}


def gaps(kin: str, chosen: Callable[[np.ndarray], np.ndarray]) -> Callable[[Model], np.ndarray]:
    def cells(model: Model) -> np.ndarray:
        cohort = model.pairs.groups.cohort
        gap = cohort[model.pairs.cells.second] - cohort[model.pairs.cells.first]
        return (model.pairs.cells.kin == kin) & chosen(gap)

    return cells


def regions(model: Model, *, same: bool) -> np.ndarray:
    region = model.pairs.groups.region
    return (region[model.pairs.cells.first] == region[model.pairs.cells.second]) == same


CELLS: dict[str, Callable[[Model], np.ndarray]] = {
    "HSP": gaps("HSP", lambda gap: gap > 0),
    "HSP, gap 0": gaps("HSP", lambda gap: gap == 0),
    "HSP, gap 1 to 2": gaps("HSP", lambda gap: (gap == 1) | (gap == 2)),
    "HSP, odd gap": gaps("HSP", lambda gap: gap % 2 == 1),
    "HSP, even gap": gaps("HSP", lambda gap: (gap % 2 == 0) & (gap > 0)),
    "HSP, gap over 6": gaps("HSP", lambda gap: gap > 6),
    "HSP, gap over 12": gaps("HSP", lambda gap: gap > 12),
    "FSP": gaps("FSP", lambda gap: gap >= 0),
    "POP": gaps("POP", lambda gap: gap >= 0),
    "POP, mother": lambda model: model.pairs.cells.layer == MOTHER,
    "POP, father": lambda model: model.pairs.cells.layer == FATHER,
    "HSP, same haplotype": lambda model: model.pairs.cells.layer == SAME_HAPLOTYPE,
    "HSP, other haplotype": lambda model: model.pairs.cells.layer == OTHER_HAPLOTYPE,
    "Within a region": lambda model: regions(model, same=True),
    "Between regions": lambda model: regions(model, same=False),
}


def injected(**errors: Any) -> dict[str, Any]:
    return {"estimation.pairs": "perturbed", "estimation.injected": errors}


STRICT = {"reproduction.cycle": "strict"}
MODELLED = {"estimation.same_cohort": "model"}
ALL_ERRORS = injected(false_negative_rate=0.1, third_order_rate=0.3, second_order_kin=True)
SPACE = {
    "space": {"regions": ["a", "b"], "movement": 0.1, "sampling_shares": [0.7, 0.3]},
    "sampling.per_year": 500,
    "estimation.by_region": True,
}
# Changes to mako-ideal, the correction under test, and the cells that show it.
CASES: dict[str, tuple[dict[str, Any], str | None, list[str]]] = {
    "The paper's model": ({}, None, ["HSP", "HSP, gap over 6", "POP, mother", "POP, father"]),
    "Released samples": ({"sampling.lethal": False}, None, ["HSP", "POP"]),
    "Litters": (MODELLED | {"reproduction.litter_survival": 0.5}, None, ["HSP, gap 0", "FSP"]),
    "false-negatives": (injected(false_negative_rate=0.2), "false-negatives", ["HSP"]),
    "false-positives": (
        injected(third_order_rate=0.3, unrelated_rate=2e-5),
        "false-positives",
        ["HSP", "HSP, gap over 6"],
    ),
    "second-order-kin": (
        injected(second_order_kin=True),
        "second-order-kin",
        ["HSP", "HSP, gap over 12"],
    ),
    "breeding-cycle": (STRICT, "breeding-cycle", ["HSP, odd gap", "HSP, even gap"]),
    "breeding-cycle, 30% annual": (
        STRICT | {"reproduction.annual_breeder_share": 0.3},
        "breeding-cycle",
        ["HSP, odd gap", "HSP, even gap"],
    ),
    "persistent-maturity": (
        {"reproduction.maturity": "persistent"},
        "persistent-maturity",
        ["HSP, gap 1 to 2"],
    ),
    "lifelong-success": (
        {"reproduction.male_success_cv": 1.0, "reproduction.female_fecundity_cv": 0.3},
        "lifelong-success",
        ["HSP"],
    ),
    "ageing-error, length": (
        MODELLED | {"sampling.ageing": "length"},
        "ageing-error",
        ["HSP, gap 0", "HSP, gap 1 to 2", "HSP, gap over 6", "POP"],
    ),
    "ageing-error, misread": (
        MODELLED | {"sampling.ageing": "misread", "sampling.age_error_cv": 0.15},
        "ageing-error",
        ["HSP, gap 0", "HSP, gap 1 to 2", "POP"],
    ),
    "mtdna, with distant kin": (
        ALL_ERRORS
        | {"estimation.account_for": ["false-negatives", "false-positives", "second-order-kin"]},
        "mtdna",
        ["HSP, same haplotype", "HSP, other haplotype"],
    ),
    "Two regions": (SPACE, None, ["Within a region", "Between regions"]),
}


def totals(scenario: Scenario, simulated: Simulated, names: list[str]) -> np.ndarray:
    """`[cells, observed or expected]`. With no catches given, the harvest rate stays constant."""
    model = set_up(read_scenario(scenario), replace(simulated.data(scenario), catches=None), [])
    truth = true_state(scenario).parameters
    if scenario.space:
        truth["movement"] = scenario.space.movement
    quantities = simulated.population.quantities.set_index("quantity")["truth"]
    truth["initial_females"] = quantities["initial_females"]
    expected = model.pairs.by_cell(model.state(model.parameters.vector(truth)[None]))[0]
    counts = np.column_stack([model.pairs.counted, expected])
    return np.array([counts[CELLS[name](model)].sum(axis=0) for name in names])


def rows(replicates: int, chosen: list[str]) -> Iterator[list[str]]:
    for case in chosen or CASES:
        changes, correction, names = CASES[case]
        plain = load_scenario("mako-ideal", BASE | changes)
        corrections = [*plain.estimation.account_for, *filter(None, [correction])]
        corrected = load_scenario(plain, {"estimation.account_for": corrections})
        runs = [simulate(plain, replicate) for replicate in range(replicates)]
        found, expected = np.array([totals(corrected, run, names) for run in runs]).transpose(
            2, 0, 1
        )
        ratio = found.sum(axis=0) / expected.sum(axis=0)
        se = (
            (found - ratio * expected).std(axis=0, ddof=1) / expected.mean(axis=0) / replicates**0.5
        )
        without = [""] * len(names)
        if correction not in (None, "mtdna"):
            naive = sum(totals(plain, run, names) for run in runs)
            without = [f"{seen / wanted:.2f}" for seen, wanted in naive]
        for i, name in enumerate(names):
            mean = f"{found[:, i].mean():,.0f}"
            yield [case * (i == 0), name, mean, f"{ratio[i]:.3f} ± {se[i]:.3f}", without[i]]


if __name__ == "__main__":
    print_table(
        ["Case", "Pairs", "Mean found", "Found / expected", "Without the correction"],
        rows(int(sys.argv[1]) if sys.argv[1:] else 60, sys.argv[2:]),
    )
