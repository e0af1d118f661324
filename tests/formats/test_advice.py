"""Following a message gives the right answer, and `--format` cannot force a wrong one quietly."""

import contextlib
import re
import shlex
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest

from kinfinding.formats.genotypes.reading import FORMATS, read_genotypes
from kinfinding.formats.genotypes.vcf_writer import write_vcf
from kinfinding.support.errors import InputError
from tests.formats import examples
from tests.formats.examples import DOSAGES, LAYOUTS, by_locus, by_sample, joined, simulate

DATA = simulate(60, 60)
PAIRED_NAMES = replace(DATA, locus_ids=tuple(f"c{i // 2}_{i % 2 + 1}" for i in range(60)))


def refusal(path):
    with pytest.raises(InputError) as caught:
        read_genotypes(path)
    return str(caught.value)


def unrelated_headings(cells, extra=""):
    text = examples.two_column(DATA, cells, "{0},other{0}")
    return re.sub(r"(?m)^([^,]+),", rf"\1,{extra}", text)


@pytest.mark.parametrize(
    ("text", "right"),
    [
        (unrelated_headings(("1,1", "1,2", "2,2", "NA,NA")), "two-column"),
        (unrelated_headings(("1,1", "1,2", "2,2", "0,0")), "two-column"),
        (unrelated_headings(("120,120", "120,124", "124,124", "0,0")), "two-column"),
        (unrelated_headings(("1,1", "1,2", "2,2", "0,0"), extra="1,"), "two-column"),
        (joined(by_sample(PAIRED_NAMES, DOSAGES)), "012-samples-in-rows"),
        (joined(by_locus(DATA, DOSAGES, "sample")), "012-loci-in-rows"),
        (joined(by_locus(DATA, examples.LETTERS, "sample")), "calls-loci-in-rows"),
        (joined(by_locus(DATA, "021-", "marker")), "dart"),
        (joined(by_locus(DATA, "021-", "AlleleID")), "dart"),
        (joined(by_locus(DATA, "012-", "AlleleID")), "012-loci-in-rows"),
    ],
    ids=range(10),
)
def test_every_advised_format_is_right_or_says_that_it_is_not(text, right, saved):
    path = saved(text)
    advised = re.findall(r"--format ([\w-]+)", refusal(path))
    assert right in advised
    np.testing.assert_array_equal(read_genotypes(path, format=right).calls, DATA.calls)
    for other in set(advised) - {right}:
        with contextlib.suppress(InputError):
            assert "suggest" in " ".join(read_genotypes(path, format=other).warnings)


def test_a_long_table_with_other_headings(saved):
    text = examples.long(simulate(), "Fish,Assay,Base", ("A A", "A G", "G G", "NA NA"))
    assert "head those columns sample and locus" in refusal(saved(text))
    read = read_genotypes(saved(text.replace("Fish,Assay,Base", "sample,locus,allele")))
    np.testing.assert_array_equal(read.calls, simulate().calls)


@pytest.mark.parametrize(
    "layout",
    [
        pytest.param(name, marks=[] if name in ("structure", "long", "raw") else pytest.mark.slow)
        for name in LAYOUTS
    ],
)
def test_no_format_gives_a_quiet_misreading(layout, tmp_path):
    data = simulate(30, 40)
    path = examples.write_layout(data, layout, tmp_path)
    for format in FORMATS:
        with contextlib.suppress(InputError):
            read = read_genotypes(path, format=format)
            is_right = np.array_equal(read.calls, data.calls)
            assert is_right or "suggest" in " ".join(read.warnings), format


@pytest.mark.parametrize(
    ("program", "making", "name", "result"),
    [
        ("bcftools", "bcftools view -Ob -o x.bcf x.vcf.gz", "x.bcf", "genotypes.vcf.gz"),
        (
            "plink2",
            "plink2 --vcf x.vcf.gz --allow-extra-chr --make-pgen --out x",
            "x.pgen",
            "x.vcf",
        ),
    ],
)
def test_advised_commands_work_on_scaffolds(program, making, name, result, tmp_path, monkeypatch):
    if not shutil.which(program):
        pytest.skip(f"needs {program}")
    monkeypatch.chdir(tmp_path)
    write_vcf(replace(DATA, chromosomes=("29",) * 30 + ("scaffold_1",) * 30), "x.vcf.gz")
    subprocess.run(making.split(), check=True, capture_output=True)
    advised = re.search(rf"{program} [^,]+", refusal(name))[0]
    subprocess.run(shlex.split(advised), check=True, capture_output=True)
    np.testing.assert_array_equal(read_genotypes(result).calls, DATA.calls)
