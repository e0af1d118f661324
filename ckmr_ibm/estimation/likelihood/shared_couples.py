"""Full siblings of different cohorts, in a model that does not know why a couple bred twice.

See "Sires that are kept" in docs/methods/biology.md.
"""

from __future__ import annotations

import numpy as np

from ckmr_ibm.estimation.data import layers
from ckmr_ibm.estimation.likelihood.expected_counts import Model
from ckmr_ibm.scenario.curves import Floats

CHANCE_FULL_SIBLINGS = 3
"""A few arise when a female happens to meet the same male again."""
_NOTABLE_SHARE = 0.05


def couple_links(model: Model, found: Floats) -> Floats:
    """`[parent's sex, layer, group, group]`: each such pair as a maternal and a paternal one.

    The model's half siblings are really shared parents, and these pairs share two. They are never
    missed, so each counts only for the share of half siblings that are found.
    """
    groups, analysis = model.groups, model.analysis
    links = np.zeros((2, *found.shape))
    exact = model.layout.exact_cohorts is not None and analysis.beliefs.sampling.ageing == "exact"
    if analysis.corrects("sire-reuse") or not exact:
        return links
    trials = model.trials
    sides = trials[[layers.HSP, layers.SAME_HAPLOTYPE, layers.MATERNAL]].sum(axis=0)
    full = found[layers.FSP] * ~groups.same_cohort * (sides > 0)
    half = (found[: layers.FSP] * ~groups.same_cohort).sum()
    if full.sum() <= min(CHANCE_FULL_SIBLINGS, _NOTABLE_SHARE * half):
        return links
    each = trials * full * model.rates.chances["HSP"] / np.maximum(sides, 1e-300)
    match = groups.haplotype_match[np.ix_(groups.region, groups.region)]
    for layer in (layers.HSP, layers.SAME_HAPLOTYPE, layers.MATERNAL):
        links[0, layer] = each[layer]
    for layer, share in (
        (layers.HSP, 1.0),
        (layers.SAME_HAPLOTYPE, match),
        (layers.OTHER_HAPLOTYPE, 1 - match),
        (layers.PATERNAL, 1.0),
    ):
        links[1, layer] = each[layer] * share
    return links
