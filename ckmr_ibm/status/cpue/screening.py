"""Which sets and terms the model can use, and what to tell the user about the rest."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ckmr_ibm.status.assessment import named_years
from ckmr_ibm.status.cpue.design import Design, Information, level_numbers
from ckmr_ibm.status.cpue.logbook import Logbook
from ckmr_ibm.status.cpue.splines import PERIODS
from ckmr_ibm.status.cpue.terms import COVARIATES, YEAR, Term, written
from ckmr_ibm.status.series import LARGEST_CV, year_range
from kinfinding.formats.text.messages import counted, listed
from kinfinding.support.errors import InputError

_SPARE_SETS, _MOST_CLASSES = 3, 20


def screen(logbook: Logbook, vague: Sequence[int] = ()) -> tuple[Logbook, list[str]]:
    """The logbook as it will be fitted, with warnings added, and notes on terms that fell away.

    `vague` are years that an earlier fit could not place.
    """
    place, warnings, notes = logbook.place, list(logbook.warnings), []
    sets, terms = logbook.sets, logbook.terms
    sets = sets[(sets["effort"] != 0) & ~sets["year"].isin(vague)]
    if vague:
        warnings.append(
            f"{place}: the index leaves out {named_years(vague)}, where its CV would be above "
            f"{LARGEST_CV}. The sets with a catch are too few to link that to the other years. "
            "A --model with fewer terms may help."
        )
    for name in dict.fromkeys(name for term in terms[1:] for name in term.columns):
        if name != "year" and sets[name].isna().all():
            warnings.append(f"{place}: the column {name} is empty, so it is not in the model.")
            terms = _without(terms, name)
    sets = _complete(sets, terms, place, warnings)
    for term in dict.fromkeys([YEAR, *(term for term in terms if term.kind == "factor")]):
        _check_classes(sets, term, place)
        sets = _with_catches(sets, term, place, warnings)
    if sets["year"].nunique() < 2:
        raise InputError(
            f"{place}: an index needs catches in at least 2 years, and the usable sets have "
            f"{sets['year'].nunique()}. Check the columns year, catch and effort. "
            + " ".join(warnings)
        )
    if gaps := set(year_range(logbook.sets["year"].dropna().to_numpy(), place)) - set(sets["year"]):
        notes.append(f"The index has no value for {named_years(gaps)}.")
    sets = sets.astype({"year": np.int64}).reset_index(drop=True)

    for name in dict.fromkeys(name for term in terms[1:] for name in term.columns):
        if sets[name].nunique() == 1:
            notes.append(f"All sets have the same {name}, so it is not in the model.")
            terms = _without(terms, name)
    for term in (term for term in terms if term.kind == "smooth"):
        _check_smooth(sets[term.name], term, place)
    fixed = Design(sets, [term for term in terms if term.kind != "random"])
    _check_confounding(fixed, sets, terms, place)
    _check_size(fixed, sets, place)
    for term in [term for term in terms if term.kind == "random"]:
        if _is_explained(fixed, level_numbers(sets, term)):
            warnings.append(
                f"{place}: {term} cannot be told from the fixed terms, so it is not in the model."
            )
            terms = [other for other in terms if other != term]
    for term in logbook.terms[1:]:
        if term.name in ("area", "vessel"):
            warnings += _weak_links(sets, term, place)
    return replace(logbook, sets=sets, terms=terms, warnings=tuple(warnings)), notes


def _without(terms: list[Term], name: str) -> list[Term]:
    """An interaction keeps its other columns, unless they are a term already."""
    kept = {frozenset(term.columns) for term in terms if name not in term.columns}
    found = []
    for term in terms:
        rest = tuple(column for column in term.columns if column != name)
        if rest == term.columns or (rest and frozenset(rest) not in kept):
            found.append(replace(term, columns=rest))
            kept.add(frozenset(rest))
    return found


def _complete(
    sets: pd.DataFrame, terms: list[Term], place: str, warnings: list[str]
) -> pd.DataFrame:
    names = dict.fromkeys(["year", "catch", "effort", *(n for t in terms for n in t.columns)])
    fixes = {"year": "", "effort": "", "catch": " If nothing was caught, write 0."}
    for name in names:
        if (missing := sets[name].isna()).any():
            kept = sets[~missing]
            lost = set(sets["year"].dropna()) - set(kept["year"])
            warnings.append(
                f"{place}: {name} is missing in {counted(int(missing.sum()), 'set')} of "
                f"{len(sets):,}, which the model leaves out."
                + f" That is every set of {named_years(lost)}." * bool(lost)
                + fixes.get(name, " To keep them, fill it in or give a --model without it.")
            )
            sets = kept
    return sets


def _levels(sets: pd.DataFrame, term: Term) -> list[str]:
    rows = sets[list(term.columns)].drop_duplicates().itertuples(index=False)
    return [":".join(str(value).removesuffix(".0") for value in row) for row in rows]


def _with_catches(sets: pd.DataFrame, term: Term, place: str, warnings: list[str]) -> pd.DataFrame:
    """A level without any catch has a log rate of minus infinity, and says nothing of the rest."""
    empty = sets.groupby(list(term.columns))["catch"].transform("max") == 0
    if empty.any() and term == YEAR:
        warnings.append(
            f"{place}: no set has a positive catch in {named_years(sets['year'][empty])}, so the "
            "index leaves that out. If sharks were scarce then, and not just unreported, the "
            "index hides a low point."
        )
    elif empty.any():
        warnings.append(
            f"{place}: no set has a positive catch in {term} {listed(_levels(sets[empty], term))}, "
            f"so the model leaves out {counted(int(empty.sum()), 'set')}."
        )
    return sets[~empty]


def _check_classes(sets: pd.DataFrame, term: Term, place: str) -> None:
    if len(term.columns) == 1 and term.name not in ("year", *COVARIATES):
        values = pd.Series(sets[term.name].unique()).str.replace(",", ".")
        numbers = pd.to_numeric(values, errors="coerce")
        if numbers.notna().all() and (numbers % 0.5 != 0).sum() > _MOST_CLASSES:
            raise InputError(
                f"{place}: {term} has {len(values):,} different numbers, and as a factor each "
                f"would get an effect of its own. Write s({term}) in --model."
            )


def _check_smooth(values: pd.Series, term: Term, place: str) -> None:
    if values.nunique() < 3:
        raise InputError(
            f"{place}: {term} needs at least 3 different values. Write {term.name} in --model, "
            "to make it a factor."
        )
    if (period := PERIODS.get(term.name)) and not values.between(0, period + 1).all():
        raise InputError(f"{place}: {term} needs values from 1 to {period}. Correct the column.")


def year_rows(design: Design, sets: pd.DataFrame) -> np.ndarray:
    """`[year, column]`: the year term's part of the model matrix."""
    term, first = design.terms[0], np.unique(sets["year"], return_index=True)[1]
    rows, columns = np.zeros((len(first), design.size)), design.columns[term]
    rows[:, columns] = np.eye(len(first)) if term == YEAR else design.numeric[first, columns]
    return rows


