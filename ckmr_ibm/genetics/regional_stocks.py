"""Founders whose allele frequencies differ between the regions in which they were born.

The model is that of Balding and Nichols (1995). See "Regions that differ" in
docs/methods/genetics.md.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ckmr_ibm.genetics.panel import Panel
from ckmr_ibm.population.pedigree.arrays import Pedigree
from kinfinding.support.errors import InputError
from kinfinding.support.work import substream


def regional_stocks(
    panel: Panel, pedigree: Pedigree, fst: float, seed: np.random.SeedSequence
) -> tuple[Panel, NDArray[np.int32]]:
    """A panel with one deme for each region, and each animal's deme."""
    if pedigree.natal_region is None:
        raise InputError(
            "genetics.region_fst: the pedigree has no regions. Give the scenario a [space] table "
            "and simulate it again, or remove region_fst."
        )
    names, demes, sizes = np.unique(pedigree.natal_region, return_inverse=True, return_counts=True)
    chances = [
        _drifted(panel, fst, np.random.default_rng(substream(seed, str(name)))) for name in names
    ]
    shares = tuple((sizes / sizes.sum()).tolist())
    return replace(panel, chances=np.array(chances), deme_shares=shares), demes.astype(np.int32)


def _drifted(panel: Panel, fst: float, rng: np.random.Generator) -> NDArray[np.float64]:
    """Frequencies from the Dirichlet distribution of Balding and Nichols.

    Each step of the chain draws its chance from a beta distribution, whose strength is in
    proportion to the share of haplotypes that take that step. That is what drift does to the
    haplotypes of two neighbouring columns, so disequilibrium and loci with many alleles carry over.
    """
    chances, before = panel.chances[0], np.zeros(panel.chances.shape[2])
    for column in range(1, len(before)):
        unset, after_set = chances[:, column - 1]
        before[column] = unset + before[column - 1] * (after_set - unset)
    independent = np.isclose(chances[0], chances[1])
    strength = (1 / fst - 1) * np.where(independent, 1, [1 - before, before])
    drawn = rng.beta(*(np.maximum(strength * share, 1e-9) for share in (chances, 1 - chances)))
    return np.where(independent, drawn[0], np.where((chances > 0) & (chances < 1), drawn, chances))
