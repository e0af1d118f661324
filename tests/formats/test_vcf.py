import gzip
import re
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from kinfinding.formats.genotypes.reading import read_genotypes
from kinfinding.formats.genotypes.vcf_calls import OK, UNLISTED, parse_calls
from kinfinding.formats.genotypes.vcf_writer import write_vcf
from kinfinding.formats.text.files import BGZF_END
from kinfinding.genotypes import Genotypes
from kinfinding.support.errors import InputError
from tests.formats.examples import by_locus, joined, simulate, vcf_text


def plain_code(field, num_alleles):
    """The twin of `parse_calls`."""
    alleles = re.split("[/|]", field.split(":")[0])
    if len(alleles) == 1 or "." in alleles or max(map(int, alleles)) >= num_alleles:
        return -1
    order = [[a, b] for b in range(num_alleles) for a in range(b + 1)]
    return order.index(sorted(map(int, alleles)))


ALLELE = st.sampled_from([".", "0", "0", "1", "2", "11", "19", "20", "9" * 30])
FIELD = st.builds(
    lambda alleles, gap, rest: gap.join(alleles) + rest,
    st.lists(ALLELE, min_size=1, max_size=2),
    st.sampled_from("/|"),
    st.sampled_from(["", ":0", ":0:5", ":05", ":10:0", ":.", ":7:0,1:1/1", ":"]),
)


@pytest.mark.kernel
@given(st.lists(FIELD, min_size=1, max_size=12))
def test_kernel_matches_plain_parser(fields):
    codes = np.empty(len(fields), np.int16)
    text = np.frombuffer("\t".join([*fields, ""]).encode(), np.uint8)
    assert parse_calls(text, 20, codes, np.zeros(3, np.int64))[0] in (OK, UNLISTED)
    assert codes.tolist() == [plain_code(field, 20) for field in fields]


def test_what_callers_write(saved):
    records = [
        ("C,T", "GT", "0|2", "2/1", "2/2"),
        ("C", "GT:DP:AD", "./.", ".", "1/0:3:1,2:surplus:0/0"),
        (".", "GT", "0/0", "0/0", "./."),
        ("C,*", "GT:AD:DP", "0/0:0,0,0:0", "./1:0,1,0:1", "1"),
        ("C", "DP", "3", "4", "5"),
    ]
    read = read_genotypes(saved(vcf_text("abc", records).replace("PASS", "LowQual", 1)))
    assert read.calls.T.tolist() == [[3, 4, 5], [-1, -1, 1], [0, 0, -1], [-1] * 3, [-1] * 3]
    assert read.alleles[:3] == (("A", "C", "T"), ("A", "C"), ("A",))
    assert read.locus_ids[0] == "un|placed.1:1"
    for cause in ("haploid", "./1", "DP=0", "without GT", "failed FILTER"):
        assert any(cause in note for note in read.warnings), cause


@pytest.mark.parametrize(
    ("calls", "message"),
    [
        (["0/1"], "line 3: has calls for 1 sample, but the header names 2"),
        (["0/1", "0/1", "0/1"], "calls for 3 samples"),
        (["0/1", "0/"], "sample 'b': '0/' is not a genotype"),
        (["01-Jan", "0/1"], "sample 'a': '01-Jan' is not a genotype"),
        (["0/1", "0/1/1"], "Only diploid"),
    ],
)
def test_bad_records(calls, message, saved):
    with pytest.raises(InputError, match=message):
        read_genotypes(saved(vcf_text("ab", [("C", "GT", *calls)])))


def test_a_damaged_alt_column_is_refused(saved):
    with pytest.raises(InputError, match="20 calls, the first on line 3"):
        read_genotypes(saved(vcf_text("ab", [(".", "GT", "0/0", "0/1")] * 20)))


def test_files_without_calls(saved):
    with pytest.raises(InputError, match="has no loci"):
        read_genotypes(saved(vcf_text("ab", [])))
    with pytest.raises(InputError, match="no samples"):
        read_genotypes(saved(vcf_text("", [("C", "GT")])))
    with pytest.raises(InputError, match="no GT field"):
        read_genotypes(saved(vcf_text("a", [("C", "DS", "0.9")])))


def test_round_trip_of_many_alleles_across_blocks(tmp_path):
    data = simulate(5, 600)
    calls = data.calls.astype(np.int16)
    calls[:, 300] = [209, 0, 130, -1, 17]
    alleles = list(data.alleles)
    alleles[300], alleles[1] = tuple(map(str, range(100, 120))), ("a b", "=x,y;")
    data = Genotypes(("=1+1", "a b", *data.sample_ids[2:]), data.locus_ids, calls, tuple(alleles))
    write_vcf(data, tmp_path / "x.vcf.gz")
    read = read_genotypes(tmp_path / "x.vcf.gz")
    assert (read.sample_ids, read.locus_ids) == (data.sample_ids, data.locus_ids)
    assert read.alleles == data.alleles
    np.testing.assert_array_equal(read.calls, calls)


def test_thread_count_does_not_change_the_file(tmp_path):
    data = simulate(1500, 800)
    for threads in (1, 3):
        write_vcf(data, tmp_path / f"{threads}.gz", threads=threads)
    assert (tmp_path / "1.gz").read_bytes() == (tmp_path / "3.gz").read_bytes()


def test_truncation_is_named(data, saved, tmp_path):
    write_vcf(data, tmp_path / "x.gz")
    whole = (tmp_path / "x.gz").read_bytes()
    text = gzip.decompress(whole)
    for cut in (whole.removesuffix(BGZF_END), gzip.compress(text)[:-20], text[:-9], text[:40]):
        with pytest.raises(InputError, match="truncated"):
            read_genotypes(saved(cut))
    assert "truncated" in read_genotypes(saved(text[:-1])).warnings[0]


def test_an_id_with_a_tab_is_not_written(data, tmp_path):
    with pytest.raises(InputError, match="tab"):
        write_vcf(replace(data, sample_ids=("a\tb", *data.sample_ids[1:])), tmp_path / "x.gz")


@pytest.mark.skipif(not shutil.which("bcftools"), reason="needs bcftools")
def test_bcftools_indexes_and_reads_our_file(tmp_path):
    data = replace(
        simulate(300, 200),
        chromosomes=("1",) * 100 + ("2",) * 100,
        positions=np.tile(np.arange(1, 101), 2),
    )
    path = tmp_path / "x.vcf.gz"
    write_vcf(data, path)
    subprocess.run(["bcftools", "index", "-t", path], check=True)
    query = ["bcftools", "query", "-r", "2", "-f", r"%ID[,%GT]\n", path]
    answer = subprocess.run(query, check=True, capture_output=True, text=True)
    assert answer.stdout == joined(by_locus(data, ("0/0", "0/1", "1/1", "./."))[101:])
    assert answer.stderr == ""
