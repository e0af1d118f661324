"""Effective numbers, from the same chances of sharing a parent that the pairs are fitted to.

The formula is that of Hill (1972). See "Inference" in docs/methods/estimation.md.
"""

from __future__ import annotations

from ckmr_ibm.estimation.dynamics.stock import Dynamics, Quantities
from ckmr_ibm.estimation.kinship.half_siblings import parent_ages, shared_parent
from ckmr_ibm.estimation.kinship.litters import p_litter_mates
from ckmr_ibm.estimation.parameters.vector import Values
from ckmr_ibm.estimation.settings.analysis import Analysis


def effective_sizes(
    analysis: Analysis, dynamics: Dynamics, values: Values, year: int
) -> Quantities:
    """Breeders in each year, and the size per generation as the stock bred about `year`.

    With `P(d)` the parents that two pups born `d` years apart are expected to share, breeders are
    `4 / P(0)`. The size is `4 T / sum of P(d)` over every `d`, before and after, with `T` the mean
    age of parents. That is Hill's (1972) formula, with the variance in lifetime offspring written
    as pairs of siblings.
    """
    reported, max_age = dynamics.reported_years, analysis.beliefs.species.max_age
    years = range(min(reported.start, year - max_age), max(reported.stop, year + 1))
    stock = dynamics.stock(values, years)
    half, full = p_litter_mates(values, stock.breeders)
    within = half.sum(axis=1) + 2 * full
    found = {"effective_breeders": 4 / within[:, years.index(reported.start) :][:, : len(reported)]}
    if not analysis.knows_maturity or analysis.beliefs.species.plus_group:  # No generation time.
        return found
    now, ages = years.index(year), stock.biology.ages
    across = shared_parent(analysis, stock, len(ages))[:, :, now]
    parents = parent_ages(stock.during(range(year, year + 1)))[:, :, 0]
    # Such a parent is counted at mating, a year before the birth.
    delay = len(set(stock.biology.breeding.may_die_before_birth)) / 2
    generation = (parents @ ages).mean(axis=1) + delay
    return found | {
        "effective_size": 4 * generation / (within[:, now] + 2 * across[..., 1:].sum(axis=(1, 2)))
    }
