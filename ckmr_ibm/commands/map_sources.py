"""A map from a file, a table, or the genotypes' own positions."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ckmr_ibm.commands.genotype_sources import genotype_name
from ckmr_ibm.commands.simulation_results import GenotypeResults
from ckmr_ibm.commands.sources import is_path, readable
from kinfinding.formats.genotypes.locus_map import (
    MAP_COLUMNS,
    LocusMap,
    own_map,
    read_map,
    refuse_renaming,
)
from kinfinding.genotypes import Genotypes
from kinfinding.support.errors import InputError


def split_columns(
    columns: Mapping[str, str] | None, samples: Any, map: Any
) -> tuple[dict[str, str], dict[str, str]]:
    """The renamed columns of the samples, and those of the map."""
    of_map = {ours: theirs for ours, theirs in (columns or {}).items() if ours in MAP_COLUMNS}
    of_samples = {ours: theirs for ours, theirs in (columns or {}).items() if ours not in of_map}
    for renamed, source, name in ((of_samples, samples, "samples"), (of_map, map, "map")):
        if renamed and source is None:
            raise InputError(
                f"--column: renames columns of the {name} file. Give --{name} as well."
            )
    return of_samples, of_map


def load_map(
    source: Any, rename: Mapping[str, str], genotype_source: Any, genotypes: Genotypes
) -> LocusMap | None:
    """`genotypes` are those of `genotype_source`, which is not read a second time."""
    if source is None:
        return None
    if isinstance(source, GenotypeResults):
        return read_map(source.tables.get("map", source.genotypes), rename)
    if source is genotype_source or _same_file(source, genotype_source):
        refuse_renaming(genotype_name(source), rename)
        return own_map(genotype_name(source), genotypes)
    return read_map(source if isinstance(source, Genotypes) else readable(source, "map"), rename)


def _same_file(one: Any, other: Any) -> bool:
    return is_path(one) and is_path(other) and Path(one).resolve() == Path(other).resolve()


def map_key(locus_map: LocusMap) -> str:
    """A short digest, by which a folder tells one run from another."""
    return hashlib.sha256(locus_map.sites.to_csv(lineterminator="\n").encode()).hexdigest()[:16]


def map_notes(summary: Mapping[str, Any]) -> tuple[str, ...]:
    """From kinfinding.json. A map that was set aside has a warning instead."""
    about = summary.get("map")
    if not (about and about["used"]):
        return ()
    return (
        f"The map places {about['loci_used']:,} loci along about {about['morgans']:.0f} Morgans. "
        f"Without it, {about['without_map']['false_negative_rate']:.1%} of HSPs would be missed.",
    )
