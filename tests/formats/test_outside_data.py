"""Real files from other studies."""

import numpy as np
import pandas as pd
import pytest

from ckmr_ibm.tables.comparisons import read_comparisons
from kinfinding.formats.genotypes.reading import read_genotypes
from kinfinding.formats.tables.layouts import read_samples


@pytest.mark.parametrize(
    ("name", "shape", "source"),
    [
        ("sawfish_012.csv", (28, 4452), "0/1/2"),
        ("kelp_rockfish_two_column.csv.gz", (6091, 78), "two columns a locus; 0 is missing"),
        ("anemone_dart_one_row.csv", (28, 400), "one-row"),
        ("turtle_dart_two_row.csv", (250, 255), "two-row"),
        ("capelin_stacks.vcf.gz", (80, 1421), "VCF"),
        ("blacknose_shark.csv.gz", (212, 2209), "(258 with more than two alleles)"),
    ],
)
def test_shape_and_coding(name, shape, source, outside_data):
    read = read_genotypes(outside_data / name)
    assert read.calls.shape == shape
    assert source in read.describe()


def test_anemone_calls_give_the_files_own_frequencies(outside_data):
    path = outside_data / "anemone_dart_one_row.csv"
    calls, report = read_genotypes(path).calls, pd.read_csv(path, skiprows=6)
    for code, metric in enumerate(["FreqHomRef", "FreqHets", "FreqHomSnp"]):
        shares = (calls == code).sum(axis=0) / (calls >= 0).sum(axis=0)
        np.testing.assert_allclose(shares, report[metric], atol=1e-6)


def test_turtle_calls_follow_the_row_pairs(outside_data):
    path = outside_data / "turtle_dart_two_row.csv"
    cells = pd.read_csv(path, skiprows=3, dtype=str).to_numpy(object)[:, 18:]
    codes = np.vectorize({"10": 0, "11": 1, "01": 2, "--": -1}.get)(cells[0::2] + cells[1::2])
    np.testing.assert_array_equal(read_genotypes(path).calls, codes.T)


def test_sawfish_samples(outside_data):
    table = read_samples(outside_data / "sawfish_samples.csv")
    assert set(table["id"]) == set(read_genotypes(outside_data / "sawfish_012.csv").sample_ids)
    assert set(table["sample_year"].dropna()) == {2011, 2012, 2013}
    assert any("'Cohort' was not" in note for note in table.attrs["warnings"])


def test_bluefin_column_names(outside_data):
    table = read_comparisons(outside_data / "bluefin_comparisons.csv")
    assert (table["hsp"].sum(), round(table["comparisons"].sum() / 1e6)) == (166, 141)
