"""Half siblings in stocks of 100 to 200 adults, and the adults that are estimated from them.

    python -m validation.kin_small_stocks --studies 40

Each study is the `coastal` scenario with few females, genotyped and analysed with the defaults.
"""

import argparse

import numpy as np
import pandas as pd

from ckmr_ibm.replicate.pipeline import Replicate
from ckmr_ibm.scenario.loading import load_scenario
from ckmr_ibm.study.scoring import with_truth
from validation.kin_error_rates import by_pair, score_study

COMMON = {
    "sampling.per_year": 40,
    "genetics.engine": "gene-drop",
    "estimation.model": "adults-only",
    "estimation.kin": ["HSP"],
}
CASES = {
    "100-adults": {"population.females": 170},
    "200-adults": {"population.females": 320},
    "150-adults-20000-snps": {"population.females": 240, "genetics.loci": 20_000},
}


def adults(replicate, scenario):
    """The estimate and the truth in the best-informed year."""
    rows = with_truth(replicate.fit(scenario).estimates, replicate.truth(scenario))
    rows = rows[rows["quantity"] == "adults"]
    return rows.loc[(rows["se"] / rows["estimate"]).idxmin()]


def study(seed, changes):
    scenario, replicate = load_scenario("coastal", COMMON | changes), Replicate(seed, threads=1)
    result, true_pairs = replicate.kin(scenario), replicate.true_pairs(scenario)
    called, kept = by_pair(result.pairs), set(result.qc_samples.query("kept")["id"])
    half = [pair for pair, kin in by_pair(true_pairs).items() if kin == "HSP" and pair <= kept]
    found = adults(replicate, scenario)
    exact = adults(
        replicate, load_scenario("coastal", COMMON | changes | {"estimation.pairs": "true"})
    )
    return score_study(result, true_pairs) | {
        "found": np.mean([called.get(pair) == "HSP" for pair in half]),
        "false_stated": result.summary["expected_false_positives"],
        "lowered": result.summary["threshold_source"] == "abundance",
        "adults": found["truth"],
        "error": found["estimate"] / found["truth"] - 1,
        "holds": found["lower"] <= found["truth"] <= found["upper"],
        "error_of_true_pairs": exact["estimate"] / exact["truth"] - 1,
    }


def summarise(studies):
    mean, se = studies.mean(), studies.sem()
    return {
        "Adults": f"{mean['adults']:.0f}",
        "Threshold lowered": f"{mean['lowered']:.0%}",
        "HSPs found: mean, least": f"{mean['found']:.1%}, {studies['found'].min():.1%}",
        "Missed: stated, realised": f"{mean['stated']:.3f}, {mean['realised']:.3f}",
        "False: stated, realised": f"{mean['false_stated']:.1f}, {mean['false']:.1f}",
        "Bias of adults (SE)": f"{mean['error']:+.1%} ({se['error']:.1%})",
        "Coverage": f"{mean['holds']:.0%}",
        "Bias with the true pairs": f"{mean['error_of_true_pairs']:+.1%}",
        "Unreliable": f"{studies['doubted'].sum():.0f}",
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--studies", type=int, default=40)
    parser.add_argument("--first-seed", type=int, default=40001)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    options = parser.parse_args()
    for number, case in enumerate(options.cases):
        first = options.first_seed + 1000 * list(CASES).index(case)
        seeds = range(first, first + options.studies)
        row = summarise(pd.DataFrame([study(seed, CASES[case]) for seed in seeds]).astype(float))
        if number == 0:
            print("| Case | " + " | ".join(row) + " |\n|---|" + "---:|" * len(row))
        print(f"| `{case}` | " + " | ".join(row.values()) + " |", flush=True)


if __name__ == "__main__":
    main()
