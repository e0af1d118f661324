"""What a field team records of a sample, besides its age, that changes who can be its kin.

Samples and counts by cell have the same columns, and each record is an attribute of a group. See
"What was recorded of a sample" in docs/methods/estimation.md.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ckmr_ibm.estimation.settings.analysis import Analysis
from ckmr_ibm.estimation.settings.given_data import NO_STAGE, labels, numbers, stage_codes
from kinfinding.formats.tables.stages import HATCHERY_ORIGINS, WILD_ORIGINS, stage_word
from kinfinding.formats.text.messages import listed
from kinfinding.support.errors import InputError

COLUMNS = ("stage", "lethal", "origin")
_MONTH_FIRST = r"[0-9]{1,2}\W(?:1[3-9]|[23][0-9])\W"


def recorded(
    analysis: Analysis,
    table: pd.DataFrame,
    place: str,
    needs_stage: np.ndarray | bool,
    warnings: list[str],
) -> dict[str, np.ndarray]:
    """The keys `stage`, `killed` and `wild` of each row."""
    stage = stage_codes(table)
    if (unknown := stage < 0).any():
        words, fix = labels(table, "stage"), "Write adult or juvenile, or leave it empty."
        for word in words[unknown & needs_stage][:1]:
            raise InputError(f"{place}: {word!r} is not a stage. {fix}")
        warnings.append(
            f"{place}: the stage {listed(pd.unique(words[unknown]))} is not used. {fix}"
        )
    return {
        "stage": np.where(unknown, NO_STAGE, stage),
        "killed": killed(analysis, table),
        "wild": ~_from_hatchery(analysis, table, place, warnings),
    }


def killed(analysis: Analysis, table: pd.DataFrame) -> np.ndarray:
    """The scenario says so where `lethal` is empty."""
    return np.nan_to_num(numbers(table, "lethal"), nan=analysis.beliefs.sampling.lethal) > 0


def attributes(keys: pd.DataFrame) -> dict[str, Any]:
    """The fields of `Groups` that those keys fill."""
    flags = {name: keys[name].to_numpy() > 0 for name in ("killed", "wild")}
    return {"stage": keys["stage"].to_numpy(), **flags}


def _from_hatchery(
    analysis: Analysis, table: pd.DataFrame, place: str, warnings: list[str]
) -> np.ndarray:
    codes, written = pd.factorize(labels(table, "origin"))
    words = np.array([stage_word(word) for word in written])
    if (odd := ~np.isin(words, ["", *HATCHERY_ORIGINS, *WILD_ORIGINS])).any():
        warnings.append(
            f"{place}: the origin {listed(written[odd])} is taken as wild. Write hatchery for "
            "animals whose parents did not breed in the stock."
        )
    stocked = np.isin(words, HATCHERY_ORIGINS)[codes]
    if stocked.any():
        warnings.append(
            "Hatchery animals count as parents, but not as offspring or siblings. They are among "
            "the estimated adults, and are taken to breed as well as wild ones do."
            + " The age-structured model adds no stocked recruits, so it must explain them by low "
            'mortality: prefer "adults-only".' * analysis.age_structured
        )
    return stocked


def visit_codes(samples: pd.DataFrame) -> np.ndarray:
    """Each sample's visit, from 0 in each year. A year in which any sample lacks one is one visit.

    Numbers and dates give their own order. Other names come in the order of the table.
    """
    codes, names = pd.factorize(labels(samples, "visit").astype(str))
    written = pd.Series(names, dtype=object).replace("", "1900")
    order = pd.to_numeric(written, errors="coerce")
    if order.isna().any():
        day_first = not written.str.match(f"{_MONTH_FIRST}|[0-9]{{4}}.").any()
        dates = pd.to_datetime(
            written, format="mixed", dayfirst=day_first, errors="coerce", utc=True
        )
        is_dated = dates.notna().all() and written.str.contains("[0-9]{4}").all()
        order = dates.dt.normalize() if is_dated else pd.Series(range(len(written)))
    year = numbers(samples, "sample_year")
    visits = order.iloc[codes].reset_index(drop=True).groupby(year).rank(method="dense") - 1
    return np.where(np.isin(year, year[names[codes] == ""]), 0, visits.fillna(0)).astype(np.int64)
