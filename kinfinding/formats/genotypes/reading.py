"""Read any genotype file, recognised by its content."""

from __future__ import annotations

import re
from itertools import islice
from pathlib import Path

from kinfinding.formats.genotypes.genepop import is_genepop, read_genepop
from kinfinding.formats.genotypes.layouts.recognition import TABLE_FORMATS, read_genotype_table
from kinfinding.formats.genotypes.plink import BED_MAGIC, read_bed
from kinfinding.formats.genotypes.vcf import read_vcf
from kinfinding.formats.text.files import Lines, read_head
from kinfinding.formats.text.workbook import is_workbook
from kinfinding.genotypes import Genotypes
from kinfinding.support.atomic import expand_home
from kinfinding.support.errors import InputError, suggest

_R_MAGICS = (b"RDX2\n", b"RDX3\n", b"RDA2\n", b"RDA3\n", b"X\n\0\0\0")
_R_EXPORT = 'write.csv(as.matrix(gl), "genotypes.csv")'
_OTHER_FILES = {
    ".bim": "lists the loci of a PLINK set. Give the bed file.",
    ".fam": "lists the samples of a PLINK set. Give the bed file.",
    ".map": "lists the loci of a PLINK set. Give the ped file.",
    ".tfam": "lists the samples of a PLINK set. Give the tped file.",
    ".indv": "lists the samples of a vcftools set. Give the 012 file.",
    ".pos": "lists the loci of a vcftools set. Give the 012 file.",
    ".pgen": "is a PLINK 2 file. Convert it with plink2 --pfile {0} --allow-extra-chr "
    "--export vcf --out {0}, and give the VCF.",
}
_READERS = {"vcf": read_vcf, "bed": read_bed, "genepop": read_genepop}
FORMATS = (*_READERS, *TABLE_FORMATS)


def read_genotypes(path: str | Path, *, format: str | None = None) -> Genotypes:
    """Read a genotype file, whose layout is recognised from its content.

    docs/genotype-files.md lists the layouts.

    Parameters
    ----------
    path
        The file, which may be gzipped.
    format
        The layout of the genotype file, such as `"dart"`. Give it only if a message asks for it.

    Returns
    -------
    Genotypes
        The calls as they are in the file, with no quality control. Check what `describe()` says was
        read.

    Example
    -------
    >>> from pathlib import Path
    >>> _ = Path("calls.csv").write_text("sample,snp1,snp2\\nA,A/G,C/C\\nB,G/G,C/T\\nC,A/A,C/T\\n")
    >>> genotypes = kinfinding.read_genotypes("calls.csv")
    >>> genotypes.sample_ids, genotypes.num_loci
    (('A', 'B', 'C'), 2)
    """
    if format is not None and format.lower() not in FORMATS:
        raise InputError(f"--format: {format!r} is not a format. {suggest(format, FORMATS)}")
    path, format = expand_home(path), format and format.lower()
    head = read_head(path)
    _refuse_known_others(path, head)
    found = _own_format(path, head) if format not in _READERS else format
    if found is None:
        return read_genotype_table(path, format)
    if format not in (None, found):
        raise InputError(f"{path}: its format is {found} and not {format}. Leave --format out.")
    return _READERS[found](path)


def is_genotype_format(path: str | Path) -> bool:
    """Whether the file is in a format that only genotypes have, which a table is not."""
    return _own_format(path, read_head(path)) is not None


def _own_format(path: str | Path, head: bytes) -> str | None:
    """The format, unless the file is a table."""
    if head.startswith(BED_MAGIC):
        return "bed"
    if is_workbook(head):
        return None
    return "vcf" if _is_vcf(path) else "genepop" if is_genepop(path) else None


def _is_vcf(path: str | Path) -> bool:
    starts = (line[:40].lstrip(' "').lower() for _, line in islice(Lines(path), 10))
    marks = ("##fileformat=vcf", "##contig=", "##format=", "##info=", "#chrom\tpos\tid\tref")
    return any(start.startswith(marks) for start in starts)


def _refuse_known_others(path: str | Path, head: bytes) -> None:
    suffix = Path(path).suffix.lower()
    if head.startswith(_R_MAGICS) or suffix in (".rds", ".rdata", ".rda"):
        raise InputError(
            f"{path}: is an R object, which only R can open. Load it in R and, with the genlight "
            f"object named gl, export it: library(adegenet); {_R_EXPORT}"
        )
    if head.startswith(b"BCF\x02"):
        raise InputError(
            f"{path}: is BCF. Convert it with bcftools view -Oz -o genotypes.vcf.gz "
            f"{_for_a_shell(Path(path))}, and give the VCF."
        )
    if suffix in _OTHER_FILES:
        stem = _for_a_shell(Path(path).with_suffix(""))
        raise InputError(f"{path}: {_OTHER_FILES[suffix].format(stem)}")


def _for_a_shell(path: Path) -> str:
    """A name that no shell would take as anything else, or a stand-in for it."""
    name = path.as_posix()
    return name if re.fullmatch(r"[\w./:][\w./:-]*", name) else "NAME"
