"""The bounded Newton solver, against SciPy's and against known answers."""

import numpy as np
import pytest
from scipy.optimize import minimize

from kinfinding.support.newton import Box, Step, backtracking, bounded_step, line_search, minimise


@pytest.mark.parametrize("search", [line_search, backtracking(2, 30)])
def test_a_poisson_regression_within_bounds_equals_scipys(search):
    random = np.random.default_rng(1)
    design = random.normal(size=(60, 4))
    counts = random.poisson(np.exp(design @ [1.5, -1.0, 0.3, 0.0]))
    box = Box(np.array([-5, -0.5, -5, 0.2]), np.array([1.0, 5, 5, 5]), longest_step=0.7)

    def loss(vector):
        return np.exp(design @ vector).sum() - counts @ design @ vector

    def propose(vector):
        mean = np.exp(design @ vector)
        gradient = (counts - mean) @ design
        move = bounded_step(box, vector, gradient, design.T * mean @ design)
        assert np.abs(move).max() <= 0.7 + 1e-12
        return Step(move, loss(vector), gradient @ move, last=gradient @ move < 1e-10)

    start = np.array([-2.0, 2.0, 2.0, 2.0])
    found = minimise(loss, propose, start, bounds=box, search=search)
    best = minimize(loss, start, bounds=np.transpose(box[:2]), tol=1e-14).x
    assert found.vector == pytest.approx(best, abs=1e-5)
    assert found.vector[0] == 1.0 and found.steps < 30


def square(vector):
    return float(vector @ vector)


def test_a_step_that_is_too_long_is_shortened():
    start, step = np.ones(1), Step(np.array([-5.0]), 1.0, 10.0)
    assert line_search(square, start, step) == pytest.approx(0)
    assert backtracking(2, 5)(square, start, step) == -0.25
    assert backtracking(2, 2)(square, start, step) is None
    assert backtracking(2, 5, shortest=3)(square, start, step) is None


def test_the_search_ends_without_a_step_that_helps_or_at_the_limit():
    def scaling(factor):
        return lambda vector: Step(factor * vector, square(vector), -2 * factor * square(vector))

    start, search = np.ones(1), backtracking(2, 5)
    assert minimise(square, lambda _: None, start) == (1, 1)
    assert minimise(square, scaling(1), start, search=search) == (1, 1)
    assert minimise(square, scaling(-0.5), start, search=search, most_steps=3) == (0.125, 3)
