"""MSY and the other yardsticks of a stock's status, from the equilibria of its own dynamics.

See "Reference points" in docs/methods/advice.md.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ckmr_ibm.estimation.biology.curves import Biology
from ckmr_ibm.estimation.dynamics.equilibrium import SteadyStock, steady_depletion
from ckmr_ibm.estimation.dynamics.fishing import SUPPLIED_HARVEST_RATE, Fleets
from ckmr_ibm.estimation.dynamics.stock import Quantities, Stock
from ckmr_ibm.estimation.parameters.derivatives import running_product
from ckmr_ibm.scenario.curves import FEMALE

_LOG_RATES = np.log([1e-5, SUPPLIED_HARVEST_RATE])
_HALVINGS = 12
_NUDGE = 1e-4


@dataclass(frozen=True)
class Equilibria:
    """The steady states at each harvest rate `F[set]`, with the fleets in fixed proportions."""

    biology: Biology
    natural: np.ndarray
    fleets: Fleets
    shares: np.ndarray
    """`[set, fleet]`: of the rate at which they kill. They add up to 1."""

    @classmethod
    def of(cls, biology: Biology, natural: np.ndarray, year: int, rates: np.ndarray) -> Equilibria:
        """With that year's gears, in the proportions of `rates[set, fleet]`."""
        rates = rates + 1e-100  # Fleets that kill nothing then count alike.
        shares = rates / rates.sum(axis=1, keepdims=True)
        return cls(biology, natural, Fleets(biology.fleets.during(year)), shares)

    @cached_property
    def _per_rate(self) -> tuple[np.ndarray, np.ndarray]:
        return self.fleets.killing(self.shares)

    @cached_property
    def unfished_daughters(self) -> np.ndarray:
        return SteadyStock(self.biology, self.natural).daughters()

    def _steady(self, rate: np.ndarray) -> SteadyStock:
        return SteadyStock(
            self.biology, self.natural * (1 - rate[:, None, None] * self._per_rate[0])
        )

    def catch(self, rate: np.ndarray, numbers: np.ndarray) -> np.ndarray:
        """The tonnes that this rate kills of `numbers[set, sex, age]` at a census."""
        return rate * (numbers * self.natural * self._per_rate[1]).sum(axis=(1, 2))

    def settled(self, rate: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The depletion at which the stock settles, and its yield for each unit of unfished TRO.

        Each recruit has the output `sum of l[a] phi[a]`, so the depletion sets their number.
        """
        curve, numbers = self.biology.population.density_dependence, self._steady(rate).numbers()
        assert curve
        daughters = (numbers[:, FEMALE] * self.biology.recruits_per_female).sum(axis=1)
        depletion = steady_depletion(curve, self.unfished_daughters, daughters)
        output = (numbers[:, FEMALE] * self.biology.output[:, FEMALE]).sum(axis=1)
        return depletion, self.catch(rate, numbers) * depletion / output

    def fmsy(self) -> np.ndarray:
        """Where the yield stops rising. Beyond the rate that empties the stock it is flat at 0."""

        def slope(log_rate: np.ndarray) -> np.ndarray:
            below, above = (self.settled(np.exp(log_rate + d))[1] for d in (-_NUDGE, _NUDGE))
            return above - below

        return np.exp(_falling_root(slope, len(self.shares)))

    def replacement_rate(self, recruiting: np.ndarray) -> np.ndarray:
        """At which a female just replaces herself, if that share of pups recruit; or else 0."""

        def surplus(log_rate: np.ndarray) -> np.ndarray:
            return np.log(self._steady(np.exp(log_rate)).daughters() * recruiting)

        rate = np.exp(_falling_root(surplus, len(self.shares)))
        return np.where((self.unfished_daughters * recruiting).real > 1, rate, 0)


def _falling_root(function: Callable[[np.ndarray], np.ndarray], count: int) -> np.ndarray:
    """Of the log rate, for each set: by bisection, and then by two steps of Newton's method.

    Bisection sees only real parts. The steps carry the complex step's derivative to the root.
    """
    root, reach = np.full(count, _LOG_RATES.mean()), np.ptp(_LOG_RATES) / 2
    for _ in range(_HALVINGS):
        reach /= 2
        root = root + np.where(function(root).real > 0, reach, -reach)
    for _ in range(2):
        value = function(root)
        step = value * _NUDGE / (value - function(root + _NUDGE)).real
        root = root + np.where(np.abs(step.real) < 2 * reach, step, 0)  # Else it is at a limit.
    return root


def spawning_potential_ratio(stock: Stock) -> np.ndarray:
    """`[set, year]`: a female's lifetime output under that year's fishing, over that unfished."""
    biology = stock.biology
    survival = stock.natural_survival[:, FEMALE, None] * (1 - stock.removals[:, FEMALE])

    def lifetime_output(survival: np.ndarray) -> np.ndarray:
        alive = running_product(survival)
        if biology.species.plus_group:
            alive[..., -1] /= 1 - survival[..., -1]
        return (alive @ biology.output[:, FEMALE, :, None])[..., 0]

    return lifetime_output(survival) / lifetime_output(stock.natural_survival[:, FEMALE, None])


def reference_points(stock: Stock, fished: int, now: int) -> Quantities:
    """With the fleets as they were in the year `fished`. The replacement yield is that of `now`.

    Without density dependence there is no MSY.
    """
    rates, at = stock.fleet_rates[:, stock.years.index(fished)], stock.years.index(now)
    states = Equilibria.of(stock.biology, stock.natural_survival, fished, rates)
    rate = states.replacement_rate(stock.recruiting[:, at])
    found = {
        "spawning_potential_ratio": spawning_potential_ratio(stock),
        "replacement_yield": states.catch(rate, stock.numbers[:, :, at]),
    }
    if stock.unfished_output is None:
        return found
    fmsy = states.fmsy()
    depletion, yields = states.settled(fmsy)
    return found | {
        "b_bmsy": stock.output[:, FEMALE] / (stock.unfished_output * depletion)[:, None],
        "f_fmsy": stock.harvest_rate / fmsy[:, None],
        "msy": yields * stock.unfished_output,
        "fmsy": fmsy,
        "depletion_at_msy": depletion,
    }
