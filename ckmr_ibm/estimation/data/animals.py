"""From tables of samples and pairs to distinct animals and the pairs among them.

See "Untidy data" in docs/methods/estimation.md.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ckmr_ibm.estimation.data.call_rates import KINDS
from ckmr_ibm.estimation.data.records import visit_codes
from ckmr_ibm.estimation.settings.given_data import FitData, labels, numbers
from kinfinding.support.errors import InputError

FITTED_KIN = ("POP", "FSP", "HSP")
_LIST_ALL = (
    "List every animal that was compared, with or without kin: if only those with kin are listed, "
    "the estimate is far too low."
)
_SPARSE_PAIRS_PER_ANIMAL = 1.0


@dataclass(frozen=True)
class Pairs:
    """Each pair of animals once. `first` and `second` are rows of the sample table."""

    first: np.ndarray
    second: np.ndarray
    kin: np.ndarray
    via: np.ndarray
    """The shared parent: `mother`, `father` or empty."""
    like_grandparent: np.ndarray
    """Whether its shared segments favour GGP, if kin-finding had a map."""

    def take(self, chosen: np.ndarray) -> Pairs:
        return Pairs(*(column[chosen] for column in vars(self).values()))

    def among(self, kept: np.ndarray) -> Pairs:
        """Those between kept rows, renumbered to match."""
        rows, both = np.cumsum(kept) - 1, kept[self.first] & kept[self.second]
        return replace(self, first=rows[self.first], second=rows[self.second]).take(both)


def distinct_animals(data: FitData, warnings: list[str]) -> tuple[pd.DataFrame, Pairs]:
    """The first sample of each animal that passed quality control, and the pairs of those."""
    return with_recaptures(data, warnings)[:2]


def with_recaptures(data: FitData, warnings: list[str]) -> tuple[pd.DataFrame, Pairs, pd.DataFrame]:
    """Also `id, year, visit` of each further sample of those animals. Visits become codes."""
    samples, pairs = data.samples, data.pairs
    assert samples is not None and pairs is not None
    ids = pd.Index(labels(samples, "id"))
    if ids.has_duplicates:
        raise InputError(
            f"samples: the id {ids[ids.duplicated()][0]!r} is repeated. Give each sample its own."
        )
    kin, ends = labels(pairs, "kin"), [labels(pairs, name) for name in ("id_1", "id_2")]
    for label in set(kin) - {"DUP", *KINDS}:
        raise InputError(f"pairs: {label!r} is not a kinship. Use DUP, {', '.join(KINDS)}.")
    qc = data.qc_samples if data.qc_samples is not None else pd.DataFrame({"kept": []})
    qc_ids, originals = labels(qc, "id"), labels(qc, "duplicate_of")

    # Technical replicates may be in the pairs and not in the samples.
    names = pd.Index(pd.unique(np.concatenate([ids, *ends, qc_ids, originals])))
    first, second, qc_rows, originals = map(names.get_indexer, (*ends, qc_ids, originals))
    same, copies = kin == "DUP", labels(qc, "duplicate_of") != ""
    links = (np.r_[first[same], qc_rows[copies]], np.r_[second[same], originals[copies]])
    graph = coo_array((np.ones(len(links[0])), links), shape=(len(names),) * 2)
    animal = connected_components(graph, directed=False)[1]

    year, visit = numbers(samples, "sample_year"), visit_codes(samples)
    by_year = np.lexsort((visit, year))
    sampled, earliest = np.unique(animal[by_year], return_index=True)
    row = np.full(len(names), -1)
    row[sampled] = by_year[earliest]
    row = row[animal]
    kept = row[: len(ids)] == np.arange(len(ids))
    if data.qc_samples is not None:
        kept &= np.isin(animal[: len(ids)], animal[qc_rows[qc["kept"].to_numpy(dtype=bool)]])
        if absent := int((~np.isin(animal[: len(ids)], animal[qc_rows])).sum()):
            warnings.append(f"{absent:,} samples were not genotyped, and are left out.")
        if unlisted := len(set(animal[qc_rows[qc["kept"].to_numpy(dtype=bool)]]) - set(sampled)):
            warnings.append(
                f"Kin-finding compared {unlisted:,} animals that the samples lack. {_LIST_ALL}"
            )
    elif (compared := (data.kinfinding or {}).get("num_samples")) not in (None, kept.sum()):
        advice = "Any that were not compared inflate the estimate: give --qc-samples."
        warnings.append(
            f"Kin-finding compared {compared} animals, but the samples hold {kept.sum()}. "
            + (_LIST_ALL if isinstance(compared, int) and compared > kept.sum() else advice)
        )

    fitted = np.isin(kin, FITTED_KIN)
    first, second = first[fitted], second[fitted]
    seen = (each[fitted] for each in (kin, labels(pairs, "via"), numbers(pairs, "lod_ggp_hsp") > 0))
    unknown = [end for end in (*first, *second) if row[end] < 0]
    if unknown:
        raise InputError(
            f"pairs: {len(set(unknown)):,} ids are not among the samples, such as "
            f"{names[unknown[0]]!r}. Add those samples, or remove their pairs."
        )
    once = _once_each(Pairs(row[first], row[second], *seen), warnings, len(links[0]) > 0).among(
        kept
    )
    paired = len(np.union1d(once.first, once.second))
    if paired == kept.sum() > 2 and len(once.kin) < _SPARSE_PAIRS_PER_ANIMAL * paired:
        warnings.append(f"Every sample is in a kin pair. {_LIST_ALL}")

    own = row[: len(ids)]
    later = kept[own] & (own != np.arange(len(ids))) & np.isfinite(year)
    again = pd.DataFrame({"id": ids[own[later]], "year": year[later].astype(np.int64)})
    return samples.assign(visit=visit)[kept], once, again.assign(visit=visit[later])


def _once_each(pairs: Pairs, warnings: list[str], recaptures: bool) -> Pairs:
    first, second, kin = pairs.first, pairs.second, pairs.kin
    table = pd.DataFrame({"first": np.minimum(first, second), "second": np.maximum(first, second)})
    table["rank"] = pd.Index(FITTED_KIN).get_indexer(kin)
    table = table.sort_values(["first", "second", "rank"]).drop_duplicates(["first", "second"])
    table = table[table["first"] != table["second"]]
    if len(table) < len(kin) and not recaptures:
        warnings.append(
            f"{len(kin) - len(table):,} pairs repeat another or name one sample twice, and are "
            "left out. If a pair has two labels, the closer kinship is used."
        )
    first, second, rank = table.to_numpy(dtype=np.int64).T
    kept = pairs.take(table.index.to_numpy())
    return replace(kept, first=first, second=second, kin=np.array(FITTED_KIN)[rank])
