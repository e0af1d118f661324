"""Each kernel against a slow, plain twin."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ckmr_ibm.genetics.assay import FAULTS, _call
from ckmr_ibm.genetics.draws import random_word, stream_key, uniform
from ckmr_ibm.genetics.fixed_pedigree import FixedPedigree
from ckmr_ibm.genetics.gene_drop import GeneDrop
from ckmr_ibm.genetics.genome import Chromosome
from ckmr_ibm.genetics.haplotypes import DIGITS, founder_haplotypes, unpack_alleles
from ckmr_ibm.genetics.inheritance import shared_morgans
from ckmr_ibm.genetics.lineage import trace_lineage
from tests.genetics.helpers import pedigree_of, unrelated

pytestmark = [pytest.mark.kernel, pytest.mark.filterwarnings("ignore:overflow encountered")]

SEED = np.random.SeedSequence(1)
CHROMOSOME = Chromosome("1", np.array([0.0, 3e8, 5e8, 1e9]), np.array([0.0, 1.5, 1.5, 2.0]))


@st.composite
def pedigrees(draw):
    """Small and inbred, with unknown parents, sampled ancestors and recaptures."""
    size = draw(st.integers(1, 12))
    mother = [draw(st.integers(-1, row - 1)) for row in range(size)]
    father = [draw(st.integers(-1, row - 1)) for row in range(size)]
    father = [-1 if f == m else f for m, f in zip(mother, father, strict=True)]
    return pedigree_of(mother, father, draw(st.lists(st.integers(0, size - 1), min_size=1)))


def founder_at(edges, haplotype, place):
    here = (edges.child == haplotype) & (edges.left <= place) & (place < edges.right)
    return founder_at(edges, edges.parent[here].item(), place) if here.any() else haplotype


def kinships(mother, father):
    table = np.zeros((len(mother) + 1, len(mother) + 1))
    for row, parents in enumerate(zip(mother, father, strict=True)):
        table[row, :row] = table[:row, row] = table[list(parents), :row].mean(axis=0)
        table[row, row] = (1 + table[parents]) / 2
    return table


def test_random_words_are_splitmix64():
    state = 1234567
    for counter in range(5):
        state = word = (state + 0x9E3779B97F4A7C15) % 2**64
        word = (word ^ word >> 30) * 0xBF58476D1CE4E5B9 % 2**64
        word = (word ^ word >> 27) * 0x94D049BB133111EB % 2**64
        assert random_word(np.uint64(1234567), counter) == word ^ word >> 31


def test_founders_are_the_markov_chain():
    rng = np.random.default_rng(1)
    chances = np.clip(rng.uniform(-0.3, 1.3, (2, 2, 150)), 0, 1)
    chances[1, :, 20:140] = [[0], [1]]  # A run of copies that spans a whole word.
    demes = np.array([0, 1, 1], np.int32)
    bits = founder_haplotypes(trace_lineage(unrelated(3)), demes, chances, SEED)
    for haplotype, row in enumerate(unpack_alleles(bits, np.ones(150, int))):
        bit = 0
        for column in range(150):
            first = (haplotype * 3 + column // 64) * DIGITS
            words = [int(random_word(stream_key(SEED), first + d)) for d in range(DIGITS)]
            number = sum((~word >> column % 64 & 1) << d for d, word in enumerate(words))
            bit = int(number < round(chances[demes[haplotype // 2], bit, column] * 2**DIGITS))
            assert row[column] == bit


@pytest.mark.parametrize("engine", [FixedPedigree, GeneDrop])
@settings(max_examples=25)
@given(pedigree=pedigrees())
def test_bits_and_sharing_follow_the_edges(engine, pedigree):
    rng = np.random.default_rng(len(pedigree))
    lineage = trace_lineage(pedigree)
    positions = np.sort(rng.integers(1, 10**9, 140))
    bits = rng.integers(2**64, size=(len(lineage.parents), 3), dtype=np.uint64)
    bits[lineage.parents >= 0] = 0
    descent = engine(lineage, CHROMOSOME, SEED)
    descent.inherit(bits, positions)
    alleles, edges = unpack_alleles(bits, np.ones(140, int)), descent.edges()
    for haplotype in lineage.sampled_haplotypes:
        origins = [founder_at(edges, haplotype, at) for at in CHROMOSOME.morgans_at(positions)]
        assert (lineage.parents[origins] == -1).all()
        assert np.array_equal(alleles[haplotype], alleles[origins, np.arange(140)])

    pair = lineage.sampled[[0, -1]]
    cuts = np.unique([0, 2, *edges.left, *edges.right])
    expected = np.zeros(3)
    for place, length in zip(cuts[:-1], np.diff(cuts), strict=True):
        ours, theirs = ([founder_at(edges, 2 * a + side, place) for side in (0, 1)] for a in pair)
        expected[sum(min(ours.count(f), theirs.count(f)) for f in set(ours))] += length
    found = shared_morgans(edges, len(lineage.parents), pair[None], 2.0)
    assert found[0] == pytest.approx(expected)


@given(pedigrees())
def test_pruning_keeps_every_kinship(pedigree):
    lineage = trace_lineage(pedigree)
    rows, kept = pedigree.sample_rows, lineage.sampled[lineage.sample_animals]
    before = kinships(pedigree.mother, pedigree.father)[np.ix_(rows, rows)]
    after = kinships(lineage.parents[::2], lineage.parents[1::2])[np.ix_(kept, kept)]
    assert np.array_equal(before, after)


def test_pruning_drops_lines_that_relate_nobody():
    pedigree = pedigree_of([-1, 0, -1, 1, -1, 2], [-1, -1, -1, 2, 2, -1], [3, 4])
    assert trace_lineage(pedigree).parents.tolist() == [-1, -1, -1, 0, -1, 0]
    assert len(trace_lineage(pedigree, prune=False).birth_year) == 5


def plain_call(copies, foreign, count, rates, odds, draws):
    level, dropout, error = rates
    seen, faults = [allele for allele in copies if allele >= 0], set()
    if len(seen) < 2:
        faults.add("null_carrier" if seen else "double_null")
        seen *= 2
    if foreign is not None and draws[0] < level and len(set(seen)) < 2:
        allele = foreign[int(draws[0] >= level / 2)]
        if allele >= 0 and allele not in seen:
            seen = [seen[0] if seen else allele, allele]
            faults.add("contamination")
    if draws[1] < dropout and len(set(seen)) == 2:
        seen = [seen[int(draws[1] >= dropout / 2)]] * 2
        faults.add("dropout")
    for side, start in enumerate((0, error - error**2)):
        if seen and start <= draws[2] < start + error:
            seen[side] = (seen[side] + 1 + int(draws[3 + side] * (count - 1))) % count
            faults.add("miscall")
    if draws[5] < odds / (1 + odds):
        seen = []
        faults.add("failed")
    return (max(seen) * (max(seen) + 1) // 2 + min(seen) if seen else -1), faults


def test_assay_matches_its_twin():
    rng, key = np.random.default_rng(1), stream_key(SEED)
    counts = rng.integers(2, 5, 150)
    alleles = rng.integers(-1, counts, (3, 2, 150)).astype(np.int8)
    hosts, others = np.array([0, 1, 2, 0]), np.array([-1, 2, 0, -1])
    rates, tube_odds, locus_odds = np.array([0.6, 0.3, 0.2]), rng.random(4), rng.random(150)
    calls, faults = np.zeros((4, 150), np.int8), np.zeros((4, 150), np.uint8)
    by_tube, by_locus = (np.zeros((size, len(FAULTS)), np.int64) for size in (4, 150))
    by_place = np.full(150, rates[0]), np.full(4, rates[1]), rates[2]
    outputs = calls, faults, by_tube, by_locus
    _call(alleles, hosts, others, counts, *by_place, tube_odds, locus_odds, key, *outputs)
    flags = faults[..., None] >> np.arange(len(FAULTS)) & 1
    for tube, locus in np.ndindex(4, 150):
        draws = [uniform(np.uint64(random_word(key, tube)), 8 * locus + i) for i in range(6)]
        foreign = alleles[others[tube], :, locus].tolist() if others[tube] >= 0 else None
        copies, odds = alleles[hosts[tube], :, locus].tolist(), tube_odds[tube] * locus_odds[locus]
        call, causes = plain_call(copies, foreign, counts[locus], rates, odds, draws)
        assert calls[tube, locus] == call
        assert set(np.array(FAULTS)[flags[tube, locus] == 1]) == causes
    assert np.array_equal(by_tube, flags.sum(axis=1))
    assert np.array_equal(by_locus, flags.sum(axis=0))
