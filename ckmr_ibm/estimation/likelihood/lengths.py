"""Length compositions: multinomial over sex and length, for each fleet and year.

Animals that are caught together are alike, so real compositions are far noisier than their counts
say. Each fleet's weight is therefore estimated. See "Lengths" in docs/methods/estimation.md.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ckmr_ibm.estimation.biology.curves import Biology
from ckmr_ibm.estimation.data.ages import UNSEXED, refuse_other_units
from ckmr_ibm.estimation.data.catches import fleet_codes
from ckmr_ibm.estimation.data.length_bins import BinnedLengths, binned_lengths
from ckmr_ibm.estimation.likelihood.catch_at_age import expected_composition
from ckmr_ibm.estimation.likelihood.term import Counts, Given, Series, State, Tally
from ckmr_ibm.estimation.parameters.derivatives import normal_below
from ckmr_ibm.estimation.settings.given_data import numbers
from ckmr_ibm.scenario.curves import Floats
from kinfinding.support.errors import InputError

_STEPS_IN_BIN = 5
_STRAYS = 1e-3
"""The share of the animals that may have any length, so that no slip of the pen sets the fit."""
_FIRST_SIZE, _LARGEST_SIZE = 30.0, 1000.0
"""A year's mean effective sample: where the search starts, and the most that shares can have."""
_SETTLED = 0.15
_COMMON_SHARE = 0.005
_YEARS_OF_TRUST = 2
"""The scatter of the bins counts as so many years' means, which steadies a short series."""


