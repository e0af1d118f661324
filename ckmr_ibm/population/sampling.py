"""Which animals give tissue.

See "Sampling" in docs/methods/population.md.
"""

from __future__ import annotations

import numpy as np

from ckmr_ibm.population.ancestry import BORN, MOTHER, Ints
from ckmr_ibm.population.animals import Animals, Counts
from ckmr_ibm.population.pedigree.arrays import UNKNOWN
from ckmr_ibm.population.ranges import ranges
from ckmr_ibm.population.regions import Regions, normalised
from ckmr_ibm.scenario.curves import Floats, LifeHistory
from ckmr_ibm.scenario.schema import Scenario
from kinfinding.support.errors import InputError

_NOTABLE_SHORTFALL = 0.05

_Pool = tuple[Ints, Floats]
"""Animals that can be sampled, and for each a random time at which it would be."""


class Sampler:
    def __init__(
        self,
        scenario: Scenario,
        life: LifeHistory,
        animals: Animals,
        regions: Regions | None,
        rng: np.random.Generator,
    ) -> None:
        self._life, self._animals, self._regions, self._rng = life, animals, regions, rng
        self._effort, self._littermates = scenario.sampling.effort, scenario.sampling.littermates
        self._fished = scenario.fishery.exists
        self._region_shares = scenario.space and scenario.space.sampling_shares
        self._short_years: list[int] = []
        self._bycatch_years: list[int] = []
        # One entry a sample, in the order of the ancestry's `sample_rows`.
        self.years = np.empty(0, np.int64)
        self.length_factors: Floats = np.empty(0)
        self.places = np.empty(0, np.int8)
        self.mature = np.empty(0, bool)
        self.hauls = np.empty(0, np.int64)
        """For litter-mates that were caught together: a number that they share within the year."""
        self._leaders: dict[int, int] = {}

    @property
    def warnings(self) -> tuple[str, ...]:
        causes = {
            "there were too few animals of the ages that the sampling selectivity asks for, so "
            "other ages made up the number": self._short_years,
            "the catch held too few animals for the samples, so more were killed and are counted "
            "in the catch": self._bycatch_years,
        }
        return tuple(
            f"In {', '.join(map(str, years))} {cause}." for cause, years in causes.items() if years
        )

    def take_and_release(self, year: int) -> None:
        if self._effort.get(year):
            self._take(year, np.zeros_like(self._animals.count), from_catch=False)

    def take_lethally(self, year: int, caught: Counts, given_catch: float | None) -> Counts | int:
        """Sample just after the harvest. Returns the deaths that this adds to it.

        A scenario whose own catch cannot supply its samples is refused. A catch that is given for
        the year cannot be foreseen, so bycatch then makes up the number.
        """
        if not self._effort.get(year):
            return 0
        from_catch = self._fished if given_catch is None else given_catch > 0
        slots = self._take(year, caught, from_catch=from_catch, bycatch=bool(given_catch))
        all_dead = from_catch and not self._littermates and year not in self._bycatch_years
        return 0 if all_dead else self._animals.remove(slots)

    def _take(self, year: int, caught: Counts, *, from_catch: bool, bycatch: bool = False) -> Ints:
        animals, life, rng = self._animals, self._life, self._rng
        present = animals.count + caught
        start, count, weight = living = animals.start, animals.count, life.sampling_selectivity
        if from_catch:
            start, count = animals.start + animals.count, caught
            gear = life.selectivity
            weight = np.divide(weight, gear, out=np.zeros_like(gear), where=gear > 0)
        pool, wanted, parts = self._pool(start, count, weight), self._effort[year], []
        for place, quota, when in self._quotas(year):
            here, in_hand = self._within(place, pool), pool[0][:0]
            if bycatch and quota > len(here[0]):
                in_hand, here = here[0], self._within(place, self._pool(*living))
                if year not in self._bycatch_years:
                    self._bycatch_years.append(year)
            more = _earliest(here, quota - len(in_hand), when, from_catch and not bycatch)
            parts.append(np.concatenate([in_hand, more]))
        if self._littermates:
            parts = [self._with_littermates(part, year, present) for part in parts]
        slots = rng.permutation(np.concatenate(parts))

        asked = present * life.sampling_selectivity
        shortfall = np.maximum(wanted * asked / asked.sum() - count, 0).sum()
        skewed = shortfall > _NOTABLE_SHORTFALL * wanted and np.ptp(weight[asked > 0]) > 0
        if skewed and year not in self._bycatch_years:
            self._short_years.append(year)
        self._record(year, slots)
        return slots

    def _pool(self, start: Counts, count: Counts, weight: Floats) -> _Pool:
        count = count * (weight > 0)
        slots = ranges(start, count).astype(np.int32)
        # Taking the earliest of exponential clocks is weighted sampling without replacement.
        with np.errstate(over="ignore"):
            clocks = self._rng.standard_exponential(len(slots)) / np.repeat(weight, count.ravel())
        return slots, clocks

    def _quotas(self, year: int) -> list[tuple[int | None, int, str]]:
        """Each region that is sampled apart, its number of samples, and its name in a message."""
        if not (self._regions and self._region_shares):
            return [(None, self._effort[year], str(year))]
        quotas = self._rng.multinomial(self._effort[year], normalised(self._region_shares))
        names = enumerate(self._regions.names)
        return [(place, quotas[place], f"{year} in region {name!r}") for place, name in names]

    def _within(self, place: int | None, pool: _Pool) -> _Pool:
        if place is None or not self._regions:
            return pool
        here = self._regions.current[pool[0]] == place
        return pool[0][here], pool[1][here]

    def _with_littermates(self, picks: Ints, year: int, present: Counts) -> Ints:
        """Each young pick brings litter-mates along, until there are as many samples as picks."""
        assert self._littermates
        animals, young = self._animals, slice(self._littermates.max_age + 1)
        pool = ranges(animals.start[:, young], present[:, young]).astype(np.int32)
        pool = pool[animals.links[pool, MOTHER] != UNKNOWN]
        pool_litters = self._litter_keys(pool, year)
        order = np.argsort(pool_litters, kind="stable")
        pool, pool_litters = pool[order], pool_litters[order]

        picks = self._rng.permutation(picks)
        litters = self._litter_keys(picks, year)
        first = np.searchsorted(pool_litters, litters)
        sizes = np.searchsorted(pool_litters, litters, side="right") - first
        mates, leaders = pool[ranges(first, sizes)], np.repeat(np.arange(len(picks)), sizes)
        # In random order, so that cutting the last group short favours neither sex.
        along = self._rng.permutation(len(mates))
        along = along[self._rng.random(len(mates)) < self._littermates.probability]
        turn = np.concatenate([np.arange(len(picks)), leaders[along]])
        queue = np.concatenate([picks, mates[along]])[np.argsort(turn, kind="stable")]
        taken = np.sort(np.unique(queue, return_index=True)[1])[: len(picks)]
        self._leaders |= dict(
            zip(queue[taken].tolist(), picks[np.sort(turn)[taken]].tolist(), strict=True)
        )
        return queue[taken]

    def _litter_keys(self, slots: Ints, year: int) -> np.ndarray:
        """Equal for litter-mates in the same region."""
        links = self._animals.links[slots].astype(np.int64)
        place = self._regions.current[slots] if self._regions else 0
        return (links[:, MOTHER] * 256 + year - (links[:, BORN] >> 1)) * 256 + place

    def _record(self, year: int, slots: Ints) -> None:
        animals = self._animals
        animals.ancestry.record_samples(animals.links, slots)
        factors = animals.length_factor(slots, self._life.length_cv, self._rng)
        self.years = np.append(self.years, np.full(len(slots), year))
        self.length_factors = np.append(self.length_factors, factors)
        self.mature = np.append(self.mature, animals.is_mature(slots, year))
        if self._littermates:
            self.hauls = np.append(self.hauls, [self._leaders.pop(slot) for slot in slots.tolist()])
        if self._regions:
            self.places = np.append(self.places, self._regions.current[slots])


def _earliest(pool: _Pool, wanted: int, when: str, from_catch: bool) -> Ints:
    candidates, clocks = pool
    if wanted > len(candidates):
        source = "the catch holds" if from_catch else "the stock holds"
        fix = "raise the harvest, lower fishery.cutoff, " if from_catch else ""
        raise InputError(
            f"sampling.per_year: {wanted:,} samples are wanted in {when}, but {source} only "
            f"{len(candidates):,} animals that can be sampled. Take fewer, {fix}or raise "
            "population.females."
        )
    if not wanted:
        return candidates[:0]
    # Sorted, because the order that argpartition leaves depends on the processor.
    return candidates[np.sort(np.argpartition(clocks, wanted - 1)[:wanted])]
