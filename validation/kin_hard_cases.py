"""Kin-finding in nurseries, a small stock, mixed stocks and poor DNA, beside plink2's KING.

    python -m validation.kin_hard_cases --studies 30

The small stock comes from the simulator, and the rest from the tests' own gene dropping.
"""

import argparse
import shutil
import subprocess
import sys
import tempfile
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from ckmr_ibm.replicate.pipeline import Replicate
from ckmr_ibm.scenario.loading import load_scenario
from kinfinding import Settings, find_kin
from kinfinding.formats.genotypes.plink import write_bed
from tests.kin.studies import PAIRS, Stocks, add_nursery, sequenced, with_faults
from tests.kin.toy import Toy
from validation.kin_error_rates import SECOND_ORDER, by_pair

LOCI = 2000
KING_FIRST_ORDER = 2**-2.5
SMALL_STOCK = {"population.females": 170, "sampling.per_year": 40, "genetics.engine": "gene-drop"}


def truth_of(toy):
    return {frozenset(pair): kin for kin, pairs in toy.pairs.items() for pair in pairs}


def nursery(seed, mothers, juveniles=160, **options):
    toy = add_nursery(Toy(seed, LOCI), mothers, juveniles, **options)
    return toy.genotypes(), truth_of(toy)


def small_stock(seed):
    scenario, replicate = load_scenario("coastal", SMALL_STOCK), Replicate(seed, threads=1)
    return replicate.genotypes(scenario).genotypes, by_pair(replicate.true_pairs(scenario))


def two_stocks(seed, fst, admixed=False):
    toy = Stocks(seed, LOCI, fst)
    for stock, share in {None: 1}.items() if admixed else enumerate((0.75, 0.25)):
        toy.with_stock(stock, **{kin: int(share * count) for kin, count in PAIRS.items()})
    return toy.genotypes(), truth_of(toy)


def uneven_dropout(seed):
    toy = Toy(seed, LOCI).with_pairs(**PAIRS)
    rates = toy.random.uniform(0, 0.3, len(toy.ids))
    return with_faults(toy, toy.genotypes(), dropout=rates), truth_of(toy)


def reads(seed, depth, calls_only=False):
    toy = Toy(seed, LOCI).with_pairs(**PAIRS)
    genotypes = sequenced(toy, depth)
    return replace(genotypes, reads=None) if calls_only else genotypes, truth_of(toy)


CASES = {
    "2-litters": partial(nursery, mothers=2, juveniles=30, sires=2, males=20),
    **{f"{count}-mothers": partial(nursery, mothers=count) for count in (5, 10, 20, 40)},
    "100-adults": small_stock,
    **{f"fst-{fst}": partial(two_stocks, fst=fst) for fst in (0.01, 0.05)},
    **{f"fst-{fst}-admixed": partial(two_stocks, fst=fst, admixed=True) for fst in (0.01, 0.05)},
    "dropout-0-30": uneven_dropout,
    "depth-3": partial(reads, depth=3),
    "depth-3-calls": partial(reads, depth=3, calls_only=True),
    "depth-8": partial(reads, depth=8),
    "depth-8-calls": partial(reads, depth=8, calls_only=True),
}


def king_kinship(genotypes):
    with tempfile.TemporaryDirectory() as folder:
        stem = Path(folder) / "study"
        write_bed(genotypes, stem.with_suffix(".bed"))
        options = ["--make-king", "square", "bin", "--allow-extra-chr", "--memory", "700"]
        command = ["plink2", "--bfile", stem, *options, "--threads", "1", "--out", stem]
        subprocess.run(command, check=True, capture_output=True)
        return np.fromfile(f"{stem}.king.bin").reshape(genotypes.num_samples, -1)


def found_at(scores, is_second, is_distant, false):
    """True pairs above the best threshold that lets in only this many false ones."""
    return int((scores[is_second] > np.sort(scores[is_distant])[-false - 1]).sum())


def score_study(genotypes, truth, settings):
    result = find_kin(genotypes, settings=settings, threads=1)
    summary, ids = result.summary, pd.Index(genotypes.sample_ids)

    def as_matrix(kin_by_pair):
        matrix = np.full((len(ids), len(ids)), "UP", dtype="U4")
        places = ids.get_indexer([name for pair in kin_by_pair for name in pair]).reshape(-1, 2)
        matrix[places.min(axis=1), places.max(axis=1)] = list(kin_by_pair.values())
        return matrix

    # Both methods are spared the recaptures. Other dropped samples count against us.
    distinct = (result.qc_samples["reason"] != "duplicate").to_numpy()
    pairs = np.triu(np.outer(distinct, distinct), 1)
    true, call = as_matrix(truth)[pairs], as_matrix(by_pair(result.pairs))[pairs]
    second, first = np.isin(true, SECOND_ORDER), np.isin(true, ["POP", "FSP", "DUP"])
    distant = ~second & ~first
    false = int((distant & (call == "HSP")).sum())
    king = king_kinship(genotypes)[pairs]
    king[king > KING_FIRST_ORDER] = -np.inf
    ours, candidates = np.full(pairs.shape, -np.inf), result.evidence.candidates
    ours[tuple(candidates.pairs.T)] = candidates.adjusted
    ours = np.where(np.isin(call, ["POP", "FSP"]), -np.inf, ours[pairs])
    return {
        "second": second.sum(),
        "stated": summary["false_negative_rate"],
        "realised": np.mean(call[second] != "HSP"),
        "false": false,
        "called": (call[second] == "HSP").sum(),
        "ranked": found_at(ours, second, distant, false),
        "king": found_at(king, second, distant, false),
        "first": first.sum(),
        "first_right": (call[first] == true[first]).sum(),
        "dropped": (~result.qc_samples["kept"] & distinct).mean(),
        "distrusted": not summary["error_rates_reliable"],
    }


def summarise(studies):
    mean, total = studies.mean(), studies.sum()
    gap = studies["stated"] - studies["realised"]
    return {
        "HSPs": f"{mean['second']:.0f}",
        "Missed, stated": f"{mean['stated']:.3f}",
        "Missed, realised": f"{mean['realised']:.3f}",
        "Difference (SE)": f"{gap.mean():+.3f} ({gap.sem():.3f})",
        "False (SE)": f"{mean['false']:.2f} ({studies['false'].sem():.2f})",
        "Called": f"{mean['called']:.1f}",
        "PLOD at best": f"{mean['ranked']:.1f}",
        "KING at best": f"{mean['king']:.1f}",
        "POP and FSP right": f"{total['first_right'] / total['first']:.1%}",
        "Samples dropped": f"{mean['dropped']:.2%}",
        "Warned unreliable": f"{total['distrusted']:.0f}",
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--studies", type=int, default=30)
    parser.add_argument("--first-seed", type=int, default=5001)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--budget", type=float, default=1.0, help="of false positives")
    options = parser.parse_args()
    settings = Settings(max_false_positives=options.budget)
    if not shutil.which("plink2"):
        sys.exit("This validation needs plink2 on the PATH.")
    for number, case in enumerate(options.cases):
        # A case with calls alone sees the same studies as the one with reads.
        first = options.first_seed + 100 * list(CASES).index(case.removesuffix("-calls"))
        seeds = range(first, first + options.studies)
        row = summarise(pd.DataFrame([score_study(*CASES[case](seed), settings) for seed in seeds]))
        if number == 0:
            print("| Case | " + " | ".join(row) + " |\n|---|" + "---:|" * len(row))
        print(f"| `{case}` | " + " | ".join(row.values()) + " |", flush=True)


if __name__ == "__main__":
    main()
