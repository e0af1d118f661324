"""Catch-at-age: multinomial over sex and age in each year.

It follows Patterson and Bessell-Browne (2025), section 2.5.4.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ckmr_ibm.estimation.data.ages import UNSEXED, sex_codes
from ckmr_ibm.estimation.likelihood.term import CountTable, Given, State, Tally
from ckmr_ibm.estimation.settings.analysis import Analysis
from ckmr_ibm.estimation.settings.given_data import numbers
from ckmr_ibm.scenario.curves import Floats


class CatchAtAge(CountTable):
    """`counts` is `[year, sex, age]`, with a third sex for animals whose sex was not recorded."""

    def __init__(self, years: np.ndarray, counts: Floats) -> None:
        super().__init__(counts)
        self._years, self.years = years, years.tolist()

    @classmethod
    def of(cls, given: Given) -> CatchAtAge | None:
        table, biology, warnings = given.data.catch_at_age, given.start, given.warnings
        if (
            not given.analysis.age_structured
            or table is None
            or not (numbers(table, "count") > 0).any()
        ):
            return None
        year, age, count = (numbers(table, name) for name in ("year", "age", "count"))
        selectivity = biology.selectivity[0]
        selected = np.vstack([selectivity, selectivity.sum(axis=0)]) > 0
        sex, present = sex_codes(table), count > 0
        usable = present & np.isfinite(year) & (age >= 0) & (age <= biology.ages[-1])
        usable[usable] = selected[sex[usable], age[usable].astype(int)]
        if lost := count[present & ~usable].sum():
            warnings.append(
                f"{lost:,.0f} animals of the catch-at-age are left out: they have no year or age, "
                "or an age that species.max_age or fishery.selectivity rules out."
            )
        if not usable.any():
            return None
        years, when = np.unique(year[usable].astype(np.int64), return_inverse=True)
        counts = np.zeros((len(years), *selected.shape))
        np.add.at(counts, (when, sex[usable], age[usable].astype(int)), count[usable])
        return cls(years, counts)

    def expected_table(self, state: State) -> np.ndarray:
        """p[s, a, y] is proportional to N[s, a, y] exp(-M) v[s, a]."""
        stock = state.stock
        caught = stock.numbers[:, :, self._years - stock.years.start].swapaxes(1, 2)
        caught = caught * (stock.natural_survival * stock.biology.selectivity)[:, None]
        shares = caught * (1 / caught.sum(axis=(2, 3), keepdims=True))
        totals = self.counts.sum(axis=2, keepdims=True)
        sexed = shares * totals[:, :UNSEXED].sum(axis=1, keepdims=True)
        return np.concatenate([sexed, shares.sum(axis=2, keepdims=True) * totals[:, UNSEXED:]], 2)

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
