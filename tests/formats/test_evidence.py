"""Read counts and genotype likelihoods, and calls that nothing supports."""

import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import binom

from kinfinding.formats.genotypes.evidence import calls_from_reads, packed_reads
from kinfinding.formats.genotypes.reading import read_genotypes
from kinfinding.formats.genotypes.vcf_evidence import field_roles, parse_evidence
from kinfinding.formats.genotypes.vcf_writer import write_vcf
from kinfinding.formats.text import limits
from kinfinding.support.errors import InputError
from tests.formats.examples import beagle, by_locus, dart_counts, reads_of, simulate, vcf_text


def plain_evidence(fields):
    """The twin of `parse_evidence`: whether the call stays, its reads and its likelihoods."""

    def numbers(key, count):
        words = fields.get(key, ".").split(",")
        return [float(word) for word in words] if len(words) == count and "." not in words else []

    depths = [sum(found) for found in (numbers("DP", 1), numbers("AD", 2)) if found]
    logs = [-value / 10 for value in numbers("PL", 3)] or numbers("GL", 3)
    if (
        (depths and not any(depths))
        or numbers("GQ", 1) == [0]
        or len(set(logs)) == 1
        or fields.get("FT", ".") not in (".", "PASS")
    ):
        return False, [0, 0], [1, 1, 1]
    if any(numbers("AD", 2)):
        return True, numbers("AD", 2), [1, 1, 1]
    return True, [0, 0], [10 ** (value - max(logs)) for value in logs] or [1, 1, 1]


VALUES = {
    "DP": [".", "0", "7", "10"],
    "AD": [".", "0,0", "0,3", "12,105", "4", ".,.", "1,2,3"],
    "GQ": [".", "0", "0.0", "0.5", "30"],
    "FT": [".", "PASS", "lowDP", "PASSED"],
    "XX": ["0", "a,b"],
    "PL": [".", "0,0,0", "0,3,40", "255,0,17", "0,.,."],
    "GL": [".", "-0.48,-0.48,-0.48", "-0.00,-2.94,-21.97", "-1.5e+01,-2E-3,-.5", "-inf,0,-1"],
}


@pytest.mark.kernel
@given(st.data(), st.sampled_from(["PL", "GL"]))
def test_kernel_matches_plain_parser(data, unused):
    keys = data.draw(st.permutations([key for key in VALUES if key != unused]))
    call = st.tuples(*(st.sampled_from(VALUES[key]) for key in keys))
    calls = [c[: data.draw(st.integers(0, 6))] for c in data.draw(st.lists(call, min_size=1))]
    text = "".join(":".join(["0/1", *call]) + "\t" for call in calls)
    codes, reads = np.ones(len(calls), np.int16), np.zeros((len(calls), 2), np.uint16)
    likelihoods, tallies = np.ones((len(calls), 3), np.float32), np.zeros(6, np.int64)
    roles = field_roles(":".join(["GT", *keys]))
    parse_evidence(
        np.frombuffer(text.encode(), np.uint8), roles, 2, codes, reads, likelihoods, tallies
    )
    kept, counts, chances = zip(
        *(plain_evidence(dict(zip(keys, c, strict=False))) for c in calls), strict=True
    )
    assert (codes == 1).tolist() == list(kept) and tallies.sum() == kept.count(False)
    np.testing.assert_array_equal(reads, counts)
    np.testing.assert_allclose(likelihoods, chances, rtol=1e-5, atol=1e-37)


def test_calls_from_reads_are_the_likeliest():
    reads = np.stack(np.meshgrid(range(40), range(40)), axis=-1).reshape(-1, 2)[1:]
    chances = binom.pmf(reads[:, 1:], reads.sum(axis=1, keepdims=True), [0.01, 0.5, 0.99])
    np.testing.assert_array_equal(calls_from_reads(reads), chances.argmax(axis=1))


def test_deep_calls_keep_their_balance(saved):
    assert packed_reads(np.array([131_070, 3]), np.array([20_000, -1])).tolist() == [
        [65_535, 10_000],
        [3, 0],
    ]
    read = read_genotypes(saved(vcf_text("a", [("C", "GT:AD", "0/1:131070,20000")])))
    assert read.reads.tolist() == [[[65_535, 10_000]]]


