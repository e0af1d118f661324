"""What cannot be true, whatever the model."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.special import ndtr

from ckmr_ibm.estimation.checks.finding import LARGE, Finding, Fitted
from ckmr_ibm.estimation.data import layers
from ckmr_ibm.estimation.data.ages import UNSEXED
from ckmr_ibm.estimation.data.kin import place_pairs
from ckmr_ibm.estimation.likelihood.pairs import PairCounts
from ckmr_ibm.estimation.results.adults_in_hand import adults_sampled
from ckmr_ibm.estimation.settings.given_data import ADULT, JUVENILE
from ckmr_ibm.scenario.curves import Floats

_SOME_PAIRS = 5


def no_estimate(fitted: Fitted) -> Iterator[Finding]:
    fault = (
        "The data cannot identify adults"
        if fitted.optimum.converged
        else "The fit did not converge"
    )
    failed = not (fitted.optimum.converged and fitted.headline)
    yield Finding(
        "estimate",
        float(not failed),
        f"{fault}, so do not use the estimate.",
        "Fix a parameter or give it a prior, or fit a simpler model.",
        matters=True,
    )


def no_half_siblings(fitted: Fitted) -> Iterator[Finding]:
    """No score test sees this, since a survival of nothing explains it perfectly."""
    pairs = fitted.model.term(PairCounts)
    if not (pairs and (pairs.cells.layer < layers.FSP).any()):
        return
    siblings, parents = (found.sum() for found in np.split(pairs.seen.found, [layers.MOTHER]))
    if not siblings and parents >= _SOME_PAIRS:
        yield Finding(
            "kinds of pair",
            0.0,
            "No HSP was found, although POPs were. The fit reads that as low survival.",
            'If half siblings were not looked for, set estimation.kin = ["POP"].',
            matters=True,
        )


def too_many_parents(fitted: Fitted) -> Iterator[Finding]:
    """An animal has one mother and one father."""
    pairs = fitted.model.term(PairCounts)
    if not (pairs and (animals := pairs.animals) and "POP" in pairs.kin):
        return
    older, younger, (_, *groups) = place_pairs(pairs.groups, animals)
    chosen, size = animals.pairs.kin == "POP", len(animals.group)
    dated, cohort, stage = (getattr(pairs.groups, n)[groups] for n in ("dated", "cohort", "stage"))
    sure = not (pairs.groups.membership and pairs.groups.membership.true_ages.uncertain)
    by_age = dated.all(axis=0) & (cohort[0] < cohort[1]) & sure
    ordered = chosen & (by_age | (stage[0] == ADULT) & (stage[1] == JUVENILE))
    parents = np.zeros((size, 3))
    np.add.at(parents, (younger[ordered], animals.sex[older[ordered]]), 1)
    possible = np.minimum(np.minimum(parents[:, :UNSEXED], 1).sum(axis=1) + parents[:, UNSEXED], 2)
    excess = max(
        ordered.sum() - possible.sum(), _beyond_any_pedigree(older[chosen], younger[chosen])
    )
    # The fit may already allow for some false POPs.
    allowed = pairs.rates.close.chances.get("POP", {}).get("UP", 0.0)
    allowed *= np.triu(pairs.groups.comparisons).sum()
    excess = max(excess - np.floor(allowed + 2 * np.sqrt(allowed)), 0)
    share = excess / max(pairs.counted.sum(), 1)
    yield Finding(
        "parents",
        float(not excess),
        f"The POPs are impossible: at least {excess:,.0f} of the {chosen.sum():,} would give an "
        "animal a second mother or father, or more than two parents.",
        "Some are false, or are full siblings or repeated samples. Call the kin again with more "
        "loci or a stricter threshold, and check the sexes and ages.",
        matters=bool(excess and not share < LARGE * fitted.cv[fitted.headline].min(initial=np.inf)),
    )


def _beyond_any_pedigree(first: np.ndarray, second: np.ndarray) -> int:
    """In any set of animals the youngest is in two POPs at most, so `n` of them hold `2 n - 3`."""
    while len(first):
        partners = np.bincount(np.r_[first, second])
        kept = (partners[first] > 2) & (partners[second] > 2)
        if kept.all():
            return max(len(first) - (2 * int(np.count_nonzero(partners)) - 3), 1)
        first, second = first[kept], second[kept]
    return 0


def smaller_than_sample(fitted: Fitted, adults: Floats) -> Iterator[Finding]:
    """`adults` are the estimates by year, before any was raised to the number in hand."""
    pairs = fitted.model.term(PairCounts)
    if not (pairs and pairs.groups.sizes is not None and fitted.headline):
        return
    sampled = adults_sampled(fitted.model, fitted.state)
    cv = fitted.reported("adults", "se") / adults
    z = np.nan_to_num(np.log(sampled / adults) / cv, nan=-np.inf)
    at = int(z.argmax())
    yield Finding(
        "sample size",
        float(ndtr(-z[at])),
        f"The stock is impossibly small: the pairs imply {adults[at]:,.0f} adults in "
        f"{fitted.years[at]}, but about {sampled[at]:,.0f} of those were sampled.",
        "Look for false pairs and for kin that were caught together. Check the ages and maturity.",
        matters=True,
    )
