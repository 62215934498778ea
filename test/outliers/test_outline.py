"""The outline's maths, against GTSAM and dense linear algebra."""

import gtsam
import numpy as np
import pytest
from numpy.testing import assert_allclose
from small_graphs import gtsam_graph, gtsam_values, tangle
from teams import team_graph

from cord_ros.factors import gaussians
from cord_ros.factors.kinds import Kind
from cord_ros.factors.pose_graph import PoseGraph
from cord_ros.factors.problem import Problem
from cord_ros.geometry import se3
from cord_ros.interface.views import Verdict
from cord_ros.outliers.bootstrap import Bootstrap
from cord_ros.outliers.fit import settle
from cord_ros.outliers.review import decide
from cord_ros.settings import Settings
from cord_ros.sim.aliasing import with_false_closures
from cord_ros.sim.scenarios import scenario
from cord_ros.solver.integrator import retract
from cord_ros.store.chains import GaussianEdges, Spans
from cord_ros.store.outline import Outline, thinned
from cord_ros.support.work import finish


def as_edges(graph):
    held = team_graph(graph)
    return held, GaussianEdges.of(held, held.factors.information)


def marginals(graph):
    """With the first pose held still."""
    twin = gtsam_graph(graph, "geodesic", "full")
    firm = gtsam.noiseModel.Isotropic.Sigma(6, 1e-6)
    twin.add(gtsam.PriorFactorPose3(0, gtsam.Pose3(graph.truth[0]), firm))
    return gtsam.Marginals(twin, gtsam_values(graph.truth))


def chain(poses=12):
    graph = tangle(poses=poses, sigma=0.0)
    return PoseGraph(graph.keys, graph.ids, graph.factors[: poses - 1], truth=graph.truth)


def test_composed_odometry_has_gtsams_marginal_covariance():
    graph = chain()
    step = Spans(*as_edges(graph), np.isin(graph.keys, [0, 11])).composed()
    assert_allclose(step.measurement[0], se3.between(graph.truth[0], graph.truth[11]), atol=1e-9)
    assert_allclose(step.covariance[0], marginals(graph).marginalCovariance(11), 1e-6, 1e-6)


def test_between_knots_a_chain_bends_with_no_force_left_on_it():
    graph = chain()
    spans, knots = Spans(*as_edges(graph), np.isin(graph.keys, [0, 11])), graph.truth[[0, 11]]
    knots[1] = retract(knots[1], 1e-4 * np.arange(1.0, 7.0))
    problem, poses = Problem.of(graph, "geodesic"), spans.interpolate(knots, graph.keys)
    forces = np.abs(problem.gradient(problem.linearise(poses)))
    assert_allclose(poses[[0, 11]], knots)
    assert forces[1:-1].max() < 1e-2 * forces[0].max()


def test_the_bootstrap_finds_gtsams_covariances_and_the_residual_of_a_closure_left_out():
    graph = tangle(poses=10, sigma=1e-3)
    held, edges = as_edges(graph)
    outline = Outline(held, edges, held.constraints, np.ones(10, bool))

    def fitted(weight):
        fit = finish(settle(outline.problem, weight, graph.truth))
        return fit, Bootstrap(outline, weight, fit)

    weight = np.ones(len(outline.ids))
    bootstrap, ends = fitted(weight)[1], np.arange(1, 10)
    drawn = bootstrap.uncertainty(0 * ends, ends, se3.between(graph.truth[0], graph.truth[ends]))
    exact = np.array([marginals(graph).marginalCovariance(end) for end in ends])
    assert 0.8 < np.einsum("nii", np.linalg.solve(drawn, exact)).mean() / 6 < 1.25

    one = np.zeros(1, np.int64)
    (residual, covariance), _ = bootstrap.left_out(one, one, one)
    weight[0] = 0.0
    relative = outline.problem.relative(fitted(weight)[0].poses)[:1]
    expected = se3.log(se3.between(outline.measurement[:1], relative))
    assert (
        gaussians.mahalanobis(covariance, residual - expected)[0]
        < 0.5 * (gaussians.mahalanobis(covariance, expected)[0])
    )


@pytest.mark.parametrize("budget", [200, 400])
def test_a_thinned_outline_keeps_to_its_budget_and_joins_every_robot(budget):
    held, edges = as_edges(scenario("grid", 4, 343))
    outline = finish(thinned(held, edges, np.zeros(len(held.constraints)), budget))
    assert 0.5 * budget < len(outline.knots) <= budget
    robots = held.keys[outline.knots] >> 32
    assert len({(a, b) for a, b in zip(robots[outline.src], robots[outline.dst]) if a != b}) >= 3


def test_a_thinned_outline_still_judges_every_closure():
    graph, false = with_false_closures(scenario("grid", 4, 343), 0.2)
    outcome = finish(decide(team_graph(graph), Settings(outline_poses=600)))
    order = outcome.graph.ids  # see `team_graph`
    rejected = outcome.verdict == Verdict.REJECTED
    assert rejected[false[order]].mean() > 0.98
    assert rejected[~false[order] & (outcome.graph.factors.kind == Kind.CLOSURE)].mean() < 0.03
