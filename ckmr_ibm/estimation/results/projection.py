"""Carry a fitted age-structured stock forward, from its state in one of the fit's own years.

Normal draws of the first year's parameters would not do: decades of catches turn their small errors
into stocks that the data rule out. So the state itself is drawn, on the log scale, from its slopes
in the parameters. See "Projections" in docs/methods/advice.md.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import ndtri

from ckmr_ibm.estimation.data.catches import TONNES, Catches
from ckmr_ibm.estimation.dynamics.age_structured import AgeStructured
from ckmr_ibm.estimation.dynamics.equilibrium import (
    SteadyStock,
    natural_survival,
    recruiting_share,
)
from ckmr_ibm.estimation.dynamics.fishing import Fleets
from ckmr_ibm.estimation.dynamics.reference_points import Equilibria
from ckmr_ibm.estimation.dynamics.stock import Stock
from ckmr_ibm.estimation.dynamics.years import live
from ckmr_ibm.estimation.parameters.derivatives import linearise
from ckmr_ibm.estimation.parameters.vector import DEVIATIONS
from ckmr_ibm.estimation.results.fitted_model import FittedModel
from ckmr_ibm.scenario.curves import FEMALE, Floats
from kinfinding.support.errors import InputError, suggest

_NOTHING = 1e-200
_LARGEST_LOG_ERROR = 6.0
"""Of one age class, which may hold almost no animals."""


@dataclass(frozen=True)
class Paths:
    """Arrays are `[draw, year]`. Each census comes before that year's catch."""

    years: range
    adults: Floats
    adult_females: Floats
    exploitable_biomass: Floats
    yields: Floats
    """Tonnes killed, which is less than the catch once the stock cannot supply it."""
    output: Floats
    """The females' total reproductive output, as a multiple of that in the first year."""
    depletion: Floats
    """This and the next two are NaN without density dependence."""
    b_bmsy: Floats
    f_fmsy: Floats


