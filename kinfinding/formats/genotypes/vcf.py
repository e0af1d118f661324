"""Read a VCF file: its calls, and the reads or likelihoods behind them."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from urllib.parse import unquote

import numpy as np

from kinfinding.formats.genotypes import vcf_calls
from kinfinding.formats.genotypes.assembly import assemble
from kinfinding.formats.genotypes.vcf_evidence import BLOCK_LOCI, Evidence
from kinfinding.formats.genotypes.vcf_writer import ALLELE_NAMES, FIXED_COLUMNS
from kinfinding.formats.text.cells import is_position
from kinfinding.formats.text.files import Lines
from kinfinding.formats.text.limits import check_alleles, check_size
from kinfinding.formats.text.messages import counted, quoted, read_as_missing
from kinfinding.genotypes import MISSING, Genotypes, call_dtype
from kinfinding.support.errors import InputError

_SET_MISSING = {
    vcf_calls.HAPLOID: "with one allele only (haploid)",
    vcf_calls.HALF_CALLED: "with one allele missing, such as ./1,",
    vcf_calls.UNLISTED_ALLELE: "with an allele that is not in REF or ALT (first on line {line})",
    vcf_calls.NO_READS: "with no reads (DP=0, or AD all 0)",
    vcf_calls.NO_QUALITY: "with no support (GQ=0, or equal likelihoods)",
    vcf_calls.FAILED_FILTER: "whose FT is not PASS",
}


def read_vcf(path: str | Path, *, use_evidence: bool = True) -> Genotypes:
    source = Lines(path)
    lines = ((number, line) for number, line in source if not line.isspace())
    records = _Records(path, _read_samples(path, lines), use_evidence)
    source.check_count = partial(check_size, path, len(records.samples))
    for number, line in lines:
        records.add(number, line)
    calls = records.calls()
    if records.tallies[vcf_calls.NO_READS : vcf_calls.FAILED_FILTER].any() and calls.max() < 0:
        return read_vcf(path, use_evidence=False)
    notes = records.notes()
    reads, likelihoods = records.evidence.finish(calls, notes)
    fields = "GT calls" if records.num_without_gt < len(records.loci) else "the likeliest calls"
    fields += "" if reads is None else ", with reads from AD"
    fields += "" if likelihoods is None else ", with likelihoods"
    return assemble(
        path,
        samples=records.samples,
        loci=records.loci,
        calls=calls,
        alleles=records.alleles,
        chromosomes=records.chromosomes,
        positions=records.positions,
        source=f"VCF ({fields}; phase ignored)",
        warnings=[*source.warnings, *(f"{path}: {note}" for note in notes)],
        reads=reads,
        likelihoods=likelihoods,
    )


def _read_samples(path: str | Path, lines: Iterator[tuple[int, str]]) -> list[str]:
    for number, line in lines:
        if line.lstrip(' "').startswith("##"):
            continue
        names = line.strip().split("\t")
        fixed = [name.strip().upper() for name in names[: len(FIXED_COLUMNS)]]
        if fixed[:8] == FIXED_COLUMNS[:8] and len(names) <= len(FIXED_COLUMNS):
            raise InputError(
                f"{path}: lists sites but no samples. Give the VCF that holds the genotypes."
            )
        if fixed != FIXED_COLUMNS:
            raise InputError(
                f"{path}, line {number}: expected the VCF header {' '.join(FIXED_COLUMNS)} and "
                f"the samples, with tabs between them, but found {quoted(line.strip())}. If the "
                "file is truncated or was edited, export it again."
            )
        check_size(path, len(names) - len(fixed), 0)
        return names[len(fixed) :]
    raise InputError(f"{path}: ends before its #CHROM line, so it is truncated. Copy it again.")


class _Records:
    """The loci read so far."""

    def __init__(self, path: str | Path, samples: list[str], use_evidence: bool) -> None:
        self.path, self.samples, self.use_evidence = path, samples, use_evidence
        self.loci: list[str] = []
        self.alleles: list[tuple[str, ...]] = []
        self.chromosomes: list[str] = []
        self.positions: list[int] = []
        self.num_filtered = self.num_without_gt = self.num_without_calls = 0
        self.line = self.unlisted_line = 0
        self.tallies = np.zeros(len(_SET_MISSING), np.int64)
        self.evidence = Evidence(len(samples))
        self.block = np.empty((BLOCK_LOCI, len(samples)), np.int16)
        self.filled = 0
        self.blocks: list[np.ndarray] = []

    @property
    def place(self) -> str:
        return f"{self.path}, line {self.line}"

    def add(self, number: int, line: str) -> None:
        self.line = number
        fields = line.split("\t", len(FIXED_COLUMNS))
        if len(fields) <= len(FIXED_COLUMNS):
            raise InputError(
                f"{self.place}: has {counted(len(fields), 'column')} and no calls. The file may be "
                "truncated, or its tabs replaced by spaces. Copy or export it again."
            )
        chromosome, position, name, ref, alt, _, verdict, info, keys = map(str.strip, fields[:-1])
        if not is_position(position):
            raise InputError(f"{self.place}: POS is {quoted(position)}. It must be a whole number.")
        alleles = (ref,) if alt in (".", "") else (ref, *alt.split(","))
        if info.startswith(f"{ALLELE_NAMES}="):
            names = info.split(";")[0].partition("=")[2].split(",")
            alleles = tuple(map(unquote, names)) if len(names) == len(alleles) else alleles
        if len(alleles) > 2:
            check_alleles(self.place, len(alleles))
        if self.filled == BLOCK_LOCI:
            self._store_block()
        self._parse(fields[-1], keys, len(alleles))
        self.filled += 1
        self.loci.append(f"{chromosome}:{int(position)}" if name in (".", "") else name)
        self.alleles.append(alleles)
        self.chromosomes.append(chromosome)
        self.positions.append(int(position))
        self.num_filtered += verdict.upper() not in ("PASS", ".", "")

    def _parse(self, text: str, keys: str, num_alleles: int) -> None:
        row = self.block[self.filled]
        text = text.rstrip()
        if " " in text:
            text = "\t".join(field.strip() for field in text.split("\t"))
        data = np.frombuffer(f"{text}\t".encode(), np.uint8)
        has_calls = keys == "GT" or keys.startswith("GT:")
        if has_calls:
            status, sample = vcf_calls.parse_calls(data, num_alleles, row, self.tallies)
            if status == vcf_calls.UNLISTED:
                self.unlisted_line = self.unlisted_line or self.line
            elif status != vcf_calls.OK:
                raise self._refusal(text, status, sample)
        elif "GT" in keys.split(":"):
            raise InputError(
                f"{self.place}: GT is not first in FORMAT, and VCF needs it there. Export the "
                "file again."
            )
        elif text.count("\t") + 1 != len(self.samples):
            raise self._refusal(text, vcf_calls.WRONG_COUNT, 0)
        else:
            row[:] = MISSING
        if keys != "GT" and self.use_evidence:
            self.evidence.add(self.filled, data, keys, num_alleles, row, self.tallies)
        if not has_calls:
            row[:] = self.evidence.likeliest_calls(self.filled)
            self.num_without_gt += 1
            self.num_without_calls += row.max() == MISSING

    def _refusal(self, text: str, status: int, sample: int) -> InputError:
        found = text.split("\t")
        if len(found) != len(self.samples):
            return InputError(
                f"{self.place}: has calls for {counted(len(found), 'sample')}, but the header "
                f"names {len(self.samples):,}. The file is truncated or damaged. Copy or export it "
                "again."
            )
        cause = {
            vcf_calls.BAD_CALL: "is not a genotype such as 0/1 or ./. Export the file again",
            vcf_calls.POLYPLOID: "has more than two alleles. Only diploid calls can be used",
        }[status]
        return InputError(
            f"{self.place}, sample {quoted(self.samples[sample])}: "
            f"{quoted(found[sample].split(':')[0])} {cause}."
        )

    def _store_block(self) -> None:
        check_size(self.path, len(self.samples), len(self.loci))
        dtype = call_dtype(max(map(len, self.alleles[-self.filled :]), default=0))
        self.blocks.append(np.array(self.block[: self.filled].T, dtype=dtype, order="C"))
        self.evidence.store_block(self.filled)
        self.filled = 0

    def calls(self) -> np.ndarray:
        if self.loci and self.num_without_calls == len(self.loci):
            raise InputError(
                f"{self.path}: has no GT field, and no AD, PL or GL, so no genotypes. Export it "
                "again with one of them."
            )
        unlisted = int(self.tallies[vcf_calls.UNLISTED_ALLELE])
        if unlisted > max(10, 0.05 * len(self.samples) * len(self.loci)):
            raise InputError(
                f"{self.path}: {unlisted:,} calls, the first on line {self.unlisted_line}, name "
                "an allele that is not in REF or ALT. The ALT column is damaged. Export it again."
            )
        self._store_block()
        return np.concatenate(self.blocks, axis=1)

    def notes(self) -> list[str]:
        notes = [
            read_as_missing(int(self.tallies[cause]), "call", kind.format(line=self.unlisted_line))
            for cause, kind in _SET_MISSING.items()
            if self.tallies[cause]
        ]
        if not self.use_evidence:
            notes.append(
                "its depths, qualities or filters (DP, AD, GQ, FT) would rule out every call, so "
                "they were ignored and only GT was used."
            )
        if self.num_without_calls:
            notes.append(read_as_missing(self.num_without_calls, "record", "without GT"))
        if self.num_filtered:
            notes.append(
                f"{counted(self.num_filtered, 'record')} failed FILTER, but ckmr keeps such "
                "records. To drop them, run bcftools view -f PASS,. first."
            )
        return notes
