"""The sex- and age-structured dynamics of Patterson and Bessell-Browne (2025), section 2.4.

To those it adds fleets, a plus group and an unfished start. See "The age-structured model" in
docs/methods/estimation.md.
"""

from __future__ import annotations

from collections.abc import Callable
from copy import copy
from dataclasses import replace
from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ckmr_ibm.estimation.biology.curves import Biology
from ckmr_ibm.estimation.data.catches import RATE, Catches
from ckmr_ibm.estimation.dynamics.equilibrium import (
    PerRecruit,
    SteadyStock,
    longevity_mortality,
    natural_survival,
    recruiting_share,
)
from ckmr_ibm.estimation.dynamics.fishing import SUPPLIED_HARVEST_RATE, Fleets
from ckmr_ibm.estimation.dynamics.reference_points import reference_points
from ckmr_ibm.estimation.dynamics.stock import Quantities, Stock, adult_change
from ckmr_ibm.estimation.dynamics.years import live
from ckmr_ibm.estimation.parameters.vector import DEVIATIONS, Parameter, RandomEffects, Values
from ckmr_ibm.estimation.settings.analysis import Analysis
from ckmr_ibm.scenario.curves import FEMALE, MALE, Floats
from ckmr_ibm.scenario.partial import GROWTH, LITTER_SIZE, WEIGHT
from kinfinding.support.errors import InputError

_LIGHT_HARVEST_RATE = 0.05
_SPLIT_ROUNDS = 3


