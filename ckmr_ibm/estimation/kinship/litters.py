"""Siblings that were born in one year, and their parameters.

See "Litter-mates" in docs/methods/estimation.md.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ckmr_ibm.estimation.parameters.vector import Parameter, Values
from ckmr_ibm.estimation.settings.analysis import Analysis
from ckmr_ibm.scenario.curves import FEMALE
from ckmr_ibm.scenario.estimation import Prior


def p_litter_mates(values: Values, breeders: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Half siblings `[set, sex, cohort]` and full siblings `[set, cohort]`, within a cohort.

    With `B` the females that pup and the males that mate:

        p_FSP          = nu (1 - theta) / B[female]
        p_HSP[female]  = nu theta / B[female]
        p_HSP[male]    = gamma / B[male]

    `nu` is the litter effect, `theta` the chance that two litter-mates have different sires, and
    `gamma` the males' counterpart of `nu`.
    """
    nu, theta, gamma = (values[name][:, None] for name in ("nu", "theta", "gamma"))
    half = np.stack([nu * theta, gamma], axis=1) / breeders
    return half, nu * (1 - theta) / breeders[:, FEMALE]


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
