"""A scenario that leaves keys out: the data give the years, and the rest is asked for if read."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ckmr_ibm.estimation.settings.given_data import (
    JUVENILE,
    FitData,
    is_adult,
    labels,
    numbers,
    only_staged,
    stage_codes,
)
from ckmr_ibm.scenario.curves import Floats
from ckmr_ibm.scenario.estimation import whole_kinship
from ckmr_ibm.scenario.fleets import Selectivity
from ckmr_ibm.scenario.partial import (
    FIRST_YEAR,
    GROWTH,
    LAST_YEAR,
    MATURITY,
    MAX_AGE,
    SAMPLE_YEARS,
    WEIGHT,
    absent_keys,
)
from ckmr_ibm.scenario.roles import keys_of
from ckmr_ibm.scenario.schema import Scenario
from kinfinding.support.errors import InputError
from kinfinding.support.strict import Table

_ELDERLY = 3
"""Without `max_age`, ages run to so many times the age at maturity, and at least past the data."""
_LONG_LIFE = 100


def completed(scenario: Scenario, data: FitData) -> Scenario:
    absent, settings = absent_keys(scenario), scenario.estimation
    records = np.concatenate(
        [_column(t, "year") for t in (data.catch_at_age, data.index, data.lengths)]
    )
    if not absent or not (data.has_kin or len(records)):
        return scenario
    missing: dict[str, str] = {}
    for keys, reason in _needs(scenario, data):
        missing |= {key: reason for key in keys if key in absent and key not in missing}
    if MAX_AGE in absent and _sex_ratio_rests_on_lifespan(scenario, set(missing)):
        missing.setdefault(MAX_AGE, "for the adults' sex ratio, if their maturities differ")
    if missing:
        by_reason = pd.Series(list(missing), list(missing.values())).groupby(level=0, sort=False)
        needs = "; ".join(f"{', '.join(keys)} ({reason})" for reason, keys in by_reason)
        raise InputError(f"The scenario lacks what this fit reads: {needs}. Add them.")

    born, sampled = _years(data) if data.has_kin else (records, records)
    if not len(sampled):
        raise InputError("samples: none has a sample_year. Add it.")
    caught = _column(data.catches, "year")
    first = caught.min() if len(caught) and settings.model == "age-structured" else born.min()
    last = np.r_[sampled, caught, records].max()
    years = {FIRST_YEAR: int(first), LAST_YEAR: int(last)}
    population = {key.partition(".")[2]: year for key, year in years.items() if key in absent}
    changes: dict[str, Table] = {"population": scenario.population.model_copy(update=population)}
    if SAMPLE_YEARS in absent:
        changes["sampling"] = scenario.sampling.model_copy(update={"years": [int(sampled.max())]})
    if MAX_AGE in absent:
        oldest = _oldest(scenario, data, int(sampled.max() - born.min()))
        changes["species"] = scenario.species.model_copy(update={"max_age": oldest})
    if (
        absent & {*MATURITY}
        and not _has_parents(data)
        and "HSP" in map(whole_kinship, settings.kin)
    ):
        kin = [kind for kind in settings.kin if whole_kinship(kind) != "POP"]
        changes["estimation"] = settings.model_copy(update={"kin": kin})
    return scenario.model_copy(update=changes)


def _needs(scenario: Scenario, data: FitData) -> Iterator[tuple[tuple[str, ...], str]]:
    settings, breeding, samples = scenario.estimation, scenario.reproduction, data.samples
    if settings.model == "age-structured":
        yield (MAX_AGE, *MATURITY), 'for the age-structured model, but not for "adults-only"'
        fleets = scenario.all_fleets.values()
        landed = (_column(data.catches, "tonnes") > 0).any() or any(f.catch_tonnes for f in fleets)
        if landed or data.index is not None or settings.biomass_age is not None:
            yield (GROWTH, WEIGHT), "to turn numbers into tonnes"
        if data.lengths is not None or any(
            isinstance(curve, Selectivity) and curve.by_length
            for _, curve in keys_of(scenario.all_fleets)
        ):
            yield (GROWTH,), "for lengths, and selectivity by length"
        if scenario.species.mortality_length_exponent:
            yield (GROWTH,), "for mortality by length"
    if scenario.sampling.ageing == "length" or len(_column(data.aged_animals, "length_cm")):
        yield (GROWTH, MAX_AGE), "to age animals from their lengths"
    if scenario.sampling.ageing == "misread" or len(_column(samples, "age_sd")):
        yield (MAX_AGE,), "to allow for errors in the ages"
    tables = [table for table in (breeding.female_fecundity, breeding.male_fecundity) if table]
    by_length = breeding.litter_length_exponent or breeding.male_length_exponent
    if by_length or any(table.lengths for table in tables):
        yield (GROWTH,), "for fecundity by length"
    if by_length or tables or breeding.senescence:
        yield (*MATURITY, MAX_AGE), "for fecundity that changes with age"

    by_stage = only_staged(samples) if samples is not None else np.zeros(0, bool)
    if samples is not None and (np.isnan(numbers(samples, "age")) & ~is_adult(samples)).any():
        ranged = len(_column(samples, "min_age")) + len(_column(samples, "max_age"))
        if (
            ranged
            or by_stage.any()
            or len(_column(samples, "age")) < 2
            or scenario.sampling.ageing == "none"
        ):
            yield MATURITY, "for samples whose ages are not exact"
    adults_by_stage = samples is not None and settings.compare != "all" and _stages_suffice(samples)
    kinds = set(map(whole_kinship, settings.kin))
    if "POP" in kinds and (_has_parents(data) or len(kinds) == 1) and not adults_by_stage:
        yield MATURITY, "to know who could be a parent"
    if settings.compare == "adults-with-juveniles" and not adults_by_stage:
        yield MATURITY, "to tell adults from juveniles"
    distant = "second-order-kin" in settings.account_for or (
        "false-positives" in settings.account_for
        and (settings.third_order_rate or (data.kinfinding or {}).get("call_rates"))
    )
    if distant and "HSP" in kinds:
        yield MATURITY, "for the aunts and grandparents among the half siblings"
    if settings.philopatry or "juvenile_movement" in settings.separate:
        yield MATURITY, "for movement before and after maturity"


def _sex_ratio_rests_on_lifespan(scenario: Scenario, asked_for: set[str]) -> bool:
    """The prior of `adult_female_share` takes the deaths between the two ogives from `max_age`."""
    settings, species = scenario.estimation, scenario.species
    stated = settings.by_sex or "adult_female_share" in {*settings.fixed, *settings.priors}
    if settings.biology != "uncertain" or stated:
        return False
    if absent_keys(scenario) & {*MATURITY}:
        return bool(asked_for & {*MATURITY})
    return species.female_maturity != species.male_maturity


def _stages_suffice(samples: pd.DataFrame) -> bool:
    """Whether the records say who could be a parent, with no help from the ogives."""
    adult, by_stage = is_adult(samples), only_staged(samples)
    young = (stage_codes(samples) == JUVENILE) | (numbers(samples, "age") < 1)
    ranged = np.isfinite(numbers(samples, "min_age")) | np.isfinite(numbers(samples, "max_age"))
    plain = np.where(adult, by_stage & ~ranged, young & ~by_stage)
    return bool(adult.any() and plain.all())


def _has_parents(data: FitData) -> bool:
    if data.pairs is not None:
        return bool((labels(data.pairs, "kin") == "POP").any())
    return bool((_column(data.comparisons, "pop") > 0).any())


def _years(data: FitData) -> tuple[Floats, Floats]:
    """The known years of birth, and those of sampling. Either stands in for the other."""
    if data.samples is None:
        born = np.r_[_column(data.comparisons, "cohort_1"), _column(data.comparisons, "cohort_2")]
        years = [_column(data.comparisons, f"sample_year_{end}") for end in (1, 2)]
        return born, np.concatenate([born, *years])
    year = numbers(data.samples, "sample_year")
    born = year - np.nan_to_num(numbers(data.samples, "age"))
    return born[np.isfinite(born)], year[np.isfinite(year)]


def _oldest(scenario: Scenario, data: FitData, span: int) -> int:
    """Adults survive at one rate for as long as the data could show."""
    if data.samples is not None and np.isnan(numbers(data.samples, "age")).any():
        return max(_LONG_LIFE, span)
    ogives = (scenario.species.female_maturity, scenario.species.male_maturity)
    return span + int(_ELDERLY * max(10, *(ogive.a95 for ogive in ogives)))


def _column(table: pd.DataFrame | None, name: str) -> Floats:
    """Its known values."""
    values = np.zeros(0) if table is None else numbers(table, name)
    return values[np.isfinite(values)]
