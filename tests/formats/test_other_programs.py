"""The layouts that other programs write, in the forms that their manuals allow."""

import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest

from kinfinding.formats.genotypes.reading import read_genotypes
from kinfinding.formats.genotypes.vcf_writer import write_vcf
from kinfinding.support.errors import InputError
from tests.formats import examples
from tests.formats.examples import by_sample, joined, simulate, structure


def spaced(text):
    return text.replace(",", " ")


def with_distances(text):
    return text.replace("\n", "\n-1 " + " ".join(str(50 + 7 * i) for i in range(39)) + "\n", 1)


FORMS = {
    "STRUCTURE from Stacks": lambda data: (
        "# Stacks v2.5; Structure v2.3; May 1, 2020\n"
        + structure(data, header=["", ""], extra=lambda row: ["north"], cells="130").replace(
            ",", "\t"
        )
    ),
    "STRUCTURE from ipyrad": lambda data: structure(
        data, extra=lambda row: [""] * 4, cells="03"
    ).replace(",", "\t"),
    "STRUCTURE from PLINK": lambda data: with_distances(
        spaced(structure(data, two_rows=False, header=[], cells="120"))
    ),
    "STRUCTURE with distances": lambda data: with_distances(spaced(structure(data, header=[]))),
    "STRUCTURE with flags": lambda data: structure(data, extra=lambda row: [1 + row % 3, 0, 7]),
    "STRUCTURE with headed flags": lambda data: (
        "# Made by hand\n" * 150
        + structure(data, header=["Ind", "Flag", "Loc"], extra=lambda row: [1, row % 3])
    ),
    "STRUCTURE without a population": lambda data: structure(data, header=[], extra=lambda _: []),
    "STRUCTURE, one row, mixed populations": lambda data: structure(
        data, two_rows=False, extra=lambda row: [1 + row % 2]
    ),
    "STRUCTURE, one row, with a flag": lambda data: structure(
        data, two_rows=False, extra=lambda row: [1 + row // 8, 0]
    ),
    "STRUCTURE, one row, microsatellites": lambda data: structure(
        data, two_rows=False, extra=lambda row: [1, 1], cells=["120", "124"]
    ),
    "COLONY with letters": lambda data: structure(
        data, two_rows=False, extra=lambda row: [], cells="AG0"
    ),
    "COLONY with a tab, then spaces": lambda data: "".join(
        spaced(line.replace(",", "\t", 1)) for line in examples.colony(data).splitlines(True)
    ),
    "two columns, with a population at each end": lambda data: structure(
        data, two_rows=False, extra=lambda row: [1 + row % 2]
    ).replace("\n", ",2\n"),
    "calls without a header": lambda data: joined(by_sample(data, examples.LETTERS)[1:]),
    "HapMap from TASSEL": lambda data: examples.hapmap(data, "ARGN"),
    "HapMap with remarks": lambda data: examples.hapmap(data).replace("\n", "\tchecked\n"),
    "GT-seq with decimal commas": lambda data: (
        examples.gtseq(data).replace(",", ";").replace(".", ",")
    ),
    "HapMap indels": lambda data: examples.hapmap(data, "+0-N"),
    "Axiom letters": lambda data: examples.axiom(data, ("AA", "AB", "BB", "NoCall")),
    "Stacks 1": lambda data: examples.stacks(data, ("AC", "AC/TT", "TT", "AC/AT/TT")),
    "GenAlEx with coordinates": lambda data: examples.genalex(data, 1, (",X,Y", ",1.5,7")),
    "GenAlEx, a population each": lambda data: examples.genalex(data, 24),
    "long, dosages": lambda data: examples.long(data, "sample,snp,genotype", ("0", "1", "2", "NA")),
    "long, calls": lambda data: examples.long(data, "id,marker,GT", ("0/0", "0/1", "1/1", "./.")),
    "long, any names": lambda data: examples.long(
        data, "Indiv,Locus,Allele", ("a1 a1", "a2 a1", "a2 a2", "")
    ),
    "long, haplotypes by rank": lambda data: examples.long(
        data, "id,locus,haplo,rank", ("AC,1", "AC,1 TT,2", "TT,1", "NA,1")
    ),
    "Illumina final report": lambda data: (
        "[Header]\nNum SNPs,40\n[Data]\n"
        + examples.long(
            data, "Sample ID,SNP Name,Allele1 - Top,Allele2 - Top", ("A,A", "A,G", "G,G", "-,-")
        )
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms(form, data, saved):
    read = read_genotypes(saved(FORMS[form](data)))
    assert read.sample_ids == data.sample_ids
    order = [read.locus_ids.index(name) for name in data.locus_ids if name in read.locus_ids]
    np.testing.assert_array_equal(read.calls[:, order or slice(None)], data.calls)


def test_the_small_example_in_structures_manner(saved):
    text = "  a b c\nAl 1 -9 145 66\nAl 1 -9 147 64\nBo 2 106 142 68\nBo 2 108  142\t64\n"
    read = read_genotypes(saved(text))
    assert (read.sample_ids, read.locus_ids) == (("Al", "Bo"), ("a", "b", "c"))
    assert read.calls.tolist() == [[-1, 4, 1], [1, 0, 3]]


@pytest.mark.parametrize("lost", [1, 20, -1])
def test_structure_that_lost_a_row(lost, data, saved):
    lines = structure(data, header=["id", "pop"]).splitlines(keepends=True)
    del lines[lost]
    with pytest.raises(InputError, match="has only one row"):
        read_genotypes(saved("".join(lines)))


@pytest.mark.parametrize("cells", [examples.DOSAGES, ("001001", "001002", "002002", "0")])
def test_replicates_are_not_two_rows_of_alleles(cells, data, saved):
    header, *rows = by_sample(data, cells)
    read = read_genotypes(saved(joined([header, *(row for row in rows for _ in range(2))])))
    np.testing.assert_array_equal(read.calls[1::2], data.calls)


@pytest.mark.parametrize(
    ("cells", "delimiter"), [(("A A", "A G", "G G", "0 0"), "\t"), (("AA", "AG", "GG", "00"), " ")]
)
def test_ped_forms(cells, delimiter, data, tmp_path):
    examples.ped(data, tmp_path / "x.ped", cells, delimiter)
    read = read_genotypes(tmp_path / "x.ped")
    np.testing.assert_array_equal(read.calls, data.calls)
    assert (read.locus_ids, read.chromosomes[3]) == (data.locus_ids, "scaffold_3")
    (tmp_path / "x.map").write_text("1 a 0 1\n")
    with pytest.raises(InputError, match=r"holds 40 loci, but x\.map lists 1"):
        read_genotypes(tmp_path / "x.ped")
    (tmp_path / "x.map").unlink()
    assert "loci are numbered" in read_genotypes(tmp_path / "x.ped").warnings[0]


@pytest.mark.skipif(not shutil.which("plink2"), reason="needs plink2")
@pytest.mark.parametrize(
    ("export", "suffix"),
    [("ped", "ped"), ("tped", "tped"), ("A include-alt", "raw"), ("AD", "raw"), ("Av", "traw")],
)
def test_what_plink2_writes(export, suffix, data, tmp_path):
    write_vcf(replace(data, chromosomes=("1",) * 40), tmp_path / "x.vcf.gz")
    command = ["plink2", "--vcf", "x.vcf.gz", "--threads", "1", "--memory", "700", "--export"]
    subprocess.run([*command, *export.split()], cwd=tmp_path, check=True, capture_output=True)
    read = read_genotypes(tmp_path / f"plink2.{suffix}")
    assert (read.sample_ids, read.locus_ids) == (data.sample_ids, data.locus_ids)
    counts_g = np.array([alleles[1] == "G" for alleles in read.alleles])
    calls = np.where(counts_g | (read.calls < 0), read.calls, 2 - read.calls)
    np.testing.assert_array_equal(calls, data.calls)


def test_vcftools_needs_its_names(data, tmp_path):
    examples.vcftools(data, tmp_path / "x.012")
    (tmp_path / "x.012.indv").write_text("a\n")
    with pytest.raises(InputError, match="holds 24 samples, but"):
        read_genotypes(tmp_path / "x.012")
    (tmp_path / "x.012.indv").unlink()
    with pytest.raises(InputError, match=r"needs x\.012\.indv beside it"):
        read_genotypes(tmp_path / "x.012")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text.replace("40,24,", "80,24,", 1), "two columns for each of the 80 loci"),
        (lambda text: text.rsplit("\n", 2)[0] + "\n", "has 23 samples, but"),
    ],
)
def test_genalex_is_held_to_its_own_counts(change, message, data, saved):
    with pytest.raises(InputError, match=message):
        read_genotypes(saved(change(examples.genalex(data))))


