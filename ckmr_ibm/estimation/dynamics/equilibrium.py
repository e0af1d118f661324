"""A stock in steady growth: survivors for each pup, and how many pups recruit.

See "The age-structured model" in docs/methods/estimation.md.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ckmr_ibm.estimation.biology.curves import Biology, column
from ckmr_ibm.estimation.dynamics.fishing import SUPPLIED_HARVEST_RATE
from ckmr_ibm.estimation.parameters.derivatives import at_least, powers, running_product
from ckmr_ibm.scenario.curves import FEMALE
from ckmr_ibm.scenario.stock import DensityDependence
from kinfinding.support.roots import euler_lotka, falling_root

_LONGEVITY_TIMES_MORTALITY = 4.2
_YEARS_IN_PLUS_GROUP = 400
"""It keeps the sum over the plus group finite, whatever rates are tried."""


def longevity_mortality(max_age: int) -> float:
    """The mortality at which 1.5% reach `max_age`."""
    return _LONGEVITY_TIMES_MORTALITY / max_age


def natural_survival(biology: Biology, mortality: np.ndarray) -> np.ndarray:
    """`[set, sex, age]`, at this mortality of adults."""
    pups = biology.mortality * (biology.ages == 0)
    return np.exp(-mortality[:, None, None] * biology.mortality_shape - pups)


@dataclass(frozen=True)
class SteadyStock:
    """One whose yearly `survival[set, sex, age]` has always been the same."""

    biology: Biology
    survival: np.ndarray

    def survivors(self) -> np.ndarray:
        """`l[set, sex, age]`: those that reach each age, for each pup that recruits."""
        return running_product(self.survival) * self.biology.sex_ratio[:, :, None]

    def older(self, growth: np.ndarray | float = 0.0) -> np.ndarray:
        """`[set, sex]`: the animals beyond `max_age`, for each one that is just that old.

        It is `q + q^2 + ...`, with `q = survival exp(-growth)`; and 0 without a plus group.
        """
        q = self.survival[..., -1] * np.exp(-column(growth))
        if not self.biology.species.plus_group:
            return 0 * q
        return q * (1 - q**_YEARS_IN_PLUS_GROUP) / (1 - q + 1e-300)

    def numbers(self, growth: np.ndarray | float = 0.0) -> np.ndarray:
        """`[set, sex, age]` at a census, for each pup that recruits in that year."""
        numbers = self.survivors()
        if np.any(growth):
            numbers = numbers * np.exp(-column(growth)[..., None] * self.biology.ages)
        numbers[..., -1] *= 1 + self.older(growth)
        return numbers

    def daughters(self, growth: np.ndarray | float = 0.0) -> np.ndarray:
        """`[set]`: a newborn female's lifetime daughters if all pups recruit, `D`.

        With `growth`, each is discounted by it to her own birth.
        """
        return (self.numbers(growth)[:, FEMALE] * self.biology.recruits_per_female).sum(axis=1)

    def growth_rate(self, share: np.ndarray) -> np.ndarray:
        """`[set]`, if this `share` of the pups recruit."""
        maternity = self.survivors()[:, FEMALE] * self.biology.recruits_per_female * share[:, None]
        if self.biology.species.plus_group:
            later = powers(self.survival[:, FEMALE, -1], _YEARS_IN_PLUS_GROUP + 1)[:, 1:]
            maternity = np.hstack([maternity, maternity[:, -1:] * later])
        return euler_lotka(maternity)


def recruiting_share(
    curve: DensityDependence, daughters: np.ndarray, depletion: np.ndarray
) -> np.ndarray:
    """`R / P`: the share of the `P` pups that recruit, at the `depletion` `x = P / P0`.

    An unfished stock is level, so `R0 / P0 = 1 / D` for `D` unfished `daughters`. Then:

        Beverton-Holt with steepness h:       R / P = 4 h / (D (1 - h + (5 h - 1) x))
        the same, if all recruit at x = 0:    R / P = 1 / (1 + (D - 1) x)
        low fecundity (Taylor et al. 2013):   R / P = exp(-log(D) (1 - z_frac (1 - x^beta)))
    """
    if curve.model == "low-fecundity":
        z_frac, beta = column(curve.z_frac)[:, 0], column(curve.beta)[:, 0]
        return np.exp(-np.log(daughters) * (1 - z_frac * (1 - depletion**beta)))
    if curve.steepness is None:
        return 1 / (1 + (daughters - 1) * depletion)
    h = column(curve.steepness)[:, 0]
    return 4 * h / (daughters * (1 - h + (5 * h - 1) * depletion))


def steady_depletion(
    curve: DensityDependence, unfished: np.ndarray, fished: np.ndarray
) -> np.ndarray:
    """The depletion at which a female who has `fished` daughters just replaces herself, or 0.

    It solves `fished * recruiting_share(curve, unfished, x) = 1` for `x`.
    """
    if curve.model == "low-fecundity":
        z_frac, beta = column(curve.z_frac)[:, 0], column(curve.beta)[:, 0]
        power = 1 - (1 - np.log(fished) / np.log(unfished)) / z_frac
        return np.where(power.real > 0, np.where(power.real > 0, power, 1) ** (1 / beta), 0)
    h = unfished / (4 + unfished) if curve.steepness is None else column(curve.steepness)[:, 0]
    return at_least((4 * h * fished / unfished - 1 + h) / (5 * h - 1), 0.0)


@dataclass(frozen=True)
class PerRecruit:
    """The rates that keep a stock level, for a single set of biological values."""

    biology: Biology

    @property
    def stated_mortality(self) -> float:
        return float(self.biology.adult_mortality[0])

    def daughters(self, mortality: float, harvest_rate: float) -> float:
        natural = natural_survival(self.biology, np.array([mortality]))
        survival = natural * (1 - harvest_rate * self.biology.selectivity)
        return float(SteadyStock(self.biology, survival).daughters()[0])

    def level_harvest_rate(self, mortality: float) -> float:
        """The rate at which a female just replaces herself, or 0 if she cannot even unfished."""
        return falling_root(lambda h: self.daughters(mortality, h) - 1, 0.0, SUPPLIED_HARVEST_RATE)

    def level_mortality(self) -> float:
        return falling_root(lambda m: self.daughters(m, 0.0) - 1, 0.01, 3.0)
