"""Choose the dynamics, the years and the parameters that the data at hand call for."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ckmr_ibm.estimation.biology.priors import medians
from ckmr_ibm.estimation.data.abundance_index import abundance_index
from ckmr_ibm.estimation.data.aged_animals import AgedAnimals, aged_animals
from ckmr_ibm.estimation.data.ages import Ages, age_records
from ckmr_ibm.estimation.data.call_rates import CallRates
from ckmr_ibm.estimation.data.catches import catch_at_age, catch_series, sample_size_warnings
from ckmr_ibm.estimation.data.groups import Groups
from ckmr_ibm.estimation.data.recaptures import Recaptures
from ckmr_ibm.estimation.dynamics.adults_only import AdultsOnly
from ckmr_ibm.estimation.dynamics.age_structured import AgeStructured
from ckmr_ibm.estimation.dynamics.demography import Dynamics
from ckmr_ibm.estimation.likelihood.expected_counts import Model
from ckmr_ibm.estimation.parameters.vector import Parameter
from ckmr_ibm.estimation.settings.analysis import Analysis
from ckmr_ibm.estimation.settings.declared_biology import declare_biology
from ckmr_ibm.estimation.settings.given_data import ADULT, FitData


def build_model(
    analysis: Analysis,
    groups: Groups,
    rates: CallRates,
    data: FitData,
    available: Sequence[str],
    warnings: list[str],
    sample_ages: Ages | None = None,
    recaptures: Recaptures | None = None,
) -> Model:
    analysis, biology, aged = _with_biology(analysis, groups, data.aged_animals, sample_ages)
    cohorts, ages = groups.cohorts, None
    last = max(cohorts[-1], groups.sample_years[-1])
    if data.samples is not None:  # When they were really taken, whatever the scenario planned.
        analysis = replace(analysis, last_sample_year=int(groups.sample_years[-1]))
    structured = analysis.settings.model == "age-structured"
    index = abundance_index(data.index, analysis.years.start if structured else -np.inf, warnings)
    indexed = [] if index is None else index.years.tolist()
    dynamics: Dynamics
    if structured:
        estimated = [p for p in biology if p.name in analysis.beliefs.estimated]
        start = analysis.beliefs.at(medians(estimated, analysis.settings.priors))
        ages = catch_at_age(start, data.catch_at_age, warnings)
        years = [cohorts[0], last, *indexed, *([] if ages is None else ages.years)]
        tonnes = catch_series(
            analysis, data.catches, range(min(years), max(years) + 1), ages is not None, warnings
        )
        warnings += sample_size_warnings(analysis, ages, tonnes)
        dynamics = AgeStructured(analysis, tonnes, max(years), start)
    else:
        first, last = min([_first_birth(groups), *indexed]), max([last, *indexed])
        planned = analysis.years
        if first <= planned[-1] and last >= planned[0]:
            first, last = min(first, planned[0]), max(last, planned[-1])
        # The younger animal's birth year is the one whose abundance a pair tells of.
        weights = np.triu(groups.comparisons).sum(axis=0) + 1e-9
        reference = np.clip(round(np.average(groups.cohort, weights=weights)), first, cohorts[-1])
        dynamics = AdultsOnly(
            analysis,
            range(first, last + 1),
            max([cohorts[-1], *indexed, *([groups.sample_years[-1]] if recaptures else [])]),
            int(reference),
            groups.regions,
            survival_matters=bool(recaptures) or _kin_need_survival(analysis, groups, available),
        )
    return Model(
        analysis, dynamics, groups, rates, ages, available, biology, aged, recaptures, index
    )


def _first_birth(groups: Groups) -> int:
    """Leaving out animals with coarse ages, who may be as old as any."""
    if not groups.coarse:
        return groups.cohorts[0]
    young = groups.stage != ADULT
    return int(groups.cohort[young].min() if young.any() else groups.sample_years[0])


def _kin_need_survival(analysis: Analysis, groups: Groups, available: Sequence[str]) -> bool:
    """A parent that was killed when it was sampled is known to have lived until then."""
    beliefs = analysis.beliefs
    if beliefs.reproduction.breeds_once:
        return False
    siblings = "HSP" in analysis.settings.kin and "HSP" in available
    by_age = np.ptp(beliefs.stated.fecundity, axis=2).any() or analysis.uncertain
    return bool(siblings or by_age or groups.coarse or not beliefs.sampling.lethal)


def _with_biology(
    analysis: Analysis, groups: Groups, table: pd.DataFrame | None, ages: Ages | None
) -> tuple[Analysis, list[Parameter], AgedAnimals | None]:
    """Samples with an exact age and a length join the aged animals, if growth is estimated."""
    readings = groups.membership.true_ages.readings if groups.membership else None
    records = age_records(readings, lengths=bool(ages and len(ages.lengths)))
    tables = [] if table is None else [table]
    reads_growth = records.lengths or analysis.settings.model == "age-structured"
    if ages and analysis.estimates_growth and reads_growth:
        tables.append(ages.measured)
    aged = None
    if filled := [table for table in tables if len(table)]:
        aged = aged_animals(pd.concat(filled), analysis.beliefs.species.max_age)
        records = replace(records, measured=len(aged.lengths) > 0, reread=len(aged.readings) > 0)
    return *declare_biology(analysis, records), aged
