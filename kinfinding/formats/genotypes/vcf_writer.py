"""Write genotypes as a VCF in bgzip blocks, which bcftools and tabix can index.

See "Export" in docs/methods/genetics.md.
"""

from __future__ import annotations

import re
import struct
import zlib
from functools import cache
from pathlib import Path
from urllib.parse import quote

import numpy as np

from kinfinding.formats.text.files import BGZF_END, BGZF_HEADER
from kinfinding.formats.text.messages import quoted
from kinfinding.genotypes import Genotypes, code_alleles
from kinfinding.support.atomic import atomic_path
from kinfinding.support.errors import InputError
from kinfinding.support.work import map_threads

FIXED_COLUMNS = ["#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT"]
ALLELE_NAMES = "ALLELE_NAMES"
"""The INFO key for alleles that are not DNA, which REF and ALT cannot hold."""

_BLOCK_BYTES = 0xFF00  # Leaves room for incompressible data in a block of at most 64 KiB.
_LEVEL = 1
_CALLS_PER_TASK = 1_000_000
_GL_STEPS = 1000  # Three decimals of log10, or 0.1% of a likelihood.
_DNA = re.compile(r"[ACGTNacgtn]+|\*|<[\w:*]+>")


def write_vcf(genotypes: Genotypes, path: str | Path, *, threads: int | None = None) -> None:
    """Loci keep their order, so the file can be indexed if they are sorted by position.

    A name that ends in `.vcf` gets plain text.
    """
    is_plain = Path(path).suffix.lower() == ".vcf"
    pack = bytes if is_plain else _bgzf
    for name in genotypes.sample_ids:
        if re.search(r"[\t\r\n]", name):
            raise InputError(
                f"{path}: the id {quoted(name)} holds a tab or a line break, which VCF forbids. "
                "Rename the sample."
            )
    chromosomes, positions = genotypes.sites()
    chromosomes = tuple(re.sub(r"[\s,<>]", "_", name) for name in chromosomes)
    step = max(1, _CALLS_PER_TASK // max(1, genotypes.num_samples))

    def records(start: int) -> bytes:
        parts = []
        for locus, calls in enumerate(genotypes.calls[:, start : start + step].T.copy(), start):
            alleles = genotypes.alleles[locus]
            name = re.sub(r"\s", "_", genotypes.locus_ids[locus])
            site = f"{chromosomes[locus]}\t{positions[locus]}\t{name}\t{_allele_columns(alleles)}"
            cells = _cells(len(alleles)).take(calls)
            if genotypes.reads is not None and len(alleles) == 2:
                site += ":AD"
                cells = _with_depths(cells, genotypes.reads[:, locus])
            if genotypes.likelihoods is not None and len(alleles) == 2:
                site += ":GL"
                cells = _with_likelihoods(cells, genotypes.likelihoods[:, locus])
            parts += [site.encode(), cells.tobytes().replace(b"\0", b""), b"\n"]
        return pack(b"".join(parts))

    blocks = map_threads(records, range(0, genotypes.num_loci, step), threads=threads)
    header = _header(genotypes, chromosomes)
    with atomic_path(path) as scratch, open(scratch, "wb") as file:
        file.writelines([pack(header.encode()), *blocks, b"" if is_plain else BGZF_END])


def _header(genotypes: Genotypes, chromosomes: tuple[str, ...]) -> str:
    lines = [
        "##fileformat=VCFv4.2",
        "##source=ckmr-ibm",
        *_chromosome_set(chromosomes),
        *(f"##contig=<ID={name}>" for name in dict.fromkeys(chromosomes)),
        f'##INFO=<ID={ALLELE_NAMES},Number=R,Type=String,Description="Names of alleles that are '
        'not DNA; REF and ALT are then placeholders">',
        '##FORMAT=<ID=GT,Number=1,Type=String,Description="Genotype">',
    ]
    if genotypes.reads is not None:
        lines.append('##FORMAT=<ID=AD,Number=R,Type=Integer,Description="Reads of each allele">')
    if genotypes.likelihoods is not None:
        lines.append('##FORMAT=<ID=GL,Number=G,Type=Float,Description="Log10 likelihoods">')
    return "\n".join([*lines, "\t".join([*FIXED_COLUMNS, *genotypes.sample_ids]), ""])


def _chromosome_set(chromosomes: tuple[str, ...]) -> list[str]:
    """Without this line, plink2 takes number 23 for the human X and refuses those above 26."""
    numbers = (re.fullmatch(r"(?i:chr)?([0-9]{1,2})", name) for name in set(chromosomes))
    highest = max((int(number[1]) for number in numbers if number), default=0)
    return [f"##chrSet=<ID=1,autosomePairCt={min(highest, 95)},X,Y,XY,M>"] if highest > 22 else []


def _allele_columns(alleles: tuple[str, ...]) -> str:
    """From REF to FORMAT."""
    info = "."
    if not all(map(_DNA.fullmatch, alleles)):
        info = f"{ALLELE_NAMES}={','.join(quote(name, safe='') for name in alleles)}"
        alleles = tuple("A" * (index // 4) + "ACGT"[index % 4] for index in range(len(alleles)))
    return f"{alleles[0]}\t{','.join(alleles[1:]) or '.'}\t.\tPASS\t{info}\tGT"


@cache
def _cells(num_alleles: int) -> np.ndarray:
    """Each code's text, padded with NULs to one width. Missing, being -1, takes the last."""
    called = [f"\t{low}/{high}" for low, high in zip(*code_alleles(num_alleles), strict=True)]
    return np.array([*called, "\t./."], dtype=np.bytes_)


def _with_depths(cells: np.ndarray, reads: np.ndarray) -> np.ndarray:
    """A call without reads gets `.`, since `0,0` would make it missing when it is read back."""
    fields = _field(_numerals(b"%d", 1, 2**16).take(reads), known=reads.max(axis=1) > 0)
    return np.column_stack([cells.view(np.uint8).reshape(len(cells), -1), fields])


def _with_likelihoods(cells: np.ndarray, likelihoods: np.ndarray) -> np.ndarray:
    steps = np.rint(-_GL_STEPS * np.log10(np.maximum(likelihoods, 1e-30))).astype(np.intp)
    numerals = _numerals(b"%g", -_GL_STEPS, 30 * _GL_STEPS + 1).take(steps, mode="clip")
    fields = _field(numerals, known=steps.max(axis=1) > 0)
    return np.column_stack([cells.view(np.uint8).reshape(len(cells), -1), fields])


@cache
def _numerals(style: bytes, divisor: int, count: int) -> np.ndarray:
    return np.array([b"," + style % (step / divisor + 0.0) for step in range(count)])


def _field(numerals: np.ndarray, known: np.ndarray) -> np.ndarray:
    """The bytes of one FORMAT field for each sample, padded with NULs."""
    numerals[~known] = [b",.", *[b""] * (numerals.shape[1] - 1)]
    text = numerals.view(np.uint8)
    text[:, 0] = ord(":")
    return text


def _bgzf(data: bytes) -> bytes:
    parts = []
    for start in range(0, len(data), _BLOCK_BYTES):
        plain = data[start : start + _BLOCK_BYTES]
        packed = zlib.compress(plain, _LEVEL, wbits=-zlib.MAX_WBITS)
        trailer = struct.pack("<II", zlib.crc32(plain), len(plain))
        size = len(BGZF_HEADER) + 2 + len(packed) + len(trailer)
        parts += [BGZF_HEADER, struct.pack("<H", size - 1), packed, trailer]
    return b"".join(parts)
