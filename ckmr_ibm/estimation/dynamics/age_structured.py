"""The sex- and age-structured dynamics of Patterson and Bessell-Browne (2025), section 2.4.

See "The age-structured model" in docs/methods/estimation.md.
"""

from __future__ import annotations

from copy import copy

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ckmr_ibm.estimation.biology.curves import Biology
from ckmr_ibm.estimation.dynamics.equilibrium import (
    SUPPLIED_HARVEST_RATE,
    PerRecruit,
    longevity_mortality,
    natural_survival,
    survivors,
)
from ckmr_ibm.estimation.dynamics.stock import Quantities, Stock, adult_change
from ckmr_ibm.estimation.parameters.vector import DEVIATIONS, Parameter, RandomEffects, Values
from ckmr_ibm.estimation.settings.analysis import Analysis
from ckmr_ibm.scenario.curves import FEMALE, MALE, Floats
from ckmr_ibm.scenario.partial import GROWTH, LITTER_SIZE, WEIGHT
from kinfinding.support.errors import InputError
from kinfinding.support.roots import euler_lotka

MAX_HARVEST_RATE = 0.95
_LIGHT_HARVEST_RATE = 0.05


class AgeStructured:
    """`tonnes` runs from `first_year` to the last reported year. NaN keeps the harvest rate."""

    abundance = "initial_females"

    def __init__(
        self, analysis: Analysis, tonnes: Floats, last_data_year: int, start: Biology | None = None
    ) -> None:
        """`start` is the biology from which a search starts, if not the stated one."""
        self._analysis, self.beliefs, self.tonnes = analysis, analysis.beliefs, tonnes
        self._first = self.reference_year = first = analysis.years.start
        self.reported_years = range(first, first + len(tonnes))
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
        if analysis.has_trend and analysis.density_dependent:
            raise InputError(
                "population.density_dependence: needs reproduction.litter_size, and sets the trend "
                "itself. Remove it, or give the litter size and no trend."
            )
        max_age = self.beliefs.species.max_age
        self.effects: RandomEffects | None = RandomEffects(
            "recruitment_sd",
            range(first - max_age, first + len(tonnes)),
            seen=max_age + int(np.clip(last_data_year - first + 1, 0, len(tonnes))),
            plausible_sd=0.5,
            mean_one=True,
        )
        self.parameters = self._declare()

    def _declare(self) -> list[Parameter]:
        """Starting values describe a level stock, with the mortality that longevity suggests."""
        settings, level = self._analysis.settings, self.per_recruit
        known = {name: prior.mean for name, prior in settings.priors.items()} | settings.fixed
        unfished = not np.isnan(self.tonnes).all() and not np.nansum(self.tonnes)
        limited = self._analysis.density_dependent
        mortality = longevity_mortality(self.beliefs.species.max_age)
        sustainable = level.level_mortality()
        mortality = sustainable if unfished and not limited else min(mortality, 0.8 * sustainable)
        mortality = known.get("natural_mortality", mortality)
        harvest = 0.0 if unfished else level.level_harvest_rate(mortality) / (1 + limited)
        if self._analysis.has_trend:
            mortality = known.get(
                "natural_mortality", longevity_mortality(self.beliefs.species.max_age)
            )
            harvest = 0.0 if unfished else _LIGHT_HARVEST_RATE
        declared = [
            Parameter(self.abundance, 1e9, 1.0, 1e12, log=True, longest_step=1.0),
            Parameter(
                "initial_harvest_rate",
                harvest,
                0.0,
                SUPPLIED_HARVEST_RATE,
                longest_step=0.1,
                held="nothing is caught" if unfished else "",
            ),
            Parameter("natural_mortality", mortality, 0.0, 3.0, longest_step=0.1),
        ]
        if self._analysis.has_trend:
            declared.append(Parameter("trend", 0.0, -1.0, 1.0, longest_step=0.1))
        if limited:
            share = min(1.0, 1 / level.daughters(mortality, harvest))
            declared.append(Parameter("recruiting_share", share, 1e-4, 1.0, log=True))
        return declared

    def level_stock(self) -> tuple[AgeStructured, dict[str, float]]:
        """Without the real catches, which would make a stock of another size grow or collapse."""
        steady, level = copy(self), self.per_recruit
        steady.tonnes = np.full(len(self.tonnes), np.nan)
        if self._analysis.has_trend:
            return steady, {}
        mortality = level.stated_mortality
        harvest = level.level_harvest_rate(mortality) if np.any(self.tonnes != 0) else 0.0
        limited = self._analysis.density_dependent
        if not harvest and not (limited and level.daughters(mortality, 0.0) > 1):
            mortality = level.level_mortality()
        return steady, {
            "natural_mortality": mortality,
            "initial_harvest_rate": harvest,
            "recruiting_share": min(1.0, 1 / level.daughters(mortality, harvest)),
        }

    def continued(self, years: range, tonnes: float) -> AgeStructured:
        """With this catch in each of these years, which then end the series."""
        future, past = copy(self), self.tonnes[: years.start - self._first]
        future.tonnes = np.concatenate([past, np.full(len(years), tonnes)])
        return future

    def stock(self, values: Values, years: range) -> Stock:
        """Before `first_year` the stock is in steady growth, but for its cohorts' deviations."""
        tonnes, biology = self.tonnes, self.beliefs.at(values)
        first, max_age, fecund = self._first, biology.ages[-1], biology.recruits_per_female
        span = range(min(years.start, first), max(years.stop, first + 1))
        now = first - span.start
        natural = natural_survival(biology, values["natural_mortality"])
        rate = values["initial_harvest_rate"]
        share = values.get("recruiting_share", np.ones_like(rate))
        each = survivors(biology, natural, rate)
        if self._analysis.has_trend:  # So many pups recruit that the stock has this trend.
            growth = values["trend"]
            daughters = each[:, FEMALE] * fecund * np.exp(-growth[:, None] * biology.ages)
            fecund = fecund / daughters.sum(axis=1, keepdims=True)
        else:
            growth = euler_lotka(each[:, FEMALE] * fecund * share[:, None])

        multipliers = np.exp(values[DEVIATIONS])
        recruits = np.exp(growth[:, None] * np.arange(-now - max_age, 1))
        recruits[:, now:-1] *= multipliers[:, :max_age]
        by_age = sliding_window_view(recruits, max_age + 1, axis=1)[:, :, ::-1]
        females = (each[:, FEMALE, 1:] * by_age[:, -1, 1:]).sum(axis=1)
        each = each * (values[self.abundance] / females)[:, None, None]
        numbers = np.empty((len(rate), 2, len(span), max_age + 1), rate.dtype)
        np.multiply(each[:, :, None], by_age[:, None], out=numbers[:, :, : now + 1])

        harvest = np.repeat(rate[:, None], len(span), axis=1)
        removals = np.empty_like(numbers)
        removals[:, :, :now] = (rate[:, None, None] * biology.selectivity)[:, :, None]
        tonnes_each = biology.selectivity * biology.weight / 1000
        # Beverton-Holt, with its constant set by the share of pups that recruit in the first year.
        saturation = (1 / share - 1) / (numbers[:, FEMALE, now] * fecund).sum(axis=1)
        for step, index in enumerate(range(now, len(span))):
            census = numbers[:, :, index]
            pups = (census[:, FEMALE] * fecund).sum(axis=1)
            pups = pups / (1 + saturation * pups) * multipliers[:, max_age + step]
            census[:, :, 0] = pups[:, None] * biology.sex_ratio
            alive = census * natural
            if not np.isnan(tonnes[step]):
                rate = _capped(tonnes[step] / (alive * tonnes_each).sum(axis=(1, 2)))
            harvest[:, index] = rate
            removals[:, :, index] = rate[:, None, None] * biology.selectivity
            if index + 1 < len(span):
                alive *= 1 - removals[:, :, index]
                numbers[:, :, index + 1, 1:] = alive[:, :, :-1]
                numbers[:, :, index + 1, 0] = 0
        curves = biology.output, biology.fecundity
        return Stock(span, biology, numbers, natural, removals, harvest, *curves).during(years)

    def indexed(self, stock: Stock) -> np.ndarray:
        """The exploitable biomass, in tonnes."""
        each = stock.natural_survival * stock.biology.selectivity * stock.biology.weight / 1000
        return stock.total(each).sum(axis=1)

    def series(self, stock: Stock) -> Quantities:
        """The quantities that have a value in each year."""
        biology, total = stock.biology, stock.total
        adults = total(biology.maturity)
        found = {
            "adults": adults.sum(axis=1),
            "adult_females": adults[:, FEMALE],
            "adult_males": adults[:, MALE],
            "reproductive_output": stock.output[:, FEMALE],
            "exploitable_biomass": self.indexed(stock),
            "recruits": stock.numbers[..., 0].sum(axis=1),
            "harvest_rate": stock.harvest_rate,
            "animals": stock.numbers.sum(axis=(1, 3)),
        }
        if (youngest := self._analysis.settings.biomass_age) is not None:
            found["biomass"] = total(biology.weight / 1000 * (biology.ages >= youngest)).sum(axis=1)
        if self._analysis.absent & {GROWTH, WEIGHT}:
            del found["exploitable_biomass"]
        if LITTER_SIZE in self._analysis.absent:
            del found["reproductive_output"]
        return found

    def quantities(self, values: Values) -> Quantities:
        years = self.reported_years
        stock = self.stock(values, years)
        found, biology = self.series(stock), stock.biology
        adults = found["adults"]
        staying = biology.maturity[:, :, None] * stock.survival(np.array(years))
        surviving = (stock.numbers * staying)[..., :-1].sum(axis=(1, 2, 3))
        found["adult_survival"] = surviving / adults.sum(axis=1)
        if len(years) > 1:
            centred = np.arange(len(years)) - (len(years) - 1) / 2
            found["trend"] = np.log(adults) @ centred / (centred @ centred)
        return found | adult_change(adults, years, *self._analysis.change_years)


def _capped(rate: np.ndarray) -> np.ndarray:
    excess, room = rate - SUPPLIED_HARVEST_RATE, MAX_HARVEST_RATE - SUPPLIED_HARVEST_RATE
    over = excess.real > 0
    if not over.any():
        return rate
    excess = np.where(over, excess, 0)
    return np.where(over, SUPPLIED_HARVEST_RATE + room * excess / (room + excess), rate)
