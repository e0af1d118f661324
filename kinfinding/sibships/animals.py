"""The field records that bear on a pedigree, once for each animal that was kept."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import log_ndtr

from kinfinding.calling.evidence import Evidence
from kinfinding.formats.tables.stages import (
    ADULT_STAGES,
    FIRST_YEAR_STAGES,
    JUVENILE_STAGES,
    stage_word,
)
from kinfinding.likelihood.states import Flags, Floats, Indices
from kinfinding.settings import Settings
from kinfinding.support.graphs import connected_parts

_NUMBERS = ("sample_year", "age", "age_sd", "min_age", "max_age", "length_cm")
_WRONG_RECORD = 9.0
"""The log odds that a record is right."""
_LEAST_GAP_SD, _SHORTEST_GENERATION = 0.5, 4
_GROWN = 1.6
"""An animal this many times as long as another is taken to be a generation older."""


@dataclass(frozen=True)
class Animals:
    """NaN and -1 are unknown."""

    rows: Indices
    """Each animal's row in the genotypes."""
    of_sample: Indices
    """The animal of each sample, copies included; -1 if quality control dropped it."""
    ids: np.ndarray
    sex: Indices
    """0 is female and 1 male."""
    haplotype: Indices
    cohort: Floats
    cohort_sd: Floats
    sample_year: Floats
    length: Floats
    adult: Floats
    """1 for an adult and 0 for a juvenile, at sampling."""
    min_parent_age: float
    mother_names: np.ndarray
    """The recorded mother, who need not be a sample; or None."""
    mother: Indices
    """Her place among the animals."""

    @classmethod
    def of(cls, evidence: Evidence, settings: Settings, is_used: Flags) -> Animals:
        ledger, records = evidence.samples, evidence.records
        rows, of_sample = np.flatnonzero(is_used), np.full(len(ledger.ids), -1)
        of_sample[rows] = np.arange(len(rows))
        originals = np.where(is_used, -1, pd.Index(ledger.ids).get_indexer(ledger.originals))
        for _ in range(2):  # The original of a copy may itself prove to be a copy.
            of_sample[originals >= 0] = of_sample[originals[originals >= 0]]
        genetic = pd.Index(["F", "M"]).get_indexer(ledger.labels["genetic_sex"])
        sex = np.where(genetic >= 0, genetic, records.sex)
        mothers = records.mothers.copy()
        mothers[evidence.wrong_mothers[:, 1]] = None
        table = _ages(records.table, len(of_sample)).assign(
            sex=np.where(sex < 0, np.nan, sex), haplotype=records.haplotype, mother=mothers
        )
        # A copy fills the gaps in its original's records, but not those that change with time.
        order = np.argsort(~is_used, kind="stable")
        order = order[of_sample[order] >= 0]
        known = table.iloc[order].groupby(of_sample[order]).first()
        own, names = table.iloc[rows], known["mother"].to_numpy(object, na_value=None, copy=True)
        mother = np.append(of_sample, -1)[pd.Index(ledger.ids).get_indexer(pd.Index(names))]
        itself = mother == np.arange(len(rows))
        mother[itself], names[itself] = -1, None
        names[mother >= 0] = ledger.ids[rows[mother[mother >= 0]]]  # The copy that was kept.
        sex = known["sex"].fillna(-1).to_numpy(np.int64, copy=True)
        sex[mother[mother >= 0]] = 0
        return cls(
            rows,
            of_sample,
            ledger.ids[rows],
            sex,
            known["haplotype"].fillna(-1).to_numpy(np.int64),
            known["cohort"].to_numpy(float),
            np.hypot(known["cohort_sd"].fillna(0).to_numpy(float), settings.age_margin / 2),
            own["sample_year"].to_numpy(float),
            own["length"].to_numpy(float),
            own["adult"].to_numpy(float),
            settings.min_parent_age,
            names,
            mother,
        )

    def with_matrilines(self) -> Animals:
        """Known mothers as haplotypes of their own, which tell the sampler who shares a mother."""
        young = np.flatnonzero(pd.notna(self.mother_names))
        if not len(young):
            return self
        unsampled = len(self) + pd.factorize(self.mother_names[young])[0]
        links = np.column_stack(
            [young, np.where(self.mother[young] < 0, unsampled, self.mother[young])]
        )
        line = connected_parts(links, unsampled.max() + 1)[: len(self)]
        known = np.isin(np.arange(len(self)), links)
        # An animal with no record may belong to any line that has its haplotype.
        apart = (self.haplotype >= 0) & ~np.isin(self.haplotype, self.haplotype[known])
        apart &= (self.haplotype[known] >= 0).all()
        own = np.where(known, self.haplotype.max() + 1 + line, np.where(apart, self.haplotype, -1))
        return replace(self, haplotype=own)

    def __len__(self) -> int:
        return len(self.rows)

    def gap(self, first: Indices, second: Indices) -> tuple[Floats, Floats]:
        """The years by which `first` was born before `second`, and their standard deviation."""
        sd = np.hypot(self.cohort_sd[first], self.cohort_sd[second])
        return self.cohort[second] - self.cohort[first], sd

    def is_grown_before(self, first: Indices, second: Indices) -> Flags:
        """Whether stage or length puts `first` a generation before `second`."""
        larger = (self.length[first] > _GROWN * self.length[second]) | (
            self.adult[first] > self.adult[second]
        )
        return larger & ~(self.sample_year[first] > self.sample_year[second] + 1)

    def is_generation_apart(self, first: Indices, second: Indices) -> Flags:
        gap, sd = self.gap(first, second)
        by_age = np.abs(gap) - 2 * sd >= max(self.min_parent_age, _SHORTEST_GENERATION)
        return by_age | self.is_grown_before(first, second) | self.is_grown_before(second, first)

    def either_may_be_parent(self, first: Indices, second: Indices) -> Flags:
        chances = self.may_be_parent(first, second), self.may_be_parent(second, first)
        return np.maximum(*chances) > np.log(0.6)

    def may_be_parent(self, first: Indices, second: Indices) -> Floats:
        """The log chance that the records allow `first` to be a parent of `second`."""
        gap, sd = self.gap(first, second)
        by_age = log_ndtr((gap - self.min_parent_age + 1) / np.maximum(sd, _LEAST_GAP_SD))
        # Whoever was born after the other was sampled is the younger, whatever the other's age.
        # Nor can a juvenile be the parent of an animal that was sampled no later.
        too_late = self.cohort[first] - 2 * self.cohort_sd[first] >= self.sample_year[second]
        too_late |= (self.adult[first] == 0) & ~(self.sample_year[second] > self.sample_year[first])
        unaged = np.where(too_late | self.is_grown_before(second, first), -_WRONG_RECORD, 0.0)
        chance = np.maximum(np.where(np.isnan(gap), unaged, by_age), -_WRONG_RECORD)
        known = self.mother[second] == first, self.mother[first] == second
        return np.select(known, [0.0, -3 * _WRONG_RECORD], chance)


