"""The user's own map, allele frequencies and genotypes."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ckmr_ibm.genetics.genome import Chromosome
from ckmr_ibm.genetics.map_file import GeneticMap, read_map
from ckmr_ibm.genetics.own_loci import Locus
from ckmr_ibm.genetics.placement import place_loci
from kinfinding.formats.genotypes.vcf_writer import write_vcf
from kinfinding.genotypes import Genotypes, code_alleles
from kinfinding.support.errors import InputError
from tests.genetics.helpers import ENGINES, assert_mean, calls_of, families, simulate, unrelated


def written(folder, text, name="own.csv"):
    (folder / name).write_text(text, encoding="utf-8")
    return str(folder / name)


def test_snp_frequencies_are_used_and_rare_loci_left_out(tmp_path):
    path = written(tmp_path, "locus,frequency\nx,0.2\ny,0.9\nrare,0.05\nfixed,1\n")
    result = simulate(unrelated(4000), allele_frequencies_file=path)
    calls = dict(zip(result.genotypes.locus_ids, result.genotypes.calls.T, strict=True))
    assert set(calls) == {"x", "y"}
    assert_mean(calls["x"] / 2, 0.2, resolution=0.02)
    assert_mean(calls["y"] / 2, 0.9, resolution=0.02)
    assert "2 of its 4 loci" in result.warnings[0]
    assert "placed at random" in result.warnings[1]


def test_a_larger_file_is_thinned_to_the_number_of_loci(tmp_path):
    path = written(tmp_path, "locus,frequency\n" + "".join(f"L{i},0.4\n" for i in range(50)))
    result = simulate(unrelated(2), allele_frequencies_file=path, loci=20)
    assert len(set(result.genotypes.locus_ids)) == 20
    assert "20 were drawn at random" in result.warnings[0]


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("count", [4, 20])
def test_loci_with_many_alleles(tmp_path, engine, count):
    shares = np.arange(1, count + 1) / (count * (count + 1) / 2)
    rows = "".join(f"L{i},h{a},{share}\n" for i in range(30) for a, share in enumerate(shares))
    path = written(tmp_path, "locus,allele,frequency\n" + rows)
    result = simulate(families(300)[0], allele_frequencies_file=path, engine=engine, chromosomes=2)
    low, high = code_alleles(count)
    mum, pup = (calls_of(result, (f"{n}.{i}" for i in range(300))) for n in ("mum", "a"))
    for allele, share in enumerate(shares):
        copies = (low[mum] == allele).astype(int) + (high[mum] == allele)
        assert_mean(copies / 2, share, resolution=0.02)
    assert_mean(low[mum] == high[mum], np.sum(shares**2), resolution=0.025)
    assert np.any([a[mum] == b[pup] for a in (low, high) for b in (low, high)], axis=0).all()
    with pytest.raises(InputError, match="PLINK bed holds two"):
        simulate(unrelated(2), allele_frequencies_file=path, export_bed=True)


def test_a_genotype_file_gives_frequencies_and_keeps_tags_together(tmp_path):
    rng = np.random.default_rng(1)
    tags = rng.binomial(2, 0.3, (200, 60))
    calls = np.repeat(tags, 2, axis=1).astype(np.int8)  # Two SNPs in full disequilibrium on each.
    calls[:20, ::3] = -1
    source = Genotypes(
        tuple(f"fish{i}" for i in range(200)),
        tuple(f"L{i}" for i in range(120)),
        calls,
        (("A", "C"),) * 120,
        tuple(f"tag{i // 2}" for i in range(120)),
        np.tile([10, 45], 60),
    )
    write_vcf(source, tmp_path / "own.vcf.gz")
    made = simulate(unrelated(2000), genotypes_file=tmp_path / "own.vcf.gz").genotypes
    order = [made.locus_ids.index(name) for name in source.locus_ids]
    assert (np.diff(made.positions[order])[::2] == 35).all()
    seen = made.calls[:, order]
    expected = np.ma.masked_equal(calls, -1).mean(axis=0).data
    assert np.abs(seen.mean(axis=0) - expected).max() < 4.5 * np.sqrt(0.5 / 2000)
    neighbours = np.diagonal(np.corrcoef(seen.T), 1)
    assert neighbours[::2].mean() > 0.9
    assert np.abs(neighbours[1::2]).max() < 0.1


def test_the_files_chromosomes_are_kept_if_there_are_as_many(tmp_path):
    rows = "".join(f"{c}{i},0.5,{c},{1000 * i}\n" for c in "XY" for i in range(1, 6))
    path = written(tmp_path, "locus,frequency,chromosome,position\n" + rows)
    keys = {"allele_frequencies_file": path, "loci": 10}
    result = simulate(unrelated(2), chromosomes=2, morgans=[1.0, 0.5], **keys)
    assert result.genotypes.chromosomes == ("X",) * 5 + ("Y",) * 5
    assert result.truth["loci"]["cm"].round().tolist() == [20, 40, 60, 80, 100, 10, 20, 30, 40, 50]
    assert not result.warnings
    # Loci beyond a map's last marker stay where they are, and do not recombine with it.
    short = written(tmp_path, "X m1 10 2000\nY m2 30 3000\n0 lost 0 0\n", "short.map")
    result = simulate(families(2)[0], map_file=short, engine="msprime", **keys)
    assert result.truth["loci"]["cm"].tolist() == [5, 10, 10, 10, 10, 10, 20, 30, 30, 30]


@pytest.mark.parametrize("name", ["Un", "unplaced", "chr0"])
def test_a_name_for_no_chromosome_does_not_link_loci(name):
    loci = [Locus(f"L{n}", {"A": 0.5, "G": 0.5}, name, 1000 + n) for n in range(60)]
    loci.append(Locus("placed", {"A": 0.5, "G": 0.5}, "1", 1000))
    genome = tuple(Chromosome(n, np.array([0.0, 1e8]), np.array([0.0, 1])) for n in "123")
    placement = place_loci(loci, GeneticMap(genome), np.random.default_rng(1), mapped=False)
    assert set(placement.chromosome_numbers[:60]) == {0, 1, 2}


def test_a_map_without_base_pairs_places_coalescent_loci(tmp_path):
    path = written(tmp_path, "LG;cM\nfirst;0\nfirst;30,5\nsecond;91,5\n")
    loci = simulate(unrelated(2), map_file=path, loci=2000).truth["loci"]
    assert_mean(loci["chromosome"] == "first", 0.25, resolution=0.05)
    assert loci.groupby("chromosome")["cm"].max().tolist() == pytest.approx([30.5, 91.5], abs=0.5)


@pytest.mark.parametrize(
    ("key", "text", "message"),
    [
        ("map_file", "chromosome,position,cm\n1,10,5\n1,20,4\n", "falls between positions 10"),
        ("map_file", "chromosome,position,cm\n1,10,0\n", "0 cM long"),
        ("map_file", "chromosome,cm\n1,0.9\n2,1.2\n", "seems to be in Morgans"),
        ("map_file", "chromosome,position,cm\n1,10,1\n1,,2\n", "positions are missing"),
        ("map_file", "chromosome,position,cm\n1,90,100\n", "do not fit"),
        ("map_file", "chromosome,position\n1,10\n", "no column 'cm'"),
        ("allele_frequencies_file", "locus,frequency\nx,35\n", "not percentages"),
        ("allele_frequencies_file", "locus,frequency\nx,0.5\nx,0.5\n", "not as many alleles"),
        ("allele_frequencies_file", "locus,allele,frequency\nx,A,0.5\nx,C,0.2\n", "sum to 0.7"),
        ("allele_frequencies_file", "locus,frequency\nx,0.01\n", "0 of its 1 loci"),
    ],
)
def test_bad_files_are_refused(tmp_path, key, text, message):
    with pytest.raises(InputError, match=message):
        simulate(unrelated(2), **{key: written(tmp_path, text)})


cells = st.sampled_from(["1", "2", "0", "-1", "7.5", "1e400", "nan", "", "x", "9" * 30])


@given(rows=st.lists(st.lists(cells, min_size=3, max_size=4), max_size=4), plink=st.booleans())
def test_any_map_is_sound_or_refused(tmp_path, rows, plink):
    lines = [("\t" if plink else ",").join(row) for row in rows]
    text = "\n".join(lines if plink else ["chromosome,locus,cm,position", *lines])
    try:
        genome = read_map(written(tmp_path, text, "any.map" if plink else "any.csv")).genome
    except InputError:
        return
    for chromosome in genome:
        assert (np.diff(chromosome.knot_positions) > 0).all()
        assert (np.diff(chromosome.knot_morgans) >= 0).all()
        assert chromosome.knot_positions[0] == chromosome.knot_morgans[0] == 0 < chromosome.morgans


@pytest.mark.parametrize(
    ("name", "fewest"), [("capelin_stacks.vcf.gz", 100), ("kelp_rockfish_two_column.csv.gz", 70)]
)
def test_real_panels(outside_data, name, fewest):
    result = simulate(unrelated(300), genotypes_file=outside_data / name, error_rate=0.01)
    assert result.genotypes.num_loci > fewest
    assert len(set(result.genotypes.chromosomes)) > 25
