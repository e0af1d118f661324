"""Comparisons and kin pairs, counted by cell."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from ckmr_ibm.tables.checks import repeats_note
from kinfinding.formats.tables.columns import RECORDS, SEXES
from kinfinding.formats.tables.layouts import Rename, check_filled, spelt_alike
from kinfinding.formats.tables.reading import Column, read_whole_table
from kinfinding.formats.tables.stages import FIRST_YEAR_STAGES, stage_word
from kinfinding.formats.tables.units import IN_NUMBERS, IN_YEARS
from kinfinding.formats.text.messages import counted
from kinfinding.support.errors import InputError

PAIR_COUNTS = ("hsp", "mhsp", "phsp", "hsp_same_mtdna", "hsp_other_mtdna", "fsp", "pop")
COMPARISONS = (
    *(
        column
        for end in (1, 2)
        for column in (
            Column(f"cohort_{end}", "year", required=False),
            Column(f"sample_year_{end}", "year", required=False),
            Column(f"age_{end}", "integer", required=False, minimum=0, units=IN_YEARS),
            Column(f"sex_{end}", "label", required=False, choices=SEXES),
            Column(f"region_{end}", "label", required=False),
            *(replace(record, name=f"{record.name}_{end}") for record in RECORDS),
        )
    ),
    Column("comparisons", "integer", complete=True, minimum=0, units=IN_NUMBERS),
    *(Column(name, "number", required=False, minimum=0, units=IN_NUMBERS) for name in PAIR_COUNTS),
    Column("expected_hsp", "number", required=False),
)


def read_comparisons(path: str | Path, *, rename: Rename = None) -> pd.DataFrame:
    table, others = read_whole_table(path, COMPARISONS, rename=rename)
    check_filled(path, table)
    for end in (1, 2):
        cohort, year, age = (f"{name}_{end}" for name in ("cohort", "sample_year", "age"))
        newborn = table[f"stage_{end}"].map(stage_word).isin(FIRST_YEAR_STAGES)
        table[cohort] = table[cohort].fillna(table[year] - table.pop(age))
        table[cohort] = table[cohort].fillna(table[year].where(newborn))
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
    table.attrs["warnings"] += (
        *spelt_alike(path, "region", regions),
        *_doubts(path, table, others),
    )
    return table.reset_index(drop=True)


def _doubts(path: str | Path, table: pd.DataFrame, others: pd.DataFrame) -> Iterator[str]:
    """The comparisons that found no kin matter as much as those that did, and are easily lost."""
    counts = table[list(PAIR_COUNTS)]
    unused = int(counts.isna().all(axis=1).sum())
    for name, column in counts.dropna(axis=1, how="all").items():
        if column.min() > 0 and (unused or (column == 1).sum() > 1):
            yield (
                f"{path}: no row holds a zero in {name}. If the cells without kin were left out or "
                "left empty, as a pivot table does, the estimate is far too low: give each such "
                "cell a row, with 0."
            )
    if 2 * unused > len(table):
        yield (
            f"{path}: {counted(unused, 'row')} of {len(table):,} have no count of any kin, so they "
            "are not used. An empty count means that nobody looked: write 0 if none was found."
        )
    if (table["comparisons"] != 1).any():  # Otherwise each row is one pair of animals.
        # Tables of POPs and of HSPs may be stacked, so the kinds that were sought are of the cell.
        cell = table.drop(columns=["comparisons", *PAIR_COUNTS, "expected_hsp"])
        yield from repeats_note(path, pd.concat([cell, counts.isna(), others], axis=1).duplicated())
