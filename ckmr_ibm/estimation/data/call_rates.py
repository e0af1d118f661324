"""The chance that each true kinship is counted as HSP, as far as the fit allows for it.

See "Where the error rates come from" in docs/methods/estimation.md.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ckmr_ibm.estimation.data.close_calls import (
    NOTABLE,
    CloseCalls,
    close_calls,
    unheeded_false_pairs,
)
from ckmr_ibm.estimation.settings.given_data import FitData, labels, numbers
from ckmr_ibm.scenario.estimation import Estimation
from kinfinding.support.errors import InputError

SECOND_ORDER = ("HSP", "GGP", "FTP")
THIRD_ORDER = ("HTP", "FCP", "GGGP")
KINDS = ("POP", "FSP", *SECOND_ORDER, *THIRD_ORDER, "HCP", "UP")
_PAIR_ERRORS = ("false-negatives", "false-positives", "second-order-kin")
_NOTABLE_SLOW_SHARE = 0.15
_NEVER = 1e-15


@dataclass(frozen=True)
class CallRates:
    chances: Mapping[str, float] = field(default_factory=lambda: {"HSP": 1.0})
    """By true kinship; absent kinds are never counted."""
    false_negative_sd: float = 0.0
    """Uncertainty of `1 - chances["HSP"]`."""
    as_grandparent: Mapping[str, float] = field(default_factory=dict)
    """By true kinship, the chance that a counted pair has the segments of a grandparent. Empty if
    such pairs are not a class of their own."""
    close: CloseCalls = field(default_factory=CloseCalls)


def call_rates(
    settings: Estimation,
    data: FitData,
    comparisons: float,
    warnings: list[str],
    *,
    half_siblings: bool = True,
) -> CallRates:
    """From the kin-finder's summary, or failing that from the scenario.

    `half_siblings` says whether the data could hold any.
    """
    from_pedigree = _from_pedigree(settings, data)
    summary = {} if from_pedigree else data.kinfinding or {}
    match summary:
        case {"doubts": [str(doubt), *_]}:
            warnings.append(f"Kin-finding marked its error rates as not reliable. {doubt}")
    close = close_calls(settings, summary, KINDS, warnings)
    if half_siblings and "HSP" in settings.kin:
        rates = _of_half_siblings(settings, data, summary, comparisons, warnings)
        return replace(rates, close=close)
    if "false-negatives" in settings.account_for and not (from_pedigree or close.chances):
        warnings.append(
            "The share of parent-offspring pairs that were missed is unknown, so the fit assumes "
            "that none were. Give estimation.pop_false_negative_rate, or run find-kin."
        )
    return CallRates(close=close)


def _of_half_siblings(
    settings: Estimation,
    data: FitData,
    summary: Mapping[str, Any],
    comparisons: float,
    warnings: list[str],
) -> CallRates:
    on = {name for name in _PAIR_ERRORS if name in settings.account_for}
    from_pedigree = _from_pedigree(settings, data)
    if from_pedigree and on and settings.pairs != "true":
        warnings.append(
            "The pairs carry a pedigree's labels (distant kin, and no PLOD), so none is taken "
            "to be missed, false or another kind of second-order kin."
        )
    stated = _stated_chances(summary, comparisons)
    keys = {"false_negative_rate": ("HSP",), "third_order_rate": THIRD_ORDER}
    supplied = {
        "false_negative_rate": "HSP" in stated,
        "third_order_rate": bool({*THIRD_ORDER, "UP"} & stated.keys()),
    }
    for key, kinds in keys.items():
        rate = getattr(settings, key)
        correction = "false-negatives" if kinds == ("HSP",) else "false-positives"
        if rate is not None and supplied[key]:
            warnings.append(f"estimation.{key} is not used, as kin-finding supplies that rate.")
        elif rate is not None and correction not in on:
            warnings.append(f'estimation.{key} is not used: account_for lacks "{correction}".')
        elif rate is not None:
            stated |= dict.fromkeys(kinds, 1 - rate if kinds == ("HSP",) else rate)
        elif correction in on and not from_pedigree and not supplied[key]:
            warnings.append(
                f'"{correction}" could not be corrected, as their rate is unknown: the fit assumes '
                f"that there are none. Give --kinfinding or estimation.{key}."
            )

    found = stated.get("HSP", 1.0)
    if found <= 0:
        raise InputError(
            "kinfinding.json: no half-sibling pair can pass the threshold. Lower it, or use more "
            'loci, or set estimation.kin = ["POP"].'
        )
    detected = found if "false-negatives" in on else 1.0
    if detected - found > NOTABLE:
        warnings.append(
            f'{1 - found:.0%} of half-sibling pairs are missed, but account_for lacks "false-'
            'negatives", so abundance is overestimated.'
        )
    match summary:
        case {"call_table": _, "expected_false_positives": wrong, "num_pairs": {"HSP": called}}:
            if "false-positives" not in on:
                warnings.extend(unheeded_false_pairs("HSP", wrong, called))
    chances = {"HSP": detected}
    if "second-order-kin" in on and not from_pedigree:
        if data.pairs is not None and np.isin(labels(data.pairs, "kin"), ["GGP", "FTP"]).any():
            warnings.append("Some pairs are labelled GGP or FTP, so no HSP is taken to be either.")
        else:
            chances |= {k: stated.get(k, found) * detected / found for k in ("GGP", "FTP")}
    if "false-positives" in on:
        chances |= {kind: rate for kind, rate in stated.items() if kind not in SECOND_ORDER}
    spread = _false_negative_sd(summary) if "false-negatives" in on else 0.0
    kept = {kind: rate for kind, rate in chances.items() if rate > _NEVER or kind == "HSP"}
    apart = "GGP" in kept and "MHSP" not in settings.kin and data.pairs is not None
    return CallRates(kept, spread, _as_grandparent(summary, data, warnings) if apart else {})


def _as_grandparent(
    summary: Mapping[str, Any], data: FitData, warnings: list[str]
) -> dict[str, float]:
    """From kin-finding with a map."""
    assert data.pairs is not None
    try:
        about = summary.get("map") or {}
        rates, slow = about.get("grandparent_pattern") or {}, about.get("slow_half_siblings") or 0
        sexes_differ = slow > _NOTABLE_SLOW_SHARE
        stated = {kin: float(rate) for kin, rate in rates.items()}
        valid = all(0 <= rate <= 1 for rate in stated.values()) and (
            not stated or {"HSP", "GGP"} <= stated.keys()
        )
    except (AttributeError, TypeError, ValueError):
        valid = False
    if not valid:
        raise InputError(
            "kinfinding.json: its grandparent_pattern is not numbers from 0 to 1. Give the file as "
            "find-kin wrote it."
        )
    if stated and sexes_differ:  # One rate of confusion would not serve both lines.
        warnings.append(
            "One sex seems to recombine much less than the other, so its half siblings look like "
            "grandparents. The two are counted together, and not as classes of their own."
        )
        return {}
    ratios = numbers(data.pairs, "lod_ggp_hsp")[labels(data.pairs, "kin") == "HSP"]
    if stated and np.isnan(ratios).any():
        warnings.append(
            "Some HSPs have no lod_ggp_hsp, so grandparents are counted with the half siblings, "
            "and not as a class of their own."
        )
        return {}
    return {kin: stated.get(kin, stated["HSP"]) for kin in KINDS if stated}


def _from_pedigree(settings: Estimation, data: FitData) -> bool:
    if data.pairs is not None and np.isfinite(numbers(data.pairs, "plod")).any():
        return False
    return has_pedigree_labels(data) or (settings.pairs == "true" and not data.kinfinding)


def has_pedigree_labels(data: FitData) -> bool:
    """Shared parents together with distant kin, which only a pedigree can tell apart."""
    if data.pairs is None or np.isfinite(numbers(data.pairs, "plod")).any():
        return False
    distant = np.isin(labels(data.pairs, "kin"), ["GGP", "FTP", *THIRD_ORDER, "HCP"])
    return bool(distant.any() and (labels(data.pairs, "via") != "").any())


def _stated_chances(summary: Mapping[str, Any], comparisons: float) -> dict[str, float]:
    try:
        rates = summary.get("call_rates") or {}
        stated = {kind: float(rates[kind]) for kind in KINDS if rates.get(kind) is not None}
        if "HSP" not in stated and summary.get("false_negative_rate") is not None:
            stated["HSP"] = 1 - float(summary["false_negative_rate"])
        if not rates and summary.get("expected_false_positives") is not None:
            stated["UP"] = float(summary["expected_false_positives"]) / comparisons
        valid = all(0 <= rate <= 1 for rate in stated.values())
    except (AttributeError, TypeError, ValueError):
        valid = False
    if not valid:
        raise InputError(
            "kinfinding.json: its error rates are not numbers from 0 to 1. Give the file as "
            "find-kin wrote it."
        )
    return stated


def _false_negative_sd(summary: Mapping[str, Any]) -> float:
    """The interval is for the share that this study missed, so it also holds the binomial chance
    that the likelihood counts. It serves only for a summary that has no standard error."""
    match summary.get("false_negative_se"):
        case int() | float() as se if 0 <= se <= 1:
            return float(se)
    match summary.get("false_negative_interval"):
        case None | [None, _] | [_, None]:
            return 0.0
        case [int() | float() as low, int() | float() as high] if 0 <= low <= high <= 1:
            return (high - low) / 3.92
    raise InputError(
        "kinfinding.json: false_negative_interval is not two shares. Write it like [0.05, 0.12]."
    )