class FleetLengths(Counts):
    """Its counts are the fleet's, times their `weight`."""

    learns_weight = True

    def __init__(self, fleet: str, lengths: BinnedLengths, biology: Biology) -> None:
        self.fleet, self._lengths, self.years = fleet, lengths, lengths.years.tolist()
        self._counts, edges = lengths.counts, lengths.edges
        self._middles = (edges[1:] + edges[:-1]) / 2
        # Selectivity changes within a bin, and an end bin reaches as far as any animal does.
        step = (edges[1] - edges[0]) / _STEPS_IN_BIN
        longest = max(float((biology.length + 4 * biology.length_sd).max()), edges[-1])
        self._steps = np.arange(edges[0] % step, longest + step, step)
        self._at = np.r_[self._steps[0] / 2, self._steps + step / 2]
        which = np.searchsorted(edges[1:-1], self._at)
        self._into_bins = np.eye(len(self._middles))[which]
        # If only one sex was ever recorded, the other was not measured, and is not absent.
        measured = self._counts[:, :UNSEXED].sum(axis=(0, 2)) > 0
        self._one_sex = measured if measured.sum() == 1 else None
        sexed = (self._counts[:, :UNSEXED].sum(axis=(1, 2)) > 0)[:, None] & measured
        groups = np.column_stack([sexed, self._counts[:, UNSEXED].any(axis=1)])
        self._fitted = np.repeat(groups[..., None], len(self._middles), axis=2)

        mean_size = self._counts.sum() / len(self.years)
        self._most = 1.0 if lengths.sized else _LARGEST_SIZE / mean_size
        self.weight = min(self._most, _FIRST_SIZE / mean_size)

    @classmethod
    def of(cls, given: Given) -> list[FleetLengths]:
        table, analysis = given.data.lengths, given.analysis
        if table is None or not analysis.age_structured:
            return []
        table, biology = table[numbers(table, "count") > 0], given.start
        if len(table) and not (biology.length_sd > 0.005 * biology.length).all():
            raise InputError(
                "species.growth.cv: length compositions need the spread of lengths at each age. "
                "Give it, for example as 0.1."
            )
        refuse_other_units("lengths", numbers(table, "length_cm"), biology, numbers(table, "count"))
        codes = fleet_codes(analysis, table, "lengths", given.warnings)
        names = analysis.beliefs.fleet_names
        return [cls(names[c], binned_lengths(table[codes == c]), biology) for c in np.unique(codes)]

    @property
    def observed(self) -> Floats:  # type: ignore[override]
        return self._counts[self._fitted] * self.weight

    @property
    def effective_size(self) -> float:
        """The mean over the years."""
        return float(self.observed.sum() / len(self.years))

    def expected(self, state: State) -> np.ndarray:
        return self._table(state)[:, self._fitted] * self.weight

    def _table(self, state: State) -> np.ndarray:
        """`[set, year, sex, bin]`, with the totals of the unweighted counts.

        caught[s, l] = v[s, l] sum over a of N[s, a] exp(-M) v[s, a] p(l | s, a)

        `p` is the age-length key, which is normal about the growth curve. A fleet selects by
        length or by age, so one of the two `v` is 1.
        """
        biology, years, parts = state.biology, self._lengths.years, []
        below = normal_below(
            (self._steps - biology.length[..., None]) / biology.length_sd[..., None]
        )
        key = np.diff(below, axis=3, prepend=0, append=1)
        for period in biology.fleets.periods(range(years[0], years[-1] + 1)):
            gear = biology.fleets.gear(self.fleet, period.start)
            in_bins = key @ (gear.length_part(self._at)[..., None] * self._into_bins)
            alive = state.stock.alive(years[np.isin(years, period)])
            parts.append(alive @ (in_bins * gear.age_part[..., None]))
        caught = np.concatenate(parts, axis=2).swapaxes(1, 2)
        caught = caught + _STRAYS * caught.mean(axis=(2, 3), keepdims=True)
        table = expected_composition(caught, self._counts)
        if self._one_sex is not None:
            own = expected_composition(caught * self._one_sex[:, None], self._counts)
            table[:, :, :UNSEXED] = own[:, :, :UNSEXED]
        return table

    def reweigh(self, state: State, errors: Floats) -> bool:
        """The weight is 1 over the dispersion: the scatter about the fit, over a multinomial's.

        That of the bins is Pearson's. That of the yearly mean lengths is method TA1.8 of Francis
        (2011), which also sees that neighbouring bins err together. The larger one counts.

        A fit follows the data, above all through each year's recruits. So each residual counts
        only for the share of its variance that the fit has not taken up.
        """
        (expected,) = self._table(state)
        spread = np.zeros((*expected.shape, errors.shape[1]))
        spread[self._fitted] = errors / self.weight**0.5
        common = expected > _COMMON_SHARE * expected.sum(axis=(1, 2), keepdims=True)
        pearson = ((self._counts - expected)[common] ** 2 / expected[common]).sum()
        freedom = (1 - (spread[common] ** 2).sum(axis=1) / expected[common]).sum() - len(expected)
        of_bins = pearson / max(freedom, 1)

        observed, fitted, sd = self._mean_lengths(expected)
        of_mean = self._middles @ spread.sum(axis=1) / (expected.sum(axis=(1, 2)) * sd)[:, None]
        squares, freedom = (((observed - fitted) / sd) ** 2).sum(), len(sd) - (of_mean**2).sum()
        of_means = (squares + _YEARS_OF_TRUST * of_bins) / (max(freedom, 0) + _YEARS_OF_TRUST)
        weight = min(self._most, 1 / max(of_bins, of_means, 1e-12))
        if changed := abs(np.log(weight / self.weight)) > _SETTLED:
            self.weight = float(weight)
        return bool(changed)

    def _mean_lengths(self, expected: Floats) -> tuple[Floats, Floats, Floats]:
        """By year: the observed mean, the fitted one, and its sd for the unweighted counts."""
        sizes = self._counts.sum(axis=(1, 2))
        observed, shares = (each.sum(axis=1) / sizes[:, None] for each in (self._counts, expected))
        fitted = shares @ self._middles
        variance = shares @ self._middles**2 - fitted**2
        return observed @ self._middles, fitted, np.sqrt(variance / sizes)

    def log_likelihood(self, state: State) -> float:
        """That of the shares, so that it is 0 for a perfect fit at any weight."""
        return -self.assess(self.predict(state)[0]).loss

    def series(self, state: State) -> Iterator[Series]:
        observed, fitted, sd = self._mean_lengths(self._table(state)[0])
        years = self._lengths.years
        yield Series("mean length", self.fleet, years, observed, fitted, sd / self.weight**0.5)

    def tallies(self, state: State) -> Iterator[Tally]:
        keys = self._lengths.edges[np.nonzero(self._fitted)[2]]
        yield Tally(
            f"lengths of {self.fleet}", "length", keys, self.observed, self.predict(state)[0]
        )
