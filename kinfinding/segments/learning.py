"""From a map and the kin that the scan found to a score, if the map passes its checks."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from kinfinding.calling.evidence import Evidence
from kinfinding.formats.genotypes.locus_map import LocusMap
from kinfinding.formats.text.messages import counted
from kinfinding.likelihood.individual_kernels import Singles
from kinfinding.likelihood.plod_curves import Curves
from kinfinding.likelihood.states import Flags, Floats, Indices
from kinfinding.segments.bins import UNMAPPED, Bins, bin_loci
from kinfinding.segments.locus_ratios import LocusRatios
from kinfinding.segments.map_fit import FittedMap, Length, Sibships, fit_map
from kinfinding.segments.model import SegmentModel, Unrelated, overlaps, pool_size
from kinfinding.segments.score import LEAST_GAIN
from kinfinding.segments.second_order import SecondOrder
from kinfinding.settings import Settings

_CLEAR, _POSSIBLE = 0.8, 0.1  # Chances of the second order.
_FEWEST_KIN, _FEWEST_UNRELATED = 3, 50
_LENGTH_SD, _CM_SD = 1.0, 0.25  # Of the log of a guessed length, and of one in centimorgans.
_PASSES = 3
_LARGE_FAMILY, _FEW_FAMILIES = 4, 20
LEAST_Z = 4.0
_NEIGHBOURS = 6
_WEAK = 0.3  # Of the usual agreement.
_LONGEST, _TIMES_USUAL = 5.0, 4.0  # Morgans, and times the median chromosome.


class UselessMap(Exception):
    """Says why the map is set aside."""


def learn(
    evidence: Evidence, locus_map: LocusMap, settings: Settings, summary: dict[str, Any]
) -> SegmentModel:
    """Adds to `summary` what it finds on the way."""
    curves, names = evidence.mixture.curves, evidence.genotypes.locus_ids
    sequences, positions = locus_map.locate([names[locus] for locus in evidence.scorer.tables.loci])
    summary["loci_placed"] = int(np.isfinite(positions).sum())
    bins = _binned(sequences, positions, curves)
    ratios, known = LocusRatios(evidence.scorer), SecondOrder.of(evidence, settings)
    if (clear := int((known.chance > _CLEAR).sum())) < _FEWEST_KIN:
        raise UselessMap(
            f"with {counted(clear, 'clear pair')} of half-siblings it can be neither checked "
            f"nor scaled. That takes at least {_FEWEST_KIN}."
        )
    # Doubtful pairs count in part: the clear ones alone would vary too little in what they share.
    kin = np.random.default_rng(0).permutation(np.flatnonzero(known.chance > _POSSIBLE))
    kin = kin[: 2 * pool_size(ratios.num_loci)]
    of_kin, unrelated = ratios.of(evidence.candidates.pairs[kin]), _unrelated(evidence, ratios)
    pairs, likely = evidence.candidates.pairs, known.chance + evidence.close[:, -1] > _POSSIBLE
    mixed = evidence.loci.statistics["expected_heterozygosity"][evidence.scorer.tables.loci]
    sibships = Sibships.of(pairs[kin], known.chance[kin], pairs[likely], mixed)
    summary |= {"pairs_fitted": len(kin), "sequences_left_out": []}
    for last in np.arange(_PASSES)[::-1] == 0:
        agreement = Agreement.of(bins, of_kin)
        summary["linkage_z"] = agreement.z
        if agreement.z < LEAST_Z:
            raise UselessMap(
                f"in {len(kin):,} pairs of half-siblings, loci that it puts side by side are not "
                "clearly inherited together. Either its positions are wrong for these loci, or "
                "they are too far apart."
            )
        if last or not (false := agreement.unlinked()).any():
            prior = _stated_length(bins, locus_map)
            fitted = fit_map(bins, of_kin, known.take(kin), sibships, unrelated.near(1.0)[0], prior)
            if last or not (false := overlong(fitted.bins)).any():
                break
        summary["sequences_left_out"] += np.array(bins.names)[false].tolist()
        left_out = pd.Index(sequences).isin(summary["sequences_left_out"])
        bins = _binned(sequences, np.where(left_out, np.nan, positions), curves)
    summary |= {
        "loci_used": int((bins.of_locus != UNMAPPED).sum()),
        "chromosomes": len(bins.names),
        "scale_is_doubtful": _is_doubtful(fitted, prior, known),
        "few_families": _are_few_families(evidence.candidates.pairs[known.chance > _CLEAR]),
        "morgans": fitted.bins.morgans,
        "morgans_cv": fitted.scale_se,
        "misplaced_share": fitted.misplaced_share,
        "disequilibrium_weight": fitted.bins.weight,
    }
    model = SegmentModel.learn(fitted, unrelated, curves, overlaps(evidence.candidates, curves))
    summary["gain"] = gain = model.changes["HTP"].gain
    if gain < LEAST_GAIN:
        raise UselessMap(
            "it tells half-siblings from third-order kin no better than the PLOD does. That takes "
            "more mapped loci, or longer scaffolds."
        )
    return model


def _binned(sequences: np.ndarray, positions: Floats, curves: Curves) -> Bins:
    if bins := bin_loci(sequences, positions, curves.morgans * curves.chromosomes / curves.linkage):
        return bins
    placed = np.isfinite(positions).sum()
    raise UselessMap(
        f"it places {placed:,} of the {len(positions):,} loci that were kept"
        + (", and no chromosome or scaffold has two of them apart." if placed else ".")
    )


def _stated_length(bins: Bins, locus_map: LocusMap) -> Length:
    """Centimorgans are believed, unless they are so far from the genome that the unit is wrong."""
    stated = np.diff(bins.position)[np.isfinite(bins.gaps[1:])].sum() / 100
    if locus_map.unit == "cm" and abs(np.log(stated / bins.morgans)) < _LENGTH_SD:
        return Length(float(stated), _CM_SD)
    return Length(bins.morgans, _LENGTH_SD)


def _is_doubtful(fitted: FittedMap, prior: Length, known: SecondOrder) -> bool:
    """Whether the pairs could as well be grandparents on a map that is twice as long."""
    return not known.has_close_ages and bool(fitted.bins.morgans < prior.median / np.sqrt(2))


def _are_few_families(pairs: Indices) -> bool:
    """Then a few parents' genes decide which loci seem misplaced, however many the pairs."""
    size = np.bincount(pairs.ravel())[pairs].prod(axis=1).mean()  # About the pairs of a family.
    return bool(size > _LARGE_FAMILY and len(pairs) / size < _FEW_FAMILIES)