class AgeStructured:
    abundance = "initial_females"

    def __init__(
        self,
        analysis: Analysis,
        catches: Catches,
        last_data_year: int,
        start: Biology | None = None,
        initial_split: Floats | None = None,
    ) -> None:
        """`start` is the biology from which a search starts, if not the stated one.

        `initial_split` is the fleets' relative harvest rates before the first year. Without it,
        they are those that would give the first catches.
        """
        self._analysis, self.beliefs, self.catches = analysis, analysis.beliefs, catches
        self._first = self.reference_year = first = analysis.years.start
        self._initial_split, span = initial_split, len(catches.amounts)
        self._last_data_year = last_data_year
        self.reported_years = range(first, first + span)
        self.per_recruit = PerRecruit(start or self.beliefs.stated)
        if self.beliefs.stated.output.max(axis=2).min() < 1e-6:
            raise InputError(
                "species: one sex never matures by max_age, or has no fecundity once mature. Lower "
                "a50 and a95, raise max_age, or correct the fecundity in [reproduction]."
            )
        if self.beliefs.reproduction.breeds_once:
            raise InputError(
                'reproduction.breeds_once: needs estimation.model = "adults-only". Set that.'
            )
        if analysis.has_trend and self.beliefs.population.density_dependence:
            raise InputError(
                "population.density_dependence: needs reproduction.litter_size or a steepness, and "
                "sets the trend itself. Remove it, or give one of those and no trend."
            )
        max_age = self.beliefs.species.max_age
        self.effects: RandomEffects | None = RandomEffects(
            "recruitment_sd",
            range(first - max_age, first + span),
            seen=max_age + int(np.clip(last_data_year - first + 1, 0, span)),
            plausible_sd=0.5,
            mean_one=True,
        )
        self.parameters = self._declare()

    def _declare(self) -> list[Parameter]:
        """Starting values describe a level stock, with the mortality that longevity suggests."""
        analysis, level, amounts = self._analysis, self.per_recruit, self.catches.amounts
        known = {n: prior.mean for n, prior in analysis.settings.priors.items()}
        known |= analysis.settings.fixed
        no_catch = not np.isnan(amounts).all() and not np.nansum(amounts)
        curve = self.beliefs.population.density_dependence
        mortality, sustainable = (
            longevity_mortality(level.biology.ages[-1]),
            level.level_mortality(),
        )
        if not analysis.has_trend:
            mortality = sustainable if no_catch and not curve else min(mortality, 0.8 * sustainable)
        mortality = known.get("natural_mortality", mortality)
        if no_catch or analysis.has_trend or (curve and curve.has_own_curve):
            harvest = 0.0 if no_catch else _LIGHT_HARVEST_RATE
        else:
            harvest = level.level_harvest_rate(mortality) / (1 + bool(curve))
        declared = [
            Parameter(self.abundance, 1e9, 1.0, 1e12, log=True, longest_step=1.0),
            Parameter(
                "initial_harvest_rate",
                harvest,
                0.0,
                SUPPLIED_HARVEST_RATE,
                longest_step=0.1,
                held="nothing is caught" if no_catch else "",
            ),
            Parameter("natural_mortality", mortality, 0.0, 3.0, longest_step=0.1),
        ]
        if analysis.starts_unfished:
            # Without a steepness, a higher mortality would leave the unfished stock no surplus.
            bounded = curve and not curve.steepness and not analysis.uncertain
            return [declared[0], replace(declared[2], upper=sustainable if bounded else 3.0)]
        if analysis.has_trend:
            declared.append(Parameter("trend", 0.0, -1.0, 1.0, longest_step=0.1))
        if curve and curve.has_own_curve:
            declared.append(
                Parameter("initial_depletion", 0.7, 0.01, 2.0, log=True, longest_step=0.5)
            )
        elif curve:
            share = min(1.0, 1 / level.daughters(mortality, harvest))
            declared.append(Parameter("recruiting_share", share, 1e-4, 1.0, log=True))
        return declared

    def level_stock(self) -> tuple[AgeStructured, dict[str, float]]:
        """Without the real catches, which would make a stock of another size grow or collapse."""
        steady, level, amounts = copy(self), self.per_recruit, self.catches.amounts
        steady.catches = replace(self.catches, amounts=np.full_like(amounts, np.nan))
        if self._analysis.has_trend:
            return steady, {}
        mortality, curve = level.stated_mortality, self.beliefs.population.density_dependence
        if self.has_stated_curve:
            unfished = {"initial_harvest_rate": 0.0, "initial_depletion": 1.0}
            return steady, {"natural_mortality": mortality} | unfished
        harvest = level.level_harvest_rate(mortality) if np.any(amounts != 0) else 0.0
        if not harvest and not (curve and level.daughters(mortality, 0.0) > 1):
            mortality = level.level_mortality()
        return steady, {
            "natural_mortality": mortality,
            "initial_harvest_rate": harvest,
            "recruiting_share": min(1.0, 1 / level.daughters(mortality, harvest)),
        }

    @property
    def has_stated_curve(self) -> bool:
        """Whether recruitment follows from the depletion, and not from `recruiting_share`."""
        curve = self.beliefs.population.density_dependence
        return self._analysis.starts_unfished or bool(curve and curve.has_own_curve)

    @property
    def is_fished(self) -> bool:
        """Whether any catch is on record."""
        return bool(np.nansum(self.catches.amounts))

    @property
    def reference_fishing_year(self) -> int:
        """The last with a catch on record. Reference points take the fleets as they were then."""
        fished = np.flatnonzero(np.nansum(self.catches.amounts, axis=1))
        return self.reported_years[fished[-1] if len(fished) else -1]

    @property
    def status_year(self) -> int:
        """The last of the data, or of the catch records, which may say that nothing was caught."""
        years, recorded = self.reported_years, np.isfinite(self.catches.amounts).all(axis=1)
        ends = (self.reference_fishing_year, self._last_data_year, *np.array(years)[recorded])
        return int(min(max(ends), years[-1]))

    def stock(self, values: Values, years: range) -> Stock:
        """The years are those of `years.live`. Before the first, the stock was steady."""
        biology, first = self.beliefs.at(values), self._first
        span = range(min(years.start, first), max(years.stop, first + 1))
        now, max_age = first - span.start, biology.ages[-1]
        natural, fleets_of = natural_survival(biology, values["natural_mortality"]), cache(Fleets)
        fleets = fleets_of(biology.fleets.during(first - 1))
        rates = self._initial_rates(values, biology, natural, fleets)
        steady = SteadyStock(biology, natural * (1 - fleets.removals(rates)))

        numbers = np.empty((len(rates), 2, len(span), max_age + 1), natural.dtype)
        removals, (shares, supplied) = (
            np.empty_like(numbers),
            np.ones((2, len(rates), len(span)), natural.dtype),
        )
        killing = np.empty((*supplied.shape, rates.shape[1]), numbers.dtype)
        removals[:, :, :now] = fleets.removals(rates)[:, :, None]
        killing[:, :now] = (rates * fleets.killed)[:, None]
        before, since, _ = np.split(
            values[DEVIATIONS], [max_age, max_age + len(span) - now], axis=1
        )
        recruiting, unfished_output = self._start(
            values, steady, natural, np.exp(before), numbers[:, :, : now + 1]
        )

        def fleets_in(step: int) -> Fleets:
            return fleets_of(biology.fleets.during(first + step))

        lived = live(
            biology, natural, numbers[:, :, now], recruiting, since, self.catches, fleets_in, rates
        )
        for at, year in enumerate(lived, now):
            (
                numbers[:, :, at],
                shares[:, at],
                removals[:, :, at],
                killing[:, at],
                supplied[:, at],
            ) = year
        rest = shares, removals, killing, supplied, biology.output, biology.fecundity
        return Stock(span, biology, numbers, natural, *rest, unfished_output).during(years)

    def _initial_rates(
        self, values: Values, biology: Biology, natural: np.ndarray, fleets: Fleets
    ) -> np.ndarray:
        """`[set, fleet]`: before the first year. Their kills add up to `initial_harvest_rate`."""
        total = values.get("initial_harvest_rate", 0 * values["natural_mortality"])[:, None]

        def shared(split: np.ndarray) -> np.ndarray:
            return total * split / ((split * fleets.killed).sum(axis=1, keepdims=True) + 1e-300)

        amounts = self.catches.amounts
        even = np.ones((1, amounts.shape[1]))
        fished = np.flatnonzero(np.nansum(amounts * (self.catches.units != RATE), axis=1))
        if self._initial_split is not None:
            return shared(self._initial_split[None])
        rates = shared(even)
        if even.size > 1 and len(fished) and not self._analysis.starts_unfished:
            for _ in range(_SPLIT_ROUNDS):  # The split changes the ages that each fleet meets.
                steady = SteadyStock(biology, natural * (1 - fleets.removals(rates)))
                alive = steady.numbers(self._growth(values, steady, natural)[0]) * natural
                rates = shared(fleets.rates(self.catches, fished[0], alive, 0 * rates))
        return rates

    def _growth(
        self, values: Values, steady: SteadyStock, natural: np.ndarray
    ) -> tuple[np.ndarray, Callable[[np.ndarray], np.ndarray]]:
        """The steady rate of growth, and the share of pups that recruit.

        That share is a function of the pups, as a multiple of those at the start.
        """
        curve, ones = steady.biology.population.density_dependence, np.ones_like(natural[:, 0, 0])
        if self._analysis.has_trend:  # So many pups recruit that the stock has this trend.
            needed = 1 / steady.daughters(values["trend"])
            return values["trend"], lambda _: needed
        if curve and (depletion := self._initial_depletion(values)) is not None:
            daughters = SteadyStock(steady.biology, natural).daughters()

            def share(pups: np.ndarray) -> np.ndarray:
                return recruiting_share(curve, daughters, depletion * pups)
        else:
            # Beverton-Holt, with its constant set by the share that recruit at the start.
            excess = 1 / values.get("recruiting_share", ones) - 1

            def share(pups: np.ndarray) -> np.ndarray:
                return 1 / (1 + excess * pups)

        return 0 * ones if self._analysis.starts_unfished else steady.growth_rate(
            share(ones)
        ), share

    def _initial_depletion(self, values: Values) -> np.ndarray | None:
        if self._analysis.starts_unfished:
            return np.ones_like(values["natural_mortality"])
        return values.get("initial_depletion")

    def _start(
        self,
        values: Values,
        steady: SteadyStock,
        natural: np.ndarray,
        multipliers: np.ndarray,
        numbers: np.ndarray,
    ) -> tuple[Callable[[np.ndarray], np.ndarray], np.ndarray | None]:
        """Fill in `numbers` up to the first year: steady growth, but for the cohorts' deviations.

        Gives the share of pups that recruit as a function of their number, and the unfished output
        if there is density dependence.
        """
        biology, analysis = steady.biology, self._analysis
        growth, share = self._growth(values, steady, natural)
        max_age, num_years = biology.ages[-1], numbers.shape[2]
        cohorts = np.exp(growth[:, None] * np.arange(1 - num_years - max_age, 1))
        older = cohorts[:, None, :num_years] * steady.older(growth)[..., None]
        cohorts[:, num_years - 1 : -1] *= multipliers
        survivors = steady.survivors()
        by_age = sliding_window_view(cohorts, max_age + 1, axis=1)[:, :, ::-1]
        np.multiply(survivors[:, :, None], by_age[:, None], out=numbers)
        numbers[..., -1] += survivors[..., -1:] * older
        # An unfished start has the size of its equilibrium, about which the first year varies.
        females = (steady.numbers() if analysis.starts_unfished else numbers[:, :, -1])[:, FEMALE]
        scale = values[self.abundance] / females[:, 1:].sum(axis=1)
        females = females * scale[:, None]
        numbers *= scale[:, None, None, None]
        first_pups = (females * biology.recruits_per_female).sum(axis=1)
        unfished_output, depletion = None, self._initial_depletion(values)
        if "recruiting_share" in values:  # 1 / share - 1 = (D - 1) depletion
            surplus = SteadyStock(biology, natural).daughters() - 1
            depletion = (1 / values["recruiting_share"] - 1) / surplus
            depletion = np.where(depletion.real > 0, depletion, np.nan)
        if depletion is not None:
            unfished_output = (females * biology.output[:, FEMALE]).sum(axis=1) / depletion
        return lambda pups: share(pups / first_pups), unfished_output

    def exploitable(
        self, stock: Stock, fleet: int | None = None, *, numbers: bool = False
    ) -> np.ndarray:
        """`[set, year]`: the tonnes or `numbers` that a fleet selects, after natural mortality.

        With no `fleet`, each age counts as it does for the fleet that selects it most.
        """
        fleets, parts = stock.biology.fleets, []
        for years in fleets.periods(stock.years):
            fishing = fleets.during(years.start)
            each = fishing.selectivity * (1 if numbers else fishing.weight / 1000)
            each = each.reshape(-1, *each.shape[-3:])
            most = each.real.argmax(axis=1, keepdims=True)
            each = np.take_along_axis(each, most, 1)[:, 0] if fleet is None else each[:, fleet]
            parts.append(stock.during(years).total(stock.natural_survival * each).sum(axis=1))
        return np.concatenate(parts, axis=1)

    def killed_tonnes(self, stock: Stock) -> np.ndarray:
        """`[set, year, fleet]`."""
        fleets = range(stock.fleet_rates.shape[2])
        return stock.fleet_rates * np.stack([self.exploitable(stock, f) for f in fleets], axis=2)

    def recorded_tonnes(self, stock: Stock) -> np.ndarray:
        """`[year, fleet]`, for one set: with the released animals, and without the unreported."""
        fishing = map(stock.biology.fleets.during, stock.years)
        ratios = [np.ravel((1 - f.unreported) / np.maximum(f.killed, 1e-12)) for f in fishing]
        return self.killed_tonnes(stock)[0] * ratios

    def last_catch(self, stock: Stock) -> np.ndarray:
        """`[fleet]`, in tonnes as on record, in the last year of fishing."""
        step = self.reported_years.index(self.reference_fishing_year)
        if np.isfinite(self.catches.tonnes[step]):
            return self.catches.amounts[step]
        return self.recorded_tonnes(stock)[step]

    def reference_points(self, stock: Stock) -> Quantities:
        return reference_points(stock, self.reference_fishing_year, self.status_year)

    def indexed(self, stock: Stock, fleet: int) -> np.ndarray:
        unit = list(self.beliefs.all_fleets.values())[fleet].index_unit
        return self.exploitable(stock, fleet, numbers=unit == "numbers")

    def series(self, stock: Stock) -> Quantities:
        """The quantities that have a value in each year."""
        biology, total = stock.biology, stock.total
        adults = total(biology.maturity)
        found = {
            "adults": adults.sum(axis=1),
            "adult_females": adults[:, FEMALE],
            "adult_males": adults[:, MALE],
            "reproductive_output": stock.output[:, FEMALE],
            "exploitable_biomass": self.exploitable(stock),
            "recruits": stock.numbers[..., 0].sum(axis=1),
            "harvest_rate": stock.harvest_rate,
            "animals": stock.numbers.sum(axis=(1, 3)),
        }
        if stock.unfished_output is not None:
            found["depletion"] = stock.output[:, FEMALE] / stock.unfished_output[:, None]
        if (youngest := self._analysis.settings.biomass_age) is not None:
            found["biomass"] = total(biology.weight / 1000 * (biology.ages >= youngest)).sum(axis=1)
        if self._analysis.absent & {GROWTH, WEIGHT}:
            del found["exploitable_biomass"]
        if LITTER_SIZE in self._analysis.absent:
            del found["reproductive_output"]
        return found

    def quantities(self, values: Values) -> Quantities:
        return self._quantities(self.stock(values, self.reported_years))

    def reported(self, values: Values) -> Quantities:
        stock = self.stock(values, self.reported_years)
        if not self.is_fished or self._analysis.absent & {GROWTH, WEIGHT}:
            return self._quantities(stock)
        return self._quantities(stock) | self.reference_points(stock)

    def _quantities(self, stock: Stock) -> Quantities:
        years = stock.years
        found, biology = self.series(stock), stock.biology
        adults = found["adults"]
        staying = biology.maturity[:, :, None] * stock.survival(np.array(years))
        surviving = (stock.numbers * staying)[
            ..., : None if biology.species.plus_group else -1
        ].sum(axis=(1, 2, 3))
        found["adult_survival"] = surviving / adults.sum(axis=1)
        if len(years) > 1:
            centred = np.arange(len(years)) - (len(years) - 1) / 2
            found["trend"] = np.log(adults) @ centred / (centred @ centred)
        return found | adult_change(adults, years, *self._analysis.change_years)
