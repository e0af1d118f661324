"""The lengths of caught animals: the age-length key times the selectivity by length."""

from __future__ import annotations

import numpy as np

from ckmr_ibm.population.animals import length_factor
from ckmr_ibm.scenario.curves import FEMALE, MALE, Floats, LifeHistory
from ckmr_ibm.scenario.gears import Gear

WIDEST_DEVIATE = 4.0
_EDGES = np.linspace(-WIDEST_DEVIATE, WIDEST_DEVIATE, 401)
_MIDDLES, _STEP = (_EDGES[1:] + _EDGES[:-1]) / 2, _EDGES[1] - _EDGES[0]


class CaughtLengths:
    """For one gear. A deviate is an animal's length in standard deviations from its age's mean."""

    def __init__(self, life: LifeHistory, gear: Gear) -> None:
        factors = length_factor(_MIDDLES, life.length_cv[:, None])
        lengths = life.length[:, :, None] * factors[:, None]
        chance = np.array([gear.length_part(lengths[s].ravel())[s] for s in (FEMALE, MALE)])
        chance = chance.reshape(lengths.shape) + 1e-200
        normal = np.exp(-(_MIDDLES**2) / 2) / np.exp(-(_MIDDLES**2) / 2).sum()
        self._relative = chance / (chance @ normal)[..., None]
        # One rising curve for all: sex and age number i own the heights from i to i + 1.
        self._cumulative = np.r_[0, np.cumsum(self._relative * normal)]

    def draw(self, sex: np.ndarray, age: np.ndarray, rng: np.random.Generator) -> Floats:
        """Deviates of caught animals."""
        cell = sex.astype(int) * self._relative.shape[1] + age
        heights = cell + rng.random(len(cell))
        steps = np.interp(heights, self._cumulative, np.arange(len(self._cumulative)))
        return _EDGES[0] + _STEP * np.clip(steps - cell * len(_MIDDLES), 0, len(_MIDDLES))

    def relative_chance(self, sex: np.ndarray, age: np.ndarray, deviates: Floats) -> Floats:
        """Of being caught, over the mean of that sex and age."""
        return self._relative[sex, age, np.searchsorted(_EDGES[1:-1], deviates)]


class LengthsByGear(dict[Gear, CaughtLengths]):
    """Each is worked out when it is first needed."""

    def __init__(self, life: LifeHistory) -> None:
        self._life = life

    def __missing__(self, gear: Gear) -> CaughtLengths:
        return self.setdefault(gear, CaughtLengths(self._life, gear))
