"""The sections of a fit's report on the fishery: catches, indices, lengths and selectivity."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from ckmr_ibm.report.trajectory import panel_grid
from kinfinding.support.numbers import Z_95
from kinfinding.support.page import Section
from kinfinding.support.plots import BLUE, ORANGE, PALETTE, literal, quick_figure

_MOST_FLEETS = 7
_LENGTHS = "lengths of "


def catch_sections(tables: Mapping[str, pd.DataFrame]) -> list[Section]:
    if (catches := _series(tables, "catch")) is None:
        return []
    text = (
        "The tonnes that each fleet kills in the fitted model: what it retains, the released "
        "animals that die, and any share that goes unreported. The line is the catch on record, "
        "where all of it is in tonnes."
    )
    return [Section("Catches", text, catch_figure(catches))]


def fishery_sections(
    tables: Mapping[str, pd.DataFrame], summary: Mapping[str, Any]
) -> list[Section]:
    """The fit to each kind of fishery data. `summary` is the content of `fit.json`."""
    sections = []
    if (index := _series(tables, "index")) is not None:
        text = "Bars are the 95% intervals that the stated CVs give. The line is the fit."
        sections.append(Section("Fit to the indices", text, series_figure(index, "Index")))
    if (means := _series(tables, "mean length")) is not None:
        weights = pd.DataFrame(summary.get("lengths", {})).T.rename_axis("fleet").reset_index()
        sections += [
            Section(
                "Fit to the lengths",
                "Each fleet's lengths, summed over the years and sexes. The end bins also hold all "
                "that lies beyond them. The table has the weight that each fleet's counts were "
                "given, and the mean effective sample of a year that follows from it.",
                length_figure(tables["residuals"]),
                weights,
            ),
            Section(
                "Mean length by year",
                "Bars are 95% intervals, at the effective sample size. A run of misses on one side "
                "points to a change in selectivity, or to a wrong growth curve.",
                series_figure(means, "Mean length (cm)"),
            ),
        ]
    if (selectivity := tables.get("selectivity")) is not None:
        text = "By age, also where it follows from a curve by length."
        sections.append(Section("Selectivity", text, selectivity_figure(selectivity)))
    return sections


def _series(tables: Mapping[str, pd.DataFrame], data: str) -> pd.DataFrame | None:
    if (series := tables.get("series")) is None or not (series["data"] == data).any():
        return None
    return series[series["data"] == data].assign(name=lambda rows: rows["name"].fillna(""))


def catch_figure(catches: pd.DataFrame) -> Figure:
    killed, stated = (
        catches.pivot(index="year", columns="name", values=name)
        for name in ("expected", "observed")
    )
    killed = killed[killed.sum().sort_values(ascending=False).index]
    layers = [(literal(name), killed[name]) for name in killed.columns[:_MOST_FLEETS]]
    if len(others := killed.columns[_MOST_FLEETS:]):
        layers.append((f"{len(others)} more", killed[others].sum(axis=1)))
    figure, (panel,) = quick_figure(height=3.0, legend_width=1.3)
    names, tonnes = zip(*layers, strict=True)
    areas = panel.stackplot(killed.index, tonnes, colors=PALETTE, alpha=0.8, lw=0)
    (line,) = panel.plot(stated.sum(axis=1, skipna=False), color="black", lw=1)
    panel.legend(
        [line, *areas[::-1]],
        ["On record", *(names[::-1] if len(names) > 1 else ["Killed"])],
        loc="center left",
        bbox_to_anchor=(1, 0.5),
        frameon=False,
        fontsize=9,
    )
    panel.set(xlabel="Year", ylabel="Catch (t)")
    panel.xaxis.set_major_locator(MaxNLocator(7, integer=True))
    if killed.sum(axis=1).max() >= 100:
        panel.yaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    return figure


def series_figure(series: pd.DataFrame, label: str) -> Figure:
    parts = list(series.sort_values("year").groupby("name"))
    figure, panels = panel_grid(len(parts), height=2.2)
    for panel, (name, rows) in zip(panels, parts, strict=True):
        observed = rows["observed"].to_numpy()
        # On the log scale, as an index is. For a mean length that makes no visible difference.
        reach = np.exp(Z_95 * rows["sd"].to_numpy() / observed)
        panel.vlines(rows["year"], observed / reach, observed * reach, color=BLUE, alpha=0.4)
        panel.plot(rows["year"], observed, "o", color=BLUE, ms=3)
        panel.plot(rows["year"], rows["expected"], color=ORANGE, marker="_" * (len(rows) == 1))
        panel.set(xlabel="Year", ylabel=label)
        panel.set_title(literal(name), fontsize=10)
        panel.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    return figure


def length_figure(residuals: pd.DataFrame) -> Figure:
    parts = list(residuals[residuals["by"] == "length"].groupby("kin", sort=False))
    figure, panels = panel_grid(len(parts), height=2.2)
    for panel, (name, rows) in zip(panels, parts, strict=True):
        lower, total = rows["value"].to_numpy(dtype=float), rows["observed"].sum()
        edges = np.r_[lower, 2 * lower[-1] - lower[-2]]
        panel.stairs(rows["observed"] / total, edges, fill=True, color=BLUE, alpha=0.35)
        panel.plot((edges[1:] + edges[:-1]) / 2, rows["expected"] / total, color=ORANGE)
        panel.set(xlabel="Length (cm)", ylabel="Share")
        panel.set_title(literal(str(name).removeprefix(_LENGTHS)), fontsize=10)
    return figure


def selectivity_figure(selectivity: pd.DataFrame) -> Figure:
    parts = list(selectivity.groupby(["fleet", "from_year"], sort=False))
    figure, panels = panel_grid(len(parts), height=2.0)
    for panel, ((fleet, year), rows) in zip(panels, parts, strict=True):
        for sex, name, style in (("F", "Females", "-"), ("M", "Males", "--")):
            own = rows[rows["sex"] == sex]
            panel.plot(own["age"], own["selectivity"], style, label=name)
        later = bool(year > selectivity["from_year"].min())
        panel.set_title(literal(fleet) + f", from {year}" * later, fontsize=10)
        panel.set(xlabel="Age", ylabel="Selectivity", ylim=(0, 1.05))
    panels[0].legend(frameon=False, fontsize=9)
    return figure
