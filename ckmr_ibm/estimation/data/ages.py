"""What was recorded of each sample's age, and the nominal age that it is filed under."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ckmr_ibm.estimation.biology.curves import Biology
from ckmr_ibm.estimation.biology.keys_read import AgeRecords
from ckmr_ibm.estimation.settings.analysis import Analysis, sampled_gears
from ckmr_ibm.estimation.settings.given_data import labels, numbers, only_staged
from ckmr_ibm.scenario.curves import SEXES, Floats
from ckmr_ibm.scenario.partial import GROWTH
from kinfinding.support.errors import InputError

UNSEXED = 2
EXACT, MISREAD, LENGTH, AGE_FROM_LENGTH = range(4)
_STATED_SD_STEP = 0.05
_ODD_SHARE = 0.02
_ODD_SDS = 4
_SLACK, _UNSURE_SLACK = 0.05, 0.4
_LENGTH_ADVICE = "Check that they are in cm, and check species.growth and sampling.length_error_sd."


@dataclass(frozen=True)
class Readings:
    """The distinct records of age. Each array has one entry for each."""

    kind: np.ndarray
    sex: np.ndarray
    """As recorded: 0, 1 or `UNSEXED`."""
    value: Floats
    """An age, or for `LENGTH` the middle of a narrow class of lengths."""
    stated_sd: Floats
    """Of a `MISREAD` age, or NaN."""
    counts: Floats
    gear: np.ndarray | int = 0
    """Its place among the gears that took the samples."""

    @classmethod
    def of(cls, *columns: np.ndarray) -> tuple[Readings, np.ndarray]:
        """From each sample's kind, sex, value, sd and gear. Also gives each sample's reading."""
        table = pd.DataFrame(dict(enumerate(columns)))
        reading = table.groupby(list(table), dropna=False).ngroup().to_numpy()
        first = np.unique(reading, return_index=True)[1]
        kind, sex, value, stated_sd, gear = (column[first] for column in columns)
        return cls(kind, sex, value, stated_sd, np.bincount(reading).astype(float), gear), reading


@dataclass(frozen=True)
class Ages:
    sex: np.ndarray
    nominal: Floats
    """The age that a sample is filed under. NaN if nothing tells it."""
    reading: np.ndarray
    """For each sample with an age, its place in `readings`."""
    readings: Readings
    lengths: Floats
    """Of the samples that were aged from length."""
    measured: pd.DataFrame
    """`sex, age, length_cm` of the samples that were both aged exactly and measured."""


def sex_codes(table: pd.DataFrame, column: str = "sex") -> np.ndarray:
    recorded = labels(table, column)
    return np.select([recorded == name for name in SEXES], [0, 1], UNSEXED)


def sample_ages(samples: pd.DataFrame, analysis: Analysis, warnings: list[str]) -> Ages:
    """For the samples that have an age or are aged from length."""
    rules, biology = analysis.beliefs.sampling, analysis.beliefs.stated
    corrected, max_age = analysis.corrects("ageing-error"), biology.ages[-1]
    sex, length = sex_codes(samples), numbers(samples, "length_cm")
    nominal = np.floor(numbers(samples, "age"))
    unaged = np.isnan(nominal) & corrected & ~has_coarse_age(samples, analysis)
    by_length = np.isfinite(length) & ((rules.ageing == "length") | unaged)
    by_length &= GROWTH not in analysis.absent
    curves = biology.of_sex(biology.length, sex[by_length])[0]
    nominal[by_length] = np.abs(curves - length[by_length, None]).argmin(axis=1)
    if biology.species.plus_group:
        nominal = np.minimum(nominal, max_age)
    if (outside := (nominal < 0) | (nominal > max_age)).any():
        raise InputError(
            f"samples: {samples['id'].to_numpy()[outside][0]!r} has age {nominal[outside][0]:g}, "
            f"outside 0 to species.max_age ({max_age}). Correct one of them."
        )
    if rules.ageing != "length" and by_length.any():
        warnings.append(f"{by_length.sum():,} samples have no age, and are aged from length.")
    slack = _UNSURE_SLACK if analysis.estimates_growth else _SLACK
    refuse_other_units("samples", length[by_length], biology, np.ones(by_length.sum()), slack)

    stated = stated_sds(samples)
    if np.isfinite(stated).any() and not corrected:
        warnings.append('The samples\' age_sd is not used: account_for lacks "ageing-error".')
    misread = (stated > 0) | (np.isnan(stated) & (rules.ageing in ("misread", "length")))
    kind = np.select([by_length, misread], [LENGTH, MISREAD], EXACT) * corrected
    # An age that is given in place of a length came from one, and errs as much.
    from_length = (kind == MISREAD) & np.isnan(stated) & (rules.ageing == "length")
    kind[from_length] = AGE_FROM_LENGTH
    width = length_class_width(biology)
    value = np.where(kind == LENGTH, np.rint(length / width) * width, nominal)
    gear = np.where(kind == EXACT, 0, _gear_codes(analysis, samples))
    columns = (kind, sex, value, np.where(kind == MISREAD, stated, np.nan), gear)
    readings, reading = Readings.of(*(column[np.isfinite(nominal)] for column in columns))
    # Under `length`, an age for most of the samples is taken to have come from their lengths.
    age = numbers(samples, "age")
    really_aged = np.isnan(age).mean() > 0.5 if rules.ageing == "length" else ~misread
    measured = samples[really_aged & np.isfinite(length) & (age <= max_age)]
    return Ages(
        sex,
        nominal,
        reading,
        readings,
        length[by_length],
        measured.filter(["sex", "age", "length_cm"]),
    )


def _gear_codes(analysis: Analysis, samples: pd.DataFrame) -> np.ndarray:
    """Each sample's place in `Beliefs.sampled`, which counted those that were left out too."""
    fleets = analysis.beliefs.stated.fleets
    known = [fleets.gear(name, year) for name, year, _ in analysis.beliefs.sampled]
    gears, codes = sampled_gears(analysis.beliefs, samples)
    places = [known.index(fleets.gear(name, year)) for name, year, _ in gears if known]
    return np.array(places)[codes] if places else 0 * codes


