"""Random numbers that are addressed by a counter, so that a kernel can make any of them again."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from kinfinding.support.jit import kernel
from kinfinding.support.roots import newton_root

_STEP = np.uint64(0x9E3779B97F4A7C15)
_FIRST, _SECOND = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)


def stream_key(seed: np.random.SeedSequence) -> np.uint64:
    return seed.generate_state(1, np.uint64)[0]


def msprime_seed(seed: np.random.SeedSequence) -> int:
    """msprime takes seeds from 1 to 2^32 - 1."""
    return int(stream_key(seed)) % (2**32 - 1) + 1


@kernel
def random_word(key: np.uint64, counter: int) -> np.uint64:
    """Output number `counter` of the SplitMix64 generator whose state starts at `key`."""
    word = key + (np.uint64(counter) + np.uint64(1)) * _STEP
    word = (word ^ (word >> np.uint64(30))) * _FIRST
    word = (word ^ (word >> np.uint64(27))) * _SECOND
    return word ^ (word >> np.uint64(31))


@kernel
def skip_ahead(key: np.uint64, count: int) -> np.uint64:
    """The key whose first output is number `count` of this one."""
    return key + np.uint64(count) * _STEP


@kernel
def uniform(key: np.uint64, counter: int) -> float:
    return float(np.int64(random_word(key, counter) >> np.uint64(11))) * 2.0**-53


def gamma_factors(rng: np.random.Generator, cv: float, size: int) -> NDArray[np.float64]:
    """Positive multipliers with mean 1."""
    if cv < 1e-6:
        return np.ones(size)
    return np.maximum(rng.gamma(cv**-2, cv**2, size), 1e-12)


def odds_scale(factors: NDArray[np.float64], mean_chance: float) -> float:
    """The `c` for which chances with odds `c * factors` average `mean_chance`."""

    def step(scale: float) -> float:
        """The mean is concave in c, so Newton's method climbs to the root."""
        against = 1 / (1 + scale * factors)
        shortfall = mean_chance - (1 - against.mean())
        return shortfall / (factors * against**2).mean() if shortfall > 1e-12 else 0.0

    return float(newton_root(step, 0.0))
