"""The chance that a sampled animal is the parent of a pup of each cohort."""

from __future__ import annotations

import numpy as np

from ckmr_ibm.estimation.dynamics.regions import Fidelity
from ckmr_ibm.estimation.dynamics.stock import Stock
from ckmr_ibm.estimation.kinship.layout import Layout
from ckmr_ibm.estimation.settings.given_data import ADULT, JUVENILE

_RARE = 1e-12


def p_pop(
    layout: Layout, stock: Stock, members: np.ndarray, fidelity: Fidelity | None
) -> np.ndarray:
    """`[set, sex, group, cohort]`: the chance that a member is of that sex and a pup's parent.

    It is the animal's expected relative reproductive output (ERRO) in the pup's year of birth `b`
    (Bravington, Skaug and Anderson 2016). For an animal of age `a` that was sampled in year `t`:

        p_POP = alive(t to b) phi[s, a + b - t] / S[s, b]

    `alive` is 1 up to `t`. After that it is 0 for an animal that was killed, and the survival of
    one that was released. A recorded stage says whether it was mature in `t`, which the ogive in
    `phi` then takes as given. The result is the mean over the sexes and ages in `members`.
    """
    groups, ages, cohorts = layout.groups, stock.biology.ages, layout.cohorts
    matings = range(cohorts.start - max(layout.delays), cohorts.stop)
    lag = (np.array(matings) - groups.sample_years[:, None])[:, None]
    age_then = ages[:, None] + lag
    if plus_group := stock.biology.species.plus_group:
        age_then = np.minimum(age_then, ages[-1])
    once = stock.biology.breeding.breeds_once
    possible = (age_then > 0) & (age_then <= ages[-1]) & ((lag == 0) | (not once))
    released = ~groups.killed & (not once and lag.max() > 0)

    flat = members.reshape(*members.shape[:3], -1).swapaxes(1, 2)
    stages = groups.stage
    total = np.zeros((1, 2, len(stages), len(matings)))
    for stage, lives_on in sorted(set(zip(stages, released, strict=True))):
        alive = possible & ((lag <= 0) | lives_on)
        pups = _output_given_stage(stock, stage, np.where(alive, age_then, 0), lag)
        if plus_group and stage != JUVENILE:
            pups = _with_plus_group(pups, stock, stage, groups.sample_years, lag[:, 0])
        if lives_on:
            pups = pups * _alive_after_release(stock, groups.sample_years, matings)
        if fidelity:
            pups = pups * fidelity.sample_to_breeding(np.abs(lag))
        of_kind = flat @ pups.reshape(*pups.shape[:2], -1, len(matings))
        total = np.where(((stages == stage) & (released == lives_on))[:, None], of_kind, total)
    by_cohort = layout.at_mating(total.swapaxes(2, 3), matings.start, cohorts).swapaxes(2, 3)
    return by_cohort * layout.at_mating(stock.per_output, stock.years.start, cohorts)[:, :, None]


def _output_given_stage(
    stock: Stock, stage: int, age_then: np.ndarray, lag: np.ndarray
) -> np.ndarray:
    """`[set, sex, sample year, age, year of mating]`. Age 0 stands for no output."""
    if stage not in (ADULT, JUVENILE):
        return stock.output_at_age[:, :, age_then]
    maturity = stock.biology.maturity
    then, now = maturity[:, :, age_then], maturity[:, :, None, :, None]
    if stock.biology.breeding.maturity == "annual":
        mature = np.where(lag == 0, float(stage == ADULT), then)
    elif stage == ADULT:
        mature = np.where(lag >= 0, 1.0, then / (now + _RARE))
    else:
        mature = np.where(lag > 0, (then - now) / (1 - now + _RARE), 0.0)
    return mature * stock.fecundity_at_age[:, :, age_then] * (age_then > 0)


def _with_plus_group(
    pups: np.ndarray, stock: Stock, stage: int, sample_years: np.ndarray, lag: np.ndarray
) -> np.ndarray:
    """Its animals are older than `max_age`, so their past output is the mean over the group."""
    gaps, when = np.maximum(-lag, 0), sample_years[:, None] - stock.years.start
    past = stock.past_output_of_plus_group(gaps.max() + 1)[:, :, when, gaps]
    if stage == ADULT:
        past = past / (stock.biology.maturity[..., -1:, None] + _RARE)
    oldest = np.arange(pups.shape[3]) == pups.shape[3] - 1
    return np.where(oldest[:, None] & (lag < 0)[:, None], past[:, :, :, None], pups)


def _alive_after_release(stock: Stock, sample_years: np.ndarray, years: range) -> np.ndarray:
    """`[set, sex, sample year, age then, year]`: the chance of being alive in that year."""
    survival = stock.survival(np.arange(sample_years[0], years[-1]))
    num_ages = survival.shape[3]
    alive = np.ones((len(survival), 2, len(sample_years), num_ages, len(years)), survival.dtype)
    for when, year in enumerate(sample_years):
        chance = np.ones_like(survival[:, :, 0])
        for later in range(1, years[-1] - year + 1):
            # Past `max_age` it is that of a plus group. Without one, such animals have no output.
            ages = np.minimum(np.arange(num_ages) + later - 1, num_ages - 1)
            chance = chance * survival[:, :, year - sample_years[0] + later - 1, ages]
            if (index := year + later - years.start) >= 0:
                alive[:, :, when, :, index] = chance
    return alive
