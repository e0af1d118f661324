"""Sentences on what a reader of the estimate must know."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ckmr_ibm.estimation.data.layers import (
    FATHER,
    FSP,
    GRANDPARENT,
    LAYERS,
    MATERNAL,
    MOTHER,
    OTHER_HAPLOTYPE,
    PATERNAL,
    POP,
    was_compared,
)
from ckmr_ibm.estimation.dynamics.fishing import SUPPLIED_HARVEST_RATE
from ckmr_ibm.estimation.kinship.repeat_breeding import repeat_breeding
from ckmr_ibm.estimation.likelihood.catch_at_age import CatchAtAge
from ckmr_ibm.estimation.likelihood.lengths import FleetLengths
from ckmr_ibm.estimation.likelihood.model import Model
from ckmr_ibm.estimation.likelihood.observed_pairs import CHANCE_FULL_SIBLINGS
from ckmr_ibm.estimation.likelihood.pairs import PairCounts
from ckmr_ibm.estimation.likelihood.recaptures import Recaptures
from ckmr_ibm.estimation.results.estimates import COLLAPSED, COLLAPSES, ON_BOUND, UNIDENTIFIED
from ckmr_ibm.estimation.settings.given_data import ADULT, FitData, numbers
from ckmr_ibm.scenario.curves import FEMALE
from ckmr_ibm.scenario.estimation import Injected
from ckmr_ibm.scenario.stock import Sampling
from kinfinding.formats.text.messages import counted

_DEFAULT_AGE_ERROR_CV = Sampling.model_fields["age_error_cv"].default
NOT_COUNTED = "from the sex ratio"
_FEW_PAIRS = 15
_MANY_IN_PLUS_GROUP = 0.05
_UNEQUAL_MATURITY_YEARS = 3


def setup_warnings(data: FitData, model: Model) -> Iterator[str]:
    for key in model.analysis.unread:
        yield f"estimation.assumed.{key} changes nothing: {_why_unread(key)}"
    yield from _fishery_warnings(data, model)
    if model.term(PairCounts):
        yield from _kin_warnings(data, model)


def _fishery_warnings(data: FitData, model: Model) -> Iterator[str]:
    analysis, beliefs = model.analysis, model.analysis.beliefs
    if not analysis.age_structured:
        if data.lengths is not None:
            yield "The adults-only model does not use length compositions."
        return
    if not (model.term(CatchAtAge) or model.term(FleetLengths)) and model.term(PairCounts):
        yield "There is no catch-at-age, so only the pairs inform mortality and recruitment."
    for owner in analysis.measured_gears:
        if not any(
            name.startswith(f"{owner}.") for name in (*beliefs.estimated, *model.parameters.fixed)
        ):
            yield (
                f"The selectivity of {owner} is held, since its shape has no values to estimate "
                "from the lengths. Give it a dome or a logistic."
            )
    if len(beliefs.fleet_names) > 1 and not analysis.starts_unfished:
        yield (
            f"Before {analysis.years.start}, the fleets are taken to have shared the harvest as "
            "they do in the first year of catches."
        )
    membership = model.pairs.groups.membership if model.term(PairCounts) else None
    if membership and membership.true_ages.uncertain and not beliefs.stated.sample_gears:
        yield (
            "The samples' fleets are unknown, so their ages rest on the highest selectivity of any "
            "fleet. Give the samples a column fleet, or set sampling.fleet."
        )


def _kin_warnings(data: FitData, model: Model) -> Iterator[str]:
    pairs, settings, analysis = model.pairs, model.settings, model.analysis
    sampling, groups = analysis.beliefs.sampling, pairs.groups
    if analysis.beliefs.species.plus_group and groups.sizes is not None:
        share = groups.members[..., -1].sum(axis=(1, 2)) @ groups.sizes / groups.sizes.sum()
        if share > _MANY_IN_PLUS_GROUP:
            yield (
                f"{share:.0%} of the samples are in the plus group. For their siblings they are "
                "taken to be just max_age years old, which they are not. Raise species.max_age."
            )
    if (
        "mtdna" in analysis.asked_for
        and "HSP" in pairs.kin
        and not (pairs.uses_mtdna or analysis.maternal_only)
    ):
        yield '"mtdna" is not used, as the data hold fewer than two haplotypes.'
    if settings.haplotype_frequencies and "mtdna" not in settings.account_for:
        yield 'estimation.haplotype_frequencies is not used, as account_for does not hold "mtdna".'
    if settings.pairs != "perturbed" and settings.injected != Injected():
        yield 'estimation.injected is not used, as estimation.pairs is not "perturbed".'
    if data.comparisons is not None:
        if "ageing-error" in settings.account_for and sampling.ageing != "exact":
            yield '"ageing-error" needs the samples, so the cohorts are taken as exact.'
        if settings.pairs == "perturbed" and analysis.aggregate:
            yield "The aggregate operating model injects no errors: its pairs are true."
    if settings.model == "adults-only":
        yield from _adults_only_warnings(data, model)
    if sampling.ageing != "misread" and sampling.age_error_cv != _DEFAULT_AGE_ERROR_CV:
        yield 'sampling.age_error_cv is not used, as sampling.ageing is not "misread".'

    yield from _left_out_warnings(model)


def _left_out_warnings(model: Model) -> Iterator[str]:
    pairs, found, groups = model.pairs, model.pairs.seen.found, model.pairs.groups
    if links := pairs.seen.couple_links[0].sum() / pairs.rates.chances["HSP"]:
        yield (
            f"{links:,.0f} full-sibling pairs span two cohorts. Each shares two parents, so it "
            "counts as a maternal and a paternal pair. If they are litter-mates with wrong ages, "
            'account for "ageing-error"; if females store sperm, for "sire-reuse".'
        )
    ruled_out = found * (pairs.compared > 0)
    ruled_out[pairs.cells.places] = 0
    unlooked = found * ~was_compared(model.analysis, groups)
    if model.analysis.maternal_only:
        unlooked[[OTHER_HAPLOTYPE, PATERNAL]] = found[[OTHER_HAPLOTYPE, PATERNAL]]
    for kin in pairs.kin:
        own = [name == kin for name, _ in LAYERS]
        count = ruled_out[own].sum()
        false = (
            pairs.rates.close.chances.get(kin, {}).get("UP", 0) * pairs.compared[own].max(0).sum()
        )
        count *= count > false + 3 * np.sqrt(
            false
        )  # Else they are the false pairs that were stated.
        if unlooked[own].any():
            yield _left_out(unlooked[own].sum(), kin, "outside what was compared")
        if kin == "FSP" and count > CHANCE_FULL_SIBLINGS and not links:
            yield (
                f"{count:,.0f} full-sibling pairs span two cohorts, and are left out. They point "
                "to ageing error, or to females that keep a mate or his sperm. "
                'estimation.biology = "uncertain" allows for both.'
            )
        elif kin != "FSP" and count:
            dead = (
                " A parent may also have died after mating: see reproduction.may_die_before_birth."
            )
            cycle = " A strict breeding cycle also rules out some gaps between maternal siblings."
            hint = dead if kin == "POP" else cycle * model.analysis.corrects("breeding-cycle")
            yield (
                _left_out(count, kin, "impossible at the animals' ages")
                + f' Check the ages and the maturity, or account for "ageing-error".{hint}'
            )


def _left_out(count: float, kin: str, reason: str) -> str:
    pairs = round(count)
    verb = "is" if pairs == 1 else "are"
    return f"{counted(pairs, kin)} {verb} {reason}, and {verb} left out."


def _why_unread(key: str) -> str:
    if key.endswith("natural_mortality"):
        return (
            "the fit estimates the level of mortality. Put what you know of it in estimation.fixed "
            "or estimation.priors."
        )
    return "this fit does not read it. Remove it, or see which keys are read in the methods."


def _adults_only_warnings(data: FitData, model: Model) -> Iterator[str]:
    pairs, settings, analysis = model.pairs, model.settings, model.analysis
    species = analysis.beliefs.species
    fishery = {"tonnes": data.catches, "count": data.catch_at_age}
    if any(t is not None and (numbers(t, column) > 0).any() for column, t in fishery.items()):
        yield "The adults-only model does not use catches or catch-at-age."
    if (coarse := pairs.groups.coarse) and (coarse.stage != ADULT).any():
        yield (
            "For samples without an exact age, the adults-only model takes the young to survive as "
            "adults do. If they do not, put that in sampling.selectivity, or give their ages."
        )
    if "persistent-maturity" in analysis.asked_for:
        yield '"persistent-maturity" changes nothing: the adults-only model always assumes it.'
    sexes_differ = (
        pairs.uses_mtdna
        or pairs.groups.via_share > 0
        or ("POP" in pairs.kin and pairs.seen.found[[MOTHER, FATHER]].any())
        or np.ptp(repeat_breeding(analysis, analysis.beliefs.stated, 2)[0, FEMALE]) > 0
    )
    known = "adult_female_share" in settings.fixed
    apart = abs(species.female_maturity.a50 - species.male_maturity.a50) > _UNEQUAL_MATURITY_YEARS
    allowed_for = (sexes_differ or known) if settings.by_sex else analysis.uncertain
    if apart and "HSP" in pairs.kin and not (allowed_for or analysis.maternal_only):
        yield (
            "The scenario's sexes mature years apart, but the fit does not estimate their ratio "
            "from the data. If it is unequal, adults are underestimated: set estimation.by_sex, "
            "which needs mtDNA, POPs or a strict breeding cycle."
        )


def with_uncounted_sex(model: Model, estimates: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """If every comparison is through mothers, or through fathers, no pair counts the other sex."""
    pairs = model.term(PairCounts)
    if not pairs or model.term(Recaptures):
        return estimates, []
    for own, counted_sex, other in (
        ([MOTHER, MATERNAL, GRANDPARENT + MATERNAL, FSP], "females", "males"),
        ([FATHER], "males", "females"),
    ):
        unsexed = [POP] * (not model.analysis.parent_sexes[other == "males"])
        if np.isin(pairs.cells.layer, own + unsexed).all():
            rows = (estimates["quantity"] == f"adult_{other}") & (estimates["note"] == "")
            return estimates.assign(note=estimates["note"].mask(rows, NOT_COUNTED)), [
                f"The pairs count only the {counted_sex}. The {other}, and so the total of adults, "
                f"rest on the scenario's sex ratio. Report adult_{counted_sex}."
            ]
    return estimates, []


def result_warnings(model: Model, estimates: pd.DataFrame) -> Iterator[str]:
    """On how to read the estimates. Whether they are right is for the checks to say."""
    names, notes = estimates["quantity"].to_numpy(), estimates["note"].to_numpy()
    harvest = estimates["estimate"].to_numpy()[names == "harvest_rate"]
    if (harvest > SUPPLIED_HARVEST_RATE).any():
        yield "The fitted stock cannot supply the catches, which were capped. Check their units."
    if (notes == COLLAPSES).any():
        yield (
            f"There is no estimate from {estimates['year'][notes == COLLAPSES].min()} on, and no "
            "trend. Those years are after the last sample, and under fixed catches a small "
            "error in the fit grows until the projected stock collapses."
        )
    if model.term(PairCounts) and model.num_pairs < _FEW_PAIRS:
        yield f"Few pairs ({model.num_pairs:,.0f}) inform abundance, so the intervals are rough."


def parameter_notes(estimates: pd.DataFrame) -> Iterator[str]:
    """What is odd about a parameter, and already allowed for in the interval of the adults."""
    names, notes = estimates["quantity"].to_numpy(), estimates["note"].to_numpy()
    if (notes[names == "adults"] == UNIDENTIFIED).all():
        return
    for note, sentence in (
        (UNIDENTIFIED, "The data say too little of {}. The other intervals allow for that."),
        (ON_BOUND, "These are at a limit of their range, so their intervals are approximate: {}."),
        (COLLAPSED, "{} collapsed to zero. The intervals still allow for its plausible values."),
    ):
        listed = [
            name if (notes[names == name] == note).all() else f"{name} in some years"
            for name in dict.fromkeys(names[notes == note])
        ]
        if listed:
            yield sentence.format(", ".join(listed))
