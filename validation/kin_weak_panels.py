"""Stated against realised errors of POP and FSP on weak panels, and fits to the POPs alone.

    python -m validation.kin_weak_panels --studies 60

The animals come from the tests' own gene dropping, which shares nothing with the kin-finder.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import ckmr_ibm
from kinfinding import find_kin
from tests.kin.studies import adults_and_young, microsatellites
from tests.kin.toy import Toy, calls_of

ADULTS, SAMPLED, TWINS = 5000, 600, 100
PANELS = {  # Loci, alleles, and the miscall rate. The kin-finder starts from 0.5%.
    "60-snps": (60, 2, 0.005),
    "100-snps": (100, 2, 0.005),
    "200-snps": (200, 2, 0.005),
    "10-microsatellites": (10, 10, 0.005),
    "15-microsatellites": (15, 10, 0.005),
    "60-snps-1%": (60, 2, 0.01),
    "100-snps-2%": (100, 2, 0.02),
    "10-microsatellites-2%": (10, 10, 0.02),
    "40-microsatellites-25%": (40, 10, 0.25),
}
SCENARIO = """
[species]
max_age = 20
female_maturity = { a50 = 8.0, a95 = 8.0 }
male_maturity = { a50 = 8.0, a95 = 8.0 }
[estimation]
model = "adults-only"
kin = ["POP"]
account_for = ["false-negatives", "false-positives"]
fixed = { trend = 0.0, adult_survival = 0.8 }
"""


def study(seed, panel, scenario):
    loci, alleles, miscall = PANELS[panel]
    toy = Toy(seed, loci, alleles=alleles)
    samples = adults_and_young(toy, ADULTS, SAMPLED, twins=TWINS)
    genotypes = (
        toy.genotypes(error=miscall) if alleles == 2 else microsatellites(toy, miscall=miscall)
    )
    result = find_kin(genotypes, samples=samples if seed % 2 else None, threads=1)
    summary, row = result.summary, {}
    for kin in ("POP", "FSP"):
        right, stated = calls_of(result, toy.pairs[kin]) == kin, summary["close_kin_errors"][kin]
        row |= {
            f"{kin} stated": stated["missed"],
            f"{kin} realised": 1 - right.mean(),
            f"{kin} false stated": stated["expected_false"],
            f"{kin} false": summary["num_pairs"][kin] - right.sum(),
        }
    tables = {"samples": samples, "pairs": result.pairs, "qc_samples": result.qc_samples}
    estimates = ckmr_ibm.fit(scenario, kinfinding=summary, **tables).estimates
    adults = estimates[estimates["quantity"] == "adults"].iloc[-1]
    return row | {
        "error": adults["estimate"] / ADULTS - 1,
        "covered": adults["lower"] <= ADULTS <= adults["upper"],
        "miscall": summary["error_rate"],
        "doubted": not summary["error_rates_reliable"],
    }


def summarise(studies):
    mean, row = studies.mean(), {}
    for kin in ("POP", "FSP"):
        gap = studies[f"{kin} stated"] - studies[f"{kin} realised"]
        row[f"{kin}s missed: stated, realised (SE)"] = (
            f"{mean[f'{kin} stated']:.3f}, {mean[f'{kin} realised']:.3f} ({gap.sem():.3f})"
        )
        row[f"False {kin}s: stated, realised"] = (
            f"{mean[f'{kin} false stated']:.1f}, {mean[f'{kin} false']:.1f}"
        )
    return row | {
        "Miscalls found": f"{mean['miscall']:.3f}",
        "Bias of adults (SE)": f"{mean['error']:+.1%} ({studies['error'].sem():.1%})",
        "Coverage": f"{mean['covered']:.0%}",
        "Unreliable": f"{np.sum(studies['doubted'])}",
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--studies", type=int, default=60)
    parser.add_argument("--first-seed", type=int, default=20001)
    parser.add_argument("--panels", nargs="+", choices=PANELS, default=list(PANELS))
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        scenario = Path(folder) / "fit.toml"
        scenario.write_text(SCENARIO, encoding="utf-8")
        for number, panel in enumerate(options.panels):
            first = options.first_seed + 1000 * list(PANELS).index(panel)
            seeds = range(first, first + options.studies)
            row = summarise(pd.DataFrame([study(seed, panel, scenario) for seed in seeds]))
            if number == 0:
                print("| Panel | " + " | ".join(row) + " |\n|---|" + "---:|" * len(row))
            print(f"| `{panel}` | " + " | ".join(row.values()) + " |", flush=True)


if __name__ == "__main__":
    main()
