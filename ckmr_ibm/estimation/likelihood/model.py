"""Dynamics, data and priors together: the likelihood, its score and its Fisher information.

See "Inference" in docs/methods/estimation.md.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from copy import copy
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from ckmr_ibm.estimation.biology.beliefs import affects_ages, is_biological
from ckmr_ibm.estimation.biology.priors import INTERVAL, with_cycle
from ckmr_ibm.estimation.dynamics.stock import Dynamics, Quantities
from ckmr_ibm.estimation.likelihood.pairs import PairCounts
from ckmr_ibm.estimation.likelihood.term import Assessment, Counts, State, Term
from ckmr_ibm.estimation.parameters.derivatives import linearise
from ckmr_ibm.estimation.parameters.vector import Parameter, Parameters, Values
from ckmr_ibm.estimation.settings.analysis import Analysis
from ckmr_ibm.scenario.curves import Floats

T = TypeVar("T", bound=Term)


@dataclass(frozen=True)
class Point:
    """The log-likelihood about one vector, with priors but without the deviations' own density."""

    vector: Floats
    predictions: Floats
    jacobian: Floats
    """`[prediction, parameter]`."""
    weights: Floats
    """The Fisher information of each prediction. For a count it is 1 over the variance."""
    gradient: Floats
    information: Floats

    def scores(self, rows: np.ndarray) -> Floats:
        """`[count, parameter]`: what one more pair or animal there adds to the score."""
        return self.jacobian[rows] * self.weights[rows, None]

    def information_of(self, rows: np.ndarray) -> Floats:
        return self.scores(rows).T @ self.jacobian[rows]


