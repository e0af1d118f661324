"""Learn the miscall rate from the pairs that may be duplicates or parent and offspring.

The pairs that are surely so would give too low a rate, since they are those with the fewest
miscalls. So all the pilot's pairs count, as a Poisson mixture of kinships:

    log L = sum over pairs of log(sum over k of n_k LR_k) - sum over k of n_k seen_k

Here n_k is the number of pairs of kinship k, LR_k the pair's likelihood ratio against unrelated,
and seen_k the chance of passing the pilot's floor. See "Miscalls" in docs/methods/kin-finding.md.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial

import numpy as np
from scipy.special import logsumexp, softmax

from kinfinding.calling.close_kin import CLASSES, Classifier
from kinfinding.likelihood.frequencies import LocusGroup
from kinfinding.likelihood.genotyping_errors import (
    LOG_RANGE,
    LOG_SD,
    MAX_CALLS,
    best_steps,
    thinned,
)
from kinfinding.likelihood.individual import IndividualLikelihood
from kinfinding.likelihood.pair_chances import (
    AssayErrors,
    fidelity_lost,
    misreading,
    true_frequencies,
)
from kinfinding.likelihood.plod_curves import Panel, gamma_tail
from kinfinding.likelihood.states import Flags, Floats, Indices
from kinfinding.scan.candidates import Candidates, Scorer

_USUAL = (0.5, 0.5, 1.0), (0.5, 0.0, 1.0), (0.25, 0.0, 1.0)
"""Full and half siblings and the third order: the share of the genome that a pair has in common
through each of two parents, and its standard deviation relative to the genome model's."""
_UNUSUAL = (
    *((0.5, other, spread) for other in (0.5, 0.0) for spread in (2.0, 3.5)),
    *((0.5, 0.25, 1.0), (0.6, 0.6, 1.0), (0.58, 0.0, 1.0)),
)
"""Siblings with a short genome or in a small stock must not pass for noisy copies and parents."""
_RIVALS, _OF_SMALL_STOCKS = np.array([*_USUAL, *_UNUSUAL]), 3
_COPY_AND_PARENT = np.array([(0.0, 0.0, 1.0), (0.0, 1.0, 0.0)])
_WHOLE = np.array([(1.0, 1.0, 0.0), (1.0, 0.0, 0.0)])  # The same two, as `_RIVALS`.
_NODES = np.linspace(-2.25, 2.25, 7)
_WEIGHTS = softmax(-(_NODES**2) / 2)
_HIGH_RATES, _SLIPS = (0.02, 0.04, 0.07, 0.1, 0.15, 0.22, 0.3), (0.0, 0.5, 0.9, 0.99)
_HIGHEST_AT_SNPS = 0.1
"""With more, parent and offspring have the genotypes of half siblings in every respect."""
_MOST_SEARCHED, _SEARCHED_LOCI, _CROWDED = 300, 1000, 6
_HANDICAP, _ROUGH = 0.8, 0.01
_CLEAR, _NOTABLE = 10.0, 3.0  # Gains in log likelihood.
_OF_DROPOUT = ("dropout", "dropout_se", "heritable")
_STARTS = np.array([1, 2.5, 6])  # Times the current rate.
_POSSIBLE = 1e-5
_WRONG_MOTHER = 0.02
_LEARNT = 0.6
"""The share of the prior's standard deviation under which the rate counts as estimated."""


