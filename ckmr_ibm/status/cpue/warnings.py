"""Signs, in a fitted model, that its index may mislead."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ckmr_ibm.status.assessment import (
    named_years,
    slope_weights,
)
from ckmr_ibm.status.cpue.catch_rates import CatchRates
from ckmr_ibm.status.cpue.mixed_model import (
    HIGHEST_POWER,
    LOWEST_POWER,
)
from ckmr_ibm.status.cpue.terms import YEAR
from ckmr_ibm.status.cpue.tweedie import poisson_mean
from kinfinding.formats.text.messages import counted, listed

_FEW_POSITIVE_SETS, _NOTABLE_OVERDISPERSION, _NOTABLE_DRIFT = 5, 1.5, 0.005
_CODES_FOR_MISSING = (-9999, -999, -99, 999, 9999, 99999)
_JUMP_IN_RATE, _GAP_IN_EFFORT = 8, 20
_SETS_TO_SHOW_COPIES = 20


def fit_warnings(rates: CatchRates, trend_se: float) -> list[str]:
    fit = rates.fit
    encounters = pd.Series(poisson_mean(fit.mean, fit.power, fit.dispersion))
    return [
        *_changes_of_unit(rates.sets),
        *_odd_amounts(rates.sets),
        *_repeated_years(rates.sets),
        *_of_the_model(rates),
        *_omitted_zeros(rates.sets, encounters),
        *_silent_vessels(rates.sets, encounters),
        *_turnover(rates, trend_se),
        *_odd_covariates(rates),
    ]


def _of_the_model(rates: CatchRates) -> list[str]:
    fit, positive = rates.fit, (rates.sets["catch"] > 0).groupby(rates.sets["year"]).sum()
    thin = positive.index[positive < _FEW_POSITIVE_SETS]
    scatter = (rates.sets["catch"].to_numpy() / rates.unit - fit.mean) ** 2 / fit.mean**fit.power
    odd = rates.sets.iloc[scatter.argmax()]
    at_limit = not LOWEST_POWER + 0.005 < fit.power < HIGHEST_POWER - 0.005
    usual_for = "small counts" if fit.power < 1.5 else "logbooks that omit sets without a catch"
    messages = {
        "The fit did not converge. Do not use the index. Give a --model with fewer terms.": (
            not fit.converged
        ),
        f"Fewer than {_FEW_POSITIVE_SETS} sets have a catch in {named_years(thin)}. The index and "
        "its CV are rough there.": len(thin) > 0,
        f"The catches vary {fit.overdispersion:.1f} times as much as the model implies, so the "
        f"CVs were widened. Check the oddest set: a catch of {odd['catch']:g} with an effort of "
        f"{odd['effort']:g} in {odd['year']:.0f}.": (fit.overdispersion > _NOTABLE_OVERDISPERSION),
        f"The Tweedie power is at its limit, {fit.power:.2f}, as is usual for {usual_for}. Do not "
        "choose terms by AIC here.": at_limit,
        "With s(year), neighbouring years share their errors. Commands that take the index treat "
        "them as independent, and their intervals will be too narrow.": fit.design.terms[0] != YEAR,
    }
    return [message for message, applies in messages.items() if applies]


def _changes_of_unit(sets: pd.DataFrame) -> Iterator[str]:
    """The year's effect would take up the change, and the model would fit as well as ever."""
    caught = sets[sets["catch"] > 0].groupby("year")[["catch", "effort"]]
    usual = caught.median()[caught.size() >= _FEW_POSITIVE_SETS]
    steps = np.log(usual).diff()
    jumps = (steps["catch"] - steps["effort"]).abs()
    if jumps.max() > np.log(_JUMP_IN_RATE):
        year = jumps.idxmax()
        name = steps.loc[year].abs().idxmax()
        before, after = usual[name].loc[:year].iloc[-2:]
        yield (
            f"In {year} the usual {name} of a set that caught something jumps from {before:g} to "
            f"{after:g}. If its unit changes there, the index is wrong: give all years one unit."
        )


def _odd_amounts(sets: pd.DataFrame) -> Iterator[str]:
    efforts = np.unique(sets["effort"])
    if len(efforts) > 1 and (steps := efforts[1:] / efforts[:-1]).max() > _GAP_IN_EFFORT:
        low, high = efforts[steps.argmax() :][:2]
        below = int((sets["effort"] <= low).sum())
        yield (
            f"The effort is {low:g} or less in {counted(below, 'set')}, and {high:g} or more in "
            f"the other {len(sets) - below:,}. Check that all are in one unit, and that none "
            "stands for a missing value."
        )
    for name in ("catch", "effort"):
        at_top = sets[name] == (top := sets[name].max())
        if top in _CODES_FOR_MISSING and top > 2 * sets[name][~at_top].max():
            yield _missing_code(name, top, at_top)


