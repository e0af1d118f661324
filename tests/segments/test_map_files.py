"""Reading maps, the command, and the analyst's map in a simulation."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ckmr_ibm
from ckmr_ibm.genetics.analyst_map import analyst_map
from ckmr_ibm.scenario.genetics import Genetics
from kinfinding import InputError
from kinfinding.formats.genotypes.locus_map import read_map
from kinfinding.formats.genotypes.vcf_writer import write_vcf
from kinfinding.segments.bins import UNMAPPED, bin_loci
from kinfinding.segments.map_fit import pair_weights
from tests.kin.test_sibships import nursery
from tests.kin.toy import Toy
from tests.segments.studies import true_map

PLACES = {"a": ("1", 1500.0), "b": ("1", 20.0), "c": ("X2", 7.0)}


def places(locus_map):
    return {locus: tuple(row) for locus, *row in locus_map.sites.itertuples()}


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("map.csv", "locus,chromosome,position\na,1,1500\nb,1,20\nc,X2,7\nd,0,5\ne,Un,6\nf,1,\n"),
        ("map.csv", "SNP;CHR;cM\na;1;1500,0\nb;1;20\nc;X2;7\nb;1;20\nd;NA;3\n"),
        ("map.txt", "marker\tscaffold\tcm\tbp\na\t1\t0\t1500\nb\t1\t0\t20\nc\tX2\t0\t7\n"),
        ("map.map", "locus,chromosome,position,cm\na,1,1,1500\nb,1,2,20\nc,X2,3,7\n"),
        ("set.map", "1 a 0 1500\n1 b 0 20\nX2 c 0 7\n0 d 0 0\n1 e 0 -9\n"),
        ("set.bim", "1\ta\t1500\t3\tA\tC\n1\tb\t20\t2\tA\tC\nX2\tc\t7\t1\tA\tC\n"),
    ],
)
def test_maps_as_programs_write_them(tmp_path, name, text):
    (tmp_path / name).write_text(text)
    assert places(read_map(tmp_path / name)) == PLACES


def test_a_locus_with_two_places_has_none():
    table = pd.DataFrame({"locus": list("aab"), "chromosome": "1", "position": [5, 9, 20]})
    found = read_map(table)
    assert places(found) == {"b": ("1", 20)} and "more than one place" in found.warnings[0]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("locus,chromosome,where\na,1,5\n", "no column 'position' and no column 'cm'"),
        ("locus,position\na,5\n", "no column 'chromosome'"),
        ("locus,chromosome,position\na,1,far\n", "line 2.*'far'"),
    ],
)
def test_bad_maps_are_refused(tmp_path, text, words):
    (tmp_path / "map.csv").write_text(text)
    with pytest.raises(InputError, match=words):
        read_map(tmp_path / "map.csv")


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.sampled_from("abc"), st.sampled_from([np.nan, 0, 1, 5, 9, 1e9]))))
def test_bins_follow_the_map_in_any_order(sites):
    chromosomes = np.array([name for name, _ in sites], dtype=object)
    positions = np.array([position for _, position in sites], dtype=float)
    if (bins := bin_loci(chromosomes, positions, 3.0)) is None:
        return
    used = bins.of_locus != UNMAPPED
    assert np.isfinite(positions[used]).all() and (bins.gaps > 0).all()
    assert (np.array(bins.names)[bins.chromosome[bins.of_locus[used]]] == chromosomes[used]).all()
    for name in bins.names:
        own = np.flatnonzero(used & (chromosomes == name))
        assert (np.diff(bins.of_locus[own[np.argsort(positions[own])]]) >= 0).all()


@pytest.fixture(scope="module")
def placed():
    toy = Toy(8, 900, chromosomes=10).with_pairs(50, HSP=25)
    table = true_map(toy)
    sites = {"chromosomes": tuple(table["chromosome"]), "positions": table["position"].to_numpy()}
    return replace(toy.genotypes(), **sites), table


def test_the_genotype_file_is_a_map_of_its_own_loci(placed, tmp_path):
    genotypes, table = placed
    write_vcf(genotypes, vcf := tmp_path / "sharks.vcf")
    own = ckmr_ibm.find_kin(vcf, map=vcf, out=tmp_path / "kin")
    assert own.kinfinding["map"]["used"] and not own.kinfinding["map"]["few_families"]
    assert {"p_ggp", "p_ftp", "num_segments"} < {*pd.read_csv(tmp_path / "kin" / "pairs.csv")}
    renamed = {"map": table.rename(columns={"position": "at"}), "columns": {"position": "at"}}
    pd.testing.assert_frame_equal(own.pairs, ckmr_ibm.find_kin(vcf, **renamed).pairs)
    assert places(read_map(vcf)) == places(read_map(table))
    with pytest.raises(InputError, match="force"):
        ckmr_ibm.find_kin(vcf, out=tmp_path / "kin")
    unplaced = replace(genotypes, chromosomes=None, positions=None)
    with pytest.raises(InputError, match="no chromosomes and positions"):
        ckmr_ibm.find_kin(unplaced, map=unplaced)


def test_only_a_table_has_columns_to_rename(placed, tmp_path):
    genotypes, _ = placed
    write_vcf(genotypes, vcf := tmp_path / "sharks.vcf")
    (plink := tmp_path / "sharks.map").write_text("1 L1 0 100\n")
    for source in (vcf, plink, genotypes):
        with pytest.raises(InputError, match="no headings for --column"):
            ckmr_ibm.find_kin(vcf, map=source, columns={"position": "at"})


def test_the_analysts_map_has_the_faults_that_were_asked_for(placed):
    genotypes, table = placed
    seed, truth = np.random.SeedSequence(1), table.set_index("locus")
    assert analyst_map(Genetics(), genotypes, seed) is None
    poor = analyst_map(Genetics(mapped_share=0.7, misplaced_share=0.2), genotypes, seed)
    assert list(poor) == ["locus", "chromosome", "position"]
    assert len(poor) / len(table) == pytest.approx(0.7, abs=3.3 * np.sqrt(0.21 / len(table)))
    wrong = poor["position"].to_numpy() != truth.loc[poor["locus"], "position"]
    assert wrong.mean() == pytest.approx(0.2, abs=3.3 * np.sqrt(0.16 / len(poor)))

    pieces = analyst_map(Genetics(mapped_share=1, scaffolds=60), genotypes, seed)
    real = truth.loc[pieces["locus"]].reset_index()
    real["offset"] = real["position"] - pieces["position"]
    by_piece = real.groupby(pieces["chromosome"])[["chromosome", "offset"]].nunique()
    assert 50 < len(by_piece) <= 60 and (by_piece == 1).all(axis=None)


def test_spellings_of_a_chromosome_are_one_chromosome():
    names = ["1", "chr1", "Chr_01", "1.0", "chr10", "LG1", "lg01", "X", "chrX"]
    found = read_map(pd.DataFrame({"locus": names, "chromosome": names, "Mb": range(1, 10)}))
    assert found.sites["chromosome"].tolist() == [*"1111", "chr10", "LG1", "LG1", "X", "X"]
    assert "'chr1' was read as '1' (5 such spellings)" in found.warnings[-1]


STEPS = np.arange(1, 41)


@pytest.mark.parametrize(
    ("columns", "unit", "placed"),
    [
        ({"position": STEPS * (STEPS > 12)}, "position", 28),
        ({"cm": np.where(STEPS > 12, STEPS, -9)}, "cm", 28),
        ({"cm": STEPS * (STEPS % 2), "position": STEPS}, "position", 40),
        ({"cm": STEPS * (STEPS > 3), "position": STEPS}, "cm", 40),
        ({"position": STEPS // 10}, "position", 40),
    ],
)
def test_a_code_for_an_unknown_place_is_no_place(columns, unit, placed):
    found = read_map(pd.DataFrame({"locus": STEPS, "chromosome": "1", **columns}))
    assert (found.unit, len(found.sites)) == (unit, placed)


def test_few_large_families_do_not_shorten_a_true_map():
    study = nursery()
    summary = study.find().with_map(true_map(study.toy)).summary
    assert "come from few families" in " ".join(summary["warnings"])
    assert summary["map"]["morgans"] == pytest.approx(41, rel=0.15)  # 26 if pairs are independent.
    assert summary["map"]["misplaced_share"] < 0.05


def test_a_family_counts_as_its_independent_comparisons():
    pairs = np.array([*combinations(range(6), 2), (6, 7)])
    weights = pair_weights(pairs, np.ones(len(pairs)))
    assert (weights[:-1].sum(), weights[-1]) == pytest.approx((5, 1))
