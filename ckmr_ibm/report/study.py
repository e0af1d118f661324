"""The sections of a study's report."""

from __future__ import annotations

import pandas as pd

from ckmr_ibm.report.study_figures import by_year_figure, kin_error_figure, performance_figure
from kinfinding.support.page import Section

MAX_DRAWN_ROWS = 120


def study_sections(
    *,
    subject: str,
    headline: pd.DataFrame,
    by_year: pd.DataFrame,
    kin_summary: pd.DataFrame | None,
    confusion: pd.DataFrame | None,
    checks: pd.DataFrame | None,
    messages: pd.DataFrame,
) -> dict[str, Section]:
    """`headline` holds the summary's rows for `subject`, and `by_year` those for all years."""
    drawn = 0 < len(headline) <= MAX_DRAWN_ROWS and headline["bias"].notna().any()
    sections = {
        "performance": Section(
            subject.capitalize(),
            "Bias is the median error, with its 95% Monte Carlo interval. CV is the spread of "
            "estimate over truth; crosses mark the CV that the fits stated. Coverage is the share "
            "of 95% intervals that held the truth.",
            performance_figure(headline, subject) if drawn else None,
            _readable(headline),
            _answer(subject, headline),
        )
    }
    yearly = by_year.dropna(subset=["year", "bias"])
    if drawn and yearly["year"].nunique() > 1 and yearly["case"].nunique() <= 12:
        sections["by_year"] = Section(
            "Bias by year",
            "Kin pairs tell most about the years in which the samples were born. Later years are "
            "projections. Bands are 95% Monte Carlo intervals.",
            by_year_figure(yearly),
        )
    if checks is not None:
        fired = checks[(checks["flagged"] > 0) | (checks["check"] == "any")]
        sections["checks"] = Section(
            "How often the fits were flagged",
            "Every fit checks its own assumptions. A bias is dangerous if few fits are flagged, "
            "since the analyst would not know of it. checks.csv also has those that never fired.",
            table=fired.drop(columns="share").assign(
                **{"share, %": (100 * fired["share"]).round(1)}
            ),
        )
    if kin_summary is not None:
        sections["kin_errors"] = Section(
            "Kin-finding: stated against realised error",
            "Means over replicates, one point for each case and analysis. A false negative is a "
            "second-order pair that was not called HSP; a false positive is a more distant pair "
            "that was. Honest rates lie on the diagonal. A kin-finder that states no rates has no "
            "point.",
            kin_error_figure(kin_summary),
            kin_summary.loc[:, :"interval_coverage"].rename(columns=lambda n: n.replace("_", " ")),
        )
    if confusion is not None:
        sections["confusion"] = Section(
            "True against called kin",
            "Rows are the truth and columns the call, summed over replicates. Grandparents (GGP) "
            "and full aunts and uncles (FTP) count as found when called HSP.",
            table=confusion,
        )
    if len(messages):
        sections["messages"] = Section(
            "Errors and warnings", "messages.csv has each, with its seed.", table=messages
        )
    return sections


def _answer(subject: str, headline: pd.DataFrame) -> str:
    scored = headline.dropna(subset="bias")
    if scored.empty:
        return ""

    def span(column: str, form: str) -> str:
        ends = (format(value, form) for value in (scored[column].min(), scored[column].max()))
        return " to ".join(dict.fromkeys(ends))

    form = ".2g" if (scored["scale"] == "absolute").any() else ".1%"
    answer = f"For {subject}, the median bias is {span('bias', f'+{form}')}"
    answer += ", depending on the case and the analysis." if len(scored) > 1 else "."
    if scored["bias_se"].notna().any():
        answer += f" Its Monte Carlo error is {span('bias_se', form)}."
    if scored["coverage"].notna().any():
        answer += f" The 95% intervals held the truth in {span('coverage', '.0%')} of replicates."
    return answer


def _readable(headline: pd.DataFrame) -> pd.DataFrame:
    relative = not (headline["scale"] == "absolute").any()
    errors = {"bias": "bias", "bias_se": "its error", "rmse": "RMSE"}
    shares = {"cv": "CV", "stated_cv": "stated CV", "coverage": "coverage"}
    table = headline[["case", "analysis"]].copy()
    for name, label in (errors | shares).items():
        if relative or name in shares:
            table[f"{label}, %"] = (100 * headline[name]).round(1)
        else:
            table[label] = headline[name]
    return table.assign(failed=headline["failed"])
