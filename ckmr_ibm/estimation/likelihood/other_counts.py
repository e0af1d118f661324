"""Expected counts that are not of kin: the catch-at-age, and recaptures.

See "Recaptures and an index" in docs/methods/estimation.md.
"""

from __future__ import annotations

import numpy as np

from ckmr_ibm.estimation.data.ages import UNSEXED
from ckmr_ibm.estimation.data.catches import CatchAtAge
from ckmr_ibm.estimation.data.groups import Groups
from ckmr_ibm.estimation.data.recaptures import Recaptures
from ckmr_ibm.estimation.dynamics.demography import Demography
from ckmr_ibm.estimation.parameters.derivatives import at_least
from ckmr_ibm.estimation.settings.given_data import ADULT, JUVENILE


def expected_catch(ages: CatchAtAge, stock: Demography) -> np.ndarray:
    """Like `ages.counts`, after an axis of parameter sets, and with the same totals."""
    caught = stock.numbers[:, :, ages.years - stock.years.start].swapaxes(1, 2)
    caught = caught * (stock.natural_survival * stock.biology.selectivity)[:, None]
    shares = caught * (1 / caught.sum(axis=(2, 3), keepdims=True))
    totals = ages.counts.sum(axis=2, keepdims=True)
    sexed = shares * totals[:, :UNSEXED].sum(axis=1, keepdims=True)
    return np.concatenate([sexed, shares.sum(axis=2, keepdims=True) * totals[:, UNSEXED:]], 2)


def expected_recaptures(
    recaptures: Recaptures, groups: Groups, members: np.ndarray, stock: Demography
) -> np.ndarray:
    """`[set, year of first capture, later year]`.

    A marked animal is as likely to be sampled as an unmarked one of its sex and age. That chance
    is the year's first captures over the unmarked animals.
    """
    assert groups.sizes is not None
    years, stage = groups.sample_years, groups.stage
    caught = members * groups.sizes[:, None, None, None]
    adults, juveniles = (caught[:, stage == code].sum(axis=1) for code in (ADULT, JUVENILE))
    aged = caught.sum(axis=1) - adults - juveniles
    marks = (caught * recaptures.marked[:, None, :, None]).sum(axis=1)
    # `[kind of animal, set, sex, year of first capture, age]`, for those that are still alive.
    released = np.stack(
        np.broadcast_arrays(marks, adults, aged + juveniles, stock.numbers[:, :, :1])
    )[:3]
    alive = np.zeros_like(released)
    expected = np.zeros((released.shape[1], len(years), len(years)), released.dtype)
    for year in range(years[0], years[-1] + 1):
        if year in years:
            when = int(np.searchsorted(years, year))
            numbers = stock.numbers[:, :, year - stock.years.start]
            _, known_adults, others = alive.sum(axis=3)
            chance = _share(aged[:, :, when], numbers - known_adults - others)
            # Adults known only by stage have the ages of all adults, but come from the unmarked.
            mature = stock.biology.maturity * numbers
            unmarked = mature - stock.biology.maturity * others - known_adults
            relative = adults[:, :, when] / (mature + 1e-12)
            taken, available = (
                (relative * n).sum(axis=2, keepdims=True) for n in (mature, unmarked)
            )
            chance = chance + relative * taken / at_least(available, 1e-6 * taken + 1e-12)
            expected[:, :, when] = (alive[0] * chance[:, :, None]).sum(axis=(1, 3))
            alive[:, :, :, when] = released[:, :, :, when]
        alive[..., 1:] = (alive * stock.survival(np.array([year])))[..., :-1]
        alive[..., 0] = 0
    return expected


def _share(taken: np.ndarray, available: np.ndarray) -> np.ndarray:
    return taken / at_least(available, taken + 1e-12)
