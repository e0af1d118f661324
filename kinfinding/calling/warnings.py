"""What a user must be told about the calls and their error rates."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from kinfinding.calling.error_rates import MANY_MISSED, choose_threshold
from kinfinding.calling.evidence import Evidence
from kinfinding.calling.mixture import WEAK_SIGNAL, Mixture
from kinfinding.calling.verdict import WIDE
from kinfinding.formats.text.messages import listed
from kinfinding.settings import Settings
from kinfinding.support.errors import Doubt

_MANY_WRONG = 0.1
_LOST_SIGNAL = 0.8
_TOLERABLE = 0.05  # False pairs for each true one, in the budget that is suggested.
_PLENTY = 10_000.0
"""The information in about 100,000 SNPs."""


def about_calls(evidence: Evidence, summary: dict[str, Any], settings: Settings) -> Iterator[str]:
    missed = summary["false_negative_rate"]
    if evidence.inbred_lines or evidence.diagnostic_panel:
        return
    if not evidence.scorer.lacks_frequencies:
        yield from _about_close_kin(summary)
    if summary["threshold_source"] == "abundance":
        yield _about_choice(evidence, summary, settings)
    elif not summary["separates_half_siblings"]:
        yield _why_half_siblings_are_missed(evidence, summary, settings)
    elif settings.threshold is None:
        if missed > MANY_MISSED and evidence.mixture.is_small_stock:
            yield _why_half_siblings_are_missed(evidence, summary, settings)
    elif missed > 0.5:
        yield (
            f"The threshold of {summary['threshold']:g} misses {missed:.0%} of HSPs, so estimates "
            "will lean heavily on that rate. Lower the threshold."
        )
    # Frequencies from a few families lower the scores too, and no setting mends that.
    coancestry = evidence.scorer.individuals.ancestry.mean_coancestry
    if evidence.mixture.curves.signal < WEAK_SIGNAL - 2 * coancestry:
        yield (Doubt if evidence.mixture.curves.signal < _LOST_SIGNAL - 2 * coancestry else str)(
            f"Relatives score lower than a miscall rate of {summary['error_rate']:.2g} predicts. "
            "The error rates allow for that, but parents may be called siblings. A higher "
            "error_rate, or some samples genotyped twice, would separate kin better."
        )
    if not evidence.mixture.spread_from_data:
        curves = evidence.mixture.curves
        assumed = curves.chromosomes == settings.chromosomes
        morgans = settings.morgans if assumed else round(curves.morgans, 2)
        genome = f"{curves.chromosomes:.0f} chromosomes of {morgans:g} M each"
        yield (
            "There are too few HSPs to measure the spread of their scores, so the error rates rest "
            + (
                f"on an assumed genome of {genome}. Set chromosomes and morgans for your species."
                if assumed
                else f"on the map, which is like {genome}."
            )
        )
    if evidence.floor_was_raised:
        yield (
            f"More than {settings.max_candidates:,} pairs scored near or above the usual floor, so "
            f"it was raised to a PLOD of {evidence.floor:.1f}; pairs below that were not examined. "
            "Raise max_candidates."
        )
    yield from _about_records(evidence, summary)


def _about_close_kin(summary: dict[str, Any]) -> Iterator[str]:
    for kin, name in (("POP", "parent-offspring pairs"), ("FSP", "full siblings")):
        errors, called = summary["close_kin_errors"][kin], summary["num_pairs"][kin]
        false = min(errors["expected_false"], called)
        if errors["missed"] > _MANY_WRONG or false > max(_MANY_WRONG * called, 1):
            low, high = errors["missed_interval"]
            wrong = f", and about {false:,.0f} of the {called:,} called are false" * (false >= 1.5)
            yield (
                f"About {errors['missed']:.0%} of {name} ({kin}s) are missed ({low:.0%} to "
                f"{high:.0%}){wrong}. The fit corrects for such errors from kinfinding.json, if "
                'account_for has "false-negatives" and "false-positives".'
            )


def _about_choice(evidence: Evidence, summary: dict[str, Any], settings: Settings) -> str:
    mixture = evidence.mixture
    by_budget = choose_threshold(mixture, settings.budget, evidence.floor)
    start = "The stock is small, and a" if _are_distant_kin_the_cause(mixture, by_budget) else "A"
    return (
        f"{start} budget of one false pair would miss "
        f"{1 - mixture.curves.tail('HSP', by_budget)[0]:.0%} of half-siblings (HSPs). So the "
        f"threshold was lowered from {by_budget:.1f} to {summary['threshold']:.1f}, which serves "
        f"an estimate of abundance best. It misses {summary['false_negative_rate']:.0%} and lets "
        f"in about {summary['expected_false_positives']:,.0f} false pairs, so fit with "
        '"false-negatives" and "false-positives" in account_for. For a list with few false pairs, '
        "set max_false_positives."
    )


def _are_distant_kin_the_cause(mixture: Mixture, threshold: float) -> bool:
    _, third, fourth, unrelated = mixture.above(np.array([threshold]))[:, 0]
    return mixture.is_small_stock and third + fourth > unrelated


def _about_records(evidence: Evidence, summary: dict[str, Any]) -> Iterator[str]:
    by_chance = summary["close_kin_errors"]["POP"]["expected_overruled"]
    if (overruled := evidence.overruled.sum()) > 3 * by_chance:
        yield (
            f"{overruled:,} pairs have the genotypes of parent and offspring, but "
            "birth years too close for that, so they were not called POP (see the column 'note'). "
            "Check their ages, or raise age_margin."
        )
    if len(wrong := evidence.samples.ids[evidence.wrong_mothers[:, 1]]):
        yield (
            f"The genotypes rule out the recorded mother of {listed(wrong.tolist())}. Those "
            "records were not used. Check them, and whether tubes were swapped."
        )


def _missed(mixture: Mixture, budget: float, times: float = 1.0) -> float:
    """The share of HSPs missed within the budget, on a panel of `times` as many loci."""
    curves = mixture.curves
    # What widens the unrelated pairs is in the animals, so more loci only measure it better.
    inflation = np.sqrt(1 + times * max(curves.inflation**2 - 1, 0))
    larger = replace(mixture.stated, panel=curves.panel.times(times), inflation=inflation)
    parameters = np.append(mixture.parameters[:-2], [0, 0])
    fit = replace(
        mixture, stated=replace(larger, shift=times * curves.shift), parameters=parameters
    )
    threshold = choose_threshold(fit, budget, -np.inf)
    return float(1 - fit.curves.tail("HSP", threshold)[0])


def _why_half_siblings_are_missed(
    evidence: Evidence, summary: dict[str, Any], settings: Settings
) -> str:
    mixture, reads = evidence.mixture, evidence.scorer.individuals.reads
    information, missed = mixture.curves.panel.information, summary["false_negative_rate"]
    budget = settings.budget
    now, at_best = (_missed(mixture, budget, times) for times in (1, max(_PLENTY / information, 1)))
    # A panel that cannot tell third-order kin from unrelated pairs says little about the stock.
    if at_best < now / 2 or mixture.stated.panel.information < 50:
        remedy = "genotype more loci"
        if reads and reads.sample_dropout.mean() > 0.2:
            remedy += ", or sequence more deeply"
        elif summary["dropout_rate"] > 0.2 or summary["error_rate"] > 0.03:
            remedy += ", or repeat the assay with better DNA"
        if evidence.findings.structure.fst > 0.5:
            remedy = "genotype loci that vary within each stock, and not only between them"
        return (
            "This panel is too weak to separate half-siblings (HSPs) from more distant pairs: "
            f"{missed:.0%} of them would be missed at the threshold. Do not estimate abundance "
            f"from these HSPs; {remedy}."
        )
    if mixture.is_small_stock:
        cause = (
            "The stock is small, so many pairs are related in several ways at once, and some of "
            "those share as much DNA as half-siblings do"
        )
    elif mixture.curves.inflation > WIDE:
        cause = "Unrelated pairs vary too much, as they do if stocks are mixed or loci are linked"
    else:
        cause = "Some third-order kin, such as half aunts, share as much DNA as half-siblings do"
    larger = max(round(_TOLERABLE * mixture.sizes["second"]), 5 * budget)
    return (
        f"{missed:.0%} of half-siblings (HSPs) are missed at the threshold. {cause}. A larger "
        f"panel would still miss about {at_best:.0%}. To find more, allow more false pairs, which "
        f"the fit can correct for: max_false_positives = {larger:g} would miss about "
        f"{_missed(mixture, larger):.0%} (see tradeoff.csv)."
    )