def _repeated_years(sets: pd.DataFrame) -> Iterator[str]:
    """Two sets can be alike by chance, but not every set of a year the same number of times."""
    copies = sets.groupby(list(sets), dropna=False, observed=True).size()
    by_year = copies.groupby(level="year")
    repeated = (by_year.agg(np.gcd.reduce) > 1) & (by_year.size() >= _SETS_TO_SHOW_COPIES)
    if repeated.any():
        yield (
            f"Every set of {named_years(repeated.index[repeated])} stands more than once, as when "
            "two exports overlap. Each copy counts as a set, so the CVs are too small. Remove the "
            "copies."
        )


def _missing_code(name: str, code: float, where: pd.Series) -> str:
    return (
        f"{name} is {code:g} in {counted(int(where.sum()), 'set')}, and that was taken as a "
        "measurement. If it stands for a missing value, empty those cells."
    )


def _omitted_zeros(sets: pd.DataFrame, encounters: pd.Series) -> Iterator[str]:
    zeros, expected = (
        each.groupby(sets["year"]).sum() for each in (sets["catch"] == 0, np.exp(-encounters))
    )
    short = zeros < expected / 2 - 2 * np.sqrt(expected)
    if short.any() or not zeros.any():
        finding = "Every set has a catch"
        if zeros.any():
            finding = f"Far too few sets are without a catch in {named_years(zeros.index[short])}"
        yield (
            f"{finding}. If such sets were left out of the logbook, the index is wrong: add the "
            "sets that caught nothing, with a catch of 0."
        )


def _silent_vessels(sets: pd.DataFrame, encounters: pd.Series) -> Iterator[str]:
    """The chance of no catch in a run of sets is `exp(-encounters)`, summed over the run."""
    if "vessel" not in sets:
        return
    caught_in = sets["year"].where(sets["catch"] > 0).groupby(sets["vessel"])
    first, last = caught_in.transform("min"), caught_in.transform("max")
    silent = ~sets["year"].between(first, last)
    missed = encounters[silent].groupby(sets["vessel"]).sum()
    vessels = missed.index[missed > 8 + np.log(max(sets["vessel"].nunique(), 1))]
    if len(vessels):
        years = sets["year"][silent & sets["vessel"].isin(vessels)]
        yield (
            f"For {counted(len(vessels), 'vessel')} ({listed(map(str, vessels))}) the logbook has "
            f"no shark in {counted(len(years), 'set')} of {named_years(years)}, which is too "
            "many for chance. If sharks were not being reported, remove those sets."
        )


def _turnover(rates: CatchRates, trend_se: float) -> Iterator[str]:
    """Random effects are drawn towards 0, so the year takes part of any drift in them."""
    years = rates.sets["year"]
    for term in rates.fit.design.terms:
        if term.kind != "random" or "year" in term.columns:
            continue
        drift = slope_weights(np.unique(years)) @ rates.log_influence(term)
        stays = years.groupby(rates.fit.design.codes[term])
        within = np.sum((years - stays.transform("mean")) ** 2)
        come_and_go = within < (len(years) - stays.ngroups) * years.var() / 2
        if come_and_go or abs(drift) > max(trend_se, _NOTABLE_DRIFT):
            yield (
                f"Changes of {term.name} go with the years. If the later ones catch more or less, "
                "a random effect removes only part of that, and the trend is biased. Compare it "
                f"with that of a --model that has {term.name} in place of {term}."
            )


def _odd_covariates(rates: CatchRates) -> Iterator[str]:
    zero = rates.sets["catch"] == 0
    for name in (term.name for term in rates.fit.design.terms if term.kind == "smooth"):
        values = rates.sets[name]
        for end in (values.min(), values.max()):
            at_end = values == end
            others = values[~at_end]
            if zero.sum() >= 10 and at_end[zero].mean() > 0.9 and at_end[~zero].mean() < 0.05:
                yield (
                    f"{name} is {end:g} just where the catch is 0. If it was worked out from this "
                    "shark's catch, it hides the trend. Give a --model without it."
                )
            if end in _CODES_FOR_MISSING and (others - end).abs().min() > np.ptp(others) / 4:
                yield _missing_code(name, end, at_end)
