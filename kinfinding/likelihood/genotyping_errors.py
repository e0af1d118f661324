"""Tell dropout from nulls in the study's good samples, by its closest pairs."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from kinfinding.likelihood.frequencies import LocusGroup, deficit_of_null
from kinfinding.likelihood.individual import IndividualLikelihood, Individuals
from kinfinding.likelihood.pair_chances import SHARING, AssayErrors
from kinfinding.likelihood.states import Flags, Floats, Indices, States
from kinfinding.settings import Settings
from kinfinding.support.newton import Box, Step, backtracking, bounded_step, minimise

MAX_CALLS = 200_000  # Pairs of each kind times loci.
_MAX_LOCI = 4000
LOG_RANGE = (np.log(1e-5), np.log(0.35))
LOG_SD = 1.5
"""Of the prior for the miscall rate."""
_SHARE_SD = 0.3
_BLUR = 10.0
_HEAVY_DROPOUT = 0.1, 0.18
"""Such dropout comes from few reads. Depth differs between loci, and must not pass for nulls."""
_ASSUMED_SE = 0.025  # Real assays are often several per cent worse than their owners think.
_LEAST_DEFICIT = 0.005


def assumed_errors(settings: Settings) -> AssayErrors:
    se = max(settings.error_rate, _ASSUMED_SE)
    return AssayErrors(settings.error_rate, settings.dropout_rate, se, miscall_log_sd=LOG_SD)


def thinned(groups: Sequence[LocusGroup], most: int = _MAX_LOCI) -> list[LocusGroup]:
    """As many loci as error rates need."""
    stride = -(-sum(len(group.loci) for group in groups) // most)
    return [group.take(slice(None, None, stride)) for group in groups]


def are_copied_rows(states: States, pairs: Indices) -> Flags:
    """Alike even in which calls are missing: one row entered twice, not a second assay."""
    return np.array([np.array_equal(*states.values[pair]) for pair in pairs], dtype=bool)


def estimate_dropout(
    states: States,
    groups: Sequence[LocusGroup],
    individuals: Individuals,
    pairs: Mapping[str, Indices],
    assumed: AssayErrors,
    current: AssayErrors,
) -> AssayErrors:
    """The `current` rates with a new dropout: maximum likelihood, pulled towards the `assumed`.

    `pairs` has those surely "DUP", surely "POP", and of the "first order" otherwise. All three tell
    dropout, which is not inherited, from nulls, which are. The first two let the miscall rate move.
    """
    groups = thinned(groups)
    deficits = np.concatenate([group.deficit for group in groups])
    most = min(MAX_CALLS // len(deficits), 200)
    used = {kin: found[:: -(-len(found) // most)] for kin, found in pairs.items() if len(found)}
    sure = "DUP" in used or "POP" in used

    # Dropout cannot exceed the lack of heterozygotes. Nulls are uneven among loci, and it is not.
    deficit = float(deficits.mean()) / (1 - 2 * assumed.miscall) ** 2
    even = 1 - 1.5 * deficits.std() / max(deficit, 1e-9)
    # Two nulls give no call, so the missing calls limit how common nulls can be.
    missing = 1 - np.concatenate([group.call_rate for group in groups]).mean()
    by_nulls = deficit_of_null(np.sqrt(max(missing, 0) + 0.01))
    least = np.clip((1 - (1 - deficit) / max(1 - by_nulls, 1e-9)) / max(deficit, 1e-9), 0, 0.8)
    share = np.clip(assumed.dropout / max(deficit, 1e-9) or even, least, 1)
    centre, sds = np.array([np.log(assumed.miscall), share]), np.array([LOG_SD, _SHARE_SD])
    lacking = deficit >= _LEAST_DEFICIT
    bounds = (np.array([LOG_RANGE, (least, 1)]) - centre[:, None]) / sds[:, None]
    steps, spread = np.zeros(2), np.ones(2)  # From the centres, and in units of the priors' sds.
    steps[0] = np.log(current.miscall / assumed.miscall) / LOG_SD

    def errors_at(steps: Floats) -> AssayErrors:
        log_rate, share = centre + sds * steps
        dropout = float(share * deficit) if lacking else assumed.dropout
        heritable = float(np.interp(dropout, _HEAVY_DROPOUT, (1, 0))) if lacking else 1.0
        miscall = float(np.exp(log_rate))
        return replace(current, miscall=miscall, dropout=dropout, heritable=heritable)

    def fit(free: list[int], chosen: Mapping[str, Indices]) -> None:
        def loss(values: Floats) -> float:
            trial = steps.copy()
            trial[free] = values
            likelihood = IndividualLikelihood(states, groups, errors_at(trial), individuals)
            total = float(values @ values) / 2
            for kin, found in chosen.items():
                ratio = dict(zip(SHARING, likelihood.log_ratios(found).T, strict=True))
                either = np.logaddexp(ratio["POP"], ratio["FSP"])
                total -= (ratio["DUP"] if kin == "DUP" else either).sum()
            return total

        steps[free], spread[free] = best_steps(loss, bounds[free], steps[free])

    if lacking and used:
        fit([0, 1] if sure else [1], used)
        if "DUP" not in used:
            # Frequencies from a few families blur what their own pairs can say about dropout.
            blur = (_BLUR * individuals.ancestry.mean_coancestry / _SHARE_SD) ** 2
            steps[1] /= 1 + blur
            spread[1] = np.sqrt((spread[1] ** 2 + blur) / (1 + blur))
        if share == 0 and steps[1] < 2 * spread[1]:  # Else chance would only ever add dropout.
            steps[1] = 0
    return replace(errors_at(steps), dropout_se=float(sds[1] * spread[1] * deficit * lacking))


def best_steps(
    loss: Callable[[Floats], float], bounds: Floats, start: Floats
) -> tuple[Floats, Floats]:
    """The best values and their standard errors, by Newton's method.

    The differences are wide, since the loss is summed in single precision.
    """
    width, before, curvature = 0.05, np.inf, np.eye(len(bounds))
    shifts, known = width * np.eye(len(bounds)), cache(lambda *at: loss(np.array(at)))

    def propose(best: Floats) -> Step | None:
        nonlocal before, curvature
        if before - known(*best) < 0.1:
            return None
        before, middle = known(*best), best.clip(bounds[:, 0] + width, bounds[:, 1] - width)
        at = known(*middle)
        up, down = (np.array([loss(middle + sign * s) for s in shifts]) for sign in (1, -1))
        curvature = np.diag(np.maximum((up - 2 * at + down) / width**2, 1))
        if len(best) == 2:
            cross = (loss(middle + width) - up.sum() + at) / width**2
            most = 0.98 * np.sqrt(curvature.diagonal().prod())
            curvature[0, 1] = curvature[1, 0] = np.clip(cross, -most, most)
        slope = (up - down) / (2 * width) + curvature @ (best - middle)
        move = _bounded_step(slope, curvature, (bounds - best[:, None]).clip(-1.5, 1.5))
        return Step(move, before, -slope @ move)

    start, search = start.clip(*bounds.T), backtracking(3, 10, shortest=width / 5)
    best = minimise(lambda at: known(*at), propose, start, search=search, most_steps=15).vector
    return best, np.sqrt(np.linalg.inv(curvature).diagonal()).clip(max=1)


def _bounded_step(slope: Floats, curvature: Floats, room: Floats) -> Floats:
    """The lowest point of a quadratic in a box."""
    step = np.zeros(len(slope))
    for _ in range(3):  # A value that is held at a bound may come free once the other has moved.
        step += bounded_step(Box(*room.T), step, -slope - curvature @ step, curvature)
    return step
