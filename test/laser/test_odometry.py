"""Scans, and the odometry that is matched from them."""

import math
from dataclasses import replace

import numpy as np
import pytest
from laser.scenes import CORRIDOR, QUICK, ROUND, error_of, keyframes_of, reports, rooms, tour

from cord_ros.geometry import se3
from cord_ros.laser.matching.icp import register
from cord_ros.laser.matching.scan import Scan, View
from cord_ros.laser.matching.surface import Surface
from cord_ros.laser.matching.wheels import Wheels
from cord_ros.laser.plane import Pose, spatial_information
from cord_ros.laser.tuning import TUNING
from cord_ros.sim.lidar import box, cast, route

UPSIDE_DOWN = np.diag([1.0, -1.0, -1.0, 1.0])


def test_planar_poses_compose_as_their_matrices_do():
    a, b = Pose(1 - 2j, 2.5), Pose(-0.3 + 4j, 1.9)
    assert a.then(b).matrix() == pytest.approx(a.matrix() @ b.matrix())
    assert a.to(b).matrix() == pytest.approx(np.linalg.inv(a.matrix()) @ b.matrix())


def test_a_factor_weighs_an_error_as_its_covariance_does():
    covariance = np.array([[4.0, 1.0, 0.5], [1.0, 2.0, -0.3], [0.5, -0.3, 1.0]])
    error = np.array([2e-4, -1e-4, 3e-4])
    twist = se3.log(se3.from_xy_yaw(error))
    expected = error @ np.linalg.solve(covariance, error)
    assert twist @ spatial_information(covariance) @ twist == pytest.approx(expected, rel=1e-3)


def test_an_upside_down_scanner_sees_left_for_right_and_bad_ranges_are_no_points():
    ranges = np.array([2.0, 3.0, np.inf, np.nan, 0.0, -1.0, 10.0])
    scan = Scan(0, ranges, 0.0, math.pi / 2, 0.0, 10.0, Pose(0.5).matrix() @ UPSIDE_DOWN)
    assert View.of(scan, Wheels()).points == pytest.approx([2.5, 0.5 - 3j])


def test_beams_are_moved_to_where_the_robot_was_at_the_stamp():
    wheels, angles = Wheels(), np.linspace(-0.6, 0.6, 101)
    wheels.add(0, Pose())
    wheels.add(10**8, Pose(0.1, 0.1))
    driven = np.linspace(0, 0.1, 101)  # metres and radians, at each beam
    ranges = (3 - driven) / np.cos(angles + driven)  # of a wall at x = 3
    scan = Scan(0, ranges, -0.6, 0.012, 0.1, 10.0, np.eye(4), time_increment=0.001)
    assert View.of(scan, wheels).points.real == pytest.approx(3.0)


def test_the_points_of_a_slanting_wall_are_put_on_it_and_a_corner_is_no_wall():
    turn, steps = np.exp(0.3j), np.arange(0.05, 3, 0.1)
    points = turn * np.concatenate([steps + 0.02j * (-1) ** np.arange(30), 1j * steps])
    walls = Surface.fitted(points, turn * (1 + 1j) - points, TUNING.straight).walls
    places, normals = walls.points / turn, walls.normals / turn
    assert np.abs(places[(places.real > 0.5) & (places.real < 2.5)].imag).max() < 0.004
    assert len(places) > 50 and np.minimum(abs(normals.real), abs(normals.imag)).max() < 0.3


def test_one_scan_that_fits_nothing_is_kept_out_of_the_map():
    poses = tour(ROUND[:3])
    heard = reports(0, rooms().walls, poses)
    number = list(keyframes_of(heard))[8]
    scan = heard[number].laser
    heard[number] = replace(heard[number], laser=replace(scan, ranges=scan.ranges * 0.4))
    keyframes = keyframes_of(heard)
    assert number not in keyframes and number + 1 in keyframes
    true = poses[0].to(poses[max(keyframes)])
    assert error_of(true, keyframes[max(keyframes)].pose) == pytest.approx(0, abs=0.03)


