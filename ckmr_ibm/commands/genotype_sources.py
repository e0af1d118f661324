"""Genotypes from a file, a table, an array or an earlier result, all checked alike."""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ckmr_ibm.commands.simulation_results import GenotypeResults
from ckmr_ibm.commands.sources import is_path, readable
from ckmr_ibm.store.named_files import file_set
from ckmr_ibm.store.provenance import fingerprint
from kinfinding.formats.genotypes.layouts.recognition import TABLE_FORMATS, read_genotype_table
from kinfinding.formats.genotypes.reading import read_genotypes
from kinfinding.formats.text.limits import check_size
from kinfinding.genotypes import MISSING, Genotypes
from kinfinding.support.errors import InputError, suggest

GenotypeSource: TypeAlias = str | Path | Genotypes | GenotypeResults | pd.DataFrame | np.ndarray

_LOCI_IN_ROWS = "-loci-in-rows"


def load_genotypes(
    source: GenotypeSource, format: str | None, sample_ids: Sequence[str] | None = None
) -> Genotypes:
    """An array has no names, so its samples are `sample_ids` in order, or else S1, S2 and so on."""
    if is_path(source):
        return read_genotypes(str(source), format=format)
    if isinstance(source, Genotypes | GenotypeResults):
        if format is not None:
            raise InputError("format: describes a file or a table. Leave it out.")
        return _checked(source if isinstance(source, Genotypes) else source.genotypes)
    if format is not None and (format := format.lower()) not in TABLE_FORMATS:
        raise InputError(
            f"format: {format!r} is not a layout that a table can have. "
            f"{suggest(format, TABLE_FORMATS)}"
        )
    if isinstance(source, np.ndarray) and not source.dtype.names:
        source, format = _with_names(source, format, sample_ids)
    return read_genotype_table(readable(source, "genotypes"), format)


def _with_names(
    calls: np.ndarray, format: str | None, sample_ids: Sequence[str] | None
) -> tuple[pd.DataFrame, str]:
    if calls.ndim != 2:
        raise InputError(
            f"genotypes: the array has {calls.ndim} dimensions. Give a row for each sample and a "
            "column for each locus."
        )
    coding = "012" if calls.dtype.kind in "iuf" else "calls"
    if format == coding + _LOCI_IN_ROWS:
        calls = calls.T
    elif format not in (None, f"{coding}-samples-in-rows"):
        raise InputError(
            f"format: an array cannot be {format}. Give a data frame with the names, or "
            f"{coding}-samples-in-rows or {coding}{_LOCI_IN_ROWS}."
        )
    if sample_ids is None:
        sample_ids = [f"S{number}" for number in range(1, len(calls) + 1)]
    if len(sample_ids) != len(calls):
        raise InputError(
            f"genotypes: the array has {len(calls):,} samples and the samples table "
            f"{len(sample_ids):,}. Give both in the same order, or a data frame with the ids."
        )
    loci = [f"L{number}" for number in range(1, calls.shape[1] + 1)]
    table = pd.DataFrame(calls, pd.Index(list(sample_ids), name="id"), loci)
    return table, f"{coding}-samples-in-rows"


def _checked(genotypes: Genotypes) -> Genotypes:
    """Anyone can build `Genotypes`, and the kernels trust what they are given."""
    calls, shape = genotypes.calls, (genotypes.num_samples, genotypes.num_loci)
    check_size("genotypes", *shape)
    is_whole = isinstance(calls, np.ndarray) and calls.dtype.kind == "i"
    if not is_whole or calls.shape != shape or len(genotypes.alleles) != shape[1]:
        raise InputError(
            "genotypes: calls must be an array of signed integers with a row for each sample id, "
            "and a column and a set of alleles for each locus id. Correct them."
        )
    if len(set(genotypes.sample_ids)) < shape[0]:
        raise InputError("genotypes: a sample id is repeated. Give each sample its own.")
    codes = genotypes.num_alleles * (genotypes.num_alleles + 1) // 2
    wrong = (calls.min(axis=0, initial=0) < MISSING) | (calls.max(axis=0, initial=MISSING) >= codes)
    if wrong.any():
        locus = int(np.argmax(wrong))
        raise InputError(
            f"genotypes: locus {genotypes.locus_ids[locus]!r} has a call that its alleles cannot "
            f"give. Use 0 to {codes[locus] - 1}, and {MISSING} for a missing call."
        )
    return genotypes


def genotype_name(source: Any) -> str:
    return str(source) if is_path(source) else "the genotypes"


def genotype_inputs(source: Any) -> list[Path]:
    return file_set(source) if is_path(source) else []


def genotype_keys(source: Any, genotypes: Genotypes) -> list[str]:
    """Short digests of the data, by which a folder tells one run from another."""
    if is_path(source):
        return [fingerprint(file) for file in genotype_inputs(source)]
    content = hashlib.sha256(repr((genotypes.sample_ids, genotypes.locus_ids)).encode())
    for array in (genotypes.calls, genotypes.reads, genotypes.likelihoods):
        content.update(b"" if array is None else np.ascontiguousarray(array).data)
    return [content.hexdigest()[:16]]
