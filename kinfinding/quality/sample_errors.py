"""Dropout and miscalls of each sample, beyond those of the study's good samples.

Dropout removes heterozygotes and leaves a sample's alleles as common as they were. Miscalls turn
common alleles into rare ones. So the two can be told apart without replicates.

See "Poor DNA" in docs/methods/kin-quality.md.
"""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from kinfinding.likelihood.states import Floats, Indices
from kinfinding.quality.components import lower_spread
from kinfinding.quality.sample_statistics import SampleStatistics

_LEAST_DROPOUT, _LEAST_MISCALL = 0.03, 0.005
_MOST_DROPOUT, _MOST_MISCALL = 0.9, 0.15
GOOD_SHARE = 0.2
"""This share of the samples, at least, is taken to be good."""
_FEWEST_ANIMALS = 6
"""With fewer, it is not known which alleles are rare."""
_CHANCE = 1e-3
_GRID = 31


def sample_errors(
    statistics: SampleStatistics, plates: Indices, num_animals: float
) -> tuple[Floats, Floats]:
    """Dropout and miscall rates of `statistics.rows`. `plates` numbers theirs, with -1 for none.

    `num_animals` is the number of unrelated animals that the samples are worth.
    """
    # Dropout makes the rarity of a sample's alleles vary more.
    se = statistics.miscall_se * np.sqrt((2 - statistics.ratio).clip(1))
    # Miscalls only add rare alleles, so the samples with the fewest show how far chance reaches.
    centred = statistics.miscall - pd.Series(statistics.miscall).groupby(plates).transform("median")
    se *= max(lower_spread(centred.to_numpy() / se), 1)
    miscall = shrunken(statistics.miscall, se, plates)
    miscall = _beyond(miscall - np.quantile(miscall, GOOD_SHARE), _LEAST_MISCALL, _MOST_MISCALL)
    # Rare alleles may also be a sample's own. Miscalls would have made heterozygotes of them.
    miscall = np.minimum(miscall, statistics.heterozygosity / 4) * (num_animals >= _FEWEST_ANIMALS)
    ratio = statistics.ratio - statistics.ratio_per_miscall * miscall
    ratio = shrunken(ratio, statistics.ratio_se, plates)
    dropout = 1 - ratio / max(np.quantile(ratio, 1 - GOOD_SHARE), 1e-9)
    return _beyond(dropout, _LEAST_DROPOUT, _MOST_DROPOUT), miscall


def _beyond(rates: Floats, least: float, most: float) -> Floats:
    return np.where(rates < least, 0.0, rates.clip(max=most))


def shrunken(values: Floats, se: Floats, plates: Indices) -> Floats:
    """A mean for each plate if plates differ, and then each sample's own departure if any do."""
    plates = np.unique(plates, return_inverse=True)[1]
    precision = np.bincount(plates, se**-2).astype(float)
    means = np.bincount(plates, values * se**-2) / precision
    overall = np.average(means, weights=precision)
    if len(means) > 1 and _differ((means - overall) * np.sqrt(precision)):
        centres = overall + _posterior_means(means - overall, precision**-0.5)[plates]
    else:
        centres = np.full(len(values), np.median(values))
    departures = values - centres
    return centres + (_posterior_means(departures, se) if _differ(departures / se) else 0)


def _differ(deviates: Floats) -> bool:
    """Whether standard scores spread too widely, or any stands out. Linked loci add a little."""
    squares = deviates**2 / 1.1
    widest = chdtrc(1, squares.max()) * len(squares)
    return bool(min(chdtrc(len(squares), squares.sum()), widest) < _CHANCE)


def _posterior_means(values: Floats, se: Floats) -> Floats:
    """Under a prior that EM learns from all the values, starting from most being 0."""
    grid = np.append(0, np.linspace(values.min(), values.max(), _GRID))
    misfit = ((values[:, None] - grid) / se[:, None]) ** 2 / 2
    likelihoods = np.exp(misfit.min(axis=1, keepdims=True) - misfit)
    prior = np.append(10.0 * _GRID, np.ones(_GRID))
    for _ in range(40):
        prior = prior * ((1 / (likelihoods @ prior)) @ likelihoods) / len(values) + 1e-100
    return likelihoods @ (prior * grid) / (likelihoods @ prior)
