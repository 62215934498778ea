import numpy as np
import pytest
from numpy.testing import assert_allclose
from small_graphs import tangle

from cord_ros.factors.problem import Blocks, Problem
from cord_ros.geometry import se3
from cord_ros.solver import cholesky
from cord_ros.solver.cholesky import factorise
from cord_ros.solver.mass import WorldMass
from cord_ros.support.work import Job, finish


def system(size, edges):
    random = np.random.default_rng(edges)
    src = random.integers(size, size=edges)
    dst = (src + random.integers(1, max(size, 2), size=edges)) % size
    diagonal = np.tile(np.diag([1, 2, 3, 4, 5, 6]) * (1.0 + edges), (size, 1, 1))
    return Blocks(diagonal, src, dst, random.normal(size=(edges, 6, 6))), random


@pytest.mark.parametrize(("size", "edges"), [(1, 0), (7, 0), (40, 30), (40, 90), (25, 600)])
@pytest.mark.parametrize("width", [(), (3,), (32,)])
def test_the_block_factorisation_agrees_with_a_dense_solver(size, edges, width):
    matrix, random = system(size, edges)
    right, dense = random.normal(size=(size, 6, *width)), matrix.matrix().toarray()
    expected = np.linalg.solve(
        dense + 0.01 * np.diag(dense.diagonal()), right.reshape(6 * size, -1)
    )
    factor = finish(factorise(matrix, 0.01))
    assert_allclose(factor.solve(right), expected.reshape(right.shape), atol=1e-10)
    assert_allclose(
        factor.times(expected[:, 0].reshape(-1, 6)).ravel(), right.reshape(6 * size, -1)[:, 0]
    )


def test_a_factorisation_can_be_spread_over_ticks(monkeypatch):
    monkeypatch.setattr(cholesky, "_SLICE", 100)
    (matrix, _), slices = system(40, 200), 0
    job = Job(factorise(matrix))
    while not job.done:
        job.advance(1e-9)
        slices += 1
    assert slices > 10
    assert_allclose(job.result.times(job.result.solve(np.ones((40, 6)))), 1.0)


def test_the_order_eliminates_a_chain_without_fill():
    order = np.random.default_rng(0).permutation(500)
    assert cholesky.Pattern.of(500, order[:-1], order[1:]).blocks == 999


@pytest.mark.parametrize("value", [1.0, np.nan])
def test_a_singular_block_matrix_is_refused(value):
    none = np.empty(0, np.int64)
    with pytest.raises(RuntimeError, match="singular"):
        finish(factorise(Blocks(np.full((2, 6, 6), value), none, none, np.empty((0, 6, 6)))))


def test_a_world_mass_is_exact_after_rigid_motion():
    graph = tangle(priors=[2])
    problem = Problem.of(graph, "geodesic")
    hessian, right = problem.hessian(problem.linearise(graph.truth)), np.ones((8, 6))
    mass = WorldMass(finish(factorise(hessian)), graph.truth)
    mass.follow(se3.exp(np.array([0.3, -1.0, 2.0, 50.0, 0.0, 7.0])) @ graph.truth)
    assert max(mass.drift) < 1e-9
    assert_allclose(hessian.matrix() @ mass.solve(right).ravel(), 1.0, atol=1e-7)


@pytest.mark.parametrize(("size", "edges"), [(1, 0), (7, 0), (40, 30), (40, 90), (25, 600)])
@pytest.mark.parametrize("in_c", [True, False])
def test_the_selected_inverse_is_part_of_the_dense_one(size, edges, in_c, monkeypatch):
    if not in_c:
        monkeypatch.setattr(cholesky, "kernels", None)
    matrix, random = system(size, edges)
    twist = random.normal(size=(size, 6, 6))
    matrix.diagonal[:] += twist @ twist.transpose(0, 2, 1)
    dense = np.linalg.inv(matrix.matrix().toarray()).reshape(size, 6, size, 6)
    inverse, own = finish(factorise(matrix)).selected_inverse(), np.arange(size)
    assert_allclose(inverse.diagonal, dense[own, :, own], atol=1e-13)
    assert_allclose(inverse.across, dense[matrix.src, :, matrix.dst], atol=1e-13)
