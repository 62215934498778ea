import numpy as np
import pytest
from numpy.testing import assert_allclose
from small_graphs import COSTS, along_x, graph_of, gtsam_graph, gtsam_optimum, random_poses, tangle

from cord_ros.errors import CordError
from cord_ros.factors.kinds import Kind
from cord_ros.factors.problem import Problem
from cord_ros.formats.graphs.read import read_graph
from cord_ros.geometry import se3
from cord_ros.sim.scenarios import scenario
from cord_ros.solver.initialise import chordal_start
from cord_ros.solver.reference import optimise

TRIANGLE = graph_of([0, 1, 0], [1, 2, 2], along_x(1.0, 1.0, 2.3))


@pytest.mark.parametrize(("metric", "weights"), COSTS)
def test_a_loops_error_is_shared_equally(metric, weights):
    poses = optimise(Problem.of(TRIANGLE, metric, weights), along_x(0, 1, 2))
    assert_allclose(np.diff(poses[:, 0, 3]), [1.1, 1.1])


def test_an_edge_without_weight_is_ignored():
    poses = optimise(Problem.of(TRIANGLE, "chordal"), along_x(0, 5, 2), np.array([1.0, 1.0, 0.0]))
    assert_allclose(np.diff(poses[:, 0, 3]), [1.0, 1.0])


def test_rows_that_are_not_free_stay_put():
    whole = Problem.of(TRIANGLE, "chordal")
    poses = optimise(Problem(whole.src, whole.dst, whole.cost, free=1), along_x(0, 1, 2))
    assert_allclose(poses, along_x(-0.15, 1, 2), atol=1e-9)


@pytest.mark.parametrize(("metric", "weights"), COSTS)
@pytest.mark.parametrize("name", ["smallGrid3D", "parking-garage"])
def test_optima_are_gtsams(data, name, metric, weights):
    graph = read_graph(data(f"benchmarks/{name}.g2o"))
    problem, start = Problem.of(graph, metric, weights), chordal_start(graph)
    expected = gtsam_optimum(gtsam_graph(graph, metric, weights), start)
    assert problem.value(optimise(problem, start)) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    "priors", [[], [Kind.POSE_PRIOR], [Kind.POSITION_PRIOR], [Kind.POSITION_PRIOR] * 4]
)
def test_optima_with_priors_are_gtsams_from_a_poor_start(priors):
    graph = tangle(poses=15, priors=priors)
    start = se3.exp(np.full(6, 0.5)) @ graph.truth @ random_poses(np.random.default_rng(1), 15, 0.3)
    problem = Problem.of(graph, "geodesic")
    expected = gtsam_optimum(gtsam_graph(graph, "geodesic", "full"), graph.truth)
    assert problem.value(optimise(problem, start)) == pytest.approx(expected, rel=1e-7)


def test_disconnected_parts_are_solved_where_they_lie():
    graph = graph_of([0, 3], [1, 4], along_x(1, 1))
    poses = optimise(Problem.of(graph, "geodesic"), along_x(0, 2, 50, 100, 103))
    assert_allclose(poses, along_x(0.5, 1.5, 50, 101, 102), atol=1e-3)


@pytest.mark.parametrize(("metric", "weights"), COSTS)
def test_a_planar_graph_stays_planar(metric, weights):
    graph = scenario("streets", 3, 100)
    problem = Problem.of(graph, metric, weights)
    poses = optimise(problem, graph.guess)
    assert se3.is_planar(poses).all()
    assert problem.value(poses) < 0.2 * problem.value(graph.truth)


def test_a_start_that_is_not_finite_is_refused():
    with pytest.raises(CordError, match="not finite"):
        optimise(Problem.of(TRIANGLE, "chordal"), along_x(0, np.nan, 2))
