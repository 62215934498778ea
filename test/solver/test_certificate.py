import numpy as np
import pytest
from small_graphs import OPTIMA, along_x, graph_of, random_poses, tangle, twisted_ring

from cord_ros.errors import CordError
from cord_ros.factors.kinds import Kind
from cord_ros.factors.problem import Problem
from cord_ros.formats.graphs.read import read_graph
from cord_ros.geometry import se3
from cord_ros.sim.scenarios import scenario
from cord_ros.solver.certificate import certify, lower_bound
from cord_ros.solver.initialise import chordal_start
from cord_ros.solver.reference import optimise


@pytest.mark.parametrize("name", OPTIMA)
def test_the_public_optima_are_accepted(data, name):
    graph = read_graph(data(name))
    problem = Problem.of(graph, "chordal")
    poses = optimise(problem, chordal_start(graph), tolerance=1e-10)
    assert problem.value(poses) == pytest.approx(OPTIMA[name], rel=3e-6)
    assert lower_bound(graph, poses) == pytest.approx(problem.value(poses), rel=1e-6)


def test_a_hand_worked_optimum_is_accepted():
    graph = graph_of([0, 1, 0], [1, 2, 2], along_x(1.0, 1.0, 2.3))
    certificate = certify(graph, along_x(0, 1.1, 2.2))
    assert certificate.bound == pytest.approx(3 * 0.1**2, rel=1e-6)
    assert certificate.most_gap < 1e-6


def test_a_wound_ring_is_a_local_minimum_and_is_refused():
    graph, wound = twisted_ring()
    problem = Problem.of(graph, "chordal")
    settled = optimise(problem, wound @ random_poses(np.random.default_rng(0), len(wound), 0.05))
    assert problem.value(settled) == pytest.approx(problem.value(wound))
    assert lower_bound(graph, settled) == 0.0
    assert certify(graph, settled).least_gap == np.inf


def test_a_real_local_minimum_is_refused_and_its_gap_is_bracketed(data):
    name = "planar/CSAIL.g2o"
    graph = read_graph(data(name))
    problem = Problem.of(graph, "chordal")
    _, winding = twisted_ring(len(graph.keys))
    stuck = optimise(problem, chordal_start(graph) @ winding)
    assert np.abs(problem.gradient(problem.linearise(stuck))).max() < 1e-2
    gap = problem.value(stuck) / OPTIMA[name] - 1.0
    assert gap > 0.1
    assert lower_bound(graph, stuck) < OPTIMA[name]
    certificate = certify(graph, stuck)
    assert (certificate.least_gap, certificate.most_gap) == pytest.approx((gap, gap), rel=1e-4)


@pytest.mark.parametrize("name", ["grid", "streets"])
def test_a_nearly_converged_result_gets_its_true_gap_anywhere_on_earth(name):
    graph = scenario(name, 3, 100)
    problem = Problem.of(graph, "chordal")
    best = optimise(problem, graph.truth)
    near = best @ se3.from_xy_yaw(np.random.default_rng(0).normal(0.0, 1e-5, (300, 3)))
    gap = problem.value(near) / problem.value(best) - 1.0
    certificate = certify(graph, se3.exp(np.array([0.1, 0.2, 0.3, 4e5, 5e6, 0.0])) @ near)
    assert gap > 1e-7
    assert certificate.most_gap == pytest.approx(gap, abs=3e-7)


@pytest.mark.parametrize("sigma", [0.05, 0.5, 1.5])
@pytest.mark.parametrize("priors", [[], [Kind.POSE_PRIOR] * 2])
def test_no_bound_exceeds_any_cost_whether_or_not_the_relaxation_is_tight(sigma, priors):
    graph, random = tangle(sigma=sigma, priors=priors), np.random.default_rng(0)
    problem = Problem.of(graph, "chordal")
    starts = [graph.truth] + [random_poses(random, 8, 2.0) for _ in range(2)]
    tried = starts + [optimise(problem, start, iterations=40) for start in starts]
    bound, cost = max(lower_bound(graph, x) for x in tried), min(map(problem.value, tried))
    assert (0.999 * cost if sigma < 0.1 else 0.0) <= bound <= cost


def test_disconnected_parts_and_lone_poses_are_certified_together():
    graph = graph_of([0, 0, 3, 3], [1, 1, 4, 4], along_x(1, 3, 1, 5))
    certificate = certify(graph, along_x(0, 2, 50, 7, 10))
    assert certificate.bound == pytest.approx(2 + 8, rel=1e-6)


def test_measurements_that_agree_exactly_are_certified_at_zero():
    graph = tangle(sigma=0.0)
    assert certify(graph, graph.truth).most_gap == 0.0


def test_position_priors_are_refused():
    graph = tangle(priors=[Kind.POSITION_PRIOR])
    with pytest.raises(CordError, match="position priors"):
        certify(graph, graph.truth)
