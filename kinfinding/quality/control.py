"""Quality control of loci and samples, repeated until nothing more is dropped.

See "Quality control" in docs/methods/kin-quality.md.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from kinfinding.genotypes import Genotypes, code_alleles
from kinfinding.likelihood.frequencies import (
    LocusGroup,
    allele_copies,
    deficit_of_null,
    estimate_frequencies,
)
from kinfinding.likelihood.individual import Individuals
from kinfinding.likelihood.reads import weigh_reads
from kinfinding.likelihood.states import Floats, Indices, States
from kinfinding.quality import ledger
from kinfinding.quality.contamination import contamination
from kinfinding.quality.disequilibrium import in_map_order, linked_loci
from kinfinding.quality.field_records import Records
from kinfinding.quality.inbreeding import find_inbreeding
from kinfinding.quality.ledger import Ledger
from kinfinding.quality.repeated_loci import repeated_loci
from kinfinding.quality.sample_errors import sample_errors
from kinfinding.quality.sample_statistics import SampleStatistics, sample_statistics
from kinfinding.quality.sex_linkage import chromosome_letters, find_sex_linkage
from kinfinding.quality.structure import Structure, find_structure
from kinfinding.settings import Settings
from kinfinding.support.errors import InputError
from kinfinding.support.work import Progress, no_progress

_MIN_TO_COMPARE = 10
"""Samples needed to say that one is unlike the others."""
_SHALLOW = 0.85
"""The call rate at a depth of about two reads."""
_STALE = 0.98
"""Stocks and families are sought again once less than this share of their samples is left."""


class QualityControl:
    structure: Structure
    statistics: SampleStatistics

    def __init__(self, genotypes: Genotypes, records: Records, settings: Settings) -> None:
        self.genotypes, self.records, self.settings = genotypes, records, settings
        self.states = states = States.of(genotypes)
        self.restored_calls = _restore_reference_calls(states)
        reads = weigh_reads(genotypes, states) if settings.use_reads else None
        self.likelihoods_unusable = reads is not None and not reads.is_calibrated
        self.reads = reads = None if self.likelihoods_unusable else reads
        self.samples = Ledger(genotypes.sample_ids, ledger.SAMPLE_STATISTICS)
        self.loci = Ledger(genotypes.locus_ids, ledger.LOCUS_STATISTICS)
        self._sample_dropout = reads.sample_dropout if reads else np.zeros(genotypes.num_samples)
        self._locus_dropout = reads.locus_dropout if reads else np.zeros(genotypes.num_loci)
        self.inbreeding = np.zeros(genotypes.num_samples)
        self._counted, self._structured = self.samples.is_kept.copy(), np.inf
        self._counts = states.count(self.samples.kept)

    @property
    def counts(self) -> Floats:
        """Of each state, among the samples that are kept."""
        self._counts -= self.states.count(np.flatnonzero(self._counted & ~self.samples.is_kept))
        self._counted = self.samples.is_kept.copy()
        return self._counts

    @property
    def weighted_counts(self) -> Floats:
        """The same, with a family worth the unrelated animals that it stands for."""
        rows = self.samples.kept
        weights = self.structure.ancestry.weights[rows]
        return self.counts if (weights == 1).all() else self.states.count(rows, weights)

    @property
    def is_diagnostic(self) -> bool:
        """Whether the loci tell stocks apart, and vary within them little more than miscalls do."""
        by_miscalls = 2 * self.settings.error_rate
        return self.structure.fst > 0.5 and self.statistics.heterozygosity.mean() < 2 * by_miscalls

    def run(self, progress: Progress = no_progress) -> None:
        self._drop_failed_samples()
        self._describe_loci()
        self._drop_sex_linked_loci()
        progress(0.2)
        if self.reads and self.reads.model:
            rows, reads = self.samples.kept, self.reads
            shares, least = contamination(
                self.states, reads.codes, self.reads.model, rows, self.loci.kept
            )
            self.samples.note(rows, contamination=shares, read_depth=reads.depth[rows])
            self.samples.drop(rows[least > self.settings.max_contamination], ledger.CONTAMINATED)
        self.repeat()
        progress(0.5)
        self._drop_redundant_loci()
        progress(1.0)

    def repeat(self) -> None:
        while True:
            before = self._require(self.samples, 2, "samples")
            self._judge_loci()
            self._require(self.loci, 1, "loci")
            # A mixture must be known before the Hardy-Weinberg test removes the evidence of it.
            if before < _STALE * self._structured:
                self._find_structure()
            counts = self.weighted_counts
            self._judge_equilibrium(counts)
            self._require(self.loci, 1, "loci")
            self._judge_samples(counts)
            if len(self.samples.kept) == before:
                return

    def model(self) -> tuple[list[LocusGroup], Individuals]:
        """The frequencies at the kept loci, and what sets the kept samples apart."""
        rows, ancestry = self.statistics.rows, self.structure.ancestry
        dropout, miscall = np.zeros((2, len(self.samples.ids)))
        if self.settings.estimate_errors and len(rows) >= _MIN_TO_COMPARE:
            plates, num_animals = self.records.plate[rows], ancestry.weights[rows].sum()
            dropout[rows], miscall[rows] = sample_errors(self.statistics, plates, num_animals)
        dropout[self.inbreeding > 0] = 0
        lack = dropout + self.inbreeding  # The table that serves all pairs takes both for dropout.
        means = np.average([lack[rows], miscall[rows]], axis=1, weights=ancestry.weights[rows])
        groups = estimate_frequencies(
            self.states,
            self.weighted_counts,
            self.loci.kept,
            dropout=1 - (1 - means[0]) * (1 - self._locus_dropout),
            miscall=float(means[1] + (self.reads.miscall if self.reads else 0)),
            apparent_deficit=ancestry.apparent_deficit,
        )
        return groups, Individuals(ancestry, dropout, miscall, self.reads, self.inbreeding.copy())

    def _require(self, record: Ledger, least: int, what: str) -> int:
        if len(record.kept) < least:
            causes = ", ".join(f"{reason}: {count}" for reason, count in record.tally().items())
            raise InputError(
                f"genotypes: quality control left {len(record.kept)} of {len(record.ids)} {what} "
                f"({causes}). Check that the file was read as intended, or relax the limits, such "
                "as min_locus_call_rate and min_sample_call_rate."
            )
        return len(record.kept)

    def _drop_failed_samples(self) -> None:
        """Nearly empty samples go first, or a failed plate would take good loci with it."""
        called = np.array([np.count_nonzero(row) for row in self.states.values])
        self.samples.note(self.samples.kept, call_rate=called / len(self.loci.ids))
        least = self._least_call_rate("min_sample_call_rate", called / len(self.loci.ids))
        limit = least / 2 * np.quantile(called, 0.9)
        self.samples.drop(called < limit, "low call rate")

    def _drop_sex_linked_loci(self) -> None:
        letters = chromosome_letters(self.genotypes.sites()[0])
        self.sex = find_sex_linkage(self.states, self.samples.kept, letters, self.records.sex)
        if not self.settings.keep_sex_linked:
            self.loci.drop(letters == "MT", "mitochondrial")
            self.loci.drop(self.sex.loci, ledger.SEX_LINKED)

    def _find_structure(self) -> None:
        self._structured = len(self.samples.kept)
        self.structure = find_structure(
            self.states,
            self.samples.kept,
            self.loci.kept,
            labels=self.records.stock,
            dropout=1 - (1 - self._sample_dropout) * (1 - self.settings.dropout_rate),
            least_fst=self.settings.max_structure,
        )

    def _describe_loci(self) -> None:
        found = locus_statistics(self.states, self.loci.kept, self.counts)._asdict()
        call_rate = found.pop("called") / len(self.samples.kept)
        self.loci.note(self.loci.kept, call_rate=call_rate, **found)

    def _least_call_rate(self, setting: str, call_rates: Floats) -> float:
        """In shallow sequencing, most of the missing calls are chance and show no fault."""
        least: float = getattr(self.settings, setting)
        if self.reads is None or least != Settings.model_fields[setting].default:
            return least
        usual = float(np.nanmedian(call_rates))
        return least if usual > _SHALLOW else least * usual / 2

    def _judge_loci(self) -> None:
        self._describe_loci()
        found, settings = self.loci.statistics, self.settings
        least = self._least_call_rate("min_locus_call_rate", found["call_rate"])
        self.loci.drop(found["call_rate"] < least, "low call rate")
        self.loci.drop(found["num_alleles"] < 2, "monomorphic")
        self.loci.drop(found["minor_allele_frequency"] < settings.min_allele_frequency, "rare")

    def _judge_equilibrium(self, counts: Floats) -> None:
        loci, settings = self.loci.kept, self.settings
        spared = (1 - self.structure.ancestry.apparent_deficit) * (1 - self._locus_dropout)
        found = locus_statistics(self.states, loci, counts)
        p_value = found.hardy_weinberg_p(spared[loci], settings.max_null_frequency)
        self.loci.note(loci, hardy_weinberg_p=p_value)
        self.loci.drop(loci[p_value < settings.min_hardy_weinberg_p], ledger.NOT_IN_EQUILIBRIUM)

    def _judge_samples(self, counts: Floats) -> None:
        rows, settings, ancestry = self.samples.kept, self.settings, self.structure.ancestry
        found = sample_statistics(
            self.states, rows, self.loci.kept, counts, ancestry, self._sample_dropout[rows]
        )
        self.statistics = found.widened(self.structure.spread)
        self.samples.note(rows, call_rate=found.call_rate, heterozygosity=found.heterozygosity)
        least = self._least_call_rate("min_sample_call_rate", found.call_rate)
        good = (found.call_rate >= least) & (found.call_rate > 0)
        self.samples.drop(rows[~good], "low call rate")
        if good.sum() < _MIN_TO_COMPARE:
            return
        if settings.estimate_errors:
            loci = in_map_order(self.genotypes, self.loci.kept)
            usual = self.loci.statistics["heterozygosity"][loci]
            self.inbreeding[rows] = find_inbreeding(
                self.states, self.statistics, loci, usual, settings.dropout_rate
            )
        self.samples.note(rows, inbreeding=self.inbreeding[rows])
        rows, ratio, se = rows[good], found.ratio[good], found.ratio_se[good]
        excess = ratio - np.median(ratio)
        mixed_z = _robust_z(excess / se)
        rarity_z = _robust_z((found.miscall / found.miscall_se)[good])
        self.samples.note(
            rows, heterozygote_excess=excess, heterozygosity_z=mixed_z, rarity_z=rarity_z
        )
        # If most samples have poor DNA, the good ones have more heterozygotes without fault.
        best = min(np.quantile(ratio - ndtri(0.9) * se, 0.9), found.equilibrium_ratio)
        beyond = ratio - max(best, np.median(ratio))
        too_many = beyond > np.maximum(settings.max_heterozygote_excess, 4 * se)
        too_few = -excess - 3 * se > settings.max_heterozygote_deficit
        outlying = np.abs(mixed_z) > settings.heterozygosity_sd
        for failed, reason in (
            (outlying & too_many, "excess of heterozygotes"),
            (rarity_z > settings.improbable_sd, ledger.IMPROBABLE),
            (outlying & too_few & (self.inbreeding[rows] == 0), ledger.HOMOZYGOUS),
        ):
            self.samples.drop(rows[failed], reason)

    def _drop_redundant_loci(self) -> None:
        rows = self.structure.independent[self.samples.is_kept[self.structure.independent]]

        def drop(loci: Indices, originals: Indices, reason: str) -> None:
            self.loci.drop_copies(loci[originals >= 0], originals[originals >= 0], reason)

        if len(rows) and self.settings.min_locus_difference > 0:
            loci = self.loci.kept
            loci = loci[np.argsort(-self.loci.statistics["call_rate"][loci], kind="stable")]
            limit = float(self.settings.min_locus_difference)
            drop(loci, repeated_loci(self.states, rows, loci, limit), ledger.REPEATED)
        if len(rows):
            loci, design = (
                in_map_order(self.genotypes, self.loci.kept),
                self.structure.ancestry.design,
            )
            limit = float(self.settings.max_linkage_r2)
            drop(loci, linked_loci(self.states, rows, loci, design, limit), ledger.LINKED)


def _restore_reference_calls(states: States) -> int:
    """Merging files that list only variants turns every 0/0 into a missing call. Undo that.

    It is taken to have happened if there is next to no 0/0, and the missing calls are just those
    that Hardy-Weinberg proportions lack. Gives the number of calls restored.
    """
    rows = np.arange(len(states.values))[:: len(states.values) // 200 + 1]
    counts, first = states.count(rows), states.starts[:-1][states.num_alleles == 2]
    missing, none, one, two = (counts[first + state] for state in range(4))
    if len(rows) < _MIN_TO_COMPARE or none.sum() >= 0.01 * min(one.sum(), missing.sum()):
        return 0
    second = (one + 2 * two) / (2 * len(rows))
    if not 0.6 < one.sum() / (2 * len(rows) * second @ (1 - second) + 1e-9) < 1.2:
        return 0
    restored = states.values == 0
    states.values[restored] = 1
    return int(restored.sum())


def _robust_z(deviates: Floats) -> Floats:
    """Centre standard scores, and shrink them if the samples vary more than chance explains."""
    centred = deviates - np.median(deviates)
    return centred / max(1.0, np.quantile(np.abs(centred), 0.75) / 1.1503)


class LocusStatistics(NamedTuple):
    called: Floats
    num_alleles: Floats
    minor_allele_frequency: Floats
    heterozygosity: Floats
    expected_heterozygosity: Floats

    def hardy_weinberg_p(self, spared: Floats, max_null_frequency: float) -> Floats:
        """`spared` is the share of heterozygotes that stocks, families and few reads leave."""
        ratio = self.heterozygosity / np.maximum(self.expected_heterozygosity, 1e-12)
        forgiven = np.clip(ratio, spared * (1 - deficit_of_null(max_null_frequency)), spared)
        return 2 * ndtr(-np.abs(ratio - forgiven) * np.sqrt(self.called))


def locus_statistics(states: States, loci: Indices, counts: Floats) -> LocusStatistics:
    summary = np.zeros((len(LocusStatistics._fields), len(states.num_alleles)))
    for members, places in states.groups(loci):
        tally, size = counts[places], states.num_alleles[members[0]]
        called = tally.sum(axis=1)
        alleles = allele_copies(tally, size) / (2 * called[:, None]).clip(1e-12)
        summary[:, members] = (
            called,
            (alleles > 0).sum(axis=1),
            np.where(called > 0, 1 - alleles.max(axis=1), np.nan),
            tally @ np.not_equal(*code_alleles(size)) / called.clip(1e-12),
            (alleles * (1 - alleles)).sum(axis=1),
        )
    return LocusStatistics(*summary[:, loci])
