"""`true_kin`: kin pairs from anyone's pedigree."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from ckmr_ibm.commands.analysis_results import TrueKinResults
from ckmr_ibm.commands.results import reading_warnings
from ckmr_ibm.commands.sources import TableSource, paths_among, readable
from ckmr_ibm.population.pedigree.arrays import Pedigree
from ckmr_ibm.population.pedigree.table import pedigree_from_table
from ckmr_ibm.population.pedigree.true_kin import true_pairs
from ckmr_ibm.store.publishing import output_file, restore_if_interrupted
from kinfinding.formats.tables.ids import check_ids
from kinfinding.formats.tables.layouts import read_pedigree
from kinfinding.formats.tables.reading import Column, read_table, write_table
from kinfinding.support.errors import InputError

ANIMAL = Column("animal", required=False)
"""In a samples table: the id in the pedigree, if it is not the sample's own."""
_SAMPLE_COLUMNS = (Column("id", complete=True, unique=True), ANIMAL)
_NO_PARENT = ("-1", "founder")  # As SLiM and fishSim write it.


def true_kin(
    *,
    pedigree: TableSource,
    samples: TableSource,
    out: str | Path | None = None,
    columns: Mapping[str, str] | None = None,
    force: bool = False,
) -> TrueKinResults:
    """List the true kin among samples, from a known pedigree.

    See "True kin" in docs/methods/population.md.

    Parameters
    ----------
    pedigree
        A table or file with `id, mother, father`, and optionally `sex` and `birth_year`.
    samples
        A table or file with `id`. If the samples have ids of their own, a column `animal` gives
        each one's id in the pedigree.
    out
        A CSV file for the pairs. Without it, no file is written.
    columns
        Your heading for each of our column names, as in `{"id": "FishNumber"}`.
    force
        Replace a file that ckmr wrote from other data. Your own files are never replaced.

    Returns
    -------
    TrueKinResults
        `pairs` has `id_1, id_2, kin, via`. Unrelated pairs are not listed.

    Example
    -------
    >>> pups = {"id": ["A", "B"], "mother": ["M", "M"], "father": ["F1", "F2"]}
    >>> pairs = ckmr_ibm.true_kin(pedigree=pups, samples={"id": ["A", "B"]}).pairs
    >>> pairs[["kin", "via"]].to_numpy().tolist()
    [['HSP', 'mother']]
    """
    inputs = paths_among(pedigree, samples)
    for source in inputs:
        if out is not None and Path(out).resolve() == source.resolve():
            raise InputError(f"{out}: is one of the inputs. Choose another --out.")
    moved = restore_if_interrupted(*inputs)
    animals, sampled, linked = read_sampled_pedigree(
        readable(pedigree, "pedigree"), readable(samples, "samples"), columns
    )
    pairs = true_pairs(linked)
    if out is not None:
        with output_file(out, "true-kin", {}, force=force, inputs=inputs, warnings=moved) as path:
            write_table(pairs, path)
    note = f"Found {len(pairs):,} kin pairs among {len(sampled):,} samples."
    return TrueKinResults({"pairs": pairs}, (*reading_warnings(animals, sampled), *moved), (note,))


def read_sampled_pedigree(
    pedigree: str | Path, samples: str | Path, columns: Mapping[str, str] | None
) -> tuple[pd.DataFrame, pd.DataFrame, Pedigree]:
    """The pedigree's table; each sample's `id` and `animal`; and the two linked."""
    animals = read_pedigree(pedigree, rename=columns)
    marks = [mark for mark in _NO_PARENT if not animals["id"].eq(mark).any()]
    for parent in ("mother", "father"):
        animals[parent] = animals[parent].mask(animals[parent].isin(marks))
    sampled = read_table(samples, _SAMPLE_COLUMNS, rename=columns)
    sampled["animal"] = sampled["animal"].fillna(sampled["id"])
    ids, named = sampled["id"].tolist(), sampled["animal"].tolist()
    known = pd.concat([animals[column] for column in ("id", "mother", "father")]).dropna()
    check_ids(f"{samples} and {pedigree}", named, known, need_all=True)
    return animals, sampled, pedigree_from_table(animals, ids, animals=named, place=str(pedigree))
