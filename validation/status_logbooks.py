"""The standardised index against mgcv and against the truth, and the reconstructed catch.

python -m validation.status_logbooks mgcv
python -m validation.status_logbooks fleet [REPLICATES]
python -m validation.status_logbooks thin [REPLICATES]
"""

import sys

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import ckmr_ibm
from ckmr_ibm.population.simulation import simulate_population
from ckmr_ibm.replicate.stages import POPULATION, stream
from ckmr_ibm.status.truth import true_catches, true_index
from ckmr_ibm.study.scoring import with_truth
from tests.status.logbooks import (
    DECLINE,
    RANDOM,
    USUAL,
    logbook,
    mgcv_index,
    standardised,
    value,
)

STOCK = {
    "population.females": 5000,
    "sampling.per_year": 10,
    "fishery.catch_tonnes": 20,
    "monitoring.unreported_share": 0.5,
    "logbook.sets_per_year": 200,
}


def simulated(seed, **changes):
    scenario = ckmr_ibm.load_scenario("mako", STOCK | changes)
    return simulate_population(scenario, stream(seed, POPULATION))


def against_mgcv():
    cyclic = "area + s(month) + s(targeting) + (1|vessel) + (1|year:area)"
    stock = simulated(1).fleet_records["logbook"]
    cases = {
        "Simulated mako": (stock, None, f"area + quarter + targeting + {RANDOM}"),
        "Weights": (logbook(1, 3000), None, USUAL),
        "Weights, mostly zeros": (logbook(2, 3000, rate=0.02), None, USUAL),
        "Weights, few zeros": (logbook(3, 3000, rate=5, power=1.8), None, USUAL),
        "Counts": (logbook(4, 3000, rate=4, counts=1), None, USUAL),
        "Small counts": (logbook(5, 3000, rate=1, counts=1), None, USUAL),
        "Counts, mostly zeros": (logbook(6, 3000, rate=0.1, counts=1), None, USUAL),
        "300 vessels": (logbook(7, 1500, vessels=300), None, USUAL),
        "100 sets": (logbook(8, 100, years=4, vessels=5, areas=2, rate=3), None, USUAL),
        "Smooth month": (
            logbook(9, 3000),
            cyclic,
            USUAL.replace("factor(month", "s(month, bs='cc'"),
        ),
        "mgcv's own spline": (logbook(1, 3000), None, USUAL.replace(", bs = 'cr'", "")),
    }
    print("| Logbook | Sets | Zeros | Power | mgcv's | Largest difference | CV over mgcv's |")
    print("|---|---|---|---|---|---|---|")
    for name, (table, model, terms) in cases.items():
        ours, theirs = standardised(table, model), mgcv_index(table, terms)
        ratios = ours.tables["index"][["index", "cv"]] / theirs[["index", "cv"]]
        print(
            f"| {name} | {len(table):,} | {(table['catch'] == 0).mean():.0%} "
            f"| {value(ours, 'power'):.3f} | {theirs['power'][0]:.3f} "
            f"| {(ratios['index'] - 1).abs().max():.3%} | {ratios['cv'].mean():.2f} |",
            flush=True,
        )


def show(name, rows, relative=False):
    """The mean error with its Monte Carlo error, both in per cent, and the coverage."""
    errors = (rows["estimate"] - rows["truth"]) / (rows["truth"] if relative else 1)
    errors = 100 * errors.groupby(rows["replicate"]).mean()
    covered = rows["truth"].between(rows["lower"], rows["upper"]).mean()
    coverage = f"{covered:.1%}" if rows["lower"].notna().any() else ""
    print(f"| {name} | {errors.mean():+.2f} | {errors.sem():.2f} | {coverage} |", flush=True)


def shifting_fleet(replicates=200):
    scored = []
    for seed in range(1, replicates + 1):
        stock = simulated(seed)
        sets, landings = (stock.fleet_records[name] for name in ("logbook", "landings"))
        years = np.unique(sets["year"])
        truth = pd.concat([f(stock.quantities, years) for f in (true_index, true_catches)])
        recent = sets[sets["year"] > years[-1] - 5]
        analyses = {
            "full": standardised(sets),
            "no target": standardised(sets.drop(columns="targeting")),
            "yearly": ckmr_ibm.status_reconstruct(landings, ratios=sets, period_starts=years),
            "recent": ckmr_ibm.status_reconstruct(landings, ratios=recent),
        }
        scored += [
            with_truth(result.estimates, truth).assign(analysis=name, replicate=seed)
            for name, result in analyses.items()
        ]
    rows = dict(iter(pd.concat(scored, ignore_index=True).groupby(["analysis", "quantity"])))
    print(f"True trend: {rows['full', 'trend']['truth'].mean():+.2%} a year.")
    print("| Estimate | Mean error | Monte Carlo error | Coverage |\n|---|---|---|---|")
    show("Standardised trend", rows["full", "trend"])
    show("Nominal trend", rows["full", "nominal_trend"])
    show("Standardised trend, targeting not recorded", rows["no target", "trend"])
    show("Index, by year", rows["full", "index"], relative=True)
    show("Catch by year, a ratio for each year", rows["yearly", "catch"], relative=True)
    show("Catch by year, one ratio from the last 5", rows["recent", "catch"], relative=True)


def thin_logbooks(replicates=200):
    cases = {
        "Weights, mostly zeros": {"sets": 2000, "rate": 0.02},
        "Counts": {"rate": 4, "counts": 1},
        "Small counts": {"counts": 1},
        "600 vessels, mostly zeros": {"vessels": 600, "rate": 0.1},
        "150 sets": {"sets": 150, "years": 5, "areas": 3, "rate": 2},
    }
    print("| Logbook | Mean error | Monte Carlo error | Coverage |\n|---|---|---|---|")
    for name, options in cases.items():
        fits = [standardised(logbook(seed, **options)) for seed in range(replicates)]
        rows = pd.concat([fit.estimates.head(1) for fit in fits], ignore_index=True)
        show(name, rows.assign(truth=DECLINE, replicate=rows.index))


if __name__ == "__main__":
    parts = {"mgcv": against_mgcv, "fleet": shifting_fleet, "thin": thin_logbooks}
    with threadpool_limits(1):
        parts[sys.argv[1]](*map(int, sys.argv[2:]))
