"""The steady growth that the scenario implies in its first year, from the Euler-Lotka equation.

See "Density dependence" in docs/methods/population.md.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ckmr_ibm.population.harvest import MAX_HARVEST_RATE, fleet_risks
from ckmr_ibm.scenario.curves import FEMALE, MALE, Floats, LifeHistory
from ckmr_ibm.scenario.fleets import fleet_key
from ckmr_ibm.scenario.schema import Scenario
from ckmr_ibm.scenario.stock import DensityDependence
from kinfinding.support.errors import InputError
from kinfinding.support.roots import falling_root

_FEWEST_DAUGHTERS = 1e-3
_LEVEL = 1e-9


@dataclass(frozen=True)
class RecruitmentCurve:
    density: DensityDependence
    unfished_pups: float
    """`P0`."""
    unfished_daughters: float
    """`D`: a newborn female's lifetime daughters, if she is not fished and every pup recruits."""

    def recruiting_share(self, pups: float) -> float:
        density, daughters = self.density, self.unfished_daughters
        x = max(pups / self.unfished_pups, 1e-12)
        if (h := density.steepness) is not None:
            return 4 * h / (1 - h + (5 * h - 1) * x) / daughters
        if density.z_frac is not None and density.beta is not None:
            # Taylor et al. (2013): exp(-z0 (1 - z_frac (1 - x^beta))), with z0 = log(D).
            power = np.exp(min(density.beta * np.log(x), 100))
            return float(np.exp(-np.log(daughters) * (1 - density.z_frac * (1 - power))))
        return 1 / (1 + pups / (self.unfished_pups / (daughters - 1)))


@dataclass(frozen=True)
class Equilibrium:
    usual_rates: Floats
    """By fleet: its `harvest_rate`, with a number for `stable`."""
    harvest_rate: float
    """The fleets' rates times the shares that they kill, summed. It is 0 for an unfished start."""
    risk: Floats
    """By sex and age: the chance of being killed by any fleet."""
    growth_rate: float
    """Log of the yearly change in numbers."""
    crowding: float
    """Share of pups that density dependence lets through."""
    curve: RecruitmentCurve | None
    daughters: float
    """A newborn female's lifetime daughters at this harvest rate, before density dependence."""


def stable_numbers(
    scenario: Scenario, life: LifeHistory, risk: Floats | float, growth_rate: float
) -> Floats:
    """Numbers by sex and age, pups included, with `population.females` aged 1 and over."""
    yearly = np.log1p(-risk) - life.mortality - growth_rate
    logs = np.cumsum(yearly, axis=1) - yearly
    if life.plus_group:  # 1 + s + s^2 + ... = 1 / (1 - s)
        logs[:, -1] -= np.log(-np.expm1(np.minimum(yearly[:, -1], -1e-12)))
    share = scenario.reproduction.female_share
    numbers = np.exp(logs - logs.max()) * np.array([[share], [1 - share]])
    return numbers * (scenario.population.females / numbers[FEMALE, 1:].sum())


def find_equilibrium(scenario: Scenario, life: LifeHistory) -> Equilibrium:
    _check_maturity(scenario, life)
    population, curve = scenario.population, _recruitment_curve(scenario, life)
    fishing = life.fleets.during(population.first_year - 1)

    def recruiting(pups: float) -> float:
        return curve.recruiting_share(pups) if curve else 1.0

    def surplus(rates: Floats, growth_rate: float = 0.0) -> float:
        risk = fleet_risks(fishing, rates).sum(axis=0)
        pups, multiple = _births(scenario, life, risk, growth_rate)
        return multiple * recruiting(pups) - 1

    usual_rates = _usual_rates(scenario, fishing.killed, surplus)
    rates = usual_rates * (population.start != "unfished")
    risk = fleet_risks(fishing, rates).sum(axis=0)
    daughters = _births(scenario, life, risk, 0.0)[1]
    if not daughters > _FEWEST_DAUGHTERS:
        raise InputError(
            f"The stock goes extinct within a generation: a newborn female leaves {daughters:.2g} "
            "daughters. Lower the mortality or fishery.harvest_rate, or correct female_maturity."
        )
    growth_rate, density = 0.0, population.density_dependence
    if abs(excess := surplus(rates)) > _LEVEL:
        if density and density.has_own_curve:
            reach = _nearest_reach(lambda r: surplus(rates, r))
        else:
            reach = abs(np.log1p(excess)) + abs(np.log(daughters)) + 1
        growth_rate = falling_root(lambda r: surplus(rates, r), -reach, reach)
    crowding = recruiting(_births(scenario, life, risk, growth_rate)[0])
    at_ceiling = (
        density and density.model == "ceiling" and population.capacity == population.females
    )
    if at_ceiling and growth_rate > 0:
        growth_rate, crowding = 0.0, 1 / daughters
    harvest_rate = float(rates @ fishing.killed)
    return Equilibrium(usual_rates, harvest_rate, risk, growth_rate, crowding, curve, daughters)


