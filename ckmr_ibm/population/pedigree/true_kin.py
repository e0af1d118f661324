"""The true kin pairs among samples, found by joining them on shared ancestors.

See "True kin" in docs/methods/population.md.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ckmr_ibm.population.pedigree.arrays import UNKNOWN, Pedigree
from ckmr_ibm.population.ranges import ranges

KIN = ("DUP", "POP", "FSP", "HSP", "GGP", "FTP", "HTP", "FCP", "GGGP", "HCP")
"""A pair that is several of these is the first."""
_SIDES = (None, "mother", "father")

Numbers = NDArray[np.int64]


@dataclass(frozen=True)
class _Links:
    """Samples, each with a key: one of its ancestors, or a couple of them."""

    samples: Numbers
    keys: Numbers

    def known(self) -> _Links:
        known = self.keys != UNKNOWN
        return _Links(self.samples[known], self.keys[known])

    def __add__(self, other: _Links) -> _Links:
        return _Links(np.append(self.samples, other.samples), np.append(self.keys, other.keys))


def true_pairs(pedigree: Pedigree) -> pd.DataFrame:
    """`id_1, id_2, kin, via`, in the order of the samples. Unknown parents are never shared."""
    num_samples, num_labels = max(len(pedigree.sample_ids), 1), len(KIN) * len(_SIDES)
    found = []
    for kin, side, left, right in _relations(pedigree):
        first, second = _join(left, right)
        pair = np.minimum(first, second) * num_samples + np.maximum(first, second)
        found.append(pair * num_labels + KIN.index(kin) * len(_SIDES) + _SIDES.index(side))
    pair, label = np.divmod(np.sort(np.concatenate(found)), num_labels)
    closest = np.diff(pair, prepend=-1) != 0
    first, second = np.divmod(pair[closest], num_samples)
    kin_codes, side_codes = np.divmod(label[closest], len(_SIDES))
    ids = pd.Index(pedigree.sample_ids, dtype=str)
    return pd.DataFrame(
        {
            "id_1": ids.take(first),
            "id_2": ids.take(second),
            "kin": pd.Index(KIN).take(kin_codes),
            "via": pd.Index(_SIDES).take(side_codes),
        }
    )


def _relations(pedigree: Pedigree) -> Iterator[tuple[str, str | None, _Links, _Links]]:
    """Two samples are so related if one has a key on the left that the other has on the right.

    A join also finds closer kin (half-sibs share grandparents too): the order of `KIN` decides.
    """

    def parent(links: _Links, column: np.ndarray) -> _Links:
        return _Links(links.samples, column[links.keys].astype(np.int64)).known()

    def both_parents(links: _Links) -> _Links:
        return parent(links, pedigree.mother) + parent(links, pedigree.father)

    def couple(links: _Links) -> _Links:
        mother, father = pedigree.mother[links.keys], pedigree.father[links.keys]
        keys = mother.astype(np.int64) * len(pedigree) + father
        either_unknown = (mother == UNKNOWN) | (father == UNKNOWN)
        return _Links(links.samples, np.where(either_unknown, UNKNOWN, keys)).known()

    own = _Links(np.arange(len(pedigree.sample_rows)), pedigree.sample_rows.astype(np.int64))
    parents = both_parents(own)
    grandparents = both_parents(parents)
    own_couple, parents_couples = couple(own), couple(parents)
    yield "DUP", None, own, own
    for side, column in (("mother", pedigree.mother), ("father", pedigree.father)):
        one_parent = parent(own, column)
        yield "POP", side, own, one_parent
        yield "HSP", side, one_parent, one_parent
    yield "FSP", None, own_couple, own_couple
    yield "GGP", None, own, grandparents
    yield "FTP", None, own_couple, parents_couples
    yield "HTP", None, parents, grandparents
    yield "FCP", None, parents_couples, parents_couples
    yield "GGGP", None, own, both_parents(grandparents)
    yield "HCP", None, grandparents, grandparents


def _join(left: _Links, right: _Links) -> tuple[Numbers, Numbers]:
    """The pairs of different samples with equal keys."""
    order = np.argsort(right.keys)
    keys, samples = right.keys[order], right.samples[order]
    stop = np.searchsorted(keys, keys if left is right else left.keys, side="right")
    if left is right:  # Each with those after it, so that a pair is made once.
        owners, start = samples, np.arange(1, len(keys) + 1)
    else:
        owners, start = left.samples, np.searchsorted(keys, left.keys)
    first, second = np.repeat(owners, stop - start), samples[ranges(start, stop - start)]
    return first[first != second], second[first != second]
