"""Find the closest pairs cheaply, learn the error rates from them, and drop duplicates."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from kinfinding.calling.close_kin import Classifier, close_calls
from kinfinding.calling.families import is_among, surplus_copies
from kinfinding.calling.miscalls import ClosePairs
from kinfinding.likelihood.genotyping_errors import (
    are_copied_rows,
    assumed_errors,
    estimate_dropout,
)
from kinfinding.likelihood.pair_chances import AssayErrors
from kinfinding.likelihood.states import Floats, Indices
from kinfinding.quality.control import QualityControl
from kinfinding.quality.ledger import DUPLICATE
from kinfinding.scan.candidates import Candidates, Scorer, count_pairs

_SURE = 0.99
_MOST_ROUNDS, _SETTLED = 4, (0.02, 0.03, 0.2)
_INBRED, _FEWEST_LINES = 0.6, 10
_MIN_TO_REFIT = 10
"""With fewer distinct animals, frequencies are kept from before duplicates were dropped."""


@dataclass(frozen=True)
class Pilot:
    scorer: Scorer
    errors: AssayErrors
    duplicates: Candidates
    """As they were scored while both samples were still kept."""
    duplicate_chances: Floats
    inbred_lines: bool
    """Too few animals to find stocks in, and too few heterozygotes to be one stock."""


def run_pilot(quality: QualityControl, threads: int | None) -> Pilot:
    states, settings = quality.states, quality.settings
    groups, individuals = quality.model()
    errors = assumed = assumed_errors(settings)
    deficit = np.concatenate([group.deficit for group in groups]).mean()
    deficit += quality.inbreeding[quality.samples.kept].mean()
    num_animals = individuals.ancestry.weights[quality.samples.kept].sum()
    inbred_lines = bool(deficit > _INBRED and num_animals < _FEWEST_LINES)

    def new_scorer() -> Scorer:
        return Scorer(states, quality.samples.kept, groups, errors, individuals, settings, threads)

    mothers = quality.records.mother_pairs(quality.samples.is_kept)
    for turn in range(_MOST_ROUNDS):
        scorer = new_scorer()
        found, floor = scorer.closest()
        found = found.take(np.full(len(found.pairs), not quality.is_diagnostic))
        no_parent = quality.records.no_parent(found.pairs, settings)
        classifier = Classifier.fit(
            found.scores,
            found.adjusted,
            scorer.curves,
            floor=floor,
            num_pairs=count_pairs(len(scorer.rows)),
            no_parent=no_parent,
        )
        chances = classifier.chances(found.scores, found.adjusted, no_parent)
        duplicates, duplicate_chances = duplicates_among(found, chances)
        if inbred_lines or not settings.estimate_errors:  # Dropout would merge the lines.
            break
        # Inbred relatives would pass for noisy duplicates, and copied rows for perfect ones.
        copied = chances[:, 0] > _SURE
        copied[copied] = are_copied_rows(states, found.pairs[copied])
        telling = ~copied & ~(
            individuals.is_inbred[found.pairs].all(axis=1) & (chances[:, 0] < _SURE)
        )
        sure = _sure_pairs(found.pairs[telling], chances[telling])
        before, errors = (
            errors,
            estimate_dropout(states, groups, individuals, sure, assumed, errors),
        )
        if scorer.lacks_frequencies:
            break
        telling &= ~is_among(found.pairs, mothers)
        close = ClosePairs(
            scorer,
            groups,
            before,
            found.take(telling),
            floor,
            no_parent[telling],
            float(quality.records.no_parent(scorer.some_pairs(), settings).mean()),
            classifier,
            mothers,
        )
        if turn == 0 and (noisier := close.noisier(assumed)):
            errors = noisier
            continue
        errors = close.with_miscalls(errors, assumed)
        # Else a dirty assay may hide more such pairs, or may have made full sibs look like parents.
        new, old = (np.array([e.miscall, e.dropout, e.slip]) for e in (errors, before))
        if errors.miscall < 1.5 * before.miscall and (np.abs(new - old) < _SETTLED).all():
            break

    drop_duplicates(quality, duplicates)
    if len(duplicates.pairs) and len(quality.samples.kept) >= _MIN_TO_REFIT:
        quality.repeat()
        groups, individuals = quality.model()
    if len(quality.samples.kept) > 1:  # Else there would be no pair to draw.
        scorer = new_scorer()
    return Pilot(scorer, errors, duplicates, duplicate_chances, inbred_lines)


def _sure_pairs(pairs: Indices, chances: Floats) -> dict[str, Indices]:
    copies, parents, siblings = chances.T
    return {
        "DUP": pairs[copies > _SURE],
        "POP": pairs[parents > _SURE],
        "first order": pairs[(parents + siblings > _SURE) & (parents <= _SURE)],
    }


def duplicates_among(found: Candidates, chances: Floats) -> tuple[Candidates, Floats]:
    chosen = close_calls(chances) == "DUP"
    return found.take(chosen), chances[chosen]


def drop_duplicates(quality: QualityControl, duplicates: Candidates) -> None:
    call_rate = np.nan_to_num(quality.samples.statistics["call_rate"])
    copies, originals = surplus_copies(duplicates.pairs, call_rate, quality.records.recorded)
    quality.samples.drop_copies(copies, originals, DUPLICATE)
