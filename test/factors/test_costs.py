import gtsam
import numpy as np
import pytest
from small_graphs import (
    COSTS,
    graph_of,
    gtsam_graph,
    gtsam_values,
    need_exact_gtsam,
    random_poses,
    tangle,
)

from cord_ros.factors.kinds import Kind
from cord_ros.factors.problem import Problem
from cord_ros.formats.graphs.read import read_graph
from cord_ros.geometry import se3
from cord_ros.solver.initialise import chordal_start


@pytest.mark.parametrize(
    ("metric", "weights", "turned", "shifted"),
    [  # kappa is 3 and tau is 10
        ("chordal", "isotropic", 3 * 4.0, 10 * 4.0),
        ("geodesic", "isotropic", 0.5 * 3 * (np.pi / 2) ** 2, 0.5 * 10 * 4.0),
        ("geodesic", "full", 0.5 * 6 * (np.pi / 2) ** 2, 0.5 * 10 * 4.0),
    ],
)
def test_one_edge_off_by_a_quarter_turn_or_two_metres(metric, weights, turned, shifted):
    problem = Problem.of(graph_of(0, 1, np.eye(4), np.diag([6.0] * 3 + [10] * 3)), metric, weights)
    for error, cost in (([0, 0, np.pi / 2], turned), ([0, 2.0, 0], shifted)):
        assert problem.value(se3.from_xy_yaw(np.array([[0, 0, 0], error]))) == pytest.approx(cost)


@pytest.mark.parametrize(("metric", "weights"), COSTS)
@pytest.mark.parametrize("seed", range(3))
def test_costs_are_gtsams_at_any_poses(metric, weights, seed):
    graph = tangle(seed, priors=[Kind.POSITION_PRIOR, Kind.POSE_PRIOR] * (metric == "geodesic"))
    poses = random_poses(np.random.default_rng(seed + 10), len(graph.keys))
    expected = gtsam_graph(graph, metric, weights).error(gtsam_values(poses))
    assert Problem.of(graph, metric, weights).value(poses) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("name", ["benchmarks/smallGrid3D.g2o", "planar/intel.g2o"])
def test_a_files_cost_is_what_gtsam_reads_from_it(data, name):
    need_exact_gtsam()
    graph = read_graph(data(name))
    twin, values = gtsam.readG2o(str(data(name)), "3D" in name)
    cost = Problem.of(graph, "geodesic", "full").value(graph.guess)
    assert cost == pytest.approx(twin.error(values), rel=1e-6)


def test_the_chordal_start_costs_what_the_paper_prints(data):
    graph = read_graph(data("benchmarks/smallGrid3D.g2o"))
    start = chordal_start(graph)
    assert Problem.of(graph, "chordal").value(start) == pytest.approx(1561.4, abs=0.05)
    geodesic = Problem.of(graph, "geodesic", "isotropic").value(start)
    assert geodesic == pytest.approx(658.21, abs=0.005)


@pytest.mark.parametrize(("metric", "weights"), COSTS)
def test_only_priors_feel_a_motion_of_the_whole_map(metric, weights):
    graph = tangle(priors=[Kind.POSE_PRIOR, Kind.POSITION_PRIOR])
    problem, motion = Problem.of(graph, metric, weights), se3.exp(np.arange(6.0))
    same = np.isclose(problem.chi2(motion @ graph.truth), problem.chi2(graph.truth))
    assert (same == ~graph.factors.is_prior).all()
