"""Animals that were released and sampled again in a later year."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ckmr_ibm.estimation.data.groups import Groups
from ckmr_ibm.estimation.data.samples import Animals
from ckmr_ibm.estimation.settings.analysis import Analysis
from ckmr_ibm.estimation.settings.given_data import ADULT, JUVENILE
from ckmr_ibm.scenario.curves import Floats


@dataclass(frozen=True)
class Recaptures:
    marked: np.ndarray
    """`[group, sample year]`: whether recaptures of these first captures are counted."""
    counts: Floats
    """`[year of first capture, later year]`."""


def counted_recaptures(
    analysis: Analysis, groups: Groups, animals: Animals, warnings: list[str]
) -> Recaptures | None:
    """The adults-only model knows no juveniles, and an unaged juvenile has no known survival."""
    settings, years = analysis.settings, groups.sample_years
    animal, later = animals.recaptures[np.isin(animals.recaptures[:, 1], years)].T
    if not len(animal) or "recaptures" in settings.not_compared:
        return None
    if analysis.beliefs.sampling.lethal or settings.by_region:
        why = "by_region does not model them" if settings.by_region else "sampling.lethal is true"
        warnings.append(f"{len(animal):,} recaptures in a later year are not used, as {why}.")
        return None
    marked = np.tile((groups.stage != JUVENILE)[:, None], len(years))
    if settings.model == "adults-only":
        biology = analysis.beliefs.stated
        age = np.clip(years - groups.cohort[:, None], 0, biology.ages[-1])
        mature = (biology.maturity[0].min(axis=0)[age] >= 0.5) & analysis.knows_maturity
        marked &= mature | (groups.stage == ADULT)[:, None]
    first = np.searchsorted(years, animals.year[animal])
    counts = np.zeros((len(years),) * 2)
    np.add.at(counts, (first, np.searchsorted(years, later)), marked[animals.group[animal], first])
    return Recaptures(marked, counts) if counts.any() else None
