"""Simulated genotypes in other people's programs."""

import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

from kinfinding.formats.genotypes.plink import write_bed
from kinfinding.formats.genotypes.vcf_writer import write_vcf
from tests.genetics.helpers import ENGINES, families, simulate


def tool(name, *arguments):
    if shutil.which(name) is None:
        pytest.skip(f"{name} is not installed")
    command = [name, *map(str, arguments)]
    return subprocess.run(command, check=True, capture_output=True, text=True)


@pytest.fixture(scope="module", params=ENGINES)
def exported(request, tmp_path_factory):
    folder, (pedigree, pairs) = tmp_path_factory.mktemp("export"), families(60)
    keys = {"engine": request.param, "error_rate": 0.005, "missing_rate": 0.02}
    genotypes = simulate(pedigree, **keys).genotypes
    write_vcf(genotypes, folder / "g.vcf.gz")
    write_bed(genotypes, folder / "g.bed")
    return folder, genotypes, pairs


def test_bcftools_indexes_the_vcf_and_reads_the_same_calls(exported):
    folder, genotypes, _ = exported
    tool("bcftools", "index", folder / "g.vcf.gz")
    read = tool("bcftools", "query", "-r", "LG30", "-f", r"[%GT ]\n", folder / "g.vcf.gz")
    assert not read.stderr
    codes = {"0/0": 0, "0/1": 1, "1/1": 2, "./.": -1}
    calls = [[codes[call] for call in line.split()] for line in read.stdout.splitlines()]
    assert np.array_equal(calls, genotypes.calls.T[np.array(genotypes.chromosomes) == "LG30"])


@pytest.mark.parametrize(("flag", "name"), [("--vcf", "g.vcf.gz"), ("--bfile", "g")])
def test_plink_finds_the_kinship_of_half_sibs(exported, flag, name):
    folder, genotypes, pairs = exported
    options = "--make-king-table", "--threads", 1, "--memory", 700, "--out", folder / "king"
    tool("plink2", flag, folder / name, "--allow-extra-chr", *options)
    king = pd.read_csv(folder / "king.kin0", sep="\t").rename(columns=lambda c: c.lstrip("#"))
    assert king["NSNP"].mean() > 0.95 * genotypes.num_loci  # No chromosome was taken for X or Y.
    both = pd.concat([king, king.rename(columns={"IID1": "IID2", "IID2": "IID1"})])
    found = pairs.merge(both, left_on=["id_1", "id_2"], right_on=["IID1", "IID2"])
    means = found.groupby("kin")["KINSHIP"].mean()
    assert means["HSP"] == pytest.approx(0.12, abs=0.012)
    assert means["POP"] == pytest.approx(0.24, abs=0.012)
    assert means["UP"] == pytest.approx(0, abs=0.015)
