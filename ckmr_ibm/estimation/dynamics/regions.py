"""Regions with movement: each year an animal keeps its region, or draws one by their sizes.

See "Regions" in docs/methods/estimation.md.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ckmr_ibm.estimation.dynamics.stock import Quantities, Stock
from ckmr_ibm.estimation.parameters.derivatives import powers, running_product
from ckmr_ibm.estimation.parameters.vector import Parameter, Values
from ckmr_ibm.scenario.estimation import Estimation


@dataclass(frozen=True)
class Fidelity:
    """Chances that two places of one animal come from the same draw of a region."""

    yearly: np.ndarray
    """`[set, sex]`: for an adult, a year apart."""
    since_birth: np.ndarray
    """`[set, sex, age]`: where it was born, and where it lives."""
    homing: np.ndarray
    """`[set, sex, 1]`: the chance that it breeds where it was born, and not where it lives."""
    settled: np.ndarray
    """`[set, sex, 1]`: `since_birth`, averaged over parents."""

    @property
    def birth_to_breeding(self) -> np.ndarray:
        """`[set, sex, age]`."""
        return self.homing + (1 - self.homing) * self.since_birth

    def between_litters(self, num_gaps: int) -> np.ndarray:
        """`[set, sex, gap]`."""
        stayed, home, away = powers(self.yearly, num_gaps), self.homing, 1 - self.homing
        same = home**2 + away**2 * stayed + home * away * self.settled * (1 + stayed)
        return np.where(np.arange(num_gaps) > 0, same, 1.0)

    def sample_to_breeding(self, years_apart: np.ndarray) -> np.ndarray:
        """`[set, sex, sample year, age, cohort]`, from years `[sample year, 1, cohort]`."""
        stayed = powers(self.yearly, years_apart.max() + 1)[:, :, years_apart]
        home = self.homing[..., None, None]
        return home * self.since_birth[:, :, None, :, None] + (1 - home) * stayed


def size_name(region: str) -> str:
    return f"relative_size[{region}]"


def _trend_name(region: str) -> str:
    return f"relative_trend[{region}]"


def region_parameters(settings: Estimation, regions: tuple[str, ...]) -> list[Parameter]:
    """Sizes and trends are relative to the first region."""
    rates = ["movement", *sorted({name for name in settings.separate if name.endswith("movement")})]
    declared = [
        *(Parameter(size_name(name), 1.0, 1e-4, 1e4, log=True) for name in regions[1:]),
        *(Parameter(name, 0.1, 0.0, 1.0, longest_step=0.15, margin=1e-4) for name in rates),
    ]
    if "trend" in settings.separate:
        declared += [
            Parameter(_trend_name(r), 0.0, -1.0, 1.0, longest_step=0.1) for r in regions[1:]
        ]
    if settings.philopatry:
        declared.append(Parameter("philopatry", 0.5, 0.0, 1.0, longest_step=0.3, margin=1e-4))
    return declared


def region_sizes(values: Values, regions: tuple[str, ...], since: np.ndarray) -> np.ndarray:
    """`[set, region, year]`, so many years `since` the reference year. They sum to 1 in that year,
    and their sum has no slope there."""
    first = np.ones_like(values["movement"])
    sizes = np.stack([first, *(values[size_name(name)] for name in regions[1:])], axis=1)
    sizes = sizes / sizes.sum(axis=1, keepdims=True)
    trends = np.stack([values.get(_trend_name(name), 0 * first) for name in regions], axis=1)
    trends = trends - (sizes * trends).sum(axis=1, keepdims=True)
    return sizes[..., None] * np.exp(trends[..., None] * since)


def region_shares(values: Values, regions: tuple[str, ...], since: np.ndarray) -> np.ndarray:
    sizes = region_sizes(values, regions, since)
    return sizes / sizes.sum(axis=1, keepdims=True)


def regional_quantities(
    found: Quantities, values: Values, regions: tuple[str, ...], since: np.ndarray
) -> Quantities:
    """Animals count for the region in which they breed."""
    shares = dict(zip(regions, region_shares(values, regions, since).swapaxes(0, 1), strict=True))
    regional = {
        f"{total}[{name}]": found[total] * share
        for total in ("adults", "adult_females")
        for name, share in shares.items()
    }
    if _trend_name(regions[1]) in values and len(since) > 1:
        centred = since - since.mean()
        for name in regions:
            regional[f"trend[{name}]"] = (
                np.log(regional[f"adults[{name}]"]) @ centred / (centred @ centred)
            )
    return regional


def fidelity(values: Values, stock: Stock, year: int) -> Fidelity:
    """Parents have the ages that they have in `year`."""
    movement, maturity = values["movement"], stock.biology.maturity
    adult = 1 - np.stack([movement, values.get("male_movement", movement)], axis=1)[:, :, None]
    young = adult
    if "juvenile_movement" in values:
        young = 1 - values["juvenile_movement"][:, None, None]
    since_birth = running_product(maturity * adult + (1 - maturity) * young)
    homing = np.stack([values.get("philopatry", 0 * movement), 0 * movement], axis=1)[..., None]
    parents = stock.numbers[:, :, stock.years.index(year)] * stock.output_at_age
    settled = (parents * since_birth).sum(axis=2, keepdims=True) / parents.sum(
        axis=2, keepdims=True
    )
    return Fidelity(adult[:, :, 0], since_birth, homing, settled)