def has_coarse_age(samples: pd.DataFrame, analysis: Analysis) -> np.ndarray:
    """Whether each sample has no age, but a range or a stage, or is to be used without any."""
    age, ageing = numbers(samples, "age"), analysis.beliefs.sampling.ageing
    ranged = np.isfinite(numbers(samples, "min_age")) | np.isfinite(numbers(samples, "max_age"))
    return np.isnan(age) & (ranged | only_staged(samples) | (ageing == "none"))


def stated_sds(table: pd.DataFrame) -> Floats:
    """Rounded a little, so that a sample does not need a reading of its own."""
    with np.errstate(divide="ignore"):
        steps = np.rint(np.log(numbers(table, "age_sd")) / _STATED_SD_STEP)
    return np.exp(steps * _STATED_SD_STEP)


def length_class_width(biology: Biology) -> float:
    return float(biology.length_sd.min()) / 4


def age_records(readings: Readings | None, lengths: bool) -> AgeRecords:
    if readings is None:
        return AgeRecords(lengths)
    stated = np.isfinite(readings.stated_sd[readings.kind == MISREAD])
    lengths |= bool(np.isin(readings.kind, [LENGTH, AGE_FROM_LENGTH]).any())
    return AgeRecords(lengths, readings=not stated.all(), stated_errors=bool(stated.any()))


def odd_length_warnings(lengths: Floats, biology: Biology, *, corrected: bool) -> list[str]:
    odd = _beyond_the_curve(lengths, biology, _SLACK)[0]
    if corrected:  # Lengths between two ages matter too, as their chances rest on the spread.
        distinct, where = np.unique(lengths, return_inverse=True)
        distance = np.abs(distinct[:, None, None] - biology.length)
        odd = (distance > _ODD_SDS * biology.length_sd).all(axis=(1, 2))[where]
    if odd.sum() > _ODD_SHARE * len(lengths):
        return [f"{odd.sum():,} lengths fit no age of the growth curve. {_LENGTH_ADVICE}"]
    return []


def refuse_other_units(
    place: str, lengths: Floats, biology: Biology, counts: Floats, slack: float = _SLACK
) -> None:
    beyond, shortest, longest = _beyond_the_curve(lengths, biology, slack)
    if counts[beyond].sum() > counts.sum() / 2:
        raise InputError(
            f"{place}: most of length_cm is outside the growth curve's {shortest:.0f} to "
            f"{longest:.0f} cm. {_LENGTH_ADVICE}"
        )


def _beyond_the_curve(
    lengths: Floats, biology: Biology, slack: float
) -> tuple[np.ndarray, float, float]:
    reach = _ODD_SDS * biology.length_sd
    shortest, longest = (biology.length - reach).min(), (biology.length + reach).max()
    beyond = (lengths < shortest * (1 - slack)) | (lengths > longest * (1 + slack))
    return beyond, shortest, longest
