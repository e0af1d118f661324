"""Stated against realised error rates of kin-finding, over many simulated mako studies.

    python validation/kin_error_rates.py --studies 60
    python validation/kin_error_rates.py --planted

The population is scaled down so that 2,250 samples hold about as many kin pairs as the full study.
"""

import argparse

import numpy as np
import pandas as pd

from ckmr_ibm.replicate.pipeline import Replicate
from ckmr_ibm.scenario.loading import load_scenario

SCALED = {"population.females": 40_000, "sampling.per_year": 450, "genetics.engine": "gene-drop"}
DIRTY = {"genetics.null_allele_frequency": 0.05, "genetics.missing_rate": 0.1}
CASES = {
    "1500": {"genetics.loci": 1500},
    "3000": {"genetics.loci": 3000},
    "1500-dirty": {"genetics.loci": 1500, **DIRTY},
    "3000-dirty": {"genetics.loci": 3000, **DIRTY},
    # The kin-finder goes on assuming 41 chromosomes and 0.5% miscalls.
    "3000-wrong-genome": {"genetics.chromosomes": 24, "genetics.error_rate": 0.015},
    "3000-few-kin": {"sampling.per_year": 100},
}
PLANTED = {f"genetics.{fault}_rate": 0.02 for fault in ("contamination", "duplicate", "replicate")}
SECOND_ORDER = ["HSP", "GGP", "FTP"]
THIRD_ORDER = ["HTP", "FCP", "GGGP"]


def by_pair(pairs):
    return dict(zip(map(frozenset, pairs[["id_1", "id_2"]].to_numpy()), pairs["kin"], strict=True))


def score_study(result, true_pairs):
    summary, called, truth = result.summary, by_pair(result.pairs), by_pair(true_pairs)
    kept = set(result.qc_samples.loc[result.qc_samples["kept"], "id"])
    rows = [(kin, called.get(pair, "UP")) for pair, kin in truth.items() if pair <= kept]
    true, call = np.array(rows).T
    second = np.isin(true, SECOND_ORDER)
    missed = np.mean(call[second] != "HSP")
    low, high = summary["false_negative_interval"]
    near = {*SECOND_ORDER, "POP", "FSP"}
    return {
        "second": second.sum(),
        "stated": summary["false_negative_rate"],
        "realised": missed,
        "covered": low <= missed <= high,
        "width": high - low,
        "false": sum(kin == "HSP" and truth.get(pair) not in near for pair, kin in called.items()),
        "third_called": np.sum(np.isin(true, THIRD_ORDER) & (call == "HSP")),
        "third_stated": sum(summary["call_rates"][k] * np.sum(true == k) for k in THIRD_ORDER),
        **{kin: np.sum(true == kin) for kin in ("POP", "FSP")},
        **{f"{kin}_right": np.sum((true == kin) & (call == kin)) for kin in ("POP", "FSP")},
        "samples_lost": 1 - summary["num_samples"] / summary["num_samples_read"],
        "loci_lost": 1 - summary["num_loci"] / summary["num_loci_read"],
        "doubted": not summary["error_rates_reliable"],
        "error_rate": summary["error_rate"],
        "null": summary["mean_null_frequency"],
        "chromosomes": summary["effective_chromosomes"],
    }


def summarise(studies):
    mean, total = studies.mean(), studies.sum()
    gap = studies["stated"] - studies["realised"]
    return {
        "Second-order pairs a study": f"{mean['second']:.0f}",
        "False-negative rate, stated": f"{mean['stated']:.3f}",
        "False-negative rate, realised": f"{mean['realised']:.3f}",
        "Stated less realised (SE)": f"{gap.mean():+.3f} ({gap.sem():.3f})",
        "Mean absolute difference": f"{gap.abs().mean():.3f}",
        "Interval covers": f"{mean['covered']:.0%}",
        "Interval width": f"{mean['width']:.3f}",
        "False positives a study (SE)": f"{mean['false']:.2f} ({studies['false'].sem():.2f})",
        "Third-order pairs called, by `call_rates`": f"{mean['third_stated']:.2f}",
        "Third-order pairs called, realised": f"{mean['third_called']:.2f}",
        "POPs called right": f"{total['POP_right']:.0f} of {total['POP']:.0f}",
        "FSPs called right": f"{total['FSP_right']:.0f} of {total['FSP']:.0f}",
        "Samples dropped": f"{mean['samples_lost']:.3%}",
        "Loci dropped": f"{mean['loci_lost']:.3%}",
        "Studies warned as unreliable": f"{total['doubted']:.0f}",
        "Miscall rate, estimated": f"{mean['error_rate']:.4f}",
        "Null frequency, estimated": f"{mean['null']:.3f}",
        "Effective chromosomes": f"{mean['chromosomes']:.1f}",
    }


def planted_faults(first_seed):
    print("| Level | Read depth | Contaminated caught | Duplicates found | Sound samples lost |")
    print("|---:|---:|---:|---:|---:|")
    cases = [(level, None) for level in (1.0, 0.5, 0.25, 0.1)] + [(0.25, 8), (0.1, 8), (0.1, 20)]
    for number, (level, depth) in enumerate(cases):
        keys = {"genetics.contamination_level": level}
        keys |= {"genetics.read_depth": depth} if depth else {}
        scenario = load_scenario("mako", SCALED | PLANTED | keys)
        replicate = Replicate(first_seed + number, threads=1)
        truth = replicate.genotypes(scenario).truth["assay"].set_index("id")
        result = replicate.kin(scenario)
        reason, called = result.qc_samples.set_index("id")["reason"], by_pair(result.pairs)
        mixed = truth["contaminated_by"].notna()
        original = truth["duplicate_of"].fillna(truth["replicate_of"]).dropna()
        copies = [frozenset(pair) for pair in original.items() if not mixed[list(pair)].any()]
        found = sum(called.get(pair) == "DUP" for pair in copies)
        lost = reason.notna() & (reason != "duplicate")
        print(
            f"| {level} | {depth or 'none'} | {lost[mixed].sum()} of {mixed.sum()} "
            f"| {found} of {len(copies)} | {lost[~mixed].sum()} of {(~mixed).sum()} |"
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--studies", type=int, default=60)
    parser.add_argument("--first-seed", type=int, default=1001)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--planted", action="store_true", help="plant bad samples instead")
    options = parser.parse_args()
    if options.planted:
        planted_faults(options.first_seed)
        return
    columns = {}
    for number, case in enumerate(CASES):
        if case not in options.cases:
            continue
        scenario, studies = load_scenario("mako", SCALED | CASES[case]), []
        for study in range(options.studies):
            replicate = Replicate(options.first_seed + number * options.studies + study, threads=1)
            studies.append(score_study(replicate.kin(scenario), replicate.true_pairs(scenario)))
        columns[case] = summarise(pd.DataFrame(studies))
    print("| | " + " | ".join(columns) + " |\n|---|" + "---:|" * len(columns))
    for name, row in pd.DataFrame(columns).iterrows():
        print(f"| {name} | " + " | ".join(row) + " |")


if __name__ == "__main__":
    main()
