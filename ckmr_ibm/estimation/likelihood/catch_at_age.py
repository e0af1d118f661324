"""Catch-at-age: multinomial over sex and age, for each fleet and year.

It follows Patterson and Bessell-Browne (2025), section 2.5.4.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from ckmr_ibm.estimation.biology.curves import Biology
from ckmr_ibm.estimation.data.ages import UNSEXED, sex_codes
from ckmr_ibm.estimation.data.catches import fleet_codes
from ckmr_ibm.estimation.likelihood.term import CountTable, Given, State, Tally
from ckmr_ibm.estimation.settings.analysis import Analysis
from ckmr_ibm.estimation.settings.given_data import labels, numbers
from ckmr_ibm.scenario.curves import Floats


class CatchAtAge(CountTable):
    """`counts` is `[sample, sex, age]`, with a third sex for animals whose sex was not recorded."""

    def __init__(self, years: np.ndarray, fleets: Sequence[str], counts: Floats) -> None:
        """Each sample has a year and a fleet."""
        super().__init__(counts)
        self._years, self.years, self._fleets = years, years.tolist(), fleets

    @classmethod
    def of(cls, given: Given) -> CatchAtAge | None:
        table, biology, analysis = given.data.catch_at_age, given.start, given.analysis
        if not analysis.age_structured or table is None or not (numbers(table, "count") > 0).any():
            return None
        if (sampled := analysis.beliefs.sampling.fleet) and not labels(table, "fleet").any():
            table = table.assign(fleet=sampled)
        year, age, count = (numbers(table, name) for name in ("year", "age", "count"))
        if biology.species.plus_group:
            age = np.minimum(age, biology.ages[-1])
        sex, present = sex_codes(table), count > 0
        usable = present & np.isfinite(year) & (age >= 0) & (age <= biology.ages[-1])
        keys = np.column_stack([year, fleet_codes(analysis, table, "catch-at-age", given.warnings)])
        samples, which = np.unique(keys[usable].astype(np.int64), axis=0, return_inverse=True)
        counts = np.zeros((len(samples), 3, len(biology.ages)))
        np.add.at(counts, (which.ravel(), sex[usable], age[usable].astype(int)), count[usable])
        fleets = np.array(analysis.beliefs.fleet_names)[samples[:, 1]]
        if len(samples):
            (selectivity,) = _selectivity(biology, fleets.tolist(), samples[:, 0])
            counts *= np.concatenate([selectivity, selectivity.sum(axis=1, keepdims=True)], 1) > 0
        if (lost := count[present].sum() - counts.sum()) > 1e-9 * counts.sum():
            given.warnings.append(
                f"{lost:,.0f} animals of the catch-at-age are left out: they have no year or age, "
                "or an age that species.max_age or the selectivity rules out."
            )
        kept = counts.any(axis=(1, 2))
        return cls(samples[kept, 0], fleets[kept].tolist(), counts[kept]) if kept.any() else None

    def expected_table(self, state: State) -> np.ndarray:
        """p[s, a, y] is proportional to N[s, a, y] exp(-M) v[s, a]."""
        caught = state.stock.alive(self._years).swapaxes(1, 2)
        caught = caught * _selectivity(state.biology, self._fleets, self._years)
        return expected_composition(caught, self.counts)

    def tallies(self, state: State) -> Iterator[Tally]:
        (when, _, age), (expected,) = self.places, self.predict(state)
        for by, keys in (("age", age), ("cohort", self._years[when] - age)):
            yield Tally("catch-at-age", by, keys, self.observed, expected)

    def size_warnings(self, analysis: Analysis, tonnes: Floats) -> list[str]:
        """`count` is the multinomial's sample size, so raised numbers and shares mislead it."""
        weight = analysis.beliefs.stated.weight[0]
        aged = (self.counts * np.vstack([weight, weight.mean(axis=0)])).sum(axis=(1, 2)) / 1000
        step = self._years - analysis.years[0]
        raised = (step >= 0) & (aged > tonnes[np.maximum(step, 0)] / 2)
        advice = "Its count must be the animals that were aged, or an effective sample size."
        if raised.any():
            return [
                f"The catch-at-age of {self._years[raised][0]} weighs over half that year's catch. "
                f"If it was raised, the estimate is wrong and its interval too narrow. {advice}"
            ]
        if self.counts.sum(axis=(1, 2)).max() < 2.5 and (self.counts % 1).any():
            return [
                f"The catch-at-age looks like proportions, so it has almost no weight. {advice}"
            ]
        return []


def expected_composition(caught: np.ndarray, counts: Floats) -> np.ndarray:
    """Like `counts[sample, sex, class]`, with the same totals of sexed and of unsexed animals.

    `caught` is `[set, sample, sex, class]`, in any unit.
    """
    shares = caught * (1 / caught.sum(axis=(2, 3), keepdims=True))
    totals = counts.sum(axis=2, keepdims=True)
    sexed = shares * totals[:, :UNSEXED].sum(axis=1, keepdims=True)
    return np.concatenate([sexed, shares.sum(axis=2, keepdims=True) * totals[:, UNSEXED:]], 2)


def _selectivity(biology: Biology, fleets: Sequence[str], years: np.ndarray) -> np.ndarray:
    """`[set, sample, sex, age]`."""
    gears = [biology.fleets.gear(*sample) for sample in zip(fleets, years.tolist(), strict=True)]
    distinct = list(dict.fromkeys(gears))
    curves = np.stack(np.broadcast_arrays(*(gear.selectivity for gear in distinct)), axis=-3)
    return curves.reshape(-1, *curves.shape[-3:])[:, [distinct.index(gear) for gear in gears]]
