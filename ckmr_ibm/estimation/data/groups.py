"""Samples pooled by nominal cohort and region: the units between which pairs are counted."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from ckmr_ibm.estimation.biology.curves import Biology
from ckmr_ibm.estimation.data.coarse_ages import CoarseAges
from ckmr_ibm.estimation.data.true_ages import TrueAges
from ckmr_ibm.estimation.settings.analysis import Analysis
from ckmr_ibm.scenario.curves import Floats
from kinfinding.support.errors import InputError

_MOST_YEARS = 300
_MOST_REGIONS = 20


class Membership:
    """Each group's shares by sex, sample year and true age, as a function of the biology."""

    def __init__(self, true_ages: TrueAges, tally: Floats) -> None:
        """`tally` counts the samples by `[group, sample year, reading]`."""
        self.true_ages = true_ages
        self._shape = tally.shape[:2]
        shares = tally / np.maximum(tally.sum(axis=(1, 2), keepdims=True), 1e-300)
        self._shares = csr_array(shares.reshape(-1, tally.shape[2]))
        self._last: tuple[list[np.ndarray], np.ndarray] | None = None

    def at(self, biology: Biology) -> np.ndarray:
        """`[set, group, sex, sample year, true age]`."""
        inputs = biology.ageing_curves if self.true_ages.uncertain else []
        if self._last and all(map(np.array_equal, inputs, self._last[0])):
            return self._last[1]
        chances = self.true_ages.chances(biology)
        members = np.stack(
            [self._shares @ one.reshape(len(one), 2 * len(biology.ages)) for one in chances]
        )
        members = members.reshape(len(chances), *self._shape, 2, -1).swapaxes(2, 3)
        if not np.iscomplexobj(members):
            self._last = inputs, members
        return members


@dataclass(frozen=True)
class Groups:
    """In order of cohort, then region."""

    cohort: np.ndarray
    region: np.ndarray
    regions: tuple[str, ...]
    sample_years: np.ndarray
    members: Floats
    """`[group, sex, sample year, true age]`: shares of each group, under the stated biology."""
    sexed: Floats
    """`[sex, group]`: the share of that sex whose sex was recorded."""
    comparisons: Floats
    """`[group, group]`."""
    typed_comparisons: Floats
    """Those in which both animals have a haplotype."""
    haplotype_match: Floats
    """`[region, region]`: chance that two unrelated animals share a haplotype."""
    stage: np.ndarray
    """Each group's recorded stage. It is `NO_STAGE` where there is none."""
    killed: np.ndarray
    """Whether its animals were killed when they were sampled."""
    wild: np.ndarray
    """Whether their parents bred in the stock, and not in a hatchery."""
    membership: Membership | None = None
    """Absent if only the cohorts are known."""
    coarse: CoarseAges | None = None
    sizes: Floats | None = None
    """Animals in each group, if known."""
    adult: np.ndarray | None = None
    """Whether each group counts as adults, if those were compared with juveniles only."""
    year: np.ndarray | None = None
    """Each group's one sample year, if they are filed by it."""
    via_share: float = 0.0
    """Of the half siblings, the share whose common parent is known."""
    looked_for: Mapping[str, Floats] = field(default_factory=dict)
    """By kinship, the comparisons in which it was looked for, if not in all."""

    @cached_property
    def dated(self) -> np.ndarray:
        """Whether each group has an age, and not only a range or a stage."""
        return ~np.isin(np.arange(len(self.cohort)), self.coarse.groups if self.coarse else [])

    @cached_property
    def same_cohort(self) -> np.ndarray:
        """`[group, group]`: whether both are filed as born in one year."""
        return (self.cohort[:, None] == self.cohort) & self.dated[:, None] & self.dated

    @property
    def cohorts(self) -> range:
        """The years in which the samples may have been born."""
        years, ages = np.nonzero(self.members.any(axis=(0, 1)))
        born = self.sample_years[years] - ages
        return range(born.min(), born.max() + 1)


def pair_counts(sizes: Floats) -> Floats:
    """`[group, group]`: pairs of distinct animals."""
    return np.outer(sizes, sizes) - np.diag(sizes * (sizes + 1) / 2)


def check_span(years: np.ndarray, place: str) -> None:
    if np.ptp(years) > _MOST_YEARS:
        raise InputError(f"{place}: {years.min()} to {years.max()} is too long. Correct the years.")


def region_codes(analysis: Analysis, names: np.ndarray) -> tuple[tuple[str, ...], np.ndarray]:
    regions, codes = np.unique(names.astype(str), return_inverse=True)
    if analysis.settings.by_region and not 2 <= len(regions) <= _MOST_REGIONS:
        raise InputError(
            f"estimation.by_region: needs 2 to {_MOST_REGIONS} regions, but the data have "
            f"{len(regions)}. Correct their region column, or set by_region = false."
        )
    return tuple(regions.tolist()), codes


def distinct_rows(table: pd.DataFrame) -> tuple[pd.DataFrame, np.ndarray]:
    """In rising order, with the place of each row among them."""
    rows, where = np.unique(table.to_numpy(dtype=np.int64), axis=0, return_inverse=True)
    return pd.DataFrame(rows, columns=table.columns), where.ravel()


def stated_match(analysis: Analysis, num_regions: int) -> Floats | None:
    """`[region, region]`, if the scenario has the haplotype frequencies."""
    if analysis.settings.haplotype_frequencies is None:
        return None
    frequencies = np.array(analysis.settings.haplotype_frequencies)
    return np.full((num_regions,) * 2, frequencies @ frequencies / frequencies.sum() ** 2)