def test_calls_without_support_are_missing_and_counted(saved):
    records = [
        ("G", "GT:AD:DP:GQ:PL", "0/0:0,0:0:0:0,0,0", "0/0:0,0:.:0:0,0,0", "0/0:43,0:43:0:0,0,83"),
        ("G", "GT:AD:DP", "0/1:0,0:0", "./.:0,1:1", "0/0:9,0:9"),
        ("G", "GT:FT", "0/1:lowGQ", "1/1:lowDP", "0/0:PASS"),
        ("G,T", "GT:AD", "0/2:4,0,5", "3/3:0,0,1", "1/1:0,0,0"),
    ]
    read = read_genotypes(saved(vcf_text("abc", records)))
    assert read.calls.T.tolist() == [[-1, -1, -1], [-1, -1, 0], [-1, -1, 0], [3, -1, -1]]
    assert read.reads[:, 1].tolist() == [[0, 0], [0, 1], [9, 0]] and read.reads.sum() == 10
    assert read.likelihoods is None
    for note in ("4 calls with no reads", "1 call with no support", "2 calls whose FT", "line 6"):
        assert note in " ".join(read.warnings)


def test_a_vcf_without_gt_gives_the_likeliest_calls(saved):
    records = [("G", "PL", "0,10,20", "30,0,30", "0,0,0"), ("G", "AD", "0,4", "3,3", "0,0")]
    read = read_genotypes(saved(vcf_text("abc", records)))
    assert read.calls.T.tolist() == [[0, 1, -1], [2, 1, -1]]
    np.testing.assert_allclose(read.likelihoods[0], [[1, 0.1, 0.01], [1, 1, 1]], rtol=1e-6)
    assert read.reads[0].tolist() == [[0, 0], [0, 4]]


@pytest.mark.parametrize(
    ("keys", "rest", "note"),
    [
        ("GT:AD", "5,5", "read counts (AD) contradict 100%"),
        ("GT:PL", "40,0,40", "likelihoods (PL or GL) contradict 100%"),
        ("GT:GQ", "0", "only GT was used"),
    ],
)
def test_placeholders_are_not_believed(keys, rest, note, data, saved):
    rows = by_locus(data, [f"{call}:{rest}" for call in ("0/0", "0/1", "1/1", "./.")])[1:]
    read = read_genotypes(saved(vcf_text(data.sample_ids, [("G", keys, *r[1:]) for r in rows])))
    np.testing.assert_array_equal(read.calls, data.calls)
    assert read.reads is None and read.likelihoods is None and note in read.warnings[0]


def test_round_trip_across_blocks(tmp_path, monkeypatch):
    data = simulate(7, 600)
    reads = reads_of(data)
    reads[:, 100:520] = 0
    likelihoods = np.ones((7, 600, 3), np.float32)
    likelihoods[:, 300] = np.where(np.arange(3) == data.calls[:, 300, None] % 3, 1, 0.0123)
    path = tmp_path / "x.vcf.gz"
    write_vcf(replace(data, reads=reads, likelihoods=likelihoods), path)
    read = read_genotypes(path)
    np.testing.assert_array_equal(read.calls, data.calls)
    np.testing.assert_array_equal(read.reads, reads)
    np.testing.assert_allclose(read.likelihoods, likelihoods, rtol=2e-3)
    assert (read.reads.dtype, read.likelihoods.dtype) == (np.uint16, np.float32)
    if shutil.which("bcftools"):
        query = ["bcftools", "query", "-f", r"[%AD ]\n", path]
        answer = subprocess.run(query, check=True, capture_output=True, text=True)
        assert answer.stdout.split()[:7] == [f"{a},{b}" if a + b else "." for a, b in reads[:, 0]]
        assert answer.stderr == ""
    monkeypatch.setattr(limits, "MAX_CALLS_WITH_READS", 2000)
    read = read_genotypes(path)
    assert read.reads is None and "were not used" in read.warnings[0]


def test_dart_counts(data, saved):
    read = read_genotypes(saved(dart_counts(data)))
    np.testing.assert_array_equal(read.reads, reads_of(data))
    np.testing.assert_array_equal(read.calls, data.calls)


def test_beagle(data, saved):
    read = read_genotypes(saved(beagle(data)))
    np.testing.assert_array_equal(read.calls, data.calls)
    np.testing.assert_allclose(read.likelihoods[data.calls == 0][0], [1, 0.25, 0], rtol=1e-6)
    assert (read.likelihoods[data.calls < 0] == 1).all()
    assert (read.alleles[0], read.chromosomes[3], read.positions[3]) == (("A", "G"), "un_1", 4)
    with pytest.raises(InputError, match="not a likelihood"):
        read_genotypes(saved(beagle(data).replace("0.8", "-0.8")))
