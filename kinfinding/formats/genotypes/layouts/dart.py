"""Read DArT's reports of SNPs, with one row or two rows a locus, and of read counts."""

from __future__ import annotations

import re
from collections import Counter

import numpy as np

from kinfinding.formats.genotypes.assembly import assemble
from kinfinding.formats.genotypes.evidence import calls_from_reads, packed_reads
from kinfinding.formats.genotypes.layouts.dart_columns import (
    ID_HEADINGS,
    holds_counts,
    is_score,
    read_report,
    sample_columns,
    score,
)
from kinfinding.formats.genotypes.layouts.plausibility import likely_heterozygote
from kinfinding.formats.genotypes.layouts.word_table import WordTable
from kinfinding.formats.text.cells import MISSING_MARKS
from kinfinding.formats.text.grid import Grid, name_key
from kinfinding.formats.text.messages import counted, quoted, read_as_missing
from kinfinding.genotypes import MISSING, Genotypes
from kinfinding.support.errors import InputError

_CHANGE = re.compile(r"([ACGT])>([ACGT])", re.IGNORECASE)
_ONE_ROW_CODES = np.array([0, 2, 1, MISSING], np.int8)
AS_ASKED = (
    "was read as DArT scores, as asked, but the counts suggest that 2 is not the heterozygote. If "
    "1 is, give --format 012-loci-in-rows."
)


def read_dart(grid: Grid, header: int, *, stated: bool = False) -> Genotypes:
    """`stated` says that the user asked for DArT's usual coding."""
    table = read_report(grid, header)
    counts = holds_counts(table)
    columns = sample_columns(grid, header, table, counts)
    metrics = {
        name_key(name): table.column(index)
        for index, name in enumerate(table.names)
        if index not in columns
    }
    ids = next((metrics[key] for key in ID_HEADINGS if key in metrics), table.column(0))
    changes = [
        "" if word.casefold() in MISSING_MARKS else word
        for word in metrics.get("snp", [""] * len(ids))
    ]
    clones = [name.partition("|")[0] for name in ids]
    cells = table.select(columns)
    cells.require(is_score, "is not a DArT score (0, 1, 2 or -). Correct it, or delete the column.")
    scores = cells.apply(score, np.min_scalar_type(-1 - max(map(score, cells.words))))
    reads = None
    if not counts and scores.max() > 2:
        cells.refuse(scores > 2, "is not a DArT score (0, 1, 2 or -). Correct it.")

    if counts or _has_two_rows(ids, changes, clones, scores):
        _check_row_pairs(cells, ids, changes, clones)
        if counts:
            reads = packed_reads(scores[0::2].T, scores[1::2].T)
            calls = calls_from_reads(reads).T
            coding = "read counts (two rows a locus; each call is the likeliest for its reads"
        else:
            calls = _two_row_calls(cells, scores, grid)
            coding = "two-row report (1,0 and 0,1 are the homozygotes, 1,1 the heterozygote"
        ids, changes, clones = ids[1::2], changes[1::2], clones[1::2]
    else:
        _check_one_row(cells.path, metrics, scores)
        calls = _ONE_ROW_CODES[scores]
        coding = "one-row report (0 and 1 are the homozygotes, 2 the heterozygote"
        # DArTag's reports look the same, but count the copies of an allele.
        if "freqhets" not in metrics and likely_heterozygote(calls.T) == 2:
            if stated:
                grid.warn(AS_ASKED)
            else:
                calls = scores
                coding = "report of doses (0/1/2 copies of an allele, 1 the heterozygote"
                grid.warn(
                    "the counts show that 1 is the heterozygote, as in a DArTag report, so it was "
                    "read in that way. If 2 is, as in DArT's other reports, give --format dart."
                )
    if shared := [count for count in Counter(clones).values() if count > 1]:
        grid.warnings.append(
            f"{grid.path}: {sum(shared):,} SNPs sit on {counted(len(shared), 'clone')} with more "
            "than one SNP. Each was read as its own locus, but those on one clone are tightly "
            "linked; consider keeping one SNP a clone."
        )
    return assemble(
        grid.path,
        samples=cells.names,
        loci=[
            name if ">" in name or not change else f"{name}-{change}"
            for name, change in zip(ids, changes, strict=True)
        ],
        calls=calls.T,
        alleles=[_alleles(change or name) for name, change in zip(ids, changes, strict=True)],
        source=f"DArT {coding}; samples start at column {quoted(cells.names[0])})",
        warnings=grid.warnings,
        reads=reads,
    )


