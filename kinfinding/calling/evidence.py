"""From genotypes to scored candidate pairs: everything that does not depend on the threshold."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from threadpoolctl import ThreadpoolController

from kinfinding.calling.close_kin import Classifier, close_calls
from kinfinding.calling.families import hubs
from kinfinding.calling.mixture import Mixture, fit_mixture, with_unrelated_curve
from kinfinding.calling.pilot import drop_duplicates, duplicates_among, run_pilot
from kinfinding.calling.strays import find_strays
from kinfinding.calling.trials import Trials, run_trials
from kinfinding.genotypes import Genotypes
from kinfinding.likelihood.pair_chances import AssayErrors
from kinfinding.likelihood.plod import COLUMNS, INFORMATION, PLOD
from kinfinding.likelihood.plod_curves import Curves
from kinfinding.likelihood.states import Flags, Floats, Indices
from kinfinding.quality.control import QualityControl
from kinfinding.quality.field_records import Records
from kinfinding.quality.findings import Findings, findings_of
from kinfinding.quality.ledger import STRAY, Ledger
from kinfinding.scan.candidates import Candidates, Scorer, count_pairs
from kinfinding.settings import Settings
from kinfinding.support.errors import InputError
from kinfinding.support.work import Progress

_MIN_OVERLAP = 0.1
_NEGLIGIBLE = 0.002
_RIGHT_RECORD = 7.0  # Log odds.


@dataclass(frozen=True)
class Evidence:
    genotypes: Genotypes
    records: Records
    samples: Ledger
    loci: Ledger
    errors: AssayErrors
    scorer: Scorer
    floor: float
    floor_was_raised: bool
    inbred_lines: bool
    """Whether only duplicates were sought, because the samples are a few inbred lines."""
    diagnostic_panel: bool
    """Whether no pairs were sought, because the loci do not vary within stocks."""
    num_unjudged: int
    """Pairs above the floor that have too few loci in common to be called."""
    candidates: Candidates
    """All pairs of kept samples above the floor, and the duplicates."""
    close: Floats
    """Each candidate's chances of `close_kin.CLOSE`."""
    classifier: Classifier
    trials: tuple[Trials, Trials]
    """Simulated pairs as it calls them: under the fitted model, and under a worse one."""
    overruled: Flags
    """Candidates that would be POPs but for their birth years."""
    mixture: Mixture
    findings: Findings

    @cached_property
    def wrong_mothers(self) -> Indices:
        """Recorded pairs of mother and offspring whose genotypes are far from that."""
        pairs = self.records.mother_pairs(self.samples.is_kept)
        scores = self.scorer.score(pairs).scores
        rival = np.maximum(scores[:, PLOD], 0)
        return pairs[scores[:, COLUMNS.index("POP")] < rival - _RIGHT_RECORD]


