"""Nurseries, mixed stocks, poor DNA and sequencing, built on `Toy`."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd

from kinfinding.genotypes import call_codes, code_alleles
from tests.kin.toy import Toy

PAIRS = {"HSP": 80, "HTP": 80, "HCP": 40, "FSP": 8, "POP": 8}


def add_nursery(toy, mothers, juveniles, *, sires=3, males=None, name="pup", parents=None):
    """Mothers of unequal success, each with a few sires that other mothers may share."""
    random, males = toy.random, males or max(2 * mothers, sires)
    females, fathers = parents or (toy.founders(mothers), toy.founders(males))
    mates = np.array([random.choice(males, sires, replace=False) for _ in range(mothers)])
    success = random.gamma(5, size=mothers)
    mother = random.choice(mothers, juveniles, p=success / success.sum())
    father = mates[mother, random.integers(sires, size=juveniles)]
    ids = toy.add(name, toy.young(females[mother], fathers[father]))
    return _with_siblings(toy, ids, mother, father)


def _with_siblings(toy, ids, mother, father):
    for i, j in combinations(range(len(ids)), 2):
        if shared := int(mother[i] == mother[j]) + int(father[i] == father[j]):
            toy.pairs.setdefault(("HSP", "FSP")[shared - 1], []).append((ids[i], ids[j]))
    return toy


class Stocks(Toy):
    """Founders come from `self.stock`, or each from its own mixture of two if that is None."""

    def __init__(self, seed, loci, fst, stocks=2):
        super().__init__(seed, loci)
        size = (1 / fst - 1) * self.visible.T
        self.frequencies = self.random.beta(size[1], size[0], (stocks, loci))
        self.stock = 0

    def founders(self, count):
        second = self.frequencies[self.stock or 0]
        if self.stock is None:
            second = second + self.random.beta(0.5, 0.5, (count, 1, 1)) * (
                self.frequencies[1] - second
            )
        return (self.random.random((count, 2, len(self.switch))) < second).astype(np.int8)

    def with_stock(self, stock, singles=0, **counts):
        self.stock, name = stock, "mixed" if stock is None else "NSEW"[stock]
        self.add(f"{name}-single", self.founders(singles))
        for kin, count in counts.items():
            first, second = self.relatives(kin, count)
            ids = self.add(f"{name}-{kin}a", first), self.add(f"{name}-{kin}b", second)
            self.pairs.setdefault(kin, []).extend(zip(*ids, strict=True))
        return self


class Blocks(Toy):
    """In founders, most loci of each run of `size` repeat its first."""

    def __init__(self, seed, loci, size):
        super().__init__(seed, loci)
        self.first = np.arange(loci) // size * size
        self.visible = self.visible[self.first]
        self.faithful = self.random.uniform(0.75, 1, loci)

    def founders(self, count):
        own = super().founders(count)
        return np.where(self.random.random(own.shape) < self.faithful, own[:, :, self.first], own)


def with_faults(toy, genotypes, *, dropout=0.0, miscall=0.0):
    """SNP calls after further dropout and miscalls, at rates that may differ by sample."""
    calls, random = genotypes.calls, toy.random
    dropout, miscall = (np.reshape(rate, (-1, 1)) for rate in (dropout, miscall))
    lost = (calls == 1) & (random.random(calls.shape) < dropout)
    calls = np.where(lost, 2 * random.integers(2, size=calls.shape), calls)
    read = sum((calls > copy) ^ (random.random(calls.shape) < miscall) for copy in (0, 1))
    return replace(genotypes, calls=np.where(calls < 0, -1, read).astype(np.int8))


def sequenced(toy, depth, *, error=0.005, contamination=0.0):
    """Reads at depths that vary among samples and loci, and a caller's likeliest genotypes.

    A share `contamination` of each sample's reads comes from an unsampled animal.
    """
    genotypes, random = toy.genotypes(error=0.001, missing=0), toy.random
    share, other = genotypes.calls / 2, np.reshape(contamination, (-1, 1))
    if other.any():
        share = share + other * (toy.founders(len(share)).mean(axis=1) - share)
    by_sample, by_locus = (random.gamma(16, 1 / 16, size) for size in share.shape)
    total = random.poisson(depth * np.outer(by_sample, by_locus))
    second = random.binomial(total, share + error * (1 - 2 * share))
    reads = np.stack([total - second, second], axis=2)
    fits = reads @ np.log([[1 - error, 0.5, error], [error, 0.5, 1 - error]])
    calls = np.where(total > 0, fits.argmax(axis=2), -1).astype(np.int8)
    return replace(genotypes, calls=calls, reads=reads.astype(np.uint16))


def random_mating(toy, adults, generations, samples, name="young"):
    """The last young of a closed stock, whose ancestors are related in every way."""
    animals = toy.founders(adults)
    for size in [adults] * generations + [samples]:
        mother, father = toy.random.integers(adults // 2, size=(2, size))
        animals = toy.young(animals[mother], animals[adults // 2 + father])
    return _with_siblings(toy, toy.add(name, animals), mother, father)


def microsatellites(toy, *, miscall=0.005):
    """Calls named by their lengths, in which a miscall is one repeat off."""
    genotypes, random = toy.genotypes(error=0), toy.random
    read = np.array(code_alleles(toy.alleles))[:, genotypes.calls] + 1
    read += (random.random(read.shape) < miscall) * random.choice([-1, 1], read.shape)
    calls = np.where(genotypes.calls < 0, -1, call_codes(*read)).astype(np.int16)
    lengths = tuple(str(100 + 4 * repeats) for repeats in range(toy.alleles + 2))
    return replace(genotypes, calls=calls, alleles=(lengths,) * genotypes.num_loci)


def adults_and_young(toy, adults, sampled, *, twins=0):
    """As many adults as young, of a stock that mates at random. Gives the table of samples."""
    stock, random = toy.founders(adults), toy.random
    parents = random.integers(adults // 2, size=(2, sampled)) + np.array([[0], [adults // 2]])
    parents[:, :twins] = parents[:, twins : 2 * twins]
    caught = random.choice(adults, sampled, replace=False)
    name = dict(zip(caught, toy.add("adult", stock[caught]), strict=True))
    young = toy.add("young", toy.young(*stock[parents]))
    toy.pairs["POP"] = [
        (name[parent], own)
        for side in parents
        for parent, own in zip(side, young, strict=True)
        if parent in name
    ]
    _with_siblings(toy, young, *parents)
    return pd.DataFrame({"id": toy.ids, "sample_year": 2020, "age": np.repeat([12, 0], sampled)})
