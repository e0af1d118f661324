"""The one interface of every kind of data: predict some numbers, and judge the predictions.

A new kind is a subclass of `Term` or `Counts` in a file of its own, and a line in `assembly.TERMS`.
Derivatives, the search, intervals and the tables of residuals then follow.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from ckmr_ibm.estimation.biology.curves import Biology
from ckmr_ibm.estimation.data.kin import Kin
from ckmr_ibm.estimation.dynamics.stock import Dynamics, Quantities, Stock
from ckmr_ibm.estimation.kinship.layout import Layout
from ckmr_ibm.estimation.parameters.vector import Parameter, Values
from ckmr_ibm.estimation.settings.analysis import Analysis
from ckmr_ibm.estimation.settings.given_data import FitData
from ckmr_ibm.scenario.curves import Floats

# A multinomial is a Poisson whose expected total is held, and a Poisson is a binomial with
# countless trials.
_COUNTLESS = 1e100
_SMALLEST_COUNT = 1e-200


@dataclass(frozen=True)
class Given:
    """All that a term is made from."""

    analysis: Analysis
    data: FitData
    kin: Kin | None
    start: Biology
    """The biology from which the search starts."""
    warnings: list[str]


@dataclass(frozen=True)
class State:
    """A batch of parameter sets. What several terms read of it is worked out once, if at all."""

    dynamics: Dynamics
    values: Values
    years: range
    _members: list[np.ndarray] = field(default_factory=list)

    @cached_property
    def stock(self) -> Stock:
        return self.dynamics.stock(self.values, self.years)

    @cached_property
    def biology(self) -> Biology:
        known = vars(self).get("stock")
        return known.biology if known else self.dynamics.beliefs.at(self.values)

    def members(self, layout: Layout) -> np.ndarray:
        """The sexes and ages of the samples."""
        if not self._members:
            self._members.append(layout.members(self.stock))
        return self._members[0]


class Assessment(NamedTuple):
    loss: float
    """Minus the log-likelihood, less any constant."""
    scores: Floats
    """The slope of the log-likelihood in each prediction."""
    weights: Floats
    """The Fisher information of each prediction."""


class Tally(NamedTuple):
    """Counts to be summed by `keys`, for the table of residuals."""

    name: str
    by: str
    keys: np.ndarray
    observed: Floats
    expected: Floats


class Scatter(NamedTuple):
    """Residuals in standard deviations, beside those of data sets drawn from the fit."""

    name: str
    by: str
    residuals: Floats
    simulated: Floats


class Series(NamedTuple):
    """Yearly values beside the fitted ones, for `series.csv`."""

    data: str
    name: str
    years: np.ndarray
    observed: Floats
    expected: Floats
    sd: Floats | float = np.nan


class Term(ABC):
    """One kind of data in the likelihood."""

    years: Sequence[int] = ()
    """Those in which it reads the stock. With none, it reads only the biology."""
    parameters: Sequence[Parameter] = ()
    """Those that it adds to the model."""
    learns_weight = False

    @abstractmethod
    def predict(self, state: State) -> np.ndarray:
        """`[set, prediction]`, in arithmetic that is analytic. One set may stand for all."""

    @abstractmethod
    def assess(self, predictions: Floats) -> Assessment: ...

    def log_likelihood(self, state: State) -> float:
        """For AIC, so it leaves out no constant that depends on the settings."""
        return -self.assess(self.predict(state)[0]).loss

    def restrict(self, state: State) -> None:  # noqa: B027
        """Leave out the data that are impossible in this state, before the search starts."""

    def reweigh(self, state: State, errors: Floats) -> bool:
        """Learn the data's weight from their scatter about a fit. Says whether it has changed.

        `errors[prediction, :]` times its transpose is the covariance of the fitted predictions.
        """
        return False

    def completed(self, values: Values) -> Values:
        """With any of its parameters that follow from the others."""
        return values

    def quantities(self, dynamics: Dynamics, values: Values, found: Quantities) -> Quantities:
        """What it adds to the quantities that were `found` so far."""
        return {}

    def series(self, state: State) -> Iterable[Series]:
        return ()

    def tallies(self, state: State) -> Iterable[Tally]:
        return ()

    def scatters(self, state: State, rng: np.random.Generator, count: int) -> Iterable[Scatter]:
        """For data that are no counts, with `count` simulated data sets."""
        return ()


class Counts(Term):
    """Binomial counts. Without a number of `trials` they are Poisson.

    log L = sum of K log p + (C - K) log(1 - p),  for K counted in C trials
    """

    observed: Floats
    """One for each prediction."""
    trials: Floats | float = _COUNTLESS
    of_abundance = False
    """Whether fewer are expected in a larger stock. Such counts set the stock's size."""

    @abstractmethod
    def expected(self, state: State) -> np.ndarray:
        """`[set, count]`."""

    @property
    def telling(self) -> np.ndarray:
        """For each count, whether it informs abundance."""
        return np.full(len(self.observed), self.of_abundance)

    def predict(self, state: State) -> np.ndarray:
        expected = self.expected(state)
        if (none := expected.real < _SMALLEST_COUNT).any():
            return np.where(none, expected - expected.real + _SMALLEST_COUNT, expected)
        return expected

    def assess(self, predictions: Floats) -> Assessment:
        """The loss is from that of a perfect fit."""
        found, trials = self.observed, self.trials
        misses = np.log1p(-predictions / trials) - np.log1p(-np.minimum(found / trials, 1 - 1e-12))
        fit = xlogy(found, predictions) - xlogy(found, found) + (trials - found) * misses
        variance = predictions * np.maximum(1 - predictions / trials, 1e-9)
        return Assessment(-float(fit.sum()), (found - predictions) / variance, 1 / variance)

    def log_likelihood(self, state: State) -> float:
        (expected,) = self.predict(state)
        return float((xlogy(self.observed, expected) - expected).sum())


class CountTable(Counts):
    """Counts in an array of any shape, of which the possible ones are fitted."""

    def __init__(self, counts: Floats) -> None:
        self.counts, self._fitted = counts, np.arange(counts.size)
        self.observed = counts.ravel()

    @abstractmethod
    def expected_table(self, state: State) -> np.ndarray:
        """Like `counts`, after an axis of parameter sets."""

    @property
    def places(self) -> tuple[np.ndarray, ...]:
        """Of the fitted counts, along each axis of `counts`."""
        return np.unravel_index(self._fitted, self.counts.shape)

    def expected(self, state: State) -> np.ndarray:
        return self.expected_table(state).reshape(-1, self.counts.size)[:, self._fitted]

    def restrict(self, state: State) -> None:
        possible = self.expected(state)[0] > 0
        self._fitted, self.observed = self._fitted[possible], self.observed[possible]
