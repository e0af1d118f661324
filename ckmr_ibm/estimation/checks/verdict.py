"""Run every check, and flag those that are both significant and large."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from ckmr_ibm.estimation.checks.cell_effects import CellEffects
from ckmr_ibm.estimation.checks.finding import LARGE, Finding, Fitted
from ckmr_ibm.estimation.checks.impossibilities import (
    no_estimate,
    no_half_siblings,
    smaller_than_sample,
    too_many_parents,
)
from ckmr_ibm.estimation.checks.other_data import misfits, prior_conflicts, stated_mortality
from ckmr_ibm.estimation.checks.sample_effects import SampleEffects
from ckmr_ibm.estimation.checks.score_tests import ScoreTests
from ckmr_ibm.estimation.likelihood.pairs import PairCounts
from ckmr_ibm.scenario.curves import Floats

COLUMNS = ("check", "p_value", "flagged", "adults_if_allowed_for", "remedy")
_LEVEL = 0.05
"""The chance that any test is significant in a fit whose model is right."""
_FACTS = ("estimate", "parents")
"""They fail or pass for certain, so they take no share of that chance."""
_FAR = 10.0
"""A step that changes the adults more than so many times tells only the direction."""


class Verdict(NamedTuple):
    table: pd.DataFrame
    warnings: list[str]
    """One for each flagged check."""

    @property
    def flagged(self) -> list[str]:
        return self.table["check"][self.table["flagged"]].tolist()


def check_fit(fitted: Fitted, goodness: pd.DataFrame, unraised: pd.DataFrame) -> Verdict:
    """`unraised` holds the estimates before any was raised to the adults in hand."""
    adults = unraised["estimate"].to_numpy(dtype=float)[unraised["quantity"].to_numpy() == "adults"]
    return _judge(_findings(fitted, goodness, adults), fitted)


def without_pairs() -> Verdict:
    fault = (
        "No pairs inform abundance, so there is no estimate and no profile. `lower` is a one-sided "
        "95% bound, for a stock of constant size, unless fixed rates or priors say otherwise."
    )
    remedy = "Report the lower bound. ckmr design says how many samples would give an estimate."
    return Verdict(
        pd.DataFrame([("estimate", 0.0, True, np.nan, remedy)], columns=COLUMNS), [fault]
    )


def _findings(fitted: Fitted, goodness: pd.DataFrame, adults: Floats) -> Iterator[Finding]:
    yield from no_estimate(fitted)
    yield from too_many_parents(fitted)
    yield from no_half_siblings(fitted)
    if not (fitted.optimum.converged and fitted.headline):
        return
    yield from smaller_than_sample(fitted, adults)
    if (pairs := fitted.model.term(PairCounts)) and pairs.telling.any():
        tests, animals, families = ScoreTests(fitted), pairs.animals, pairs.families
        of_samples = SampleEffects(tests, animals, families) if animals and families else ()
        yield from tests.run([*of_samples, *CellEffects(tests)])
    yield from misfits(fitted, goodness)
    yield from stated_mortality(fitted)
    yield from prior_conflicts(fitted)


def _judge(findings: Iterable[Finding], fitted: Fitted) -> Verdict:
    """Each check has an equal share of the chance of a false alarm, which its tests share in turn.

    By Sidak's rule, the least of `m` p-values counts as `1 - (1 - p)^m`.
    """
    checks: dict[str, list[Finding]] = {}
    for finding in findings:
        if np.isfinite(finding.p_value):
            checks.setdefault(finding.check, []).append(finding)
    count = max(len(checks.keys() - {*_FACTS}), 1)
    judged = [_speaker(tests, count, fitted) for tests in checks.values()]
    # A gross fault sets off other checks too, so the least likely comes first.
    judged.sort(key=lambda each: (0, each[1]) if each[2] else (1, 0))
    rows = [(t.check, p, flag, _adults(t, fitted), t.remedy) for t, p, flag in judged]
    warnings = [_warning(test, fitted) for test, _, flagged in judged if flagged]
    return Verdict(pd.DataFrame(rows, columns=COLUMNS), warnings)


def _speaker(tests: list[Finding], checks: int, fitted: Fitted) -> tuple[Finding, float, bool]:
    """The test that speaks for a check, its p-value among all the tests, and whether it is flagged.

    It is the least likely of those that fail. One that can say where the adults would go is better.
    """

    def judged(test: Finding) -> tuple[Finding, float, bool]:
        p_value = abs(float(np.expm1(np.log1p(-test.p_value) * test.tries * len(tests) * checks)))
        large = test.matters or _moved_year(test, fitted) is not None
        return test, p_value, p_value < _LEVEL and large

    def rank(each: tuple[Finding, float, bool]) -> tuple[bool, bool, float]:
        test, _, flagged = each
        vague = flagged and test.shift is not None and bool(np.isnan(_adults(test, fitted)))
        return not flagged, vague, test.p_value * test.tries

    return min(map(judged, tests), key=rank)


def _adults(test: Finding, fitted: Fitted) -> float:
    """In the best known year, if the fault were allowed for."""
    if test.shift is None or not abs(shift := test.shift[fitted.headline[0]]) < np.log(_FAR):
        return np.nan
    return float(fitted.adults[fitted.headline[0]] * np.exp(shift))


def _moved_year(test: Finding, fitted: Fitted) -> int | None:
    """The place of the first headline year in which the adults would move far, for their error."""
    if test.shift is None:
        return None
    shift, cv = test.shift, np.nan_to_num(fitted.cv)
    return next((at for at in fitted.headline if abs(shift[at]) > LARGE * cv[at] + 1e-6), None)


def _warning(test: Finding, fitted: Fitted) -> str:
    parts = (f'The check "{test.check}" failed.', test.fault, _move(test, fitted), test.remedy)
    return " ".join(filter(None, parts))


def _move(test: Finding, fitted: Fitted) -> str:
    if test.shift is None:
        return ""
    if (at := _moved_year(test, fitted)) is None:
        return "The estimate leans on them, so some intervals are too narrow."
    now, ratio = fitted.adults[at], np.exp(test.shift[at])
    then = f"about {float(f'{now * ratio:.2g}'):,.0f}"
    if not 1 / _FAR < ratio < _FAR:
        then = "many times more" if ratio > 1 else "many times fewer"
    return f"{test.allowing} would move the adults of {fitted.years[at]} from {now:,.0f} to {then}."
