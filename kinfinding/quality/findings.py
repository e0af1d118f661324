"""What quality control learnt about stocks, plates and sexes, for the tables and the warnings."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from kinfinding.likelihood.individual import Individuals
from kinfinding.likelihood.pair_chances import AssayErrors, PairChances
from kinfinding.likelihood.states import Floats, Indices
from kinfinding.quality.control import QualityControl
from kinfinding.quality.sex_linkage import SEXES, SexLinkage
from kinfinding.quality.stock_labels import ancestry_groups
from kinfinding.quality.structure import Structure

POOR_DROPOUT, POOR_MISCALL = 0.1, 0.02
"""Beyond the rates of good samples."""


@dataclass(frozen=True)
class Findings:
    """Arrays of samples hold their numbers."""

    structure: Structure
    sex: SexLinkage
    miscall: float
    dropout: float
    """Means over the kept samples, without what is due to reads."""
    poor: Indices
    """Worst first."""
    plates: dict[str, dict[str, float]]
    stocks: dict[str, int]
    relabelled: Indices
    """Samples that fit another stock than their label's."""
    sex_mismatches: Indices
    likelihoods_unusable: bool
    restored_calls: int
    """Missing calls that were read as 0/0, since the file has no such call."""
    counts: Floats
    """Of each state, with a family worth the unrelated animals that it stands for."""


def findings_of(
    quality: QualityControl,
    individuals: Individuals,
    chances: Sequence[PairChances],
    errors: AssayErrors,
) -> Findings:
    """Also complete the ledgers."""
    samples, records, structure = quality.samples, quality.records, quality.structure
    judged, rows, sex = quality.statistics.rows, samples.kept, quality.sex.sex
    dropout = 1 - (1 - errors.dropout) * (1 - individuals.dropout)
    miscall = errors.miscall + individuals.miscall
    samples.note(judged, dropout_rate=dropout[judged], error_rate=miscall[judged])
    for part in chances:
        quality.loci.note(part.group.loci, null_frequency=part.null)

    stock = _named(structure.stocks, records.stock_names)
    labelled = (structure.stocks >= 0).any()
    if structure.ancestry.is_mixed and not labelled:
        stock[rows] = [
            f"group {g + 1}" for g in ancestry_groups(structure.ancestry.design[rows, 1:])
        ]
    samples.labels = {"stock": stock, "genetic_sex": _named(sex, SEXES)}
    samples.labels["sex_mismatch"] = mismatch = (
        (sex >= 0) & (records.sex >= 0) & (sex != records.sex)
    )

    badness = np.maximum(individuals.dropout / POOR_DROPOUT, individuals.miscall / POOR_MISCALL)
    worst = rows[np.argsort(-badness[rows], kind="stable")]
    on_plates = {name: rows[records.plate[rows] == i] for i, name in enumerate(records.plate_names)}
    given = records.stock[rows]
    relabelled = (given != structure.stocks[rows]) & np.isin(given, structure.stocks[rows])
    return Findings(
        structure=structure,
        sex=quality.sex,
        miscall=float(errors.miscall + individuals.miscall[rows].mean()),
        dropout=float(1 - (1 - errors.dropout) * (1 - individuals.dropout[rows].mean())),
        poor=worst[badness[worst] >= 1],
        plates={
            name: {
                "samples": len(own),
                "dropout_rate": float(dropout[own].mean()),
                "error_rate": float(miscall[own].mean()),
            }
            for name, own in on_plates.items()
            if len(own)
        },
        stocks={name: int(count) for name, count in pd.Series(stock[rows]).value_counts().items()},
        relabelled=rows[relabelled],
        sex_mismatches=np.flatnonzero(mismatch),
        likelihoods_unusable=quality.likelihoods_unusable,
        restored_calls=quality.restored_calls,
        counts=quality.weighted_counts,
    )


def _named(numbers: Indices, names: Sequence[str]) -> np.ndarray:
    return np.array([*names, None], dtype=object)[numbers]  # The spare last entry stands for -1.
