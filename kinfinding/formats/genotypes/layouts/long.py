"""Long tables, with a row for each sample and locus, or for each of their alleles."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from kinfinding.formats.genotypes.layouts import allele_pairs, names
from kinfinding.formats.genotypes.layouts.shapes import Coding, Matrix, is_dosage
from kinfinding.formats.genotypes.layouts.word_table import WordTable
from kinfinding.formats.tables.headings import SYNONYMS, candidates
from kinfinding.formats.text import limits
from kinfinding.formats.text.grid import Grid, name_key
from kinfinding.formats.text.messages import quoted
from kinfinding.support.errors import InputError

_SAMPLE = (*SYNONYMS["id"], "indiv_id", "id", "nmfs_dna_id")
_ALLELE = r"(?:allele|haplo|haplotype|hap|a)"
_ONE_ALLELE = ("allele", "haplo", "haplotype", "hap")
_CALL = ("genotype", "gt", "call", "geno", "dosage", "alleles")
_COPY = ("gene_copy", "copy")
_WIDEST = 60
_ALLELE_NAME = re.compile(r"[-+*?.]*|-?\w(?:[-\w.:/]*\w)?|[-ACGTN*]+", re.ASCII)


def _position(headings: Sequence[str], spellings: Sequence[str]) -> int | None:
    found = candidates(headings, spellings)
    return found[0][1] if found else None


def _columns(headings: Sequence[str]) -> tuple[int, int, list[int]] | None:
    """Where the samples, the loci and the calls or alleles are."""
    sample, locus = _position(headings, _SAMPLE), _position(headings, names.LOCUS_HEADINGS)
    if sample is None or locus is None:
        return None
    keys = [name_key(heading) for heading in headings]
    for index, key in enumerate(keys):
        match = re.fullmatch(rf"({_ALLELE})1([a-z]*)", key)
        if match and (other := f"{match[1]}2{match[2]}") in keys:
            return sample, locus, [index, keys.index(other)]
    single = _position(headings, (*_CALL[:-1], *_ONE_ALLELE, _CALL[-1]))
    return None if single is None else (sample, locus, [single])


def find_long(grid: Grid) -> int | None:
    for index, row in enumerate(grid.top):
        if row.width <= _WIDEST and (found := _columns(row.cells)):
            below = [row.cells for row in grid.top[index + 1 :] if row.width > max(found[:2])]
            is_unique = all(len({cells[at] for cells in below}) == len(below) for at in found[:2])
            # A table with loci in rows may head its own columns id, snp and alleles.
            return None if is_unique and len(below) > 1 else index
    return None


def long(grid: Grid, header: int) -> Matrix:
    table = WordTable.below(grid, header, None)
    found = _columns(table.names)
    assert found  # `find_long` saw these headings.
    limits.check_size(grid.path, *(len(pd.unique(table.numbers[:, at])) for at in found[:2]))
    (sample, samples), (locus, loci) = (_numbered(table, index) for index in found[:2])
    limits.check_cells(grid.path, 2 * len(samples) * len(loci))
    values = table.select(found[2])
    cell = sample * len(loci) + locus
    earlier = pd.Series(cell).groupby(cell).cumcount().to_numpy()
    by_allele = len(found[2]) == 1 and name_key(values.names[0]) in _ONE_ALLELE
    if (surplus := earlier > by_allele).any():
        row = int(np.argmax(surplus))
        raise InputError(
            f"{grid.place(table.lines[row])}: is one row too many for "
            f"{quoted(samples[sample[row]])} at {quoted(loci[locus[row]])}. Give each replicate "
            "its own id. If these are all the haplotypes that were seen, export the called "
            "genotypes instead."
        )
    rows = np.bincount(sample)
    if len(rows) > 2 and rows[:-1].min() == rows[:-1].max() > rows[-1]:
        grid.warn(
            "its last sample has fewer rows than the others. Check that the file is not truncated."
        )
    coding: Coding = "two-column"
    if len(found[2]) == 1 and not by_allele:
        coding = "012" if all(map(is_dosage, values.words)) else "calls"
        if coding == "calls":
            values.require(allele_pairs.is_pair, "is not a call such as A/G or 0/1. Correct it.")
    else:
        values.require(
            lambda word: allele_pairs.is_blank(word) or _ALLELE_NAME.fullmatch(word),
            allele_pairs.NOT_AN_ALLELE,
        )
    absent = len(values.words)
    numbers = np.full((len(samples) * len(loci), 1 + (coding == "two-column")), absent, np.int32)
    if by_allele:
        numbers[cell, earlier] = values.numbers[:, 0]
    else:
        numbers[cell] = values.numbers
    words = [*values.words, ""]
    title = "Long table"
    if coding == "two-column" and _position(table.names, _COPY) is None:
        blank = np.array([allele_pairs.is_blank(word) and word != "-" for word in words])[numbers]
        single = blank[:, 1] & ~blank[:, 0]
        if single.any() and not (numbers[:, 0] == numbers[:, 1])[~blank[:, 0]].any():
            numbers[single, 1] = numbers[single, 0]
            title += ", in which one allele alone is a homozygote"
    cells = replace(
        values,
        names=[name for name in loci for _ in range(numbers.shape[1])],
        lines=table.lines[np.unique(sample, return_index=True)[1]],
        words=words,
        numbers=numbers.reshape(len(samples), -1),
    )
    return Matrix(title, coding, "samples", cells, samples, loci, any_allele=True)


def _numbered(table: WordTable, index: int) -> tuple[np.ndarray, list[str]]:
    """Each row's position among the column's distinct words, in their order in the file."""
    codes, numbers = pd.factorize(table.numbers[:, index])
    same, words = pd.factorize(np.array([table.words[n] for n in numbers.tolist()], object))
    return same[codes], words.tolist()