def _check_confounding(design: Design, sets: pd.DataFrame, terms: list[Term], place: str) -> None:
    free = year_rows(design, sets) @ design.null_space
    free -= free.mean(axis=0)
    if np.abs(free).max(initial=0) < 1e-6:
        return
    # Along this direction some years rise and another term falls, and no set's rate changes.
    mixture = free.T @ np.random.default_rng(0).normal(size=len(free))
    shifts, direction = free @ mixture, design.null_space @ mixture
    small = 1e-6 * np.ptp(shifts)
    together = np.abs(shifts[:, None] - shifts) < small
    years = np.unique(sets["year"])[~together[together.sum(axis=1).argmax()]]
    guilty = [term for term in design.terms[1:] if np.ptp(design.effect(term, direction)) > small]
    term, theirs = guilty[0], sets[sets["year"].isin(years)]
    levels = f" {listed(_levels(theirs, term))}" * (term.kind == "factor")
    others = "".join(f", together with {other}" for other in guilty[1:])
    without = written([other for other in terms if not set(term.columns) <= set(other.columns)])
    raise InputError(
        f"{place}: the effect of {named_years(years)} is confounded with {term}{levels}{others}: "
        "no sets link it to the other years, so a change in the stock cannot be told from that "
        f'effect. Remove those sets, merge levels of {term.name}, or give --model "{without}".'
        + f" Write each {term.name} without its year."
        * (term.name in PERIODS)
    )


def _check_size(design: Design, sets: pd.DataFrame, place: str) -> None:
    if len(sets) < design.rank + _SPARE_SETS:
        fix = "Give --model year" if len(design.terms) > 1 else "Give one row for each set or trip"
        raise InputError(
            f"{place}: {counted(len(sets), 'usable set')} are too few to estimate {design.rank} "
            f"effects and their CV. {fix}. Yearly catch rates need no model: they can go straight "
            "to ckmr status trend, as year and index."
        )


def _is_explained(fixed: Design, levels: np.ndarray) -> bool:
    """Whether the fixed terms fit any values of a random effect, whose sd is then unknowable."""
    values = np.random.default_rng(0).normal(size=levels.max() + 1)[levels]
    information = Information(fixed, np.ones(len(values)), fixed.base_precision)
    fitted = fixed.times(information.solve(fixed.transposed_times(values)))
    return bool(np.abs(values - fitted).max() < 1e-4)


def _weak_links(sets: pd.DataFrame, term: Term, place: str) -> list[str]:
    """Years that rest on one area or vessel, or whose vessels fished in no other year."""
    if sets[term.name].nunique() < 2:
        return []
    years, step = np.unique(sets["year"], return_inverse=True)
    levels = level_numbers(sets, term) + len(years)
    links = sparse.coo_array((np.ones(len(step)), (step, levels)), (levels.max() + 1,) * 2)
    group = connected_components(links, directed=False)[1][: len(years)]
    apart = (group != np.bincount(group).argmax()) & (term.name == "vessel")
    alone = (sets.groupby("year")[term.name].nunique().to_numpy() == 1) & ~apart
    messages = (
        (
            apart,
            "the effect of {years} is confounded with {name} {levels}, which fished in none of the "
            "other years. The index takes them to be as good as the other vessels. If they are "
            "not, it is wrong there.",
        ),
        (
            alone,
            "in {years} all sets are of one {name} ({levels}), so the index there rests on that "
            "{name} alone.",
        ),
    )
    return [
        f"{place}: "
        + text.format(
            years=named_years(years[chosen]),
            name=term.name,
            levels=listed(_levels(sets[chosen[step]], term)),
        )
        for chosen, text in messages
        if chosen.any()
    ]
