"""Comparisons and kin pairs by cell: the data of a close-kin likelihood."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ckmr_ibm.estimation.data.animals import distinct_animals
from ckmr_ibm.estimation.settings.given_data import FitData, labels, numbers
from kinfinding.support.errors import InputError, suggest

_NUMBERS = ("cohort", "sample_year", "age", "length_cm")
_LABELS = ("sex", "region", "stock")
_MOST_CELLS = 5_000_000


def count_kin(data: FitData, by: Sequence[str], warnings: list[str]) -> pd.DataFrame:
    """A row for each pair of groups, with each pair of animals counted once.

    The groups are sorted by the columns of `by`, cohort first, and animal 1 is of the earlier.
    """
    samples, pairs = distinct_animals(data, warnings)
    traits = _traits(samples, by)
    usable = traits.filter(_NUMBERS).notna().all(axis=1).to_numpy()
    if not usable.all():
        needed = " or ".join(name for name in traits.filter(_NUMBERS) if traits[name].hasnans)
        if usable.sum() < 2:
            raise InputError(
                f"samples: fewer than two have a {needed}. A cohort needs sample_year and age. "
                "Add them, or choose other columns with --by."
            )
        warnings.append(
            f"{(~usable).sum():,} samples have no {needed}, and are left out of the counts with "
            "their pairs."
        )
    traits, pairs = traits[usable].reset_index(drop=True), pairs.among(usable)
    group = traits.groupby(list(traits), dropna=False).ngroup().to_numpy()
    _, examples, sizes = np.unique(group, return_index=True, return_counts=True)
    if len(sizes) ** 2 / 2 > _MOST_CELLS:
        raise InputError(
            f"--by: {len(sizes):,} groups make over {_MOST_CELLS:,} cells. Use fewer columns, or "
            "round the lengths."
        )
    first, second = np.triu_indices(len(sizes))
    comparisons = sizes[first] * (sizes[second] - (first == second)) // (1 + (first == second))
    ends = np.sort([group[pairs.first], group[pairs.second]], axis=0)
    cell = np.searchsorted(first * len(sizes) + second, ends[0] * len(sizes) + ends[1])

    chosen = {kin.lower(): pairs.kin == kin for kin in ("POP", "FSP", "HSP")}
    haplotype = labels(samples, "haplotype")[usable]
    if (haplotype != "").any():
        one, other = haplotype[pairs.first], haplotype[pairs.second]
        typed = chosen["hsp"] & (one != "") & (other != "")
        chosen["hsp_same_mtdna"] = typed & (one == other)
        chosen["hsp_other_mtdna"] = typed & (one != other)
    table = pd.DataFrame(
        {
            **{
                f"{name}_{end}": _whole_if_possible(traits[name])[examples[groups]]
                for end, groups in ((1, first), (2, second))
                for name in traits
            },
            "comparisons": comparisons,
            **{
                name: np.bincount(cell[rows], minlength=len(first)) for name, rows in chosen.items()
            },
        }
    )
    return table[comparisons > 0].reset_index(drop=True)


def _traits(samples: pd.DataFrame, by: Sequence[str]) -> pd.DataFrame:
    traits: dict[str, np.ndarray] = {}
    for name in sorted(by or [""], key=lambda name: name != "cohort"):
        if name == "cohort":
            traits[name] = numbers(samples, "sample_year") - np.floor(numbers(samples, "age"))
        elif name in _NUMBERS:
            traits[name] = numbers(samples, name)
        elif name in _LABELS:
            text = labels(samples, name)
            traits[name] = np.where(text == "", np.array(None), text)
        else:
            allowed = suggest(name, (*_NUMBERS, *_LABELS))
            raise InputError(f"--by: cells cannot be made by {name!r}. {allowed}")
    return pd.DataFrame(traits)


def _whole_if_possible(column: pd.Series) -> np.ndarray:
    whole = column.name in _NUMBERS and (column % 1 == 0).all()
    return column.to_numpy(np.int64 if whole else None)
