"""The kernel that turns the sample columns of one VCF record into call codes."""

from __future__ import annotations

import numpy as np

from kinfinding.genotypes import MISSING
from kinfinding.support.jit import kernel

OK, UNLISTED, WRONG_COUNT, BAD_CALL, POLYPLOID = range(5)
"""`UNLISTED` is as `OK`, but some call named an allele that the record does not list."""
HAPLOID, HALF_CALLED, UNLISTED_ALLELE, NO_READS, NO_QUALITY, FAILED_FILTER = range(6)
"""Why a call was set to missing: its position in the tallies."""
_TAB, _DOT, _SLASH, _BAR, _COLON, _ZERO, _NINE = b"\t./|:09"


@kernel
def parse_calls(
    data: np.ndarray, num_alleles: int, codes: np.ndarray, tallies: np.ndarray
) -> tuple[int, int]:
    """Fill `codes`, and return a status and the sample that it concerns.

    Every column of `data` ends in a tab, the last too, so no scan can run past the end.
    `tallies` counts the calls that were set to missing, by cause.
    """
    at, status = 0, OK
    for sample in range(len(codes)):
        if at == len(data):
            return WRONG_COUNT, sample
        if data[at] == _BAR or data[at] == _SLASH:  # VCF 4.4 may phase the first allele too.
            at += 1
        ploidy, low, high = 0, num_alleles, -1
        while True:
            if data[at] == _DOT:
                allele = -1
                at += 1
            elif _ZERO <= data[at] <= _NINE:
                allele = 0
                while _ZERO <= data[at] <= _NINE:
                    allele = min(10 * allele + int(data[at] - _ZERO), num_alleles)
                    at += 1
            else:
                return BAD_CALL, sample
            ploidy += 1
            low, high = min(low, allele), max(high, allele)
            if data[at] != _SLASH and data[at] != _BAR:
                break
            at += 1
        if data[at] != _TAB and data[at] != _COLON:
            return BAD_CALL, sample

        while data[at] != _TAB:
            at += 1
        at += 1

        codes[sample] = MISSING
        if high < 0:
            continue
        if ploidy > 2:
            return POLYPLOID, sample
        if ploidy == 1:
            tallies[HAPLOID] += 1
        elif low < 0:
            tallies[HALF_CALLED] += 1
        elif high == num_alleles:
            tallies[UNLISTED_ALLELE] += 1
            status = UNLISTED
        else:
            codes[sample] = high * (high + 1) // 2 + low
    return (status if at == len(data) else WRONG_COUNT), 0
