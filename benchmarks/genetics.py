"""Speed and memory of the genetics stage at full mako scale, by engine.

    python benchmarks/genetics.py

Each row runs in a fresh process on one thread, after a small run that loads the compiled code.
Founders are the coalescent panel and every founder haplotype. Inheritance is the engine alone, on
the same pruned pedigree and the same founders. Memory is the whole process's peak.
"""

from __future__ import annotations

import multiprocessing
import tempfile
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from population import SMALL, peak_megabytes

from ckmr_ibm.genetics.fixed_pedigree import FixedPedigree
from ckmr_ibm.genetics.gene_drop import GeneDrop
from ckmr_ibm.genetics.genotyping import genome_and_panel, simulate_genotypes
from ckmr_ibm.genetics.haplotypes import founder_haplotypes
from ckmr_ibm.genetics.lineage import trace_lineage
from ckmr_ibm.population.pedigree.arrays import Pedigree
from ckmr_ibm.population.simulation import simulate_population
from ckmr_ibm.scenario.genetics import Genetics
from ckmr_ibm.scenario.loading import load_scenario
from kinfinding.formats.genotypes.vcf_writer import write_vcf
from kinfinding.support.work import substream

SEED = np.random.SeedSequence(1)
ENGINES = {"msprime": FixedPedigree, "gene-drop": GeneDrop}
PARTS = ("founders", "inheritance", "whole stage", "VCF")


def measure(engine: str, pedigree: Pedigree) -> tuple[Counter, float]:
    seconds: Counter = Counter()

    def timed(part, function, *arguments, **options):
        start = time.process_time()
        result = function(*arguments, **options)
        seconds[part] += time.process_time() - start
        return result

    simulate_genotypes(Genetics(engine=engine, chromosomes=1, loci=10), pedigree, SEED, threads=1)
    genetics, lineage = Genetics(engine=engine), trace_lineage(pedigree)
    genome, panel = timed("founders", genome_and_panel, genetics, SEED)
    demes = np.zeros(len(lineage.birth_year), np.int32)
    for number, chromosome in enumerate(genome):
        here, seed = panel.chromosome_numbers == number, substream(SEED, number)
        chances = panel.chances[:, :, here]
        bits = timed("founders", founder_haplotypes, lineage, demes, chances, substream(seed, 0))
        descent = timed("inheritance", ENGINES[engine], lineage, chromosome, seed)
        timed("inheritance", descent.inherit, bits, panel.positions[here])
        del descent
    if engine == "gene-drop":  # The other parts do not depend on the engine.
        result = timed("whole stage", simulate_genotypes, genetics, pedigree, SEED, threads=1)
        with tempfile.TemporaryDirectory() as folder:
            timed("VCF", write_vcf, result.genotypes, Path(folder, "g.vcf.gz"), threads=1)
    return seconds, peak_megabytes()


def main() -> None:
    full, small = (
        simulate_population(load_scenario("mako", changes), SEED).pedigree
        for changes in ({}, SMALL)
    )
    cases = {
        "gene-drop, 2,250 samples": ("gene-drop", small),
        "gene-drop, mako": ("gene-drop", full),
        "msprime, mako": ("msprime", full),
    }
    context, inheritance = multiprocessing.get_context("spawn"), {}
    print(f"{'CPU seconds':26}{''.join(f'{part:>13}' for part in PARTS)}{'peak MB':>9}")
    for label, case in cases.items():
        with ProcessPoolExecutor(1, context) as pool:
            seconds, peak = pool.submit(measure, *case).result()
        inheritance[label] = seconds["inheritance"]
        cells = "".join(f"{seconds[part]:13.2f}" if part in seconds else " " * 13 for part in PARTS)
        print(f"{label:26}{cells}{peak:9.0f}", flush=True)
    ratio = inheritance["msprime, mako"] / inheritance["gene-drop, mako"]
    print(f"\nInheritance by gene-drop is {ratio:.0f} times as fast as by msprime.")


if __name__ == "__main__":
    main()
