"""Which biological values a fit estimates."""

from __future__ import annotations

from dataclasses import replace

from ckmr_ibm.estimation.biology.beliefs import RISE, is_biological
from ckmr_ibm.estimation.biology.keys_read import AgeRecords, guide_keys, informed_keys, keys_read
from ckmr_ibm.estimation.biology.priors import INTERVAL, biology_parameters
from ckmr_ibm.estimation.parameters.vector import Parameter
from ckmr_ibm.estimation.settings.analysis import Analysis
from ckmr_ibm.scenario.partial import GROWTH, LITTER_SIZE, MATURITY
from kinfinding.support.errors import InputError, suggest


def declare_biology(analysis: Analysis, records: AgeRecords) -> tuple[Analysis, list[Parameter]]:
    """The biological parameters, and the analysis whose beliefs know that they are estimated.

    Aged animals and length compositions make parameters of what they inform, whatever
    `estimation.biology` is.
    """
    settings, beliefs = analysis.settings, analysis.beliefs
    given = {*settings.fixed, *settings.priors}
    keys = [key for key in keys_read(beliefs, settings, records) if _can_act(analysis, key)]
    readable = biology_parameters(beliefs, keys)
    keys += guide_keys(beliefs, settings, records)
    informed = set(informed_keys(beliefs, records))
    cycles = [interval for interval, _ in analysis.cycles()] or [beliefs.reproduction.interval]

    def is_declared(p: Parameter) -> bool:
        if p.name in given:
            return True
        if p.name.endswith(RISE) and p.name.replace(RISE, ".a95") in given:
            return False
        if p.name.endswith("annual_breeder_share") and max(cycles) == 1:
            return False
        return bool(p.prior) and (
            analysis.uncertain or p.name in informed or analysis.learns_from_lengths(p.name)
        )

    declared = [p for p in readable if is_declared(p)]
    for key in filter(is_biological, sorted(given - {INTERVAL, *(p.name for p in declared)})):
        table = "fixed" if key in settings.fixed else "priors"
        raise InputError(
            f"estimation.{table}.{key}: not a biological value that this fit reads. "
            + suggest(key, [INTERVAL, *(p.name for p in readable if not p.name.endswith(RISE))])
        )
    estimated = frozenset(p.name for p in declared if p.name not in settings.fixed)
    unread = tuple(key for key in analysis.unread if key not in keys)
    return replace(analysis, beliefs=replace(beliefs, estimated=estimated), unread=unread), declared


def _can_act(analysis: Analysis, key: str) -> bool:
    """Not if it rests on a value that the scenario leaves out, or if the trend takes its place."""
    absent = analysis.absent
    if any(key == table or key.startswith(f"{table}.") for table in absent):
        return False
    if key.endswith("length_exponent") and absent & {GROWTH, *MATURITY}:
        return False
    return not (analysis.has_trend and key in (LITTER_SIZE, "species.pup_survival"))
