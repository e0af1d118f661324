"""Carry a fitted age-structured model forward under constant catches."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ckmr_ibm.estimation.biology.priors import with_cycle
from ckmr_ibm.estimation.dynamics.age_structured import AgeStructured
from ckmr_ibm.estimation.parameters.priors import BoundedPrior
from ckmr_ibm.estimation.parameters.vector import DEVIATIONS
from ckmr_ibm.estimation.settings.analysis import read_scenario
from ckmr_ibm.scenario.curves import Floats
from ckmr_ibm.scenario.schema import Scenario
from kinfinding.support.errors import InputError

_DRAWS_AT_ONCE = 250


@dataclass(frozen=True)
class Projection:
    """Arrays are `[catch, draw, year]`. Every catch meets the same draws."""

    years: np.ndarray
    """From the year after the last sample. Each census comes before that year's catch."""
    adults: Floats
    adult_females: Floats
    exploitable_biomass: Floats
    yields: Floats
    """Tonnes taken, which is less than the catch asked for once the stock cannot supply it."""


def project(
    scenario: Scenario,
    summary: Mapping[str, Any],
    catches: Sequence[float],
    *,
    years: int,
    draws: int,
    seed: np.random.SeedSequence,
) -> Projection:
    """`summary` is the content of `fit.json`, and `scenario` the one that was fitted."""
    if summary.get("model") != "age-structured" or not summary.get("converged"):
        raise InputError(
            "fit.json: a projection needs an age-structured fit that converged. Fit again with "
            'estimation.model = "age-structured".'
        )
    if years < 1 or draws < 1 or not len(catches) or not min(catches) >= 0:
        raise InputError("A projection needs a year, a draw, and catches of 0 or more. Give them.")
    analysis, scored = read_scenario(scenario), summary.get("normal_scores", {})
    beliefs = replace(analysis.beliefs, estimated=frozenset(scored))
    if cycle := summary.get("breeding_cycle"):
        beliefs = with_cycle(beliefs, cycle)
    first, free = summary["first_year"], summary["parameters"]
    start = max(summary["last_sample_year"] + 1, first)
    ahead, max_age = range(start, start + years), beliefs.species.max_age
    known = np.array(summary["tonnes"], dtype=float)
    centre, factor = np.array(summary["vector"]), np.array(summary["covariance_factor"])
    if first != analysis.years.start or len(centre) != len(free) + max_age + len(known):
        raise InputError("fit.json: it was not fitted with this scenario. Give the one that was.")
    dynamics = AgeStructured(replace(analysis, beliefs=beliefs), known, start)

    rng, sd = np.random.default_rng(seed), summary["deviation_sd"]
    vectors = centre + rng.standard_normal((draws, len(centre))) @ factor.T
    vectors = np.clip(vectors, summary["lower"], summary["upper"])
    values = {name: np.full(draws, float(value)) for name, value in summary["fixed"].items()}
    for index, (name, log) in enumerate(zip(free, summary["log_scale"], strict=True)):
        values[name] = np.exp(vectors[:, index]) if log else vectors[:, index]
    values |= {name: BoundedPrior(**prior).value(values[name]) for name, prior in scored.items()}
    past = vectors[:, len(free) :][:, : max_age + start - first]
    values[DEVIATIONS] = np.hstack([past, rng.normal(-(sd**2) / 2, sd, (draws, years))])

    results = np.empty((4, len(catches), draws, years))
    for level, catch in enumerate(catches):
        tonnes = np.concatenate([known[: start - first], np.full(years, float(catch))])
        for at in range(0, draws, _DRAWS_AT_ONCE):
            part = slice(at, at + _DRAWS_AT_ONCE)
            with np.errstate(all="ignore"):  # An extinct stock has no biomass to divide by.
                stock = dynamics.stock({n: v[part] for n, v in values.items()}, ahead, tonnes)
                found = dynamics.series(stock)
            biomass = found["exploitable_biomass"]
            taken = biomass * found["harvest_rate"]
            results[:, level, part] = found["adults"], found["adult_females"], biomass, taken
    return Projection(np.array(ahead), *np.nan_to_num(results))
