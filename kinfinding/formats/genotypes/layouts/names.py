"""What the headings and names of a table of genotypes say about its layout."""

from __future__ import annotations

import re

from kinfinding.formats.genotypes.layouts.dart_columns import is_metric
from kinfinding.formats.genotypes.layouts.word_table import Rows
from kinfinding.formats.tables.headings import SAMPLE_HEADINGS, SYNONYMS
from kinfinding.formats.tables.lengths import length_headings
from kinfinding.formats.text.grid import name_key


def _keys(names: str) -> frozenset[str]:
    return frozenset(names.split())


LOCUS_HEADINGS = (
    *("locus", "locusid", "locusname", "snpid", "snpname", "markerid", "markername", "loci"),
    *("marker", "markers", "rsid", "variantid", "snp", "snps", "rs", "variant", "alleleid"),
)
"""The surest first: beside `SNP Name`, a column `SNP` holds the alleles."""
SITE_HEADINGS = (("chromosome", "chrom", "chr", "contig", "scaffold"), ("position", "pos", "bp"))
_LOCUS_HEADINGS = frozenset(LOCUS_HEADINGS)
_ABOUT_SAMPLES = frozenset(
    name_key(spelling)
    for name in (
        "sample_year",
        "sex",
        "age",
        "cohort",
        "length_cm",
        "haplotype",
        "mother",
        "father",
    )
    for spelling in (name, *SYNONYMS[name], *length_headings(None))
) | _keys(
    "pop population popid region area site location locality river group species stage maturity "
    "lat latitude lon long longitude fid family phenotype plate well batch weight "
    "label popflag popdata locdata stock"
)
_ABOUT_LOCI = _keys(
    "cm ref alt alleles counted maf strand assembly center protlsid assaylsid panellsid qccode"
).union(*SITE_HEADINGS)
_LOCUS_NAME = re.compile(
    r"^(snp|loc|locus|marker|contig|scaffold|chr|rs)[-_. ]?[0-9]|[ACGT][>/][ACGT]", re.IGNORECASE
)
_SAMPLE_NAME = re.compile(r"^(sample|ind|indiv|fish|animal)[-_. ]?[0-9]", re.IGNORECASE)
_SECOND_COLUMN = re.compile(r"|X(\.[0-9]+)?|\.\.\.[0-9]+|Unnamed: [0-9]+")
_SUFFIXES = (
    *((f"{gap}1", f"{gap}2") for gap in (".", "_", "-", " ", "a", "allele", "allele ", "allele_")),
    *(("", f"{gap}{mark}") for gap in "._-" for mark in "12b"),
    *((f"{gap}a", f"{gap}b") for gap in ("", *"._-")),
)


def numbered_loci(count: int) -> list[str]:
    return [f"locus{number + 1}" for number in range(count)]


def names_rows(heading: str) -> bool:
    key = name_key(heading)
    return key in SAMPLE_HEADINGS or key in _LOCUS_HEADINGS or key in ("id", "name")


def is_site(heading: str) -> bool:
    return name_key(heading) in SITE_HEADINGS[1]


def is_metadata(heading: str) -> bool:
    key = name_key(heading)
    return names_rows(heading) or key in _ABOUT_SAMPLES or key in _ABOUT_LOCI or is_metric(heading)


def rows_by_names(metadata: list[str], row_names: list[str], headings: list[str]) -> Rows | None:
    """What the rows are, if the names agree on it."""

    def mostly(pattern: re.Pattern[str], names: list[str]) -> bool:
        names = names[:: len(names) // 1000 + 1]
        return 2 * sum(bool(pattern.search(name)) for name in names) > len(names)

    keys = set(map(name_key, metadata))
    samples = (
        not keys.isdisjoint(SAMPLE_HEADINGS | _ABOUT_SAMPLES)
        or mostly(_LOCUS_NAME, headings)
        or mostly(_SAMPLE_NAME, row_names)
    )
    loci = (
        not keys.isdisjoint(_LOCUS_HEADINGS | _ABOUT_LOCI)
        or mostly(_LOCUS_NAME, row_names)
        or mostly(_SAMPLE_NAME, headings)
    )
    return None if samples == loci else "samples" if samples else "loci"


def shared_locus(first: str, second: str) -> str | None:
    """The locus whose two alleles these headings name, if they do."""
    if not first:
        return None
    if first == second or _SECOND_COLUMN.fullmatch(second):
        return first
    stem, dots, _ = first.rpartition("...")  # As readr and readxl mend repeated names.
    if dots and stem == second.rpartition("...")[0]:
        return stem
    for one, two in _SUFFIXES if second[-1] in "12bB" else ():
        stem = first[: len(first) - len(one)]
        if first.lower().endswith(one) and second.lower() == stem.lower() + two:
            return stem.rstrip("._- ") or None
    return None


def paired_columns(headings: list[str]) -> list[int]:
    """The position of the first heading of each pair."""
    starts, index = [], 1
    while index + 1 < len(headings):
        if not is_metadata(headings[index]) and shared_locus(*headings[index : index + 2]):
            starts.append(index)
            index += 1
        index += 1
    return starts
