"""Litters and parents, counted from the animals that were placed."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import betaincinv, gammaln, logsumexp, softmax

from kinfinding.likelihood.states import Floats

_LITTERS = {
    "mother": object,
    "year": float,
    "year_sd": float,
    "pups": int,
    "sires": int,
    "pups_by_sire": object,
    "pups_without_sire": int,
    "p_mother": float,
}
_PARENTS = {
    "parent": object,
    "sampled": bool,
    "sex": object,
    "p_female": float,
    "offspring": int,
    "mates": int,
    "years": object,
    "p_offspring": float,
}
_SAME_YEAR = 2.5
"""Standard deviations within which uncertain cohorts are taken for one litter."""
MORE_SIRES = np.geomspace(0.02, 12, 30)
EVENNESS = np.array([0.5, 1, 2, 4, 10, 100])
"""Before the data, each of these values is as likely as any other."""
_MOST_UNSEEN = 40


def birth_years(placed: pd.DataFrame) -> pd.DataFrame:
    """Each animal's `year` and `year_sd`: those of its litter, if its own cohort is uncertain."""
    year, sd = (placed[name].to_numpy(float, copy=True) for name in ("cohort", "cohort_sd"))
    cohort, variance = year.copy(), sd**2
    for members in placed.groupby("mother", sort=False).indices.values():
        aged = members[np.isfinite(cohort[members])]
        if variance[aged].any():
            for litter in _one_year(aged, cohort, variance, placed["father"].to_numpy()):
                mean, spread = _pooled(cohort[litter], variance[litter])
                year[litter], sd[litter] = mean, np.sqrt(spread)
    return placed.assign(year=np.floor(year + 0.5), year_sd=sd.round(2))


def _pooled(cohort: np.ndarray, variance: np.ndarray) -> tuple[float, float]:
    weights = 1 / np.maximum(variance, 1e-9)
    return float(weights @ cohort / weights.sum()), float(1 / weights.sum())


def _one_year(
    pups: np.ndarray, cohort: np.ndarray, variance: np.ndarray, father: np.ndarray
) -> list[np.ndarray]:
    """Pool full sibs first, since they are the likeliest to be of one litter, and then all."""

    def pool(groups: list[np.ndarray]) -> list[np.ndarray]:
        groups = sorted(groups, key=lambda group: _pooled(cohort[group], variance[group]))
        while len(groups) > 1:
            mean, spread = np.array([_pooled(cohort[g], variance[g]) for g in groups]).T
            apart = np.diff(mean) / np.sqrt(spread[1:] + spread[:-1])
            if (apart := apart * (np.diff(mean) > 0.5)).min() > _SAME_YEAR:
                break
            place = int(apart.argmin())
            groups[place : place + 2] = [np.concatenate(groups[place : place + 2])]
        return groups

    families = defaultdict(list)
    for pup in pups:
        families[father[pup] if isinstance(father[pup], str) else pup].append(np.array([pup]))
    return pool([group for family in families.values() for group in pool(family)])


def litter_table(placed: pd.DataFrame) -> pd.DataFrame:
    """A row for each mother and year. Her pups of unknown year make one row."""
    pups = placed[placed["mother"].notna()]
    father, sd, sure = (pups[name].to_numpy() for name in ("father", "year_sd", "p_mother"))
    rows, shares = [], []
    keys = [pups["mother"], pups["year"].fillna(np.inf)]
    for (mother, year), members in pups.groupby(keys, sort=False).indices.items():
        sires = Counter(name for name in father[members] if isinstance(name, str))
        shares.append(tuple(sorted(sires.values(), reverse=True)))
        counts = len(members), len(sires), " + ".join(map(str, shares[-1])) or None
        year, unsired = year if np.isfinite(year) else np.nan, len(members) - sires.total()
        rows.append((mother, year, sd[members].max(), *counts, unsired, sure[members].mean()))
    table = pd.DataFrame(rows, columns=list(_LITTERS)).astype(_LITTERS)
    sired = ((table["sires"] > 0) & ~is_remainder(table)).to_numpy()
    chance, number = np.full((2, len(table)), np.nan)
    chance[sired], number[sired] = missed_sires(list(compress(shares, sired)))
    table = table.assign(p_missed_sire=chance, expected_sires=table["sires"] + number).round(3)
    rank = pd.factorize(table["mother"])[0]
    return table.iloc[np.lexsort((table["year"], rank))].reset_index(drop=True)


def _shows_paternity(litters: pd.DataFrame) -> pd.Series:
    return litters["pups"] - litters["pups_without_sire"] > 1


def is_remainder(litters: pd.DataFrame) -> pd.Series:
    """Undated pups of a mother with dated litters. They may belong to those, so make no new one."""
    dated = litters["year"].notna()
    return ~dated & litters["mother"].isin(litters["mother"][dated & _shows_paternity(litters)])


