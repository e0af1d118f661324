"""The age-structured stock from one year to the next, in the fit and in projections alike."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ckmr_ibm.estimation.biology.curves import Biology
from ckmr_ibm.estimation.data.catches import Catches
from ckmr_ibm.estimation.dynamics.fishing import Fleets
from ckmr_ibm.scenario.curves import FEMALE


class Year(NamedTuple):
    """The first axis of each array runs over parameter sets."""

    census: np.ndarray
    """`[set, sex, age]`, with the year's recruits."""
    recruiting: np.ndarray
    """The share of the pups that recruit, before the deviation."""
    removals: np.ndarray
    fleet_rates: np.ndarray
    """`[set, fleet]`: the share of its fully selected animals that each kills."""
    supplied: np.ndarray


def live(
    biology: Biology,
    natural: np.ndarray,
    census: np.ndarray,
    recruiting: Callable[[np.ndarray], np.ndarray],
    deviations: np.ndarray,
    catches: Catches,
    fleets_in: Callable[[int], Fleets],
    rates: np.ndarray,
) -> Iterator[Year]:
    """A year for each of `deviations[set, year]`: census, breeding, natural mortality, harvest.

        N[s, 0, y]         = sex_ratio[s] P[y] recruiting(P[y]) exp(deviation[y])
        N[s, a + 1, y + 1] = N[s, a, y] exp(-M[s, a]) (1 - h[s, a, y])

    `P` is the pups that the females bear. A plus group also keeps its own survivors. `catches` and
    `fleets_in` count years from that of `census`, and `rates` are the fleets' in the year before.
    """
    census = census.copy()
    for step, multiplier in enumerate(np.exp(deviations).T):
        pups = (census[:, FEMALE] * biology.recruits_per_female).sum(axis=1)
        share = recruiting(pups)
        census[:, :, 0] = (pups * share * multiplier)[:, None] * biology.sex_ratio
        alive, fleets = census * natural, fleets_in(step)
        rates = fleets.rates(catches, step, alive, rates)
        supplied = fleets.supplied(rates)
        rates = rates * supplied[:, None]
        removals = fleets.removals(rates)
        yield Year(census, share, removals, rates * fleets.killed, supplied)
        alive *= 1 - removals
        census = np.zeros_like(alive)
        census[:, :, 1:] = alive[:, :, :-1]
        if biology.species.plus_group:
            census[:, :, -1] += alive[:, :, -1]
