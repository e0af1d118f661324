"""Time the genotype readers and writers: python benchmarks/reading.py

Times are CPU seconds. The peer is bcftools on the same file, or pandas for the table.
"""

from __future__ import annotations

import os
import shutil
import subprocess
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from kinfinding.formats.genotypes.exports import write_dosages
from kinfinding.formats.genotypes.plink import write_bed
from kinfinding.formats.genotypes.reading import read_genotypes
from kinfinding.formats.genotypes.vcf_writer import write_vcf
from kinfinding.genotypes import MISSING, Genotypes

SAMPLES, LOCI = 10_000, 3_000


def panel(num_samples: int, num_loci: int) -> Genotypes:
    rng = np.random.default_rng(1)
    frequency = rng.uniform(0.05, 0.5, num_loci)
    calls = np.empty((num_samples, num_loci), np.int8)
    for row in calls:
        draw = rng.random(num_loci)
        row[:] = (draw < frequency**2).astype(np.int8) + (draw < 1 - (1 - frequency) ** 2)
        row[draw * 1000 % 1 < 0.02] = MISSING
    ids = tuple(f"S{index}" for index in range(num_samples))
    loci = tuple(f"snp{index}" for index in range(num_loci))
    return Genotypes(ids, loci, calls, (("A", "G"),) * num_loci)


def cpu(task: Callable[..., object], *arguments: object) -> float:
    def used() -> float:
        return time.process_time() + os.times().children_user + os.times().children_system

    start = used()
    task(*arguments)
    return used() - start


def bcftools(*arguments: object) -> None:
    subprocess.run(["bcftools", *map(str, arguments)], check=True, stdout=subprocess.DEVNULL)


def show(task: str, seconds: float, baseline: str = "", other: float | None = None) -> None:
    versus = f"{seconds / other:6.2f} x {baseline} ({other:.2f} s)" if other else ""
    print(f"{task:<34}{seconds:7.2f} s  {versus}", flush=True)


def main(folder: Path) -> None:
    vcf, bed, table = folder / "x.vcf.gz", folder / "x.bed", folder / "x.csv"
    write_vcf(panel(5, 5), vcf)
    read_genotypes(vcf)  # Compile or load the kernel.

    def peer(*arguments: object) -> float | None:
        return cpu(bcftools, *arguments, vcf) if shutil.which("bcftools") else None

    data = panel(SAMPLES, LOCI)
    size = f"{SAMPLES:,} x {LOCI:,}"
    show(f"write VCF {size}", cpu(write_vcf, data, vcf), "bcftools view -Oz1", peer("view", "-Oz1"))
    base = cpu(read_genotypes, vcf)
    show(f"read VCF {size}", base, "bcftools view -Ou", peer("view", "-Ou"))
    show(f"write bed {size}", cpu(write_bed, data, bed))
    show(f"read bed {size}", cpu(read_genotypes, bed), "the VCF", base)
    write_dosages(panel(500, 500), table)
    read_genotypes(table)
    for samples, loci in ((SAMPLES, LOCI), (50_000, 100), (200, 50_000)):
        write_dosages(panel(samples, loci), table)
        ours, theirs = cpu(read_genotypes, table), cpu(pd.read_csv, table)
        show(f"read 0/1/2 {samples:,} x {loci:,}", ours, "read_csv", theirs)

    few = panel(SAMPLES // 10, LOCI)
    reads = np.array([[9, 0], [5, 4], [0, 11], [0, 0]], np.uint16)[few.calls]
    write_vcf(replace(few, reads=reads), vcf)
    read_genotypes(vcf)
    task = f"read VCF with AD {few.num_samples:,} x {LOCI:,}"
    show(task, cpu(read_genotypes, vcf), "bcftools view -Ou", peer("view", "-Ou"))

    for samples, loci in ((10 * SAMPLES, LOCI), (SAMPLES, 10 * LOCI)):
        write_vcf(panel(samples, loci), vcf)
        show(f"read VCF {samples:,} x {loci:,}", cpu(read_genotypes, vcf), "a tenth of it", base)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
