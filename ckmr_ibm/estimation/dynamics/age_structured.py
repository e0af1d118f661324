"""The sex- and age-structured dynamics of Patterson and Bessell-Browne (2025), section 2.4.

See "The age-structured model" in docs/methods/estimation.md.
"""

from __future__ import annotations

from copy import copy
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ckmr_ibm.estimation.biology.curves import Biology
from ckmr_ibm.estimation.dynamics.demography import Demography, Quantities, adult_change
from ckmr_ibm.estimation.dynamics.per_recruit import (
    SUPPLIED_HARVEST_RATE,
    PerRecruit,
    growth_rate,
    longevity_mortality,
    natural_survival,
    survivors,
)
from ckmr_ibm.estimation.parameters.vector import DEVIATIONS, Parameter, RandomEffects, Values
from ckmr_ibm.estimation.settings.analysis import Analysis
from ckmr_ibm.scenario.curves import FEMALE, MALE, Floats
from ckmr_ibm.scenario.partial import GROWTH, LITTER_SIZE, WEIGHT
from kinfinding.support.errors import InputError

MAX_HARVEST_RATE = 0.95
_LIGHT_HARVEST_RATE = 0.05


@dataclass(frozen=True)
class Stock:
    years: range
    biology: Biology
    numbers: np.ndarray
    """`[set, sex, year, age]` at the census. Age 0 is that year's pups."""
    harvest_rate: np.ndarray
    """`[set, year]`."""
    natural_survival: np.ndarray
    """`[set, sex, age]`."""


class AgeStructured:
    """`tonnes` runs from `first_year` to the last reported year. NaN keeps the harvest rate."""

    abundance, indexed = "initial_females", "exploitable_biomass"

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
            count=max_age + len(tonnes),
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

    def stock(self, values: Values, years: range, tonnes: Floats | None = None) -> Stock:
        """Before `first_year` the stock is in steady growth, but for its cohorts' deviations."""
        tonnes, biology = self.tonnes if tonnes is None else tonnes, self.beliefs.at(values)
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
            growth = growth_rate(each[:, FEMALE] * fecund * share[:, None])

        multipliers = np.exp(values[DEVIATIONS])
        recruits = np.exp(growth[:, None] * np.arange(-now - max_age, 1))
        recruits[:, now:-1] *= multipliers[:, :max_age]
        by_age = sliding_window_view(recruits, max_age + 1, axis=1)[:, :, ::-1]
        females = (each[:, FEMALE, 1:] * by_age[:, -1, 1:]).sum(axis=1)
        each = each * (values[self.abundance] / females)[:, None, None]
        numbers = np.empty((len(rate), 2, len(span), max_age + 1), rate.dtype)
        np.multiply(each[:, :, None], by_age[:, None], out=numbers[:, :, : now + 1])

        harvest = np.repeat(rate[:, None], len(span), axis=1)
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
            if index + 1 < len(span):
                alive *= 1 - rate[:, None, None] * biology.selectivity
                numbers[:, :, index + 1, 1:] = alive[:, :, :-1]
                numbers[:, :, index + 1, 0] = 0
        wanted = slice(years.start - span.start, years.stop - span.start)
        return Stock(years, biology, numbers[:, :, wanted], harvest[:, wanted], natural)

    def demography(self, values: Values, years: range) -> Demography:
        stock = self.stock(values, years)
        biology = stock.biology
        curves = np.broadcast_arrays(biology.output, biology.maturity * biology.breeding_chance)
        totals = stock.numbers @ np.stack(curves, axis=3)
        output = totals[..., 0]
        per_output = 1 / output
        earlier = np.maximum(np.arange(len(years))[:, None] - biology.ages, 0)
        shared = stock.numbers @ self._output_pairs(biology)
        shared *= per_output[..., None]
        shared *= per_output[:, :, earlier]
        return Demography(
            years,
            biology,
            biology.output,
            biology.fecundity,
            output,
            stock.numbers,
            shared,
            totals[..., 1],
            stock.natural_survival,
            stock.harvest_rate,
        )

    def _output_pairs(self, biology: Biology) -> np.ndarray:
        """`[set, sex, age, gap]`: output `gap` years ago times output now, given the first."""
        stays_mature = (
            self._analysis.corrects("persistent-maturity")
            and biology.breeding.maturity == "persistent"
        )
        now = biology.fecundity if stays_mature else biology.output
        # A pup has no output, so age 0 stands for the years before birth too.
        earlier_age = np.maximum(biology.ages[:, None] - biology.ages, 0)
        return biology.output[:, :, earlier_age] * now[..., None]

    def series(self, stock: Stock) -> Quantities:
        """The quantities that have a value in each year."""
        biology = stock.biology

        def total(each: np.ndarray) -> np.ndarray:
            return (stock.numbers @ each[..., None])[..., 0]

        adults = total(biology.maturity)
        exploitable = stock.natural_survival * biology.selectivity * biology.weight / 1000
        found = {
            "adults": adults.sum(axis=1),
            "adult_females": adults[:, FEMALE],
            "adult_males": adults[:, MALE],
            "reproductive_output": total(biology.output)[:, FEMALE],
            "exploitable_biomass": total(exploitable).sum(axis=1),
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
        escaping = 1 - stock.harvest_rate[:, None, :, None] * biology.selectivity[:, :, None]
        staying = (biology.maturity * stock.natural_survival)[:, :, None] * escaping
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
