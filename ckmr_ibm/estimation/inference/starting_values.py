"""Where the search starts. It sees the data and the priors, and nothing else."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import product

import numpy as np

from ckmr_ibm.estimation.inference.optimiser import bounded_step, line_search
from ckmr_ibm.estimation.likelihood.total import Likelihood
from ckmr_ibm.estimation.parameters.vector import Parameters
from ckmr_ibm.scenario.curves import Floats

_MOST_STEPS = 50
_LABELS_TRIED = 2
_GROWTH_GRID = np.array(list(product((-1.5, 0.0, 1.5), repeat=3)))
"""Normal scores of `l_inf`, `k` and `t0`."""


def starting_vector(likelihood: Likelihood) -> Floats:
    """Scale the stock until it expects as many pairs as were found."""
    model, parameters = likelihood.model, likelihood.parameters
    vector = parameters.vector({})
    if likelihood.calibration.terms:
        vector = _calibrated(likelihood, vector)
    if model.dynamics.abundance not in parameters.names:
        return vector
    index, pairs = parameters.names.index(model.dynamics.abundance), ~model.is_catch
    found = likelihood.observed[pairs].sum()
    best, least = vector, likelihood.loss(vector)
    step = 0.0
    for _ in range(20):
        trial = best.copy()
        trial[index] = np.clip(best[index] + step, parameters.lower[index], parameters.upper[index])
        expected = likelihood.expected(trial)
        loss = likelihood.loss(trial, expected)
        if loss <= least:
            best, least = trial, loss
            # False positives can leave the expected total flat in abundance.
            excess = np.log(expected[pairs].sum() / found)
            step = excess if abs(excess) > 0.3 or step else -1.0
        else:
            step *= 0.7
        if abs(step) < 0.02:
            break
    return best


def _calibrated(likelihood: Likelihood, vector: Floats) -> Floats:
    """The mode of the calibration and the priors alone, which is cheap to find.

    Modes of length can be matched to the wrong ages, so it is sought from several places.
    """
    calibration, parameters = likelihood.calibration, likelihood.parameters
    moving = np.isin(np.arange(len(vector)), calibration.informed)

    def loss(trial: Floats) -> float:
        return calibration.loss(trial) + float(trial**2 @ moving) / 2

    def climb(vector: Floats) -> Floats:
        for _ in range(_MOST_STEPS):
            score, information = calibration.at(vector)
            gradient = score - vector * moving
            step = bounded_step(parameters, vector, gradient, information + np.eye(len(vector)))
            moved = line_search(loss, vector, step, loss(vector), float(gradient @ step))
            if moved is None or gradient @ step < 0.05:
                break
            vector = moved
        return vector

    if not likelihood.model.lengths_tell_of_growth:
        return climb(vector)
    starts = np.tile(vector, (len(_GROWTH_GRID), 1))
    for column, end in enumerate((".l_inf", ".k", ".t0")):
        chosen = [index for index, name in enumerate(parameters.names) if name.endswith(end)]
        starts[:, chosen] = _GROWTH_GRID[:, [column]]
    # The best start for each `t0`, since that decides which mode is taken for which age.
    by_t0 = (starts[_GROWTH_GRID[:, 2] == level] for level in np.unique(_GROWTH_GRID))
    firsts = np.unique([min(group, key=loss) for group in by_t0], axis=0)
    best = min(map(climb, firsts), key=loss)
    for _ in range(3):
        others = sorted(_other_age_labels(parameters, best), key=loss)[:_LABELS_TRIED]
        rival = min(map(climb, others), key=loss, default=best)
        if loss(rival) > loss(best) - 0.5:
            break
        best = rival
    return best


def _other_age_labels(parameters: Parameters, vector: Floats) -> Iterator[Floats]:
    """The same growth curves, with every animal of either sex a year older or younger."""
    names = [name for name in parameters.scored if name.endswith(".t0")]
    for shifts in filter(any, product((-1, 0, 1), repeat=len(names))):
        trial = vector.copy()
        for name, shift in zip(names, shifts, strict=True):
            index, prior = parameters.names.index(name), parameters.scored[name]
            trial[index] = prior.score(prior.value(vector[index]) + shift)
        yield trial
