"""Animals of known age that were also measured or read: they calibrate the samples' ages."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import xlogy

from ckmr_ibm.estimation.biology.curves import Biology
from ckmr_ibm.estimation.data.ages import sex_codes, stated_sds
from ckmr_ibm.estimation.data.true_ages import reading_chances
from ckmr_ibm.estimation.settings.given_data import numbers
from ckmr_ibm.scenario.curves import Floats
from kinfinding.support.errors import InputError

_BLUNDER = 1e-6
"""The least chance of any reading, so that one slip of the pen does not set the error."""


@dataclass(frozen=True)
class AgedAnimals:
    """Lengths are normal about the growth curve, and readings multinomial, given the true age."""

    lengths: np.recarray
    """`sex, age, count, mean, variance`."""
    classes: np.recarray
    """`age, age_sd` of each row of `readings`."""
    readings: Floats
    """`[class, age that was read]`: counts."""

    def predictions(self, biology: Biology) -> np.ndarray:
        """`[set, value]`: the mean lengths, their sds, and the chances of the readings."""
        sex, age = (self.lengths[name].astype(int) for name in ("sex", "age"))
        rows = np.arange(len(sex))
        parts = [biology.of_sex(c, sex)[:, rows, age] for c in (biology.length, biology.length_sd)]
        stated, where = np.unique(self.classes["age_sd"], return_inverse=True)
        if len(stated):
            read, spread = (grid.ravel() for grid in np.meshgrid(biology.ages, stated))
            chances = reading_chances(biology, read, spread)
            chances = chances.reshape(len(chances), len(stated), len(biology.ages), -1)
            chosen = chances.swapaxes(2, 3)[:, where, self.classes["age"].astype(int)]
            parts.append(chosen.reshape(len(chosen), -1) + _BLUNDER)
        sets = max(map(len, parts))
        return np.hstack([np.broadcast_to(part, (sets, part.shape[1])) for part in parts])

    def assess(self, predictions: Floats) -> tuple[float, Floats, Floats]:
        """Minus the log-likelihood, and the score and Fisher information of each prediction."""
        count, observed, variance = (self.lengths[name] for name in ("count", "mean", "variance"))
        mean, sd, chances = np.split(predictions, [len(count), 2 * len(count)])
        squares = (variance + (observed - mean) ** 2) / sd**2
        found = self.readings.ravel()
        totals = np.repeat(self.readings.sum(axis=1), self.readings.shape[1])
        loss = count @ (np.log(sd) + squares / 2) - xlogy(found, chances).sum()
        scores = [count * (observed - mean) / sd**2, count * (squares - 1) / sd, found / chances]
        information = [count / sd**2, 2 * count / sd**2, totals / chances]
        return float(loss), np.concatenate(scores), np.concatenate(information)


def aged_animals(table: pd.DataFrame, max_age: int) -> AgedAnimals:
    """`table` has `age`, and any of `sex`, `length_cm`, `read_age`, `age_sd` and `count`."""
    age, read = np.floor(numbers(table, "age")), np.floor(numbers(table, "read_age"))
    if not ((age >= 0) & (age <= max_age)).all() or (read > max_age).any():
        raise InputError(
            f"aged animals: an age is empty or above species.max_age ({max_age}). Correct it, or "
            "raise max_age."
        )
    count = np.nan_to_num(numbers(table, "count"), nan=1.0)
    length = numbers(table, "length_cm")
    sums = pd.DataFrame({"sex": sex_codes(table), "age": age, "count": count})
    sums = sums.assign(mean=count * length, variance=count * length**2)
    lengths = sums[np.isfinite(length) & (count > 0)].groupby(["sex", "age"], as_index=False).sum()
    lengths["mean"] /= lengths["count"]
    lengths["variance"] = np.maximum(
        lengths["variance"] / lengths["count"] - lengths["mean"] ** 2, 0
    )

    both = np.isfinite(read)
    classes = pd.DataFrame({"age": age, "age_sd": stated_sds(table)})[both]
    row = classes.groupby(list(classes), dropna=False).ngroup().to_numpy()
    readings = np.zeros((row.max(initial=-1) + 1, max_age + 1))
    np.add.at(readings, (row, read[both].astype(int)), count[both])
    classes = classes.iloc[np.unique(row, return_index=True)[1]]
    return AgedAnimals(lengths.to_records(index=False), classes.to_records(index=False), readings)
