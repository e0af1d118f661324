"""The chance that each true kinship is called each class, as kinfinding.json states it.

See "The full table" in docs/methods/kin-finding.md.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from kinfinding.calling.close_kin import CLASSES, CLOSE
from kinfinding.calling.error_rates import missed_interval
from kinfinding.calling.evidence import Evidence
from kinfinding.calling.trials import KINSHIPS, Trials
from kinfinding.likelihood.states import Floats
from kinfinding.settings import Settings

CALLS = (*CLOSE, "HSP")
_SIMULATED_AS = {
    **{kin: kin for kin in CLOSE},
    **dict.fromkeys(("HSP", "GGP", "FTP"), "HSP"),
    **dict.fromkeys(("HTP", "FCP", "GGGP"), "third"),
    "HCP": "fourth",
    "UP": "UP",
}
_ROWS = [list(KINSHIPS).index(kin) for kin in _SIMULATED_AS.values()]
_KINDS = list(_SIMULATED_AS)
_SECOND = slice(len(CLOSE), len(CLOSE) + 3)
_NEVER = 1e-15


def call_table(evidence: Evidence, settings: Settings, stated: Mapping[str, Any]) -> dict[str, Any]:
    """The entries of kinfinding.json. `stated` has those of `ErrorRates.at`.

    The fitted curves know better than the trials how often second-order and more distant pairs
    pass the threshold, so that part of the table is theirs.
    """
    threshold, mixture = stated["threshold"], evidence.mixture
    between = evidence.classifier.curves.third_order_rate
    (tables, chance_se), (worse, _) = (_shares(t, threshold, between) for t in evidence.trials)
    se = np.hypot(chance_se[0], worse[0] - tables[0])
    tables[:, -1] *= evidence.scorer.share_alike
    se[-1] *= evidence.scorer.share_alike

    distant = _KINDS[len(CLOSE) :]
    passing = np.array([stated["call_rates"][kin] for kin in distant])
    left = _left_open(evidence.trials[0], threshold)[:, _ROWS[len(CLOSE) :]]
    left[:, :3] = 1  # The second order's rates allow for that already.
    room = 1 - tables[:, len(CLOSE) :, :-1].sum(axis=2)
    tables[:, len(CLOSE) :, -1] = np.minimum(passing * left, room.clip(0))
    se[len(CLOSE) :, -1] = mixture.standard_errors(
        lambda fit: np.array(
            [fit.curves.tail(kin, threshold)[0] for kin in distant[:-1]]
            + [fit.above(np.array([threshold]))[-1, 0] / fit.num_pairs]
        )
    )

    sizes, too_close = _sizes(evidence, settings)
    overall = tables[0] + too_close[:, None] * (tables[1] - tables[0])
    entries: dict[str, Any] = {
        "call_rates": dict(zip(_KINDS[1:], overall[1:, -1].tolist(), strict=True)),
        "call_table": _named(tables[0]),
        "call_table_se": _named(se),
        "close_kin_errors": {
            kin: {
                "missed": (missed := float(np.clip(1 - overall[i, i], 0, 1))),
                "missed_interval": missed_interval(missed, se[i, i], sizes[i]),
                "expected_false": float(np.delete(sizes * overall[:, i], i).sum()),
            }
            for i, kin in enumerate(CLOSE)
        },
    }
    # On a weak panel, some siblings of one age look like parent and offspring by chance.
    overruled = sizes * too_close @ tables[0][:, CLOSE.index("POP")]
    entries["close_kin_errors"]["POP"]["expected_overruled"] = float(overruled)
    if too_close.any():
        gap = settings.min_parent_age - settings.age_margin
        entries |= {"call_table_close_ages": _named(tables[1]), "close_ages_under": gap}
    return entries


def _shares(trials: Trials, threshold: float, between: float) -> tuple[Floats, Floats]:
    """Ages by kinship by call; and the standard errors of the simulation."""
    calls = np.where((trials.calls == "UP") & (trials.adjusted >= threshold), "HSP", trials.calls)
    weights, twice = trials.weights[:, _ROWS], trials.weights[:, [list(KINSHIPS).index("between")]]
    weights[:, _SECOND] += between / (1 + between) * (twice - weights[:, _SECOND])
    is_called = calls[:, :, None] == np.array(CALLS)
    shares, squares = weights.T @ is_called, weights.T**2 @ is_called
    variance = squares * (1 - 2 * shares) + shares**2 * (weights**2).sum(axis=0)[:, None]
    return shares.clip(max=1), np.sqrt(variance.clip(0))


def _left_open(trials: Trials, threshold: float) -> Floats:
    """Ages by `KINSHIPS`: of the pairs that pass the threshold, the share not called closer."""
    weights = trials.weights * (trials.adjusted >= threshold)[:, None]
    return ((trials.calls == "UP") @ weights + _NEVER) / (weights.sum(axis=0) + _NEVER)


def _sizes(evidence: Evidence, settings: Settings) -> tuple[Floats, Floats]:
    """By kinship: its pairs, and the share of them born too close together to be called POP."""
    found, records, classifier = evidence.candidates, evidence.records, evidence.classifier
    no_parent = records.no_parent(found.pairs, settings)
    chances = classifier.all_chances(found.scores, found.adjusted, no_parent)
    by_class = dict(zip(CLASSES, classifier.sizes.tolist(), strict=True))
    by_class["HSP"] += by_class["between"]
    by_class["DUP"] = max(by_class["DUP"], evidence.close[:, 0].sum())
    by_class["HTP"] = by_class["third"]
    drawn = records.no_parent(evidence.scorer.random_pairs.pairs, settings)
    usual = drawn.sum() / max(len(drawn), 1)
    shares = (no_parent @ chances + usual) / (chances.sum(axis=0) + 1)
    too_close = dict(zip(CLASSES, shares.tolist(), strict=True))
    too_close |= {"POP": 0.0, "fourth": usual, "UP": usual}
    return (
        np.array([by_class.get(kin, 0.0) for kin in _KINDS]),
        np.array([too_close[kin] for kin in _SIMULATED_AS.values()]),
    )


def _named(table: Floats) -> dict[str, dict[str, float]]:
    rows = np.where(table > _NEVER, table, 0).tolist()
    return {kin: dict(zip(CALLS, row, strict=True)) for kin, row in zip(_KINDS, rows, strict=True)}
