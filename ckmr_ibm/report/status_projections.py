"""Report sections for risk projections, and for the intrinsic rate of increase."""

from __future__ import annotations

from itertools import cycle

import numpy as np
from matplotlib.ticker import StrMethodFormatter

from ckmr_ibm.report.answer import with_interval
from ckmr_ibm.report.status import Sections, Tables, draw_series
from kinfinding.support.page import Section
from kinfinding.support.plots import PALETTE, literal, new_figure


def risk_sections(tables: Tables, counted: str) -> Sections:
    """`counted` says which females the model counts."""
    figure, (numbers, risk, yields) = new_figure(1, 3, width=10.5, height=3.9)
    curves = tables["risk_by_year"].rename(columns={"females": "estimate"})
    for (case, rows), colour in zip(curves.groupby("case", sort=False), cycle(PALETTE)):
        draw_series(numbers, rows, colour=colour)
        risk.plot(rows["year"], rows["risk"], color=colour, label=literal(case))
        yields.plot(rows["year"], rows["yield"], color=colour)
    top = min(curves["upper"].max(), 3 * curves["estimate"].iloc[0])
    numbers.set(xlabel="Year", ylabel=counted, ylim=(0, 1.05 * top))
    risk.set(xlabel="Year", ylabel="Risk of quasi-extinction", ylim=(-0.02, 1.02))
    yields.set(xlabel="Year", ylabel="Mean yield (t)", ylim=(0, None))
    for panel in (numbers, yields):
        panel.yaxis.set_major_formatter(StrMethodFormatter("{x:,.10g}"))
    figure.legend(loc="outside upper center", ncols=7, frameon=False)
    risks = ", ".join(f"{row.risk:.0%} for {row.case}" for row in tables["risk"].itertuples())
    return {
        "table": Section(
            "Risk by case",
            "median_years is empty where the risk stays below a half. The category rates the risk "
            "that harvest adds: NE negligible, VU vulnerable, EN endangered, CR critically "
            "endangered. These are not Red List categories.",
            table=tables["risk"],
            answer=f"The risk of quasi-extinction is {risks}.",
        ),
        "risk": Section("Projections", "Numbers are medians with 95% bands.", figure),
    }


def growth_rate_sections(tables: Tables) -> Sections:
    figure, (rates, mortality) = new_figure(1, 2, width=9)
    draws = tables["draws"]
    edges = np.histogram_bin_edges(draws["r"], 70)
    for case, rows in draws.groupby("case", sort=False):
        rates.hist(rows["r"], edges.tolist(), density=True, alpha=0.6, label=literal(case))
    rates.set(xlabel="Intrinsic rate of increase, r", ylabel="Density")
    if draws["case"].nunique() > 1:
        rates.margins(y=0.25)
        rates.legend(frameon=False, fontsize="small", ncols=2)

    case, by_age = next(iter(tables["mortality"].groupby("case", sort=False)))
    for name in by_age.columns.drop(["case", "age"]):
        mortality.plot(by_age["age"], by_age[name], label=name)
    mortality.set(xlabel="Age", ylabel="Natural mortality", title=literal(case))
    mortality.set_ylim(0, 1.3 * mortality.get_ylim()[1])
    mortality.legend(frameon=False, fontsize="small", ncols=2, loc="upper right")
    estimates = tables["estimates"]
    rows = estimates[estimates["quantity"].str.fullmatch(r"r(\[.*\])?")].iterrows()
    answer = " ".join(f"{row['quantity']} is {with_interval(row, 'a year')}." for _, row in rows)
    return {
        "estimates": Section("Estimates", "Means with 95% ranges.", table=estimates, answer=answer),
        "growth_rate": Section(
            "The distribution of r, and the mortality behind it",
            "Ages are drawn independently, so their errors largely cancel. The range leaves out "
            "the chance that one estimator is right at every age.",
            figure,
        ),
    }
