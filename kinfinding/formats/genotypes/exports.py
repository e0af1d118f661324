"""Write genotypes as a 0/1/2 table, and as the input of COLONY and of sequoia."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from kinfinding.formats.text.cells import escape
from kinfinding.formats.text.messages import quoted
from kinfinding.genotypes import Genotypes, code_alleles
from kinfinding.support.atomic import atomic_path
from kinfinding.support.errors import InputError

_COLONY_ID = re.compile(r"[^\s,/'\"!*;]{1,20}")
_SEQUOIA_ID = re.compile(r"(?![FM]0|NA$)[^\s#'\",;|]+")
_PARSED_BY_R = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eEdD][-+]?\d+)?|\d{4}-\d\d?-\d\d?")
_KEPT_BY_R = re.compile(r"(?!.{16})-?(0|[1-9]\d*(\.\d*[1-9])?)|\d{4}-\d\d-\d\d")
_SEQUOIA_SEXES = {"F": 1, "M": 2}
_COLONY_SETTINGS = """\
'ckmr'
'ckmr'
{samples} ! offspring
{loci} ! loci
1234 ! random seed
0 ! do not update allele frequencies
2 ! two sexes
0 ! no inbreeding
0 ! diploid
0 0 ! males and females are polygamous
0 ! do not infer clones
1 ! scale the size of full sibships
0 ! no prior on the size of sibships
0 ! allele frequencies are unknown
1 ! runs
2 ! medium length of run
0 ! monitor by iteration
10000 ! iterations between reports
0 ! no Windows interface
2 ! full likelihood and pairwise scores combined
1 ! medium precision

locus@ ! names of the loci, numbered in order
0@ ! all are codominant
0.0@ ! rate of allelic dropout
0.005@ ! rate of other errors

"""
_COLONY_RELATIVES = """
0.0 0.0 ! chances that the father and the mother are among the candidates
0 0 ! candidate fathers and mothers

0 0 ! known fathers, and mismatches allowed
0 0 ! known mothers, and mismatches allowed

0 ! known paternal sibships
0 ! known maternal sibships

0 ! offspring with excluded fathers
0 ! offspring with excluded mothers

0 ! offspring with excluded paternal siblings
0 ! offspring with excluded maternal siblings
"""


def write_dosages(genotypes: Genotypes, path: Path) -> None:
    """A CSV file of the copies of each locus's second allele. No locus may have a third."""
    header = _csv_row(["sample", *genotypes.locus_ids]) + "\n"
    names = [_csv_row([name]) for name in genotypes.sample_ids]
    _write(path, [header], _rows(genotypes, names, [",0", ",1", ",2", ",NA"]))


def write_sequoia(genotypes: Genotypes, path: Path, samples: pd.DataFrame | None) -> None:
    """For `GenoConvert(InFormat = "seq")`. With `samples`, the life history goes beside it."""
    rule = (
        "sequoia takes no space, quotation mark or any of # , ; |, and keeps ids that start with "
        "F0 or M0 for the parents that it makes up"
    )
    _check_ids(genotypes.sample_ids, _SEQUOIA_ID, rule)
    if all(map(_PARSED_BY_R.fullmatch, genotypes.sample_ids)):
        rule = "R would take ids like these for numbers or dates, and write this one in another way"
        _check_ids(genotypes.sample_ids, _KEPT_BY_R, rule, "Put a letter before each id")
    _write(path, _rows(genotypes, genotypes.sample_ids, [" 0", " 1", " 2", " -9"]))
    if samples is not None:
        known = samples[samples["id"].isin(genotypes.sample_ids)]
        births = (known["sample_year"] - known["age"]).astype(float)
        lines = (
            f"{name} {_SEQUOIA_SEXES.get(sex, 3)} {'NA' if np.isnan(year) else int(year)}\n"
            for name, sex, year in zip(known["id"], known["sex"], births, strict=True)
        )
        _write(beside(path, "life_history"), ["ID Sex BirthYear\n"], lines)


def write_colony(genotypes: Genotypes, path: Path) -> None:
    """A project with every sample as an offspring, and beside it the genotypes alone."""
    rule = "COLONY takes at most 20 characters, and no space, quotation mark or any of , ; / ! *"
    _check_ids(genotypes.sample_ids, _COLONY_ID, rule)
    pairs = zip(*code_alleles(int(genotypes.num_alleles.max())), strict=True)
    cells = [*(f" {low + 1} {high + 1}" for low, high in pairs), " 0 0"]
    settings = _COLONY_SETTINGS.format(samples=genotypes.num_samples, loci=genotypes.num_loci)
    _write(path, [settings], _rows(genotypes, genotypes.sample_ids, cells), [_COLONY_RELATIVES])
    _write(beside(path, "genotypes"), _rows(genotypes, genotypes.sample_ids, cells))


def beside(path: Path, what: str) -> Path:
    return path.with_name(f"{path.stem}_{what}.txt")


def _check_ids(
    ids: Iterable[str], allowed: re.Pattern[str], rule: str, fix: str = "Rename the sample"
) -> None:
    for name in ids:
        if not allowed.fullmatch(name):
            raise InputError(f"the id {quoted(name)} cannot be written: {rule}. {fix}.")


def _csv_row(cells: Iterable[str]) -> str:
    text = io.StringIO()
    csv.writer(text).writerow(map(escape, cells))
    return text.getvalue().removesuffix("\r\n")


def _rows(genotypes: Genotypes, names: Sequence[str], cells: list[str]) -> Iterator[str]:
    """`cells` has the text of each code. Missing, being -1, takes the last."""
    padded = np.array(cells, np.bytes_)
    for name, calls in zip(names, genotypes.calls, strict=True):
        yield name + padded.take(calls).tobytes().replace(b"\0", b"").decode() + "\n"


def _write(path: Path, *parts: Iterable[str]) -> None:
    with atomic_path(path) as scratch, open(scratch, "w", encoding="utf-8", newline="\n") as file:
        for part in parts:
            file.writelines(part)
