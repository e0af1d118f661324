"""Count the data into the cells of a model."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from ckmr_ibm.estimation.data import layers
from ckmr_ibm.estimation.data.animals import FITTED_KIN
from ckmr_ibm.estimation.data.call_rates import CallRates, call_rates
from ckmr_ibm.estimation.data.cells import group_cells
from ckmr_ibm.estimation.data.groups import Groups
from ckmr_ibm.estimation.data.recaptures import counted_recaptures
from ckmr_ibm.estimation.data.samples import Animals, group_samples
from ckmr_ibm.estimation.likelihood.assembly import build_model
from ckmr_ibm.estimation.likelihood.expected_counts import Model
from ckmr_ibm.estimation.likelihood.shared_couples import couple_links
from ckmr_ibm.estimation.settings.analysis import Analysis
from ckmr_ibm.estimation.settings.given_data import FitData
from ckmr_ibm.scenario.curves import Floats
from kinfinding.support.errors import InputError

_LITTER_MATES = [layers.MATERNAL, layers.GRANDPARENT + layers.MATERNAL, layers.FSP]
_EGGS = {"reproduction.may_die_before_birth": ["mother", "father"]}


@dataclass(frozen=True)
class Families:
    """The fitted pairs one by one, for the variance."""

    first: np.ndarray
    second: np.ndarray
    cell: np.ndarray
    group: np.ndarray
    """Of each animal."""
    second_cell: np.ndarray
    """For a pair that counts twice, as it shares two parents; otherwise -1."""


@dataclass(frozen=True)
class Observations:
    model: Model
    observed: Floats
    """In the order of the model's expected counts."""
    found: Floats
    """`[layer, group, group]`: every pair, fitted or not."""
    families: Families | None
    lengths: Floats = field(default_factory=lambda: np.empty(0))
    """Of the samples that were aged from length."""

    @classmethod
    def of(cls, model: Model, found: Floats, families: Families | None = None) -> Observations:
        counted, cells = found + couple_links(model, found).sum(axis=0), model.cells
        observed = counted[cells.layer, cells.first, cells.second]
        return cls(model, np.r_[observed, model.other_counts[model.other_cells]], found, families)

    @property
    def telling(self) -> np.ndarray:
        """The counts that tell of abundance: litter parameters can explain any within a cohort."""
        model, cells = self.model, self.model.cells
        telling = cells.kin != "FSP"
        if model.settings.same_cohort == "model" and "nu" in model.parameters.names:
            telling &= (cells.kin == "POP") | ~model.groups.same_cohort[cells.first, cells.second]
        return np.r_[telling, ~model.is_catch[len(telling) :]]

    @property
    def num_pairs(self) -> float:
        return float(self.observed[self.telling].sum())


@np.errstate(all="ignore")
def set_up(analysis: Analysis, data: FitData, warnings: list[str]) -> Observations:
    if (data.samples is not None and data.pairs is not None) == (data.comparisons is not None):
        raise InputError("fit: give samples and pairs together, or comparisons alone.")
    animals, available = None, list(FITTED_KIN)
    if data.comparisons is None:
        groups, animals = group_samples(analysis, data, warnings)
        first, second, places = _place_pairs(groups, animals)
        found = np.zeros((len(layers.LAYERS), *groups.comparisons.shape))
        np.add.at(found, places, 1)
    else:
        groups, found = group_cells(analysis, data.comparisons, warnings)
        available = list(groups.looked_for)
    rates = CallRates()
    if "HSP" in analysis.settings.kin and "HSP" in available:
        total = max(np.triu(groups.comparisons).sum(), 1.0)
        rates = call_rates(analysis.settings, data, total, warnings)
    if analysis.singleton and (twins := (found[_LITTER_MATES] * groups.same_cohort).sum()):
        analysis = replace(analysis, singleton=False)
        warnings.append(
            f"reproduction.litter_size is one pup, yet {twins:,.0f} pairs are litter-mates. The "
            "fit allows for litters. Check the litter size and the ages."
        )
    recaptures = animals and counted_recaptures(analysis, groups, animals, warnings)
    ages = animals.ages if animals else None
    build = partial(
        build_model,
        groups=groups,
        rates=rates,
        data=data,
        available=available,
        sample_ages=ages,
        recaptures=recaptures or None,
    )
    model = _with_possible_pairs(build, analysis, found, warnings)
    filed = _layers_in_use(model)
    found = np.tensordot(np.eye(len(filed))[filed].T, found, 1)
    if not animals:
        return Observations.of(model, found)
    families = _families(
        model, found, first, second, (filed[places[0]], *places[1:]), animals.group
    )
    return replace(Observations.of(model, found, families), lengths=animals.ages.lengths)


