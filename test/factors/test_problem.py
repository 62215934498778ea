import numpy as np
import pytest
from numpy.testing import assert_allclose
from small_graphs import COSTS, gtsam_graph, gtsam_values, random_poses, slopes, tangle

from cord_ros.factors.kinds import Kind
from cord_ros.factors.problem import Problem, block_matrix

PRIORS = [Kind.POSE_PRIOR, Kind.POSITION_PRIOR]


@pytest.mark.parametrize(("metric", "weights"), COSTS)
@pytest.mark.parametrize("sigma", [0.01, 0.8])
def test_the_gradient_is_that_of_half_the_weighted_chi2(metric, weights, sigma):
    graph = tangle(sigma=sigma, priors=PRIORS)
    problem = Problem.of(graph, metric, weights)
    weight = np.random.default_rng(0).random(len(graph.factors))
    expected = slopes(lambda poses: 0.5 * weight @ problem.chi2(poses), graph.truth)
    at = problem.linearise(graph.truth)
    assert_allclose(problem.gradient(at, weight).ravel(), expected, atol=1e-6)
    assert_allclose(at.chi2, problem.chi2(graph.truth))


@pytest.mark.parametrize(("metric", "weights"), COSTS)
def test_the_hessian_is_exact_where_every_residual_is_zero(metric, weights):
    graph = tangle(sigma=0.0, priors=[Kind.POSE_PRIOR])
    problem = Problem.of(graph, metric, weights)
    weight = np.random.default_rng(0).random(len(graph.factors))
    expected = slopes(lambda x: problem.gradient(problem.linearise(x), weight).ravel(), graph.truth)
    hessian = problem.hessian(problem.linearise(graph.truth), weight).matrix()
    assert_allclose(hessian.toarray(), expected, atol=1e-6)


@pytest.mark.parametrize("weights", ["isotropic", "full"])
def test_the_geodesic_hessian_is_gtsams_gauss_newton_one(weights):
    graph = tangle(sigma=0.5, priors=[Kind.POSE_PRIOR])
    problem, twin = Problem.of(graph, "geodesic", weights), gtsam_graph(graph, "geodesic", weights)
    expected, _ = twin.linearize(gtsam_values(graph.truth)).hessian()
    assert_allclose(
        problem.hessian(problem.linearise(graph.truth)).matrix().toarray(), expected, atol=1e-8
    )


def test_a_position_prior_only_adds_a_little_rotational_stiffness_to_gtsams():
    graph = tangle(sigma=0.5, priors=[Kind.POSITION_PRIOR])
    problem, twin = Problem.of(graph, "geodesic"), gtsam_graph(graph, "geodesic", "full")
    expected, _ = twin.linearize(gtsam_values(graph.truth)).hessian()
    expected[:3, :3] += np.eye(3)  # keeps fixes along a straight line from being singular
    assert_allclose(
        problem.hessian(problem.linearise(graph.truth)).matrix().toarray(), expected, atol=1e-8
    )


def test_the_chordal_hessian_agrees_with_the_papers_residual_near_the_optimum():
    graph = tangle(sigma=0.01)
    problem, twin = Problem.of(graph, "chordal"), gtsam_graph(graph, "chordal", "isotropic")
    expected = 0.5 * twin.linearize(gtsam_values(graph.truth)).hessian()[0]
    error = problem.hessian(problem.linearise(graph.truth)).matrix().toarray() - expected
    assert np.linalg.norm(error) < 0.02 * np.linalg.norm(expected)


@pytest.mark.parametrize(("metric", "weights"), COSTS)
def test_a_robots_problem_is_its_block_of_the_whole(metric, weights):
    graph = tangle(priors=PRIORS)
    whole = Problem.of(graph, metric, weights)
    part = Problem(whole.src, whole.dst, whole.cost, free=3)
    poses = random_poses(np.random.default_rng(1), len(graph.keys))
    at = whole.linearise(poses)
    assert_allclose(part.gradient(part.linearise(poses)), whole.gradient(at)[:3])
    assert_allclose(
        part.hessian(at).matrix().toarray(),
        whole.hessian(at).matrix().toarray()[:18, :18],
        atol=1e-12,
    )


def test_blocks_that_share_a_place_add_up():
    b = np.array([[1.0, 2.0], [3.0, 4.0]])
    rows, columns = np.array([[0, 2, 0, 2], [2, 0, 2, 0]])
    expected = np.zeros((6, 6))
    expected[:2, 4:], expected[4:, :2] = 2 * b, 2 * b.T
    assert (block_matrix(rows, columns, np.array([b, b.T] * 2), 3).toarray() == expected).all()
