"""Read a user's genetic map."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from ckmr_ibm.genetics.genome import BASES_PER_MORGAN, Chromosome
from ckmr_ibm.scenario.genetics import MAX_MORGANS
from kinfinding.formats.genotypes.locus_map import (
    CHROMOSOME_HEADINGS,
    CM_HEADINGS,
    LOCUS_HEADINGS,
    POSITION_HEADINGS,
    read_plink_map,
)
from kinfinding.formats.tables.reading import Column, read_table
from kinfinding.formats.text.messages import listed
from kinfinding.support.errors import InputError

MAX_POSITION = 10**12
CHROMOSOME = Column("chromosome", required=False, synonyms=CHROMOSOME_HEADINGS)
POSITION = Column("position", "integer", required=False, minimum=0, synonyms=POSITION_HEADINGS)
LOCUS = Column("locus", required=False, synonyms=LOCUS_HEADINGS)
_SHORTEST_MAP_CM = 10


@dataclass(frozen=True)
class GeneticMap:
    genome: tuple[Chromosome, ...]
    sites: dict[str, tuple[int, int]] = field(default_factory=dict)
    """The chromosome number and position of each named marker."""
    warnings: tuple[str, ...] = ()


def read_map(path: str) -> GeneticMap:
    table = read_plink_map(path) if Path(path).suffix.lower() in (".map", ".bim") else _read(path)
    warnings = tuple(table.attrs.get("warnings", ()))
    if table.empty:
        raise InputError(f"{path}: has no markers. Give at least one for each chromosome.")
    if table["position"].isna().all():
        if unread := table.attrs.get("unread"):
            warnings += (
                f"{path}: gives no position, so base pairs were made up from cm. If one of "
                f"{listed(unread)} holds base pairs, head it 'position'.",
            )
        table["position"] = np.rint(table["cm"] / 100 * BASES_PER_MORGAN) + 1
    if not table["position"].between(0, MAX_POSITION).all():
        raise InputError(
            f"{path}: some positions are missing, or are not from 0 to {MAX_POSITION:,}. Give "
            "every marker one, or leave the column out."
        )
    numbers, names = pd.factorize(table["chromosome"])
    genome = tuple(
        _chromosome(path, names[number], markers) for number, markers in table.groupby(numbers)
    )
    if (longest := 100 * max(chromosome.morgans for chromosome in genome)) < _SHORTEST_MAP_CM:
        raise InputError(
            f"{path}: its longest chromosome is only {longest:g} cM, so the map seems to be in "
            "Morgans. Multiply it by 100 to give centimorgans."
        )
    places = zip(numbers.tolist(), table["position"].clip(lower=1).astype(int), strict=True)
    sites = dict(zip(table["locus"], places, strict=True))
    return GeneticMap(genome, {k: v for k, v in sites.items() if isinstance(k, str)}, warnings)


def _read(path: str) -> pd.DataFrame:
    return read_table(
        path,
        [
            Column("chromosome", complete=True, synonyms=CHROMOSOME.synonyms),
            Column("cm", "number", complete=True, minimum=0, synonyms=CM_HEADINGS),
            POSITION,
            Column("locus", required=False, unique=True, synonyms=LOCUS.synonyms),
        ],
    )


def _chromosome(path: str, name: str, markers: pd.DataFrame) -> Chromosome:
    markers = markers.sort_values(["position", "cm"]).drop_duplicates("position")
    positions, morgans = markers["position"].to_numpy(float), markers["cm"].to_numpy(float) / 100
    if (falls := np.flatnonzero(np.diff(morgans) < 0)).size:
        raise InputError(
            f"{path}: on chromosome {name!r}, cm falls between positions {positions[falls[0]]:.0f} "
            f"and {positions[falls[0] + 1]:.0f}. Remove the misplaced marker."
        )
    if positions[0] > 0:
        positions, morgans = np.append(0, positions), np.append(0, morgans)
    morgans = morgans - morgans[0]
    if not 0 < morgans[-1] <= MAX_MORGANS:
        raise InputError(
            f"{path}: chromosome {name!r} is {100 * morgans[-1]:g} cM long. It must be above 0 and "
            f"at most {100 * MAX_MORGANS:,.0f}. Give cumulative centimorgans, or remove it."
        )
    return Chromosome(
        name, np.append(positions, positions[-1] + 1), np.append(morgans, morgans[-1])
    )
