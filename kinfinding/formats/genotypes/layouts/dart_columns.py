"""Find the header of a DArT report, and tell its metrics from its samples."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from kinfinding.formats.genotypes.layouts.word_table import Extent, WordTable
from kinfinding.formats.text.cells import MISSING_MARKS
from kinfinding.formats.text.grid import Grid, name_key, trim
from kinfinding.formats.text.messages import listed
from kinfinding.genotypes import MISSING
from kinfinding.support.errors import InputError

ID_HEADINGS = ("alleleid", "markername", "cloneid")
_METRIC = re.compile(
    r"alleleid|markername|cloneid|(allele|trimmed|clusterconsensus)sequence(ref|snp)?|snp"
    r"|snpposition|callrate|oneratio(ref|snp)?|freqhom(ref|snp)|freqhets|pic(ref|snp)?|avgpic"
    r"|avgcount(ref|snp)|ratioavgcountrefavgcountsnp|repavg|reproducibility|(avg|stdev)readdepth"
    r"|qpmr|rdepth|clustertempindex|clustersize|alleleseqdist|(chrompos|alncnt|alnevalue).*"
)
_ALIGNMENT = re.compile(r"(chrom|strand)[_ .].+", re.IGNORECASE)
_SCORE = re.compile(r"([0-9]{1,7})(\.0*)?")
_FRACTION = re.compile(r"[0-9]*[.,][0-9]*[1-9].*")


def is_metric(name: str) -> bool:
    return bool(_METRIC.fullmatch(name_key(name)) or _ALIGNMENT.fullmatch(name))


def has_dart_ids(heading: str, names: Sequence[str]) -> bool:
    return name_key(heading) in ID_HEADINGS or all("|F|" in name for name in names)


def is_plate_row(cells: list[str]) -> bool:
    """The rows above a report's header start with stars."""
    return trim(cells[0]) == "*"


def find_dart_header(grid: Grid) -> int | None:
    for index, row in enumerate(grid.top):
        names = [trim(cell) for cell in row.cells[:60] if len(cell) > 2]
        starred = index > 0 and is_plate_row(grid.top[index - 1].cells)
        has_id = any(name_key(name) in ID_HEADINGS for name in names)
        if sum(map(is_metric, names)) >= (1 if starred else 2 if has_id else 4):
            return index
    return None


def read_report(grid: Grid, header: int) -> WordTable:
    """Some reports name their samples in the row above the header, and leave the header blank."""
    clones = [row.cells[0].partition("|")[0] for row in grid.top[header + 1 :]]
    others = sum(map(is_metric, grid.top[header].cells[:100]))
    extent = Extent("loci", others or 1, rows_each=1 + (clones[0:-1:2] == clones[1::2]))
    table = WordTable.below(grid, header, extent)
    named = max(index for index, name in enumerate(table.names) if name) + 1
    if not header or named == len(table.names) or not any(table.column(named)):
        return table
    above = grid.cells(header - 1)[named : len(table.names)]
    if len(above) < len(table.names) - named or 2 * len(set(above)) < len(above):
        return table
    grid.warn(f"the samples' names were taken from line {grid.top[header - 1].line}.")
    return replace(table, names=table.names[:named] + above)


def holds_counts(table: WordTable) -> bool:
    """Whether numbers above 1 are too common to be slips, and rows come in pairs."""
    others = [index for index, name in enumerate(table.names) if index and not is_metric(name)]
    scores = (
        replace(table, numbers=table.numbers[:1000]).select(others[-100:]).apply(score, np.int32)
    )
    clones = [name.partition("|")[0] for name in table.column(0)[:1000]]
    pairs = sum(first == second for first, second in zip(clones[::2], clones[1::2], strict=False))
    return bool(scores.size and (scores > 2).mean() > 0.02 and pairs > len(clones) / 4)


def is_score(word: str) -> bool:
    return word.casefold() in MISSING_MARKS or bool(_SCORE.fullmatch(word))


def score(word: str) -> int:
    return int(match[1]) if (match := _SCORE.fullmatch(word)) else MISSING


def sample_columns(grid: Grid, header: int, table: WordTable, counts: bool) -> range:
    """Those after the stars and the known metrics, and after any other column of measurements."""
    names, stop = table.names, len(table.names)
    while stop and (
        is_metric(names[stop - 1]) or not any([names[stop - 1], *table.column(stop - 1)])
    ):
        stop -= 1
    start = 1 + max((index for index in range(stop) if is_metric(names[index])), default=0)
    for row in grid.top[:header]:
        stars = [index for index, cell in enumerate(row.cells) if trim(cell) == "*"]
        if is_plate_row(row.cells) and stars[-1] + 1 < stop:
            start = max(start, stars[-1] + 1)
    first = start
    while start < stop and _is_measurement(table.column(start), counts):
        start += 1
    if start >= stop:
        raise InputError(
            f"{table.path}: has no columns of scores after its DArT metrics. Check that this is "
            "the SNP report and that it is whole."
        )
    if start > first:
        grid.warnings.append(
            f"{table.path}: took {listed(names[first:start])} for locus metrics, not samples."
        )
    return range(start, stop)


def _is_measurement(words: list[str], counts: bool) -> bool:
    strange = sum(not is_score(word) or (score(word) > 2 and not counts) for word in words)
    return 2 * strange > len(words) or any(map(_FRACTION.fullmatch, words))