def judged_litters(litters: pd.DataFrame) -> pd.DataFrame:
    return litters[_shows_paternity(litters) & ~is_remainder(litters)]


def parent_table(placed: pd.DataFrame, sampled: set[str], sure_sex: float) -> pd.DataFrame:
    """A row for each parent, those with most offspring first."""
    sides = [
        placed[[f"parent_{own}", f"parent_{3 - own}", f"p_parent_{own}", f"female_{own}", "year"]]
        .set_axis(["parent", "mate", "chance", "female", "year"], axis="columns")
        .dropna(subset="parent")
        for own in (1, 2)
    ]
    links = pd.concat(sides, ignore_index=True)
    table = links.groupby("parent", sort=False).agg(
        p_female=("female", "mean"),
        offspring=("chance", "size"),
        mates=("mate", "nunique"),
        p_offspring=("chance", "mean"),
    )
    years = defaultdict(list)
    dated = links[["parent", "year"]].dropna().drop_duplicates().sort_values("year")
    for parent, year in dated.to_numpy().tolist():
        years[parent].append(f"{year:.0f}")
    table = table.reset_index().assign(
        sampled=table.index.isin(sampled),
        sex=((table["p_female"] >= sure_sex) * 1 - (1 - table["p_female"] >= sure_sex))
        .map({1: "F", -1: "M"})
        .to_numpy(),
        years=["; ".join(years[parent]) or None for parent in table.index],
    )
    table = table[list(_PARENTS)].astype(_PARENTS).round(3)
    return table.sort_values("offspring", ascending=False, kind="stable", ignore_index=True)


def paternity_summary(litters: pd.DataFrame, *, some_are_open: bool) -> dict[str, Any]:
    """Over the litters in which two sires could have been seen."""
    judged = judged_litters(litters)
    if some_are_open and judged["sires"].max() == 1:
        # A litter with several sires needs its mother's sex to be seen, so none could have been.
        judged = judged[:0]
    count, several = len(judged), int((judged["sires"] > 1).sum())
    interval = betaincinv(several + 0.5, count - several + 0.5, [0.025, 0.975])  # Jeffreys's.
    interval = np.where([several == 0, several == count], [0, 1], interval)
    figures = {
        "mean_pups": judged["pups"].mean(),
        "mean_sires": judged["sires"].mean(),
        "mean_sires_se": judged["sires"].sem() if count > 1 else np.nan,
        "multiple_paternity": several / count if count else np.nan,
        "mean_p_missed_sire": judged["p_missed_sire"].mean(),
        "mean_expected_sires": judged["expected_sires"].mean(),
    }
    return {
        "num_litters": int((~is_remainder(litters)).sum()),
        "num_litters_judged": count,
        **{name: None if pd.isna(x) else round(float(x), 4) for name, x in figures.items()},
        "multiple_paternity_interval": interval.round(4).tolist() if count else None,
    }


def missed_sires(litters: Sequence[tuple[int, ...]]) -> tuple[Floats, Floats]:
    """For each litter's pups by sire: the chance of an unseen sire, and their expected number.

    A litter has one sire and a Poisson number more. Their shares of the pups follow a symmetric
    Dirichlet distribution. The Poisson mean and the evenness are learnt from all the litters. See
    "Litters and missed sires" in docs/methods/sibships.md.
    """
    kinds = Counter(tuple(sorted(litter)) for litter in litters)
    joints = {kind: _log_joint(kind) for kind in kinds}
    fit = sum((kinds[kind] * logsumexp(joint, axis=2) for kind, joint in joints.items()), 0.0)
    unseen = {
        kind: np.einsum("me,meu->u", softmax(fit), softmax(joint, axis=2))
        for kind, joint in joints.items()
    }
    chances = np.array([unseen[tuple(sorted(litter))] for litter in litters])
    chances = chances.reshape(-1, _MOST_UNSEEN)
    return 1 - chances[:, 0], chances @ np.arange(_MOST_UNSEEN)


def _log_joint(pups: tuple[int, ...]) -> Floats:
    """Of this partition of the pups, by `MORE_SIRES`, `EVENNESS` and the unseen sires."""
    sires, even = len(pups) + np.arange(_MOST_UNSEEN), EVENNESS[:, None]
    mean = MORE_SIRES[:, None, None]
    prior = (sires - 1) * np.log(mean) - mean - gammaln(sires)
    namings = gammaln(sires + 1) - gammaln(sires - len(pups) + 1)
    shares = (gammaln(even + np.array(pups)) - gammaln(even)).sum(axis=1, keepdims=True)
    return prior + namings + shares + gammaln(sires * even) - gammaln(sires * even + sum(pups))
