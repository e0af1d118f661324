"""Counts of pairs by cell, as published studies give them."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ckmr_ibm.estimation.data import layers, records
from ckmr_ibm.estimation.data.ages import UNSEXED, sex_codes
from ckmr_ibm.estimation.data.groups import (
    Groups,
    check_span,
    distinct_rows,
    region_codes,
    stated_match,
)
from ckmr_ibm.estimation.settings.analysis import Analysis
from ckmr_ibm.estimation.settings.given_data import ADULT, NO_STAGE, labels, numbers
from ckmr_ibm.scenario.curves import Floats
from kinfinding.support.errors import InputError

_CLASSES = {
    "mhsp": layers.MATERNAL,
    "phsp": layers.PATERNAL,
    "hsp_same_mtdna": layers.SAME_HAPLOTYPE,
    "hsp_other_mtdna": layers.OTHER_HAPLOTYPE,
}
_UNKNOWN = -1


def group_cells(
    analysis: Analysis, table: pd.DataFrame, warnings: list[str]
) -> tuple[Groups, Floats]:
    """The groups, and the pairs by `[layer, group, group]`. An empty count was not looked for."""
    comparisons, counts = numbers(table, "comparisons"), _counts(analysis, table, warnings)
    ends, regions = _ends(analysis, table, warnings, parents="POP" in counts)
    keys, group = distinct_rows(ends)
    one, other = group.reshape(2, -1)
    listed = set(zip(one[comparisons > 0], other[comparisons > 0], strict=True))
    for a, b in sorted(pair for pair in listed if pair[0] < pair[1] and pair[::-1] in listed):
        raise InputError(
            f"comparisons: cohorts {keys['cohort'][a]} and {keys['cohort'][b]} are listed in both "
            "orders. Count each pair of animals once, in one row."
        )
    first, second = np.minimum(one, other), np.maximum(one, other)

    def matrix(column: Floats) -> Floats:
        total = np.zeros((len(keys),) * 2)
        np.add.at(total, (first, second), np.nan_to_num(column))
        return total

    found = np.zeros((len(layers.LAYERS), len(keys), len(keys)))
    for name, layer in _CLASSES.items():
        found[layer] = matrix(numbers(table, name))
    classed = found.sum(axis=0)
    found[layers.HSP] = matrix(counts.get("HSP", 0 * comparisons)) - classed
    found[layers.FSP] = matrix(counts.get("FSP", 0 * comparisons))
    sex = np.where(
        keys["cohort"].to_numpy()[first] == keys["cohort"].to_numpy()[second],
        UNSEXED,
        keys["sex"].to_numpy()[first],
    )
    np.add.at(found, (layers.MOTHER + sex, first, second), np.nan_to_num(counts.get("POP", 0.0)))

    looked_for = {kin: matrix(comparisons * np.isfinite(count)) for kin, count in counts.items()}
    groups = group_cohorts(analysis, keys, matrix(comparisons), regions)
    groups = replace(groups, looked_for=looked_for)
    return _with_classes(analysis, groups, found), found


def group_cohorts(
    analysis: Analysis, keys: pd.DataFrame, comparisons: Floats, regions: tuple[str, ...] = ("",)
) -> Groups:
    """An animal with no sample year is taken to have lived until the last cohort was born."""
    max_age, lethal = analysis.beliefs.species.max_age, analysis.beliefs.sampling.lethal
    usual = {"region": 0, "sex": UNSEXED, "year": _UNKNOWN}
    usual |= {"stage": NO_STAGE, "killed": lethal, "wild": True}
    keys = keys.assign(**{name: value for name, value in usual.items() if name not in keys})
    cohort, region, sex, year = keys[["cohort", "region", "sex", "year"]].to_numpy().T
    sampled = np.where(year == _UNKNOWN, np.minimum(cohort[-1], cohort + max_age), year)
    if ((sampled < cohort) | (sampled > cohort + max_age)).any():
        raise InputError(
            f"comparisons: a sample year gives an age outside 0 to species.max_age ({max_age}). "
            "Correct one of them."
        )
    sample_years, when = np.unique(sampled, return_inverse=True)
    members = np.zeros((len(keys), 2, len(sample_years), max_age + 1))
    members[np.arange(len(keys)), :, when, sampled - cohort] = np.array(
        [[1, 0], [0, 1], [0.5, 0.5]]
    )[sex]
    return Groups(
        cohort=cohort,
        region=region,
        regions=regions,
        sample_years=sample_years,
        members=members,
        sexed=np.tile(sex != UNSEXED, (2, 1)).astype(float),
        comparisons=comparisons,
        typed_comparisons=np.zeros_like(comparisons),
        haplotype_match=np.ones((len(regions),) * 2),
        year=year,
        **records.attributes(keys),
    )


def _counts(analysis: Analysis, table: pd.DataFrame, warnings: list[str]) -> dict[str, Floats]:
    """By kinship, for those that the table has."""
    settings, comparisons = analysis.settings, numbers(table, "comparisons")
    if settings.compare or settings.not_compared:
        raise InputError(
            "estimation.compare and not_compared are for samples and pairs. Remove them, and list "
            "only the cells that were compared."
        )
    classes = pd.DataFrame({name: numbers(table, name) for name in _CLASSES})
    classed = classes.sum(axis=1, min_count=1).to_numpy()
    counts = {kin: numbers(table, kin.lower()) for kin in ("HSP", "FSP", "POP")}
    if (counts["HSP"] < classed).any():
        raise InputError(
            "comparisons: hsp is the total of mhsp, phsp, hsp_same_mtdna and hsp_other_mtdna, "
            "but in one row it is less than their sum. Correct that row."
        )
    given = classes.notna().any()
    if analysis.maternal_only and given["mhsp"]:
        counts["HSP"] = classes["mhsp"].to_numpy() + classes["phsp"].fillna(0).to_numpy()
    else:
        for one, other in (("mhsp", "phsp"), ("hsp_same_mtdna", "hsp_other_mtdna")):
            if given[one] != given[other]:
                raise InputError(
                    f"comparisons: has only one of {one} and {other}. Give both, or for maternal "
                    'pairs alone give mhsp and set estimation.kin = ["MHSP"].'
                )
    counts["HSP"] = np.where(np.isnan(counts["HSP"]), classed, counts["HSP"])
    counts["FSP"] = (
        np.nan_to_num(counts["FSP"]) + 0 * counts["HSP"]
        if np.isfinite(counts["FSP"]).any()
        else counts["FSP"]
    )
    every = np.nan_to_num(list(counts.values()))
    if not (len(table) and (comparisons >= 0).all() and (every >= 0).all()):
        raise InputError("comparisons: has an empty or negative number. Correct it.")
    if (every.sum(axis=0) > comparisons).any():
        raise InputError("comparisons: a row has more pairs than comparisons. Check the columns.")

    undated = np.isnan(numbers(table, "sample_year_1")) & np.isnan(numbers(table, "sample_year_2"))
    if (
        "POP" in settings.kin
        and np.nansum(counts["POP"])
        and (undated & np.isfinite(counts["POP"])).any()
    ):
        own = np.isfinite(numbers(table, "expected_hsp")).any()
        warnings.append(
            "The POPs are left out: a fit's comparisons.csv does not say who was still alive. Fit "
            "the samples and pairs to use them."
            if own
            else "Without sample_year_1, the older animal of each cell is taken to have been alive "
            "when the younger was born."
        )
        if own:
            del counts["POP"]
    elif "POP" not in settings.kin or undated.all():
        del counts["POP"]
    counts = {kin: count for kin, count in counts.items() if np.isfinite(count).any()}
    if not counts.keys() & {*settings.kin}:
        raise InputError(
            f"comparisons: has no counts of {' or '.join(settings.kin)}. Add them, or change "
            "estimation.kin."
        )
    return counts


def _ends(
    analysis: Analysis, table: pd.DataFrame, warnings: list[str], *, parents: bool
) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """What is known of the first animal of each row, and then of the second."""

    def both(read: Any, name: str) -> np.ndarray:
        return np.concatenate([read(table, f"{name}_{end}") for end in (1, 2)])

    cohort, by_region = both(numbers, "cohort"), analysis.settings.by_region
    names = both(labels, "region") * by_region
    if not (cohort >= 0).all() or (by_region and (names == "").any()):
        raise InputError(
            "comparisons: a row lacks a cohort, or a region that by_region needs. Fill it in."
        )
    check_span(cohort, "comparisons: the cohorts")
    regions, region = region_codes(analysis, names)
    sex = both(sex_codes, "sex")
    year = np.nan_to_num(both(numbers, "sample_year"), nan=_UNKNOWN)
    columns = {
        name: both(numbers if name == "lethal" else labels, name) for name in records.COLUMNS
    }
    own = records.recorded(analysis, pd.DataFrame(columns), "comparisons", False, warnings)
    if parents and ((own["stage"] == ADULT) & (year == _UNKNOWN)).any():
        warnings.append(
            "comparisons: the stage of adults without a sample year is not used, as it does not "
            "say when they were mature. Add sample_year_1."
        )
    own["stage"] = np.where(parents & (year != _UNKNOWN), own["stage"], NO_STAGE)
    ends = {
        "cohort": cohort,
        "region": region,
        "sex": sex if parents else UNSEXED,
        "year": year if parents or by_region else _UNKNOWN,
    }
    return pd.DataFrame(ends | own), regions


def _with_classes(analysis: Analysis, groups: Groups, found: Floats) -> Groups:
    """The shares of the half siblings whose parent or whose haplotypes are known."""
    totals = found[: layers.FSP].sum(axis=(1, 2))
    named, typed = (
        totals[layers.MATERNAL :].sum(),
        totals[layers.SAME_HAPLOTYPE : layers.MATERNAL].sum(),
    )
    groups = replace(groups, via_share=float(named / max(totals.sum(), 1e-300)))
    if not typed or not analysis.corrects("mtdna"):
        return groups
    match = stated_match(analysis, len(groups.regions))
    if match is None:
        raise InputError(
            "estimation.haplotype_frequencies: missing. Counts by haplotype need them. Add them."
        )
    comparisons = groups.looked_for["HSP"] * typed / (totals.sum() - named)
    return replace(groups, typed_comparisons=comparisons, haplotype_match=match)
