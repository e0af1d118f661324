"""Expected pairs and precision from Fisher information, without simulating.

See "Design" in docs/methods/estimation.md.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ckmr_ibm.estimation.dynamics.stock import index_of, side_by_side
from ckmr_ibm.estimation.inference.averaging import average_over_biology
from ckmr_ibm.estimation.inference.covariance import Uncertainty
from ckmr_ibm.estimation.inference.cycles import fit_cycles
from ckmr_ibm.estimation.inference.laplace import Shrinkage, shrinkage
from ckmr_ibm.estimation.inference.starting_values import starting_vector
from ckmr_ibm.estimation.results.estimates import linearised_quantities, needs_sex_ratio
from ckmr_ibm.planning.expected_study import ExpectedStudy, expected_study
from ckmr_ibm.scenario.curves import Floats
from ckmr_ibm.scenario.keys import beyond_expectations
from ckmr_ibm.scenario.schema import Scenario
from kinfinding.support.errors import InputError
from kinfinding.support.roots import falling_root

_DEFAULT_MULTIPLES = (0.25, 0.5, 1.0, 1.5, 2.0)
_MOST_SAMPLES = 1_000_000
_LARGEST_CV = 10.0
_CROWDED_PAIRS_PER_SAMPLE = 0.5
_NOTABLE_BIAS = 0.05


@dataclass(frozen=True)
class Design:
    tables: dict[str, pd.DataFrame]
    """By file stem: `design`, `expected_pairs`, `precision` and, with a target CV, `target`."""
    warnings: tuple[str, ...]


class _Precision:
    """Pairs and their information grow with the square of the samples, and trios with the cube."""

    def __init__(self, study: ExpectedStudy, shrunk: Shrinkage, per_year: float) -> None:
        best, self._per_year = (
            fit_cycles(study.model, starting_vector(study.model), shrunk)[0],
            per_year,
        )
        optimum, model = best.optimum, best.model
        self.converged, point, rows = optimum.converged, optimum.point, model.rows([model.pairs])
        self._of_pairs = point.information_of(rows)
        self._of_trios = study.family_variance(point.scores(rows)[model.pairs.total_of])
        if study.truth.scenario.population.model == "aggregate":  # Its pairs are independent.
            self._of_trios[:] = 0
        self._of_rest = point.information - self._of_pairs + np.diag(shrunk.precision)
        average = average_over_biology(model, optimum)
        self.index, self.values, self._jacobian = linearised_quantities(model, average.vector)
        self._sex_ratio = (self.index["quantity"] == "adult_female_share").to_numpy(dtype=bool)
        self._needs_sex_ratio = needs_sex_ratio(self.index, model)

    def se(self, per_year: float) -> Floats:
        growth = per_year / self._per_year
        inverse = np.linalg.inv(self._of_rest + self._of_pairs * growth**2)
        spread = Uncertainty(inverse, inverse @ self._of_trios @ inverse * growth**3, 0.0)
        se = np.sqrt(spread.variance(self._jacobian))
        if (se[self._sex_ratio] > 1).any():
            se[self._needs_sex_ratio] = 2 * _LARGEST_CV * self.values[self._needs_sex_ratio]
        return se

    def cv(self, per_year: float) -> Floats:
        return self.se(per_year) / np.abs(self.values)


def design(
    scenario: Scenario,
    *,
    sample_sizes: Sequence[int] | None = None,
    target_cv: float | None = None,
) -> Design:
    """`sample_sizes` are samples a year. Uneven effort keeps its pattern, and has that mean."""
    _check(scenario, sample_sizes, target_cv)
    per_year = float(np.mean(list(scenario.sampling.effort.values())))
    sizes = {
        int(n) for n in sample_sizes or [max(2, int(per_year * m)) for m in _DEFAULT_MULTIPLES]
    }
    warnings = [
        f"The design ignores or only approximates {key}." for key in beyond_expectations(scenario)
    ]
    with np.errstate(all="ignore"):
        study = expected_study(scenario, warnings)
        precision = _Precision(study, _shrinkage(scenario, study), per_year)
        index = precision.index
        adults = np.flatnonzero(index["quantity"] == "adults")
        last = adults[index["year"].iloc[adults] == max(scenario.sampling.years)][0]
        best = adults[np.round(precision.cv(per_year)[adults], 6).argmin()]
        target = {}
        if target_cv is not None:
            target["target"] = _target_table(precision, target_cv, [best, last], warnings)
            sizes |= set(target["target"]["samples_per_year"].dropna().astype(int))
        ordered = np.array(sorted(sizes))
        by_quantity = _precision_table(study, precision, ordered)

    true_pairs, growth = study.true_pairs(), (ordered / per_year) ** 2
    samples = pd.DataFrame(
        {"samples_per_year": ordered, "samples": ordered * len(scenario.sampling.years)}
    )
    pairs = samples.assign(**{kin: count * growth for kin, count in true_pairs.items()})
    summary = pairs[[*samples, "HSP", "POP", "FSP"]].copy()
    summary["pairs_fitted"] = study.model.num_pairs * growth
    for row in dict.fromkeys([best, last]):
        cv = by_quantity["cv"].to_numpy()[row :: len(index)]
        summary[f"cv_adults_{index['year'].iloc[row]}"] = cv
    worst = max((by_quantity.iloc[row] for row in (best, last)), key=lambda row: abs(row["bias"]))
    warnings += _cautions(scenario, study, summary, worst, precision.converged)
    tables = {"design": summary, "expected_pairs": pairs, "precision": by_quantity, **target}
    return Design(tables, tuple(warnings))


def _check(scenario: Scenario, sizes: Sequence[int] | None, target_cv: float | None) -> None:
    if sum(scenario.sampling.effort.values()) < 2:
        raise InputError("sampling.per_year: a design needs at least two samples. Raise it.")
    if sizes is not None and not (len(sizes) and 2 <= min(sizes) <= max(sizes) <= _MOST_SAMPLES):
        raise InputError(f"--sample-sizes: give numbers of samples from 2 to {_MOST_SAMPLES:,}.")
    if target_cv is not None and not 0 < target_cv < 1:
        raise InputError(f"--target-cv {target_cv:g}: not between 0 and 1. For 10%, give 0.1.")


def _shrinkage(scenario: Scenario, study: ExpectedStudy) -> Shrinkage:
    """The deviations' sd is taken as known."""
    parameters = study.model.parameters
    known = {"recruitment_sd": scenario.reproduction.recruitment_sd}
    known |= {name: prior.mean for name, prior in parameters.priors.items()} | parameters.fixed
    if parameters.effects and parameters.effects.name not in known:
        raise InputError(
            "estimation.random_walk: a design needs the size of its steps. Set "
            "estimation.fixed.trend_sd."
        )
    return shrinkage(parameters, known[parameters.effects.name] if parameters.effects else 0.0)


