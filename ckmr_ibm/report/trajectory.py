"""Estimates by year, with the years that the pairs inform and those that are projected."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from ckmr_ibm.report.answer import Years
from kinfinding.support.plots import BLUE, GREEN, ORANGE, literal, quick_figure

_AXIS_LABELS = {
    "adults": "Adults",
    "adult_females": "Adult females",
    "adult_males": "Adult males",
    "reproductive_output": "Expected pups",
    "exploitable_biomass": "Exploitable biomass (t)",
    "depletion": "Depletion",
    "b_bmsy": "B/Bmsy",
    "f_fmsy": "F/Fmsy",
    "spawning_potential_ratio": "Spawning potential ratio",
    "recruits": "Recruits",
    "harvest_rate": "Harvest rate",
    "animals": "Animals of all ages",
    "biomass": "Biomass (t)",
    "effective_breeders": "Effective breeders",
}
_YEARS_BEFORE_PEELS = 15
_HEADROOM = 3.0
_MILLION = 1e6


def trajectory_figure(yearly: pd.DataFrame, names: list[str], years: Years) -> Figure:
    figure, panels = panel_grid(len(names))
    for panel, name in zip(panels, names, strict=True):
        rows = yearly[yearly["quantity"] == name]
        _draw_estimates(panel, rows, literal(_AXIS_LABELS.get(name, name)))
        _mark_years(panel, rows["year"].min(), rows["year"].max(), years)
    handles, labels = panels[0].get_legend_handles_labels()
    if handles:
        figure.legend(
            handles, labels, loc="upper center", ncols=5, frameon=False, fontsize=9, borderaxespad=0
        )
    return figure


def retrospective_figure(peels: pd.DataFrame) -> Figure:
    """The later years of each fit, where they differ."""
    peels = peels[peels["year"] >= peels["last_year"].min() - _YEARS_BEFORE_PEELS]
    parts = list(peels.groupby("quantity", sort=False))
    figure, panels = panel_grid(len(parts))
    for panel, (name, rows) in zip(panels, parts, strict=True):
        is_whole = rows["last_year"] == rows["last_year"].max()
        _draw_estimates(panel, rows[is_whole], _AXIS_LABELS[str(name)])
        for _, peel in rows[~is_whole].groupby("last_year"):
            panel.plot(
                peel["year"], peel["estimate"], "-o", color=ORANGE, lw=1, ms=4, markevery=[-1]
            )
        panel.set_ylim(0, max(panel.get_ylim()[1], 1.05 * np.nan_to_num(rows["estimate"].max())))
    return figure


def panel_grid(count: int, *, height: float = 2.6) -> tuple[Figure, list[Axes]]:
    """Two panels to a row, each `height` inches high."""
    if count == 1:
        return quick_figure()
    rows = -(-count // 2)
    figure, panels = quick_figure(rows, 2, height=height * rows)
    for spare in panels[count:]:
        spare.remove()
    return figure, panels[:count]


def _draw_estimates(panel: Axes, rows: pd.DataFrame, label: str) -> None:
    year, estimate, lower, upper, truth = (
        rows.reindex(columns=["year", "estimate", "lower", "upper", "truth"])
        .astype(float)
        .to_numpy()
        .T
    )
    if np.isfinite(estimate).any():
        panel.fill_between(year, lower, upper, color=BLUE, alpha=0.2, lw=0, label="95% interval")
        alone = np.isfinite(estimate).sum() == 1  # One year makes no line and no band.
        panel.plot(year, estimate, color=BLUE, marker="o" if alone else "", label="Estimate")
        if alone:
            panel.vlines(year, lower, upper, color=BLUE, alpha=0.2, lw=12)
            panel.set_xlim(year.min() - 1.5, year.max() + 1.5)
    elif np.isfinite(lower).any():
        panel.plot(year, lower, color=BLUE, linestyle=":", label="Lower bound")
    else:
        panel.text(0.5, 0.5, "Not identified", ha="center", transform=panel.transAxes)
    if np.isfinite(truth).any():
        panel.plot(year, truth, color="black", linestyle="--", label="Truth")
    # A wide interval in one year must not flatten the rest.
    lines = np.nan_to_num([estimate, lower, truth]).max()
    top = 1.05 * min(max(np.nan_to_num(upper).max(), lines), _HEADROOM * lines)
    panel.set(xlabel="Year", ylabel=label, ylim=(0, top or 1))
    panel.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    if top >= _MILLION:  # Seven digits would not fit in the margin.
        panel.set_ylabel(f"{label}, millions")
        panel.yaxis.set_major_formatter(lambda value, _: f"{value / _MILLION:,g}")
    elif top >= 100:
        panel.yaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))


def _mark_years(panel: Axes, first: int, last: int, years: Years) -> None:
    if years.informed:
        start, end = max(years.informed[0], first), min(years.informed[1], last)
        if start <= end:
            label = "Informed by pairs"
            panel.axvspan(start - 0.3, end + 0.3, ymax=0.03, color=GREEN, lw=0, label=label)
    if years.last_sampled is not None and last > years.last_sampled:
        start = max(years.last_sampled, first)
        panel.axvspan(start, last, color="#e8e8e8", lw=0, zorder=0, label="Projected")
