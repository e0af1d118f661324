"""Fit a close-kin model."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from ckmr_ibm.estimation.data.ages import odd_length_warnings
from ckmr_ibm.estimation.dynamics.adults_only import AdultsOnly
from ckmr_ibm.estimation.dynamics.age_structured import AgeStructured
from ckmr_ibm.estimation.inference.averaging import average_over_biology
from ckmr_ibm.estimation.inference.covariance import Uncertainty, uncertainty
from ckmr_ibm.estimation.inference.cycles import fit_cycles
from ckmr_ibm.estimation.inference.optimiser import Optimum
from ckmr_ibm.estimation.inference.profiles import profile_rows, profile_table
from ckmr_ibm.estimation.inference.starting_values import starting_vector
from ckmr_ibm.estimation.likelihood.observations import Observations, set_up
from ckmr_ibm.estimation.likelihood.total import Likelihood
from ckmr_ibm.estimation.results.adults_in_hand import with_adults_in_hand
from ckmr_ibm.estimation.results.assumptions import assumption_warnings, biology_table, cycle_table
from ckmr_ibm.estimation.results.diagnostics import result_warnings, setup_warnings
from ckmr_ibm.estimation.results.estimates import estimate_table
from ckmr_ibm.estimation.results.goodness_of_fit import goodness_table, information_criterion
from ckmr_ibm.estimation.results.lower_bound import lower_bound_table, smallest_stock
from ckmr_ibm.estimation.results.residuals import comparison_table, region_table, residual_table
from ckmr_ibm.estimation.settings.analysis import read_scenario
from ckmr_ibm.estimation.settings.given_data import FitData
from ckmr_ibm.scenario.curves import Floats
from ckmr_ibm.scenario.schema import Scenario
from kinfinding.support.errors import InputError


@dataclass(frozen=True)
class Fit:
    estimates: pd.DataFrame
    """`quantity, year, estimate, se, lower, upper, note`. A plain estimate has an empty note."""
    comparisons: pd.DataFrame
    residuals: pd.DataFrame
    """`kin, by, value, observed, expected, residual`."""
    profiles: pd.DataFrame
    """`quantity, year, value, deviance, converged`."""
    converged: bool
    """Whether the optimum was found, and gives an estimate of abundance."""
    warnings: tuple[str, ...]
    summary: dict[str, Any]
    """In plain JSON types."""
    biology: pd.DataFrame = field(default_factory=pd.DataFrame)
    """Each estimated biological value's prior, estimate and share of the variance."""
    cycles: pd.DataFrame = field(default_factory=pd.DataFrame)
    """`interval, cycle, prior, probability`, if cycles were compared."""
    goodness_of_fit: pd.DataFrame = field(default_factory=pd.DataFrame)
    """`kin, by, deviance, simulated_deviance, p_value`."""
    regions: pd.DataFrame = field(default_factory=pd.DataFrame)
    """`kin, region_1, region_2, observed, expected, expected_if_mixed`, with `by_region`."""


def fit(scenario: Scenario, data: FitData, *, profile: Sequence[str] = ()) -> Fit:
    """Fit the scenario's `[estimation]` model. `profile` names quantities, or `quantity:year`."""
    warnings: list[str] = []
    problem = set_up(read_scenario(scenario, data), data, warnings)
    warnings += setup_warnings(data, problem)
    return fit_problem(problem, warnings, profile)


# Trial parameters may overflow. The optimiser rejects those by their infinite loss.
@np.errstate(all="ignore")
def fit_problem(
    problem: Observations, warnings: Sequence[str] = (), profile: Sequence[str] = ()
) -> Fit:
    model = problem.model
    likelihood = Likelihood(model, problem.observed)
    if not problem.num_pairs and model.dynamics.abundance in model.parameters.names:
        return _without_pairs(problem, warnings)
    start = starting_vector(likelihood)
    if not np.isfinite(likelihood.loss(start)):
        raise InputError(
            "estimation.fixed: with these values the stock is too small to give the data. Raise "
            "the fixed abundance, or let the fit estimate it."
        )
    best, *rivals = cycles = fit_cycles(likelihood, start)
    likelihood, optimum, model = best.likelihood, best.optimum, best.likelihood.model
    problem = replace(problem, model=model)
    families = problem.families if model.settings.variance == "families" else None
    at_mode = uncertainty(model.parameters, optimum, families)
    average = average_over_biology(likelihood, optimum)
    spread = replace(at_mode, biology=average.covariance)
    reported = replace(optimum, vector=average.vector)
    estimates, raised = with_adults_in_hand(model, estimate_table(model, reported, spread, rivals))
    expected = likelihood.expected(optimum.vector)
    residuals = residual_table(problem, expected)
    goodness = goodness_table(likelihood, optimum.vector, residuals)
    adults = estimates["estimate"][estimates["quantity"] == "adults"]
    converged = optimum.converged and bool(adults.notna().any())
    said = (
        *warnings,
        *_length_warnings(problem, optimum.vector),
        *assumption_warnings(cycles),
        *result_warnings(problem, estimates, residuals, goodness, optimum.converged),
        *raised,
    )
    summary = _summary(problem, converged, said)
    summary["negative_log_likelihood"] = likelihood.loss(optimum.vector, expected)
    summary |= information_criterion(likelihood, optimum, expected)
    return Fit(
        estimates,
        comparison_table(problem, expected),
        residuals,
        profile_table(profile, likelihood, optimum, at_mode),
        converged,
        said,
        summary | _fitted_state(problem, reported, spread),
        biology_table(model, optimum.vector, at_mode, estimates),
        cycle_table(cycles),
        goodness,
        region_table(problem, optimum.vector, expected),
    )


