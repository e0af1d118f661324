"""The sections that say what an estimate rests on."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from kinfinding.support.page import Section
from kinfinding.support.plots import BLUE, GREY, ORANGE, literal, new_figure

_MOST_ROWS = 30
"""In the figure. The table has them all."""


def biology_sections(tables: Mapping[str, pd.DataFrame]) -> list[Section]:
    sections = []
    if (biology := tables.get("biology")) is not None:
        if "truth" in tables.get("estimates", ()):
            biology = biology.merge(tables["estimates"][["quantity", "truth"]], how="left")
        sections.append(
            Section(
                "What the answer rests on",
                "On the left, each biological value's 95% interval stands against that of its "
                "prior. Where the two are alike, the data say little and the prior decides. On the "
                "right is the share of the variance of adults in "
                f"{biology['variance_year'].iloc[0]} that would go if the value were known. "
                "Fieldwork on the values at the top would help most. Values that can stand in for "
                "one another overlap, so the shares need not sum to 100%.",
                biology_figure(biology.head(_MOST_ROWS)),
                biology.drop(columns=["prior_median", "variance_year"]),
            )
        )
    if (cycles := tables.get("cycles")) is not None:
        sections.append(
            Section(
                "Breeding cycle",
                "The chance of each interval between a female's litters, before and after seeing "
                "the data. The estimate uses the likeliest. Its intervals allow for the others.",
                table=cycles,
            )
        )
    return sections


def biology_figure(biology: pd.DataFrame) -> Figure:
    figure, (values, shares) = new_figure(1, 2, height=1.1 + 0.22 * len(biology))
    rows = -np.arange(len(biology))
    width = biology["prior_upper"] - biology["prior_lower"]

    def placed(column: str) -> pd.Series:
        return (biology[column] - biology["prior_lower"]) / width

    values.hlines(rows, 0, 1, color=GREY, alpha=0.35, lw=7, label="Prior")
    values.plot(placed("assumed"), rows, "|", color=ORANGE, ms=9, mew=2, label="Assumed")
    values.hlines(rows, placed("lower"), placed("upper"), color=BLUE)
    values.plot(placed("estimate"), rows, "o", color=BLUE, ms=4, label="Estimate")
    if "truth" in biology:
        values.plot(placed("truth"), rows, "x", color="black", ms=5, label="Truth")
    values.set_yticks(rows, biology["quantity"].map(literal), fontsize=8)
    values.set_xticks([0, 1], ["2.5%", "97.5%"])
    values.set(xlabel="Place in the prior's range", ylim=(0.4 - len(biology), 0.6))
    shares.barh(rows, biology["variance_share"], color=BLUE, height=0.6)
    shares.set(xlabel="Share of the variance of adults", yticks=[], ylim=values.get_ylim())
    shares.xaxis.set_major_locator(MaxNLocator(3))
    shares.xaxis.set_major_formatter(PercentFormatter(1))
    figure.legend(loc="outside upper center", ncols=4, frameon=False)
    return figure
