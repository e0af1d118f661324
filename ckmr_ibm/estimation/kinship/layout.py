"""The years and the ages over which kin probabilities are summed."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ckmr_ibm.estimation.data.groups import Groups
from ckmr_ibm.estimation.dynamics.stock import Stock
from ckmr_ibm.estimation.settings.analysis import Analysis


@dataclass(frozen=True)
class Layout:
    """What the probabilities need that no parameter changes."""

    analysis: Analysis
    groups: Groups
    cohorts: range
    """In which samples may have been born."""
    years: range
    """The cohorts, and before them those of their parents if distant kin are wanted."""

    @property
    def pooled(self) -> bool:
        """Whether half-siblings within a cohort follow the formula for those across cohorts."""
        return self.analysis.settings.same_cohort == "pool"

    @cached_property
    def delays(self) -> tuple[int, ...]:
        """By sex: the years from mating to birth."""
        dying = self.analysis.beliefs.reproduction.may_die_before_birth
        return int("mother" in dying), int("father" in dying)

    @property
    def matings(self) -> range:
        """The years in which parents mated for the births of `years`."""
        return range(self.years.start - max(self.delays), self.years.stop)

    def at_mating(self, by_year: np.ndarray, first_year: int, births: range) -> np.ndarray:
        """From `[set, sex, year, ...]`: the years in which each sex mated for these births."""
        starts = [births.start - first_year - delay for delay in self.delays]
        if starts[0] == starts[1]:
            return by_year[:, :, starts[0] : starts[0] + len(births)]
        return np.stack(
            [by_year[:, sex, at : at + len(births)] for sex, at in enumerate(starts)], 1
        )

    def members(self, stock: Stock) -> np.ndarray:
        """`[set, group, sex, sample year, true age]`: the shares of each group."""
        groups = self.groups
        members = groups.members[None]
        if groups.membership and self.analysis.beliefs.estimated:
            members = groups.membership.at(stock.biology)
        if not (coarse := groups.coarse):
            return members
        present = stock.numbers[:, :, coarse.year - stock.years.start].swapaxes(1, 2)
        # Lethal samples come from the catch, which follows natural mortality.
        killed = groups.killed[coarse.groups, None, None]
        present = present * np.where(killed, stock.natural_survival[:, None], 1)
        shares = coarse.members(present, stock.biology)
        members = members + np.zeros((len(shares), 1, 1, 1, 1), shares.dtype)
        when = np.searchsorted(groups.sample_years, coarse.year)
        members[:, coarse.groups, :, when] = shares.swapaxes(0, 1)
        return members

    def by_cohort(self, members: np.ndarray) -> np.ndarray:
        """`[set, group, cohort]`, from `[set, group, sample year, age]`."""
        shares = np.zeros((*members.shape[:2], len(self.cohorts)), members.dtype)
        for when, year in enumerate(self.groups.sample_years - self.cohorts.start):
            ages = np.arange(max(year - len(self.cohorts) + 1, 0), min(year + 1, members.shape[3]))
            shares[:, :, year - ages] += members[:, :, when, ages]
        return shares

    @cached_property
    def exact_cohorts(self) -> np.ndarray | None:
        """Each group's cohort, if none is uncertain."""
        (shares,) = self.by_cohort(self.groups.members.sum(axis=1)[None])
        return shares.argmax(axis=1) if np.count_nonzero(shares) == len(shares) else None


def lay_out(analysis: Analysis, groups: Groups, *, distant_kin: bool) -> Layout:
    cohorts, max_age = groups.cohorts, analysis.beliefs.species.max_age
    return Layout(
        analysis, groups, cohorts, range(cohorts.start - max_age * distant_kin, cohorts.stop)
    )
