"""What stands behind a VCF's calls: depths, qualities, read counts and likelihoods."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from kinfinding.formats.genotypes.evidence import (
    MOST_READS,
    calls_from_likelihoods,
    calls_from_reads,
)
from kinfinding.formats.genotypes.vcf_calls import FAILED_FILTER, NO_QUALITY, NO_READS
from kinfinding.formats.text import limits
from kinfinding.genotypes import MISSING
from kinfinding.support.jit import kernel

BLOCK_LOCI = 256  # Turned to samples-by-loci a block at a time, which the cache can hold.
_KEYS = ("DP", "GQ", "FT", "AD", "PL", "GL")
_DP, _GQ, _FT, _AD, _PL, _GL, _OTHER = range(7)
_TAB, _COLON, _COMMA, _DOT, _MINUS, _PLUS, _ZERO, _NINE = b"\t:,.-+09"
_E, _I, _P, _A, _S = b"eiPAS"
_LOWER_CASE = 0x20
_MOST_CONTRADICTED = 0.25


@lru_cache(maxsize=64)
def field_roles(keys: str) -> np.ndarray | None:
    """What each field of this FORMAT is, or None if none matters."""
    roles = [_KEYS.index(key) if key in _KEYS else _OTHER for key in keys.split(":")]
    return np.array(roles, np.int8) if min(roles) < _OTHER else None


@kernel(inline="always")
def _number(data: np.ndarray, at: int) -> tuple[float, int]:
    """The number that starts here, or NaN, and where its text ends."""
    sign, value, scale, digits = 1.0, 0.0, 1.0, 0
    if data[at] == _MINUS:
        sign = -1.0
        at += 1
    while _ZERO <= data[at] <= _NINE:
        value, digits = 10 * value + (data[at] - _ZERO), digits + 1
        at += 1
    if data[at] == _DOT:
        at += 1
        while _ZERO <= data[at] <= _NINE:
            value, scale, digits = 10 * value + (data[at] - _ZERO), 10 * scale, digits + 1
            at += 1
    if digits and data[at] | _LOWER_CASE == _E:
        base, power = (10.0 if data[at + 1] == _MINUS else 0.1), 0
        at += 2 if data[at + 1] == _MINUS or data[at + 1] == _PLUS else 1
        while _ZERO <= data[at] <= _NINE:
            power = min(10 * power + int(data[at] - _ZERO), 99)
            at += 1
        scale *= base**power
    value = sign * value / scale if digits else np.nan
    if not digits and data[at] | _LOWER_CASE == _I:
        value = sign * 1e9  # Infinity, kept finite so that differences are numbers.
    while data[at] != _COMMA and data[at] != _COLON and data[at] != _TAB:
        at += 1
    return value, at


@kernel
def parse_evidence(
    data: np.ndarray,
    roles: np.ndarray,
    num_alleles: int,
    codes: np.ndarray,
    reads: np.ndarray,
    likelihoods: np.ndarray,
    tallies: np.ndarray,
) -> tuple[bool, bool]:
    """Set unsupported `codes` to missing, fill in what is known, and say which kinds were.

    `data` has one column for each code, and each ends in a tab.
    """
    at, any_reads, any_likelihoods = 0, False, False
    for sample in range(len(codes)):
        deep = shallow = unsure = failed = False
        first = second = 0.0
        none = one = two = np.nan
        field = 0
        while True:
            role = roles[field] if field < len(roles) else _OTHER
            start = at
            if role == _OTHER or role == _FT:  # noqa: SIM109
                while data[at] != _COLON and data[at] != _TAB:
                    at += 1
                if role == _FT and at > start and data[start] != _DOT:
                    word = data[start:at]
                    failed = not (
                        len(word) == 4 and word[0] == _P and word[1] == _A and word[3] == _S
                    )
            else:
                a, at = _number(data, at)
                b = c = np.nan
                count, total, equal = 1, a, True
                while data[at] == _COMMA:
                    value, at = _number(data, at + 1)
                    b, c = (value, c) if count == 1 else (b, value)
                    count, total, equal = count + 1, total + value, equal and value == a
                if role == _DP or (role == _AD and count == num_alleles):
                    deep, shallow = deep or total > 0, shallow or total == 0
                    if role == _AD and count == 2 and a >= 0 and b >= 0:
                        first, second = a, b
                elif role == _GQ:
                    unsure = unsure or total == 0
                elif role != _AD and count > 2:
                    unsure = unsure or equal
                    if count == 3 and num_alleles == 2 and not np.isnan(total):
                        unit = -0.1 if role == _PL else 1.0
                        none, one, two = unit * a, unit * b, unit * c
            at += 1
            field += 1
            if data[at - 1] == _TAB:
                break

        empty = shallow and not deep
        if empty or unsure or failed:
            if codes[sample] != MISSING:
                tallies[NO_READS if empty else NO_QUALITY if unsure else FAILED_FILTER] += 1
            codes[sample] = MISSING
        elif first + second > 0:
            shrink = min(1.0, MOST_READS / max(first, second))
            reads[sample, 0], reads[sample, 1] = first * shrink, second * shrink
            any_reads = True
        elif not np.isnan(none):
            best = max(none, one, two)
            likelihoods[sample, 0] = 10 ** (none - best)
            likelihoods[sample, 1] = 10 ** (one - best)
            likelihoods[sample, 2] = 10 ** (two - best)
            any_likelihoods = True
    return any_reads, any_likelihoods


class _Layer:
    """Samples by loci by a few values, which takes no memory until a value is known."""

    def __init__(self, num_samples: int, unknown: np.ndarray) -> None:
        self.unknown = unknown
        self.block = np.zeros((BLOCK_LOCI, num_samples, len(unknown)), unknown.dtype)
        self.known = np.zeros(BLOCK_LOCI, bool)
        self.blocks: dict[int, np.ndarray] = {}

    def blank_row(self, row: int) -> np.ndarray:
        self.block[row] = self.unknown[0]
        return self.block[row]

    def store(self, start: int, size: int) -> None:
        if self.known.any():
            self.block[~self.known] = self.unknown[0]
            self.blocks[start] = self.block[:size].transpose(1, 0, 2).copy()
            self.known[:] = False

    def joined(self, shape: tuple[int, ...]) -> np.ndarray | None:
        if not self.blocks:
            return None
        whole = np.full((*shape, len(self.unknown)), self.unknown[0])
        while self.blocks:
            start, block = self.blocks.popitem()
            whole[:, start : start + block.shape[1]] = block
        return whole


class Evidence:
    """The reads and likelihoods of the records so far."""

    def __init__(self, num_samples: int) -> None:
        self.num_samples, self.num_loci = num_samples, 0
        self.reads = _Layer(num_samples, np.zeros(2, np.uint16))
        self.likelihoods = _Layer(num_samples, np.ones(3, np.float32))
        self.too_many = False

    def add(
        self,
        row: int,
        data: np.ndarray,
        keys: str,
        num_alleles: int,
        codes: np.ndarray,
        tallies: np.ndarray,
    ) -> None:
        if (roles := field_roles(keys)) is not None:
            reads, likelihoods = self.reads.blank_row(row), self.likelihoods.blank_row(row)
            self.reads.known[row], self.likelihoods.known[row] = parse_evidence(
                data, roles, num_alleles, codes, reads, likelihoods, tallies
            )

    def likeliest_calls(self, row: int) -> np.ndarray:
        calls = np.full(self.num_samples, MISSING, np.int8)
        if self.reads.known[row]:
            calls = calls_from_reads(self.reads.block[row])
        if self.likelihoods.known[row]:
            calls = np.maximum(calls, calls_from_likelihoods(self.likelihoods.block[row]))
        return calls

    def store_block(self, size: int) -> None:
        for layer in (self.reads, self.likelihoods):
            layer.store(self.num_loci, size)
            if layer.blocks and (
                self.num_samples * (self.num_loci + size) > limits.MAX_CALLS_WITH_READS
            ):
                layer.blocks.clear()
                self.too_many = True
        self.num_loci += size

    def finish(
        self, calls: np.ndarray, notes: list[str]
    ) -> tuple[np.ndarray | None, np.ndarray | None]:
        """The reads and the likelihoods, unless the calls show that they mean something else."""
        if self.too_many:
            notes.append(
                f"has more than {limits.MAX_CALLS_WITH_READS:,} calls, so its read counts and "
                "likelihoods were not used. To use them, keep fewer loci."
            )

        def kept(
            layer: _Layer, name: str, call: Callable[[np.ndarray], np.ndarray]
        ) -> np.ndarray | None:
            values = layer.joined(calls.shape)
            if values is None:
                return None
            some = np.s_[:: -(-calls.shape[0] // 300), :: -(-calls.shape[1] // 3000)]
            stated, implied = calls[some], call(values[some])
            # A heterozygote may show one allele by chance, and imputation may know better.
            checked = ((stated == 0) | (stated == 2)) & (implied != MISSING)
            wrong = np.count_nonzero(checked & (stated != implied))
            if wrong <= max(5, _MOST_CONTRADICTED * checked.sum()):
                return values
            notes.append(
                f"its {name} contradict {wrong / checked.sum():.0%} of its homozygous calls, so "
                "only the calls were used."
            )
            return None

        return (
            kept(self.reads, "read counts (AD)", calls_from_reads),
            kept(self.likelihoods, "likelihoods (PL or GL)", calls_from_likelihoods),
        )
