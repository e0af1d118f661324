"""The likelihood of samples that differ, against plain loops over alleles."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import softmax

from kinfinding.genotypes import code_alleles
from kinfinding.likelihood.ancestry import Ancestry
from kinfinding.likelihood.frequencies import LocusGroup, estimate_frequencies
from kinfinding.likelihood.individual import IndividualLikelihood, Individuals
from kinfinding.likelihood.pair_chances import SHARING, AssayErrors, pair_chances, true_frequencies
from kinfinding.likelihood.plod import score_pairs, score_tables
from kinfinding.likelihood.reads import weigh_reads
from kinfinding.likelihood.states import States
from tests.kin import twin
from tests.kin.studies import microsatellites, sequenced
from tests.kin.toy import Toy, side_by_side

ERRORS = AssayErrors(miscall=0.01, dropout=0.03, miscall_se=0.0)
PAIRS = np.array([[0, 1], [2, 7], [7, 3], [4, 5]])


def fitted(genotypes, design=None, weights=1.0):
    states, count = States.of(genotypes), genotypes.num_samples
    reads, rows, loci = (
        weigh_reads(genotypes, states),
        np.arange(count),
        np.arange(genotypes.num_loci),
    )
    design = np.ones((count, 1)) if design is None else design
    ancestry = Ancestry.fit(states, rows, loci, design, np.ones(count) * weights)
    groups = estimate_frequencies(states, states.count(rows), loci)
    groups = [replace(group, deficit=group.loci % 3 * 0.1) for group in groups]
    return states, groups, Individuals(ancestry, np.zeros(count), np.zeros(count), reads)


def panel(snps):
    toys = Toy(1, snps), Toy(2, 3, alleles=4)
    return side_by_side(*(toy.with_pairs(40).genotypes(missing=0.15) for toy in toys))


def test_few_gene_copies_are_drawn_without_replacement():
    alleles = (0.3, 0.3, 0.4)
    group = LocusGroup(np.arange(1), np.array([alleles]), np.zeros(1), np.ones(1))
    chances = pair_chances(group, ERRORS, coancestry=1 / 12)
    for sharing in SHARING.values():
        expected = twin.joint(alleles, 0.0, ERRORS.miscall, ERRORS.dropout, sharing, copies=12)
        np.testing.assert_allclose(chances.given(sharing)[0], expected, atol=1e-12)


@pytest.mark.parametrize(("weights", "heritable"), [(1.0, 1.0), (0.15, 0.4)])
def test_samples_that_are_alike_score_as_in_the_tables(weights, heritable):
    states, groups, individuals = fitted(panel(300), weights=weights)
    coancestry = individuals.ancestry.mean_coancestry
    errors = replace(ERRORS, heritable=heritable)
    tables = score_tables([pair_chances(group, errors, coancestry) for group in groups])
    np.testing.assert_allclose(
        IndividualLikelihood(states, groups, errors, individuals).log_ratios(PAIRS),
        score_pairs(states, tables, PAIRS, threads=1)[:, : len(SHARING)],
        atol=2e-3,
    )


def plain_ratios(frequencies, evidence, miscalls, dropouts):
    """At one locus with no null; each argument has an entry for each of the two samples."""
    alleles = range(len(frequencies[0]))
    shared = (frequencies[0] + frequencies[1]) / 2

    def likelihood(i, *genotype):
        chances = twin.readings(genotype, len(alleles), miscalls[i], dropouts[i])
        return sum(chance * evidence[i][call] for call, chance in chances.items())

    def given(i, a):
        return sum(frequencies[i][b] * likelihood(i, a, b) for b in alleles)

    none = np.prod([sum(frequencies[i][a] * given(i, a) for a in alleles) for i in (0, 1)])
    one = sum(shared[a] * given(0, a) * given(1, a) for a in alleles)
    two = sum(
        np.mean([own[a] * own[b] for own in frequencies])
        * likelihood(0, a, b)
        * likelihood(1, a, b)
        for a, b in itertools.product(alleles, repeat=2)
    )
    return np.log(np.array(list(SHARING.values())) @ [none, one, two] / none)


@pytest.mark.kernel
@pytest.mark.parametrize("with_reads", [False, True])
def test_own_frequencies_faults_and_reads_match_the_twin(with_reads):
    genotypes = sequenced(Toy(3, 8).with_pairs(40), 2) if with_reads else panel(6)
    random = np.random.default_rng(0)
    design = np.column_stack([np.ones(40), random.random(40)])
    states, groups, individuals = fitted(genotypes, design, weights=1e7)  # So no coancestry.
    groups = [replace(group, deficit=0 * group.deficit) for group in groups]
    own = replace(individuals, dropout=0.3 * random.random(40), miscall=0.05 * random.random(40))
    expected = np.zeros((len(PAIRS), len(SHARING)))
    for row, pair in enumerate(PAIRS):
        for locus in np.flatnonzero(states.values[pair].all(axis=0)):
            as_read = design[pair] @ own.ancestry.of_loci(states, np.array([locus]))[0].T
            true = np.maximum(as_read - ERRORS.miscall / (as_read.shape[1] - 1), 1e-9)
            evidence = np.eye(11)[states.values[pair, locus], 1:]
            expected[row] += plain_ratios(
                true / true.sum(axis=1, keepdims=True),
                own.reads.likelihoods[own.reads.codes[pair, locus]] if with_reads else evidence,
                ERRORS.miscall + own.miscall[pair],
                1 - (1 - ERRORS.dropout) * (1 - own.dropout[pair]),
            )
    scores = IndividualLikelihood(states, groups, ERRORS, own).log_ratios(PAIRS)
    np.testing.assert_allclose(scores, expected, atol=1e-3)


def test_frequencies_by_stock_are_the_weighted_means_of_its_calls():
    genotypes, weights = panel(5), np.linspace(0.2, 1, 40)
    south = np.arange(40) >= 15
    states, _, individuals = fitted(genotypes, np.column_stack([np.ones(40), south]), weights)
    second = individuals.ancestry.of_loci(states, np.arange(5))[:, 1].sum(axis=1)
    calls = np.ma.masked_less(genotypes.calls[south, :5], 0)
    np.testing.assert_allclose(second, np.ma.average(calls, 0, weights[south]) / 2, atol=1e-4)
    within, between = individuals.ancestry.coancestry(np.array([20, 0]), np.array([30, 30]))
    assert (within, between) == pytest.approx((0.5 / weights[south].sum(), 0))


@pytest.mark.kernel
def test_a_samples_strength_is_the_variance_that_its_calls_explain():
    states, groups, individuals = fitted(Toy(4, 30).with_pairs(10).genotypes(error=0, missing=0))
    group = replace(groups[0], alleles=np.full((30, 2), 0.5), deficit=np.zeros(30))
    own = replace(individuals, dropout=np.linspace(0, 0.5, 10))
    likelihood = IndividualLikelihood(states, [group], AssayErrors(1e-6, 0, 0), own)
    hidden = own.dropout / (1 + own.dropout)  # The chance that a homozygous call is not one.
    expected = 1 - (states.values != 2).mean(axis=1) * hidden * (1 - hidden) / 0.5
    pooled = pair_chances(group, AssayErrors(1e-6, 0.25, 0))
    np.testing.assert_allclose(pooled.reliability, 1 / 1.25, atol=1e-4)
    np.testing.assert_allclose(likelihood.strengths([pooled], np.ones(30)), 1.25 * expected, 1e-3)


def test_allele_frequencies_are_the_likeliest_when_a_homozygote_may_show_one_copy():
    """One allele has most of the extra homozygotes. Else plain counting would be right too."""
    low, high = code_alleles(3)
    tally = np.array([[500.0, 200, 80], [200, 90, 40], [80, 40, 90]])[low, high]
    states = States(np.empty((0, 1)), np.array([3]))
    (group,) = estimate_frequencies(states, np.append(0, tally), np.arange(1))

    def loss(logs):
        p, deficit = softmax(logs), group.deficit[0]
        random = (1 - deficit) * p[low] * p[high]
        return -tally @ np.log(np.where(low == high, random + deficit * p[low], 2 * random))

    assert group.alleles[0] == pytest.approx(softmax(minimize(loss, np.zeros(3)).x), abs=1e-4)


@pytest.mark.kernel
@pytest.mark.parametrize("inbreeding", [0.0, 0.4])
def test_slips_and_inbreeding_match_plain_sums_over_alleles(inbreeding):
    genotypes = microsatellites(Toy(5, 3, alleles=3).with_pairs(40), miscall=0.2)
    states, groups, individuals = fitted(genotypes, weights=1e7)
    (group,) = (replace(group, deficit=0 * group.deficit) for group in groups)
    errors = AssayErrors(0.2, 0.0, 0.0, slip=0.9)
    steps = (np.eye(5, k=1) + np.eye(5, k=-1) + np.diag([1, 0, 0, 0, 1])) / 2
    read = 0.8 * np.eye(5) + 0.2 * (0.9 * steps + 0.1 * (1 - np.eye(5)) / 4)
    expected = np.zeros((len(PAIRS), 2))
    for (row, pair), locus in itertools.product(enumerate(PAIRS), range(3)):
        if (calls := genotypes.calls[pair, locus]).min() < 0:
            continue
        p = true_frequencies(group, errors)[0][locus]
        other = (1 - inbreeding) * p + inbreeding * np.eye(5)  # The second allele, given the first.
        x, y = (np.outer(read[:, a], read[:, b]) for a, b in np.array(code_alleles(5)).T[calls])
        x, y = x + x.T, y + y.T
        given_x, given_y = (other * x).sum(axis=1), (other * y).sum(axis=1)
        shared = p @ (given_x * given_y), p @ (other * x * y).sum(axis=1)
        expected[row] += np.log(np.array(shared) / (p @ given_x) / (p @ given_y))
    own = replace(individuals, inbreeding=inbreeding)
    columns = [list(SHARING).index(kin) for kin in ("POP", "DUP")]
    scores = IndividualLikelihood(states, [group], errors, own).log_ratios(PAIRS)
    np.testing.assert_allclose(scores[:, columns], expected, atol=1e-3)
    if not inbreeding:
        tables = score_tables([pair_chances(group, errors)])
        pooled = score_pairs(states, tables, PAIRS, threads=1)
        np.testing.assert_allclose(pooled[:, columns], expected, atol=1e-6)
