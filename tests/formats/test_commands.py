"""`ckmr convert`, and what the other commands add to the reading of users' tables."""

import math
import re
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import ckmr_ibm
from kinfinding.formats.genotypes.reading import read_genotypes
from kinfinding.formats.genotypes.vcf_writer import write_vcf
from kinfinding.support.errors import InputError
from tests.formats import examples

TARGETS = {"x.vcf.gz": None, "x.vcf": None, "x.bed": None, "x.csv": None, "x.dat": None}


@pytest.mark.parametrize(("name", "to"), [*TARGETS.items(), ("x.txt", "sequoia")])
def test_what_is_written_reads_back(name, to, data, saved, tmp_path):
    results = ckmr_ibm.convert(saved(examples.dart(data)), out=tmp_path / name, to=to)
    assert "DArT one-row" in results.notes[0] and name in results.notes[1]
    for path in (tmp_path / name, *tmp_path.glob("x_genotypes.txt")):
        read = read_genotypes(path)
        assert read.sample_ids == data.sample_ids
        np.testing.assert_array_equal(read.calls, data.calls)


def test_the_files_as_other_programs_see_them(saved, tmp_path):
    source = saved("sample,m,n,o\n=a,120/124,A/G,A/A\nb,128/128,G/G,NA\n")
    results = ckmr_ibm.convert(source, out=tmp_path / "x.csv")
    assert (tmp_path / "x.csv").read_text() == "sample,n,o\n'=a,1,0\nb,2,NA\n"
    assert "left out 1 locus with more than two alleles" in results.warnings[0]
    ckmr_ibm.convert(source, out=tmp_path / "x.dat")
    assert (tmp_path / "x_genotypes.txt").read_text() == "=a 1 2 1 2 1 1\nb 3 3 2 2 0 0\n"
    lines = [line for line in (tmp_path / "x.dat").read_text().splitlines() if line]
    assert [line.split()[0] for line in (*lines[2:4], *lines[25:27])] == ["2", "3", "=a", "b"]
    samples = saved("id,sex,year,age\nb,M,2020,3\n=a,,2020,\nc,F,2020,1\n", "samples.csv")
    ckmr_ibm.convert(source, out=tmp_path / "s.txt", to="sequoia", samples=samples)
    assert (tmp_path / "s.txt").read_text() == "=a 1 0\nb 2 -9\n"
    assert (tmp_path / "s_life_history.txt").read_text() == "ID Sex BirthYear\nb 2 2017\n=a 3 NA\n"


def test_read_counts_reach_the_vcf(data, saved, tmp_path):
    ckmr_ibm.convert(saved(examples.dart_counts(data)), out=tmp_path / "x.vcf")
    np.testing.assert_array_equal(read_genotypes(tmp_path / "x.vcf").reads, examples.reads_of(data))


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("x.txt", {}, "Give --to"),
        ("x.csv", {"to": "bed"}, r"End it in \.bed"),
        ("x.csv", {"to": "sequioa"}, "Did you mean 'sequoia'"),
        ("x.csv", {"samples": "s.csv"}, "only with --to sequoia"),
        ("x.dat", {}, "'a b' cannot be written: COLONY"),
        ("input.csv", {"force": True}, r"input\.csv"),
    ],
)
def test_refusals_write_nothing(name, options, message, saved, tmp_path):
    source = saved("sample,m,n\na b,0,1\nc,1,9\n", "input.csv")
    with pytest.raises(InputError, match=message):
        ckmr_ibm.convert(source, out=tmp_path / name, **options)
    assert [path.name for path in tmp_path.iterdir()] == ["input.csv"]
    assert source.read_text().endswith("c,1,9\n")


@pytest.mark.skipif(not shutil.which("plink2"), reason="needs plink2")
@pytest.mark.parametrize("opening", ["--vcf x.vcf.gz", "--bfile x --chr-set 95"])
def test_plink2_opens_numbered_chromosomes(opening, data, tmp_path):
    mapped = replace(data, chromosomes=tuple(str(number + 1) for number in range(40)))
    write_vcf(mapped, tmp_path / "x.vcf.gz")
    ckmr_ibm.convert(tmp_path / "x.vcf.gz", out=tmp_path / "x.bed")
    command = f"plink2 {opening} --allow-extra-chr --autosome --freq --threads 1 --memory 700"
    subprocess.run(command.split(), cwd=tmp_path, check=True, capture_output=True)
    found = pd.read_csv(tmp_path / "plink2.afreq", sep="\t")["ALT_FREQS"]
    np.testing.assert_allclose(found, np.ma.masked_less(data.calls, 0).mean(axis=0) / 2, atol=1e-5)


def test_commands_name_the_cause_of_unmatched_ids(saved, tmp_path):
    samples = saved("id,sample_year,age\nmk1,2029,1\nmk2,2029,3\n", "samples.csv")
    genotypes = saved("sample,m,n\nMK1,0,1\nMK2,1,2\n", "genotypes.csv")
    pairs = saved("id_1,id_2,kin\nmk01,mk2,HSP\n", "pairs.csv")
    with pytest.raises(InputError, match="2 ids differ only in upper and lower case"):
        ckmr_ibm.find_kin(genotypes, samples=samples, out=tmp_path / "out")
    with pytest.raises(InputError, match="1 id differs only in leading zeros"):
        ckmr_ibm.fit("mako", samples=samples, pairs=pairs, out=tmp_path / "out")
    with pytest.raises(InputError, match="upper and lower case"):
        ckmr_ibm.true_kin(pedigree=saved("id,dam,sire\nMK1,,\nMK2,,\n"), samples=samples)


@pytest.mark.parametrize(
    ("text", "changes", "message"),
    [
        ("id,year,age\na,19,1\nb,20,1\n", {}, "two-digit years"),
        ("id,year,FL,TL\na,2029,80,95\nb,2029,80,95\n", {}, r"Set species\.length_type"),
        ("id,year,FL\na,2029,80\nb,2029,80\n", {"species.length_type": "total"}, "has 'FL', but"),
    ],
)
def test_fit_holds_the_samples_against_the_scenario(text, changes, message, saved, tmp_path):
    pairs = saved("id_1,id_2,kin\na,b,HSP\n", "pairs.csv")
    with pytest.raises(InputError, match=message):
        ckmr_ibm.fit(
            "coastal", samples=saved(text), pairs=pairs, changes=changes, out=tmp_path / "o"
        )


def test_a_mortality_that_looks_like_a_percentage():
    with pytest.raises(InputError, match="Is it a percentage") as refusal:
        ckmr_ibm.sample_size(adults=1e5, pairs=50, mortality=22, gap=4)
    advised = float(re.search(r"that is ([0-9.]+)\.$", str(refusal.value))[1])
    assert math.exp(-advised) == pytest.approx(0.78, abs=1e-3)
    assert ckmr_ibm.sample_size(adults=1e5, pairs=50, mortality=2.5, gap=1) > 0
