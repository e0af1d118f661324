"""What close kin would add to the North Atlantic mako assessment.

    python examples/atlantic-mako/compare.py FOLDER [REPLICATES]

FOLDER holds the assessment's catches.csv, indices.csv and lengths.csv.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import ckmr_ibm
from kinfinding.support.plots import BLUE, GREY, ORANGE, new_figure, save_figure

STOCK, YEARS = "mako-atlantic", range(1950, 2016)
TRUE_PAIRS = {"estimation.pairs": "true"}


def stock_like(assessment):
    """Changes that give the simulated stock the fitted size and the fitted recruitments."""
    size = assessment.estimates.set_index("quantity").loc["initial_females", "estimate"]
    deviations = assessment.summary["fit"]["vector"][-len(YEARS) :]
    return {
        "population.females": round(size),
        "reproduction.recruitment_sd": 0.0,
        "by_year.recruitment_factor": np.exp(deviations),
    }


def cvs(result, data):
    rows = result.estimates.query("quantity in ['adults', 'depletion']")
    return rows.assign(data=data, cv=rows["se"] / rows["estimate"])


def main(folder, replicates=5):
    catches = {"catches": Path(folder, "catches.csv")}
    fishery = catches | {
        "index": Path(folder, "indices.csv"),
        "lengths": Path(folder, "lengths.csv"),
    }
    assessment = ckmr_ibm.fit(STOCK, **fishery)
    found, pairs = [cvs(assessment, "Assessment")], []
    for seed in range(1, int(replicates) + 1):
        stock = ckmr_ibm.simulate(STOCK, changes=stock_like(assessment), seed=seed)
        kin = {"samples": stock.samples, "pairs": stock.true_pairs, "changes": TRUE_PAIRS}
        both = ckmr_ibm.fit(STOCK, **fishery, **kin)
        found += [cvs(both, "Both"), cvs(ckmr_ibm.fit(STOCK, **catches, **kin), "Kin and catches")]
        pairs.append(both.summary["fit"]["pairs_fitted"]["HSP"])
    table = pd.concat(found).pivot_table("cv", ["quantity", "year"], "data", "median")
    print(f"A median of {np.median(pairs):.0f} HSPs. Median CVs:")
    print(table.query("year in [1990, 2008, 2015]").round(3))

    figure, panels = new_figure(1, 2, height=3.0)
    styles = {"Assessment": (GREY, ":"), "Kin and catches": (ORANGE, "--"), "Both": (BLUE, "-")}
    for panel, quantity in zip(panels, ("adults", "depletion"), strict=True):
        for data, (colour, style) in styles.items():
            panel.plot(table.loc[quantity, data].loc[1980:], style, color=colour, label=data)
        panel.set(xlabel="Year", ylabel=f"CV of {quantity}", ylim=(0, 0.3))
    panels[1].legend(frameon=False)
    save_figure(figure, Path(__file__).with_name("precision.png"), dpi=130)


if __name__ == "__main__":
    main(*sys.argv[1:])
