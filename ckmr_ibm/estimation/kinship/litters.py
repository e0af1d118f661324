"""The parameters of siblings that were born in one year.

See "Litter-mates" in docs/methods/estimation.md.
"""

from __future__ import annotations

from dataclasses import replace

from ckmr_ibm.estimation.parameters.vector import Parameter
from ckmr_ibm.estimation.settings.analysis import Analysis
from ckmr_ibm.scenario.estimation import Prior


def litter_parameters(analysis: Analysis, *, full_siblings: bool, fathers: bool) -> list[Parameter]:
    """The flags say whether full siblings are counted, and whether paternal ones can be told."""
    # Unless same-cohort pairs are modelled, full siblings alone inform these.
    modelled = analysis.settings.same_cohort == "model"
    nu = Parameter(
        "nu",
        1.0,
        1e-3,
        1e3,
        log=True,
        prior=None if modelled else Prior(mean=1.0, sd=1.5),
        held="" if modelled or full_siblings else "no pairs within a cohort are counted",
    )
    theta = Parameter(
        "theta",
        0.5,
        0.0,
        1.0,
        longest_step=0.3,
        margin=1e-4,
        prior=None if modelled else Prior(mean=0.5, sd=0.3),
        held="" if full_siblings else "full siblings are not counted",
    )
    gamma = Parameter(
        "gamma",
        1.0,
        0.0,
        1e3,
        longest_step=5.0,
        margin=1e-3,
        held="" if modelled and fathers else "it needs mtDNA within cohorts",
    )
    if analysis.singleton:
        nu, theta = (
            replace(p, start=0.0, held="a single pup has no litter-mates") for p in (nu, theta)
        )
    return [nu, theta, gamma]
