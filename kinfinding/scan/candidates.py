"""One fitted likelihood applied to one set of samples.

See "The scan" in docs/methods/kin-finding.md.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from kinfinding.likelihood.few_samples import (
    FEWEST_FOR_FREQUENCIES,
    log_ratios_without_frequencies,
    panel_without_frequencies,
)
from kinfinding.likelihood.frequencies import LocusGroup
from kinfinding.likelihood.individual import IndividualLikelihood, Individuals
from kinfinding.likelihood.pair_chances import SHARING, AssayErrors, pair_chances
from kinfinding.likelihood.plod import COLUMNS, INFORMATION, PLOD, score_pairs, score_tables
from kinfinding.likelihood.plod_curves import Curves, Panel, usual
from kinfinding.likelihood.states import Bytes, Flags, Floats, Indices, States
from kinfinding.scan.screen import scan
from kinfinding.scan.screening_cut import ScreeningCut, mean_plods, standardised
from kinfinding.settings import Settings
from kinfinding.support.work import Progress, no_progress

_RANDOM_PAIRS = 4000
_ODD_SAMPLES = 25
_PARENT_OF_INBRED, _INBRED_SIBLINGS, _LACKING = (0.0, 0.65, 0.35), (0.02, 0.23, 0.75), 0.15
_UNRELATED_ABOVE_FLOOR = 2000
_PILOT_UNRELATED = 30
_PILOT_INFORMATION = 50.0
"""Enough to put parent-offspring pairs about ten standard deviations above unrelated ones."""


@dataclass(frozen=True)
class Candidates:
    """Pairs with their exact scores."""

    pairs: Indices
    scores: Floats
    """The columns are `scores.COLUMNS`."""
    adjusted: Floats
    """The PLOD on the scale of a pair with the usual missing calls and quality."""

    def take(self, chosen: Flags | Indices) -> Candidates:
        return Candidates(self.pairs[chosen], self.scores[chosen], self.adjusted[chosen])

    def among(self, samples: Flags) -> Candidates:
        return self.take(samples[self.pairs[:, 0]] & samples[self.pairs[:, 1]])

    def join(self, other: Candidates) -> Candidates:
        return Candidates(
            np.concatenate([self.pairs, other.pairs]),
            np.concatenate([self.scores, other.scores]),
            np.concatenate([self.adjusted, other.adjusted]),
        )


def count_pairs(num_samples: int) -> int:
    return max(num_samples * (num_samples - 1) // 2, 1)


class Scorer:
    """The scan uses one table for all pairs. If samples differ, its finds are scored again."""

    def __init__(
        self,
        states: States,
        rows: Indices,
        groups: Sequence[LocusGroup],
        errors: AssayErrors,
        individuals: Individuals,
        settings: Settings,
        threads: int | None,
    ) -> None:
        self.states, self.rows, self.threads = states, rows, threads
        self.max_pairs, self.individuals = settings.max_candidates, individuals
        coancestry = individuals.ancestry.mean_coancestry
        self.chances = [pair_chances(group, errors, coancestry) for group in groups]
        self.tables = score_tables(self.chances)
        self.information = np.zeros(len(states.num_alleles))
        self.information[self.tables.loci] = self.tables.information
        self.pooled_panel = panel = Panel.of(self.chances)
        self.likelihood, self.strengths = None, np.ones(len(states.values))
        if not individuals.are_alike:
            self.likelihood = IndividualLikelihood(states, groups, errors, individuals)
            self.strengths = self.likelihood.strengths(self.chances, self.information)
            panel = panel.times(self.strengths[rows].mean() ** 2)
        self._miscall, self._snps_of_few = errors.miscall, self._snps_if_few()
        if self._snps_of_few is not None:
            panel = panel_without_frequencies(self._snps_of_few, self.some_pairs(), errors)
        self.curves = Curves(panel, settings.chromosomes, settings.morgans)

    @property
    def lacks_frequencies(self) -> bool:
        return self._snps_of_few is not None

    def _snps_if_few(self) -> Bytes | None:
        """The SNPs, if they are to be scored without frequencies. That needs clean calls."""
        loci = self.tables.loci[self.states.num_alleles[self.tables.loci] == 2]
        if len(self.rows) >= FEWEST_FOR_FREQUENCIES or 2 * len(loci) < len(self.tables.loci):
            return None
        snps, reads = self.states.values[:, loci], self.individuals.reads
        shallow = reads is not None and reads.sample_dropout[self.rows].max() > 0.05
        return None if shallow or np.mean(snps[self.rows] == 2) < 0.15 else snps

    def score(self, pairs: Indices) -> Candidates:
        scores = score_pairs(self.states, self.tables, pairs, threads=self.threads)
        if self.likelihood:
            scores[:, : len(SHARING)] = self.likelihood.log_ratios(pairs, self.threads)
            scores[:, INFORMATION] *= self.strengths[pairs].prod(axis=1)
            self._allow_for_inbred_kin(self.likelihood, pairs, scores)
        if (snps := self._snps_of_few) is not None:
            scores[:, : len(SHARING)] = log_ratios_without_frequencies(snps, pairs, self._miscall)
            scores[:, INFORMATION] = self.curves.panel.information
            return Candidates(pairs, scores, scores[:, PLOD].copy())
        overlap = usual(scores[:, INFORMATION] / self.curves.panel.information)
        return Candidates(pairs, scores, self.curves.rescale(scores[:, PLOD], overlap, 1.0))

    def _allow_for_inbred_kin(
        self, likelihood: IndividualLikelihood, pairs: Indices, scores: Floats
    ) -> None:
        """The parents of an inbred animal are related, so it is more like them and its siblings."""
        parent, sibling, copy = (COLUMNS.index(kin) for kin in ("POP", "FSP", "DUP"))
        own = self.individuals
        # Slight inbreeding reads as dropout, under which siblings would pass for duplicates.
        lacking = ((own.dropout + own.inbreeding)[pairs] > _LACKING).all(axis=1)
        lacking &= ~own.is_inbred[pairs].all(axis=1)
        for column, chosen, sharing in (
            (parent, own.is_inbred[pairs].any(axis=1), _PARENT_OF_INBRED),
            (sibling, lacking & (scores[:, copy] > scores[:, sibling]), _INBRED_SIBLINGS),
        ):
            closer = likelihood.log_ratios(pairs[chosen], sharing=np.array([sharing]))[:, 0]
            scores[chosen, column] = np.logaddexp(scores[chosen, column], closer) - np.log(2)

    def best_loci(self) -> tuple[Indices, Curves]:
        """The places in `tables` of the loci that serve the pilot, and their curves."""
        order = np.argsort(-self.tables.information, kind="stable")
        running = np.cumsum(self.tables.information[order])
        count = min(int(np.searchsorted(running, _PILOT_INFORMATION)) + 1, len(order))
        part = Curves(self.pooled_panel.times(running[count - 1] / running[-1]), 1, 1)
        return np.sort(order[:count]), part

    def closest(self) -> tuple[Candidates, float]:
        """Likely duplicates and first-order pairs from a scan of the best loci, and its floor."""
        if self.lacks_frequencies:
            found = self.score(self.some_pairs())
            return found.take(found.adjusted >= 0), 0.0
        best, part = self.best_loci()
        chance = min(len(self.rows) / count_pairs(len(self.rows)), 0.5)
        # Half siblings that score low show that those that score high are not noisy parents.
        rare = part.unrelated_quantile(min(_PILOT_UNRELATED / count_pairs(len(self.rows)), 0.5))
        floor = max(
            float(np.clip(rare, part.mean("HTP"), part.mean("HSP"))),
            part.unrelated_quantile(chance),
        )
        screened = scan(
            self.states,
            self.rows,
            self.tables.subset(best),
            floor,
            max_pairs=min(self.max_pairs, max(10 * len(self.rows), 20_000)),
            threads=self.threads,
        )
        return self.score(screened.pairs), screened.floor

    def calibrate(self) -> None:
        """Measure how informative every sample is, and score pairs drawn at random."""
        self._draw_pairs()
        if self.individuals.ancestry.is_mixed and (share := self._share_informative()) < 0.9:
            self.strengths *= np.sqrt(share)
            self.curves = replace(self.curves, panel=self.curves.panel.times(share))
            self._draw_pairs()
        weights = np.zeros((self.states.starts[-1], 4))
        weights[self.states.starts[:-1], 0] = self.information
        lost = self.states.totals(self.rows, weights)[:, 0]
        total, average = self.information.sum(), self.curves.panel.information
        least = total - np.sort(lost)[-2:].sum(), total
        self.overlap_range = usual(np.maximum(np.array(least) / average, 0.05))
        self.completeness = np.maximum(1 - lost / total, 0.01) * self.strengths[self.rows]
        overlaps, shares = _overlap_distribution(self.completeness)
        self.curves = replace(self.curves, overlaps=overlaps, overlap_shares=shares)
        self.ideal_curves = self.curves

    def some_pairs(self) -> Indices:
        return self.rows[_some_pairs(len(self.rows))]

    def _draw_pairs(self) -> None:
        self._drawn = drawn = self.score(self.some_pairs())
        # Pairs from unlike stocks score far lower, and say nothing about those that may be kin.
        groups = [part.group for part in self.chances]
        handicap = self.individuals.ancestry.handicap(self.states, groups, drawn.pairs)
        alike = handicap <= max(self.curves.sd("UP") / 4, np.quantile(handicap, 0.1))
        self.random_pairs, self.share_alike = drawn.take(alike), float(alike.mean())

    def _share_informative(self) -> float:
        """Alleles that are rare within stocks say less than their pooled frequencies promise.

        Unrelated pairs show it by a mean and a variance that both fall short of theory.
        """
        scores = self.random_pairs.scores
        overlap = (scores[:, INFORMATION] / self.curves.panel.information).clip(1e-3)
        mean, sd, _ = self.curves.moments("UP", overlap)
        by_mean = np.median(scores[:, PLOD] / mean)
        low, middle = np.quantile((scores[:, PLOD] - by_mean * mean) / sd, [0.159, 0.5])
        return float(max(by_mean, (middle - low) ** 2, 0.01))

    def usual_floor(self) -> float:
        """Low enough to show third-order kin, unless unrelated pairs would then swamp them."""
        unrelated = _UNRELATED_ABOVE_FLOOR / (
            40 if self.likelihood else 1
        )  # Those cost more to score.
        chance = min(unrelated / count_pairs(len(self.rows)), 0.5)
        between = (self.curves.mean("HTP") + self.curves.mean("HCP")) / 2
        return max(between, self.curves.unrelated_quantile(chance))

    def above(self, floor: float, progress: Progress = no_progress) -> tuple[Candidates, float]:
        """Every pair whose adjusted PLOD reaches the floor, and the floor, raised if it must be."""
        screen = partial(
            scan,
            self.states,
            self.rows,
            self.tables,
            max_pairs=self.max_pairs,
            threads=self.threads,
            progress=progress,
        )
        if self.lacks_frequencies:
            found = self._drawn
        elif not self.likelihood:
            overlaps = np.append(np.linspace(self.overlap_range[0], self.overlap_range[1], 50), 1.0)
            raw = float(self.curves.rescale(floor, 1.0, overlaps).min())
            screened = screen(raw)
            if screened.floor > raw:
                floor = float(self.curves.rescale(screened.floor, overlaps, 1.0).max())
            found = self.score(screened.pairs)
        elif count_pairs(len(self.rows)) <= _RANDOM_PAIRS:
            found = self._drawn
        else:
            cut = self._screening_cut()
            screened = screen(0.0, offsets=cut.at(floor))
            floor += screened.floor / cut.slope
            found = self.score(screened.pairs)
        return found.take(found.adjusted >= floor), floor

    def _screening_cut(self) -> ScreeningCut:
        own = self.individuals
        lack = own.dropout + own.inbreeding
        traits = np.column_stack([own.ancestry.design, lack, own.miscall])[self.rows]
        usual_scores = self.states.totals(self.rows, mean_plods(self.states, self.chances))[:, 0]
        traits = standardised(np.column_stack([traits, self.completeness, usual_scores]))
        # Random pairs would seldom hold the few samples that are most unlike the others.
        odd = np.sort(np.argsort(-np.abs(traits).max(axis=1), kind="stable")[:_ODD_SAMPLES])
        known = self._drawn.join(self.score(self.rows[odd[_some_pairs(len(odd))]]))
        known = known.take(
            known.adjusted <= max(self.curves.mean("HSP"), np.median(known.adjusted))
        )
        pooled = score_pairs(self.states, self.tables, known.pairs, threads=self.threads)[:, PLOD]
        places = np.searchsorted(self.rows, known.pairs)
        return ScreeningCut.fit(traits, places, pooled, known.adjusted, self.curves)


def _some_pairs(num_samples: int) -> Indices:
    """All pairs if they are few, else the same pseudo-random ones on every run."""
    if count_pairs(num_samples) <= _RANDOM_PAIRS:
        return np.column_stack(np.triu_indices(num_samples, 1))
    random = np.random.default_rng(0)
    first = random.integers(num_samples, size=_RANDOM_PAIRS)
    second = (first + random.integers(1, num_samples, size=_RANDOM_PAIRS)) % num_samples
    return np.column_stack([first, second])


def _overlap_distribution(completeness: Floats) -> tuple[Floats, Floats]:
    """A few overlaps and their shares of all pairs, if samples lose calls independently."""
    steps = np.rint(np.log(completeness / completeness.mean()) / 0.02).astype(int)
    by_sample = np.bincount(steps - steps.min()) / len(steps)
    shares = np.convolve(by_sample, by_sample)
    overlaps = usual(np.exp(0.02 * (np.arange(len(shares)) + 2 * steps.min())))
    rounded, which = np.unique(np.maximum(overlaps.round(1), 0.05), return_inverse=True)
    totals = np.bincount(which, weights=shares).astype(float)
    return rounded[totals > 0], totals[totals > 0]
