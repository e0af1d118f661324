"""Observed against expected counts."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.special import xlogy

from ckmr_ibm.estimation.data.layers import FSP, LAYERS, MOTHER
from ckmr_ibm.estimation.likelihood.model import Model
from ckmr_ibm.estimation.likelihood.pairs import PairCounts
from ckmr_ibm.estimation.likelihood.term import State
from ckmr_ibm.scenario.curves import Floats


def comparison_table(pairs: PairCounts, state: State) -> pd.DataFrame:
    """Every cohort pair, fitted or not. `expected_hsp` is empty where it was not."""
    groups, cells, found = pairs.groups, pairs.cells, pairs.seen.found
    cohorts, where = np.unique(groups.cohort, return_inverse=True)
    member = np.eye(len(cohorts))[where]

    def by_cohort(matrix: Floats) -> Floats:
        return member.T @ matrix @ member

    half = cells.kin == "HSP"
    fitted = np.zeros_like(groups.comparisons)
    np.add.at(
        fitted,
        (cells.first[half], cells.second[half]),
        np.maximum(pairs.by_cell(state)[0, half], 1e-200),
    )
    comparisons = by_cohort(np.triu(groups.comparisons))
    first, second = made = np.nonzero(comparisons)
    counts = {
        "comparisons": comparisons,
        "hsp": by_cohort(found[:FSP].sum(axis=0)),
        "fsp": by_cohort(found[FSP]),
        "pop": by_cohort(found[MOTHER:].sum(axis=0)),
    }
    table = {name: _whole(matrix[made]) for name, matrix in counts.items()}
    if pairs.animals is None:
        if not found[MOTHER:].any():
            del table["pop"]
        if not found[FSP].any():
            del table["fsp"]
    expected_hsp = by_cohort(fitted)[made]
    return pd.DataFrame(
        {
            "cohort_1": cohorts[first],
            "cohort_2": cohorts[second],
            **table,
            "expected_hsp": np.where(expected_hsp > 0, expected_hsp, np.nan),
        }
    )


def residual_table(model: Model, state: State) -> pd.DataFrame:
    """Totals of each kind of count, such as pairs `by` cohort gap or the catch by age."""
    parts = []
    for tally in (tally for term in model.terms for tally in term.tallies(state)):
        values, where = np.unique(tally.keys, return_inverse=True)
        sums = (np.bincount(where, c).astype(float) for c in (tally.observed, tally.expected))
        parts.append((*(np.full(len(values), text) for text in tally[:2]), values, *sums))
    parts = parts or [(np.empty(0),) * 5]
    kins, bys, value, found, wanted = map(np.concatenate, zip(*parts, strict=True))
    return pd.DataFrame(
        {
            "kin": kins,
            "by": bys,
            "value": value,
            "observed": _whole(found),
            "expected": wanted,
            "residual": deviance_residual(found, wanted),
        }
    )


def deviance_residual(found: Floats, expected: Floats) -> Floats:
    """Poisson: near normal, with sd 1, unless the expected count is small."""
    deviance = 2 * (xlogy(found, found) - xlogy(found, expected) - (found - expected))
    return np.sign(found - expected) * np.sqrt(np.maximum(deviance, 0))


def region_table(pairs: PairCounts, state: State) -> pd.DataFrame:
    """Where kin were found, against the fit and against a mixed stock with as many pairs."""
    groups, cells = pairs.groups, pairs.cells
    if not pairs.settings.by_region:
        return pd.DataFrame()
    names = np.array(groups.regions)
    ends = np.sort([groups.region[cells.first], groups.region[cells.second]], axis=0)
    table = pd.DataFrame(
        {
            "kin": np.array([", ".join(filter(None, layer)) for layer in LAYERS])[cells.layer],
            "region_1": names[ends[0]],
            "region_2": names[ends[1]],
            "observed": pairs.counted,
            "expected": pairs.by_cell(state)[0],
            "expected_if_mixed": pairs.by_cell(state, one_stock=True)[0],
        }
    )
    table = table.groupby(["kin", "region_1", "region_2"], as_index=False).sum()
    totals = table.groupby("kin")[["observed", "expected_if_mixed"]].transform("sum")
    table["expected_if_mixed"] *= totals["observed"] / totals["expected_if_mixed"]
    return table.assign(observed=_whole(table["observed"].to_numpy()))


def _whole(counts: Floats) -> np.ndarray:
    return counts.astype(np.int64) if (counts == np.round(counts)).all() else counts
