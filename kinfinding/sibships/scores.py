"""Sharing from the kin-finder's likelihoods, or without allele frequencies where those fail."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from kinfinding.calling.close_kin import CLOSE
from kinfinding.calling.evidence import Evidence
from kinfinding.calling.families import is_among
from kinfinding.likelihood.plod import COLUMNS, INFORMATION, PLOD
from kinfinding.likelihood.plod_curves import Curves
from kinfinding.likelihood.states import Floats, Indices
from kinfinding.quality.ledger import IMPROBABLE, STRAY
from kinfinding.settings import Settings
from kinfinding.sibships.animals import Animals
from kinfinding.sibships.differences import sharing_by_differences
from kinfinding.sibships.distances import false_copies
from kinfinding.sibships.sharing import Noise, Sharing, all_pairs, entries, symmetric, unless_inbred

_TRIAL_ANIMALS, _TRIAL_PAIRS = 300, 1500
_MOST_COMPARED = 3000
"""The most animals for which all pairs are compared without frequencies."""
_ABSORBED = 0.08
"""The sharing that frequencies may hide before they are given up."""
_SOUND_FIT = 6.0
"""Unless half-sibs lie this many standard deviations from unrelated pairs, theory's curves are
safer than the fitted ones."""
_LINK = 0.02
_OF_FULL_SIBS = 0.6
"""Their mean log likelihood ratio against unrelated, for each unit of a panel's information."""
_MORE_PAIRS = 300_000


def measure_sharing(evidence: Evidence, settings: Settings) -> tuple[Animals, Sharing]:
    ledger = evidence.samples
    animals, curves = Animals.of(evidence, settings, ledger.is_kept), evidence.mixture.curves
    if curves.mean("HSP") - curves.mean("UP") < _SOUND_FIT * curves.sd("UP"):
        curves = evidence.scorer.ideal_curves
    if evidence.inbred_lines or evidence.diagnostic_panel:
        nothing = np.zeros((0, 2), dtype=np.int64), np.zeros((0, len(COLUMNS)))
        return animals, _of_distant(*nothing, curves)
    hopeless = _are_sibs_beyond_reach(evidence, len(animals))
    if len(animals) <= _MOST_COMPARED and _frequencies_fail(evidence, animals, curves, hopeless):
        # Those frequencies also make the one pup of a second sire an outlier, and sibs duplicates.
        wronged = pd.Index(ledger.reasons).isin([IMPROBABLE, STRAY]) | false_copies(evidence)
        animals = Animals.of(evidence, settings, ledger.is_kept | wronged)
        found = _without_frequencies(evidence, animals)
    else:
        found = _by_likelihood(evidence, animals, curves, hopeless)
    # Pairs that cannot be sibs are all alike to the model.
    least = np.minimum(0.2, 1 - 5 * np.sqrt(found.variance + found.noise.linkage))
    least = np.where(least > -0.5, np.maximum(least, 0.1), -np.inf)
    return animals, _with_known_mothers(found.take(found.estimate > least), animals)


def _are_sibs_beyond_reach(evidence: Evidence, size: int) -> bool:
    """Whether a full sib cannot stand out among so many, and no large family could help it to."""
    evident = _OF_FULL_SIBS * evidence.mixture.curves.panel.information > np.log(size)
    common = evidence.classifier.sizes[CLOSE.index("FSP")] > size / 2
    return size > _TRIAL_ANIMALS and not (evident or common)


def _with_known_mothers(found: Sharing, animals: Animals) -> Sharing:
    young = np.flatnonzero(animals.mother >= 0)
    if not len(young):
        return found
    known = np.unique(np.sort(np.column_stack([animals.mother[young], young]), axis=1), axis=0)
    variance = np.median(found.variance) if len(found.pairs) else found.noise.linkage
    found = found.take(~is_among(found.pairs, known))
    values = {"estimate": 2.0, "variance": variance, "p_parent": 1.0, "p_full": 0.0}
    added = {key: np.append(getattr(found, key), [x] * len(known)) for key, x in values.items()}
    return Sharing(np.vstack([found.pairs, known]), **added, noise=found.noise, source=found.source)


