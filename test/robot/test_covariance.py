"""Covariances, against hand-worked chains and GTSAM's marginals."""

from dataclasses import replace

import gtsam
import numpy as np
import pytest
from small_graphs import gtsam_graph, gtsam_values
from teams import (
    SECOND,
    abreast,
    closure,
    converge,
    fed,
    line,
    planar,
    run,
    side_by_side,
    team_graph,
)

from cord_ros.errors import CordError
from cord_ros.factors.batch import Factors
from cord_ros.factors.keys import index_of, robot_of
from cord_ros.factors.kinds import Kind
from cord_ros.factors.noise import diagonal_information, swap_blocks
from cord_ros.geometry import se3
from cord_ros.outliers.marginals import Marginals
from cord_ros.robot import Robot
from cord_ros.settings import Settings
from cord_ros.sim.scenarios import scenario
from cord_ros.support.work import finish


def along_a_line(steps):
    """Of `line`: the variances of x, y and yaw, and the covariance of the last two."""
    arms = np.arange(steps)
    return [
        steps * 0.05**2,
        steps * 0.05**2 + 1e-4 * (arms**2).sum(),
        steps * 1e-4,
        1e-4 * arms.sum(),
    ]


def planar_part(covariance):
    return covariance[[0, 1, 5, 1], [0, 1, 5, 5]]


def sparse(robots=3, poses=60, prior=False):
    """With few closures, so that most poses lie between knots."""
    graph = scenario("grid", robots, poses, seed=1)
    f = graph.factors
    f = f[
        (f.kind == Kind.ODOMETRY)
        | (np.arange(len(f)) % 5 == 0)
        | (robot_of(f.src) != robot_of(f.dst)) & (np.arange(len(f)) % 2 == 0)
    ]
    if prior:
        key, noise = graph.keys[70], diagonal_information(0.02, 0.3)
        f = Factors.concatenate([f, Factors.of(Kind.POSE_PRIOR, key, key, graph.truth[70], noise)])
    return replace(graph, factors=f)


def gtsams(graph, poses, root=None):
    twin = gtsam_graph(graph, "geodesic", "full")
    if root is not None:
        firm = gtsam.noiseModel.Isotropic.Sigma(6, 1e-6)
        twin.add(gtsam.PriorFactorPose3(root, gtsam.Pose3(poses[root]), firm))
    marginals = gtsam.Marginals(twin, gtsam_values(poses))
    return np.array([marginals.marginalCovariance(row) for row in range(len(poses))])


def assert_alike(ours, theirs):
    sigmas = np.sqrt(np.einsum("nii->ni", theirs)) + 1e-3
    assert np.abs((ours - theirs) / (sigmas[:, None] * sigmas[:, :, None])).max() < 0.05


@pytest.mark.parametrize("ticks", [0, 5])
def test_odometry_alone_adds_up_from_the_first_pose_in_any_order_of_asking(ticks):
    agent = Robot(0)
    agent.add_factors(line(0, 11, first=3))
    for _ in range(ticks):
        agent.tick()
    backwards = line(0, 21, first=13)
    carry = se3.adjoint(planar(-1))
    noise = carry.T @ backwards.information @ carry
    agent.add_factors(
        Factors.of(Kind.ODOMETRY, backwards.dst, backwards.src, [planar(-1)] * 20, noise)
    )
    for steps in (30, 0, 7, 12, 13, 25, 10, 30):
        np.testing.assert_allclose(
            planar_part(agent.covariance(3 + steps)), along_a_line(steps), rtol=1e-4, atol=1e-9
        )


@pytest.mark.parametrize("index", [-1, 40, 2**70, 1.0, "1", None])
def test_a_pose_that_is_not_there_is_an_error(index):
    with pytest.raises(CordError, match="no pose of index"):
        side_by_side(1).agents[0].covariance(index)


@pytest.mark.parametrize("prior", [False, True])
def test_each_robots_covariances_are_gtsams(prior):
    graph = sparse(prior=prior)
    team = converge(fed(graph, robust=False))
    ends = zip(robot_of(graph.keys).tolist(), index_of(graph.keys).tolist())
    ours = np.array([swap_blocks(team.agents[robot].covariance(index)) for robot, index in ends])
    assert_alike(ours, gtsams(graph, team.poses(graph.keys), None if prior else 0))


def test_all_at_once_they_are_gtsams_from_any_root():
    graph = sparse()
    poses, kept = converge(fed(graph, robust=False)).poses(graph.keys), graph.factors.kind >= 0
    marginals = finish(Marginals.of(team_graph(graph), kept, poses, np.array([60]), 1, Settings()))
    assert_alike(marginals.every(), gtsams(graph, poses, 60))


def test_a_closure_shrinks_it_and_a_rejection_gives_that_back():
    team = side_by_side(2)
    abreast(team, 0, 1, [1, 2, 3])
    agent = converge(team).agents[1]
    before = agent.covariance(39)
    abreast(team, 0, 1, [39])
    converge(team)
    assert agent.covariance(39)[1, 1] == pytest.approx(before[1, 1] / 2, rel=0.15)
    agent.correct("reject", ["r0.39-r1.39"])
    converge(team)
    np.testing.assert_allclose(agent.covariance(39), before, atol=1e-6)


def test_the_present_pose_is_that_of_the_last_odometry_sample():
    team = side_by_side(1, count=1, odometry_rotation_sigma=0.01, odometry_translation_sigma=0.05)
    agent = team.agents[0]
    assert agent.present() is None
    for k in range(44):
        agent.add_odometry(SECOND + k * SECOND // 4, planar(5, k / 4, np.pi / 2))
    run(team, 3)
    present, steps = agent.present(), agent.trajectory().indices[-1]
    assert present.stamp == SECOND + 43 * SECOND // 4
    np.testing.assert_allclose(present.pose, planar(5, 10.75, np.pi / 2), atol=1e-6)
    share = 10.75 / agent.settings.keyframe_distance
    assert steps < share and present.covariance[0, 0] == pytest.approx(share * 0.05**2, rel=1e-3)


def test_after_each_gap_in_the_odometry_it_is_wider_and_not_narrower():
    team = side_by_side(1, count=11)
    team.agents[0].add_factors(Factors.concatenate([line(0, 6, first=20), line(0, 6, first=40)]))
    agent = converge(team).agents[0]
    variances = [agent.covariance(index)[0, 0] for index in (10, 20, 25, 45)]
    np.testing.assert_allclose(variances, [0.025, 9.025, 9.0375, 18.05], rtol=1e-4)


def test_a_recalled_pose_has_no_covariance_until_the_robot_has_decided():
    team = side_by_side(2)
    abreast(team, 0, 1, [37, 38, 39])
    before = converge(team).agents[1].present()
    stored = team.agents[1].remember()
    team.boot(1).recall(stored)
    assert team.agents[1].present() is None
    np.testing.assert_allclose(
        converge(team).agents[1].present().covariance, before.covariance, atol=1e-4
    )


def test_it_holds_along_ten_kilometres():
    team = side_by_side(1, count=10_001)
    vague = diagonal_information(1e3, 1e5)
    team.agents[0].add_factors(closure((0, 9990), (0, 10_000), planar(10), vague))
    covariance = converge(team).agents[0].covariance(10_000)
    np.testing.assert_allclose(planar_part(covariance), along_a_line(10_000), rtol=0.05)
