"""Read Genepop files: a title, the locus names, then `Pop` lines and `id, calls` lines."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from kinfinding.formats.genotypes.assembly import assemble
from kinfinding.formats.genotypes.layouts.allele_pairs import pairs_from_genepop
from kinfinding.formats.genotypes.layouts.word_table import WordTable
from kinfinding.formats.text.delimited import Row
from kinfinding.formats.text.files import Lines
from kinfinding.formats.text.limits import check_cells, check_size
from kinfinding.formats.text.messages import counted, quoted
from kinfinding.genotypes import Genotypes
from kinfinding.support.errors import InputError

_POP = re.compile(r"\s*pop(\s[^,]*)?", re.IGNORECASE)
_SAMPLE = re.compile(r"[^,\n]*,\s*[0-9]+(\s|$)")
_CALL = re.compile(r"[0-9]{2,4}|[0-9]{6}|0")
_FIRST_POP = re.compile(r"^[^\S\n]*pop(?:[^\S\n][^,\n]*)?$", re.IGNORECASE | re.MULTILINE)
_NAME = re.compile(r"[^,\s][^,\t\n]*")
_ID = re.compile(r",[^\n]*")
_LOCUS_GAPS = re.compile(r"[,\t\n]")
_SEARCHED_CHARACTERS = 200_000_000


def is_genepop(path: str | Path) -> bool:
    """Whether a Pop line and a sample follow the names of the loci."""
    searched, blocks = 0, Lines(path).blocks()
    for number, block in blocks:
        for match in _FIRST_POP.finditer(block) if "pop" in block.lower() else ():
            rest = block[match.end() :]
            rest += next(blocks, (0, ""))[1] if len(rest) < 1000 else ""
            if _SAMPLE.match(rest.lstrip()):
                return True
        # Loci are named one to a line, or all on a few lines. A table has many full lines.
        searched += len(block)
        end = block[-20_000:]
        is_table = sum(map(end.count, ", \t;")) > 1.5 * (end.count("\n") + 1)
        if searched > _SEARCHED_CHARACTERS or (is_table and number > 3):
            break
    return False


def read_genepop(path: str | Path) -> Genotypes:
    _check_size_ahead(path)
    source = Lines(path)
    lines = ((number, line) for number, line in source if number > 1 and not line.isspace())
    loci: list[str] = []
    for _, line in lines:
        if _POP.fullmatch(line):
            break
        loci += filter(None, map(str.strip, _LOCUS_GAPS.split(line)))
    else:
        raise InputError(f"{path}: has no Pop line. Genepop needs one after the locus names.")
    if not loci:
        raise InputError(f"{path}: names no loci. Genepop needs a title line, then the names.")
    samples: list[str] = []
    table = WordTable.of(str(path), loci, _samples(path, lines, len(loci), samples))
    table.require(_CALL.fullmatch, "is not a Genepop call of four or six digits. Correct it.")
    widths = table.apply(lambda word: len(word) if int(word) else 0, np.int8)
    if (narrow := (widths > 0) & (widths < widths.max(axis=0))).any():
        table.refuse(
            narrow,
            "has fewer digits than other calls at this locus. The file may be truncated, or a "
            "spreadsheet dropped leading zeros. Export it again.",
        )
    if widths.max() in (2, 3):
        raise InputError(f"{path}: holds only haploid calls. Finding kin needs diploid ones.")
    if unnamed := [number for number, name in enumerate(samples) if not name.strip()]:
        for number in unnamed:
            samples[number] = f"sample{number + 1}"
        source.warnings.append(
            f"{path}: {counted(len(unnamed), 'sample')} without an id got one from the order in "
            f"the file, such as {quoted(samples[unnamed[0]])}."
        )
    pairs = pairs_from_genepop(table)
    calls, alleles = pairs.calls(str(path), loci, source.warnings)
    return assemble(
        path,
        samples=samples,
        loci=loci,
        calls=calls,
        alleles=alleles,
        source=f"Genepop ({pairs.coding}; 0 is missing; populations pooled)",
        warnings=source.warnings,
    )


def _check_size_ahead(path: str | Path) -> None:
    """Count the names before the first Pop line, and the commas after it, a block at a time."""
    num_loci, num_samples, in_names = 0, 0, True
    for number, block in Lines(path).blocks():
        if in_names:
            block = block.partition("\n")[2] if number == 1 else block
            pop = _FIRST_POP.search(block) if "pop" in block.lower() else None
            names, block = (block[: pop.start()], block[pop.end() :]) if pop else (block, "")
            num_loci += _NAME.subn("", names)[1]
            in_names = pop is None
        num_samples += _ID.subn("", block)[1]
        check_size(path, num_samples, num_loci)
        check_cells(path, num_samples * num_loci)


def _samples(
    path: str | Path, lines: Iterator[tuple[int, str]], num_loci: int, names: list[str]
) -> Iterator[Row]:
    """Each sample's calls, which may run over several lines. Its name is added to `names`."""
    for number, line in lines:
        if _POP.fullmatch(line):
            continue
        name, comma, rest = line.rpartition(",")
        if not comma:
            raise InputError(
                f"{path}, line {number}: expected Pop, or a name, a comma and calls, but found "
                f"{quoted(line.strip())}. Add the comma, or check that the file is whole."
            )
        calls = rest.split()
        while len(calls) < num_loci:
            _, more = next(lines, (0, ","))
            if "," in more or _POP.fullmatch(more):
                break
            calls += more.split()
        if len(calls) != num_loci:
            raise InputError(
                f"{path}, line {number}: {quoted(name.strip())} has {counted(len(calls), 'call')} "
                f"for {counted(num_loci, 'locus', 'loci')}. Check that the file is not truncated "
                "and that its first line is a title."
            )
        names.append(name)
        yield Row(number, calls)