def _with_possible_pairs(
    build: partial[Model], analysis: Analysis, found: Floats, warnings: list[str]
) -> Model:
    """Parents that all died in the year before the births can only have mated in that year."""
    model = build(analysis, warnings=warnings)
    settings, cells = model.settings, model.cells
    if (cells.kin != "FSP").any() or model.recaptures:
        within = (cells.kin != "POP") & model.groups.same_cohort[cells.first, cells.second]
        known = "nu" in settings.fixed or "nu" in settings.priors
        if within.all() and settings.same_cohort == "model" and not (known or model.recaptures):
            raise InputError(
                "Only siblings of one cohort were compared, and uneven litters can explain any "
                'number of those. Set estimation.same_cohort = "pool" to estimate the effective '
                "breeders of that year, who are fewer than the adults; or give nu a fixed value or "
                "a prior; or add another cohort."
            )
        return model
    if (parents := found[layers.MOTHER :].sum()) and "POP" in model.kin:
        model = build(replace(analysis, beliefs=analysis.beliefs.with_values(_EGGS)), warnings=[])
        if (
            found[model.cells.layer, model.cells.first, model.cells.second][
                model.cells.kin == "POP"
            ].sum()
            == parents
        ):
            warnings.append(
                "Every parent was killed in the year before its offspring was born, so the fit "
                "takes it that they mated in that year. If that is right, set "
                'reproduction.may_die_before_birth = ["mother", "father"]. If not, correct the '
                "ages."
            )
            return model
    raise InputError(
        f"No comparison could give a pair of the kinds in estimation.kin "
        f"({', '.join(settings.kin)}). "
        'HSPs need two cohorts, unless same_cohort is "pool". POPs need animals that were mature '
        "and alive when others were born: check the maturity, sampling.lethal and "
        "reproduction.may_die_before_birth."
    )


def _place_pairs(
    groups: Groups, animals: Animals
) -> tuple[np.ndarray, np.ndarray, tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Each pair's two animals, the nominally older first, and its layer and two groups."""
    pairs, group, cohort = animals.pairs, animals.group, groups.cohort
    swap = group[pairs.first] > group[pairs.second]
    first = np.where(swap, pairs.second, pairs.first)
    second = np.where(swap, pairs.first, pairs.second)
    one, other = animals.haplotype[first], animals.haplotype[second]
    same_cohort = cohort[group[first]] == cohort[group[second]]
    layer_if = (
        (pairs.kin == "FSP", layers.FSP),
        (pairs.kin == "POP", np.where(same_cohort, layers.POP, layers.MOTHER + animals.sex[first])),
        (pairs.via == "mother", layers.MATERNAL),
        (pairs.via == "father", layers.PATERNAL),
        ((one >= 0) & (one == other), layers.SAME_HAPLOTYPE),
        ((one >= 0) & (other >= 0), layers.OTHER_HAPLOTYPE),
    )
    layer = np.select([test for test, _ in layer_if], [layer for _, layer in layer_if], layers.HSP)
    layer += layers.GRANDPARENT * ((pairs.kin == "HSP") & pairs.like_grandparent)
    return first, second, (layer, group[first], group[second])


def _layers_in_use(model: Model) -> np.ndarray:
    """The layer in which the model counts the pairs of each layer."""
    filed = np.arange(len(layers.LAYERS))
    if model.analysis.maternal_only:
        filed[[layers.HSP, layers.SAME_HAPLOTYPE]] = layers.MATERNAL
    elif not model.uses_mtdna:
        filed[[layers.SAME_HAPLOTYPE, layers.OTHER_HAPLOTYPE]] = layers.HSP
    apart = layers.GRANDPARENT * bool(model.rates.as_grandparent)
    filed[layers.GRANDPARENT : layers.FSP] = filed[: layers.GRANDPARENT] + apart
    return filed


def _families(
    model: Model,
    found: Floats,
    first: np.ndarray,
    second: np.ndarray,
    places: tuple[np.ndarray, ...],
    group: np.ndarray,
) -> Families:
    index, cells = np.full(found.shape, -1), model.cells
    index[cells.layer, cells.first, cells.second] = np.arange(len(cells.layer))
    cell, (layer, *ends) = index[places], places
    links = couple_links(model, found)[:, :, ends[0], ends[1]] * (layer == layers.FSP)
    mothers, fathers = (
        np.where(side.any(axis=0), index[side.argmax(axis=0), *ends], -1) for side in links
    )
    cell = np.where(mothers >= 0, mothers, cell)
    return Families(first[cell >= 0], second[cell >= 0], cell[cell >= 0], group, fathers[cell >= 0])
