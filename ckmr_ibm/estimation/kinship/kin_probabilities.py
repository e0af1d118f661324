"""Kin probabilities between groups of samples, put together from the equations beside this file.

| Kin | Equation |
|---|---|
| HSP across cohorts | `half_siblings.p_hsp` |
| HSP and FSP within a cohort | `litters.p_litter_mates` |
| FSP across cohorts | `repeat_breeding.p_same_couple` |
| POP | `parent_offspring.p_pop` |
| GGP, GGGP, FTP, HTP, FCP, HCP | `distant_kin` |
| Any of them, between regions | `between_regions` |

See "Kin probabilities" in docs/methods/estimation.md.
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from ckmr_ibm.estimation.dynamics.regions import Fidelity
from ckmr_ibm.estimation.dynamics.stock import Stock
from ckmr_ibm.estimation.kinship.distant_kin import p_aunt, p_cousin, p_descendant
from ckmr_ibm.estimation.kinship.half_siblings import parent_ages, shared_parent
from ckmr_ibm.estimation.kinship.layout import Layout
from ckmr_ibm.estimation.kinship.litters import p_litter_mates
from ckmr_ibm.estimation.kinship.parent_offspring import p_pop
from ckmr_ibm.estimation.kinship.repeat_breeding import p_same_couple
from ckmr_ibm.estimation.parameters.vector import Values
from ckmr_ibm.scenario.curves import FEMALE, MALE

BOTH_LINES, MATERNAL_LINE = slice(None), slice(FEMALE, FEMALE + 1)
Chances = Mapping[str, float | np.ndarray]
"""Weights by true kinship: numbers, or arrays `[set, 1, 1]`."""


class Kinship:
    """Probabilities for a batch of parameter sets.

    With `fidelity`, each is multiplied by the chance that no animal on the path between the two
    samples drew its region anew.
    """

    def __init__(
        self,
        layout: Layout,
        stock: Stock,
        values: Values,
        members: np.ndarray,
        fidelity: Fidelity | None = None,
    ) -> None:
        """`members` is that of the layout, for this stock."""
        self._layout, self._stock, self._values, self._fidelity = layout, stock, values, fidelity
        self._sampled = slice(layout.cohorts.start - layout.years.start, None)
        self._mated, self.members = stock.during(layout.matings), members

    def _at_mating(self, by_year: np.ndarray, births: range) -> np.ndarray:
        return self._layout.at_mating(by_year, self._mated.years.start, births)

    def counted(self, chances: Chances, line: slice = BOTH_LINES) -> np.ndarray:
        """`[set, group, group]`: the sum over kinships of probability times chance.

        On `MATERNAL_LINE`, only kin that are linked through mothers alone, and so share mtDNA.
        """
        sampled, (half, full) = self._sampled, self._siblings_by_gap
        half = half[:, line].sum(axis=1)

        def siblings_of(kinds: tuple[str, str], rows: slice, columns: slice) -> np.ndarray:
            """`[set, rows, columns]`: half and full siblings, weighted by their chances."""
            by_gap = chances.get(kinds[0], 0.0) * half
            if kinds[1] in chances:
                by_gap[..., : full.shape[2]] += chances[kinds[1]] * full
            return _between_years(by_gap, rows, columns)

        siblings = siblings_of(("HSP", "FSP"), sampled, sampled)
        lineal = {"POP", "GGP", "GGGP"} & chances.keys()
        collateral = {"FTP", "HTP", "FCP", "HCP"} & chances.keys()
        if collateral or lineal - {"POP"}:
            parents = self._parent_cohorts(line)
        if collateral:
            siblings += p_aunt(siblings_of(("HTP", "FTP"), sampled, slice(None)), parents)
        if collateral & {"FCP", "HCP"}:
            siblings += p_cousin(siblings_of(("HCP", "FCP"), slice(None), slice(None)), parents)
        one_way = self._of_groups(siblings).swapaxes(1, 2) * 0.5
        if lineal:
            descendants = self._offspring[:, line].sum(axis=1)
            one_way += chances.get("POP", 0.0) * descendants
            for kind in ("GGP", "GGGP")[: 2 if "GGGP" in lineal else "GGP" in lineal]:
                descendants = p_descendant(descendants, parents[:, :, sampled])
                one_way += chances.get(kind, 0.0) * descendants
        one_way = self._of_groups(one_way)
        return one_way + one_way.swapaxes(1, 2)

    def full_siblings(self) -> np.ndarray:
        """`[set, group, group]`."""
        by_cohort = _between_years(self._siblings_by_gap[1], self._sampled, self._sampled)
        return self._of_groups(self._of_groups(by_cohort).swapaxes(1, 2))

    def parent_offspring(self) -> np.ndarray:
        """`[set, parent's sex, parent's group, offspring's group]`, for the sexes of parent that
        were looked for. A hatchery animal has no parent in the stock."""
        by_sex = self._offspring
        both = self._of_groups(by_sex.reshape(len(by_sex), -1, by_sex.shape[3]))
        sought = np.array(self._layout.analysis.parent_sexes)[:, None, None]
        return both.reshape(*by_sex.shape[:3], -1) * (sought & self._layout.groups.wild)

    def _of_groups(self, by_cohort: np.ndarray) -> np.ndarray:
        """Average the last axis, of cohorts, over each group's members."""
        if not self._fidelity and (exact := self._layout.exact_cohorts) is not None:
            return by_cohort[..., exact]
        return by_cohort @ self._membership

    @cached_property
    def _membership(self) -> np.ndarray:
        """`[set, cohort, group]`."""
        members = self.members
        if self._fidelity:
            stayed, year = self._fidelity.since_birth[:, None, :, None], self._layout.groups.year
            if year is not None:  # A region without a sample year is the region of birth.
                stayed = np.where((year < 0)[:, None, None, None], 1.0, stayed)
            members = members * stayed
        return self._layout.by_cohort(members.sum(axis=2)).swapaxes(1, 2)

    @cached_property
    def _siblings_by_gap(self) -> tuple[np.ndarray, np.ndarray]:
        """Half siblings `[set, sex, later year, gap]`, and full ones `[set, later year, gap]`."""
        values, stock, layout = self._values, self._mated, self._layout
        shared = shared_parent(layout.analysis, stock, len(layout.years))
        shared, num_gaps = self._at_mating(shared, layout.years), shared.shape[3]
        fathers = shared[:, MALE]
        if self._fidelity:
            shared = shared * self._fidelity.between_litters(num_gaps)[:, :, None]
        full = np.zeros_like(shared[:, FEMALE, :, :1])
        if "nu" not in values:
            return shared, full

        if layout.analysis.corrects("sire-reuse") and num_gaps > 1:
            survival = (fathers[:, -1, 1] / fathers[:, -1, 0])[:, None]
            kept, by_chance = p_same_couple(
                stock.biology, shared[:, FEMALE], fathers, values["theta"][:, None], survival
            )
            full = kept + by_chance
            shared[:, FEMALE, :, 1:] -= full[..., 1:]
            shared[:, MALE, :, 1:] -= by_chance[..., 1:]
        half, full[..., 0] = p_litter_mates(values, self._at_mating(stock.breeders, layout.years))
        if not layout.pooled:
            shared[..., 0] = half
        return shared, full

    @cached_property
    def _parent_ages(self) -> np.ndarray:
        """`[set, sex, cohort, age]`."""
        cohorts = self._layout.cohorts
        matings = range(cohorts.start - max(self._layout.delays), cohorts.stop)
        g = self._layout.at_mating(parent_ages(self._stock.during(matings)), matings.start, cohorts)
        return g * self._fidelity.birth_to_breeding[:, :, None] if self._fidelity else g

    def _parent_cohorts(self, line: slice) -> np.ndarray:
        """`[set, cohort, year]`: expected parents of a pup that were born in that year."""
        ages = np.array(self._layout.cohorts)[:, None] - np.array(self._layout.years)
        cohorts, by_sex = np.arange(len(ages))[:, None], self._parent_ages[:, line]
        delays = np.array(self._layout.delays)[line]
        if len(set(delays)) == 1:
            return _gather(by_sex.sum(axis=1), cohorts, ages - delays[0])
        return np.add(
            *(_gather(by_sex[:, sex], cohorts, ages - delays[sex]) for sex in (FEMALE, MALE))
        )

    @cached_property
    def _offspring(self) -> np.ndarray:
        return p_pop(self._layout, self._stock, self.members, self._fidelity)


