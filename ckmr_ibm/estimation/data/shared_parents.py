"""What tells whether half siblings share a mother or a father: their haplotypes, or `via`."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import bdtrc

from ckmr_ibm.estimation.data.animals import Pairs
from ckmr_ibm.estimation.data.call_rates import has_pedigree_labels
from ckmr_ibm.estimation.data.groups import Groups, pair_counts, stated_match
from ckmr_ibm.estimation.settings.analysis import Analysis
from ckmr_ibm.estimation.settings.given_data import FitData, labels
from ckmr_ibm.scenario.curves import Floats
from kinfinding.formats.text.messages import counted

_UNLIKELY = 1e-4


def haplotype_codes(samples: pd.DataFrame) -> np.ndarray:
    names = labels(samples, "haplotype")
    return np.where(names == "", -1, pd.factorize(names)[0])


def within_hauls(group: np.ndarray, hauls: np.ndarray, num_groups: int) -> Floats:
    """`[group, group]`: pairs of these animals, less those that share a haul."""
    caught = np.zeros((hauls.max(initial=-1) + 1, num_groups))
    np.add.at(caught, (hauls[hauls >= 0], group[hauls >= 0]), 1)
    together = caught.T @ caught - np.diag((caught * (caught + 1) / 2).sum(axis=0))
    return pair_counts(np.bincount(group, minlength=num_groups).astype(float)) - together


def with_shared_parents(
    analysis: Analysis,
    data: FitData,
    groups: Groups,
    group: np.ndarray,
    hauls: np.ndarray,
    haplotype: np.ndarray,
    pairs: Pairs,
    warnings: list[str],
) -> tuple[Groups, Pairs]:
    """A record that only the kin have is taken to be as likely for a mother's as for a father's."""
    pairs = _of_parents_sought(analysis, pairs, warnings)
    half = pairs.kin == "HSP"
    sides = set(pairs.via[half])
    one_sided = "" in sides and len(sides) == 2 and not analysis.maternal_only
    if one_sided:
        warnings.append(
            f"The column via is not used, as only {max(sides)}s are named in it. The share of "
            "maternal pairs cannot be told from that. Name both mothers and fathers, or set "
            'estimation.kin = ["MHSP"] and list only the maternal pairs.'
        )
    # A pedigree's pairs stand for perfect kin-finding, which does not name the parent.
    if one_sided or (has_pedigree_labels(data) and not analysis.maternal_only):
        pairs = replace(pairs, via=np.full(len(half), "", dtype=object))
    named = pairs.via[half] != ""

    typed, region = haplotype >= 0, groups.region[group]
    comparisons = within_hauls(group[typed], hauls[typed], len(groups.cohort))
    both = typed[pairs.first] & typed[pairs.second]
    usual = np.triu(comparisons).sum() / max(np.triu(groups.comparisons).sum(), 1)
    related = np.zeros(len(half), bool)
    if both[half].any() and bdtrc(both[half].sum() - 1, half.sum(), usual) < _UNLIKELY:
        # They were typed because they are kin, so every comparison could have given a typed pair.
        comparisons, related = (
            groups.comparisons * both[half][~named].sum() / max((~named).sum(), 1),
            both,
        )
    match = stated_match(analysis, len(groups.regions))
    if match is None:
        ends = (pairs.first[related], pairs.second[related])
        match = _match_chances(region, haplotype, len(groups.regions), *ends)
    via_share = float(named.mean()) if named.any() else 0.0
    return replace(
        groups, typed_comparisons=comparisons, haplotype_match=match, via_share=via_share
    ), pairs


def _of_parents_sought(analysis: Analysis, pairs: Pairs, warnings: list[str]) -> Pairs:
    """`via` tells the parent's sex even where its record does not."""
    for parent, sought in zip(("mother", "father"), analysis.parent_sexes, strict=True):
        if not sought and (others := (pairs.kin == "POP") & (pairs.via == parent)).any():
            warnings.append(
                f"estimation.kin has no {parent}s, so {counted(others.sum(), 'POP')} with one "
                "could not be used."
            )
            return pairs.take(~others)
    return pairs


def _match_chances(
    region: np.ndarray,
    haplotype: np.ndarray,
    num_regions: int,
    first: np.ndarray,
    second: np.ndarray,
) -> Floats:
    """`[region, region]`: the share of pairs that match, less those of `first` and `second`."""
    typed = haplotype >= 0
    counts = np.zeros((num_regions, haplotype.max(initial=0) + 1))
    np.add.at(counts, (region[typed], haplotype[typed]), 1)
    sizes = counts.sum(axis=1)
    matching, compared = counts @ counts.T - np.diag(sizes), np.outer(sizes, sizes) - np.diag(sizes)
    for one, other in ((first, second), (second, first)):
        np.subtract.at(matching, (region[one], region[other]), haplotype[one] == haplotype[other])
        np.subtract.at(compared, (region[one], region[other]), 1)
    return matching / np.maximum(compared, 1)
