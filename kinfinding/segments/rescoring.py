"""Fit a map to the kin that the scan found, and score the candidates again if the map helps.

See "When a map is set aside" in docs/methods/segments.md.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from kinfinding.calling.close_kin import close_calls
from kinfinding.calling.error_rates import choose_threshold
from kinfinding.calling.evidence import Evidence
from kinfinding.calling.mixture import Mixture, fit_mixture
from kinfinding.formats.genotypes.locus_map import LocusMap
from kinfinding.formats.text.messages import listed
from kinfinding.likelihood.states import Floats
from kinfinding.segments.bins import SHORTEST_CHROMOSOME, UNMAPPED, Bins
from kinfinding.segments.learning import UselessMap, learn
from kinfinding.segments.model import SegmentModel
from kinfinding.segments.results import Segments
from kinfinding.segments.score import PLOD, SegmentCurves
from kinfinding.settings import Settings

_SIGNAL_SD = 0.03  # How far the map's faults may move the new scores, as a share of the signal.
_MANY_MISPLACED, _MOST_LOCI = 0.2, 0.6


@ThreadpoolController().wrap(limits=1)  # Else rounding would depend on the number of cores.
def rescore(evidence: Evidence, locus_map: LocusMap, settings: Settings) -> Segments:
    summary: dict[str, Any] = {"used": False, "unit": locus_map.unit}
    warnings = list(locus_map.warnings)
    if mismatch := locus_map.mismatch(evidence.genotypes.locus_ids):
        warnings.append(f"{locus_map.name}: does not match all the loci. {mismatch}")
    try:
        model = learn(evidence, locus_map, settings, summary)
        summary["floor"] = floor = _floor(model, evidence.floor)
        rescored, features = _apply(model, evidence, floor, settings)
    except UselessMap as reason:
        warnings.append(f"The map was set aside, and the results are those without it: {reason}")
        summary["reason"] = str(reason)
        return Segments(locus_map, settings, evidence, evidence, summary, tuple(warnings))
    warnings += _about_fit(summary)
    summary["used"] = True
    return Segments(
        locus_map, settings, evidence, rescored, summary, tuple(warnings), model, features
    )


def _about_fit(summary: dict[str, Any]) -> Iterator[str]:
    if names := summary["sequences_left_out"]:
        yield (
            f"The loci that the map puts on {listed(names)} are not inherited as a chromosome's "
            "are, so they count as unmapped."
        )
    if summary["few_families"]:
        yield (
            "The half-siblings come from few families, so the map's Morgans and shared_cm can be "
            "out by a quarter, and misplaced loci can go unnoticed."
        )
    elif summary["misplaced_share"] > _MANY_MISPLACED:
        yield (
            f"About {summary['misplaced_share']:.0%} of the mapped loci are not where the map puts "
            "them (see qc_loci.csv). They count as unmapped, and the rest of the map was used."
        )
    if summary["scale_is_doubtful"]:
        yield (
            f"The map is fitted as {summary['morgans']:.0f} Morgans long, which is short. If most "
            "of the pairs are grandparents and not half-siblings, it is twice that, and p_ggp is "
            "far too low. Give the samples' ages, or a map in centimorgans."
        )


def _apply(
    model: SegmentModel, evidence: Evidence, floor: float, settings: Settings
) -> tuple[Evidence, Floats]:
    if settings.threshold is not None and settings.threshold < floor:
        raise UselessMap(
            f"pairs that it would lift above the threshold of {settings.threshold:g} may not be "
            f"among the candidates. Use a threshold of {np.ceil(floor):g} or more."
        )
    before = _with_genome(evidence.mixture, model.bins, settings)
    expected = replace(before, stated=SegmentCurves.of(before.stated, model.changes))
    old, new = _missed(before, evidence.floor), _missed(expected, floor)
    if new > old + 0.005:  # On a weak panel, the threshold is at the floor.
        raise UselessMap(f"with it {new:.0%} of half-siblings would be missed, and not {old:.0%}.")

    found = evidence.candidates
    open_pairs = close_calls(evidence.close) == "UP"
    features = np.full((len(model.simulated["HSP"]), len(open_pairs)), np.nan)
    rescored, features[:, open_pairs] = model.rescore(found.take(open_pairs))
    adjusted = found.adjusted.copy()
    adjusted[open_pairs] = rescored.adjusted

    stated = replace(before.stated, inflation=before.curves.inflation, shift=before.curves.shift)
    mixture = fit_mixture(
        SegmentCurves.of(stated, model.changes),
        adjusted,
        np.maximum(1 - evidence.close.sum(axis=1), 0),
        random_scores=np.empty(0),
        floor=floor,
        num_pairs=before.num_pairs,
        signal_sd=float(np.hypot(before.signal_sd, _SIGNAL_SD)),
        min_pairs=settings.min_pairs_to_fit,
        earlier=before,
    )
    candidates = replace(found, adjusted=adjusted)
    return replace(evidence, candidates=candidates, mixture=mixture, floor=floor), features


def _with_genome(mixture: Mixture, bins: Bins, settings: Settings) -> Mixture:
    """A map of few chromosomes shows that kin vary more than the default genome lets them."""
    lengths = bins.lengths[bins.lengths >= SHORTEST_CHROMOSOME]
    usual = Settings()
    assumed = (settings.chromosomes, settings.morgans) == (usual.chromosomes, usual.morgans)
    whole = (bins.of_locus != UNMAPPED).mean() * lengths.sum() / bins.morgans > _MOST_LOCI
    if not (assumed and whole):
        return mixture
    morgans = float(min(lengths @ lengths / lengths.sum(), 10))
    mapped = mixture.with_genome(bins.morgans / morgans, morgans)
    # The pieces of a broken assembly would pass for more chromosomes than there are.
    return mapped if mapped.stated.sharing_variance > mixture.stated.sharing_variance else mixture


def _floor(model: SegmentModel, floor: float) -> float:
    """The new score above which nearly all third-order pairs passed the scan's floor."""
    features = model.simulated["HTP"]
    scores = model.average_score.of(features)
    slope, intercept = np.polyfit(scores, features[PLOD], 1)
    margin = 2 * (features[PLOD] - slope * scores).std()
    return float((floor + margin - intercept) / slope)


def _missed(mixture: Mixture, floor: float) -> float:
    """At the default budget, so that a new budget never changes whether the map is used."""
    threshold = choose_threshold(mixture, Settings().budget, floor)
    return float(1 - mixture.curves.tail("HSP", threshold)[0])
