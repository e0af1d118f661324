"""Kin probabilities between groups of samples.

They follow Bravington, Skaug and Anderson (2016), and Patterson and Bessell-Browne (2025), section
2.5. See "Kin probabilities" in docs/methods/estimation.md.
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from ckmr_ibm.estimation.dynamics.demography import Demography
from ckmr_ibm.estimation.dynamics.regions import Fidelity
from ckmr_ibm.estimation.kinship.layout import Layout
from ckmr_ibm.estimation.kinship.offspring import offspring_chances
from ckmr_ibm.estimation.kinship.repeat_breeding import repeat_breeding, same_first_sire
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
        self, layout: Layout, stock: Demography, values: Values, fidelity: Fidelity | None = None
    ) -> None:
        self._layout, self._stock, self._values, self._fidelity = layout, stock, values, fidelity
        self._sampled = slice(layout.cohorts.start - layout.years.start, None)
        self.members = layout.members(stock)

    def _at_mating(self, by_year: np.ndarray, births: range) -> np.ndarray:
        return self._layout.at_mating(by_year, self._stock.years.start, births)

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
            # Siblings of the other animal's parent. Cousins are met from both sides: so the half.
            aunts = siblings_of(("HTP", "FTP"), sampled, slice(None))
            if collateral & {"FCP", "HCP"}:
                aunts += 0.5 * (parents @ siblings_of(("HCP", "FCP"), slice(None), slice(None)))
            one_way = aunts @ parents.swapaxes(1, 2)
            siblings += one_way + one_way.swapaxes(1, 2)
        one_way = self._of_groups(siblings).swapaxes(1, 2) * 0.5
        if lineal:
            descendants = self._offspring[:, line].sum(axis=1)
            one_way += chances.get("POP", 0.0) * descendants
            for kind in ("GGP", "GGGP")[: 2 if "GGGP" in lineal else "GGP" in lineal]:
                descendants = descendants @ parents[:, :, sampled].swapaxes(1, 2)
                one_way += chances.get(kind, 0.0) * descendants
        one_way = self._of_groups(one_way)
        return one_way + one_way.swapaxes(1, 2)

    def full_siblings(self) -> np.ndarray:
        """`[set, group, group]`."""
        by_cohort = _between_years(self._siblings_by_gap[1], self._sampled, self._sampled)
        return self._of_groups(self._of_groups(by_cohort).swapaxes(1, 2))

    def parent_offspring(self) -> np.ndarray:
        """`[set, parent's sex, parent's group, offspring's group]`."""
        by_sex = self._offspring
        both = self._of_groups(by_sex.reshape(len(by_sex), -1, by_sex.shape[3]))
        return both.reshape(*by_sex.shape[:3], -1)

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
        values, stock, analysis = self._values, self._stock, self._layout.analysis
        num_gaps = min(stock.half_siblings.shape[3], len(self._layout.years))
        factor = repeat_breeding(analysis, stock.biology, num_gaps)
        shared = (
            self._at_mating(stock.half_siblings[..., :num_gaps], self._layout.years)
            * factor[:, :, None]
        )
        fathers = shared[:, MALE]
        if self._fidelity:
            shared = shared * self._fidelity.between_litters(num_gaps)[:, :, None]
        full = np.zeros_like(shared[:, FEMALE, :, :1])
        if "nu" not in values:
            return shared, full

        nu, theta = values["nu"][:, None], values["theta"][:, None]
        if analysis.corrects("sire-reuse") and num_gaps > 1:
            survival = (fathers[:, -1, 1] / fathers[:, -1, 0])[:, None]
            # With equal sires, `1 - theta` is also the first sire's share of a litter.
            kept = ((1 - theta) ** 2 * same_first_sire(stock.biology, survival, num_gaps))[:, None]
            # The product of the two chances, bent so that it exceeds neither in a tiny trial stock.
            by_chance = shared[:, FEMALE] * fathers / (1 + shared[:, FEMALE] + fathers) * (1 - kept)
            full = shared[:, FEMALE] * kept + by_chance
            shared[:, FEMALE, :, 1:] -= full[..., 1:]
            shared[:, MALE, :, 1:] -= by_chance[..., 1:]
        breeders = self._at_mating(stock.breeders, self._layout.years)
        full[..., 0] = nu * (1 - theta) / breeders[:, FEMALE]
        if not self._layout.pooled:
            shared[..., 0] = np.stack([nu * theta, values["gamma"][:, None]], axis=1) / breeders
        return shared, full

    @cached_property
    def _parent_ages(self) -> np.ndarray:
        """`[set, sex, cohort, age]`: the ages of each cohort's parents, `w`."""
        stock, output = self._stock, self._stock.output_at_age
        if self._fidelity:
            output = output * self._fidelity.birth_to_breeding
        shares = self._at_mating(stock.numbers, self._layout.cohorts) * output[:, :, None]
        shares *= self._at_mating(stock.per_output, self._layout.cohorts)[..., None]
        return shares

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
        return offspring_chances(self._layout, self._stock, self.members, self._fidelity)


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
