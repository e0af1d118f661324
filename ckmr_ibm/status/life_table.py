"""Survivorship, maternity and generation length of a female life table."""

from __future__ import annotations

import numpy as np

from ckmr_ibm.scenario.curves import FEMALE, Floats, life_history
from ckmr_ibm.scenario.schema import Scenario


def survivorship(survival: Floats) -> Floats:
    """Share of pups alive at each age, from yearly survival by age on the last axis."""
    alive = np.ones_like(survival)
    alive[..., 1:] = np.cumprod(survival[..., :-1], axis=-1)
    return alive


def mean_age_of_mothers(maternity: Floats) -> Floats:
    return maternity @ np.arange(maternity.shape[-1]) / maternity.sum(axis=-1)


def daughters_per_female(scenario: Scenario) -> Floats:
    """By age, a year, after the mean loss to recruitment failure and with no crowding."""
    breeding = scenario.reproduction
    loss = breeding.recruitment_failure_probability * (1 - breeding.recruitment_failure_survival)
    return life_history(scenario).pups_per_female * breeding.female_share * (1 - loss)


def unfished_maternity(scenario: Scenario) -> Floats:
    survival = np.exp(-life_history(scenario).mortality[FEMALE])
    ages = np.arange(len(survival))
    if scenario.species.plus_group:  # Until a millionth of it is left.
        ages = np.r_[ages, np.full(int(np.log(1e-6) / np.log(survival[-1] + 1e-300)), ages[-1])]
    return survivorship(survival[ages]) * daughters_per_female(scenario)[ages]


def generation_length(scenario: Scenario) -> float:
    given = scenario.status.generation_years
    return given or float(mean_age_of_mothers(unfished_maternity(scenario)))