def test_plain_tables_that_resemble_a_named_layout(data, saved):
    numbered = replace(data, locus_ids=tuple(map(str, range(1, 41))))
    like_genalex = structure(numbered, header=[], extra=lambda row: ["pop"])
    np.testing.assert_array_equal(read_genotypes(saved(like_genalex)).calls, data.calls)
    like_vcftools = joined([number, *row] for number, row in enumerate(data.calls))
    np.testing.assert_array_equal(read_genotypes(saved(like_vcftools)).calls, data.calls)
    path = saved("Tag,1,2,3\nx,1,2,0\ny,1,2,2\n")
    assert read_genotypes(path, format="012-samples-in-rows").sample_ids == ("x", "y")


def test_a_short_row_without_a_header_is_refused(data, saved):
    with pytest.raises(InputError, match="line 25: has 3 cells, not 81"):
        read_genotypes(saved(examples.colony(data) + "cut,1,2\n"))


def test_a_slip_in_a_long_table_is_not_an_allele(data, saved):
    with pytest.raises(InputError, match=r"line 2, column 'Allele': '[AG]\.' is not an allele"):
        read_genotypes(saved(examples.long(data).replace("\n007,t0x,2", ".\n007,t0x,2")))


def test_a_long_table_with_a_third_allele(data, saved):
    with pytest.raises(InputError, match="line 1922: is one row too many for '007' at 't0x'"):
        read_genotypes(saved(examples.long(data) + "007,t0x,1,T\n"))


