"""Simulate pairs of every kinship under the fitted model, and call them by the real rule.

The genome is cut into blocks, at each of which a pair has 0, 1 or 2 alleles identical by descent.
Their number gives half siblings the variance of sharing that the mixture has fitted. Each block's
scores are drawn locus by locus, so a single exclusion counts as it does in a real pair.

Every pair then serves every kinship, by importance sampling. That is how a few thousand pairs can
show that one unrelated pair in a million is called POP.

See "The full table" in docs/methods/kin-finding.md.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.special import softmax

from kinfinding.calling.close_kin import Classifier, close_calls
from kinfinding.calling.mixture import WEAK_SIGNAL, Mixture
from kinfinding.likelihood.pair_chances import SHARING, AssayErrors, fidelity_lost, pair_chances
from kinfinding.likelihood.plod import INFORMATION, PLOD
from kinfinding.likelihood.plod_curves import Curves, usual
from kinfinding.likelihood.states import Floats, Indices
from kinfinding.scan.candidates import Scorer

KINSHIPS = SHARING | {
    "between": (0.375, 0.5, 0.125),
    "fourth": (0.875, 0.125, 0.0),
    "UP": (1.0, 0.0, 0.0),
}
_STRONG = 60.0
"""The information of about 600 SNPs, from which close kin are seldom miscalled."""
_EFFORT = {False: (10_000, 200_000, 2500), True: (300, 20_000, 600)}
"""On a weak panel and a strong: the most loci, the draws of loci, and the pairs of each kinship."""
_QUALITIES = 4
_ENOUGH_DRAWS = 100
"""A smaller pool is moved to its exact means."""
_PER_DROPOUT = 2.5
"""The loss of fidelity that would exclude a parent as often as a unit of dropout does."""


@dataclass(frozen=True)
class Trials:
    calls: np.ndarray
    """Of each pair, as `close_calls` gives them: if birth years allow a POP, and if they do not."""
    adjusted: Floats
    weights: Floats
    """Pair by `KINSHIPS`. Each column sums to 1."""


class _Loci(NamedTuple):
    """As in `PairChances`, with one axis for the two calls."""

    joint: Floats
    guarded: Floats
    call_rate: Floats
    information: Floats


def run_trials(
    scorer: Scorer, classifier: Classifier, mixture: Mixture, errors: AssayErrors, floor: float
) -> tuple[Trials, Trials]:
    """Under the fitted model, and with the assay and the linkage one standard error worse."""
    curves = mixture.curves
    # With no parent to show the miscalls, low scores of half siblings are the only sign of them.
    unexplained = errors.source == "assumed" and curves.signal < WEAK_SIGNAL
    fidelity = curves.signal if unexplained else 1.0
    per_miscall = 2 * fidelity_lost([part.group for part in scorer.chances])
    loss = np.hypot(
        per_miscall * errors.miscall * np.sinh(errors.miscall_log_sd),
        _PER_DROPOUT * errors.dropout_se,
    )
    wider = replace(curves, linkage=curves.linkage * np.exp(mixture.linkage_sd))
    most_loci, draws, count = _EFFORT[curves.panel.information > _STRONG]
    simulate = partial(
        _simulate,
        scorer,
        classifier,
        list(_some_loci(scorer, errors, most_loci)),
        floor,
        draws,
        count,
    )
    return simulate(curves, fidelity), simulate(wider, fidelity * np.exp(-loss))


def _some_loci(scorer: Scorer, errors: AssayErrors, most: int) -> Iterator[_Loci]:
    chosen = np.zeros(len(scorer.information), dtype=bool)
    chosen[scorer.tables.loci[np.linspace(0, len(scorer.tables.loci) - 1, most).astype(int)]] = True
    reads = scorer.individuals.reads
    for part in scorer.chances:
        if not (own := chosen[part.group.loci]).any():
            continue
        group = part.group.take(own)
        tables = [part.joint[:, own], part.guarded[:, own]]
        if reads and group.alleles.shape[1] == 2:
            # Reads show which homozygous calls are doubtful, so each depth has its own calls.
            spared = (1 - group.dropout) / (1 - reads.locus_dropout[group.loci])
            coancestry = scorer.individuals.ancestry.mean_coancestry
            deep = pair_chances(replace(group, dropout=(1 - spared).clip(0)), errors, coancestry)
            lost = reads.dropout_levels(scorer.states.values, _QUALITIES)
            seen = np.hstack([[[1, 0, 0], [d / 2, 1 - d, d / 2], [0, 0, 1]] for d in lost]) / len(
                lost
            )
            tables = [seen.T @ table @ seen + 1e-30 for table in (deep.joint, deep.guarded)]
        joint, guarded = (table.reshape(3, len(group.loci), -1) for table in tables)
        yield _Loci(joint, guarded, group.call_rate, scorer.information[group.loci])


def _simulate(
    scorer: Scorer,
    classifier: Classifier,
    loci: Sequence[_Loci],
    floor: float,
    draws: int,
    count: int,
    curves: Curves,
    fidelity: float,
) -> Trials:
    """An allele that a pair has in common is read as such with the chance `fidelity`."""
    random = np.random.default_rng(0)
    pool = _pool(scorer, curves, loci, fidelity, draws, random)
    blocks, _, qualities, members, width = pool.shape
    sharing = np.array(list(KINSHIPS.values()))
    pool = np.concatenate([pool[..., :-3], np.log(pool[..., -3:] @ sharing.T + 1e-300)], axis=-1)

    limits = sharing.cumsum(axis=1).repeat(count, axis=0).astype(np.float32)
    chance = random.random((len(limits), blocks), dtype=np.float32)
    state = (chance >= limits[:, :1]).astype(np.int32) + (chance >= limits[:, 1:2])
    quality = np.arange(len(limits))[:, None] % qualities
    rows = ((3 * np.arange(blocks) + state) * qualities + quality) * members
    rows += random.integers(members, size=rows.shape)
    picks = np.ones(rows.size), rows.ravel(), np.arange(0, rows.size + 1, blocks)
    pool = pool.reshape(-1, pool.shape[-1])
    scores, fits = np.split(csr_array(picks, (len(rows), len(pool))) @ pool, [width - 3], axis=1)

    # A pair's weight for kinship k is L_k over the sum of L over the kinships that were drawn.
    weights = softmax(fits, axis=1)
    overlap = usual(scores[:, INFORMATION] / curves.panel.information)
    adjusted = scorer.curves.rescale(scores[:, PLOD], overlap, 1.0)
    calls, above = np.full((2, len(scores)), "UP", dtype="U3"), adjusted >= floor
    for row, no_parent in zip(calls, (False, True), strict=True):
        ruled_out = np.full(above.sum(), no_parent)
        row[above] = close_calls(classifier.chances(scores[above], adjusted[above], ruled_out))
    return Trials(calls, adjusted, weights / weights.sum(axis=0))


def _pool(
    scorer: Scorer,
    curves: Curves,
    loci: Sequence[_Loci],
    fidelity: float,
    draws: int,
    random: np.random.Generator,
) -> Floats:
    """Block by alleles identical by descent by quality of the pair by draw by column.

    The columns are the scores up to `INFORMATION`, and then the likelihoods of 0, 1 and 2 alleles
    identical by descent, under the model that the pairs are drawn from.
    """
    num_loci, chosen = len(scorer.tables.loci), sum(len(part.call_rate) for part in loci)
    # Var(share) = 1 / (4 blocks); scattered loci add that of sampling the genome.
    blocks = int(np.clip(round(1 / (4 * curves.sharing_variance + 1 / num_loci)), 1, chosen))
    gain = curves.panel.information / scorer.pooled_panel.information
    levels = _qualities(curves) * (1 if scorer.individuals.reads else gain)
    members = int(np.clip(draws / chosen, 64, 2000)) // len(levels)
    # Stratified draws, which are shuffled for each locus, keep the pool's means nearly exact.
    order = np.tile(np.arange(members), (chosen, len(levels), 1))
    uniform = (random.permuted(order, axis=2) + random.random((*order.shape[:2], 1))) / members
    kept = np.array(
        [
            [1, 0, 0],
            [1 - fidelity, fidelity, 0],
            [(1 - fidelity) ** 2, 2 * fidelity * (1 - fidelity), fidelity**2],
        ]
    )
    pool, first = np.zeros((blocks, 3, len(levels), members, INFORMATION + 3)), 0
    sharing = np.array(list(SHARING.values()))
    small, means = members < _ENOUGH_DRAWS and chosen > 200, np.zeros_like(pool[:, :, :, :1])
    for part in loci:
        _, size, cells = part.joint.shape
        places, first = first + np.arange(size), first + size
        chances = np.tensordot(kept, part.joint, 1).reshape(3, -1) + 1e-300
        present = (part.call_rate[:, None] ** 2 * levels).clip(max=1)[:, :, None]
        position, locus = uniform[places] / present, np.arange(size)[:, None, None]
        into = csr_array(np.arange(blocks)[:, None] == places % blocks, dtype=float)
        information = part.information.repeat(cells) * (gain if scorer.individuals.reads else 1)
        for state, of_state in enumerate(chances):
            cell = np.searchsorted(of_state.cumsum(), locus + position.clip(1e-9, 1 - 1e-9))
            drawn, which = (
                (np.arange(len(of_state)), cell) if small else _distinct(cell, len(of_state))
            )
            scored, true = part.guarded.reshape(3, -1)[:, drawn], chances[:, drawn]
            columns = (
                np.log(sharing @ scored / scored[0]),
                information[drawn],
                np.log(true[1:] / true[0]),
            )
            table = np.vstack(columns).T
            # A missing call takes a last row, which adds nothing.
            values = np.pad(table, ((0, 1), (0, 0)))[np.where(position < 1, which, -1)]
            pool[:, state] += (into @ values.reshape(size, -1)).reshape(pool[:, 0].shape)
            if small:
                mean = (of_state[:, None] * table).reshape(size, 1, cells, -1).sum(axis=2) * present
                means[:, state] += (into @ mean.reshape(size, -1)).reshape(means[:, 0].shape)
    own, ratios = pool.mean(axis=3, keepdims=True), pool[..., -2:]
    likelihoods = softmax(np.concatenate([0 * ratios[..., :1], ratios], axis=-1), axis=-1)
    # In a thinned panel each locus stands for several. That moves a block's scores by how many
    # alleles it has in common, so the weights must then take that number as known.
    times, spread = num_loci / chosen, 1.0
    if times > 1:
        spread = np.sqrt(times) * max(curves.inflation, 1)
        likelihoods[:] = np.eye(3)[:, None, None]
    scores = times * (means if small else own) + spread * (pool - own)
    return np.concatenate([scores[..., :-2], likelihoods], axis=-1)


def _distinct(values: Indices, limit: int) -> tuple[Indices, Indices]:
    """As `np.unique` with the inverse, but without sorting."""
    occurs = np.zeros(limit, dtype=bool)
    occurs[values] = True
    return np.flatnonzero(occurs), (occurs.cumsum() - 1)[values]


def _qualities(curves: Curves) -> Floats:
    """The mean overlaps of equally large parts of the pairs."""
    steps = (np.arange(50 * _QUALITIES) + 0.5) / (50 * _QUALITIES)
    overlaps = curves.overlaps[np.searchsorted(curves.overlap_shares.cumsum(), steps)]
    means = overlaps.reshape(_QUALITIES, -1).mean(axis=1) / overlaps.mean()
    return means if np.ptp(means) > 0.15 else np.ones(1)
