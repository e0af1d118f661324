"""The pairs that were found, in the layers and cells in which a model counts them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ckmr_ibm.estimation.data import layers
from ckmr_ibm.estimation.data.kin import Kin, place_pairs
from ckmr_ibm.estimation.kinship.layout import Layout
from ckmr_ibm.estimation.settings.analysis import Analysis
from ckmr_ibm.scenario.curves import Floats

CHANCE_FULL_SIBLINGS = 3
"""A few arise when a female happens to meet the same male again."""
_NOTABLE_SHARE = 0.05


@dataclass(frozen=True)
class Cells:
    """The kin counts that are fitted. `first` is not after `second`."""

    layer: np.ndarray
    first: np.ndarray
    second: np.ndarray
    comparisons: np.ndarray

    @classmethod
    def of(cls, compared: Floats, chosen: np.ndarray) -> Cells:
        layer, first, second = np.nonzero(chosen)
        return cls(layer, first, second, compared[chosen])

    @property
    def places(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return self.layer, self.first, self.second

    @property
    def kin(self) -> np.ndarray:
        return np.array([kin for kin, _ in layers.LAYERS])[self.layer]


@dataclass(frozen=True)
class Families:
    """The fitted pairs one by one, for the variance."""

    first: np.ndarray
    second: np.ndarray
    cell: np.ndarray
    group: np.ndarray
    """Of each animal."""
    second_cell: np.ndarray
    """For a pair that counts twice, as it shares two parents; otherwise -1."""
    litter: np.ndarray | None = None
    """Of each animal: a code that it shares with full siblings, and half siblings of its cohort."""


class ObservedPairs:
    def __init__(
        self, analysis: Analysis, kin: Kin, layout: Layout, compared: Floats, *, mtdna: bool
    ) -> None:
        self._analysis, self._kin, self._layout, self._compared = analysis, kin, layout, compared
        self._filed = filed = np.arange(len(layers.LAYERS))
        """The layer in which the model counts the pairs of each layer."""
        if analysis.maternal_only:
            filed[[layers.HSP, layers.SAME_HAPLOTYPE]] = layers.MATERNAL
        elif not mtdna:
            filed[[layers.SAME_HAPLOTYPE, layers.OTHER_HAPLOTYPE]] = layers.HSP
        apart = layers.GRANDPARENT * bool(kin.rates.as_grandparent)
        filed[layers.GRANDPARENT : layers.FSP] = filed[: layers.GRANDPARENT] + apart
        self.found = np.tensordot(np.eye(len(filed))[filed].T, kin.found, 1)
        """`[layer, group, group]`: every pair, fitted or not."""

    @property
    def counted(self) -> Floats:
        return self.found + self.couple_links.sum(axis=0)

    @cached_property
    def couple_links(self) -> Floats:
        """`[parent's sex, layer, group, group]`: full siblings of different cohorts, each as a
        maternal and a paternal pair, in a model that does not know why a couple bred twice.

        The model's half siblings are really shared parents, and these pairs share two. They are
        never missed, so each counts only for the share of half siblings that are found. See "Sires
        that are kept" in docs/methods/biology.md.
        """
        groups, analysis, found = self._kin.groups, self._analysis, self.found
        links = np.zeros((2, *found.shape))
        exact = self._layout.exact_cohorts is not None
        if (
            analysis.corrects("sire-reuse")
            or not exact
            or analysis.beliefs.sampling.ageing != "exact"
        ):
            return links
        trials = self._compared
        sides = trials[[layers.HSP, layers.SAME_HAPLOTYPE, layers.MATERNAL]].sum(axis=0)
        full = found[layers.FSP] * ~groups.same_cohort * (sides > 0)
        half = (found[: layers.FSP] * ~groups.same_cohort).sum()
        full = full * self._true_for_each_called(
            full.sum(), half, (sides * ~groups.same_cohort).sum()
        )
        if full.sum() <= min(CHANCE_FULL_SIBLINGS, _NOTABLE_SHARE * half):
            return links
        each = trials * full * self._kin.rates.chances["HSP"] / np.maximum(sides, 1e-300)
        match = groups.haplotype_match[np.ix_(groups.region, groups.region)]
        for layer in (layers.HSP, layers.SAME_HAPLOTYPE, layers.MATERNAL):
            links[0, layer] = each[layer]
        for layer, share in (
            (layers.HSP, 1.0),
            (layers.SAME_HAPLOTYPE, match),
            (layers.OTHER_HAPLOTYPE, 1 - match),
            (layers.PATERNAL, 1.0),
        ):
            links[1, layer] = each[layer] * share
        return links

    def _true_for_each_called(self, full: float, half: float, comparisons: float) -> float:
        """Full siblings, where some that were called so are half siblings or unrelated."""
        rates = self._kin.rates
        chances = rates.close.chances.get("FSP", {"FSP": 1.0})
        false = half / rates.chances["HSP"] * chances.get("HSP", 0) + comparisons * chances.get(
            "UP", 0
        )
        return max(1 - false / max(full, 1e-300), 0) / max(chances["FSP"], 0.05)

    def families(self, cells: Cells) -> Families | None:
        """None, if only counts were given."""
        if not (animals := self._kin.animals):
            return None
        first, second, (layer, *ends) = place_pairs(self._kin.groups, animals)
        index, layer = np.full(self.found.shape, -1), self._filed[layer]
        index[cells.places] = np.arange(len(cells.layer))
        links = self.couple_links[:, :, ends[0], ends[1]] * (layer == layers.FSP)
        mothers, fathers = (
            np.where(side.any(axis=0), index[side.argmax(axis=0), *ends], -1) for side in links
        )
        cell = np.where(mothers >= 0, mothers, index[layer, *ends])
        kept = cell >= 0
        kin = animals.pairs.kin
        mates = (kin == "FSP") | ((kin == "HSP") & self._kin.groups.same_cohort[*ends])
        edges = (np.ones(mates.sum()), (first[mates], second[mates]))
        litter = connected_components(coo_array(edges, shape=(len(animals.group),) * 2))[1]
        return Families(
            first[kept], second[kept], cell[kept], animals.group, fathers[kept], litter.astype(int)
        )
