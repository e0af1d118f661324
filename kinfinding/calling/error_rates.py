"""The threshold for HSPs, and what is missed and let in at it."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import betaincinv, betaln

from kinfinding.calling.close_kin import close_calls
from kinfinding.calling.mixture import ORDERS, Mixture
from kinfinding.likelihood.linkage import LINKED_KIN
from kinfinding.likelihood.plod_curves import crossing
from kinfinding.likelihood.states import Floats
from kinfinding.settings import Settings

_LEVELS = np.array([0.025, 0.975])
_NARROW = 0.6
MANY_MISSED = 0.25
_KNOWN_NUMBER = 0.25  # The most error in the log of the number of HSPs that a choice can rest on.
_FALSE_CV = 0.5
"""How far the fit may misjudge the false pairs, which come in clusters and from distant kin."""
_FALSE = tuple(ORDERS)[1:]


def choose_threshold(mixture: Mixture, budget: float, floor: float) -> float:
    """The lowest score that meets the budget and lets in more true pairs than false ones.

    It is never below 0, where a pair is more like unrelated than HSP.
    """
    grid = mixture.curves.span()
    above = mixture.above(grid)
    false = above[1:].sum(axis=0)
    odds = np.minimum.accumulate(false / np.maximum(above[0], 1e-300))
    least = 0.0
    if mixture.curves.inflation < _NARROW:
        # The loci say much less than their frequencies promise, so the curves are not to be
        # trusted. Whatever they are, a likelihood ratio exceeds x by chance less than once in x.
        least = max(math.log(mixture.num_pairs / budget), 0)
    return max(crossing(grid, false, budget), crossing(grid, odds, 1.0), floor, least)


def threshold_under(settings: Settings, mixture: Mixture, floor: float) -> tuple[float, str]:
    """The threshold, and whether the "user", the "budget" or the estimate of "abundance" set it."""
    if settings.threshold is not None:
        return float(settings.threshold), "user"
    by_budget = choose_threshold(mixture, settings.budget, floor)
    missed = 1 - mixture.curves.tail("HSP", by_budget)[0]
    if (
        settings.max_false_positives is None
        and missed > (MANY_MISSED if mixture.is_small_stock else 0.5)
        and mixture.standard_error(lambda fit: np.log(fit.sizes["second"])) < _KNOWN_NUMBER
    ):
        lowest = choose_threshold(mixture, mixture.num_pairs, floor)
        thresholds = np.linspace(by_budget, lowest, 200)
        if best := int(_variance_of_abundance(mixture, thresholds).argmin()):
            return float(thresholds[best]), "abundance"
    return by_budget, "budget"


def _variance_of_abundance(mixture: Mixture, thresholds: Floats) -> Floats:
    """Of its log. Abundance goes as s / (C - F), for C pairs called, of which F are expected to be
    false, and the share s of true ones found. With T = C - F, the variance is

        (T + F) / T^2 + (cv_F F / T)^2 + (se_s / s)^2.
    """
    above = mixture.above(thresholds).clip(1e-12)
    true, false = above[0], above[1:].sum(axis=0)
    se = mixture.standard_errors(lambda fit: np.log(fit.curves.tail("HSP", thresholds) + 1e-12))
    return (true + false) / true**2 + (_FALSE_CV * false / true) ** 2 + se**2


class ErrorRates:
    """The fitted mixture, together with the confusion between HSPs and closer kin."""

    def __init__(
        self, mixture: Mixture, adjusted: Floats, close: Floats, share_alike: float = 1.0
    ) -> None:
        """The mixture is of pairs with like ancestry, which are `share_alike` of all pairs."""
        self.share_alike = share_alike
        self.mixture, self.adjusted, self.close = mixture, adjusted, close
        self.called_closer = close_calls(close) != "UP"

    def called(self, thresholds: Floats) -> Floats:
        """The share of second-order pairs that pass each threshold and are not called closer."""
        scores = self.adjusted[self.called_closer]
        rest = np.maximum(1 - self.close[self.called_closer].sum(axis=1), 0)
        order = np.argsort(scores)
        taken = np.append(np.cumsum((rest * self.mixture.shares(scores)[0])[order][::-1])[::-1], 0)
        lost = taken[np.searchsorted(scores[order], thresholds)] / self.mixture.sizes["second"]
        return np.clip(self.mixture.curves.tail("HSP", thresholds) - lost, 0, 1)

    def tradeoff(self, floor: float, threshold: float) -> pd.DataFrame:
        curves = self.mixture.curves
        top = max(curves.mean("HSP"), floor) + 4 * curves.sd("HSP")
        step = 10.0 ** math.floor(math.log10((top - floor) / 40))
        grid = np.arange(math.ceil(floor / step), top / step) * step
        thresholds = np.unique(np.append(grid.round(8), threshold))
        false = self.mixture.above(thresholds)[1:]
        open_scores = np.sort(self.adjusted[~self.called_closer])
        return pd.DataFrame(
            {
                "threshold": thresholds,
                "pairs_called": len(open_scores) - np.searchsorted(open_scores, thresholds),
                "false_negative_rate": 1 - self.called(thresholds),
                "expected_false_positives": false.sum(axis=0),
                **{f"false_{order}": row for order, row in zip(_FALSE, false, strict=True)},
            }
        )

    def at(self, threshold: float) -> dict[str, Any]:
        """The entries of kinfinding.json."""
        mixture, point = self.mixture, np.array([threshold])
        false = mixture.above(point)[1:, 0]
        missed = 1 - float(self.called(point)[0])
        se = mixture.standard_error(lambda fit: fit.curves.tail("HSP", point)[0])
        return {
            "threshold": threshold,
            "expected_false_positives": float(false.sum()),
            "expected_false_positives_by_order": dict(zip(_FALSE, false.tolist(), strict=True)),
            "false_negative_rate": missed,
            "false_negative_se": se,
            "false_negative_interval": missed_interval(missed, se, mixture.sizes["second"]),
            "call_rates": self._call_rates(threshold, 1 - missed),
        }

    def _call_rates(self, threshold: float, half_sibs: float) -> dict[str, float]:
        curves = self.mixture.curves
        rates = {kin: float(curves.tail(kin, threshold)[0]) for kin in (*LINKED_KIN, "UP")}
        kept = half_sibs / max(rates["HSP"], 1e-300)
        rates |= {kin: rates[kin] * kept for kin in ("HSP", "GGP", "FTP")}
        rates["UP"] *= self.mixture.unrelated_tail * self.share_alike
        return rates


def missed_interval(rate: float, se: float, num_pairs: float) -> list[float]:
    """95% limits for the share missed in this study: the rate's error, and binomial chance."""
    mean = min(max(rate, 1e-9), 1 - 1e-9)
    strength = np.clip(mean * (1 - mean) / max(se**2, 1e-30) - 1, 1, 1e7)
    a, b = mean * strength, (1 - mean) * strength
    size = min(max(round(num_pairs), 1), 100_000)
    k = np.arange(size + 1)
    chances = np.exp(betaln(k + a, size - k + b) - betaln(k + 1, size - k + 1) - betaln(a, b))
    realised = np.searchsorted(np.cumsum(chances) / chances.sum(), _LEVELS) / size
    limits = [*realised, *betaincinv(a, b, _LEVELS), rate]
    return [float(min(limits)), float(max(limits))]
