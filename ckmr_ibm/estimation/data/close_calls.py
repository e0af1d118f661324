"""The chance that each true kinship is counted as POP or FSP, as far as the fit allows for it.

See "Where the error rates come from" in docs/methods/estimation.md.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from ckmr_ibm.scenario.estimation import Estimation
from kinfinding.support.errors import InputError

NOTABLE = 0.03
"""The share of pairs, missed or false, from which a fit that ignores them warns."""
_NEGLIGIBLE = 0.002  # Of the chance of a right call. Kin are about as common as the pairs sought.
_NEVER = 1e-15
_CALLS = ("POP", "FSP")

Column = dict[str, float]
"""By true kinship, the chance of one call."""


@dataclass(frozen=True)
class CloseCalls:
    chances: Mapping[str, Column] = field(default_factory=dict)
    """By call. A call that is absent is always right, and an absent kinship never gets it."""
    close_ages: Mapping[str, Column] = field(default_factory=dict)
    """The same for pairs born under `gap` years apart, which the kin-finder never calls POP."""
    gap: float = 0.0
    pop_sd: float = 0.0
    """Uncertainty of `chances["POP"]["POP"]`."""

    def false(self, call: str) -> set[str]:
        """The other kinships that may get this call."""
        return {*self.chances.get(call, ()), *self.close_ages.get(call, ())} - {call}


def close_calls(
    settings: Estimation, summary: Mapping[str, Any], kinds: Sequence[str], warnings: list[str]
) -> CloseCalls:
    """From the kin-finder's table, or failing that from the scenario."""
    stated = _columns(summary, "call_table", kinds)
    for key, kin, correction in (
        ("pop_false_negative_rate", "POP", "false-negatives"),
        ("pop_false_positive_rate", "UP", "false-positives"),
    ):
        if (rate := getattr(settings, key)) is None:
            continue
        if summary.get("call_table"):
            warnings.append(f"estimation.{key} is not used, as kin-finding supplies that rate.")
        elif correction not in settings.account_for:
            warnings.append(f'estimation.{key} is not used: account_for lacks "{correction}".')
        elif "POP" not in settings.kin:
            warnings.append(f"estimation.{key} is not used, as estimation.kin has no POP.")
        else:
            stated.setdefault("POP", {"POP": 1.0})[kin] = 1 - rate if kin == "POP" else rate
    misses, false = (f"false-{word}" in settings.account_for for word in ("negatives", "positives"))

    def allowed_for(columns: Mapping[str, Column]) -> dict[str, Column]:
        kept = {}
        for call, column in columns.items():
            least = _NEGLIGIBLE * column[call] + _NEVER
            others = {k: x for k, x in column.items() if x > (_NEVER if k == "UP" else least)}
            kept[call] = (others if false else {}) | {call: column[call] if misses else 1.0}
        return kept

    if "POP" in stated and "POP" in settings.kin:
        if stated["POP"]["POP"] <= 0:
            raise InputError(
                "kinfinding.json: no parent-offspring pair can be recognised. Use more loci, or "
                "leave POP out of estimation.kin."
            )
        warnings.extend(_uncorrected(summary, stated["POP"]["POP"], misses=misses, false=false))
    errors = _columns(summary, "call_table_se", kinds)
    gap = summary.get("close_ages_under") or 0.0
    if not isinstance(gap, int | float):
        raise InputError("kinfinding.json: close_ages_under is not a number of years.")
    return CloseCalls(
        allowed_for(stated),
        allowed_for(_columns(summary, "call_table_close_ages", kinds)),
        gap,
        errors["POP"]["POP"] if misses and errors else 0.0,
    )


def _uncorrected(
    summary: Mapping[str, Any], found: float, *, misses: bool, false: bool
) -> Iterator[str]:
    if not misses and 1 - found > NOTABLE:
        yield (
            f'{1 - found:.0%} of parent-offspring pairs are missed, but account_for lacks "false-'
            f'negatives", so they overestimate abundance {1 / found:.2f} times.'
        )
    match summary:
        case {"close_kin_errors": {"POP": {"expected_false": wrong}}, "num_pairs": {"POP": called}}:
            yield from () if false else unheeded_false_pairs("POP", wrong, called)


def unheeded_false_pairs(kin: str, wrong: object, called: object) -> Iterator[str]:
    """One false pair is the usual budget, and is not worth a warning."""
    if not (isinstance(wrong, int | float) and isinstance(called, int | float)):
        return
    if min(wrong, called) > max(NOTABLE * called, 1.01):
        yield (
            f"About {min(wrong, called):,.0f} of the {called:,} {kin}s are false, but account_for "
            'lacks "false-positives", so they underestimate abundance.'
        )


def _columns(summary: Mapping[str, Any], key: str, kinds: Sequence[str]) -> dict[str, Column]:
    """In the file, the table has a row for each true kinship."""
    if not (table := summary.get(key)):
        return {}
    try:
        columns = {
            call: {kin: float(table[kin].get(call, 0.0)) for kin in kinds if kin in table}
            for call in _CALLS
            if call in table
        }
        valid = "POP" in columns and all(0 <= x <= 1 for c in columns.values() for x in c.values())
    except (AttributeError, TypeError, ValueError):
        valid = False
    if not valid:
        raise InputError(
            f"kinfinding.json: its {key} is not numbers from 0 to 1. Give the file as find-kin "
            "wrote it."
        )
    return columns