def _length_warnings(problem: Observations, vector: Floats) -> list[str]:
    """Against the fitted growth curve, which is the stated one unless growth is estimated."""
    model = problem.model
    biology = model.dynamics.beliefs.at(model.parameters.values(vector[None]))
    corrected = model.analysis.corrects("ageing-error")
    return odd_length_warnings(problem.lengths, biology, corrected=corrected)


def _without_pairs(problem: Observations, warnings: Sequence[str]) -> Fit:
    problem, vector = smallest_stock(problem)
    expected = Likelihood(problem.model, problem.observed).expected(vector)
    said = (
        *warnings,
        *_length_warnings(problem, vector),
        "No pairs inform abundance, so there is no estimate and no profile. `lower` is a one-sided "
        "95% bound, for a stock of constant size, unless fixed rates or priors say otherwise.",
    )
    return Fit(
        lower_bound_table(problem, vector),
        comparison_table(problem, expected),
        residual_table(problem, expected),
        profile_rows([]),
        False,
        said,
        _summary(problem, False, said),
    )


def _summary(problem: Observations, converged: bool, warnings: Sequence[str]) -> dict[str, Any]:
    model, kin = problem.model, problem.model.cells.kin
    found, years = problem.observed[: len(kin)], model.dynamics.reported_years
    breeding = model.dynamics.beliefs.reproduction
    summary: dict[str, Any] = {
        "model": model.settings.model,
        "biology": model.settings.biology,
        "corrections": list(model.settings.account_for),
        "breeding_cycle": [breeding.interval, breeding.cycle],
        "converged": converged,
        "first_year": years[0],
        "last_year": years[-1],
        "last_sample_year": int(model.groups.sample_years[-1]),
        "adult_change_years": list(model.analysis.change_years),
        "trend_years": [years[0], years[0] if model.analysis.has_trend else years[-1]],
        "comparisons": float(np.triu(model.groups.comparisons).sum()),
        "pairs_fitted": {name: float(found[kin == name].sum()) for name in model.kin},
        "call_rates": dict(model.rates.chances),
        "fixed": {name: float(value) for name, value in model.parameters.fixed.items()},
        "not_estimated_because": model.parameters.held,
        "warnings": list(warnings),
    }
    if model.recaptures:
        summary["recaptures_fitted"] = float(
            problem.observed[len(kin) :][problem.telling[len(kin) :]].sum()
        )
    if problem.families:
        summary["animals"] = len(problem.families.group)
    if isinstance(model.dynamics, AdultsOnly):
        summary["reference_year"] = model.dynamics.reference_year
    if isinstance(model.dynamics, AgeStructured):
        summary["tonnes"] = [None if np.isnan(t) else t for t in model.dynamics.tonnes.tolist()]
    return summary


def _fitted_state(problem: Observations, optimum: Optimum, spread: Uncertainty) -> dict[str, Any]:
    """Enough to draw from the fit. `vector` has the free parameters, then the deviations."""
    parameters = problem.model.parameters
    return {
        "steps": optimum.steps,
        "parameters": parameters.names,
        "log_scale": [p.log and not p.scored for p in parameters.free],
        "normal_scores": {name: prior._asdict() for name, prior in parameters.scored.items()},
        "vector": optimum.vector.tolist(),
        "lower": parameters.lower.tolist(),
        "upper": parameters.upper.tolist(),
        "covariance_factor": spread.factor().tolist(),
        "deviation_sd": spread.sd,
    }