def between_regions(
    mixed: np.ndarray, faithful: np.ndarray, region: np.ndarray, shares: np.ndarray
) -> np.ndarray:
    """From a probability `[set, ..., group, group]` in one mixed stock to that between regions.

        p[i, j] = p_mixed (1 + q (same_region[i, j] / share - 1))

    `q` is the chance that no animal which links the two drew its region anew, and `faithful` is
    `p_mixed q`. `shares` is `[set, region, group]`, in the year of each group's birth: kin tell of
    the size of a region when the younger of them was born.
    """
    groups = np.arange(len(region))
    share = shares[:, region, groups][:, np.maximum.outer(groups, groups)]
    contrast = (region[:, None] == region) / share - 1
    return mixed + (contrast if mixed.ndim == 3 else contrast[:, None]) * faithful


def _between_years(by_gap: np.ndarray, rows: slice, columns: slice) -> np.ndarray:
    """`[set, rows, columns]`, from `[set, later year, gap]`."""
    years = np.arange(by_gap.shape[1])
    first, second = years[rows, None], years[columns]
    return _gather(by_gap, np.maximum(first, second), np.abs(first - second))


def _gather(table: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """`table[:, rows, columns]`, with 0 for a column that it does not have."""
    width = table.shape[2]
    flat = np.concatenate([table.reshape(len(table), -1), np.zeros_like(table[:, 0, :1])], axis=1)
    return flat.take(np.where((columns >= 0) & (columns < width), rows * width + columns, -1), 1)
