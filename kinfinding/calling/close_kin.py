"""Tell duplicates, parent-offspring pairs and full sibs from each other and from the rest.

See "Calls" in docs/methods/kin-finding.md.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from kinfinding.likelihood.plod import COLUMNS, INFORMATION, PLOD
from kinfinding.likelihood.plod_curves import Curves
from kinfinding.likelihood.states import Flags, Floats

CLOSE = ("DUP", "POP", "FSP")
_RIVALS = {"HSP": "HSP", "third": "HTP"}
CLASSES = (*CLOSE, *_RIVALS, "between", "UP")
"""Between HSP and FSP lie half siblings whose other parents are half siblings too."""


@dataclass(frozen=True)
class Classifier:
    """The rule by which pairs above the floor are called DUP, POP or FSP."""

    curves: Curves
    sizes: Floats
    """The pairs in each of `CLASSES`, above the floor or not. They are the priors."""

    @classmethod
    def fit(
        cls,
        scores: Floats,
        adjusted: Floats,
        curves: Curves,
        *,
        floor: float,
        num_pairs: int,
        no_parent: Flags | None = None,
    ) -> Classifier:
        """By EM, with allowance for the floor."""
        likelihoods = _likelihoods(scores, adjusted, curves, no_parent)
        seen = np.array([curves.tail(kin, floor)[0] for kin in (*CLOSE, *_RIVALS.values())])
        sizes = np.append(np.ones(len(seen)), [curves.third_order_rate + 1e-300, num_pairs])
        for _ in range(30):
            found = sizes * ((1 / (likelihoods @ sizes)) @ likelihoods)
            sizes[:-2] = (found[:-2] + 0.5) / np.maximum(seen, 0.02)
            sizes[-2] = sizes[len(CLOSE)] * curves.third_order_rate + 1e-300
        return cls(curves, sizes)

    def chances(self, scores: Floats, adjusted: Floats, no_parent: Flags | None = None) -> Floats:
        """Posterior chances of `CLOSE` (columns)."""
        return self.all_chances(scores, adjusted, no_parent)[:, : len(CLOSE)]

    def all_chances(self, scores: Floats, adjusted: Floats, no_parent: Flags | None) -> Floats:
        """Posterior chances of `CLASSES` (columns)."""
        joint = _likelihoods(scores, adjusted, self.curves, no_parent) * self.sizes
        return joint / joint.sum(axis=1, keepdims=True)


def _likelihoods(
    scores: Floats, adjusted: Floats, curves: Curves, no_parent: Flags | None
) -> Floats:
    """Of `CLASSES`, up to a factor for each pair."""
    ratios = scores[:, [COLUMNS.index(kin) for kin in (*CLOSE, *_RIVALS)]]
    if no_parent is not None:
        ratios[no_parent, CLOSE.index("POP")] = -np.inf
    # If unrelated pairs spread more than they should, a high score is less of a surprise.
    deviate = np.maximum(adjusted - curves.mean("UP"), 0) / curves.sd("UP")
    unrelated = deviate**2 * (curves.inflation**2 - 1) / 2 - np.log(curves.inflation)
    between = ratios[:, CLOSE.index("FSP")] + _closer_than_half_sibs(scores, curves)
    return softmax(np.column_stack([ratios, between, unrelated]), axis=1)


def _closer_than_half_sibs(scores: Floats, curves: Curves) -> Floats:
    """The log ratio, against FSP, of half-sibs whose other parents are half-sibs too.

    They lie about midway between HSP and FSP. So near to each other, the classes overlap more by
    linkage than by noise, and the ratio allows for both.
    """
    overlap = np.maximum(scores[:, INFORMATION] / curves.panel.information, 1e-3)
    information = overlap * curves.panel.sibling_information
    place = 0.5 + (scores[:, COLUMNS.index("FSP")] - scores[:, PLOD]) / information
    variance = curves.inflation**2 / information + 7 * curves.sharing_variance
    return ((place - 1) ** 2 - (place - 0.45) ** 2) / (2 * variance)


def close_calls(chances: Floats) -> np.ndarray:
    """The likeliest of `CLOSE` where they are together more likely than not, else "UP"."""
    return np.where(chances.sum(axis=1) > 0.5, np.array(CLOSE)[chances.argmax(axis=1)], "UP")
