"""Inbreeding, noisy markers, shallow or copied reads, and a handful of samples."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from kinfinding import find_kin
from kinfinding.likelihood.reads import COUNTS, ReadModel
from tests.kin.studies import microsatellites, sequenced
from tests.kin.toy import Toy, calls_of, warned


def shuffled(toy, genotypes):
    order = toy.random.permutation(genotypes.num_loci)
    return replace(genotypes, calls=np.ascontiguousarray(genotypes.calls[:, order]))


@pytest.mark.parametrize("in_order", [True, False])
def test_selfed_offspring_are_inbred_and_no_copies_of_their_parent_or_each_other(in_order):
    toy = Toy(1).with_pairs(60, DUP=1)
    parents = toy.founders(5)
    ids = [toy.add(name, toy.young(parents, parents)) for name in ("selfed", "sibling")]
    pairs = list(zip(toy.add("parent", parents), ids[0], strict=True))
    result = find_kin(toy.genotypes() if in_order else shuffled(toy, toy.genotypes()))
    assert result.summary["samples_dropped"] == {"duplicate": 1}
    assert (calls_of(result, pairs) == "POP").all() and warned(result, "Inbred samples")
    inbreeding = result.qc_samples.set_index("id")["inbreeding"]
    assert inbreeding[ids[0] + ids[1]].mean() == pytest.approx(0.5, abs=0.07)
    assert (inbreeding > 0).sum() == 10
    assert ((result.pairs["p_dup"] > 0.5) == (result.pairs["lod_dup_fsp"] > 0)).all()


def test_runs_tell_slight_inbreeding_from_as_much_dropout():
    toy = Toy(2, 3000).with_pairs(50)
    toy.add("inbred", toy.young(*toy.relatives("FSP", 5)))
    genotypes = toy.genotypes()
    lost = (genotypes.calls[:5] == 1) & (toy.random.random((5, 3000)) < 0.25)
    genotypes.calls[:5][lost] = 2 * toy.random.integers(2, size=lost.sum())
    table = find_kin(genotypes).qc_samples
    assert np.flatnonzero(table["inbreeding"] > 0).tolist() == list(range(50, 55))
    assert np.flatnonzero(table["dropout_rate"] > 0.1).tolist() == list(range(5))


@pytest.mark.parametrize(("miscall", "slipped"), [(0.3, 1.0), (0.15, 0.0)])
def test_noisy_microsatellites_show_their_miscalls_and_their_parents(miscall, slipped):
    toy = Toy(3, 100, alleles=6).with_pairs(60, POP=50)
    result = find_kin(
        microsatellites(toy, miscall=miscall) if slipped else toy.genotypes(error=miscall)
    )
    error = result.evidence.errors.miscall_se
    assert result.summary["error_rate"] == pytest.approx(miscall, abs=3.3 * error) and error < 0.03
    assert result.summary["slip_share"] == pytest.approx(slipped, abs=0.11)
    assert (calls_of(result, toy.pairs["POP"]) == "POP").mean() > 0.9


def test_half_siblings_of_a_short_genome_do_not_pass_for_noisy_parents():
    toy = Toy(3, 800, chromosomes=6).with_pairs(HSP=150, FSP=20)
    assert find_kin(toy.genotypes()).summary["error_rate"] < 0.02


def test_known_mothers_show_miscalls_that_would_make_parents_half_siblings():
    toy = Toy(4, 1000).with_pairs(60, POP=15)
    samples = pd.DataFrame(toy.pairs["POP"], columns=["mother", "id"])
    result = find_kin(toy.genotypes(error=0.12), samples=samples)
    error = result.evidence.errors.miscall_se
    assert result.summary["error_rate"] == pytest.approx(0.12, abs=3.3 * error) and error < 0.01


def test_very_shallow_reads_keep_their_loci_and_find_kin():
    toy = Toy(5, 3000).with_pairs(30, POP=5, FSP=5)
    genotypes = sequenced(toy, toy.random.uniform(0.5, 1.3, (50, 1)))
    result = find_kin(genotypes)
    assert result.summary["num_loci"] > 2900 and result.summary["num_samples"] == 50
    assert (calls_of(result, toy.pairs["POP"] + toy.pairs["FSP"]) != "UP").sum() >= 9


def test_reads_with_pcr_copies_have_the_chances_of_a_plain_simulation():
    random, count, model = np.random.default_rng(6), 40_000, ReadModel(1e-9, 0.5, 1e-9, 0.6)
    alleles = random.integers(2, size=(count, 5))
    for read in range(1, 5):
        alleles[:, read] = np.where(
            random.random(count) < 0.6, alleles[:, read - 1], alleles[:, read]
        )
    five = COUNTS.sum(axis=0) == 5
    chances = np.exp(model.log_chances(0.5)[five]) * [1, 5, 10, 10, 5, 1]
    assert np.bincount(alleles.sum(axis=1)) / count == pytest.approx(chances, abs=4 * 0.5 / 200)


def test_pcr_copies_are_found_and_named():
    toy = Toy(7, 1500).with_pairs(30, POP=4, FSP=4)
    genotypes = sequenced(toy, 4, error=1e-4)
    copies = toy.random.negative_binomial(genotypes.reads.clip(1), 0.4) * (genotypes.reads > 0)
    result = find_kin(replace(genotypes, reads=(genotypes.reads + copies).astype(np.uint16)))
    assert result.summary["reads"]["copies"] == pytest.approx(0.6, abs=0.15)  # The model is rough.
    assert warned(result, "PCR copies") and not warned(result, "has the read counts")
    assert all((calls_of(result, pairs) == kin).all() for kin, pairs in toy.pairs.items())


@pytest.mark.parametrize("others", [0, 3])
@pytest.mark.parametrize("kin", ["DUP", "POP", "FSP", "UP"])
def test_a_handful_of_samples_need_no_allele_frequencies(kin, others):
    toy = Toy(8, 3000).with_pairs(others, **{kin: 1})
    result = find_kin(toy.genotypes())
    assert result.pairs["kin"].tolist() == [kin] * (kin != "UP")
    assert not result.summary["error_rates_reliable"]