def _ages(table: pd.DataFrame | None, num_samples: int) -> pd.DataFrame:
    """Cohorts from ages, else from bounds on ages, else from a stage of the first year."""
    table = pd.DataFrame(index=range(num_samples)) if table is None else table
    table = table.reindex(columns=[*_NUMBERS, "stage"])
    year, age, age_sd, low, high, length = (
        pd.to_numeric(table[name], errors="coerce").to_numpy(float, na_value=np.nan)
        for name in _NUMBERS
    )
    age, low, high = np.floor([age, low, high])  # Completed years, as in a file.
    stage = [stage_word(cell) for cell in table["stage"]]
    newborn = np.isin(stage, FIRST_YEAR_STAGES)
    high, low = np.where(np.isnan(high) & newborn, 0, high), np.nan_to_num(low)
    by_bounds = np.isnan(age)
    cohort = year - np.where(by_bounds, (low + high) / 2, age)
    sd = np.where(by_bounds, np.sqrt(np.maximum((high - low + 1) ** 2 - 1, 0) / 12), age_sd)
    young = np.isin(stage, JUVENILE_STAGES) | (age == 0)
    adult = np.where(np.isin(stage, ADULT_STAGES), 1, np.where(young, 0, np.nan))
    if np.isnan(year).all():  # Then the ages are all that can tell a mother from her embryos.
        adult = np.where(np.isnan(adult) & (age > 0), 1, adult)
    return pd.DataFrame(
        {
            "cohort": cohort,
            "cohort_sd": np.where(np.isnan(cohort), np.nan, np.nan_to_num(sd)),
            "sample_year": year,
            "length": np.where(length > 0, length, np.nan),
            "adult": adult,
        }
    )
