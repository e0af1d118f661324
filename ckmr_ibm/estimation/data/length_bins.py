"""One fleet's lengths, which may come in bins of several widths, counted on one grid."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ckmr_ibm.estimation.data.ages import sex_codes
from ckmr_ibm.estimation.settings.given_data import numbers
from ckmr_ibm.scenario.curves import Floats

_MOST_BINS = 30
_TAIL = 0.002
"""The share of the animals that is pooled in each end bin, so that no stray length counts much."""


@dataclass(frozen=True)
class BinnedLengths:
    edges: Floats
    """Evenly spaced. The first and the last bin also hold all that lies beyond them."""
    years: np.ndarray
    counts: Floats
    """`[year, sex, bin]`, with a third sex for animals whose sex was not recorded. A year's counts
    add up to its `effective_n`, where that is given."""
    sized: bool
    """Whether the totals are sample sizes, and not those of shares."""


def binned_lengths(table: pd.DataFrame) -> BinnedLengths:
    """`table` has `year, length_cm, upper_cm, count`, with every count above 0."""
    lower, upper, count = (numbers(table, name) for name in ("length_cm", "upper_cm", "count"))
    years, when = np.unique(numbers(table, "year").astype(np.int64), return_inverse=True)
    totals, stated = np.bincount(when, count), np.zeros(len(years))
    np.fmax.at(stated, when, numbers(table, "effective_n"))
    are_shares = bool((count % 1).any() or totals.max() <= 1)
    count = count * np.where(stated > 0, stated / totals, 1.0)[when]

    edges = _edges(lower, upper, count)
    # A bin that straddles an edge is shared out evenly.
    below = np.clip((edges[1:-1] - lower[:, None]) / (upper - lower)[:, None], 0, 1)
    counts = np.zeros((len(years), 3, len(edges) - 1))
    shares = np.diff(below.round(9), axis=1, prepend=0, append=1)
    np.add.at(counts, (when, sex_codes(table)), shares * count[:, None])
    return BinnedLengths(edges, years, counts, bool(stated.all()) or not are_shares)


def _edges(lower: Floats, upper: Floats, count: Floats) -> Floats:
    """A multiple of the widest common bin apart, and in step with the bins of that width."""

    def quantile(values: Floats, share: float) -> float:
        return float(np.quantile(values, share, weights=count, method="inverted_cdf"))

    widths = (upper - lower).round(6)
    # An open last class, such as 250 to 400, is no guide to the width.
    is_open = (upper == upper.max()) & (widths > 2 * quantile(widths, 0.5))
    width = quantile(np.where(is_open, 0, widths), 0.99) or widths.min()
    first, last = quantile(lower, _TAIL), quantile(lower, 1 - _TAIL)
    anchor = float(pd.Series((lower % width).round(6)[widths == width]).mode()[0])
    first = anchor + width * np.floor((first - anchor) / width + 1e-9)
    width *= np.ceil((last - first) / width / _MOST_BINS + 1e-9)
    return first + width * np.arange(max(int((last - first) / width + 1e-9), 1) + 2)
