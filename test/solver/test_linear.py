import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from cord_ros.solver.linear import Factorisation, components


@pytest.mark.parametrize("shape", [(12,), (2, 6), (12, 3)])
def test_solving_agrees_with_a_dense_solver(shape):
    random = np.random.default_rng(0)
    root, right = random.normal(size=(12, 12)), random.normal(size=shape)
    matrix = root @ root.T
    expected = np.linalg.solve(matrix * (1 + 0.1 * np.eye(12)), right.reshape(12, -1))
    solved = Factorisation(sparse.csc_matrix(matrix), ridge=0.1).solve(right)
    assert_allclose(solved, expected.reshape(shape))


def test_a_variable_that_nothing_measures_stays_put():
    solved = Factorisation(sparse.diags([2.0, 0.0]).tocsc()).solve(np.array([4.0, 0.0]))
    assert_allclose(solved, [2.0, 0.0])


def test_components_are_named_by_their_lowest_node():
    assert components(6, np.array([5, 3, 4]), np.array([3, 1, 2])).tolist() == [0, 1, 2, 1, 2, 1]
