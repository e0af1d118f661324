"""From kin probabilities in one mixed stock to those between the groups' regions.

See "Regions" in docs/methods/estimation.md.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ckmr_ibm.estimation.dynamics.demography import Demography, Dynamics
from ckmr_ibm.estimation.dynamics.regions import fidelity, region_shares
from ckmr_ibm.estimation.kinship.kin_probabilities import Kinship
from ckmr_ibm.estimation.kinship.layout import Layout
from ckmr_ibm.estimation.parameters.vector import Values

Probability = Callable[[Kinship], np.ndarray]


def mixer(
    layout: Layout,
    dynamics: Dynamics,
    mixed: Kinship,
    stock: Demography,
    values: Values,
    *,
    one_stock: bool = False,
) -> Callable[[Probability], np.ndarray]:
    """What works out any one probability. With `one_stock`, as if the regions were fully mixed."""
    if one_stock or not layout.analysis.settings.by_region:
        return lambda probability: probability(mixed)
    faithful = Kinship(layout, stock, values, fidelity(values, stock))
    region, cohort = layout.groups.region, layout.groups.cohort
    # Kin tell of the size of a region when the younger of them was born.
    shares = region_shares(values, layout.groups.regions, cohort - dynamics.reference_year)
    own = shares[:, region, np.arange(len(region))]
    younger = np.maximum.outer(*[np.arange(len(region))] * 2)
    contrast = (region[:, None] == region) / own[:, younger] - 1

    def mix(probability: Probability) -> np.ndarray:
        everywhere = probability(mixed)
        weights = contrast if everywhere.ndim == 3 else contrast[:, None]
        return everywhere + weights * probability(faithful)

    return mix
