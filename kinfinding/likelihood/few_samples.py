"""Scores for a handful of samples, which cannot give allele frequencies.

Only the SNPs at which a pair is not one and the same homozygote are used. With h the mean of 2 p q
and u that of (p q)^2, the chances of two heterozygotes, of one, and of opposite homozygotes are

    4 u, 2 h - 8 u, 2 u   with no allele identical by descent,
    h / 2, h, 0           with one, and
    h, 0, 0               with two.

So the frequencies enter only as u / h, which is fitted to each pair and kinship. KING-robust
(Manichaikul et al. 2010) rests on the same counts.
"""

from __future__ import annotations

import numpy as np

from kinfinding.likelihood.frequencies import LocusGroup
from kinfinding.likelihood.pair_chances import SHARING, AssayErrors, pair_chances
from kinfinding.likelihood.plod_curves import Panel
from kinfinding.likelihood.states import Bytes, Floats, Indices

FEWEST_FOR_FREQUENCIES = 8
_EVENNESS = np.linspace(0.03, 0.125, 39)
"""Values of u / h, up to that of loci whose alleles are equally common."""
_OF_HALF_SIBLINGS = np.array([0.45, 1.1, 0.1])  # The three chances, at u / h = 0.1.
_WORSE = np.array([1, 2, 4])  # Times the miscall rate, which so few samples cannot show.
_ALIKE = 3.0  # Loci with two equal homozygotes, for each unit of h.


def log_ratios_without_frequencies(snps: Bytes, pairs: Indices, miscall: float) -> Floats:
    """Against unrelated: a row for each pair, and a column for each kinship of `SHARING`."""
    return _log_ratios(_counts(snps, pairs), miscall)


def panel_without_frequencies(snps: Bytes, pairs: Indices, errors: AssayErrors) -> Panel:
    """A panel of usual SNPs that would say as much of these pairs."""
    counts = _counts(snps, pairs).sum(axis=1).mean() * _OF_HALF_SIBLINGS / _OF_HALF_SIBLINGS.sum()
    information = 4 * _log_ratios(counts[None], errors.miscall)[0, list(SHARING).index("HSP")]
    usual = LocusGroup(np.arange(1), np.array([[0.7, 0.3]]), np.zeros(1), np.ones(1))
    panel = Panel.of([pair_chances(usual, errors)])
    return panel.times(max(information, 1e-3) / panel.information)


def _counts(snps: Bytes, pairs: Indices) -> Indices:
    first, second = snps[pairs[:, 0]], snps[pairs[:, 1]]
    called, mixed = (first > 0) & (second > 0), (first == 2).astype(int) + (second == 2)
    kinds = mixed == 2, mixed == 1, (mixed == 0) & (first != second)
    return np.column_stack([(called & kind).sum(axis=1) for kind in kinds])


def _log_ratios(counts: Floats | Indices, miscall: float) -> Floats:
    u, (k0, k1, k2) = _EVENNESS[:, None], np.array([*SHARING.values(), (1, 0, 0)]).T
    both, one, opposite = 4 * u * k0 + k1 / 2 + k2, (2 - 8 * u) * k0 + k1, 2 * u * k0
    e = np.minimum(miscall * _WORSE, 0.05)[:, None, None]
    chances = np.array(
        [
            both * (1 - 4 * e) + 2 * e * one,
            one * (1 - 4 * e) + 4 * e * (both + opposite + _ALIKE),
            opposite * (1 - 4 * e) + e * one + 2 * e**2 * (both + _ALIKE),
        ]
    )
    fits = np.tensordot(counts, np.log(chances / chances.sum(axis=0)), 1).max(axis=(1, 2))
    return fits[:, :-1] - fits[:, -1:]
