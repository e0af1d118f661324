import numpy as np
import pytest

from kinfinding.formats.genotypes.reading import read_genotypes
from kinfinding.support.errors import InputError
from tests.formats.examples import by_locus, dart, genepop, joined, simulate


@pytest.mark.parametrize("two_rows", [False, True])
@pytest.mark.parametrize("plate_rows", [0, 1, 7])
@pytest.mark.parametrize("snps_per_clone", [1, 2])
def test_dart_shapes(two_rows, plate_rows, snps_per_clone, data, saved):
    text = dart(data, two_rows=two_rows, plate_rows=plate_rows, snps_per_clone=snps_per_clone)
    read = read_genotypes(saved(text))
    np.testing.assert_array_equal(read.calls, data.calls)
    assert read.alleles == data.alleles
    assert ("two-row" in read.source) == two_rows
    assert any("40 SNPs sit on 20 clones" in n for n in read.warnings) == (snps_per_clone == 2)


def test_paired_snps_without_heterozygotes_are_not_two_rows(saved):
    data = simulate(missing=0)
    data.calls[data.calls == 1] = 0
    read = read_genotypes(saved(dart(data, snps_per_clone=2)))
    np.testing.assert_array_equal(read.calls, data.calls)


@pytest.mark.parametrize("plate_rows", [0, 2])
def test_unknown_metric_column(plate_rows, data, saved):
    rows = [line.split(",") for line in dart(data, plate_rows=plate_rows).splitlines()]
    own = ["*"] * plate_rows + ["Depth", "0.98"] + ["1"] * 39
    text = joined([*row[:6], cell, *row[6:]] for row, cell in zip(rows, own, strict=True))
    assert read_genotypes(saved(text)).sample_ids == data.sample_ids


def test_two_rows_told_by_clone_alone(data, saved):
    rows = [line.split(",") for line in dart(data, two_rows=True, plate_rows=0).splitlines()]
    text = joined([row[0].split("|")[0], *row[2:]] for row in rows).replace("AlleleID", "CloneID")
    np.testing.assert_array_equal(read_genotypes(saved(text)).calls, data.calls)


@pytest.mark.parametrize("lost", [4, 5, 30, -1])
def test_two_row_report_that_lost_a_row(lost, data, saved):
    lines = dart(data, two_rows=True, snps_per_clone=2).splitlines(keepends=True)
    del lines[lost]
    with pytest.raises(InputError, match="is out of place"):
        read_genotypes(saved("".join(lines)))


def test_other_dart_reports_are_named(data, saved):
    silico = "CloneID,CallRate,OneRatio,Reproducibility,a,b\n1,1,0.5,1,0,1\n2,0.5,1,1,1,-\n"
    with pytest.raises(InputError, match="SilicoDArT"):
        read_genotypes(saved(silico))
    with pytest.raises(InputError, match="'37' is not a DArT score"):
        read_genotypes(saved(dart(data, two_rows=True).replace(",1\n", ",37\n", 2)))


def test_recoded_report_is_caught_by_its_own_metrics(data, saved):
    rows = [line.split(",") for line in dart(data).splitlines()]
    for row in rows[4:]:
        row[6:] = [{"1": "2", "2": "1"}.get(cell, cell) for cell in row[6:]]
    path = saved(joined(rows))
    with pytest.raises(InputError, match="FreqHets"):
        read_genotypes(path)
    np.testing.assert_array_equal(read_genotypes(path, format="012-loci-in-rows").calls, data.calls)


def test_dart_scores_without_metrics_are_not_taken_for_counts(saved):
    data = simulate(40, 200)
    path = saved(joined(by_locus(data, "021-", "marker")))
    with pytest.raises(InputError, match="2 is the heterozygote"):
        read_genotypes(path)
    np.testing.assert_array_equal(read_genotypes(path, format="dart").calls, data.calls)


def test_dart_names_without_metrics_leave_the_coding_open(data, saved):
    with pytest.raises(InputError, match="Say which"):
        read_genotypes(saved(joined(by_locus(data, "012-", "AlleleID"))))


def test_genepop_with_two_digits_and_loci_on_one_line(data, saved):
    text = genepop(data, ("0101", "0201", "0202", "0000"), between_loci=", ")
    read = read_genotypes(saved(text))
    assert read.locus_ids == data.locus_ids
    np.testing.assert_array_equal(read.calls, data.calls)


def test_genepop_with_mixed_widths_wrapped_lines_and_a_haploid_locus(saved):
    read = read_genotypes(saved("\nA, B\nmt\npop\nx 1, 0103\n120124 01\nx 1,\t0300\t124124\t02\n"))
    assert read.calls.tolist() == [[1, 1, -1], [-1, 2, -1]]
    assert read.alleles[:2] == (("1", "3"), ("120", "124"))
    assert read.sample_ids == ("x 1", "x 1~2")
    assert "3 calls with one allele missing" in read.warnings[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t\nA\nB\nPop\na, 0101 0102\nb, 0101\n", "line 6: 'b' has 1 call for 2 loci"),
        ("A\nB\nPop\na, 0101 0102\n", "first line is a title"),
        ("t\nA\nPop\na, 001002\nb, 0010", "truncated"),
        ("t\nA\nPop\na, 01\nb, 02\n", "only haploid"),
        ("t\nA\nPop\na, 0101\nb 0102\n", "Add the comma"),
    ],
)
def test_bad_genepop(text, message, saved):
    with pytest.raises(InputError, match=message):
        read_genotypes(saved(text))