@ThreadpoolController().wrap(limits=1)  # Else rounding would depend on the number of cores.
def search(
    genotypes: Genotypes,
    records: Records,
    settings: Settings,
    threads: int | None,
    progress: Progress,
) -> Evidence:
    # With few samples and many loci, the work is in quality control and not in the scan.
    early = 0.15 + 0.6 * genotypes.num_loci / (genotypes.num_loci + 10 * genotypes.num_samples)
    progress(0.0)
    quality = QualityControl(genotypes, records, settings)
    quality.run(lambda share: progress(early * share / 2))
    pilot = run_pilot(quality, threads)
    scorer, errors = pilot.scorer, pilot.errors
    progress(0.8 * early)
    scorer.calibrate()
    scorer.curves = with_unrelated_curve(scorer.curves, scorer.random_pairs)
    progress(early)
    wanted = min(scorer.usual_floor(), np.inf if settings.threshold is None else settings.threshold)
    if sought := not (pilot.inbred_lines or quality.is_diagnostic):
        found, floor = scorer.above(wanted, lambda share: progress(early + (0.95 - early) * share))
    else:  # A floor that no HSP reaches keeps the stated rates true.
        found = scorer.random_pairs.take(np.empty(0, dtype=np.int64))
        wanted = floor = max(float(scorer.curves.span()[-1]), 0)
    # With next to no loci in common, rescaling would turn a lack of evidence into an HSP's score.
    thin = found.scores[:, INFORMATION] < _MIN_OVERLAP * scorer.curves.panel.information
    found = found.take(~thin).among(quality.samples.is_kept)
    if sought and settings.threshold is not None and floor > settings.threshold:
        raise InputError(
            f"threshold: more than {settings.max_candidates:,} pairs score near or above "
            f"{settings.threshold:g}. Use a threshold of {np.ceil(floor):g} or more, or raise "
            "max_candidates."
        )

    def classify(
        of: Candidates, curves: Curves, no_parent: Flags | None = None
    ) -> tuple[Classifier, Floats]:
        num_pairs = count_pairs(len(scorer.rows))
        fitted = Classifier.fit(
            of.scores, of.adjusted, curves, floor=floor, num_pairs=num_pairs, no_parent=no_parent
        )
        return fitted, fitted.chances(of.scores, of.adjusted, no_parent)

    # The pilot's few loci can miss duplicates that have many missing calls.
    late, late_chances = duplicates_among(found, classify(found, scorer.curves)[1])
    drop_duplicates(quality, late)
    duplicates = pilot.duplicates.join(late)  # With the scores that gave their chances.
    found = found.among(quality.samples.is_kept)
    strays = find_strays(found, scorer.curves, quality.statistics, settings.max_structure)
    quality.samples.drop(strays, STRAY)
    _drop_hubs(quality, scorer, found.among(quality.samples.is_kept))
    found = found.among(quality.samples.is_kept)

    no_parent = records.no_parent(found.pairs, settings)
    by_genes, revised = (classify(found, scorer.curves, known) for known in (None, no_parent))
    # The pairs of a few highly inbred animals follow none of the curves.
    inbred = scorer.individuals.is_highly_inbred
    usual = ~inbred[found.pairs].any(axis=1) | (inbred[scorer.rows].mean() > 0.25)
    # How many half-sibs are also related otherwise, and so resemble full sibs, is learnt in turn.
    for _ in range(3):
        classifier, close = revised
        mixture = fit_mixture(
            scorer.curves,
            found.adjusted,
            np.maximum(1 - close.sum(axis=1), 0) * usual,
            random_scores=scorer.random_pairs.among(quality.samples.is_kept).adjusted,
            floor=floor,
            num_pairs=round(count_pairs(len(quality.samples.kept)) * scorer.share_alike) or 1,
            signal_sd=_signal_sd(errors, scorer),
            min_pairs=settings.min_pairs_to_fit,
        )
        revised = classify(found, mixture.curves, no_parent)
        if (
            scorer.lacks_frequencies
            or np.abs(revised[1] - close).sum() < _NEGLIGIBLE * mixture.sizes["second"] + 0.1
        ):
            break
    overruled = no_parent & (close_calls(by_genes[1]) == "POP")
    uneven = np.concatenate([part.locus_dropout for part in scorer.chances]).mean()
    errors = replace(errors, dropout=float(1 - (1 - errors.dropout) * (1 - uneven)))
    findings = findings_of(quality, scorer.individuals, scorer.chances, errors)
    progress(1.0)
    return Evidence(
        genotypes=genotypes,
        records=records,
        samples=quality.samples,
        loci=quality.loci,
        errors=errors,
        scorer=scorer,
        floor=floor,
        floor_was_raised=floor > wanted,
        inbred_lines=pilot.inbred_lines,
        diagnostic_panel=quality.is_diagnostic,
        num_unjudged=int(thin.sum()),
        candidates=found.join(duplicates),
        close=np.concatenate([close, pilot.duplicate_chances, late_chances]),
        classifier=classifier,
        trials=run_trials(scorer, classifier, mixture, errors, floor),
        overruled=np.pad(overruled, (0, len(duplicates.pairs))),
        mixture=mixture,
        findings=findings,
    )


def _signal_sd(errors: AssayErrors, scorer: Scorer) -> float:
    """How far relatives may score from what the likelihood predicts, as a share."""
    # Four alleles are read in a pair, and a miscall of any hides what they share.
    of_assay = 4 * errors.miscall_se, errors.dropout_se / 2
    # If there is dropout, what reads as nulls may be the loci at which it is worst.
    of_nulls = min(np.concatenate([part.null for part in scorer.chances]).mean(), errors.dropout)
    of_samples = scorer.individuals.ancestry.mean_coancestry, 0.02 * bool(scorer.likelihood)
    return float(np.linalg.norm([0.01, *of_assay, of_nulls, *of_samples]))


def _drop_hubs(quality: QualityControl, scorer: Scorer, found: Candidates) -> None:
    curves, num_samples = scorer.curves, len(scorer.rows)
    # High enough that neither cousins nor chance give the average sample a relative.
    close = found.adjusted > max(
        (curves.mean("HSP") + curves.mean("HTP")) / 2, curves.unrelated_quantile(0.1 / num_samples)
    )
    suspects = hubs(found.pairs[close], found.pairs, num_samples, quality.settings.max_families)
    relatives = np.bincount(found.pairs[close].ravel(), minlength=len(quality.samples.ids))
    for failed in (suspects, relatives > (quality.settings.max_relatives or num_samples)):
        quality.samples.drop(failed, "too many relatives")
    quality.samples.note(scorer.rows, relatives=relatives[scorer.rows])