class Model:
    """Its predictions are those of its terms, one after another."""

    def __init__(
        self,
        analysis: Analysis,
        dynamics: Dynamics,
        terms: Sequence[Term],
        biology: Sequence[Parameter] = (),
    ) -> None:
        self.analysis, self.settings = analysis, analysis.settings
        self.dynamics, self.terms = dynamics, tuple(terms)
        declared = [*dynamics.parameters, *(p for term in terms for p in term.parameters), *biology]
        # The breeding interval is no parameter: whole models are compared.
        fixed = {name: value for name, value in self.settings.fixed.items() if name != INTERVAL}
        priors = {name: prior for name, prior in self.settings.priors.items() if name != INTERVAL}
        self.parameters = Parameters(declared, dynamics.effects, fixed, priors)

        permissive = self.with_cycle((1, "strict")) if analysis.cycles() else self
        start = permissive.state(self.parameters.vector({})[None])
        for term in terms:
            term.restrict(start)
        self._sizes = {
            term: len(term.observed) if isinstance(term, Counts) else term.predict(start).shape[1]
            for term in terms
        }

    def term(self, kind: type[T]) -> T | None:
        return next((term for term in self.terms if isinstance(term, kind)), None)

    @property
    def pairs(self) -> PairCounts:
        pairs = self.term(PairCounts)
        assert pairs
        return pairs

    @property
    def years(self) -> range:
        """From the first to the last in which a term reads the stock."""
        years = [year for term in self.terms for year in term.years]
        return range(min(years, default=0), max(years, default=-1) + 1)

    @property
    def counts(self) -> Model:
        return self.only(lambda term: isinstance(term, Counts))

    @property
    def last_counted_year(self) -> int:
        """Later years are projections, unless an index is all that there is."""
        return (self.counts.years or self.years)[-1]

    @property
    def telling(self) -> np.ndarray:
        """For each prediction, whether it is a count that informs abundance."""
        return np.concatenate(
            [t.telling if isinstance(t, Counts) else np.zeros(n, bool) for t, n in self._parts()]
        )

    @property
    def observed(self) -> Floats:
        """For each prediction, the count that was found, or NaN if it is of no count."""
        return np.concatenate(
            [t.observed if isinstance(t, Counts) else np.full(n, np.nan) for t, n in self._parts()]
        )

    @property
    def num_pairs(self) -> float:
        """The pairs and recaptures that inform abundance."""
        return float(self.observed[self.telling].sum())

    def rows(self, terms: Sequence[Term]) -> np.ndarray:
        """The places of these terms' predictions."""
        return np.flatnonzero(np.concatenate([np.full(n, t in terms) for t, n in self._parts()]))

    def _parts(self) -> Iterator[tuple[Term, int]]:
        return ((term, self._sizes[term]) for term in self.terms)

    def only(self, chosen: Callable[[Term], object]) -> Model:
        """The same parameters, with some of the terms."""
        model = copy(self)
        model.terms = tuple(filter(chosen, self.terms))
        return model

    def with_cycle(self, cycle: tuple[int, str]) -> Model:
        """The same parameters and data, with another `interval` and `cycle`."""
        model = copy(self)
        model.dynamics = copy(self.dynamics)
        model.dynamics.beliefs = with_cycle(self.dynamics.beliefs, cycle)
        return model

    @property
    def blocks(self) -> list[np.ndarray]:
        """The parameters that the data depend on, in batches that each spare some work."""
        names, pairs = self.parameters.names, self.term(PairCounts)
        if not self.years:
            return [np.flatnonzero([affects_ages(name) for name in names])]
        unsure = pairs is not None and pairs.layout.exact_cohorts is None
        kinds = [is_biological(name) + (unsure and affects_ages(name)) for name in names]
        kinds += [0] * (self.parameters.num_seen - len(names))
        return [np.flatnonzero(np.equal(kinds, kind)) for kind in range(3)]

    def values(self, vectors: np.ndarray) -> Values:
        values = self.parameters.values(vectors)
        for term in self.terms:
            values = term.completed(values)
        return values

    def state(self, vectors: np.ndarray) -> State:
        return State(self.dynamics, self.values(vectors), self.years)

    def predict(self, vectors: np.ndarray) -> np.ndarray:
        """`[set, prediction]`."""
        state = self.state(vectors)
        parts = (np.broadcast_to(t.predict(state), (len(vectors), n)) for t, n in self._parts())
        return np.hstack([np.empty((len(vectors), 0), vectors.dtype), *parts])

    def assess(self, predictions: Floats) -> Assessment:
        ends = np.cumsum([size for _, size in self._parts()], dtype=int)
        parts = [Assessment(0.0, np.empty(0), np.empty(0))]
        parts += [
            t.assess(p) for t, p in zip(self.terms, np.split(predictions, ends), strict=False)
        ]
        losses, scores, weights = zip(*parts, strict=True)
        return Assessment(sum(losses), np.concatenate(scores), np.concatenate(weights))

    def loss(self, vector: Floats, predictions: Floats | None = None) -> float:
        """Minus the log of likelihood times prior. It is infinite where that is undefined."""
        away = vector - self.parameters.prior_centre
        loss = self.parameters.prior_precision @ away**2 / 2
        if predictions is None:
            predictions = self.predict(vector[None])[0]
        loss += self.assess(predictions).loss
        return float(loss) if np.isfinite(loss) else np.inf

    def at(self, vector: Floats) -> Point:
        parameters = self.parameters
        predictions, jacobian = linearise(self.predict, vector, self.blocks)
        _, scores, weights = self.assess(predictions)
        pull = parameters.prior_precision * (parameters.prior_centre - vector)
        information = jacobian.T * weights @ jacobian
        # A trace of ridge turns "singular" into "a variance far wider than the allowed range".
        ridge = 1e-4 / (parameters.upper - parameters.lower) ** 2 + 1e-12 * information.diagonal()
        information += np.diag(parameters.prior_precision + ridge)
        return Point(vector, predictions, jacobian, weights, scores @ jacobian + pull, information)

    def quantities(self, vectors: np.ndarray) -> Quantities:
        """All that is reported, parameters last."""
        values = self.values(vectors)
        found = self.dynamics.reported(values)
        for term in self.terms:
            found |= term.quantities(self.dynamics, values, found)
        return found | {p.name: values[p.name] for p in self.parameters.declared}