def _unrelated(evidence: Evidence, ratios: LocusRatios) -> Unrelated:
    curves = evidence.mixture.curves
    drawn = evidence.scorer.random_pairs.among(evidence.samples.is_kept)
    drawn = drawn.take(drawn.adjusted < curves.mean("UP") + 4 * curves.sd("UP"))
    if len(drawn.pairs) < _FEWEST_UNRELATED:
        raise UselessMap(
            "error rates under the map are learnt from unrelated pairs, and the samples hold "
            f"fewer than {_FEWEST_UNRELATED}."
        )
    return Unrelated(ratios, drawn.pairs, overlaps(drawn, curves))


@dataclass(frozen=True)
class Agreement:
    """How far kin agree at neighbouring bins, by sequence. Without linkage its mean is 0."""

    totals: Floats
    variances: Floats

    @classmethod
    def of(cls, bins: Bins, kin: Singles) -> Agreement:
        evidence = bins.emitted(kin)
        evidence -= evidence.mean(axis=0)  # Else a pair that shares much would agree everywhere.
        evidence -= evidence.mean(axis=1, keepdims=True)
        totals, variances = np.full((2, len(bins.names)), 1e-12)
        for lag in range(1, _NEIGHBOURS + 1):
            same = bins.chromosome[lag:] == bins.chromosome[:-lag]
            products, own = (evidence[lag:] * evidence[:-lag])[same], bins.chromosome[lag:][same]
            totals += np.bincount(own, products.sum(axis=1), len(totals))
            variances += np.bincount(own, (products**2).sum(axis=1), len(totals))
        return cls(totals, variances)

    @property
    def z(self) -> float:
        """Standard normal if the whole map is nonsense."""
        return float(self.totals.sum() / np.sqrt(self.variances.sum()))

    def unlinked(self) -> Flags:
        """The sequences that surely agree far less than the others, as a bin of leftovers does."""
        others = (self.totals.sum() - self.totals) / (self.variances.sum() - self.variances + 1e-12)
        own = self.totals / self.variances
        return (own < _WEAK * others) & ((others - own) * np.sqrt(self.variances) > LEAST_Z)


def overlong(fitted: Bins) -> Flags:
    """Scaffolds that were strung together at random can only be fitted by countless crossovers."""
    return fitted.lengths > max(_LONGEST, _TIMES_USUAL * np.median(fitted.lengths))
