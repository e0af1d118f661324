"""The pedigree in the user's terms: ids, made-up labels, mothers and fathers."""

from __future__ import annotations

from itertools import count

import numpy as np
import pandas as pd

from kinfinding.likelihood.states import Floats
from kinfinding.quality.ledger import Ledger
from kinfinding.sibships.animals import Animals
from kinfinding.sibships.consensus import SURE_SEX, Consensus
from kinfinding.sibships.network import Network
from kinfinding.sibships.parentage import Parentage

COLUMNS = (
    *("id", "mother", "father", "p_mother", "p_father"),
    *("parent_1", "parent_2", "p_parent_1", "p_parent_2", "p_parent_1_is_mother", "note"),
)
_MOST_SURE = 0.999
"""A hundred draws, and records that may be wrong, cannot show more."""


def placements(
    consensus: Consensus, network: Network, animals: Animals, taken: set[str]
) -> pd.DataFrame:
    """A row for each animal. The likelier mother, else the parent of more, is `parent_1`."""
    parents = np.full((len(animals), 2), -1)
    chance, female = np.full((2, len(animals), 2), np.nan)
    offspring = np.bincount(consensus.parents.ravel() + 1, minlength=1)[consensus.parents + 1]
    placed = consensus.parents >= 0
    lean = np.where(np.abs(consensus.female - 0.5) >= SURE_SEX - 0.5, consensus.female - 0.5, 0)
    rank = np.where(placed, 1e9 * lean + offspring + 1e6 * (consensus.parents < len(network)), 0)
    order = np.argsort(-rank, axis=1, kind="stable")
    for whole, part in zip(
        (parents, chance, female),
        (consensus.parents, consensus.chance, np.where(placed, consensus.female, np.nan)),
        strict=True,
    ):
        whole[network.animals] = np.take_along_axis(part, order, axis=1)
    names = _names(parents, female, animals.ids[network.animals], taken)
    _name_known_mothers(animals.mother_names, set(animals.ids), names, chance, female)

    table = {"id": animals.ids, "cohort": animals.cohort, "cohort_sd": animals.cohort_sd}
    for side, (role, sex) in enumerate((("mother", female[:, 0]), ("father", 1 - female[:, 1]))):
        sure = sex >= SURE_SEX
        table[role] = np.where(sure, names[:, side], np.array(None))
        table[f"p_{role}"] = np.where(sure, np.minimum(chance[:, side] * sex, _MOST_SURE), np.nan)
        table[f"parent_{side + 1}"] = names[:, side]
        table[f"p_parent_{side + 1}"] = np.minimum(chance[:, side], _MOST_SURE)
        table[f"female_{side + 1}"] = female[:, side]
    first = np.where(np.isnan(female[:, 0]), 1 - female[:, 1], female[:, 0])
    table["p_parent_1_is_mother"] = first.clip(1 - _MOST_SURE, _MOST_SURE)
    return pd.DataFrame(table)


def _name_known_mothers(
    known: np.ndarray, sampled: set[str], names: np.ndarray, chance: Floats, female: Floats
) -> None:
    """Put each recorded mother first, and give her name to the others that were placed with her."""
    recorded = pd.notna(known)
    for array in (names, chance, female):
        fathers_first = recorded & (female[:, 0] < 0.5)
        array[fathers_first] = array[fathers_first, ::-1]
    votes = pd.DataFrame({"found": names[:, 0], "known": known}).dropna().groupby("found")["known"]
    for found, records in votes:
        if found not in sampled and records.nunique() == 1:
            names[names == found] = records.iloc[0]
    names[recorded, 0], chance[recorded, 0] = known[recorded], 1.0
    female[recorded & pd.notna(names[:, 1]), 1] = 0.0
    female[pd.Index(names[:, 0]).isin(known[recorded]), 0] = 1.0


def _names(parents: np.ndarray, female: np.ndarray, ids: np.ndarray, taken: set[str]) -> np.ndarray:
    """Made-up labels are numbered from the largest family down, and skip every id in use."""
    labels, first, which, sizes = np.unique(parents.ravel(), True, True, True)
    taken = {name.casefold() for name in taken}  # Spreadsheets match without regard to case.
    numbers = {word: count(1) for word in ("mother", "father", "parent")}
    names = np.full(len(labels), None, dtype=object)
    for place in np.lexsort((first, -sizes)).tolist():
        if 0 <= labels[place] < len(ids):
            names[place] = ids[labels[place]]
        elif labels[place] >= 0:
            sex = female.flat[first[place]]
            word = "mother" if sex >= SURE_SEX else "father" if 1 - sex >= SURE_SEX else "parent"
            names[place] = next(n for i in numbers[word] if (n := f"{word}-{i}") not in taken)
    return names[which].reshape(parents.shape)


def sample_table(
    placed: pd.DataFrame, animals: Animals, ledger: Ledger, parentage: Parentage
) -> pd.DataFrame:
    """sibships.csv, with a row for every sample that was read. A copy has its original's row."""
    notes = np.full(len(animals), None, dtype=object)
    stated = placed[["parent_1", "parent_2"]].to_numpy()
    for parent, child in parentage.pairs.tolist():
        if animals.ids[parent] not in stated[child].tolist():
            for own, other in ((parent, child), (child, parent)):
                notes[own] = f"may be a parent or an offspring of {animals.ids[other]}"
    table = placed.assign(note=notes).reindex(animals.of_sample).reset_index(drop=True)
    note = table["note"].to_numpy(object, copy=True)
    for row in np.flatnonzero(~ledger.is_kept):
        animal = animals.of_sample[row]
        if animal < 0 or animals.rows[animal] == row:
            dropped = "dropped by quality control" if animal < 0 else "left out of pairs.csv"
            note[row] = f"{dropped}: {ledger.reasons[row]}"
        else:
            note[row] = f"same animal as {animals.ids[animal]}"
    return table.assign(id=ledger.ids, note=note)[list(COLUMNS)].round(3)