class Projector:
    """Every catch meets the same draws of the stock, and of its recruitments to come."""

    def __init__(
        self,
        fitted: FittedModel,
        start: int,
        until: int,
        *,
        draws: int,
        seed: np.random.SeedSequence,
        first: int | None = None,
        anchor: str = "depletion",
        shares: Mapping[str, float] | None = None,
        ban: float | None = None,
    ) -> None:
        """The new catches begin in `start`. The paths begin in `first`, by default a year before.

        The draws of the quantity `anchor` have just the fit's estimate and interval. `shares` are
        those of the fleets in the catch. With a `ban`, all is released, and that share of it dies.
        """
        assert isinstance(fitted.dynamics, AgeStructured)
        self._fitted, self._dynamics, self._ban = fitted, fitted.dynamics, ban
        known = self._dynamics.reported_years
        first = int(np.clip(first or start - 1, known[0], known[-1]))
        self.start, self.years = start, range(first, until + 1)
        stock = self._dynamics.stock(fitted.parameters.values(fitted.vector[None]), known)
        self._past, self.shares, rates = self._catches(stock, shares)

        rng, sd = np.random.default_rng(seed), fitted.deviation_sd
        noise = rng.standard_normal((draws, len(fitted.vector)))
        self._state, vectors = self._draw_state(noise, anchor)
        values = fitted.parameters.values(vectors)
        self._biology = self._dynamics.beliefs.at(values)
        self._natural = natural_survival(self._biology, values["natural_mortality"])
        assert self._dynamics.effects
        now = values[DEVIATIONS][:, [self._dynamics.effects.years.index(self.years.start)]]
        later = rng.normal(-(sd**2) / 2, sd, (len(self.years) - 1, draws)).T
        self._deviations, self._fleets = np.hstack([now, later]), cache(Fleets)
        self._census = self._matched_census()
        self._fmsy, self._depletion_at_msy = self._at_msy(np.tile(rates, (draws, 1)))

    @np.errstate(all="ignore")
    def _at_msy(self, rates: Floats) -> tuple[Floats, Floats]:
        """Each draw's own Fmsy, and its depletion there, for the fleets of the catches to come."""
        curve = self._biology.population.density_dependence
        if not curve or "b_bmsy" not in self._state:
            return np.full(len(rates), np.nan), np.full(len(rates), np.nan)
        year = self._dynamics.reference_fishing_year
        states = Equilibria.of(self._biology, self._natural, year, rates)
        fmsy, daughters = states.fmsy(), states.unfished_daughters
        viable = daughters * recruiting_share(curve, daughters, np.zeros(1)) > 1
        # A stock that cannot replace itself takes the limits of one that barely can.
        return np.where(viable, fmsy, _NOTHING), np.where(viable, states.settled(fmsy)[0], 0.5)

    def _catches(
        self, stock: Stock, shares: Mapping[str, float] | None
    ) -> tuple[Catches, Floats, Floats]:
        """Those before `start`; then the fleets' shares of later catches, and their rates."""
        dynamics, names = self._dynamics, self._dynamics.beliefs.fleet_names
        # Where no catch is on record, the fit's own stands in.
        recorded, year = dynamics.catches, dynamics.reference_fishing_year
        gaps, tonnes = np.isnan(recorded.amounts), dynamics.last_catch(stock)
        past = Catches(
            np.where(gaps, dynamics.recorded_tonnes(stock), recorded.amounts),
            np.where(gaps, TONNES, recorded.units),
        )
        for name in (name for name in shares or () if name not in names):
            raise InputError(f"--shares: {name!r} is no fleet of the fit. {suggest(name, names)}")
        if shares:
            tonnes = np.array([shares.get(name, 0.0) for name in names], float)
        tonnes = tonnes if tonnes.sum() > 0 else np.ones(len(names))
        rate_shares = stock.fleet_rates[:, stock.years.index(year)]
        if shares or self._ban is not None:
            fleets = Fleets(stock.biology.fleets.during(year))
            alive, asked = stock.alive(np.array([year]))[:, :, 0], Catches.in_tonnes(tonnes[None])
            rate_shares = fleets.rates(asked, 0, alive, np.zeros(1))
            rate_shares = rate_shares * (fleets.killed if self._ban is None else 1)
        first = stock.years.index(self.years.start)
        rows = slice(first, first + self.start - self.years.start)
        return Catches(past.amounts[rows], past.units[rows]), tonnes / tonnes.sum(), rate_shares

    def _log_state(self, vectors: np.ndarray) -> dict[str, np.ndarray]:
        """What the future depends on, each as `[set, ...]`."""
        dynamics, year = self._dynamics, self.years.start
        stock = dynamics.stock(self._fitted.parameters.values(vectors), dynamics.reported_years)
        now = stock.during(range(year, year + 1))
        state = {
            "numbers": now.numbers[:, :, 0],
            "by_sex": now.total(stock.biology.maturity)[..., 0],
            "young": now.total((1 - stock.biology.maturity) * (stock.biology.ages > 0))[..., 0],
            "recruiting": now.recruiting[:, 0],
        }
        state["adult_females"] = state["by_sex"][:, FEMALE]
        if stock.unfished_output is not None:
            state["depletion"] = now.output[:, FEMALE, 0] / stock.unfished_output
        if stock.unfished_output is not None and dynamics.is_fished:
            points, at = dynamics.reference_points(stock), stock.years.index(year)
            state |= {name: points[name][:, at] for name in ("b_bmsy", "f_fmsy")}
        return {name: np.log(value + _NOTHING) for name, value in state.items()}

    def _draw_state(self, noise: Floats, anchor: str) -> tuple[dict[str, Floats], Floats]:
        """The state for each row of standard normal `noise`, and the parameters that go with it."""
        fitted, factor = self._fitted, self._fitted.covariance_factor
        shapes = {name: v.shape[1:] for name, v in self._log_state(fitted.vector[None]).items()}
        centre, slopes = linearise(
            lambda batch: np.hstack(
                [v.reshape(len(v), -1) for v in self._log_state(batch).values()]
            ),
            fitted.vector,
        )
        ends = np.cumsum([np.prod(shape, dtype=int) for shape in shapes.values()])
        rows = dict(zip(shapes, np.split(np.arange(len(centre)), ends[:-1]), strict=True))
        slopes, anchor = slopes @ factor, anchor if anchor in shapes else "adult_females"
        (direction,) = slopes[rows[anchor]]
        if (sd := np.linalg.norm(direction)) > 0:
            # Along the anchor, the draws are the normal's own quantiles, at the fit's stated error.
            direction, stated = direction / sd, fitted.log_error(anchor, self.years.start) or sd
            scores = ndtri((np.arange(len(noise)) + 0.5) / len(noise)) * stated / sd
            noise = noise + (scores - noise @ direction)[:, None] * direction
        errors = noise @ slopes.T
        errors[:, rows["numbers"]] = errors[:, rows["numbers"]].clip(
            -_LARGEST_LOG_ERROR, _LARGEST_LOG_ERROR
        )
        drawn = np.exp(centre + errors)
        state = {name: drawn[:, rows[name]].reshape(-1, *shapes[name]) for name in shapes}
        lower, upper = fitted.parameters.lower, fitted.parameters.upper
        return state, np.clip(fitted.vector + noise @ factor.T, lower, upper)

    def _matched_census(self) -> Floats:
        """A sum of lognormal ages is too large, so each sex is scaled to its own drawn totals."""
        census, mature = self._state["numbers"] * (self._biology.ages > 0), self._biology.maturity
        for _ in range(3):
            young = self._state["young"] / ((census * (1 - mature)).sum(axis=2) + _NOTHING)
            adults = self._state["by_sex"] / (census * mature).sum(axis=2)
            census = census * young[..., None] ** (1 - mature) * adults[..., None] ** mature
        return census * (self._state["by_sex"] / (census * mature).sum(axis=2))[..., None]

    def _recruiting(self) -> Callable[[Floats], Floats]:
        """The share of pups that recruit, by a curve through each draw's own state."""
        biology, state = self._biology, self._state
        first = (self._census[:, FEMALE] * biology.recruits_per_female).sum(axis=1)
        if (curve := biology.population.density_dependence) is None:
            return lambda _: state["recruiting"]
        if self._dynamics.has_stated_curve:
            daughters = SteadyStock(biology, self._natural).daughters()
            return lambda pups: recruiting_share(
                curve, daughters, state["depletion"] * pups / first
            )
        excess = np.maximum(1 / state["recruiting"] - 1, 0)
        return lambda pups: 1 / (1 + excess * pups / first)

    def _fleets_in(self, step: int) -> Fleets:
        fleets = self._fleets(self._biology.fleets.during(year := self.years[step]))
        return fleets if self._ban is None or year < self.start else fleets.releasing(self._ban)

    @np.errstate(all="ignore")  # An extinct stock has no biomass to divide by.
    def under(self, catch: float, until: int | None = None) -> Paths:
        """With so many tonnes in each year from `start` on."""
        biology, state, rows = self._biology, self._state, []
        years = range(self.years.start, (until or self.years[-1]) + 1)
        later = Catches.in_tonnes(np.tile(catch * self.shares, (len(years), 1)))
        catches, rates = self._past.then(len(years), later), np.zeros((1, len(self.shares)))
        lived = live(
            *(biology, self._natural, self._census, self._recruiting()),
            *(self._deviations[:, : len(years)], catches, self._fleets_in, rates),
        )
        for step, year in enumerate(lived):
            fleets, alive = self._fleets_in(step), year.census * self._natural
            adults = np.einsum("dsa,dsa->sd", *np.broadcast_arrays(year.census, biology.maturity))
            rows.append(
                (
                    adults.sum(axis=0),
                    adults[FEMALE],
                    fleets.most_exploitable(alive),
                    (year.fleet_rates * fleets.exploitable(alive)).sum(axis=1),
                    (year.census[:, FEMALE] * biology.output[:, FEMALE]).sum(axis=1),
                    year.fleet_rates.sum(axis=1),
                )
            )
        adults, females, biomass, yields, output, rate = np.nan_to_num(np.stack(rows, axis=2))
        output, unknown = output / output[:, :1], np.full(len(output), np.nan)
        depletion = state.get("depletion", unknown)[:, None] * output
        b_bmsy, f_fmsy = depletion / self._depletion_at_msy[:, None], rate / self._fmsy[:, None]
        # The first year's status is the fit's, whatever fleets come later.
        b_bmsy[:, 0], f_fmsy[:, 0] = state.get("b_bmsy", unknown), state.get("f_fmsy", unknown)
        return Paths(years, adults, females, biomass, yields, output, depletion, b_bmsy, f_fmsy)


def after_last_sample(
    fitted: FittedModel, *, years: int, draws: int, seed: np.random.SeedSequence
) -> Callable[[float], Paths]:
    """From a catch to its paths, for so many `years` from the one after the last sample."""
    start = max(fitted.last_sample_year + 1, fitted.dynamics.reported_years.start)
    # If the fit has that year too, the paths take their first interval from it.
    projector = Projector(
        fitted,
        start,
        start + years - 1,
        draws=draws,
        seed=seed,
        anchor="adult_females",
        first=start,
    )

    def under(catch: float) -> Paths:
        paths = projector.under(catch)
        arrays = {name: v[:, -years:] for name, v in vars(paths).items() if name != "years"}
        return Paths(paths.years[-years:], **arrays)

    return under
