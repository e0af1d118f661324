"""From the kin-finder's evidence to sibships, litters and parents."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from kinfinding.calling.evidence import Evidence
from kinfinding.settings import Settings
from kinfinding.sibships.conflicts import find_conflicts
from kinfinding.sibships.consensus import SURE_SEX, Consensus, find_consensus
from kinfinding.sibships.litters import (
    birth_years,
    is_remainder,
    litter_table,
    parent_table,
    paternity_summary,
)
from kinfinding.sibships.mtdna import haplotype_frequencies
from kinfinding.sibships.network import Network, elder_ratios
from kinfinding.sibships.parentage import assign_parents
from kinfinding.sibships.sampler import draw_pedigrees
from kinfinding.sibships.scores import measure_sharing
from kinfinding.sibships.tables import placements, sample_table

_FEW_CALLED = 0.8
_WEAK = 0.16
"""The standard deviation of sharing with about 700 SNPs."""


@dataclass(frozen=True)
class Families:
    """Each table is the content of the file of its name."""

    sibships: pd.DataFrame = field(repr=False)
    litters: pd.DataFrame = field(repr=False)
    parents: pd.DataFrame = field(repr=False)
    pedigree_conflicts: pd.DataFrame = field(repr=False)
    summary: dict[str, Any]
    """The content of sibships.json."""
    animals: pd.DataFrame = field(repr=False)
    """A row for each animal that was kept, with its parents and its `year` of birth."""
    overrules_pairs: bool = False
    """Whether the families were found without allele frequencies, and hold many uncalled pairs."""

    def describe(self) -> str:
        found = self.summary
        text = f"Sibships: {found['num_placed']:,} animals placed under a parent"
        if found["num_open_sex"]:
            text += f"; parents of open sex: {found['num_open_sex']:,}"
        if found["mean_sires"]:
            text += (
                f"; litters of two or more: {found['num_litters_judged']:,}, with "
                f"{found['mean_sires']:.2f} sires on average"
            )
        if found["num_conflicts"]:
            text += f"; sets of calls that fit no pedigree: {found['num_conflicts']:,}"
        if self.overrules_pairs:
            text += ". Allele frequencies hide kin here, so trust sibships.csv over pairs.csv"
        return f"{text}." + " Read the report's cautions on litters." * bool(found["warnings"])


def reconstruct(evidence: Evidence, settings: Settings, pairs: pd.DataFrame) -> Families:
    """No threshold shapes a family: `pairs` gives only the calls to check, and a map's chances."""
    with threadpool_limits(1):  # Else rounding would depend on the number of cores.
        animals, sharing = measure_sharing(evidence, settings)
        as_recorded, animals = animals, animals.with_matrilines()
        frequency = haplotype_frequencies(animals.haplotype, sharing)
        parentage = assign_parents(sharing, animals, frequency)
        orders, by_map = evidence.mixture.sizes, elder_ratios(pairs, animals)
        network = Network.of(sharing, animals, parentage, frequency, orders, by_map)
        consensus = Consensus(np.zeros((0, 2), dtype=np.int64), *np.zeros((2, 0, 2)))
        if len(network):
            draws = draw_pedigrees(network, evidence.scorer.threads)
            consensus = find_consensus(draws, network, parentage.chance[network.animals])

    taken = {
        *evidence.samples.ids,
        *evidence.records.other_ids,
        *filter(None, animals.mother_names),
    }
    placed = birth_years(placements(consensus, network, animals, taken))
    litters = litter_table(placed)
    parents = parent_table(placed, set(animals.ids), SURE_SEX)
    conflicts = find_conflicts(pairs, as_recorded, sharing)
    shared = parents[(parents["offspring"] > 1) | parents["sampled"]]
    summary = {
        "num_animals": len(animals),
        "num_placed": int(placed[["parent_1", "parent_2"]].notna().any(axis=1).sum()),
        "num_mothers": int((shared["sex"] == "F").sum()),
        "num_fathers": int((shared["sex"] == "M").sum()),
        "num_open_sex": int(shared["sex"].isna().sum()),
        "num_sampled_parents": int(shared["sampled"].sum()),
        **paternity_summary(litters, some_are_open=bool(shared["sex"].isna().any())),
        "num_conflicts": len(conflicts),
        "sharing_source": sharing.source,
        "sharing_sd": round(float(np.median(sharing.variance)) ** 0.5, 3) if len(network) else 0.0,
        "is_one_family": sharing.source == "differences"
        and bool((sharing.estimate > 0.5).sum() > 0.4 * len(animals) * (len(animals) - 1)),
    }
    summary["warnings"] = _warnings(summary, litters)
    table = sample_table(placed, animals, evidence.samples, parentage)
    overrules = sharing.source == "differences" and _are_sibs_uncalled(parents, pairs)
    return Families(table, litters, parents, conflicts, summary, placed, overrules)


def _are_sibs_uncalled(parents: pd.DataFrame, pairs: pd.DataFrame) -> bool:
    """A pair is counted once for each parent that it has in common."""
    placed = (parents["offspring"] * (parents["offspring"] - 1) / 2).sum()
    called = (pairs["kin"] == "HSP").sum() + 2 * (pairs["kin"] == "FSP").sum()
    return bool(called < _FEW_CALLED * placed)


def _warnings(summary: dict[str, Any], litters: pd.DataFrame) -> list[str]:
    """What limits the figures on litters."""
    remainder = is_remainder(litters)
    several, undated = litters[(litters["pups"] > 1) & ~remainder], litters["pups"][remainder].sum()
    unsired = several["pups_without_sire"].sum()
    cautions = {
        "The loci are too few to place every pup. A litter may be split, and a sire with one pup "
        "is the most easily lost, so sires per litter and multiple paternity are too low, and the "
        "mothers too many. Their intervals do not allow for this.": summary["sharing_sd"] > _WEAK
        and len(several) > 0,
        "The samples seem to be one family, in which dropout is hard to measure. Dropout of 10% "
        "makes full sibs look like half-sibs. Include the mother, with stage adult and her young "
        "with stage embryo or juvenile, or set dropout_rate.": summary["is_one_family"]
        and not summary["num_sampled_parents"],
        f"The sex of {summary['num_open_sex']:,} parents is open, so their offspring are in no "
        "litter. Full sibs need no sex to make a litter, so the litters that are counted may "
        "understate multiple paternity. Haplotypes, or the sex of a sampled parent, tell mothers "
        "from fathers.": summary["num_open_sex"] > 0.1 * summary["num_mothers"],
        f"The pups of {several['year'].isna().sum():,} mothers have no year of birth. Each "
        "mother's are counted as one litter, which overstates its sires if they were born in "
        "several years.": several["year"].isna().any(),
        f"Pups with no year of birth whose mother has a dated litter: {undated:,}. They are left "
        "out of the figures on litters, which may thus miss a sire. Fill in their sample_year and "
        "age.": undated > 0,
        "Ages are uncertain, so a mother's pups are counted as one litter unless their ages "
        "clearly differ. Litters of nearby years may have been joined.": (
            several["year_sd"] > 0
        ).any(),
        f"{unsired:,} pups in litters have no sure sire, so sires per litter may be too few. More "
        "loci would place them.": unsired > 0.05 * several["pups"].sum(),
    }
    return [text for text, applies in cautions.items() if applies]
