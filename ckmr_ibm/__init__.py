"""Test close-kin mark-recapture end to end. Each command of `ckmr` is a function here."""

from __future__ import annotations

from collections.abc import Callable
from functools import wraps
from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ckmr_ibm.commands.advice import advise
    from ckmr_ibm.commands.catalogue import init, species
    from ckmr_ibm.commands.conversion import convert
    from ckmr_ibm.commands.counting import kin_counts
    from ckmr_ibm.commands.fitting import fit
    from ckmr_ibm.commands.genotyping import genotype
    from ckmr_ibm.commands.kin import find_kin
    from ckmr_ibm.commands.panel import loci_needed
    from ckmr_ibm.commands.pedigree import true_kin
    from ckmr_ibm.commands.planning import design
    from ckmr_ibm.commands.results import Results
    from ckmr_ibm.commands.running import run
    from ckmr_ibm.commands.simulation import simulate
    from ckmr_ibm.commands.status.assessments import (
        status_catch_only,
        status_production,
        status_trend,
    )
    from ckmr_ibm.commands.status.logbooks import status_cpue, status_reconstruct
    from ckmr_ibm.commands.status.projections import status_growth_rate, status_risk
    from ckmr_ibm.commands.stored import load
    from ckmr_ibm.commands.studies import run_study
    from ckmr_ibm.planning.sample_size import sample_size
    from ckmr_ibm.scenario.loading import load_scenario
    from ckmr_ibm.scenario.schema import Scenario
    from kinfinding.support.errors import InputError

__all__ = [
    "InputError",
    "Results",
    "Scenario",
    "advise",
    "convert",
    "design",
    "find_kin",
    "fit",
    "genotype",
    "init",
    "kin_counts",
    "load",
    "load_scenario",
    "loci_needed",
    "run",
    "run_study",
    "sample_size",
    "simulate",
    "species",
    "status_catch_only",
    "status_cpue",
    "status_growth_rate",
    "status_production",
    "status_reconstruct",
    "status_risk",
    "status_trend",
    "true_kin",
]

# Imported on first use, so that `ckmr --help` does not wait for numba and pandas.
_HOMES = {
    "ckmr_ibm.commands.advice": ("advise",),
    "ckmr_ibm.commands.catalogue": ("init", "species"),
    "ckmr_ibm.commands.conversion": ("convert",),
    "ckmr_ibm.commands.counting": ("kin_counts",),
    "ckmr_ibm.commands.fitting": ("fit",),
    "ckmr_ibm.commands.genotyping": ("genotype",),
    "ckmr_ibm.commands.kin": ("find_kin",),
    "ckmr_ibm.commands.panel": ("loci_needed",),
    "ckmr_ibm.commands.pedigree": ("true_kin",),
    "ckmr_ibm.commands.planning": ("design",),
    "ckmr_ibm.commands.results": ("Results",),
    "ckmr_ibm.commands.running": ("run",),
    "ckmr_ibm.commands.simulation": ("simulate",),
    "ckmr_ibm.commands.status.logbooks": ("status_cpue", "status_reconstruct"),
    "ckmr_ibm.commands.status.projections": ("status_growth_rate", "status_risk"),
    "ckmr_ibm.commands.status.assessments": (
        "status_catch_only",
        "status_production",
        "status_trend",
    ),
    "ckmr_ibm.commands.stored": ("load",),
    "ckmr_ibm.commands.studies": ("run_study",),
    "ckmr_ibm.planning.sample_size": ("sample_size",),
    "ckmr_ibm.scenario.loading": ("load_scenario",),
    "ckmr_ibm.scenario.schema": ("Scenario",),
    "kinfinding.support.errors": ("InputError",),
}


def _expanding_home(function: Callable[..., Any]) -> Callable[..., Any]:
    """No shell stands between us and Python or R, so a ~ would become a folder of that name."""
    from kinfinding.support.atomic import expand_home

    @wraps(function)
    def call(*arguments: Any, **options: Any) -> Any:
        expanded = {name: expand_home(value) for name, value in options.items()}
        return function(*map(expand_home, arguments), **expanded)

    call.__module__ = __name__  # Where pickle must look for it.
    return call


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("ckmr-ibm")
    for home, names in _HOMES.items():
        if name in names:
            found = getattr(import_module(home), name)
            globals()[name] = _expanding_home(found) if name.islower() else found
            return globals()[name]
    raise AttributeError(f"module 'ckmr_ibm' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
