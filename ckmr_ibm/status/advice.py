"""Catch advice from projections: the Kobe II chances, the year of rebuilding, the largest catch.

See "Advice" in docs/methods/advice.md.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ckmr_ibm.scenario.curves import Floats

Under = Callable[..., Any]
"""`Projector.under`: from a catch, and perhaps a last year, to the paths of the draws."""

_HALVINGS, _MOST_DOUBLINGS = 9, 12
_CLOUD = 400
"""Draws that are kept for the Kobe plot."""
_WIDEST_STATUS = 100
"""If the 95% interval of B/Bmsy or F/Fmsy spans more than this factor, it gives no status."""


@dataclass(frozen=True)
class Advice:
    tables: dict[str, pd.DataFrame]
    """`projections`, `rebuilding` and `status_draws`."""
    goal: str
    """The column of `projections` that the largest catch must bring up to the chance."""
    largest_catch: float | None
    """None if even no catch falls short. It is infinite if no catch is too large."""


def chances(paths: Any) -> dict[str, Floats]:
    """By year. The first three are NaN for a stock that has no MSY."""
    undefined = np.where(np.isnan(paths.b_bmsy).all(), np.nan, 0.0)
    enough, light = paths.b_bmsy >= 1, paths.f_fmsy <= 1
    events = {"p_green": enough & light, "p_not_overfished": enough, "p_no_overfishing": light}
    found = {name: event.mean(axis=0) + undefined for name, event in events.items()}
    return found | {"p_no_decline": (paths.output >= 1).mean(axis=0)}


def catch_advice(under: Under, catches: Sequence[float], chance: float, by: int) -> Advice:
    """The goal is the green quadrant in the year `by`; or, without an MSY, no decline by then."""
    by_catch = {catch: under(catch) for catch in sorted(set(catches))}
    if not _has_status(by_catch[min(catches)]):
        by_catch = {
            catch: replace(each, b_bmsy=np.nan * each.b_bmsy, f_fmsy=np.nan * each.f_fmsy)
            for catch, each in by_catch.items()
        }
    projections = pd.concat(map(_rows, by_catch, by_catch.values()), ignore_index=True)
    goal = "p_green" if projections["p_green"].notna().any() else "p_no_decline"
    paths = next(iter(by_catch.values()))
    now = pd.DataFrame({"b_bmsy": paths.b_bmsy[:, 0], "f_fmsy": paths.f_fmsy[:, 0]})
    tables = {
        "projections": projections,
        "rebuilding": _rebuilding(projections, chance),
        "status_draws": now.iloc[:: max(len(now) // _CLOUD, 1)].dropna().reset_index(drop=True),
    }
    met = projections[projections["year"] == by].set_index("catch")[goal] >= chance

    def meets(catch: float) -> bool:
        return bool(chances(under(catch, by))[goal][-1] >= chance)

    guess = float(np.median(paths.exploitable_biomass[:, 0])) / 100
    tables = {name: table for name, table in tables.items() if len(table)}
    return Advice(tables, goal, _largest(meets, met, guess))


def _has_status(paths: Any) -> bool:
    lower, upper = np.quantile([paths.b_bmsy[:, 0], paths.f_fmsy[:, 0]], [0.025, 0.975], axis=1)
    return bool((upper <= _WIDEST_STATUS * lower).all())


def _rows(catch: float, paths: Any) -> pd.DataFrame:
    # Hazen's rule gives back the quantiles from which the first year was drawn.
    lower, middle, upper = np.quantile(paths.depletion, [0.025, 0.5, 0.975], axis=0, method="hazen")
    medians = {
        "b_bmsy": paths.b_bmsy,
        "f_fmsy": paths.f_fmsy,
        "relative_output": paths.output,
        "adults": paths.adults,
        "tonnes_killed": paths.yields,
    }
    return pd.DataFrame(
        {"catch": catch, "year": paths.years, "depletion": middle, "lower": lower, "upper": upper}
        | chances(paths)
        | {name: np.median(draws, axis=0) for name, draws in medians.items()}
    )


def _rebuilding(projections: pd.DataFrame, chance: float) -> pd.DataFrame:
    """The first year from which the stock stays above Bmsy with that chance, to the end."""
    rows = []
    for catch, table in projections.dropna(subset="p_not_overfished").groupby("catch"):
        stays = (table["p_not_overfished"] >= chance)[::-1].cummin()[::-1]
        rows.append((catch, table["year"][stays].min()))
    return pd.DataFrame(rows, columns=["catch", "year_rebuilt"]).astype({"year_rebuilt": "Int64"})


def _largest(meets: Callable[[float], bool], tried: pd.Series, guess: float) -> float | None:
    """By bisection, from the catches that were `tried`. It is rounded down to three digits."""
    high = float(tried.index[~tried].min()) if not tried.all() else np.inf
    low = float(max(tried.index[tried & (tried.index < high)], default=0.0))
    if not low and (not high or not meets(0.0)):
        return None
    for _ in range(_MOST_DOUBLINGS if np.isinf(high) else 0):
        if not meets(trial := 2 * max(low, guess)):
            high = trial
            break
        low = trial
    if np.isinf(high):
        return np.inf
    for _ in range(_HALVINGS):
        low, high = (middle, high) if meets(middle := (low + high) / 2) else (low, middle)
    unit = 10 ** (np.floor(np.log10(low)) - 2) if low else 1.0
    return float(f"{np.floor(low / unit) * unit:.3g}")
