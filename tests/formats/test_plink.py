import gzip
import shutil
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from kinfinding.formats.genotypes.plink import write_bed
from kinfinding.formats.genotypes.reading import read_genotypes
from kinfinding.formats.genotypes.vcf_writer import write_vcf
from kinfinding.support.errors import InputError


@pytest.fixture
def bed(data, tmp_path):
    write_bed(data, tmp_path / "set.v2.bed")
    return tmp_path / "set.v2.bed"


def test_bits_mean_what_plink_says(saved):
    """From the low bits up: 00 two of the first allele, 01 missing, 10 one, 11 none."""
    saved("".join(f"f {name} 0 0 0 -9\n" for name in ("007", "NA", "c", "d")), "x.fam")
    saved("1 rs1 0 5 G A\n", "x.bim")
    read = read_genotypes(saved(bytes([0x6C, 0x1B, 1, 0b11_10_01_00]), "x.bed"))
    assert read.calls[:, 0].tolist() == [2, -1, 1, 0]
    assert (read.alleles, read.sample_ids[:2]) == ((("A", "G"),), ("007", "NA"))


def test_gzipped_set(bed, data):
    for path in list(bed.parent.iterdir()):
        path.with_name(f"{path.name}.gz").write_bytes(gzip.compress(path.read_bytes()))
        path.unlink()
    np.testing.assert_array_equal(read_genotypes(f"{bed}.gz").calls, data.calls)


@pytest.mark.parametrize("suffix", [".fam", ".bim"])
def test_missing_companion(bed, suffix):
    bed.with_suffix(suffix).unlink()
    with pytest.raises(InputError, match=f"needs set.v2{suffix} beside it"):
        read_genotypes(bed)


@pytest.mark.parametrize(("suffix", "message"), [(".fam", "more samples"), (".bim", "longer")])
def test_companion_that_lost_a_line(bed, suffix, message):
    path = bed.with_suffix(suffix)
    path.write_bytes(path.read_bytes().split(b"\n", 1)[1])
    with pytest.raises(InputError, match=message):
        read_genotypes(bed)


def test_truncated_bed(bed):
    bed.write_bytes(bed.read_bytes()[:-1])
    with pytest.raises(InputError, match="truncated"):
        read_genotypes(bed)


def test_ids_that_repeat_between_families(bed):
    bed.with_suffix(".fam").write_text("".join(f"f{i} {i % 2} 0 0 0 -9\n" for i in range(24)))
    read = read_genotypes(bed)
    assert read.sample_ids[:3] == ("f0_0", "f1_1", "f2_0")
    assert "FID_IID" in read.warnings[0]


def test_what_bed_cannot_hold(data, tmp_path):
    with pytest.raises(InputError, match="more than two alleles"):
        write_bed(replace(data, alleles=(("A", "C", "G"),) * 40), tmp_path / "x.bed")
    with pytest.raises(InputError, match="space"):
        write_bed(replace(data, sample_ids=("a b", *data.sample_ids[1:])), tmp_path / "x.bed")
    assert not list(tmp_path.iterdir())


def test_reading_loads_no_plotting_or_statistics(bed):
    code = (
        "import sys; from kinfinding.formats.genotypes.reading import read_genotypes; "
        "read_genotypes(sys.argv[1]); "
        "sys.exit(bool({'matplotlib', 'scipy.stats'} & {*sys.modules}))"
    )
    assert subprocess.run([sys.executable, "-c", code, bed]).returncode == 0


@pytest.mark.skipif(not shutil.which("plink2"), reason="needs plink2")
def test_plink2_converts_each_of_our_files_to_the_other(bed, data, tmp_path):
    write_vcf(data, tmp_path / "ours.vcf.gz")
    for options, made in (
        (["--vcf", "ours.vcf.gz", "--make-bed"], "theirs.bed"),
        (["--bfile", bed.stem, "--export", "vcf", "id-paste=iid"], "theirs.vcf"),
        (["--bfile", bed.stem, "--export", "A", "--export-allele", "counted"], "theirs.raw"),
    ):
        (tmp_path / "counted").write_text("".join(f"{name} G\n" for name in data.locus_ids))
        command = ["plink2", *options, "--out", "theirs", "--threads", "1", "--memory", "700"]
        subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
        read = read_genotypes(tmp_path / made)
        assert read.sample_ids == data.sample_ids
        np.testing.assert_array_equal(read.calls, data.calls)
