"""Ranges and sightings, against finite differences and GTSAM."""

import gtsam
import numpy as np
import pytest
from numpy.testing import assert_allclose
from ranging import SIGMA, STEP, World, winding
from teams import converge

from cord_ros.factors.batch import Factors
from cord_ros.factors.kinds import Kind
from cord_ros.factors.metric import edge_cost
from cord_ros.factors.moving import moved
from cord_ros.factors.noise import of_ranges, swap_blocks
from cord_ros.factors.points import reached
from cord_ros.geometry import se3
from cord_ros.inputs.records import to_factors, to_records


def drawn(kind, count=20):
    random = np.random.default_rng(0)
    sensor, relative = se3.exp(random.normal(size=(2, count, 6)) * [1, 1, 1, 3, 3, 3])
    information = of_ranges(random.uniform(1e-6, 1e-5, count), False)
    information[::3, 5, 5] = 0.0  # planar
    if kind == Kind.SIGHTING:
        root = random.normal(size=(count, 3, 3))
        information[:, 3:, 3:] = root @ root.transpose(0, 2, 1) + np.eye(3)
    point, distance = random.normal(size=(count, 3)), random.uniform(1, 9, count)
    distance *= kind == Kind.RANGE
    return Factors.of(kind, 0, 1, sensor, information, point=point, distance=distance), relative


def slopes(function, relative):
    nudges = se3.exp(1e-6 * np.eye(6))
    sides = [function(relative @ n) - function(relative @ se3.inverse(n)) for n in nudges]
    return np.stack(sides, axis=-1) / 2e-6


@pytest.mark.parametrize("kind", [Kind.RANGE, Kind.SIGHTING])
def test_the_wrench_is_the_gradient_and_the_stiffness_its_slope_where_the_error_is_nil(kind):
    factors, relative = drawn(kind)
    cost = edge_cost(factors, "geodesic", "full")
    gradient = slopes(lambda poses: cost.wrench(poses)[1] / 2, relative)
    assert_allclose(cost.wrench(relative)[0], gradient, rtol=1e-4, atol=1e-2)

    gap = reached(relative, factors.point) - factors.measurement[:, :3, 3]
    spatial = factors.information[:, 5, 5] > 0
    if kind == Kind.RANGE:
        factors.distance[:] = np.linalg.norm(gap, axis=1)
    else:
        factors.measurement[:, :3, 3] += gap
    cost = edge_cost(factors, "geodesic", "full")
    steep = spatial & (np.abs(gap[:, 2]) > 0.1 * np.linalg.norm(gap, axis=1))
    hessian = slopes(lambda poses: cost.wrench(poses)[0], relative)
    assert steep.sum() > 10
    assert_allclose(cost.stiffness(relative)[steep], hessian[steep], rtol=1e-4, atol=1e-2)


@pytest.mark.parametrize("kind", [Kind.RANGE, Kind.SIGHTING])
def test_one_that_is_moved_onto_keyframes_and_stored_costs_the_same(kind):
    factors, relative = (rows[1::3] for rows in drawn(kind))
    src, dst = se3.exp(np.random.default_rng(1).normal(size=(2, len(factors), 6)))
    stored = to_factors(to_records(moved(factors, src.copy(), dst), np.zeros(len(factors), int)))
    chi2 = edge_cost(stored, "geodesic", "full").wrench(src @ relative @ se3.inverse(dst))[1]
    assert_allclose(chi2, edge_cost(factors, "geodesic", "full").wrench(relative)[1], rtol=1e-8)


def seen_point(pose, point, seen, noise):
    def error(_, values, jacobians):
        by_pose, by_point = np.zeros((3, 6), order="F"), np.zeros((3, 3), order="F")
        local = values.atPose3(pose).transformTo(values.atPoint3(point), by_pose, by_point)
        if jacobians is not None:
            jacobians[0], jacobians[1] = by_pose, by_point
        return local - seen

    return gtsam.CustomFactor(noise, [pose, point], error)


def test_a_team_s_optimum_and_covariances_are_those_of_gtsam():
    world = World([winding(robot, 30, climb=0.8) for robot in range(2)], robust=False)
    beacon, tree, tag = np.array([3, 4, 9.0]), np.array([5, -2, 1.0]), se3.exp(np.arange(6) / 3)
    graph, start, model = gtsam.NonlinearFactorGraph(), gtsam.Values(), gtsam.noiseModel
    for robot, k, step in world.drive():
        noise = model.Gaussian.Covariance(swap_blocks(STEP))
        graph.add(
            gtsam.BetweenFactorPose3(100 * robot + k, 100 * robot + k + 1, gtsam.Pose3(step), noise)
        )
    one, three = model.Isotropic.Sigma(1, SIGMA), model.Isotropic.Sigma(3, SIGMA)
    six = model.Diagonal.Sigmas(np.repeat([0.02, SIGMA], 3))
    for k in range(30):
        graph.add(gtsam.RangeFactorPose3(k, 100 + k, world.range(0, k, 1), one))
        graph.add(gtsam.RangeFactor3D(100 + k, 900, world.range(1, k, "beacon", beacon), one))
    for robot, k in [(0, 3), (0, 20), (1, 9), (1, 25)]:
        graph.add(seen_point(100 * robot + k, 901, world.sight(robot, k, "tree", tree), three))
        seen = gtsam.Pose3(world.sight(robot, k, "tag", tag))
        graph.add(gtsam.BetweenFactorPose3(100 * robot + k, 902, seen, six))
    converge(world.team)

    home = se3.inverse(world.paths[0][0])
    for robot, poses in enumerate(world.paths):
        for k, pose in enumerate(poses):
            start.insert(100 * robot + k, gtsam.Pose3(home @ pose))
    for key, point in ((900, beacon), (901, tree)):
        start.insert(key, (home @ [*point, 1])[:3])
    start.insert(902, gtsam.Pose3(home @ tag))
    graph.add(gtsam.PriorFactorPose3(0, gtsam.Pose3(), model.Isotropic.Sigma(6, 1e-6)))
    options = gtsam.LevenbergMarquardtParams()
    options.setRelativeErrorTol(1e-12)
    best = gtsam.LevenbergMarquardtOptimizer(graph, start, options).optimize()
    marginals = gtsam.Marginals(graph, best)

    for number, robot in world.robots.items():
        theirs = [best.atPose3(100 * number + k).matrix() for k in range(30)]
        assert_allclose(robot.trajectory().poses, theirs, atol=2e-3)
        for k in (7, 29):
            sigmas = np.diag(swap_blocks(marginals.marginalCovariance(100 * number + k))) ** 0.5
            assert_allclose(np.diag(robot.covariance(k)) ** 0.5, sigmas, rtol=0.03)
        places = robot.landmarks()
        assert_allclose(places["beacon"][:3, 3], best.atPoint3(900), atol=2e-3)
        assert_allclose(places["tree"][:3, 3], best.atPoint3(901), atol=2e-3)
        assert_allclose(places["tag"], best.atPose3(902).matrix(), atol=2e-3)
