"""Stated against realised error rates with a genome map, good or bad.

    python -m validation.segments mako --studies 20
    python -m validation.segments grandparents --studies 4
    python -m validation.segments hard --studies 6

Each study is searched once, and then scored with every map of its case.
"""

import argparse
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from ckmr_ibm.genetics.analyst_map import analyst_map
from ckmr_ibm.replicate.pipeline import Replicate
from ckmr_ibm.scenario.genetics import Genetics
from ckmr_ibm.scenario.loading import load_scenario
from kinfinding import Settings, find_kin
from tests.kin.studies import Stocks, add_nursery, sequenced
from tests.kin.toy import Toy
from tests.segments.studies import Interference, UnevenSexes, true_map
from validation.kin_error_rates import SCALED, SECOND_ORDER, by_pair

MAPS = {
    "whole": {"mapped_share": 1},
    "poor": {"mapped_share": 0.7, "misplaced_share": 0.05},
    "30% misplaced": {"mapped_share": 1, "misplaced_share": 0.3},
    "200 scaffolds": {"mapped_share": 1, "scaffolds": 200},
    "2,000 scaffolds": {"mapped_share": 1, "scaffolds": 2000},
    "shuffled": {"mapped_share": 1, "misplaced_share": 1},
}
# The young and the very old of a small stock, among which grandparents are common.
WITH_ELDERS = SCALED | {
    "population.females": 25_000,
    "sampling.per_year": 200,
    "sampling.years": list(range(2020, 2037, 2)),
    "sampling.lethal": False,
    "sampling.selectivity": {"shape": "table", "values": [0.05] * 3 + [0.0] * 11 + [1.0] * 19},
}
PAIRS = {"HSP": 150, "GGP": 40, "FTP": 10, "HTP": 200, "HCP": 50, "FSP": 8, "POP": 8}


