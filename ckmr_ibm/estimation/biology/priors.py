"""Each biological value's limits and default prior. docs/methods/biology.md gives the reasons."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from ckmr_ibm.estimation.biology.beliefs import RISE, Beliefs
from ckmr_ibm.estimation.parameters.vector import Parameter
from ckmr_ibm.scenario.estimation import Prior

INTERVAL, CYCLE = "reproduction.interval", "reproduction.cycle"
LONGEST_INTERVAL = 10
_OWN_CYCLE = 0.8
"""The prior chance that the scenario has the breeding cycle right."""


@dataclass(frozen=True)
class _Rule:
    lower: float
    upper: float
    sd: float = 0.0
    """The least that the default prior has."""
    cv: float = 0.0
    """Its sd as a share of the value, if that is more."""
    log: bool = False
    peaked: bool = False
    neutral: float | None = None
    """At this value another key does the same job, so this one has no default prior."""


def _lognormal(cv: float, upper: float = 1e9) -> _Rule:
    return _Rule(1e-12, upper, cv=cv, log=True)


# By the end of the dotted key.
_RULES = {
    "maturity.a50": _Rule(0.5, np.inf, sd=0.5, cv=0.1),
    "maturity.a95": _Rule(0.5, np.inf),
    RISE: _lognormal(0.3),
    "pup_survival": _lognormal(0.4, upper=1.0),
    "mortality_length_exponent": _Rule(-3, 3, sd=0.5),
    "male_mortality_ratio": _lognormal(0.1),
    "l_inf": _lognormal(0.05),
    "growth.k": _lognormal(0.1),
    "growth.t0": _Rule(-1000, 1000, sd=0.1, cv=0.1),
    "growth.cv": _Rule(0, 0.3, sd=0.02),
    "weight.a": _lognormal(0.1),
    "weight.b": _Rule(0.1, 10),
    "litter_size": _lognormal(0.25, upper=1000),
    "litter_length_exponent": _Rule(-10, 10, sd=1.5),
    "male_length_exponent": _Rule(-10, 10, sd=1.0),
    "senescence.onset_age": _Rule(0, np.inf, sd=0.5, cv=0.1),
    "senescence.rate": _Rule(0, 10, sd=0.02, cv=0.5),
    "annual_breeder_share": _Rule(0, 1, sd=0.2, peaked=True),
    "delay_probability": _Rule(0, 0.9, sd=0.1, peaked=True, neutral=0.0),
    "skip_probability": _Rule(0, 0.95, sd=0.1, peaked=True, neutral=0.0),
    "female_fecundity_cv": _Rule(0, 10, sd=0.15, peaked=True),
    "male_success_cv": _Rule(0, 10, sd=0.5, peaked=True),
    "male_breeder_share": _Rule(0.01, 1, sd=0.2, peaked=True, neutral=1.0),
    "sire_reuse": _Rule(0, 1, sd=0.25, peaked=True),
    "mate_fidelity": _Rule(0, 1, sd=0.25, peaked=True, neutral=0.0),
    "female_share": _Rule(0.01, 0.99, sd=0.01),
    "recruitment_failure_probability": _Rule(0, 0.95),
    "recruitment_failure_survival": _Rule(0, 1),
    "selectivity.peak_age": _lognormal(0.3),
    "selectivity.width": _lognormal(0.3),
    "selectivity.a50": _lognormal(0.3),
    "selectivity.a95": _Rule(0.01, 1000),
    "length_error_sd": _Rule(0, 1000, sd=1.0, cv=0.3),
    "age_error_cv": _Rule(0, 2, sd=0.02, cv=0.3),
    "age_sd_scale": _lognormal(0.3),
    "age_bias": _Rule(-0.9, 3, sd=0.15),
    "age_offset": _Rule(-100, 100, sd=0.5),
}


def biology_parameters(beliefs: Beliefs, keys: Iterable[str]) -> list[Parameter]:
    """Those of `keys` that are numbers, each with its default prior if it has one."""
    return [p for key in keys for p in _parameters(beliefs, key)]


def _parameters(beliefs: Beliefs, key: str) -> Iterator[Parameter]:
    rule = next((rule for end, rule in _RULES.items() if key.endswith(end)), None)
    value = beliefs.value(key)
    if rule is None or value is None:
        return
    rule = _within_scenario(rule, beliefs, key)
    sd = max(rule.sd, rule.cv * abs(value))
    prior = Prior(mean=float(value), sd=sd) if sd and value != rule.neutral else None
    # A value that the scenario allows is in range, however odd it is.
    lower, upper = min(rule.lower, value), max(rule.upper, value)
    yield Parameter(
        key, value, lower, upper, log=rule.log, prior=prior, scored=True, peaked=rule.peaked
    )
    if key.endswith(".a95"):
        yield from _parameters(beliefs, key.removesuffix(".a95") + RISE)


def _within_scenario(rule: _Rule, beliefs: Beliefs, key: str) -> _Rule:
    species = beliefs.species
    if key.endswith(("maturity.a50", "onset_age")):
        return replace(rule, upper=species.max_age)
    if key.endswith("maturity.a95"):
        return replace(rule, upper=10 * species.max_age)
    if key.endswith(".t0") and beliefs.value(key.removesuffix("t0") + "model") != "gompertz":
        return replace(rule, upper=-0.01)
    rates = np.atleast_1d(species.natural_mortality)
    if key.endswith("mortality_length_exponent") and not np.ptp(rates):
        return replace(rule, lower=0.0)  # Small sharks are no safer than large ones.
    return rule


def cycle_prior(beliefs: Beliefs, prior: Prior | None) -> dict[tuple[int, str], float]:
    """The chance of each `interval` and `cycle` that is worth a try. The scenario's comes first."""
    breeding = beliefs.reproduction
    own = (breeding.interval, breeding.cycle if breeding.interval > 1 else "strict")
    if prior is None:
        longest = min(max(3, breeding.interval + 1), LONGEST_INTERVAL)
        intervals = range(max(1, min(breeding.interval - 2, 7)), longest + 1)
        others = [(interval, "strict") for interval in intervals if (interval, "strict") != own]
        return {own: _OWN_CYCLE} | dict.fromkeys(others, (1 - _OWN_CYCLE) / len(others))
    distances = ((np.arange(1, LONGEST_INTERVAL + 1) - prior.mean) / prior.sd) ** 2
    weights = np.exp((distances.min() - distances) / 2)
    order = np.argsort(-weights, kind="stable")[: np.count_nonzero(weights > 1e-3)]
    total = weights[order].sum()
    return {(int(i) + 1, breeding.cycle if i else "strict"): weights[i] / total for i in order}


def with_cycle(beliefs: Beliefs, cycle: tuple[int, str]) -> Beliefs:
    return beliefs.with_values({INTERVAL: cycle[0], CYCLE: cycle[1]})


def medians(parameters: Iterable[Parameter], priors: Mapping[str, Prior]) -> dict[str, np.ndarray]:
    """As a batch of one."""
    chosen = ((p, priors.get(p.name, p.prior)) for p in parameters)
    return {p.name: p.bounded(prior).value(np.zeros(1)) for p, prior in chosen if prior}
