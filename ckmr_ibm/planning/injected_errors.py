"""The pairs that an analyst is handed when they come from the pedigree."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ckmr_ibm.estimation.data.call_rates import KINDS, THIRD_ORDER
from ckmr_ibm.estimation.settings.given_data import labels
from ckmr_ibm.scenario.estimation import Injected
from ckmr_ibm.scenario.schema import Scenario

_CLOSE = ("DUP", "POP", "FSP")


def observed_true_pairs(
    scenario: Scenario,
    true_pairs: pd.DataFrame,
    samples: pd.DataFrame,
    seed: np.random.SeedSequence,
) -> tuple[pd.DataFrame, dict[str, Any] | None]:
    """DUP, POP, FSP and HSP; and for `perturbed` pairs, a summary of their error rates."""
    kin = labels(true_pairs, "kin")
    if scenario.estimation.pairs != "perturbed":
        right = true_pairs.loc[np.isin(kin, [*_CLOSE, "HSP"]), ["id_1", "id_2", "kin"]]
        return right.reset_index(drop=True), None

    errors = scenario.estimation.injected
    rng, rates = np.random.default_rng(seed), injected_rates(errors)
    ids = pd.Index(labels(samples, "id"))
    ends = np.sort([ids.get_indexer(labels(true_pairs, end)) for end in ("id_1", "id_2")], axis=0)
    # An animal caught twice is genotyped alike both times, so it gets one chance, not two.
    repeats = np.zeros(len(ids), dtype=bool)
    repeats[ends[1, kin == "DUP"]] = True
    chance = np.array([rates.get(name, 0.0) for name in kin])
    luck = rng.random(len(kin))
    called = (luck < chance) & ~repeats[ends].any(axis=0)
    right = np.isin(kin, _CLOSE)
    if errors.pop_false_negative_rate:
        right &= (kin != "POP") | (
            (luck >= errors.pop_false_negative_rate) & ~repeats[ends].any(axis=0)
        )
    kept = true_pairs.loc[right | called, ["id_1", "id_2", *["via"] * errors.via]]
    parts = [kept.assign(kin=np.where(right, kin, "HSP")[right | called].astype(str))]

    animals, taken = np.flatnonzero(~repeats), ends[0] * len(ids) + ends[1]
    comparisons = len(animals) * (len(animals) - 1) // 2
    for call, rate in (("HSP", rates["UP"]), ("POP", errors.pop_false_positive_rate)):
        drawn = rng.choice(comparisons, rng.binomial(comparisons, rate), replace=False)
        later = ((1 + np.sqrt(1 + 8 * drawn)) // 2).astype(np.int64)
        first, second = animals[drawn - later * (later - 1) // 2], animals[later]
        unrelated = ~np.isin(first * len(ids) + second, taken)
        taken = np.append(taken, first * len(ids) + second)
        if unrelated.any():
            false = {"id_1": ids[first[unrelated]], "id_2": ids[second[unrelated]], "kin": call}
            parts.append(pd.DataFrame(false))
    pairs = pd.concat(parts, ignore_index=True)
    return pairs.sort_values(["id_1", "id_2"], ignore_index=True), injected_summary(errors)


def injected_summary(errors: Injected) -> dict[str, Any]:
    """What a kin-finder with these errors would state."""
    rates = injected_rates(errors)
    summary = {"false_negative_rate": 1 - rates["HSP"], "call_rates": rates}
    if not (errors.pop_false_negative_rate or errors.pop_false_positive_rate):
        return summary
    return summary | {"call_table": {kin: {"POP": x} for kin, x in injected_pops(errors).items()}}


def injected_pops(errors: Injected) -> dict[str, float]:
    """By true kinship, the chance of being called POP."""
    return {"POP": 1 - errors.pop_false_negative_rate, "UP": errors.pop_false_positive_rate}


def injected_rates(errors: Injected) -> dict[str, float]:
    """By true kinship, the chance of being called HSP."""
    found = 1 - errors.false_negative_rate
    return (
        dict.fromkeys(KINDS, 0.0)
        | dict.fromkeys(("GGP", "FTP"), found * errors.second_order_kin)
        | dict.fromkeys(THIRD_ORDER, errors.third_order_rate)
        | {"HSP": found, "UP": errors.unrelated_rate}
    )
