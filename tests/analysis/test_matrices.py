import itertools
import math

import numpy as np
import pytest
from helpers import close
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import sinhm

from fcix_dask import analysis


@pytest.mark.parametrize(
    ("entries", "expected"),
    [
        ((1.001, 0.995, 1.005), 1.000),
        ((1.002, 0.980, 1.015), 1.000),
        ((0.950, 0.775, 1.015), 1.015),
        ((1.875, 0.205, 0.580), 2.030),
        ((5.225, 3.170, 0.001), 417.709),
    ],
)
def test_the_papers_condition_numbers(entries, expected):
    a, b, g = entries
    matrix = np.array([[1, a, b], [1 / a, 1, g], [1 / b, 1 / g, 1]])
    found = analysis.comparison_matrix(matrix)
    assert round(found.condition_number, 3) == expected
    assert found.is_reciprocal and not found.is_consistent and found.triad_share == 21 / 27
    close(found.eigenvalue, np.linalg.eigvals(matrix).real.max(), 1e-10)


@given(st.lists(st.floats(0.2, 5), min_size=2, max_size=5).map(np.array))
def test_the_papers_theorems_on_consistent_matrices(weights):
    matrix, n = np.outer(weights, 1 / weights), len(weights)
    found = analysis.comparison_matrix(matrix)
    assert found.is_consistent and np.linalg.matrix_rank(matrix, tol=1e-10) == 1
    close([found.eigenvalue, found.saaty_index], [n, 0])
    close(found.eigenvector, weights / weights.sum())
    close(found.condition_number, np.linalg.norm(weights) * np.linalg.norm(1 / weights) / n)
    assert_allclose(np.linalg.matrix_power(matrix, 4), found.eigenvalue**3 * matrix)
    assert_allclose(sinhm(matrix), matrix * np.sinh(n) / n)
    close(np.poly(matrix), [1, -n] + [0] * (n - 1), 1e-9)
    permanent = sum(matrix[range(n), order].prod() for order in itertools.permutations(range(n)))
    assert_allclose(permanent, math.factorial(n))


def test_a_large_condition_number_does_not_overflow():
    close(analysis.comparison_matrix(np.ones((300, 300))).condition_number, 1, 1e-9)
