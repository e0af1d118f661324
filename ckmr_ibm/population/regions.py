"""Where each animal lives, was born and breeds.

See "Space" in docs/methods/population.md.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from ckmr_ibm.population.ancestry import Ints
from ckmr_ibm.population.animals import WORD, Animals, Counts, Words, random_words
from ckmr_ibm.scenario.curves import FEMALE, Floats
from ckmr_ibm.scenario.space import Space
from kinfinding.support.jit import kernel

Places = NDArray[np.int8]


class Regions:
    def __init__(
        self, space: Space, animals: Animals, rng: np.random.Generator, first_year: int = 0
    ) -> None:
        self._animals, self._rng, self._first_year = animals, rng, first_year
        self._productivity = np.array(space.productivity or [1.0] * len(space.regions))
        self.names = space.regions
        size = len(self.names)
        self._shares = normalised(space.shares or [1.0] * size)
        destinations = normalised(space.destinations or [self._shares.tolist()] * size)
        self._cumulative = np.cumsum(destinations, axis=1)
        self._philopatry = (space.philopatry, space.male_philopatry)
        animals.ancestry.note_regions(self.names, self._natal_of_living)

    @property
    def current(self) -> Places:
        return self._animals.column("region", np.int8, 0)

    @property
    def natal(self) -> Places:
        return self._animals.column("natal_region", np.int8, 0)

    def _natal_of_living(self) -> Places:
        # A method, since a lambda would go on reading the original in a copy of the simulation.
        return self.natal

    def settle(self, block: slice, places: np.ndarray | None = None) -> None:
        """Put newcomers in their natal regions: `places`, or random ones for founders."""
        if places is None:
            places = self._rng.choice(len(self.names), block.stop - block.start, p=self._shares)
        self.current[block] = self.natal[block] = places

    def breeding_places(self, slots: Ints, sex: int) -> Places:
        places = self.current[slots]
        if self._philopatry[sex]:
            homing = self._rng.random(len(slots)) < self._philopatry[sex]
            places = np.where(homing, self.natal[slots], places)
        return places

    def move(self, movement: Floats) -> None:
        start, count = self._animals.start, self._animals.count * (movement > 0)
        words = random_words(self._rng, int(count.sum()))
        _move(self.current, start, count, movement, self._cumulative, words)

    def tally(self, slots: Ints) -> Counts:
        return np.bincount(self.current[slots], minlength=len(self.names))

    def tally_breeders(self, females: Ints) -> Floats:
        """By the region in which they are expected to pup."""
        homing = self._philopatry[FEMALE]
        born = np.bincount(self.natal[females], minlength=len(self.names))
        return homing * born + (1 - homing) * self.tally(females)

    def productivity(self, year: int, places: Places) -> Floats | float:
        return self._productivity[places] if year >= self._first_year else 1.0


def normalised(shares: list[float] | list[list[float]]) -> Floats:
    values = np.array(shares)
    return values / values.sum(axis=-1, keepdims=True)


@kernel
def _move(
    places: Places, start: Counts, count: Counts, movement: Floats, cumulative: Floats, words: Words
) -> None:
    used = 0
    for sex in range(2):
        for age in range(count.shape[1]):
            limit = movement[sex, age] * WORD
            for slot in range(start[sex, age], start[sex, age] + count[sex, age]):
                if words[used] < limit:
                    # A draw below the limit is still uniform, so it also picks the destination.
                    draw, origin, place = words[used] / limit, places[slot], 0
                    for region in range(len(cumulative) - 1):
                        place += draw >= cumulative[origin, region]
                    places[slot] = place
                used += 1
