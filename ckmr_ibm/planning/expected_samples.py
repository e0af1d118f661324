"""The samples that a planned study expects, as an analyst would file them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from ckmr_ibm.estimation.biology.beliefs import is_biological
from ckmr_ibm.estimation.data.ages import LENGTH, MISREAD, Readings, length_class_width
from ckmr_ibm.estimation.data.groups import Groups, Membership
from ckmr_ibm.estimation.data.true_ages import TrueAges, length_confusion, reading_chances
from ckmr_ibm.estimation.parameters.derivatives import normal_below
from ckmr_ibm.estimation.settings.analysis import Analysis
from ckmr_ibm.estimation.settings.given_data import NO_STAGE
from ckmr_ibm.planning.true_state import Truth
from ckmr_ibm.scenario.curves import SEXES, Floats
from ckmr_ibm.scenario.estimation import Estimation
from ckmr_ibm.scenario.schema import Scenario

NEGLIGIBLE_SHARE = 1e-9
_LENGTH_CLASSES = 300


def expected_groups(truth: Truth, viewer: Analysis, *, aware: bool) -> Groups:
    """With the samples' true ages only if `aware`."""
    scenario = truth.scenario
    years, sampled = _sampled(truth)
    num_ages = sampled.shape[2]
    recorded = _age_confusion(truth)[:, :, None] * sampled
    cohorts = np.arange(years[0] - num_ages + 1, years[-1] + 1)
    members = np.zeros((len(cohorts), 2, len(years), num_ages))
    for when, year in enumerate(years):
        rows = year - np.arange(num_ages) - cohorts[0]
        members[rows, :, when] = recorded[:, :, when]
        if not aware:
            members[rows, :, when] = (
                recorded[:, :, when].sum(2)[:, :, None] * np.eye(num_ages)[:, None]
            )
    sizes = members.sum(axis=(1, 2, 3))
    present = sizes > NEGLIGIBLE_SHARE * sizes.sum()

    space = scenario.space if viewer.settings.by_region else None
    regions: tuple[str, ...] = ("",)
    shares = np.ones(1)
    if space:
        regions = tuple(space.regions)
        shares = np.array(space.sampling_shares or space.shares or np.ones(len(regions)))
    cohort, region = np.indices((int(present.sum()), len(regions))).reshape(2, -1)
    group_sizes = sizes[present][cohort] * shares[region] / shares.sum()
    comparisons = np.outer(group_sizes, group_sizes) * (1 - np.eye(len(cohort)) / 2)
    groups = Groups(
        cohort=cohorts[present][cohort],
        region=region,
        regions=regions,
        sample_years=years,
        members=(members[present] / sizes[present, None, None, None])[cohort],
        sexed=np.ones((2, len(cohort))),
        comparisons=comparisons,
        typed_comparisons=comparisons,
        haplotype_match=np.full((len(regions),) * 2, _haplotype_match(scenario)),
        stage=np.full(len(cohort), NO_STAGE),
        killed=np.full(len(cohort), viewer.beliefs.sampling.lethal),
        wild=np.ones(len(cohort), bool),
    )
    if aware and scenario.sampling.ageing != "exact" and _has_own_beliefs(truth, viewer):
        membership = _membership(truth, viewer, groups)
        return replace(
            groups, membership=membership, members=membership.at(viewer.beliefs.stated)[0]
        )
    return groups


def expected_aged_animals(truth: Truth, settings: Estimation) -> pd.DataFrame | None:
    """Rows with fractional counts, whose lengths have the true mean and variance."""
    rules, biology = truth.scenario.sampling, truth.analysis.beliefs.stated
    sampled = _sampled(truth)[1].sum(axis=1)
    counts = sampled * rules.aged_animals / sampled.sum()
    stock = settings.model == "age-structured"
    if (
        rules.ageing == "exact" and settings.biology == "uncertain" and stock
    ):  # Each is aged and measured.
        counts = counts + sampled
    if not counts.any():
        return None
    sex, age = np.nonzero(counts)
    rows = pd.DataFrame({"sex": np.array(SEXES)[sex], "age": age, "count": counts[sex, age]})
    lengths = (biology.length + side * biology.length_sd for side in (-1, 1))
    tables = [rows.assign(length_cm=each[0, sex, age], count=rows["count"] / 2) for each in lengths]
    if rules.ageing == "misread":
        read, stated, chances = _misreadings(truth)
        tables += [
            rows.assign(read_age=value, age_sd=sd, count=rows["count"] * chance[age])
            for value, sd, chance in zip(read, stated, chances, strict=True)
        ]
    return pd.concat(tables)


