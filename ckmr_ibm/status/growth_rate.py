"""The distribution of r from Monte Carlo Leslie matrices (Brunel et al. 2018, section 2.3).

See "Growth rate" in docs/methods/status.md.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit

from ckmr_ibm.scenario.biology import Growth
from ckmr_ibm.scenario.curves import FEMALE, Floats, length_at_age, life_history
from ckmr_ibm.scenario.schema import Scenario
from ckmr_ibm.scenario.status import GrowthRate
from ckmr_ibm.status.assessment import Assessment, labelled, summarise
from ckmr_ibm.status.life_table import (
    daughters_per_female,
    mean_age_of_mothers,
    survivorship,
)
from kinfinding.support.errors import InputError
from kinfinding.support.roots import euler_lotka
from kinfinding.support.work import substream

BRUNEL = "brunel-2018"


def growth_rate(
    cases: Mapping[str, Females], settings: GrowthRate, seed: np.random.SeedSequence
) -> Assessment:
    """The estimate is the mean, as in the paper. A lone case may have an empty name."""
    draws: dict[str, Floats] = {}
    rates, by_age, warnings = [], [], []
    for name, females in cases.items():
        mortality = indirect_mortality(females, settings)
        rng = np.random.default_rng(substream(seed, name))
        maternity = _draw_maternity(mortality.to_numpy(), females.daughters, settings, rng)
        r = euler_lotka(maternity)
        draws[labelled("r", name)] = r
        draws[labelled("lifetime_daughters", name)] = maternity.sum(axis=1)
        draws[labelled("generation_years", name)] = mean_age_of_mothers(maternity)
        rates.append(pd.DataFrame({"case": name, "r": r}))
        by_age.append(pd.DataFrame({"case": name, "age": mortality.index}).join(mortality))
        if (share := np.mean(r <= 0)) > 0.025:
            warnings.append(
                f"{labelled('r', name)} is 0 or less in {share:.0%} of the matrices: such a stock "
                "would die out unfished. The indirect mortality rates may not suit this species."
            )
    estimates = summarise(draws).assign(estimate=[values.mean() for values in draws.values()])
    note = (
        f"{settings.draws:,} Leslie matrices, with survival at each age drawn between the lowest "
        f"and highest indirect estimates at {settings.temperature:g} degrees C."
    )
    tables = {"draws": pd.concat(rates), "mortality": pd.concat(by_age)}
    return Assessment(estimates, True, tuple(warnings), (note,), tables)


def _draw_maternity(
    mortality: Floats, daughters: Floats, settings: GrowthRate, rng: np.random.Generator
) -> Floats:
    shape, survival = (settings.draws, len(daughters)), np.exp(-mortality)
    alive = survivorship(rng.uniform(survival.min(axis=1), survival.max(axis=1), shape))
    # The floor is above zero so that a species with one breeding age still has a rate.
    return alive * daughters * np.maximum(rng.normal(1, settings.fertility_cv, shape), 1e-3)


def scenario_females(scenario: Scenario) -> Females:
    life, daughters = life_history(scenario), daughters_per_female(scenario)
    if not daughters.any():
        raise InputError(
            "species.female_maturity: no female matures by max_age. Correct one of them."
        )
    growth = scenario.species.growth
    if growth.model != "von-bertalanffy":
        growth = _nearest_von_bertalanffy(life.length[FEMALE], growth)
    return Females(growth, scenario.species.female_maturity.a50, life.weight[FEMALE], daughters)


def _nearest_von_bertalanffy(lengths: Floats, start: Growth) -> Growth:
    """The estimators were made for that curve's parameters, which are not Gompertz's."""
    from scipy.optimize import least_squares

    def curve(logs: Floats) -> Growth:
        l_inf, k, before_birth = np.exp(logs).tolist()
        return Growth(l_inf=l_inf, k=k, t0=-before_birth, cv=0)

    ages = np.arange(len(lengths), dtype=float)
    first = np.log([start.l_inf, start.k, 1.0])
    found = least_squares(
        lambda logs: np.log(length_at_age(curve(logs), ages) / lengths),
        first,
        bounds=(first - 8, first + 8),
    )
    return curve(found.x)


def brunel_cases() -> dict[str, Females]:
    """Table 3 of the paper. Growth is in fork length; maturity and litters in total metres."""
    curves = (
        Growth(l_inf=407.56, k=0.04, t0=-7.08, cv=0),
        Growth(l_inf=350.3, k=0.064, t0=-3.09, cv=0),
    )
    ages, cases = np.arange(33.0), list[Females]()
    for growth in curves:
        fork = length_at_age(growth, ages)
        metres = (fork + 1.7101) / 0.929 / 100
        logit = -53.14 + 19.46 * metres
        daughters = expit(logit) * 0.81 * metres**2.346 / 2
        maturity_age, weight = float(np.interp(0, logit, ages)), 0.0000349 * fork**2.76544
        cases += [Females(growth, maturity_age, weight, daughters / cycle) for cycle in (2, 3)]
    return {f"Scenario {number}": case for number, case in enumerate(cases, 1)}


@dataclass(frozen=True)
class Females:
    """A female life history without its mortality. Arrays run from age 0 to the lifespan."""

    growth: Growth
    """A von Bertalanffy curve."""
    maturity_age: float
    weight: Floats
    """Kg."""
    daughters: Floats
    """Female pups a year from each female."""


def indirect_mortality(females: Females, settings: GrowthRate) -> pd.DataFrame:
    """Natural mortality at age, inferred from growth, size, maturity and lifespan.

    Instantaneous rates: a row for each age from 0, and a column for each estimator.
    """
    growth, ages = females.growth, np.arange(len(females.weight), dtype=float)
    grams = 1000 * females.weight * settings.dry_weight_share
    pauly = 10**-0.0066 * growth.l_inf**-0.279 * growth.k**0.6543 * settings.temperature**0.4634
    return pd.DataFrame(
        {
            "pauly": pauly,
            "hoenig": np.exp(1.46) * ages[-1] ** -1.01,
            "jensen_growth": 1.5 * growth.k,
            "jensen_maturity": 1.65 / females.maturity_age,
            "peterson_wroblewski": 1.92 * grams**-0.25,
            "chen_watanabe": _chen_watanabe(growth, ages),
        }
    )


def _chen_watanabe(growth: Growth, ages: Floats) -> Floats:
    k, t0 = growth.k, growth.t0
    old_age = t0 - np.log(1 - np.exp(k * t0)) / k
    to_grow = np.exp(-k * (np.minimum(ages, old_age) - t0))
    # Past 2 the quadratic heads for zero and mortality for infinity, so it is held there.
    past = np.clip(k * (ages - old_age), 0, 2)
    return k / (1 - to_grow + to_grow * (past - past**2 / 2))
