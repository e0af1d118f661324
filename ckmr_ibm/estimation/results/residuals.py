"""Observed against expected counts."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.special import xlogy

from ckmr_ibm.estimation.data.layers import FSP, GRANDPARENT, LAYERS, MOTHER
from ckmr_ibm.estimation.likelihood.expected_counts import Model
from ckmr_ibm.estimation.likelihood.observations import Observations
from ckmr_ibm.scenario.curves import Floats

CATCH_AT_AGE = "catch-at-age"
RECAPTURES = "recapture"


def comparison_table(problem: Observations, expected: Floats) -> pd.DataFrame:
    """Every cohort pair, fitted or not. `expected_hsp` is empty where it was not."""
    groups, cells = problem.model.groups, problem.model.cells
    cohorts, where = np.unique(groups.cohort, return_inverse=True)
    member = np.eye(len(cohorts))[where]

    def by_cohort(matrix: Floats) -> Floats:
        return member.T @ matrix @ member

    half = cells.kin == "HSP"
    fitted = np.zeros_like(groups.comparisons)
    np.add.at(fitted, (cells.first[half], cells.second[half]), expected[: len(half)][half])
    comparisons = by_cohort(np.triu(groups.comparisons))
    first, second = made = np.nonzero(comparisons)
    counts = {
        "comparisons": comparisons,
        "hsp": by_cohort(problem.found[:FSP].sum(axis=0)),
        "fsp": by_cohort(problem.found[FSP]),
        "pop": by_cohort(problem.found[MOTHER:].sum(axis=0)),
    }
    table = {name: _whole(matrix[made]) for name, matrix in counts.items()}
    if problem.families is None:
        if not problem.found[MOTHER:].any():
            del table["pop"]
        if not problem.found[FSP].any():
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


def residual_table(problem: Observations, expected: Floats) -> pd.DataFrame:
    """Totals `by` cohort gap, by the younger animal's cohort and, for the catch, by age."""
    model, cells = problem.model, problem.model.cells
    older, younger = model.groups.cohort[cells.first], model.groups.cohort[cells.second]
    parts = []
    kinds = {kin: cells.kin == kin for kin in model.kin}
    if model.rates.as_grandparent:
        kinds["GGP pattern"] = (cells.layer >= GRANDPARENT) & (cells.layer < FSP)
    for kin, chosen in kinds.items():
        rows = np.flatnonzero(chosen)
        parts += [(kin, "gap", rows, (younger - older)[rows]), (kin, "cohort", rows, younger[rows])]
    parts += _other_parts(model)
    tables = []
    for kin, by, rows, keys in parts:
        values, where = np.unique(keys, return_inverse=True)
        found, wanted = (
            np.bincount(where, counts[rows]).astype(float)
            for counts in (problem.observed, expected)
        )
        tables.append((np.full(len(values), kin), np.full(len(values), by), values, found, wanted))
    kins, bys, value, found, wanted = map(np.concatenate, zip(*tables, strict=True))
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


def region_table(problem: Observations, vector: Floats, expected: Floats) -> pd.DataFrame:
    """Where kin were found, against the fit and against a mixed stock with as many pairs."""
    model, cells = problem.model, problem.model.cells
    if not model.settings.by_region:
        return pd.DataFrame()
    names = np.array(model.groups.regions)
    ends = np.sort([model.groups.region[cells.first], model.groups.region[cells.second]], axis=0)
    mixed = model.expected(vector[None], one_stock=True)[0]
    counts = {"observed": problem.observed, "expected": expected, "expected_if_mixed": mixed}
    table = pd.DataFrame(
        {
            "kin": np.array([", ".join(filter(None, layer)) for layer in LAYERS])[cells.layer],
            "region_1": names[ends[0]],
            "region_2": names[ends[1]],
            **{name: values[: len(cells.layer)] for name, values in counts.items()},
        }
    )
    table = table.groupby(["kin", "region_1", "region_2"], as_index=False).sum()
    totals = table.groupby("kin")[["observed", "expected_if_mixed"]].transform("sum")
    table["expected_if_mixed"] *= totals["observed"] / totals["expected_if_mixed"]
    return table.assign(observed=_whole(table["observed"].to_numpy()))


def _other_parts(model: Model) -> list[tuple[str, str, np.ndarray, np.ndarray]]:
    parts, caught = [], model.is_catch[len(model.cells.layer) :]
    rows = len(model.cells.layer) + np.arange(len(caught))
    if model.ages:
        when, _, age = np.unravel_index(model.other_cells[caught], model.ages.counts.shape)
        for by, keys in (("age", age), ("cohort", model.ages.years[when] - age)):
            parts.append((CATCH_AT_AGE, by, rows[caught], keys))
    if model.recaptures:
        places = model.other_cells[~caught] - (model.ages.counts.size if model.ages else 0)
        first, later = model.groups.sample_years[
            np.array(np.divmod(places, len(model.recaptures.counts)))
        ]
        for by, keys in (("years at liberty", later - first), ("year", later)):
            parts.append((RECAPTURES, by, rows[~caught], keys))
    return parts


def _whole(counts: Floats) -> np.ndarray:
    return counts.astype(np.int64) if (counts == np.round(counts)).all() else counts
