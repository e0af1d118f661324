"""Comparisons and kin pairs, counted by cell."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import pandas as pd

from kinfinding.formats.tables.columns import SEXES
from kinfinding.formats.tables.layouts import Rename, read_filled, spelt_alike
from kinfinding.formats.tables.reading import Column
from kinfinding.support.errors import InputError

PAIR_COUNTS = ("hsp", "mhsp", "phsp", "hsp_same_mtdna", "hsp_other_mtdna", "fsp", "pop")
COMPARISONS = (
    *(
        column
        for end in (1, 2)
        for column in (
            Column(f"cohort_{end}", "year", required=False),
            Column(f"sample_year_{end}", "year", required=False),
            Column(f"age_{end}", "integer", required=False, minimum=0),
            Column(f"sex_{end}", "label", required=False, choices=SEXES),
            Column(f"region_{end}", "label", required=False),
        )
    ),
    Column("comparisons", "integer", complete=True, minimum=0),
    *(Column(name, "number", required=False, minimum=0) for name in PAIR_COUNTS),
    Column("expected_hsp", "number", required=False),
)


def read_comparisons(path: str | Path, *, rename: Rename = None) -> pd.DataFrame:
    table = read_filled(path, COMPARISONS, rename)
    for end in (1, 2):
        cohort, year, age = (f"{name}_{end}" for name in ("cohort", "sample_year", "age"))
        table[cohort] = table[cohort].fillna(table[year] - table.pop(age))
        if (undated := np.flatnonzero(table[cohort].isna())).size:
            raise InputError(
                f"{path}: data row {undated[0] + 1:,} has no {cohort}. Fill it in, or give {year} "
                f"and {age} in its place. If the column has another heading, give --column "
                f"{cohort}=NAME."
            )
    counts = table[list(PAIR_COUNTS)]
    if counts.drop(columns="fsp").isna().all(axis=None):
        raise InputError(
            f"{path}: has no column hsp or pop. Add one, or name it with --column hsp=NAME."
        )
    # `hsp` is the total of its classes, which must not be counted again.
    half = np.fmax(counts["hsp"], counts.drop(columns=["hsp", "fsp", "pop"]).sum(axis=1))
    impossible = table[half + counts[["fsp", "pop"]].sum(axis=1) > table["comparisons"]]
    if len(impossible):
        raise InputError(
            f"{path}: cohorts {impossible['cohort_1'].iloc[0]:.0f} and "
            f"{impossible['cohort_2'].iloc[0]:.0f} have more kin pairs than comparisons. Check "
            "that the columns are not swapped."
        )
    regions = pd.concat([table["region_1"], table["region_2"]])
    table.attrs["warnings"] += tuple(spelt_alike(path, "region", regions))
    return table