def refuse_unless_recoded(grid: Grid, header: int) -> None:
    """For a report that `--format` calls 0/1/2, although it may be as DArT sent it."""
    try:
        report = read_dart(grid, header)
    except InputError:
        return
    finally:
        grid.warnings.clear()
    if "doses" in report.source:
        return
    if "one-row" not in report.source or "freqhets" in map(name_key, grid.top[header].cells):
        raise InputError(
            f"{grid.path}: is a DArT report, so its scores are not the 0/1/2 counts that --format "
            "names. Leave --format out."
        )


def _alleles(text: str) -> tuple[str, ...]:
    match = _CHANGE.search(text)
    return (match[1].upper(), match[2].upper()) if match else ("ref", "snp")


def _reference_rows(ids: list[str], changes: list[str]) -> np.ndarray:
    """A two-row report names the base change only in the row of the SNP allele."""
    if any(changes) and not all(changes):
        return np.array([not change for change in changes])
    return np.array([bool(re.search(r"\|[FR]\|[0-9]+(--|$)", name)) for name in ids])


def _has_two_rows(
    ids: list[str], changes: list[str], clones: list[str], scores: np.ndarray
) -> bool:
    if 0.25 < _reference_rows(ids, changes).mean() < 0.75:
        return True
    # Without those marks, neighbours must agree in more than the clone, which two SNPs can share.
    marks = list(zip(clones, changes, strict=True))
    same = [first == second for first, second in zip(marks[0::2], marks[1::2], strict=False)]
    return bool(scores.max() < 2 and 2 * sum(same) > len(same))


def _check_row_pairs(
    cells: WordTable, ids: list[str], changes: list[str], clones: list[str]
) -> None:
    is_reference = _reference_rows(ids, changes)
    marked = 0 < is_reference.sum() < len(ids)
    for row in range(0, len(ids), 2):
        if (
            row + 1 == len(ids)
            or clones[row] != clones[row + 1]
            or (marked and (not is_reference[row] or is_reference[row + 1]))
        ):
            raise InputError(
                f"{cells.path}, line {cells.lines[row]}: {quoted(ids[row])} is out of place. In a "
                "two-row report, each locus has its reference row and then its SNP row. The file "
                "was truncated, sorted or filtered by single rows. Use the report as DArT sent "
                "it."
            )


def _two_row_calls(cells: WordTable, scores: np.ndarray, grid: Grid) -> np.ndarray:
    if scores.max() > 1:
        cells.refuse(
            scores > 1, "cannot occur in a two-row report, which holds 0, 1 and -. Correct it."
        )
    reference, snp = scores[0::2], scores[1::2]
    called = (np.minimum(reference, snp) >= 0) & (reference + snp > 0)
    if odd := int(np.count_nonzero(~called & (np.maximum(reference, snp) >= 0))):
        which = "with neither allele present, or with one row missing,"
        grid.warn(read_as_missing(odd, "call", which))
    return np.where(called, 1 + snp - reference, MISSING)


def _check_one_row(path: str, metrics: dict[str, list[str]], scores: np.ndarray) -> None:
    about_snps = not metrics.keys().isdisjoint({"snp", "snpposition", "freqhets", "oneratioref"})
    if scores.max() < 2 and not about_snps:
        raise InputError(
            f"{path}: is a presence/absence (SilicoDArT) report, which cannot show heterozygotes "
            "and so cannot be used to find kin. Give the SNP report that DArT sent with it."
        )
    try:
        stated = np.array([float(word.replace(",", ".")) for word in metrics["freqhets"]])
    except (KeyError, ValueError):
        return
    called = np.maximum((scores != MISSING).sum(axis=1), 1)
    ones, twos = (np.abs((scores == code).sum(axis=1) / called - stated).mean() for code in (1, 2))
    if twos > 0.02 and ones < twos / 3:
        raise InputError(
            f"{path}: its FreqHets column shows that 1 is the heterozygote, but in a DArT report "
            "2 is. If the scores were recoded as allele counts, give --format 012-loci-in-rows."
        )
