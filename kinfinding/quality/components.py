"""Principal components, and which of them are stocks rather than chance or families."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh

from kinfinding.likelihood.states import Flags, Floats
from kinfinding.quality.dosages import Singles
from kinfinding.support.graphs import connected_parts

_MOST = 20
_CLEAR = 1.25
"""An eigenvalue must exceed what chance gives by this factor."""
_FEWEST_MEMBERS = 5
_LEAST_NOISE = 0.25
_ONE_MOTHER = 2.5
"""The eigenvalue of the litters of one mother and six sires, if only full sibs were recognised."""
_SIBLINGS = 0.1, 0.3
_UNEVEN = 1.2
"""Between 1 for stocks, and about 1.4 for the half siblings of one mother and many sires."""
_MENDELIAN = 0.01
"""The least standard deviation of kinship among siblings; 41 chromosomes give HSPs 0.012."""


@dataclass(frozen=True)
class Components:
    leading: Floats
    """The first two, for the report."""
    ancestry: Floats
    """A column for each component that is due to stocks."""
    noise: float
    """The eigenvalue that one unrelated animal gives."""
    families: Floats | None = None
    """Kinship within the groups that the components show, if those are families."""


def principal_components(
    residuals: Singles,
    weights: Floats,
    *,
    calls: tuple[Singles, Singles],
    related: Flags,
    fitted: int,
    least_fst: float,
) -> Components:
    """Of residuals from a design of `fitted` columns.

    The weights give a known family of any size the eigenvalue of one animal. `calls` are from
    `Dosages.copies`.
    """
    (count, num_loci), total, root = residuals.shape, weights.sum(), np.sqrt(weights)
    gram = (residuals @ residuals.T).astype(float) / num_loci
    weighted = root[:, None] * gram * root
    first = max(count - min(_MOST, num_loci // 3), 0)
    values, vectors = eigh(weighted, subset_by_index=(first, count - 1))
    values = values[::-1].clip(1e-12)
    axes = gram @ (root[:, None] * vectors[:, ::-1]) / values

    # Marchenko and Pastur's edge, first for independent loci and then for the spread that is seen.
    taken = np.arange(1, len(values) + 1)
    left = (total - fitted - taken) * (1 - taken / num_loci)
    noise = np.maximum(np.trace(weighted) - np.cumsum(values), 1e-9) / left.clip(1)
    least = _CLEAR * (1 + np.sqrt(total / num_loci)) ** 2
    least = max(least, _ONE_MOTHER if total < 0.8 * count else 0)
    # Where nearly all variation lies between species, the rest is too sparse to follow that law.
    large = (values > least * noise.clip(_LEAST_NOISE)) & (left >= _FEWEST_MEMBERS)
    others, families = np.triu(~related, 1), None
    for last in np.flatnonzero(large & others.any())[::-1]:
        explained = (axes * values)[:, : last + 1] @ axes[:, : last + 1].T
        spread = lower_spread((gram - explained)[others]) / noise[last]
        if values[last] <= _CLEAR * (1 + spread * np.sqrt(total)) ** 2 * noise[last]:
            continue
        squares = (
            residuals - axes[:, : last + 1] @ ((axes.T * weights)[: last + 1] @ residuals)
        ) ** 2
        groups = _families(explained, gram - explained, squares @ squares.T)
        if groups is not None and _unevenness(*calls, groups > 0) > _UNEVEN:
            families = groups
            break
        stocks = [
            i
            for i, axis in enumerate(axes.T[: last + 1])
            if fst_of(values[i] / noise[last], total, num_loci) > least_fst
            and (axis**2).sum() ** 2 / (axis**4).sum() >= _FEWEST_MEMBERS
        ]
        return Components(axes[:, :2], axes[:, stocks] * np.sqrt(total), float(noise[last]))
    level = float(np.trace(weighted) / max(total - fitted, 1))
    return Components(axes[:, :2], axes[:, :0], level, families)


def fst_of(eigenvalue: float, num_animals: float, num_loci: int) -> float:
    """Between two equal stocks that would give this eigenvalue."""
    excess = max(eigenvalue - 1 - num_animals / num_loci, 0) / num_animals
    return float(excess / (1 + excess))


def lower_spread(values: Floats) -> float:
    """A standard deviation from the lower half of the values, which relatives do not reach."""
    return float(np.ptp(np.quantile(values, [0.159, 0.5])))


def _families(explained: Floats, rest: Floats, variance: Floats) -> Floats | None:
    """Heavy dropout or nulls hide siblings from the first estimate of kinship.

    Their groups then differ from stocks in three ways. The kinship within them is that of siblings.
    It varies between pairs as much as the share of the genome that siblings have in common. And it
    varies evenly, whereas a small stock has a tail of third-order kin. `variance` is in proportion
    to what chance gives to each entry of `rest`.
    """
    own = explained.diagonal()
    distance = (own[:, None] + own - 2 * explained) / 4
    apart = distance > _SIBLINGS[0] / 3
    within, between = np.triu(~apart, 1), np.triu(apart, 1)
    if min(within.sum(), between.sum()) < 50:
        return None
    kinship = np.median(distance[between])  # Two families are as far apart as each is related.
    spread, chance = (lower_spread(rest[pairs] / 2) for pairs in (within, between))
    chance *= np.sqrt(np.median(variance[within]) / np.median(variance[between]).clip(1e-12))
    varies = spread > max(np.hypot(chance, _MENDELIAN), chance * (1 + 4 / np.sqrt(within.sum())))
    excess = (rest[within] - np.median(rest[within])) / 2
    high, low = (np.mean((side > 0.035) & (side < 0.075)) for side in (excess, -excess))
    like_siblings = varies and high < 1.6 * low + 0.004 and _SIBLINGS[0] < kinship < _SIBLINGS[1]
    return ~apart * kinship if like_siblings else None


def _unevenness(copies: Singles, called: Singles, together: Flags) -> float:
    """How much the heterozygotes within groups vary among loci, relative to random mating.

    Linkage disequilibrium makes the kinship within a stock vary as that of siblings does. But only
    in a family do a few parents' genotypes take each locus away from Hardy-Weinberg proportions.
    The mean and variance of the heterozygotes are the exact ones, given the counts of the alleles.
    """
    labels, squares = connected_parts(np.argwhere(together), len(together)), [np.empty(0)]
    for label in np.flatnonzero(np.bincount(labels) >= _FEWEST_MEMBERS):
        own = copies[labels == label].astype(float)
        genes, second = 2.0 * called[labels == label].sum(axis=0), own.sum(axis=0)
        common = (np.minimum(second, genes - second) > 0.15 * genes) & (genes >= 8)
        genes, second, mixed = genes[common], second[common], (own == 1).sum(axis=0)[common]
        mean = second * (genes - second) / (genes - 1)
        variance = mean * (1 + (second - 1) * (genes - second - 1) / (genes - 3) - mean)
        squares.append((mixed - mean * mixed.sum() / max(mean.sum(), 1e-9)) ** 2 / variance)
    values = np.concatenate(squares)
    return float(values.mean()) if len(values) else np.inf
