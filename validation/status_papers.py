"""Duarte's and Brunel's results beside ours: python -m validation.status_papers"""

import numpy as np

from ckmr_ibm.commands.status.inputs import risk_cases
from ckmr_ibm.replicate.stages import stream
from ckmr_ibm.scenario.status import GrowthRate
from ckmr_ibm.status.growth_rate import brunel_cases, growth_rate
from ckmr_ibm.status.risk import stage_risk

SEED = stream(1, "status")
DUARTE = {
    "risk": ("0", "0", "0", "0", "0.106", "0.878"),
    "category": ("NE", "NE", "NE", "NE", "VU", "CR"),
    "median_years": ("", "", "", "", "", "56"),
    "minimum_biomass": ("332,785", "327,778", "316,081", "297,773", "170,477", "80,731"),
    "yield": ("0", "73,660", "241,554", "469,821", "1,000,000", "886,045"),
    "low_harvest_risk": ("", "0", "0", "0", "0.132", "0.887"),
    "cutoff_effect": ("", "0", "0", "0", "-0.057", "-0.721"),
    "cutoff_decline": ("", "", "", "", "0.83", "0.87"),
}
BRUNEL = {"As printed": (0.032, 0.048, 0.008, 0.025), "Pairs swapped": (0.048, 0.032, 0.025, 0.008)}


def cell(value: object) -> str:
    if not isinstance(value, float):
        return str(value)
    return "" if np.isnan(value) else f"{value:,.0f}" if value > 1 else f"{round(value, 3):g}"


def print_row(*cells: object) -> None:
    print("|", " | ".join(map(cell, cells)), "|")


def duarte() -> None:
    ours = {
        name: stage_risk(risk_cases("duarte-2018", {"correlation": value}), SEED).tables["risk"]
        for name, value in (("**ours**", 0), ("correlated", 1))
    }
    print_row("Measure", "Source", *ours["correlated"]["case"])
    print_row(*["---"] * 8)
    for measure, published in DUARTE.items():
        print_row(f"`{measure}`", "paper", *published)
        for name, table in ours.items():
            print_row("", name, *table[measure])


def brunel() -> None:
    print_row("r", *brunel_cases())
    print_row(*["---"] * 5)
    for name, published in BRUNEL.items():
        print_row(name, *published)
    readings = {
        "**Ours**": GrowthRate(),
        "Dry weight (0.2)": GrowthRate(dry_weight_share=0.2),
        "25 degrees C": GrowthRate(temperature=25),
        "No fertility error": GrowthRate(fertility_cv=0),
    }
    for name, settings in readings.items():
        rows = growth_rate(brunel_cases(), settings, SEED).estimates
        rows = rows[rows["quantity"].str.startswith("r[")].itertuples()
        print_row(name, *(f"{r.estimate:.3f} ({r.lower:.3f} to {r.upper:.3f})" for r in rows))


if __name__ == "__main__":
    duarte()
    print()
    brunel()
