"""Status and catch advice for a simulated Indian Ocean mako in 2030, with kin and without.

python examples/indian-mako/advise.py [OUT]
"""

import sys
from pathlib import Path

import pandas as pd

import ckmr_ibm

NOW, DUE = 2030, 2060
SCENARIO = ckmr_ibm.load_scenario(
    "mako-indian",
    {"population.last_year": NOW, "monitoring.index_first_year": 2001, "estimation.pairs": "true"},
)
SHOWN = ["depletion", "b_bmsy", "f_fmsy", "msy"]


def status(table):
    now = table[table["year"].isna() | (table["year"] == NOW)]
    return now.set_index("quantity").loc[SHOWN]


def main(out="indian-mako"):
    stock = ckmr_ibm.simulate(SCENARIO)
    fishery = {
        "catches": stock.catches,
        "catch_at_age": stock.catch_at_age,
        "index": stock.index.query("fleet == 'Longline'"),
    }
    kin = {"samples": stock.samples, "pairs": stock.true_pairs}
    found = {"truth": status(stock.true_quantities)[["truth"]]}
    for name, tables in {"without-kin": fishery, "with-kin": fishery | kin}.items():
        fitted = ckmr_ibm.fit(SCENARIO, **tables)
        advice = ckmr_ibm.advise(fitted, until=DUE, out=Path(out, name))
        found[name] = status(fitted.estimates)[["estimate", "lower", "upper"]]
        print(f"{name}: {advice.notes[0]}", *advice.warnings, sep="\n  ")
    print(pd.concat(found, axis=1).round(2).to_string())


if __name__ == "__main__":
    main(*sys.argv[1:])
