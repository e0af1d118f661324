"""Planted faults are caught, and sound data are left alone."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import chisquare, poisson

from kinfinding import Settings, find_kin
from kinfinding.calling.families import hubs
from kinfinding.genotypes import code_alleles
from kinfinding.likelihood.states import States
from kinfinding.quality.control import LocusStatistics, locus_statistics
from tests.kin.toy import Toy, calls_of, reasons


def mixed(own, other, share, random):
    """DNA of a second animal shows at this share of the loci."""
    shows = (own != other) & (own >= 0) & (other >= 0) & (random.random(own.shape) < share)
    return np.where(shows, 1, own)


@pytest.fixture(scope="module")
def faulty():
    toy = Toy(1, 2000).with_pairs(500, DUP=2)
    genotypes, random = toy.genotypes(), toy.random
    calls = genotypes.calls
    calls[0] = mixed(calls[0], calls[100], 1.0, random)
    calls[1] = mixed(calls[1], calls[101], 0.25, random)
    calls[2, (calls[2] == 1) & (random.random(2000) < 0.5)] = 0
    calls[3] = random.binomial(2, random.beta(*(toy.visible.T[::-1] * 1.5)).clip(0.1, 0.9) ** 0.6)
    calls[4, random.random(2000) < 0.4] = -1
    calls[5] = -1
    calls[:, 0] = 0
    calls[:, 1] = -1
    calls[random.random(504) < 0.5, 2] = -1
    calls[:, 3] = random.random(504) < 0.9
    calls[:, 4] = 2 * (random.random(504) < 0.5)
    calls[:, 5] = np.where(random.random(504) < 0.1, -1, calls[:, 6])
    calls[5] = -1
    return genotypes


def test_every_planted_fault_is_caught_with_its_reason(faulty):
    result = find_kin(faulty)
    assert reasons(result.qc_samples) == {
        "single0": "excess of heterozygotes",
        "single1": "excess of heterozygotes",
        "single2": "lack of heterozygotes",
        "single3": "improbable genotypes",
        "single4": "low call rate",
        "single5": "low call rate",
        "DUPb0": "duplicate",
        "DUPb1": "duplicate",
    }
    assert reasons(result.qc_loci) == {
        "L0": "monomorphic",
        "L1": "low call rate",
        "L2": "low call rate",
        "L3": "Hardy-Weinberg",
        "L4": "Hardy-Weinberg",
        "L5": "near-duplicate",
    }
    assert result.qc_loci["duplicate_of"].dropna().tolist() == ["L6"]


def test_every_limit_can_be_relaxed(faulty):
    lax = Settings(
        min_locus_call_rate=0,
        min_hardy_weinberg_p=0,
        min_locus_difference=0,
        max_linkage_r2=1,
        min_sample_call_rate=0,
        heterozygosity_sd=100,
        improbable_sd=100,
        max_families=1000,
        estimate_errors=False,  # Else a tube of two animals passes for a poor copy of one.
    )
    result = find_kin(faulty, settings=lax)
    assert set(reasons(result.qc_samples)) == {"single5", "DUPb0", "DUPb1"}
    assert set(reasons(result.qc_loci)) == {"L0", "L1"}
    strict = find_kin(faulty, settings=Settings(min_allele_frequency=0.2)).qc_loci
    assert strict.loc[strict["kept"], "minor_allele_frequency"].min() >= 0.2


def test_a_locus_with_a_common_null_is_kept_and_measured():
    toy = Toy(2, 300).with_pairs(1500)
    toy.animals[0][:, :, :20][toy.random.random((1500, 2, 20)) < 0.2] = 2
    loci = find_kin(toy.genotypes()).qc_loci
    assert loci["kept"].all()
    assert loci["null_frequency"][:20].mean() == pytest.approx(0.2, abs=0.02)
    assert loci["null_frequency"][20:].mean() < 0.003


def test_large_families_are_kept():
    toy = Toy(3).with_pairs(800)
    mother = toy.founders(1)
    toy.add("mother", mother)
    pups = toy.add("pup", toy.young(mother.repeat(24, axis=0), toy.founders(4).repeat(6, axis=0)))
    result = find_kin(toy.genotypes())
    assert result.qc_samples["kept"].all()
    assert (calls_of(result, [("mother0", pup) for pup in pups]) == "POP").all()
    capped = result.with_settings(Settings(max_relatives=20))
    assert set(reasons(capped.qc_samples)) <= {"mother0", *pups}
    assert reasons(capped.qc_samples)["mother0"] == "too many relatives"


def test_a_sample_made_of_several_strangers_is_dropped():
    genotypes = Toy(4).with_pairs(400).genotypes()
    genotypes.calls[7] = genotypes.calls[10 + np.arange(1500) % 4, np.arange(1500)]
    result = find_kin(genotypes, settings=Settings(max_families=3))
    assert reasons(result.qc_samples) == {"single7": "too many relatives"}
    assert "single7" not in result.pairs[["id_1", "id_2"]].to_numpy()


def test_a_star_is_a_hub_and_a_clique_is_not():
    star = np.column_stack([np.zeros(20, dtype=int), np.arange(1, 21)])
    pairs = np.concatenate([star, 30 + np.column_stack(np.triu_indices(21, 1))])
    assert hubs(pairs, pairs, 1000, 10).tolist() == [0]


@pytest.mark.parametrize(("fst", "minority"), [(0.01, 300), (0.15, 300), (0.1, 90)])
def test_two_stocks_are_warned_of_and_fake_no_kin(fst, minority):
    toy = Toy(5)
    common = toy.visible[:, 1]
    for name, count in (("north", 600 - minority), ("south", minority)):
        own = toy.random.beta(common * (1 / fst - 1), (1 - common) * (1 / fst - 1))
        toy.visible = np.column_stack([1 - own, own])
        toy.add(name, toy.founders(count))
    result = find_kin(toy.genotypes())
    assert any("population structure" in warning for warning in result.warnings)
    if minority == 300:
        assert result.summary["structure_fst"] == pytest.approx(fst, rel=0.4)
    assert len(result.pairs) <= poisson.ppf(0.999, 1)


def test_a_duplicate_with_half_its_calls_missing_is_found():
    toy = Toy(6, 3000).with_pairs(300, DUP=5)
    genotypes = toy.genotypes()
    calls = genotypes.calls.copy()
    calls[300:305, np.argsort(-toy.visible[:, 1])[:1400]] = -1  # All the best loci.
    result = find_kin(replace(genotypes, calls=calls), settings=Settings(min_sample_call_rate=0.4))
    assert reasons(result.qc_samples) == {f"DUPa{i}": "duplicate" for i in range(5)}
    assert (calls_of(result, toy.pairs["DUP"]) == "DUP").all()


@pytest.mark.parametrize("counts", [(50, 30, 20), (20, 60, 20)])
def test_with_nothing_forgiven_hardy_weinberg_is_the_chi_square_test(counts):
    p = (counts[0] + counts[1] / 2) / 100
    expected = 100 * np.array([p**2, 2 * p * (1 - p), (1 - p) ** 2])
    locus = LocusStatistics(100, 2, min(p, 1 - p), counts[1] / 100, expected[1] / 100)
    plain = chisquare(counts, expected, ddof=1).pvalue
    assert locus.hardy_weinberg_p(1.0, 0.0) == pytest.approx(plain)


def test_the_minor_alleles_of_a_locus_count_together():
    low, high = code_alleles(3)
    alleles = np.array([0.2, 0.7, 0.1])
    counts = np.append(0, 100 * alleles[low] * alleles[high] * (1 + (low != high)))
    found = locus_statistics(States(np.empty((0, 1)), np.array([3])), np.arange(1), counts)
    assert found.minor_allele_frequency == pytest.approx([0.3])
    assert [*found.heterozygosity, *found.expected_heterozygosity] == pytest.approx([0.46] * 2)
