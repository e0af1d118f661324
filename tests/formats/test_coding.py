"""Which of 0, 1 and 2 is the heterozygote, and files that look like those of another program."""

import numpy as np
import pytest

from kinfinding import InputError, read_genotypes
from kinfinding.formats.genotypes.exports import write_sequoia
from kinfinding.formats.genotypes.layouts.plausibility import likely_heterozygote
from kinfinding.formats.genotypes.locus_map import read_map
from tests.formats.examples import joined

SWAP = np.array([0, 2, 1])


def doses(samples=40, loci=100, inbreeding=0.0, fst=0.0, seed=1):
    rng = np.random.default_rng(seed)
    shares = rng.uniform(0.05, 0.95, loci)
    if fst:
        stocks = rng.beta(shares * (1 / fst - 1), (1 - shares) * (1 / fst - 1), (2, loci))
        shares = stocks[np.arange(samples) % 2]
    first, second = rng.random((2, samples, loci)) < shares
    return first.astype(int) + np.where(rng.random((samples, loci)) < inbreeding, first, second)


CALLS = doses()
IDS, LOCI = [f"S{n}" for n in range(40)], [f"snp{n}" for n in range(100)]


def by_locus(calls, header, start):
    return [
        [*header, *IDS],
        *([*start(name), *row] for name, row in zip(LOCI, calls.T, strict=True)),
    ]


def by_sample(calls, header, start):
    return [[*header, *LOCI], *([*start(name), *row] for name, row in zip(IDS, calls, strict=True))]


LAYOUTS = {
    "long": lambda calls: [
        ["sample", "locus", "genotype"],
        *([IDS[row], LOCI[column], call] for (row, column), call in np.ndenumerate(calls)),
    ],
    "axiom": lambda calls: by_locus(calls, ["probeset_id"], lambda name: [name]),
    "traw": lambda calls: by_locus(
        calls,
        ["CHR", "SNP", "(C)M", "POS", "COUNTED", "ALT"],
        lambda name: [1, name, 0, 5, "A", "G"],
    ),
    "raw": lambda calls: by_sample(
        calls, ["FID", "IID", "PAT", "MAT", "SEX", "PHENOTYPE"], lambda name: [0, name, 0, 0, 0, -9]
    ),
    "012-samples-in-rows": lambda calls: by_sample(calls, ["sample"], lambda name: [name]),
    "012-loci-in-rows": lambda calls: by_locus(calls, ["locus"], lambda name: [name]),
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("code", [0, 2])
def test_the_heterozygote_is_tested_in_every_layout(layout, code, saved):
    np.testing.assert_array_equal(
        read_genotypes(saved(joined(LAYOUTS[layout](CALLS)))).calls, CALLS
    )
    path = saved(joined(LAYOUTS[layout](np.select([CALLS == 1, code == CALLS], [code, 1], CALLS))))
    with pytest.raises(InputError, match=f"suggest that {code} is"):
        read_genotypes(path)
    assert f"suggest that {code} is" in " ".join(read_genotypes(path, format=layout).warnings)


def test_dart_reports_of_either_coding(saved):
    def report(calls):
        header = ["MarkerID", "AvgCountRef", "AvgCountSnp", "CallRate", "ChromPos"]
        return saved(joined(by_locus(calls, header, lambda name: [name, 31.5, 22.5, 0.9, 77])))

    usual, dartag = read_genotypes(report(SWAP[CALLS])), read_genotypes(report(CALLS))
    np.testing.assert_array_equal([usual.calls, dartag.calls], [CALLS, CALLS])
    assert not usual.warnings and "1 is the heterozygote" in dartag.warnings[0]
    asked = read_genotypes(report(CALLS), format="dart")
    assert (asked.calls == SWAP[CALLS]).all() and "as asked" in asked.warnings[0]


@pytest.mark.parametrize("world", [{}, {"inbreeding": 0.3}, {"fst": 0.2}])
def test_a_wrong_code_is_found_despite_some_lack_of_heterozygotes(world):
    assert {likely_heterozygote(SWAP[doses(seed=seed, **world)]) for seed in range(10)} == {2}


@pytest.mark.parametrize("world", [{"inbreeding": 0.6}, {"inbreeding": 0.9}, {"fst": 0.8}])
def test_a_lack_of_heterozygotes_is_no_wrong_code(world):
    assert {likely_heterozygote(doses(200, seed=seed, **world)) for seed in range(10)} == {1}


def test_the_ped_of_stacks_and_the_structure_file_of_plink(saved):
    alleles = np.stack([1 + (CALLS > 1), 1 + (CALLS > 0)], axis=2).reshape(len(IDS), -1)
    signed = "# Stacks v2.62;  PLINK v1.07; May 5, 2024\n"
    sites = saved(
        signed + joined([["s1", name, 0, 9 + n] for n, name in enumerate(LOCI)], "\t"), "x.map"
    )
    rows = [["north", name, 0, 0, 0, 0, *row] for name, row in zip(IDS, alleles, strict=True)]
    ped = read_genotypes(saved(signed + joined(rows, "\t"), "x.ped"))
    assert list(ped.locus_ids) == LOCI == list(read_map(sites).sites.index)
    rows = [[name, n + 1, *alleles[n]] for n, name in enumerate(IDS)]
    path = saved(joined([["."] * 100, [-1, *range(35, 134)], *rows], " "), "plink.strct_in")
    for read in (ped, read_genotypes(path), read_genotypes(path, format="structure")):
        assert list(read.sample_ids) == IDS
        np.testing.assert_array_equal(read.calls == 1, CALLS == 1)


def test_a_column_of_alleles_is_not_the_locus(saved):
    rows = [[locus, name, "A", "G", "[A/G]"] for name in IDS[:3] for locus in LOCI[:4]]
    header = ["SNP Name", "Sample ID", "Allele1 - Top", "Allele2 - Top", "SNP"]
    assert list(read_genotypes(saved(joined([header, *rows], "\t"))).locus_ids) == LOCI[:4]


@pytest.mark.parametrize(
    ("ids", "kept"),
    [
        ("F0001 b", False),
        ("M01 b", False),
        ("a,1 a,2", False),
        ("2019.10 2019.11", False),
        ("00001 00002", False),
        ("1E5 2E5", False),
        ("F1 00001", True),
        ("985121012345678 2019.1", True),
    ],
)
def test_sequoia_gets_only_ids_that_it_keeps(ids, kept, saved, tmp_path):
    rows = [["sample", "L1", "L2"], *([name, "A/G", "C/T"] for name in ids.split())]
    genotypes, path = read_genotypes(saved(joined(rows, "\t"))), tmp_path / "out.txt"
    if kept:
        write_sequoia(genotypes, path, None)
        assert path.read_text().split()[::3] == ids.split()
    else:
        with pytest.raises(InputError, match=f"{ids.split()[0]}' cannot be written"):
            write_sequoia(genotypes, path, None)
        assert not path.exists()