def _sampled(truth: Truth) -> tuple[np.ndarray, Floats]:
    """The sampling years, and the samples by `[sex, year, age]`."""
    effort = {year: n for year, n in sorted(truth.scenario.sampling.effort.items()) if n}
    sampled = [n * truth.sampled_shares(year) for year, n in effort.items()]
    return np.array(list(effort)), np.stack(sampled, axis=1)


def _age_confusion(truth: Truth) -> Floats:
    """`[recorded age, sex, true age]`: the chance of each record."""
    ageing, biology = truth.scenario.sampling.ageing, truth.analysis.beliefs.stated
    if ageing == "length":
        return length_confusion(biology, biology)[0]
    chances = np.eye(len(biology.ages))
    if ageing == "misread":
        chances = _misreadings(truth)[2].reshape(-1, *chances.shape).sum(axis=0)
    return np.repeat(chances[:, None], 2, axis=1)


def _misreadings(truth: Truth) -> tuple[Floats, Floats, Floats]:
    """Each reading with its stated sd, and their chances `[reading, true age]`."""
    biology, sds = truth.analysis.beliefs.stated, truth.scenario.sampling.age_sd or [np.nan]
    read, stated = (grid.ravel() for grid in np.meshgrid(biology.ages.astype(float), sds))
    return read, stated, reading_chances(biology, read, stated)[0] / len(sds)


def _has_own_beliefs(truth: Truth, viewer: Analysis) -> bool:
    """Whether the viewer's ages can differ from the true ones."""
    settings = viewer.settings
    given = any(map(is_biological, (*settings.fixed, *settings.priors)))
    calibrated = viewer is not truth.analysis and truth.scenario.sampling.aged_animals > 0
    return given or calibrated or viewer.uncertain or viewer.beliefs != truth.analysis.beliefs


def _membership(truth: Truth, viewer: Analysis, groups: Groups) -> Membership:
    """The expected readings, so that the analyst's ages can follow the parameters."""
    biology, (years, sampled) = truth.analysis.beliefs.stated, _sampled(truth)
    if truth.scenario.sampling.ageing == "misread":
        value, stated, chances = _misreadings(truth)
        kind, nominal = MISREAD, np.tile(value, (2, 1))
        chances = np.repeat(chances[None], 2, axis=0)
    else:
        length, spread = biology.length[0], biology.length_sd[0]
        ends = (length - 4 * spread).min(), (length + 4 * spread).max()
        width = max(length_class_width(biology), np.ptp(ends) / _LENGTH_CLASSES)
        limits = np.arange(*ends, width)
        value, kind = limits[1:] - width / 2, LENGTH
        chances = np.diff(
            normal_below((limits[:, None] - length[:, None]) / spread[:, None]), axis=1
        )
        nominal = np.abs(value[:, None] - length[:, None]).argmin(axis=2)
        stated = np.full(len(value), np.nan)
    counts = np.einsum("sra,sya->ysr", chances, sampled).reshape(len(years), -1)
    filed = groups.cohort[:, None, None] == years[:, None] - nominal.ravel()
    tally = filed * (counts + NEGLIGIBLE_SHARE)
    sex, kinds = np.repeat([0, 1], len(value)), np.full(2 * len(value), kind)
    readings = Readings(kinds, sex, np.tile(value, 2), np.tile(stated, 2), counts.sum(axis=0))
    return Membership(TrueAges(readings, viewer), tally)


def _haplotype_match(scenario: Scenario) -> float:
    frequencies = np.array(scenario.genetics.haplotype_frequencies or [1.0])
    return float(frequencies @ frequencies / frequencies.sum() ** 2)
