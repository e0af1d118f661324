"""The root-finder against SciPy's."""

import numpy as np
import pytest
from scipy.optimize import brentq

from kinfinding.support.roots import euler_lotka, falling_root


@pytest.mark.parametrize(
    "function",
    [
        lambda x: 3 - x,
        lambda x: np.exp(-40 * x) - 1e-9,
        lambda x: 2 - x**9,
        lambda x: np.sign(1 - x),
    ],
)
def test_a_root_is_scipys(function):
    assert falling_root(function, 0, 30) == pytest.approx(brentq(function, 0, 30), abs=1e-11)


def test_a_root_beyond_a_limit_is_that_limit():
    assert [falling_root(lambda x, c=c: c - x, 0, 1) for c in (-1, 2)] == [0, 1]


def test_the_rate_of_increase_has_a_complex_step_and_does_not_overflow():
    # With all daughters born at age a, r = log(daughters) / a.
    maternity = np.zeros((2, 200), complex)
    maternity[0, 4], maternity[1, 1] = 3 + 1e-20j, 1e-30
    rates = euler_lotka(maternity)
    assert rates.real == pytest.approx([np.log(3) / 4, np.log(1e-30)])
    assert rates[0].imag * 1e20 == pytest.approx(1 / 12)
