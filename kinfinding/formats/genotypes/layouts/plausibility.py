"""What the numbers in a table say about its layout, where the layout does not say it."""

from __future__ import annotations

import numpy as np

from kinfinding.formats.genotypes.layouts.word_table import Rows
from kinfinding.genotypes import MISSING

_MOST_INSPECTED = 1000
_FEWEST_SAMPLES = 10
_FEWEST_EXPECTED = 20
_FEWEST_LOCI, _MOST_INBRED = 15, 0.45


def _thinned(values: np.ndarray) -> np.ndarray:
    rows, columns = (-(-size // _MOST_INSPECTED) for size in values.shape)
    return values[::rows, ::columns]


def rows_by_variation(values: np.ndarray) -> Rows | None:
    """What the rows are, if it is clear. Loci differ in their mean far more than samples do."""
    values = _thinned(values)
    called = values != MISSING
    keep = np.ix_(called.any(axis=1), called.any(axis=0))
    values, called = values[keep], called[keep]
    freedom = called.sum() - sum(values.shape) + 1
    if min(values.shape) < 3 or freedom < 10:
        return None
    centred = np.where(called, values - values[called].mean(), 0.0)
    row_counts, column_counts = called.sum(axis=1), called.sum(axis=0)
    row_means, column_means = centred.sum(axis=1) / row_counts, centred.sum(axis=0) / column_counts
    noise = ((centred - row_means[:, None] - column_means)[called] ** 2).sum() / freedom

    def spread(means: np.ndarray, counts: np.ndarray) -> tuple[float, bool]:
        """The variance among means beyond noise, and whether chance could not give it."""
        excess = (counts * means**2).sum() / (len(means) - 1) - noise
        return excess / counts.mean(), excess > 6 * noise * np.sqrt(2 / (len(means) - 1))

    among_rows, rows_differ = spread(row_means, row_counts)
    among_columns, columns_differ = spread(column_means, column_counts)
    if columns_differ and among_columns > 4 * among_rows:
        return "samples"
    if rows_differ and among_rows > 4 * among_columns:
        return "loci"
    return None


def _shares_of_expected(calls: np.ndarray, heterozygote: int) -> tuple[float, float]:
    """Heterozygotes and rarer homozygotes, each over its Hardy-Weinberg expectation."""
    hets = (calls == heterozygote).sum(axis=0)
    homs = np.array([(calls == code).sum(axis=0) for code in range(3) if code != heterozygote])
    total, rare = hets + homs.sum(axis=0), homs.min(axis=0)
    copies, slots = 2 * rare + hets, np.maximum(2 * total - 1, 1)
    expected = (
        (copies * (2 * total - copies) / slots).sum(),
        (copies * (copies - 1) / slots).sum() / 2,
    )
    ratios = [
        seen / due if due >= _FEWEST_EXPECTED else 1.0
        for seen, due in zip((hets.sum(), rare.sum()), expected, strict=True)
    ]
    return ratios[0], ratios[1]


def likely_heterozygote(calls: np.ndarray) -> int:
    """The code that is the heterozygote in samples by loci: 1, unless another plainly is.

    Mixed stocks and poor DNA also lack heterozygotes, but by a like share at every locus. A wrong
    code lacks nearly all at some loci, and has too many at others. So the right code is that whose
    inbreeding coefficient F stays near one value, and is not itself near 1.
    """
    calls = _thinned(calls)
    counts = np.array([(calls == code).sum(axis=0) for code in range(3)], float)
    # A locus that lacks a genotype fits too easily, as between two species.
    if np.count_nonzero(counts.min(axis=0)) < _FEWEST_LOCI:
        return 1
    counts = counts[:, np.count_nonzero(counts, axis=0) > 1]
    total = counts.sum(axis=0)
    # With each code as the heterozygote: F = 1 - seen / (2 p q n).
    share = (np.roll(counts, 1, axis=0) + counts / 2) / total
    inbreeding = 1 - counts / (2 * share * (1 - share) * total)
    usual = np.median(inbreeding, axis=1, keepdims=True).clip(0, _MOST_INBRED)
    misfit = ((inbreeding - usual) ** 2).mean(axis=1)
    best = int(misfit.argmin())
    return best if misfit[best] < misfit[1] / 3 and usual[best] < _MOST_INBRED else 1


def doubt_about_dosage(calls: np.ndarray, rows: Rows) -> str | None:
    """Why these samples by loci do not look like counts of an allele, with the fix."""
    calls = _thinned(calls)
    if len(calls) < _FEWEST_SAMPLES:
        return None
    hets, rare_homs = _shares_of_expected(calls, heterozygote=1)
    if rare_homs < 0.15:
        return "one homozygote is nearly absent at every locus, as with presence and absence"
    swapped, _ = _shares_of_expected(calls, heterozygote=2)
    code = likely_heterozygote(calls)
    if code == 2 or (hets < 0.7 and abs(1 - swapped) < (1 - hets) / 2):
        fix = "give --format dart" if rows == "loci" else "swap the 1s and the 2s"
        return f"the counts suggest that 2 is the heterozygote, as in a DArT report; if so, {fix}"
    return None if code == 1 else "the counts suggest that 0 is the heterozygote; if so, recode it"


def are_complementary(calls: np.ndarray) -> bool:
    """Whether each pair of columns counts both alleles of a locus, as in adegenet's `tab`."""
    first, second = calls[:, 0:-1:2], calls[:, 1::2]
    sums = (first + second)[(first != MISSING) & (second != MISSING)]
    return sums.size >= _FEWEST_EXPECTED and bool((sums == 2).all() and (first == 0).any())


def hardy_weinberg_chi_square(counts: np.ndarray) -> float:
    """For the numbers of 0, 1 and 2 copies at one locus. It has one degree of freedom."""
    share = (counts[1] + 2 * counts[2]) / (2 * counts.sum())
    expected = 2 * share * (1 - share) * counts.sum()
    return float(counts.sum() * (1 - counts[1] / expected) ** 2) if expected else 0.0


def heterozygotes(first: np.ndarray, second: np.ndarray) -> tuple[int, float]:
    """Seen and expected, from samples by loci of numbered alleles."""
    seen, expected = 0, 0.0
    for one, other in zip(first.T, second.T, strict=True):
        called = np.minimum(one, other) != MISSING
        copies = np.bincount(np.append(one[called], other[called]))
        seen += int(np.count_nonzero(one[called] != other[called]))
        expected += (copies * (copies.sum() - copies)).sum() / max(1, 2 * (copies.sum() - 1))
    return seen, expected


def heterozygosity(first: np.ndarray, second: np.ndarray) -> float:
    """As a share of what Hardy-Weinberg proportions give."""
    seen, expected = heterozygotes(first, second)
    return seen / expected if expected else 0.0
