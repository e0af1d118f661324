"""The fitted model: what quantities, projections and later fits start from."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ckmr_ibm.estimation.biology.priors import with_cycle
from ckmr_ibm.estimation.data.catches import Catches
from ckmr_ibm.estimation.dynamics.age_structured import AgeStructured
from ckmr_ibm.estimation.dynamics.stock import Dynamics, Quantities
from ckmr_ibm.estimation.parameters.vector import DEVIATIONS, Parameter, Parameters, Values
from ckmr_ibm.estimation.settings.analysis import read_scenario
from ckmr_ibm.scenario.curves import Floats
from ckmr_ibm.scenario.estimation import Prior
from ckmr_ibm.scenario.schema import Scenario
from kinfinding.support.errors import InputError

NOT_PROJECTED = (
    "A projection needs an age-structured fit that converged. Fit again with "
    'estimation.model = "age-structured".'
)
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
    """Tonnes killed, which is less than the catch asked for once the stock cannot supply it."""


@dataclass(frozen=True)
class FittedModel:
    """It holds no data, so it is small, and `fit.json` can store it."""

    dynamics: Dynamics
    parameters: Parameters
    vector: Floats
    """The free parameters, then the deviations."""
    covariance_factor: Floats
    """Its product with its transpose is the covariance of `vector`."""
    deviation_sd: float
    last_sample_year: int

    def quantities(self) -> Quantities:
        """Those of the stock, for a batch of one set."""
        return self.dynamics.quantities(self.parameters.values(self.vector[None]))

    def draws(self, count: int, rng: np.random.Generator) -> Values:
        """Normal on the scales on which the parameters were estimated, and kept within limits."""
        noise = rng.standard_normal((count, len(self.vector))) @ self.covariance_factor.T
        lower, upper = self.parameters.lower, self.parameters.upper
        return self.parameters.values(np.clip(self.vector + noise, lower, upper))

    def start_for(self, dynamics: Dynamics, parameters: Parameters) -> Floats:
        """Where a later fit of the same stock can start. What this fit lacks starts as usual."""
        values = self.parameters.values(self.vector[None])
        shared = {*parameters.names} & {*self.parameters.names}
        vector = parameters.vector({name: float(values[name][0]) for name in shared})
        then, now = self.dynamics.effects, dynamics.effects
        if then and now and then.name == now.name:
            _, ours, theirs = np.intersect1d(then.years, now.years, return_indices=True)
            vector[parameters.random][theirs] = values[DEVIATIONS][0, ours]
        return vector

    def project(
        self, catches: Sequence[float], *, years: int, draws: int, seed: np.random.SeedSequence
    ) -> Projection:
        """Carry the stock forward under each constant catch, with new recruitments."""
        if not isinstance(dynamics := self.dynamics, AgeStructured):
            raise InputError(NOT_PROJECTED)
        if years < 1 or draws < 1 or not len(catches) or not min(catches) >= 0:
            raise InputError(
                "A projection needs a year, a draw, and catches of 0 or more. Give them."
            )
        assert dynamics.effects
        start = max(self.last_sample_year + 1, dynamics.reported_years.start)
        ahead, rng, sd = range(start, start + years), np.random.default_rng(seed), self.deviation_sd
        values = dict(self.draws(draws, rng))
        past = values[DEVIATIONS][:, : start - dynamics.effects.years.start]
        values[DEVIATIONS] = np.hstack([past, rng.normal(-(sd**2) / 2, sd, (draws, years))])

        shares = self._fleet_shares(dynamics, start)
        results = np.empty((4, len(catches), draws, years))
        for level, catch in enumerate(catches):
            future = dynamics.continued(ahead, catch * shares)
            for at in range(0, draws, _DRAWS_AT_ONCE):
                part = slice(at, at + _DRAWS_AT_ONCE)
                with np.errstate(all="ignore"):  # An extinct stock has no biomass to divide by.
                    stock = future.stock({n: v[part] for n, v in values.items()}, ahead)
                    found, taken = future.series(stock), future.killed_tonnes(stock).sum(axis=2)
                biomass = found["exploitable_biomass"]
                results[:, level, part] = found["adults"], found["adult_females"], biomass, taken
        return Projection(np.array(ahead), *np.nan_to_num(results))

    def _fleet_shares(self, dynamics: AgeStructured, year: int) -> Floats:
        """Of the tonnes that were killed in the last year of fishing before this one."""
        years = range(dynamics.reported_years.start, max(year, dynamics.reported_years.start + 1))
        stock = dynamics.stock(self.parameters.values(self.vector[None]), years)
        (killed,) = dynamics.killed_tonnes(stock)
        latest = np.vstack([np.ones(killed.shape[1]), killed[killed.sum(axis=1) > 0]])[-1]
        return latest / latest.sum()

    def stored(self) -> dict[str, Any]:
        """Its part of `fit.json`."""
        parameters = self.parameters
        return {
            "parameters": parameters.names,
            "log_scale": [p.log and not p.scored for p in parameters.free],
            "normal_scores": {name: prior._asdict() for name, prior in parameters.scored.items()},
            "vector": self.vector.tolist(),
            "lower": parameters.lower.tolist(),
            "upper": parameters.upper.tolist(),
            "covariance_factor": self.covariance_factor.tolist(),
            "deviation_sd": self.deviation_sd,
        }

    @classmethod
    def load(cls, scenario: Scenario, summary: Mapping[str, Any]) -> FittedModel:
        """An age-structured one, from the `fit.json` of any release and the scenario beside it."""
        if summary.get("model") != "age-structured" or not summary.get("converged"):
            raise InputError(f"fit.json: {NOT_PROJECTED}")
        analysis, scored = read_scenario(scenario), summary.get("normal_scores", {})
        beliefs = replace(analysis.beliefs, estimated=frozenset(scored))
        if cycle := summary.get("breeding_cycle"):
            beliefs = with_cycle(beliefs, cycle)
        last = summary["last_sample_year"]
        dynamics = AgeStructured(replace(analysis, beliefs=beliefs), Catches.load(summary), last)
        columns = (summary[key] for key in ("parameters", "log_scale", "lower", "upper"))
        declared = [_stored_parameter(scored, *row) for row in zip(*columns, strict=False)]
        fixed = {name: float(value) for name, value in summary["fixed"].items()}
        assert dynamics.effects
        declared += [Parameter(n, v, v, v) for n, v in fixed.items() if n != dynamics.effects.name]
        parameters = Parameters(declared, dynamics.effects, fixed, {})
        vector, factor = np.array(summary["vector"]), np.array(summary["covariance_factor"])
        if summary["first_year"] != analysis.years.start or len(vector) != parameters.size:
            raise InputError(
                "fit.json: it was not fitted with this scenario. Give the one that was."
            )
        return cls(dynamics, parameters, vector, factor, summary["deviation_sd"], last)


def _stored_parameter(
    scored: Mapping[str, Mapping[str, Any]], name: str, log: bool, lower: float, upper: float
) -> Parameter:
    """`lower` and `upper` are on the scale on which it was estimated."""
    if name not in scored:
        lower, upper = np.exp([lower, upper]) if log else (lower, upper)
        return Parameter(name, lower, lower, upper, log=log)
    limits = dict(scored[name])
    prior = Prior(mean=limits.pop("mean"), sd=limits.pop("sd"))
    return Parameter(name, prior.mean, prior=prior, scored=True, **limits)
