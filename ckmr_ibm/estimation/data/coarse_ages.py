"""Ages that are known only as a range, a plus group or a stage, or not at all."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ckmr_ibm.estimation.biology.curves import Biology
from ckmr_ibm.estimation.data.ages import UNSEXED
from ckmr_ibm.estimation.settings.analysis import Analysis
from ckmr_ibm.estimation.settings.given_data import ADULT, JUVENILE, numbers
from ckmr_ibm.scenario.curves import Floats
from kinfinding.support.errors import InputError

_RARE = 1e-12
_GUESSED_SURVIVAL = 0.8
"""Only for filing: it orders the groups, and labels the residuals."""


@dataclass(frozen=True)
class CoarseAges:
    """Within its window, an animal is as likely to have an age as the model's stock is.

    Each array has one entry for each group that has such ages.
    """

    groups: np.ndarray
    year: np.ndarray
    stage: np.ndarray
    selection: Floats
    """`[group, sex, age]`: the sampling selectivity inside the window, and 0 outside it."""
    sexes: Floats
    """`[group, recorded sex]`: shares, with a third for the unsexed."""

    def members(self, present: np.ndarray, biology: Biology) -> np.ndarray:
        """`[set, group, sex, age]`, from the stock `[set, group, sex, age]` in each one's year."""
        weights = present * stage_weights(biology, self.stage) * self.selection
        of_sex = weights.sum(axis=3, keepdims=True)
        unsexed = self.sexes[:, UNSEXED, None, None] / of_sex.sum(axis=2, keepdims=True)
        return weights * (self.sexes[:, :UNSEXED, None] / of_sex + unsexed)

    def guessed_members(self, biology: Biology) -> Floats:
        return self.members(_GUESSED_SURVIVAL**biology.ages, biology)[0]


def stage_weights(biology: Biology, stage: np.ndarray) -> np.ndarray:
    """`[set, group, sex, age]`: the chance of being recorded with each group's stage."""
    mature, stage = biology.maturity[:, None], stage[:, None, None]
    return np.where(stage == ADULT, mature, np.where(stage == JUVENILE, 1 - mature, 1)) + _RARE


def age_windows(samples: pd.DataFrame, max_age: int) -> tuple[np.ndarray, np.ndarray]:
    """The least and the greatest age of each sample. The least is -1 if it was not stated."""
    low = np.nan_to_num(np.floor(numbers(samples, "min_age")), nan=-1).astype(np.int64)
    high = np.minimum(np.nan_to_num(numbers(samples, "max_age"), nan=max_age), max_age)
    if (wrong := low > high).any():
        raise InputError(
            f"samples: the min_age of {samples['id'].to_numpy()[wrong][0]!r} is above its max_age, "
            f"or above species.max_age ({max_age}). Correct one of them."
        )
    return low, high.astype(np.int64)


def window_selection(analysis: Analysis, low: np.ndarray, high: np.ndarray, pups: bool) -> Floats:
    """`[window, sex, age]`. `pups` says that some samples are known to be of age 0."""
    beliefs = analysis.beliefs
    ages, selectivity = beliefs.stated.ages, beliefs.stated.sampling_selectivity[0] + _RARE
    inside = (ages >= low[:, None]) & (ages <= high[:, None])
    selection = inside[:, None] * selectivity
    if beliefs.sampling.selectivity is None and not analysis.fished:
        # The default selectivity starts at age 1, but these records show that pups are sampled.
        selection[(low == 0) | (pups & (low < 0)), :, 0] = 1.0
    return selection
