"""The fit's average over uncertain biology, against Hamiltonian Monte Carlo.

python validation/biology_average.py [DRAWS] [SCENARIO ...]
"""

from __future__ import annotations

import sys
from collections.abc import Iterator
from typing import Any

import numpy as np
from estimation_support import print_table
from scipy.special import softmax

from ckmr_ibm.estimation.inference.averaging import average_over_biology
from ckmr_ibm.estimation.inference.laplace import shrinkage
from ckmr_ibm.estimation.inference.optimiser import Optimum, maximise
from ckmr_ibm.estimation.inference.starting_values import starting_vector
from ckmr_ibm.estimation.likelihood.model import Model
from ckmr_ibm.planning.expected_study import expected_study
from ckmr_ibm.scenario.curves import Floats
from ckmr_ibm.scenario.loading import load_scenario

YEARS = (2020, 2025, 2030)
LEAPS, STEP_RANGE, WARM_UP, BATCHES = 7, (0.1, 0.35), 10, 10


def draw(model: Model, optimum: Optimum, count: int) -> tuple[Floats, Floats]:
    """Vectors, and the log weights that turn flat priors into Jeffreys's, given the biology."""
    parameters, shrunk, rng = model.parameters, optimum.shrinkage, np.random.default_rng(1)
    scale = np.linalg.cholesky(np.linalg.inv(optimum.point.information + np.diag(shrunk.precision)))
    rest = np.ones(parameters.size, bool)
    rest[: len(parameters.free)] = [not p.scored for p in parameters.free]

    def assess(vector: Floats) -> tuple[float, Floats, float]:
        if not ((vector >= parameters.lower) & (vector <= parameters.upper)).all():
            return np.inf, np.zeros_like(vector), 0.0
        point = model.at(vector)
        information = (point.information + np.diag(shrunk.precision))[np.ix_(rest, rest)]
        loss = model.loss(vector, point.predictions) + shrunk.loss(vector)
        force = scale.T @ (point.gradient + shrunk.gradient(vector))
        return loss, force, np.linalg.slogdet(information)[1] / 2

    vector, state, kept = optimum.vector, assess(optimum.vector), []
    for _ in range(WARM_UP + count):
        step, momentum = rng.uniform(*STEP_RANGE), rng.standard_normal(parameters.size)
        energy, moved, there = state[0] + momentum @ momentum / 2, vector, state
        for _ in range(LEAPS):
            momentum = momentum + step / 2 * there[1]
            moved = moved + step * scale @ momentum
            there = assess(moved)
            if not np.isfinite(there[0]):
                break
            momentum = momentum + step / 2 * there[1]
        if np.log(rng.random()) < energy - there[0] - momentum @ momentum / 2:
            vector, state = moved, there
        kept.append(np.r_[vector, state[2]])
    table = np.array(kept[WARM_UP:])
    return table[:, :-1], table[:, -1]


def rows(name: str, count: int) -> Iterator[list[Any]]:
    scenario = load_scenario(name, {"estimation.biology": "uncertain"})
    model = expected_study(scenario, []).model
    shrunk = shrinkage(model.parameters, scenario.reproduction.recruitment_sd)
    optimum = maximise(model, starting_vector(model), held=shrunk)
    years = [model.dynamics.reported_years.index(year) for year in YEARS]

    def log_adults(vectors: Floats) -> Floats:
        return np.log(model.dynamics.quantities(model.values(vectors))["adults"][:, years])

    at_mode = log_adults(optimum.vector[None])
    (ours,) = log_adults(average_over_biology(model, optimum).vector[None]) - at_mode
    vectors, log_weights = draw(model, optimum, count)
    logs, weights = log_adults(vectors) - at_mode, softmax(log_weights)
    mean = weights @ logs
    spread = np.sqrt(weights @ (logs - mean) ** 2)
    batches = np.array_split(weights[:, None] * (logs - mean), BATCHES)
    error = np.std([batch.sum(axis=0) for batch in batches], axis=0, ddof=1) * BATCHES**0.5
    for at, year in enumerate(YEARS):
        yield [
            name,
            year,
            f"{ours[at]:.3f}",
            f"{mean[at]:.3f} ± {error[at]:.3f}",
            f"{spread[at]:.2f}",
        ]


if __name__ == "__main__":
    draws = int(sys.argv[1]) if sys.argv[1:] else 1000
    with np.errstate(all="ignore"):
        print_table(
            ["Scenario", "Year", "The fit", "The sampler", "Spread"],
            (
                row
                for name in sys.argv[2:] or ("mako", "blue", "coastal")
                for row in rows(name, draws)
            ),
        )