def _precision_table(
    study: ExpectedStudy, precision: _Precision, sizes: np.ndarray
) -> pd.DataFrame:
    true = study.true_model.quantities(study.true_vector[None])
    truth = index_of(true, study.truth.stock.years).assign(truth=side_by_side(true)[0])
    table = precision.index.merge(truth, how="left").assign(estimate=precision.values)
    # A trend is near zero, so only its standard error means anything.
    relative = ~table["quantity"].str.contains("trend") & (table["estimate"] > 0)
    table["bias"] = (table["estimate"] / table["truth"] - 1).where(relative & (table["truth"] > 0))
    parts = []
    for size in sizes:
        cv = precision.cv(size)
        cv = np.where(relative & (cv < _LARGEST_CV), cv, np.nan)
        parts.append(table.assign(se=precision.se(size), cv=cv))
        parts[-1].insert(0, "samples_per_year", size)
    return pd.concat(parts, ignore_index=True)


def _target_table(
    precision: _Precision, target_cv: float, rows: Sequence[int], warnings: list[str]
) -> pd.DataFrame:
    def needed(row: int) -> int | None:
        if precision.cv(_MOST_SAMPLES)[row] > target_cv:
            year = precision.index["year"].iloc[row]
            warnings.append(f"No number of samples gives adults in {year} a CV of {target_cv:g}.")
            return None
        limits = np.log([2, _MOST_SAMPLES])
        root = falling_root(lambda size: precision.cv(np.exp(size))[row] - target_cv, *limits)
        return int(np.ceil(np.exp(root) - 1e-6))

    rows = list(dict.fromkeys(rows))
    sizes = pd.array([needed(row) for row in rows], dtype="Int64")
    table = precision.index.iloc[rows].reset_index(drop=True)
    return table.assign(target_cv=target_cv, samples_per_year=sizes)


def _cautions(
    scenario: Scenario,
    study: ExpectedStudy,
    summary: pd.DataFrame,
    worst: pd.Series,
    converged: bool,
) -> list[str]:
    found, settings = [], scenario.estimation
    if not converged:
        found.append("The model did not converge on the expected counts, so the CVs are rough.")
    if np.isnan(summary.iloc[-1, -1]):
        found.append("The design cannot identify adults. Fix a parameter or give it a prior.")
    if abs(worst["bias"]) > _NOTABLE_BIAS:
        bias = f"expect a bias of {worst['bias']:+.0%} in adults in {worst['year']}"
        found.append(
            f"If the biology is exactly the scenario's, {bias}. The priors allow for skew and "
            "other departures that the scenario does not have, and the CV includes them."
            if settings.biology == "uncertain" and not settings.assumed
            else f"The fitted model differs from the scenario: {bias}, on top of the CV. See "
            "estimation.account_for."
        )
    if settings.pairs == "detected" and settings.false_negative_rate is None:
        found.append(
            "This design assumes that no pair is missed. Set estimation.false_negative_rate and "
            "third_order_rate to allow for errors in kin-finding."
        )
    crowded = summary["pairs_fitted"] > _CROWDED_PAIRS_PER_SAMPLE * summary["samples"]
    if crowded.any():
        found.append(
            f"From {summary['samples_per_year'][crowded].min():,} samples a year, many animals are "
            "in several pairs or are caught twice, so the CV is rough. Check it with a study."
        )
    effort = scenario.sampling.effort
    mean = np.mean(list(effort.values()))
    most = min(study.truth.available(year) * mean / n for year, n in effort.items() if n)
    if summary["samples_per_year"].max() > most:
        found.append(f"No more than {most:,.0f} animals a year are there to be sampled.")
    return found