def _births(
    scenario: Scenario, life: LifeHistory, risk: Floats | float, growth_rate: float
) -> tuple[float, float]:
    """Pups that such a stock bears, and its recruits as a multiple of those that it needs."""
    breeding = scenario.reproduction
    lost = breeding.recruitment_failure_probability * (1 - breeding.recruitment_failure_survival)
    numbers = stable_numbers(scenario, life, risk, growth_rate)
    pups = float(numbers[FEMALE] @ life.pups_per_female)
    return pups, pups * (1 - lost) / max(float(numbers[:, 0].sum()), 1e-200)


def _recruitment_curve(scenario: Scenario, life: LifeHistory) -> RecruitmentCurve | None:
    population = scenario.population
    if (density := population.density_dependence) is None or density.model == "ceiling":
        return None
    pups, daughters = _births(scenario, life, 0.0, 0.0)
    if daughters <= (1 if density.steepness is None else 0):
        raise _cannot_replace_itself("population.density_dependence", daughters)
    scale = (population.capacity or 0) / population.females
    return RecruitmentCurve(density, pups * scale, daughters)


def _usual_rates(scenario: Scenario, killed: Floats, surplus: Callable[[Floats], float]) -> Floats:
    """By fleet. Those that say `stable` share the rate that leaves no surplus."""
    fleets = scenario.all_fleets
    is_stable = np.array([fleet.harvest_rate == "stable" for fleet in fleets.values()])
    stated = np.array(
        [0.0 if f.harvest_rate == "stable" else f.harvest_rate for f in fleets.values()]
    )
    if scenario.population.start == "unfished":
        for name, fleet in fleets.items():
            if fleet.harvest_rate == "stable" and fleet.catches is None:
                raise InputError(
                    f'{fleet_key(name)}.harvest_rate: only a rate of 0 is "stable" for a stock '
                    "that starts unfished. Give a number, or catches."
                )
        return stated
    if (taken := stated @ killed) > max(MAX_HARVEST_RATE, *(stated * killed)):
        raise InputError(
            f"fleets: their harvest rates add up to {taken:.3g}, and together they can kill at "
            f"most {MAX_HARVEST_RATE} of a stock. Lower them."
        )
    if not is_stable.any():
        return stated
    table = fleet_key(list(fleets)[is_stable.argmax()])
    highest = max(MAX_HARVEST_RATE - taken, 0) / max(is_stable @ killed, 1e-9)
    if surplus(0 * stated) < -_LEVEL:
        raise _cannot_replace_itself(f"{table}.harvest_rate", surplus(0 * stated) + 1)
    if surplus(stated) < -_LEVEL:
        raise InputError(
            f'{table}.harvest_rate: no rate is "stable", as the other fleets alone make the stock '
            "decline. Give a number, or lower their rates."
        )
    if surplus(stated + highest * is_stable) > 0:
        raise InputError(
            f'{table}.harvest_rate: no rate is "stable", as the stock grows even at '
            f"{MAX_HARVEST_RATE}. Give a number, or let {table}.selectivity take more ages."
        )
    if surplus(stated) < _LEVEL:
        return stated
    rate = falling_root(lambda rate: surplus(stated + rate * is_stable), 0.0, highest)
    return stated + rate * is_stable


def _nearest_reach(surplus: Callable[[float], float]) -> float:
    """A steep curve can give further growth rates, far from 0, at which nearly all are old."""
    for reach in np.geomspace(1e-3, 5, 60):
        if surplus(-reach) > 0 > surplus(reach):
            return float(reach)
    raise InputError(
        "population.females: the recruitment curve allows no steady state with so many. Lower it, "
        "or raise population.density_dependence.capacity."
    )


def _check_maturity(scenario: Scenario, life: LifeHistory) -> None:
    if life.plus_group and scenario.reproduction.breeds_once:
        raise InputError(
            "species.plus_group: cannot be simulated with reproduction.breeds_once. Remove it, and "
            "raise species.max_age until all have bred."
        )
    for sex, name in ((FEMALE, "female"), (MALE, "male")):
        if life.maturity[sex].max() < 1e-6:
            raise InputError(
                f"species.{name}_maturity: there are no mature {name}s, as none matures by max_age "
                f"({scenario.species.max_age}). Lower a50 and a95, or raise max_age."
            )


def _cannot_replace_itself(key: str, daughters: float) -> InputError:
    return InputError(
        f"{key}: the stock cannot stay constant, as even unfished a newborn female leaves only "
        f"{daughters:.3g} daughters. Raise survival or litter size, or let it decline: give "
        "fishery.harvest_rate as a number, with no density dependence."
    )
