"""Hand-built pedigrees, and short ways to run the stage."""

import numpy as np
import pandas as pd

from ckmr_ibm.genetics.genotyping import simulate_genotypes
from ckmr_ibm.population.pedigree.arrays import Pedigree
from ckmr_ibm.scenario.genetics import Genetics
from tests.checks import assert_mean as assert_mean

ENGINES = ["gene-drop", "msprime"]

# Parents come first. A name without an entry is an unknown parent.
FAMILY = {
    "mum": (None, None),
    "dad": (None, None),
    "other_dad": (None, None),
    "mate_1": (None, None),
    "mate_2": (None, None),
    "a": ("mum", "dad"),
    "b": ("mum", "dad"),
    "half": ("mum", "other_dad"),
    "a_pup": ("a", "mate_1"),
    "b_pup": ("b", "mate_2"),
    "half_pup": ("half", None),
    "a_grandpup": (None, "a_pup"),
}
SAMPLED = ["mum", "mate_1", "a", "b", "half", "a_pup", "b_pup", "half_pup", "a_grandpup"]
KIN = {
    "POP": ("a", "a_pup"),
    "FSP": ("a", "b"),
    "HSP": ("a", "half"),
    "GGP": ("mum", "b_pup"),
    "FTP": ("b", "a_pup"),
    "HTP": ("half", "a_pup"),
    "FCP": ("a_pup", "b_pup"),
    "GGGP": ("mum", "a_grandpup"),
    "HCP": ("b_pup", "half_pup"),
    "UP": ("mate_1", "half_pup"),
}
IBD = {
    "POP": (0, 1, 0),
    "FSP": (1 / 4, 1 / 2, 1 / 4),
    **dict.fromkeys(["HSP", "GGP", "FTP"], (1 / 2, 1 / 2, 0)),
    **dict.fromkeys(["HTP", "FCP", "GGGP"], (3 / 4, 1 / 4, 0)),
    "HCP": (7 / 8, 1 / 8, 0),
    "UP": (1, 0, 0),
}


def pedigree_of(mother, father, sample_rows, ids=None):
    """Each animal is born a year after its younger parent."""
    born = np.zeros(len(mother) + 1, np.int32)
    for row, parents in enumerate(zip(mother, father, strict=True)):
        born[row] = 1 + born[list(parents)].max()
    return Pedigree(
        np.array(mother, np.int32),
        np.array(father, np.int32),
        np.full(len(mother), -1, np.int8),
        born[:-1],
        tuple(ids or (f"s{number}" for number in range(len(sample_rows)))),
        np.array(sample_rows, np.int32),
    )


def families(count):
    """Unrelated copies of `FAMILY`, and one pair of each kind from each."""
    animals = [(name, family) for family in range(count) for name in FAMILY]
    rows = {animal: row for row, animal in enumerate(animals)}
    mother, father = (
        [rows.get((FAMILY[name][side], family), -1) for name, family in animals] for side in (0, 1)
    )
    sampled = [animal for animal in animals if animal[0] in SAMPLED]
    ids = [f"{name}.{family}" for name, family in sampled]
    pairs = pd.DataFrame(
        [(f"{a}.{i}", f"{b}.{i}", kin) for kin, (a, b) in KIN.items() for i in range(count)],
        columns=["id_1", "id_2", "kin"],
    )
    return pedigree_of(mother, father, [rows[animal] for animal in sampled], ids), pairs


def unrelated(count):
    return pedigree_of([-1] * count, [-1] * count, range(count))


def simulate(pedigree, *, seed=1, pairs=None, trees_folder=None, threads=1, **keys):
    """By gene-drop and with a perfect assay, unless `keys` say otherwise."""
    keys = {"engine": "gene-drop", "error_rate": 0.0, "missing_rate": 0.0, **keys}
    keys = {key: str(value) if key.endswith("_file") else value for key, value in keys.items()}
    return simulate_genotypes(
        Genetics(**keys),
        pedigree,
        np.random.SeedSequence(seed),
        pairs=pairs,
        trees_folder=trees_folder,
        threads=threads,
    )


def calls_of(result, ids):
    rows = pd.Index(result.genotypes.sample_ids).get_indexer(list(ids))
    assert (rows >= 0).all()
    return result.genotypes.calls[rows].astype(int)


def haldane_variance(morgans, meioses):
    """Of the share of the map with one copy in common, for HSPs (2 meioses) and GGPs (1).

    Sharing at two points d apart has correlation exp(-2 meioses d). This is its double integral.
    """
    lengths = np.asarray(morgans, dtype=float)
    decay = 2 * meioses * lengths
    return np.sum(lengths**2 * (decay - 1 + np.exp(-decay)) / (2 * decay**2)) / lengths.sum() ** 2


def standardised(calls):
    frequency = calls.mean(axis=0) / 2
    varies = (frequency > 0.02) & (frequency < 0.98)
    frequency = frequency[varies]
    return (calls[:, varies] - 2 * frequency) / np.sqrt(2 * frequency * (1 - frequency))


def plod_tables(frequency):
    """The error-free HSP score of each pair of calls, and its chance if unrelated, by locus."""
    p = frequency[:, None]
    single = np.hstack([(1 - p) ** 2, 2 * p * (1 - p), p**2])
    deviation = (np.arange(3) - 2 * p) / np.sqrt(2 * p * (1 - p))
    ratio = 1 + deviation[:, :, None] * deviation[:, None, :] / 4
    return np.log(ratio), single[:, :, None] * single[:, None, :]


def all_plods(calls, scores):
    held = [(calls == code).astype(np.float32) for code in range(3)]
    scores = scores.astype(np.float32)
    loci = np.arange(calls.shape[1])
    total = sum(scores[loci, calls, code] @ held[code].T for code in range(3))
    return total[np.triu_indices(len(calls), 1)].astype(float)
