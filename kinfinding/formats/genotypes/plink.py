"""Read and write PLINK's bed, bim and fam files."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Literal

import numpy as np

from kinfinding.formats.genotypes.assembly import assemble
from kinfinding.formats.text.files import Lines, open_bytes, read_head
from kinfinding.formats.text.limits import check_size
from kinfinding.formats.text.messages import counted, quoted
from kinfinding.genotypes import MISSING, Genotypes
from kinfinding.support.atomic import atomic_path
from kinfinding.support.errors import InputError

BED_MAGIC = b"\x6c\x1b"
_LOCUS_MAJOR = BED_MAGIC + b"\x01"
_LIBRARY_MISSING = -127
_NUM_FIELDS = 6
_NO_ALLELE = ("0", ".")
_BYTES_AT_ONCE = 32
_SETS = {
    ".bed": (".bim", ".fam"),
    ".ped": (".map",),
    ".tped": (".tfam",),
    ".012": (".012.indv", ".012.pos"),
}


def companion(path: str | Path, suffix: str) -> Path:
    """The file of the same set with this suffix, gzipped or in capitals if only that exists."""
    path = Path(path)
    stem = Path(path.name.removesuffix(".gz")).stem or path.name
    options = [path.with_name(stem + end) for end in (suffix, f"{suffix}.gz", suffix.upper())]
    return next((option for option in options if option.is_file()), options[0])


def companions(path: str | Path) -> list[Path]:
    """The other files of the set that `path` is the genotypes of, if it is one of a set."""
    suffix = Path(Path(path).name.removesuffix(".gz")).suffix.lower()
    return [file for end in _SETS.get(suffix, ()) if (file := companion(path, end)).is_file()]


def sample_names(
    path: str | Path, families: list[str], ids: list[str], warnings: list[str]
) -> list[str]:
    if len(set(ids)) == len(set(zip(families, ids, strict=True))):
        return ids
    warnings.append(f"{path}: ids repeat between families, so each sample is named FID_IID.")
    return [f"{family}_{name}" for family, name in zip(families, ids, strict=True)]


def read_bed(path: str | Path) -> Genotypes:
    if not read_head(path).startswith(_LOCUS_MAJOR):
        raise InputError(
            f"{path}: is not a PLINK bed file, or is one in an old format. Write it again with "
            "plink --make-bed."
        )
    warnings: list[str] = []
    fam = read_fields(path, ".fam", (_NUM_FIELDS,), "samples", warnings)
    size = Path(path).stat().st_size  # Tells the number of loci, or too few if it is gzipped.
    check_size(path, len(fam), (size - len(_LOCUS_MAJOR)) // -(-len(fam) // 4))
    bim = read_fields(path, ".bim", (_NUM_FIELDS,), "loci", warnings, len(fam))
    samples = sample_names(path, [row[0] for row in fam], [row[1] for row in fam], warnings)
    for row in bim:
        if not re.fullmatch(r"-?[0-9]{1,18}", row[3]):
            raise InputError(
                f"{companion(path, '.bim')}: the position of {quoted(row[1])} is "
                f"{quoted(row[3])}. It must be a whole number."
            )
    calls = _read_calls(path, len(fam), len(bim))
    highest = calls.max(axis=0, initial=MISSING)
    return assemble(
        path,
        samples=samples,
        loci=[f"{row[0]}:{row[3]}" if row[1] == "." else row[1] for row in bim],
        calls=calls,
        alleles=[
            (row[5],) if row[4] in _NO_ALLELE and code <= 0 else (row[5], row[4])
            for row, code in zip(bim, highest, strict=True)
        ],
        chromosomes=[row[0] for row in bim],
        positions=[int(row[3]) for row in bim],
        source="PLINK bed (copies of the bim file's first allele)",
        warnings=warnings,
    )


def read_fields(
    genotypes: str | Path,
    suffix: str,
    counts: tuple[int, ...],
    what: Literal["samples", "loci"],
    warnings: list[str],
    others: int = 0,
) -> list[list[str]]:
    """The rows of the file that lists the samples or the loci, each with one of `counts` fields.

    `others` is the number of loci or samples that are already known.
    """
    path = companion(genotypes, suffix)
    if not path.is_file():
        raise InputError(
            f"{genotypes}: needs {path.name} beside it, which names its {what}. Keep the files of "
            "a set together under one name."
        )
    lines = Lines(path)
    rows: list[list[str]] = []
    lines.check_count = lambda count: check_size(
        path, *((count, others) if what == "samples" else (others, count))
    )
    for number, line in lines:
        fields = line.split()
        if line.startswith("#") and not rows and (fields[0] == "#" or len(fields) not in counts):
            continue  # Stacks signs its files.
        if len(fields) > counts[0]:  # Names with spaces, between tabs.
            fields = line.strip().split("\t")
        if len(fields) in counts:
            rows.append([field.strip('"') for field in fields])  # R's write.table quotes names.
        elif fields:
            raise InputError(
                f"{path}, line {number}: does not have the {counted(counts[0], 'field')} of a "
                f"{suffix} file. Remove spaces from names, or write the files again."
            )
    if not rows:
        raise InputError(f"{path}: is empty. Write the files again.")
    warnings += lines.warnings
    return rows


def _read_calls(path: str | Path, num_samples: int, num_loci: int) -> np.ndarray:
    stride = -(-num_samples // 4)
    expected = len(_LOCUS_MAJOR) + stride * num_loci
    with open_bytes(path) as stream:
        content = stream.read(expected + 1)
    if len(content) != expected:
        raise InputError(
            f"{path}: is {'shorter' if len(content) < expected else 'longer'} than the "
            f"{expected:,} bytes needed for the {num_samples:,} samples of its fam file and the "
            f"{num_loci:,} loci of its bim file. One of the three files is truncated or from "
            "another set. Copy them again."
        )
    # Four samples share a byte, so the size alone misses a fam file that lost a line or two.
    last_bytes = np.frombuffer(content, np.uint8)[len(_LOCUS_MAJOR) + stride - 1 :: stride]
    if num_samples % 4 and len(np.unique(last_bytes >> 2 * (num_samples % 4))) > 1:
        raise InputError(
            f"{path}: holds calls for more samples than the {num_samples:,} in its fam file. "
            "Restore the fam file, and drop samples with plink --remove."
        )
    by_locus = np.frombuffer(content, np.int8)[len(_LOCUS_MAJOR) :].reshape(num_loci, stride)
    calls = np.empty((stride, 4, num_loci), np.int8)
    for start in range(0, stride, _BYTES_AT_ONCE):
        block = np.ascontiguousarray(by_locus[:, start : start + _BYTES_AT_ONCE].T)
        for place in range(4):
            # The bits 00, 01, 10 and 11 stand for 2, missing, 1 and 0.
            low, high = (block >> 2 * place) & 1, (block >> 2 * place + 1) & 1
            calls[start : start + _BYTES_AT_ONCE, place] = 2 - high - low * (3 - 2 * high)
    return calls.reshape(-1, num_loci)[:num_samples]


def _bim_alleles(alleles: tuple[str, ...]) -> tuple[str, ...]:
    """PLINK takes an allele named 0 for a missing one."""
    return tuple("zero" if name == "0" else name for name in alleles)


def write_bed(genotypes: Genotypes, path: str | Path) -> None:
    """Write `path`, and the bim and fam files beside it."""
    from bed_reader import to_bed  # Slow to import, and reading does without it.

    path = Path(path)
    if (crowded := np.flatnonzero(genotypes.num_alleles > 2)).size:
        raise InputError(
            f"{path}: the locus {quoted(genotypes.locus_ids[crowded[0]])} has more than two "
            "alleles, which PLINK bed cannot hold. Write a VCF instead."
        )
    for name in genotypes.sample_ids:
        if len(name.split()) != 1:
            raise InputError(
                f"{path}: the id {quoted(name)} holds a space, which PLINK forbids. Rename the "
                "sample, or write a VCF instead."
            )
    chromosomes, positions = genotypes.sites()
    bim = [
        [chromosome, name, "0", str(position), (*alleles, ".")[1], alleles[0]]
        for chromosome, name, position, alleles in zip(
            chromosomes,
            genotypes.locus_ids,
            positions,
            map(_bim_alleles, genotypes.alleles),
            strict=True,
        )
    ]
    fam = [["0", name, "0", "0", "0", "-9"] for name in genotypes.sample_ids]
    calls = np.where(genotypes.calls == MISSING, np.int8(_LIBRARY_MISSING), genotypes.calls)
    with (
        atomic_path(path) as bed_file,
        atomic_path(path.with_suffix(".bim")) as bim_file,
        atomic_path(path.with_suffix(".fam")) as fam_file,
    ):
        to_bed(bed_file, calls, fam_filepath=fam_file, bim_filepath=bim_file, num_threads=1)
        # The library writes names in the system's encoding and positions in 32 bits.
        for file, rows in ((bim_file, bim), (fam_file, fam)):
            lines = ("\t".join("_".join(field.split()) for field in row) + "\n" for row in rows)
            file.write_text("".join(lines), encoding="utf-8", newline="\n")
