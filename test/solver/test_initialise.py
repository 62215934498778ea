import numpy as np
import pytest
from numpy.testing import assert_allclose
from small_graphs import along_x, graph_of, random_poses, tangle

from cord_ros.factors.kinds import Kind
from cord_ros.geometry import se3
from cord_ros.sim.scenarios import scenario
from cord_ros.solver.initialise import chained, chordal_start


def chained_start(graph):
    f = graph.factors
    return chained(len(graph.keys), graph.rows(f.src), graph.rows(f.dst), f.measurement)


both = pytest.mark.parametrize("start", [chordal_start, chained_start])


@both
@pytest.mark.parametrize("seed", range(3))
def test_exact_measurements_give_the_truth_as_seen_from_the_first_pose(start, seed):
    graph = tangle(seed, poses=40, sigma=0.0)
    assert_allclose(start(graph), np.linalg.inv(graph.truth[0]) @ graph.truth, atol=1e-9)


@both
def test_each_part_starts_at_its_own_origin_whichever_way_its_edges_point(start):
    a, b = random_poses(np.random.default_rng(0), 2)
    expected = [np.eye(4), np.eye(4), np.eye(4), a, np.linalg.inv(b)]
    assert_allclose(start(graph_of([0, 4], [3, 2], [a, b])), expected, atol=1e-12)


@both
def test_a_planar_graph_starts_planar(start):
    assert se3.is_planar(start(scenario("streets", 3, 100)), 1e-12).all()


def test_the_chordal_start_averages_by_information():
    information = [np.eye(6), 3 * np.eye(6)]
    assert_allclose(chordal_start(graph_of(0, 1, along_x(1, 5), information)), along_x(0, 4))
    turns = se3.from_xy_yaw(np.array([[0, 0, 0], [0, 0, np.pi / 2]]))
    mean = se3.from_xy_yaw(np.array([0, 0, np.arctan2(3, 1)]))
    assert_allclose(chordal_start(graph_of(0, 1, turns, information))[1], mean, atol=1e-12)


def test_the_chordal_start_ignores_priors():
    graph = graph_of([0, 1], 1, along_x(1, 50), kind=[Kind.ODOMETRY, Kind.POSE_PRIOR])
    assert_allclose(chordal_start(graph), along_x(0, 1))
