"""The last step of every genotype reader: check sizes and names, and say what is odd."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from kinfinding.formats.text.cells import parse_name
from kinfinding.formats.text.limits import check_size
from kinfinding.formats.text.messages import counted, listed
from kinfinding.genotypes import MISSING, Genotypes, call_dtype
from kinfinding.support.errors import InputError

_ROUNDED = re.compile(r"[0-9]\.[0-9]+E\+[0-9]+")


def assemble(
    path: str | Path,
    *,
    samples: Sequence[str],
    loci: Sequence[str],
    calls: np.ndarray,
    alleles: Sequence[tuple[str, ...]],
    source: str,
    warnings: Sequence[str],
    chromosomes: Sequence[str] | None = None,
    positions: Sequence[int] | None = None,
    reads: np.ndarray | None = None,
    likelihoods: np.ndarray | None = None,
) -> Genotypes:
    if not samples or not loci:
        raise InputError(
            f"{path}: has no {'loci' if samples else 'samples'}. Check that the file is whole "
            "and that a filter did not remove everything."
        )
    check_size(path, len(samples), len(loci))
    notes = list(warnings)
    sample_ids = _distinct(path, "sample", samples, notes)
    locus_ids = _distinct(path, "locus", loci, notes)
    if rounded := [name for name in sample_ids if _ROUNDED.fullmatch(name)]:
        notes.append(
            f"{path}: a spreadsheet seems to have rounded the ids {listed(rounded)}. Format the "
            "ids as text, and enter them again."
        )
    calls = np.ascontiguousarray(calls, dtype=call_dtype(max(map(len, alleles))))
    if (empty := np.flatnonzero(calls.max(axis=0) == MISSING)).size:
        notes.append(
            f"{path}: no sample has a call at {counted(empty.size, 'locus', 'loci')} "
            f"({listed(locus_ids[locus] for locus in empty)})."
        )
    return Genotypes(
        sample_ids,
        locus_ids,
        calls,
        tuple(alleles),
        None if chromosomes is None else tuple(chromosomes),
        None if positions is None else np.array(positions, dtype=np.int64),
        source,
        tuple(notes),
        None if reads is None else np.ascontiguousarray(reads, dtype=np.uint16),
        None if likelihoods is None else np.ascontiguousarray(likelihoods, dtype=np.float32),
    )


def _distinct(
    path: str | Path, what: str, written: Sequence[str], notes: list[str]
) -> tuple[str, ...]:
    """The names, with `~2`, `~3` and so on after repeats."""
    names = [parse_name(name) for name in written]
    if "" in names:
        raise InputError(
            f"{path}: {what} number {names.index('') + 1:,} has no name. Name it or delete it."
        )
    taken = set(names)
    if len(taken) == len(names):
        return tuple(names)
    uses: Counter[str] = Counter()
    for index, name in enumerate(names):
        uses[name] += 1
        if uses[name] > 1:
            while f"{name}~{uses[name]}" in taken:
                uses[name] += 1
            names[index] = f"{name}~{uses[name]}"
    repeated = [name for name, count in uses.items() if count > 1]
    advice = " If they are different animals, give each its own id." if what == "sample" else ""
    notes.append(
        f"{path}: repeated {what} names ({listed(repeated)}) were kept apart by adding ~2, ~3 "
        f"and so on to the later ones.{advice}"
    )
    return tuple(names)
