"""The record of what quality control kept and dropped."""

from __future__ import annotations

from collections import Counter

import numpy as np
import pandas as pd

from kinfinding.likelihood.states import Flags, Floats, Indices

DUPLICATE, IMPROBABLE, STRAY = "duplicate", "improbable genotypes", "stray"
CONTAMINATED, SEX_LINKED = "contaminated", "sex-linked"
HOMOZYGOUS, NOT_IN_EQUILIBRIUM = "lack of heterozygotes", "Hardy-Weinberg"
REPEATED, LINKED = "near-duplicate", "linkage disequilibrium"
SAMPLE_STATISTICS = (
    "call_rate",
    "heterozygosity",
    "heterozygote_excess",
    "heterozygosity_z",
    "rarity_z",
    "relatives",
    "dropout_rate",
    "error_rate",
    "read_depth",
    "contamination",
    "inbreeding",
)
LOCUS_STATISTICS = (
    "call_rate",
    "num_alleles",
    "minor_allele_frequency",
    "heterozygosity",
    "expected_heterozygosity",
    "hardy_weinberg_p",
    "null_frequency",
)


class Ledger:
    """The verdict on each sample or locus, and its statistics when it was last judged."""

    def __init__(self, ids: tuple[str, ...], statistics: tuple[str, ...]) -> None:
        self.ids = np.array(ids, dtype=object)
        self.reasons = np.full(len(ids), None, dtype=object)
        self.originals = np.full(len(ids), None, dtype=object)
        self.is_kept = np.ones(len(ids), dtype=bool)
        self.statistics = {name: np.full(len(ids), np.nan) for name in statistics}
        self.labels: dict[str, np.ndarray] = {}

    @property
    def kept(self) -> Indices:
        return np.flatnonzero(self.is_kept)

    def note(self, which: Indices, **statistics: Floats | Indices) -> None:
        for name, values in statistics.items():
            self.statistics[name][which] = values

    def drop(self, which: Indices | Flags, reason: str) -> None:
        """The first reason given stands."""
        chosen = np.zeros_like(self.is_kept)
        chosen[which] = True
        self.reasons[chosen & self.is_kept] = reason
        self.is_kept &= ~chosen

    def drop_copies(self, copies: Indices, originals: Indices, reason: str) -> None:
        self.drop(copies, reason)
        self.originals[copies] = self.ids[originals]

    def tally(self) -> dict[str, int]:
        return dict(Counter(self.reasons[~self.is_kept]).most_common())

    def table(self) -> pd.DataFrame:
        verdicts = {"id": self.ids, "kept": self.is_kept, "reason": self.reasons}
        return pd.DataFrame(
            {**verdicts, "duplicate_of": self.originals, **self.statistics, **self.labels}
        )