def test_the_information_of_a_fit_is_the_curvature_of_its_cost():
    rays = np.exp(1j * np.linspace(0, math.tau, 200, endpoint=False))
    points = rays * cast(box(-2 - 1j, 4 + 3j), 0j, rays, 20.0)
    pose = Pose(1 + 2j, 0.7)
    walls = Surface.fitted(pose.apply(points), -pose.turn * rays).walls
    source = Surface(pose.inverse().apply(walls.points), walls.normals / pose.turn)
    fit = register(source, walls, pose.then(Pose(0.1 - 0.1j, 0.03)), 1e-6 * np.eye(3))
    assert error_of(pose, fit.pose) == pytest.approx(0, abs=1e-4)
    for x, y, yaw in 1e-4 * np.random.default_rng(0).normal(size=(6, 3)):
        moved = pose.then(Pose(complex(x, y), yaw)).apply(source.points)
        cost = np.sum(((moved - walls.points) * walls.normals.conj()).real ** 2) / 0.05**2
        assert [x, y, yaw] @ fit.information @ [x, y, yaw] == pytest.approx(cost, rel=0.01)


def steps(keyframes, poses):
    """The error of each, and its covariance."""
    rows = list(keyframes.items())
    for (i, a), (j, b) in zip(rows, rows[1:]):
        yield error_of(poses[i].to(poses[j]), a.pose.to(b.pose)), b.covariance


@pytest.mark.parametrize(
    "changes",
    [
        {"mount": Pose(0.3 - 0.2j, 2.0).matrix() @ UPSIDE_DOWN},
        {"fan": -math.pi, "beams": 181},
        {"reach": 3.5, "noise": 0.03},
        {"rate": 40.0, "beams": 1081, "fan": 4.7, "speed": (1.5, 1.5)},
    ],
    ids=["mounted askew", "half a turn, clockwise", "cheap", "fast"],
)
def test_any_scanner_holds_slipping_wheels_within_the_stated_covariance(changes):
    rig = replace(QUICK, slip=(0.08, 0.08), **changes)
    poses = tour(ROUND[:3], rig)
    heard = reports(0, rooms().walls, poses, rig)
    keyframes = keyframes_of(heard)
    last, true = max(keyframes), poses[0].to(poses[max(keyframes)])
    assert abs(true.to(keyframes[last].pose).at) < 0.15
    assert abs(true.to(Pose.of(heard[last].odometry[1])).at) > 0.4
    assert np.mean([e @ np.linalg.solve(c, e) for e, c in steps(keyframes, poses)]) < 4


def test_along_a_bare_corridor_a_step_is_only_as_sure_as_the_wheels():
    poses = route([0j, 10 + 0j], QUICK)
    keyframes = keyframes_of(reports(0, CORRIDOR, poses))
    sigmas = np.sqrt(np.median([np.diag(c) for _, c in steps(keyframes, poses)], axis=0))
    assert sigmas[0] > 0.05 and sigmas[1] < 0.02
    assert keyframes[max(keyframes)].pose.at.real == pytest.approx(
        poses[max(keyframes)].at.real, 0.05
    )


@pytest.mark.parametrize("leap", [Pose(30 - 7j, 2.0), Pose(0j, 0.6)], ids=["reset", "skid"])
def test_a_leap_of_the_wheels_does_not_reach_the_trajectory(leap):
    poses = tour(ROUND[:2])
    heard = reports(0, rooms().walls, poses)
    there = heard[10].odometry[1]
    change = there @ leap.matrix() @ np.linalg.inv(there)
    heard[10:] = [replace(r, odometry=(r.odometry[0], change @ r.odometry[1])) for r in heard[10:]]
    last, keyframe = keyframes_of(heard).popitem()
    assert not poses[0].to(poses[last]).to(keyframe.pose).exceeds((0.1, 0.02))