def related_species(table, random):
    """Another species' assembly: the blocks of each chromosome are reordered or moved away."""
    block = table["chromosome"] + "/" + (table["position"] // 25_000_000).astype(str)
    numbers, names = pd.factorize(block)
    homes = table["chromosome"].groupby(numbers).first().to_numpy()
    homes = np.where(random.random(len(names)) < 0.15, random.permutation(homes), homes)
    within = (table["position"] % 25_000_000) * random.choice([-1, 1], len(names))[numbers]
    table = table.assign(
        chromosome=homes[numbers], position=within, block=random.permutation(len(names))[numbers]
    )
    rank = table.groupby("chromosome")["block"].rank(method="dense")
    return table.assign(position=25_000_000 * (rank - 1) + within % 25_000_000)


def uneven(table, _):
    """Crossovers crowd at the ends, and chromosomes of one map length differ sixfold in size."""
    share, size = table["position"] / 1e8, np.sqrt(pd.factorize(table["chromosome"])[0] + 1)
    return table.assign(position=1e8 * size * share**2 * (3 - 2 * share))


def maps_of(genotypes, names, seed):
    seed = np.random.SeedSequence(seed)
    for name in names:
        table = analyst_map(Genetics(**MAPS.get(name, MAPS["whole"])), genotypes, seed)
        change = {"related species": related_species, "uneven": uneven}.get(name)
        yield name, change(table, np.random.default_rng(seed)) if change else table


def simulated(changes, seed, species="mako", replicate=None):
    scenario = load_scenario(species, {"genetics.engine": "gene-drop"} | changes)
    replicate = replicate or Replicate(seed, threads=1)
    genotypes = replicate.genotypes(scenario).genotypes
    return genotypes, replicate.samples(scenario), by_pair(replicate.true_pairs(scenario))


def of_toy(make, seed, assay=Toy.genotypes):
    toy = make(seed)
    table = true_map(toy)
    sites = {"chromosomes": tuple(table["chromosome"]), "positions": table["position"].to_numpy()}
    truth = {frozenset(pair): kin for kin, pairs in toy.pairs.items() for pair in pairs}
    # Half of the half siblings are known to be of one cohort.
    ages = {second: 0 for _, second in toy.pairs["HSP"][::2]} | dict.fromkeys(
        (a for a, _ in toy.pairs["HSP"]), 0
    )
    samples = pd.DataFrame({"id": toy.ids, "sample_year": 2020, "age": map(ages.get, toy.ids)})
    return replace(assay(toy), **sites), samples, truth


def two_stocks(seed):
    return Stocks(seed, 3000, 0.05).with_stock(0, **PAIRS).with_stock(1, HSP=50, HTP=60)


def slow_fathers(seed):
    return UnevenSexes(seed, 3000).with_pairs(**PAIRS).with_paternal_half_siblings(100, ratio=2)


POOR_DNA = {
    "genetics.null_allele_frequency": 0.05,
    "genetics.missing_rate": 0.1,
    "genetics.dropout_rate": 0.1,
    "genetics.dropout_sample_cv": 0.8,
}
WHOLE = ["whole"]
HARD = {
    "mako": (partial(simulated, SCALED), [*list(MAPS)[2:5], "related species", "uneven"]),
    "1,000 SNPs": (partial(simulated, SCALED | {"genetics.loci": 1000}), WHOLE),
    "poor DNA": (partial(simulated, SCALED | POOR_DNA), WHOLE),
    "disequilibrium": (partial(simulated, SCALED | {"genetics.effective_size": 30}), WHOLE),
    "12 chromosomes of 2 M": (
        partial(simulated, SCALED | {"genetics.chromosomes": 12, "genetics.morgans": 2.0}),
        WHOLE,
    ),
    "few kin, 15 chromosomes": (
        partial(simulated, SCALED | {"genetics.chromosomes": 15, "sampling.per_year": 90}),
        WHOLE,
    ),
    "100 adults": (
        partial(simulated, {"population.females": 170, "sampling.per_year": 40}, species="coastal"),
        WHOLE,
    ),
    "nursery": (partial(of_toy, lambda seed: add_nursery(Toy(seed, 2000), 10, 160)), WHOLE),
    "two stocks": (partial(of_toy, two_stocks), WHOLE),
    "3 reads": (
        partial(
            of_toy,
            lambda seed: Toy(seed, 3000).with_pairs(**PAIRS),
            assay=partial(sequenced, depth=3),
        ),
        WHOLE,
    ),
    "interference": (
        partial(of_toy, lambda seed: Interference(seed, 3000).with_pairs(**PAIRS)),
        WHOLE,
    ),
    "slow fathers": (partial(of_toy, slow_fathers), WHOLE),
    "600 SNPs, no third order": (
        partial(of_toy, lambda seed: Toy(seed, 600, chromosomes=10).with_pairs(2500, HSP=150)),
        WHOLE,
    ),
}


def score(result, truth):
    about, table = result.summary.get("map", {}), result.pairs[result.pairs["kin"] == "HSP"]
    called = by_pair(table.assign(kin=table.get("lod_ggp_hsp", 0) > 0))
    kept = set(result.qc_samples.loc[result.qc_samples["kept"], "id"])
    second = {pair: kin for pair, kin in truth.items() if kin in SECOND_ORDER and pair <= kept}
    row = {
        "used": float(about.get("used", np.nan)),
        "pairs": len(second),
        "stated": result.summary["false_negative_rate"],
        "missed": np.mean([pair not in called for pair in second]),
        "false": sum(truth.get(pair) not in (*SECOND_ORDER, "POP", "FSP") for pair in called),
        "budget": result.summary["expected_false_positives"],
    }
    for kin in ("GGP", "HSP") if about.get("used") else ():
        patterns = [called[pair] for pair in called if second.get(pair) == kin]
        row |= {f"{kin} called": len(patterns), f"{kin} as GGP": sum(patterns)}
        row[f"{kin} stated"] = about["grandparent_pattern"][kin] * len(patterns)
    return row


def rows_of(case, study, maps, seed, settings):
    genotypes, samples, truth = study
    plain = find_kin(genotypes, samples=samples, settings=settings, threads=1)
    yield {"case": case, "map": "none", **score(plain, truth)}
    for name, table in maps_of(genotypes, maps, seed):
        yield {"case": case, "map": name, **score(plain.with_map(table), truth)}


def show(rows):
    print(
        "| Case | Map | Used | Pairs | Missed, stated | Missed, realised (SE) | Against no map "
        "| False, stated | False, realised | GGPs recognised, stated | realised "
        "| HSPs like GGPs, stated | realised |\n|---|---|" + "---:|" * 11
    )
    table = pd.DataFrame(rows)
    none = table[table["map"] == "none"].groupby("case")["missed"].mean()
    for (case, name), each in table.groupby(["case", "map"], sort=False):
        mean, total = each.mean(numeric_only=True), each.sum(numeric_only=True)
        cells = [
            "" if name == "none" else f"{total['used']:.0f} of {len(each)}",
            f"{mean['pairs']:.0f}",
            f"{mean['stated']:.3f}",
            f"{mean['missed']:.3f} ({each['missed'].sem():.3f})",
            f"{mean['missed'] / none[case]:.2f}" if none[case] and name != "none" else "",
            f"{mean['budget']:.1f}",
            f"{mean['false']:.1f}",
        ]
        for kin in ("GGP", "HSP"):
            count = total.get(f"{kin} called", 0)
            shares = (total[f"{kin} {what}"] / count for what in ("stated", "as GGP"))
            cells += [f"{share:.3f}" for share in shares] if count >= 100 else ["", ""]
        print(f"| {case} | {name} | " + " | ".join(cells) + " |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("table", choices=["mako", "grandparents", "hard"])
    parser.add_argument("--studies", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=7001)
    parser.add_argument("--budget", type=float, default=1.0)
    parser.add_argument("--cases", nargs="+", choices=HARD, default=list(HARD))
    options, rows = parser.parse_args(), []
    settings = Settings(max_false_positives=options.budget)
    for seed in range(options.first_seed, options.first_seed + options.studies):
        if options.table == "hard":
            for case in options.cases:
                make, maps = HARD[case]
                rows += rows_of(case, make(seed), maps, seed, settings)
            continue
        replicate, base = Replicate(seed, threads=1), {} if options.table == "mako" else WITH_ELDERS
        for loci, maps in ((3000, ["whole", "poor", "shuffled"]), (10_000, WHOLE)):
            study = simulated(base | {"genetics.loci": loci}, seed, replicate=replicate)
            rows += rows_of(f"{loci:,} SNPs", study, maps, seed, settings)
    show(rows)


if __name__ == "__main__":
    main()
