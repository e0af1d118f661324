"""A stock in steady growth: survivors for each pup, and the rates that keep it level."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ckmr_ibm.estimation.biology.curves import Biology
from ckmr_ibm.estimation.parameters.derivatives import running_product
from ckmr_ibm.scenario.curves import FEMALE
from kinfinding.support.roots import falling_root

SUPPLIED_HARVEST_RATE = 0.9
"""Above this, the harvest rate bends smoothly towards its cap and the catch falls short."""
_LONGEVITY_TIMES_MORTALITY = 4.2


def longevity_mortality(max_age: int) -> float:
    """The mortality at which 1.5% reach `max_age`."""
    return _LONGEVITY_TIMES_MORTALITY / max_age


def natural_survival(biology: Biology, mortality: np.ndarray) -> np.ndarray:
    """`[set, sex, age]`, at this mortality of adults."""
    pups = biology.mortality * (biology.ages == 0)
    return np.exp(-mortality[:, None, None] * biology.mortality_shape - pups)


def survivors(biology: Biology, natural: np.ndarray, harvest_rate: np.ndarray) -> np.ndarray:
    """`[set, sex, age]`: numbers for each pup born."""
    yearly = natural * (1 - harvest_rate[:, None, None] * biology.selectivity)
    return running_product(yearly) * biology.sex_ratio[:, :, None]


@dataclass(frozen=True)
class PerRecruit:
    """For a single set of biological values."""

    biology: Biology

    @property
    def stated_mortality(self) -> float:
        return float(self.biology.adult_mortality[0])

    def daughters(self, mortality: float, harvest_rate: float) -> float:
        """A newborn female's lifetime daughters, without density dependence."""
        natural = natural_survival(self.biology, np.array([mortality]))
        females = survivors(self.biology, natural, np.array([harvest_rate]))[0, FEMALE]
        return float(females @ self.biology.recruits_per_female[0])

    def level_harvest_rate(self, mortality: float) -> float:
        """The rate at which a female just replaces herself, or 0 if she cannot even unfished."""
        return falling_root(lambda h: self.daughters(mortality, h) - 1, 0.0, SUPPLIED_HARVEST_RATE)

    def level_mortality(self) -> float:
        return falling_root(lambda m: self.daughters(m, 0.0) - 1, 0.01, 3.0)