@dataclass(frozen=True)
class ClosePairs:
    """What the pilot found under `errors`."""

    scorer: Scorer
    groups: Sequence[LocusGroup]
    errors: AssayErrors
    found: Candidates
    floor: float
    no_parent: Flags
    no_parent_share: float
    """Of all pairs."""
    classifier: Classifier
    mothers: Indices
    """Known pairs of mother and offspring, which `found` leaves out."""

    def noisier(self, assumed: AssayErrors) -> AssayErrors | None:
        """A far higher miscall rate, if that explains the pairs clearly better.

        Noisy parents pass for half siblings, so no small step from a low rate would find it.
        """
        limit = 1 if fidelity_lost(self.groups) < 1.5 or len(self.mothers) > 2 else _HIGHEST_AT_SNPS
        slips = _SLIPS[::2] if self.can_slip else _SLIPS[:1]
        rates = [rate for rate in _HIGH_RATES if 2 * self.errors.miscall < rate <= limit]
        trials = [replace(self.errors, miscall=r, slip=slip) for r in rates for slip in slips]
        # There are at most two POPs for each animal. Among many more relatives they are not found.
        crowded = len(self.found.pairs) > _CROWDED * len(self.scorer.rows) and not self.can_slip
        if not trials or (len(self.mothers) < 3 and (crowded or not len(self.found.pairs))):
            return None

        groups, step, rivals = self._some_rivals
        pairs, no_parent = self.found.pairs[::step], self.no_parent[::step]
        # A small error in seen_k adds up over the pairs, so all doubt goes to the rivals' favour.
        seen = np.append([1, 1], _HANDICAP * self._seen(self.errors, _RIVALS)) / step
        if self.classifier.sizes[CLASSES.index("HSP")] < len(self.scorer.rows):
            seen[-_OF_SMALL_STOCKS:] *= 5  # With so few siblings the stock is hardly small.

        def fit(errors: AssayErrors) -> float:
            likelihood = self._likelihood(groups, errors)
            own = self._as_copy_or_parent(likelihood, pairs, no_parent)
            height = self._profile(own, rivals, no_parent, seen, np.ones(len(own)))[0]
            prior = (np.log(errors.miscall / assumed.miscall) / LOG_SD) ** 2 / 2
            return height + self._of_mothers(likelihood) - prior

        fits = np.array([fit(trial) for trial in trials])
        return trials[fits.argmax()] if fits.max() > fit(self.errors) + _CLEAR else None

    def with_miscalls(self, errors: AssayErrors, assumed: AssayErrors) -> AssayErrors:
        """`errors` with the likeliest miscall rate near its own, pulled towards the `assumed`."""
        chances = self.classifier.chances(self.found.scores, self.found.adjusted, self.no_parent)
        if chances[:, :2].sum() + len(self.mothers) < 0.5:
            return replace(errors, miscall=self.errors.miscall)
        groups = thinned(self.groups)
        most = 2 * MAX_CALLS // max(sum(len(group.loci) for group in groups), 100)
        possible = (chances[:, :2].sum(axis=1) > _POSSIBLE) | (len(chances) <= most)
        step = max(-(-possible.sum() // most), 1)
        pairs, no_parent = self.found.pairs[possible][::step], self.no_parent[possible][::step]
        # The rivals' ratios are held still. Else the luck of their segments would move the rate.
        _, other_step, others = self._some_rivals
        others = others[~possible[::other_step]]
        strata = np.append(no_parent, self.no_parent[::other_step][~possible[::other_step]])
        rivals = np.vstack([self._linked(self._likelihood(groups, errors), pairs), others])
        weights = np.repeat([1, other_step / step], [len(pairs), len(others)])
        rivals_seen = self._seen(self.errors, _RIVALS)

        @cache
        def own_ratios(trial: AssayErrors) -> tuple[Floats, float]:
            likelihood = self._likelihood(groups, trial)
            own = self._as_copy_or_parent(likelihood, pairs, no_parent)
            padded = np.pad(own, ((0, len(others)), (0, 0)), constant_values=-np.inf)
            return padded, self._of_mothers(likelihood)

        def fit(trial: AssayErrors, kinds: int) -> tuple[float, Floats]:
            """With the first `kinds` of `_RIVALS`."""
            own, of_mothers = own_ratios(trial)
            seen = np.append(self._seen(trial, _WHOLE), rivals_seen[:kinds]) / step
            height, shares = self._profile(own, rivals[:, :kinds], strata, seen, weights)
            return height + of_mothers, shares[:, : len(_WHOLE)]

        def at(steps: Floats) -> AssayErrors:
            return replace(errors, miscall=float(assumed.miscall * np.exp(LOG_SD * steps[0])))

        def loss(kinds: int, steps: Floats) -> float:
            return float(steps[0] ** 2 / 2 - fit(at(steps), kinds)[0])

        if self.can_slip:
            gains = [
                fit(replace(errors, slip=s), len(_USUAL))[0] - _NOTABLE * (s > 0) for s in _SLIPS
            ]
            errors = replace(errors, slip=_SLIPS[np.argmax(gains)])
        bounds = (np.array([LOG_RANGE]) - np.log(assumed.miscall)) / LOG_SD
        starts = (np.log(errors.miscall * _STARTS / assumed.miscall) / LOG_SD).clip(*bounds[0])
        # Unusual siblings would take the parents that have a miscall, so they must earn a place.
        _, kinds, start = min(
            (loss(kinds, start[None]) + cost, kinds, start)
            for kinds, cost in ((len(_USUAL), 0), (len(_RIVALS), _NOTABLE))
            for start in starts
        )
        steps, spread = best_steps(partial(loss, kinds), bounds, start[None])
        # EM leaves the loss a little rough, so its curvature is taken over a wide step.
        width = np.clip(2 * spread, 0.1, 0.5)
        rise = (
            loss(kinds, steps - width)
            + loss(kinds, (steps + width).clip(max=bounds[0, 1]))
            - 2 * loss(kinds, steps)
        )
        spread = np.maximum(rise / width**2, 1) ** -0.5
        errors = replace(at(steps), miscall_log_sd=float(LOG_SD * spread[0]))
        shares = fit(at(steps), kinds)[1]
        counts = (shares > 0.5).sum(axis=0) + np.array([0, len(self.mothers)])
        sure = len(self.mothers) or shares.max(initial=0) > 1 - _POSSIBLE
        if not counts.any() or (spread[0] > _LEARNT and not sure):
            return replace(assumed, **{name: getattr(errors, name) for name in _OF_DROPOUT})
        source = " and ".join(
            f"{count} {name} pair{'s' * (count > 1)}"
            for count, name in zip(counts.tolist(), ("duplicate", "parent-offspring"), strict=True)
            if count
        )
        se = errors.miscall * errors.miscall_log_sd
        return replace(errors, miscall_se=se, source=f"estimated from {source}")

    @cached_property
    def _some_rivals(self) -> tuple[list[LocusGroup], int, Floats]:
        """Some loci; the step between some pairs; and those pairs' log ratios for `_RIVALS`."""
        groups = thinned(self.groups, _SEARCHED_LOCI)
        step = max(-(-len(self.found.pairs) // _MOST_SEARCHED), 1)
        likelihood = self._likelihood(groups, self.errors)
        return groups, step, self._linked(likelihood, self.found.pairs[::step])

    @cached_property
    def can_slip(self) -> bool:
        return any(group.slips is not None for group in self.groups)

    def _likelihood(
        self, groups: Sequence[LocusGroup], errors: AssayErrors
    ) -> IndividualLikelihood:
        return IndividualLikelihood(self.scorer.states, groups, errors, self.scorer.individuals)

    def _as_copy_or_parent(
        self, likelihood: IndividualLikelihood, pairs: Indices, no_parent: Flags
    ) -> Floats:
        ratios = likelihood.log_ratios(pairs, sharing=_COPY_AND_PARENT)
        ratios[no_parent, 1] = -np.inf
        return ratios - self._misfit(likelihood)

    def _misfit(self, likelihood: IndividualLikelihood) -> float:
        """What a pair's log likelihood loses, and its ratios do not show, if miscalls alone
        would make some alleles commoner than they are. It is 0 at the pilot's own rates."""
        total = 0.0
        for group in likelihood.groups:
            new, old = (
                (true_frequencies(group, errors)[0][:, None] @ misreading(group, errors))[:, 0]
                for errors in (likelihood.errors, self.errors)
            )
            total += 4 * group.call_rate**2 @ (group.alleles * np.log(old / new)).sum(axis=1)
        return total

    def _spread(self, sides: Floats) -> Floats:
        """The standard deviation of the share through each parent."""
        shares = sides[:, :2]
        return sides[:, 2:] * np.sqrt(
            4 * self.scorer.curves.sharing_variance * shares * (1 - shares)
        )

    def _linked(self, likelihood: IndividualLikelihood, pairs: Indices) -> Floats:
        """Log ratios for each of `_RIVALS`, averaged over what linkage lets pairs share."""
        shares = (_RIVALS[:, :2, None] + self._spread(_RIVALS)[:, :, None] * _NODES).clip(0, 0.97)
        a, b = np.broadcast_arrays(shares[:, 0, :, None], shares[:, 1, None, :])
        nodes = np.stack([(1 - a) * (1 - b), a + b - 2 * a * b, a * b], axis=-1).reshape(-1, 3)
        sharing, which = np.unique(nodes.round(9), axis=0, return_inverse=True)
        ratios = likelihood.log_ratios(pairs, sharing=sharing)[:, which.reshape(len(_RIVALS), -1)]
        return logsumexp(ratios + np.log(np.outer(_WEIGHTS, _WEIGHTS).ravel()), axis=2)

    def _of_mothers(self, likelihood: IndividualLikelihood) -> float:
        if not len(self.mothers):
            return 0.0
        anyone = np.zeros(len(self.mothers), dtype=bool)
        ratios = self._as_copy_or_parent(likelihood, self.mothers, anyone)[:, 1]
        return float(np.logaddexp(ratios, np.log(_WRONG_MOTHER)).sum())

    @cached_property
    def _pilot_panel(self) -> Panel:
        return self.scorer.best_loci()[1].panel

    def _seen(self, errors: AssayErrors, sides: Floats) -> Floats:
        """For each of `sides`, the chance of passing the floor. The curve is as in `Curves`."""
        panel, lost = self._pilot_panel, fidelity_lost(self.groups)
        signal = ((1 - lost * errors.miscall) / (1 - lost * self.errors.miscall)) ** 2
        shares = signal * sides[:, :2]
        (none, one, two), once, twice = panel.cumulants, shares.sum(axis=1), shares.prod(axis=1)
        mean, noise, third = (
            none + np.outer(once, one - none) + np.outer(twice, two - 2 * one + none)
        ).T
        variance = noise + panel.unevenness * (shares * (1 - shares)).sum(axis=1)
        variance = variance.clip(1e-6) + (
            (signal * panel.information * self._spread(sides)) ** 2
        ).sum(axis=1)
        third += (
            3
            * (one - none)[1]
            * panel.unevenness
            / panel.information
            * (shares * (1 - shares)).sum(axis=1)
        )
        seen = gamma_tail(self.floor, mean, np.sqrt(variance), third / variance**1.5)
        # A curve is rough in its tail. Were it too low, its kinship would take all doubtful pairs.
        return (seen + _ROUGH * (1 - seen) ** 4).clip(max=1)

    def _profile(
        self, own: Floats, rivals: Floats, no_parent: Flags, seen: Floats, weights: Floats
    ) -> tuple[float, Floats]:
        """The highest log L over the n_k, by EM; and each pair's chances. A row is `weights` pairs.

        Siblings are far commoner among animals of one age, so those pairs have n_k of their own.
        """
        if no_parent.any():
            rivals = np.hstack(
                [np.where(ages[:, None], rivals, -np.inf) for ages in (no_parent, ~no_parent)]
            )
            seen = np.append(seen, seen[len(_WHOLE) :])
        share = np.where(no_parent, self.no_parent_share, 1 - self.no_parent_share).clip(1e-3)
        ratios, unrelated = np.hstack([own, rivals]), np.log(self.classifier.sizes[-1] * share)
        top = np.maximum(ratios.max(axis=1), unrelated)
        own, others = np.exp(ratios - top[:, None]), np.exp(unrelated - top)
        sizes = (weights.sum() + 1) / len(seen) / seen
        for _ in range(150):
            before, sizes = sizes, sizes * ((weights / (own @ sizes + others)) @ own) / seen + 1e-9
            if np.abs(sizes - before) @ seen < 1e-3:
                break
        total = own @ sizes + others
        return float(weights @ (np.log(total) + top) - sizes @ seen), own * sizes / total[:, None]
