"""A pedigree and its chromosomes as tskit objects that carry ids, years and the seed."""

from __future__ import annotations

import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

import msprime
import numpy as np
import pandas as pd
import tskit

from ckmr_ibm.population.pedigree.table import pedigree_from_table
from ckmr_ibm.scenario.curves import SEXES
from ckmr_ibm.store.provenance import versions

if TYPE_CHECKING:
    from ckmr_ibm.population.pedigree.arrays import Pedigree

_JSON = tskit.MetadataSchema.permissive_json()


def linked(pedigree: pd.DataFrame, origins: pd.DataFrame, place: str = "pedigree") -> Pedigree:
    """`origins` has each sample's `id`, and its `animal` in the pedigree."""
    ids, animals = origins["id"].tolist(), origins["animal"].tolist()
    return pedigree_from_table(pedigree, ids, animals=animals, place=place)


class Labels:
    """What is known of each animal, by its row in the pedigree."""

    def __init__(self, table: pd.DataFrame, origins: pd.DataFrame, seed: int) -> None:
        parents = pd.concat([table["mother"], table["father"]]).dropna()
        ids = list(dict.fromkeys([*table["id"], *parents[parents != "0"]]))
        self.pedigree = pedigree = pedigree_from_table(table, ids)
        rows = dict(zip(ids, pedigree.sample_rows.tolist(), strict=True))
        stated = table["birth_year"].to_numpy(float, na_value=np.nan)
        # Where a birth year is unknown, generations stand in for all of them.
        self.in_years = len(stated) == len(ids) and np.array_equal(
            stated, pedigree.birth_year[pedigree.sample_rows]
        )
        self.seed = int(seed)
        self.animals: list[dict[str, Any]] = [{} for _ in ids]
        years = pedigree.birth_year.tolist()
        for name, row in rows.items():
            sex = (*SEXES, None)[pedigree.sex[row]]
            self.animals[row] = {"id": name, "sex": sex, **self.born(years[row])}
        self.sample_rows = {
            sample: rows[animal]
            for sample, animal in zip(origins["id"], origins["animal"], strict=True)
        }
        for sample, row in self.sample_rows.items():
            self.animals[row].setdefault("sample_ids", []).append(sample)

    def born(self, when: float) -> dict[str, int]:
        return {"birth_year" if self.in_years else "generation": round(when)}

    def stamp(
        self, tables: tskit.TableCollection, animals: list[dict[str, Any]], latest: float
    ) -> tskit.TreeSequence:
        """`latest` is the birth year, or the generation, of time 0."""
        tables.individuals.metadata_schema = _JSON
        tables.individuals.packset_metadata([_JSON.encode_row(animal) for animal in animals])
        before = tables.metadata or {}
        tables.metadata_schema = _JSON
        tables.metadata = {**before, "seed": self.seed, "time_zero": self.born(latest)}
        tables.time_units = "years" if self.in_years else "generations"
        record = {
            "schema_version": "1.0.0",
            "software": {"name": "ckmr-ibm", "version": versions()["ckmr-ibm"]},
            "parameters": {"seed": self.seed},
            "environment": {"libraries": {n: {"version": v} for n, v in versions().items()}},
        }
        tables.provenances.add_row(json.dumps(record))
        return tables.tree_sequence()


def pedigree_sequence(labels: Labels, sequence_length: float) -> tskit.TreeSequence:
    pedigree = labels.pedigree
    size, latest = len(pedigree), pedigree.birth_year.max()
    tables = msprime.PedigreeBuilder().finalise(sequence_length=sequence_length)
    tables.provenances.clear()
    tables.individuals.set_columns(
        flags=np.zeros(size, np.uint32),
        parents=np.column_stack([pedigree.mother, pedigree.father]).ravel(),
        parents_offset=2 * np.arange(size + 1, dtype=np.uint64),
    )
    flags = np.zeros(size, np.uint32)
    flags[list(labels.sample_rows.values())] = tskit.NODE_IS_SAMPLE
    tables.nodes.set_columns(
        flags=np.repeat(flags, 2),
        time=np.repeat(latest - pedigree.birth_year, 2).astype(float),
        population=np.zeros(2 * size, np.int32),
        individual=np.repeat(np.arange(size, dtype=np.int32), 2),
    )
    return labels.stamp(tables, labels.animals, latest)


def labelled_trees(folder: Path, labels: Labels) -> dict[Path, tskit.TreeSequence]:
    """The tree sequences that the genetics stage saved there, which know only sample ids."""
    return {file: _labelled(tskit.load(file), labels) for file in sorted(folder.glob("*.trees"))}


def _labelled(trees: tskit.TreeSequence, labels: Labels) -> tskit.TreeSequence:
    rows = {
        animal.id: labels.sample_rows[animal.metadata["sample_ids"][0]]
        for animal in trees.individuals()
        if animal.metadata
    }
    times, first = trees.individuals_time, next(iter(rows))
    latest = labels.pedigree.birth_year[rows[first]] + times[first]
    animals = [
        labels.animals[rows[number]] if number in rows else labels.born(latest - time)
        for number, time in enumerate(times)
    ]
    return labels.stamp(trees.dump_tables(), animals, latest)