def _frequencies_fail(evidence: Evidence, animals: Animals, curves: Curves, hopeless: bool) -> bool:
    """Frequencies from a few families describe those families, and so hide their kinship."""
    some = np.unique(np.linspace(0, len(animals) - 1, _TRIAL_ANIMALS).astype(np.int64))
    trial, suits = sharing_by_differences(evidence, animals, some)
    if not suits:
        return False
    if np.median(trial.estimate) > 0.5:
        return True
    # Reads say more than calls do. On a hopeless panel, the pairs that look akin are only noise.
    if hopeless or evidence.scorer.individuals.reads is not None:
        return False
    akin = np.flatnonzero(trial.estimate > 0.4)
    near = trial.take(akin[:: len(akin) // _TRIAL_PAIRS + 1])
    scores = evidence.scorer.score(animals.rows[near.pairs]).scores
    usual = _of_distant(near.pairs, scores, curves).estimate
    # Parents and offspring are known by their exclusions, and say nothing of the scale.
    lost = (near.estimate - usual)[(near.estimate + usual > 1.5) & (near.p_parent < 0.5)]
    return len(lost) > 2 and lost.mean() > max(_ABSORBED, 3 * lost.std() / np.sqrt(len(lost)))


def _without_frequencies(evidence: Evidence, animals: Animals) -> Sharing:
    found, _ = sharing_by_differences(evidence, animals, np.arange(len(animals)))
    # Poor frequencies hide parents, but do not invent them.
    kept = np.flatnonzero(evidence.samples.is_kept[evidence.candidates.pairs].all(axis=1))
    ends, chance = animals.of_sample[evidence.candidates.pairs[kept]], evidence.close[kept]
    called = symmetric(ends, chance[:, CLOSE.index("POP")], len(animals))
    called = entries(called, *found.pairs.T)
    called = unless_inbred(
        called,
        found.estimate,
        found.variance / 4,
        found.noise.linkage,
        _lack(evidence, animals, found.pairs),
    )
    p_parent = np.maximum(found.p_parent, called)
    p_full = found.p_full * (1 - p_parent) / np.maximum(1 - found.p_parent, 1e-12)
    return replace(found, p_parent=p_parent, p_full=p_full)


def _by_likelihood(evidence: Evidence, animals: Animals, curves: Curves, hopeless: bool) -> Sharing:
    """If it is `hopeless` to seek sibs, only the pairs that were called are kept."""
    useful = (evidence.close.sum(axis=1) > 0.5) | (not hopeless)
    kept = np.flatnonzero(useful & evidence.samples.is_kept[evidence.candidates.pairs].all(axis=1))
    found, close = evidence.candidates.take(kept), evidence.close[kept]
    pairs, scores = np.sort(animals.of_sample[found.pairs], axis=1), found.scores
    chance = (
        close.sum(axis=1) + (1 - close.sum(axis=1)) * evidence.mixture.shares(found.adjusted)[0]
    )
    wanted = np.zeros((0, 2), dtype=np.int64)
    if not hopeless and curves.tail("HSP", evidence.floor)[0] < 0.998:  # Else no sib is left out.
        wanted = _nearby_pairs(pairs, chance, len(animals))
        keys = np.array([len(animals), 1])
        wanted = wanted[~np.isin(wanted @ keys, pairs @ keys)]
        scores = np.vstack([scores, evidence.scorer.score(animals.rows[wanted]).scores])
    linked = np.full(len(animals), len(animals) <= _TRIAL_ANIMALS)
    linked[pairs[chance > _LINK]] = True
    pairs, close = np.vstack([pairs, wanted]), np.pad(close, ((0, len(wanted)), (0, 0)))
    return _of_scores(pairs, scores, curves, close, _lack(evidence, animals, pairs)).take(
        linked[pairs[:, 0]] & linked[pairs[:, 1]]
    )


def _nearby_pairs(pairs: Indices, chance: Floats, size: int) -> Indices:
    """Those with a likely relative in common, as far as they can be afforded."""
    if size <= _TRIAL_ANIMALS:
        return all_pairs(size)
    for least in (_LINK, 0.1, 0.5, 0.9):
        links = symmetric(pairs[chance > least], np.ones((chance > least).sum()), size)
        if (np.diff(links.indptr).astype(float) ** 2).sum() < 100 * _MORE_PAIRS:
            nearby = np.column_stack((links @ links).nonzero()).astype(np.int64)
            if len(nearby) < 2 * (_MORE_PAIRS + len(pairs)):
                return nearby[nearby[:, 0] < nearby[:, 1]]
    return pairs


def _lack(evidence: Evidence, animals: Animals, pairs: Indices) -> Floats:
    """The greater of the two animals' own rates of dropout."""
    return evidence.scorer.individuals.dropout[animals.rows[pairs]].max(axis=1)


def _of_distant(pairs: Indices, scores: Floats, curves: Curves) -> Sharing:
    """With no chance of parent and offspring."""
    none = np.zeros((len(pairs), len(CLOSE)))
    return _of_scores(pairs, scores, curves, none, none[:, 0])


def _of_scores(
    pairs: Indices, scores: Floats, curves: Curves, close: Floats, lack: Floats
) -> Sharing:
    """The PLOD measures the first shared parent, and the ratio of FSP to HSP the second."""
    overlap = np.maximum(scores[:, INFORMATION] / curves.panel.information, 1e-3)
    unit = max(curves.mean("HSP") - curves.mean("UP"), 1e-9)
    first = (scores[:, PLOD] / overlap - curves.mean("UP")) / unit
    information = overlap * max(curves.panel.sibling_information, 1e-9)
    second = 0.5 + (scores[:, COLUMNS.index("FSP")] - scores[:, PLOD]) / information
    p_parent, p_full = (close[:, CLOSE.index(kin)] for kin in ("POP", "FSP"))
    estimate = np.minimum(first, 1) + np.maximum(second, 0)
    # Unrelated pairs have a long upper tail. With this variance the normal curves give the PLOD.
    variance = max((curves.sd("UP") / unit) ** 2, 1 / unit) / overlap
    noise = Noise(linkage=4 * curves.sharing_variance, common=0.25, decline=0.0)
    as_parent = 2 + (scores[:, PLOD] / overlap - curves.mean("POP")) / unit
    p_parent = unless_inbred(p_parent, as_parent, variance, noise.linkage, lack)
    estimate += p_parent * (2 - estimate)
    return Sharing(pairs, estimate, variance, p_parent, p_full, noise, "likelihoods")
