"""Where the search starts. It sees the data and the priors, and nothing else."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import product

import numpy as np

from ckmr_ibm.estimation.likelihood.aged_animals import SampleLengths
from ckmr_ibm.estimation.likelihood.model import Model
from ckmr_ibm.estimation.likelihood.term import Counts
from ckmr_ibm.estimation.parameters.vector import Parameters
from ckmr_ibm.scenario.curves import Floats
from kinfinding.support.newton import Step, bounded_step, minimise

_MOST_STEPS = 50
_SIZES_TRIED = 100
_FELT_RATES = (0.02, 0.6)
_SETTLED = 0.05
_LABELS_TRIED = 2
_GROWTH_GRID = np.array(list(product((-1.5, 0.0, 1.5), repeat=3)))
"""Normal scores of `l_inf`, `k` and `t0`."""


def starting_vector(model: Model) -> Floats:
    """Scale the stock until it expects as many pairs as were found."""
    parameters = model.parameters
    vector = parameters.vector({})
    if (calibration := model.only(lambda term: not term.years)).terms:
        vector = _calibrated(calibration, vector)
    if model.dynamics.abundance not in parameters.names:
        return vector
    index = parameters.names.index(model.dynamics.abundance)
    pairs = model.rows([t for t in model.terms if isinstance(t, Counts) and t.of_abundance])
    found = model.observed[pairs].sum()
    if not found:
        return _fished_hard_enough(model, vector, index)
    best, least = vector, model.loss(vector)
    step = 0.0
    for _ in range(20):
        trial = best.copy()
        trial[index] = np.clip(best[index] + step, parameters.lower[index], parameters.upper[index])
        expected = model.predict(trial[None])[0]
        loss = model.loss(trial, expected)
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


def _fished_hard_enough(model: Model, vector: Floats, index: int) -> Floats:
    """Without kin: the best of the stocks that feel their catches.

    In a larger one the likelihood is flat, and a search could not find its way back.
    """
    trials = np.tile(vector, (_SIZES_TRIED, 1))
    trials[:, index] = np.linspace(
        model.parameters.lower[index], model.parameters.upper[index], _SIZES_TRIED
    )
    rates = model.state(trials).stock.harvest_rate[:, -len(model.dynamics.reported_years) :]
    hardest = np.nan_to_num(rates, nan=1.0).max(axis=1)
    felt = trials[(hardest > _FELT_RATES[0]) & (hardest < _FELT_RATES[1])]
    return min(felt, key=model.loss, default=vector)


def _calibrated(model: Model, vector: Floats) -> Floats:
    """The mode of a model that needs no dynamics, which is cheap to find.

    Modes of length can be matched to the wrong ages, so it is sought from several places.
    """
    parameters, loss = model.parameters, model.loss
    # A parameter that these data do not reach stays where it is.
    moving = np.isin(np.arange(len(vector)), np.concatenate(model.blocks))

    def propose(vector: Floats) -> Step | None:
        point = model.at(vector)
        gradient = point.gradient * moving
        move = bounded_step(parameters, vector, gradient, point.information)
        slope = float(gradient @ move)
        return Step(move, loss(vector, point.predictions), slope) if slope >= _SETTLED else None

    def climb(vector: Floats) -> Floats:
        return minimise(loss, propose, vector, most_steps=_MOST_STEPS).vector

    if not model.term(SampleLengths):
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
