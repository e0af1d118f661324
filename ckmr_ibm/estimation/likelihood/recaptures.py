"""Animals that were released and sampled again in a later year.

See "Recaptures and an index" in docs/methods/estimation.md.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ckmr_ibm.estimation.kinship.layout import Layout, lay_out
from ckmr_ibm.estimation.likelihood.term import CountTable, Given, State, Tally
from ckmr_ibm.estimation.parameters.derivatives import at_least
from ckmr_ibm.estimation.settings.given_data import ADULT, JUVENILE
from ckmr_ibm.scenario.curves import Floats


class Recaptures(CountTable):
    """`counts` is `[year of first capture, later year]`."""

    of_abundance = True

    def __init__(self, layout: Layout, marked: np.ndarray, counts: Floats) -> None:
        """`marked[group, sample year]` says whether recaptures of those captures are counted."""
        super().__init__(counts)
        self._layout, self._marked = layout, marked
        self.years = layout.groups.sample_years.tolist()

    @classmethod
    def of(cls, given: Given) -> Recaptures | None:
        """The adults-only model knows no juveniles, and an unaged one has no known survival."""
        if not (given.kin and given.kin.animals):
            return None
        analysis, groups, animals = given.analysis, given.kin.groups, given.kin.animals
        settings, years = analysis.settings, groups.sample_years
        animal, later = animals.recaptures[np.isin(animals.recaptures[:, 1], years)].T
        if not len(animal) or "recaptures" in settings.not_compared:
            return None
        if analysis.beliefs.sampling.lethal or settings.by_region:
            why = (
                "by_region does not model them" if settings.by_region else "sampling.lethal is true"
            )
            given.warnings.append(
                f"{len(animal):,} recaptures in a later year are not used, as {why}."
            )
            return None
        marked = np.tile((groups.stage != JUVENILE)[:, None], len(years))
        if settings.model == "adults-only":
            biology = analysis.beliefs.stated
            age = np.clip(years - groups.cohort[:, None], 0, biology.ages[-1])
            mature = (biology.maturity[0].min(axis=0)[age] >= 0.5) & analysis.knows_maturity
            marked &= mature | (groups.stage == ADULT)[:, None]
        first = np.searchsorted(years, animals.year[animal])
        counts = np.zeros((len(years),) * 2)
        np.add.at(
            counts, (first, np.searchsorted(years, later)), marked[animals.group[animal], first]
        )
        layout = lay_out(analysis, groups, distant_kin=False)
        return cls(layout, marked, counts) if counts.any() else None

    def expected_table(self, state: State) -> np.ndarray:
        """A marked animal is as likely to be sampled as an unmarked one of its sex and age.

        That chance is the year's first captures over the unmarked animals.
        """
        groups, stock, members = self._layout.groups, state.stock, state.members(self._layout)
        assert groups.sizes is not None
        years, stage = groups.sample_years, groups.stage
        caught = members * groups.sizes[:, None, None, None]
        adults, juveniles = (caught[:, stage == code].sum(axis=1) for code in (ADULT, JUVENILE))
        aged = caught.sum(axis=1) - adults - juveniles
        marks = (caught * self._marked[:, None, :, None]).sum(axis=1)
        # `[kind of animal, set, sex, year of first capture, age]`, for those that are still alive.
        released = np.stack(
            np.broadcast_arrays(marks, adults, aged + juveniles, stock.numbers[:, :, :1])
        )[:3]
        alive = np.zeros_like(released)
        expected = np.zeros((released.shape[1], len(years), len(years)), released.dtype)
        for year in range(years[0], years[-1] + 1):
            if year in years:
                when = int(np.searchsorted(years, year))
                numbers = stock.numbers[:, :, year - stock.years.start]
                _, known_adults, others = alive.sum(axis=3)
                chance = _share(aged[:, :, when], numbers - known_adults - others)
                # Adults known only by stage have all adults' ages, but come from the unmarked.
                mature = stock.biology.maturity * numbers
                unmarked = mature - stock.biology.maturity * others - known_adults
                relative = adults[:, :, when] / (mature + 1e-12)
                taken, available = (
                    (relative * n).sum(axis=2, keepdims=True) for n in (mature, unmarked)
                )
                chance = chance + relative * taken / at_least(available, 1e-6 * taken + 1e-12)
                expected[:, :, when] = (alive[0] * chance[:, :, None]).sum(axis=(1, 3))
                alive[:, :, :, when] = released[:, :, :, when]
            surviving = alive * stock.survival(np.array([year]))
            alive[..., 1:] = surviving[..., :-1]
            alive[..., -1] += surviving[..., -1] * stock.biology.species.plus_group
            alive[..., 0] = 0
        return expected

    def tallies(self, state: State) -> Iterator[Tally]:
        first, later = self._layout.groups.sample_years[np.array(self.places)]
        (expected,) = self.predict(state)
        for by, keys in (("years at liberty", later - first), ("year", later)):
            yield Tally("recapture", by, keys, self.observed, expected)


def _share(taken: np.ndarray, available: np.ndarray) -> np.ndarray:
    return taken / at_least(available, taken + 1e-12)