def test_dart_names_above_a_blank_header(data, saved):
    rows = [line.split(",") for line in examples.dart(data, two_rows=True).splitlines()]
    rows[2][6:], rows[3][6:] = rows[3][6:], [""] * data.num_samples
    read = read_genotypes(saved(joined(rows)))
    assert read.sample_ids == data.sample_ids and "from line 3" in read.warnings[0]


def test_genepop_without_ids_or_with_calls_below_them(saved):
    read = read_genotypes(saved("title\nL1\nL2\nPop\n , 0201 0303\nB ,\n0202 0301\n"))
    assert (read.sample_ids, read.calls.tolist()) == (("sample1", "B"), [[1, 2], [2, 1]])
    assert read_genotypes(saved("title\nL1\nPop\nA ,\n0201\n")).sample_ids == ("A",)


@pytest.mark.parametrize("missing", ["0,0", "NA,NA"])
@pytest.mark.parametrize("gap", [",", "", "/"])
def test_a_dash_is_a_deletion_where_it_pairs_with_one_allele(gap, missing, saved):
    data = simulate(40, 20)
    cells = [gap.join(pair.split(",")) for pair in ("A,A", "A,G", "G,G", missing)]
    rows = by_sample(data, [cell.replace("NANA", "NA") for cell in cells])
    for row in rows[1:]:
        row[3:5] = [cell.replace("G", "-") for cell in row[3:5]]
    rows[0][1:] = [f"{name}.A1,{name}.A2" if gap == "," else name for name in data.locus_ids]
    read = read_genotypes(saved(joined(rows)))
    np.testing.assert_array_equal(read.calls, data.calls)
    assert read.alleles[2] == ("A", "-") and "at 2 loci, a dash (-) was read" in read.warnings[0]


def test_a_dash_is_missing_where_it_is_found_everywhere(data, saved):
    read = read_genotypes(saved(joined(by_sample(data, ("A/A", "A/G", "G/G", "A/-")))))
    np.testing.assert_array_equal(read.calls, data.calls)
