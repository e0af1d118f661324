"""Pairs as a graph: clusters, sets of duplicates, and samples related to too many."""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from kinfinding.likelihood.states import Flags, Floats, Indices
from kinfinding.support.graphs import connected_parts

_AS_GOOD = 0.05


def clusters(pairs: Indices, num_samples: int) -> list[Indices]:
    """The sets of samples that chains of pairs connect, largest first."""
    if not len(pairs):
        return []
    labels = connected_parts(pairs, num_samples)
    members = np.unique(pairs)
    members = members[np.argsort(labels[members], kind="stable")]
    return sorted(np.split(members, np.flatnonzero(np.diff(labels[members])) + 1), key=len)[::-1]


def is_among(pairs: Indices, others: Indices) -> Flags:
    """Whether each pair is one of the `others`, in either order."""
    keys = np.array([1 << 32, 1])
    return np.isin(np.sort(pairs, axis=1) @ keys, np.sort(others, axis=1) @ keys)


def surplus_copies(pairs: Indices, call_rate: Floats, recorded: Flags) -> tuple[Indices, Indices]:
    """The duplicates to drop, and the sample that stands for each.

    That is one with field records if possible, and then the first that is about as complete as any.
    """
    copies, originals = [], []
    for members in clusters(pairs, len(call_rate)):
        choice = members[recorded[members]] if recorded[members].any() else members
        best = choice[call_rate[choice] >= call_rate[choice].max() - _AS_GOOD][0]
        copies += members[members != best].tolist()
        originals += [best] * (len(members) - 1)
    return np.array(copies, dtype=np.int64), np.array(originals, dtype=np.int64)


def hubs(close: Indices, related: Indices, num_samples: int, max_families: int) -> Indices:
    """Samples with many `close` relatives of which no two are even distantly `related`.

    A large litter or a prolific parent is safe, because its relatives are kin to each other.
    """
    limit = max_families + 3 * 2 * len(close) / num_samples
    suspects = np.flatnonzero(np.bincount(close.ravel(), minlength=1) > limit)
    relatives = _neighbours(close, suspects)
    kin_of = _neighbours(related, np.unique(close[np.isin(close, suspects).any(axis=1)]))
    found = []
    for suspect in suspects.tolist():
        remaining, families = relatives[suspect], 0
        for relative in sorted(remaining):
            if relative in remaining:
                remaining = remaining - kin_of[relative]
                families += 1
        if families > limit:
            found.append(suspect)
    return np.array(found, dtype=np.int64)


def _neighbours(pairs: Indices, samples: Indices) -> dict[int, set[int]]:
    both_ways = np.concatenate([pairs, pairs[:, ::-1]])
    neighbours = defaultdict(set)
    for sample, other in both_ways[np.isin(both_ways[:, 0], samples)].tolist():
        neighbours[sample].add(other)
    return neighbours
