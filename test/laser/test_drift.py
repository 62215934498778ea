"""What holds the odometry where the scanner sees little: the wheels' errors, and straight walls."""

import math
from dataclasses import replace

import numpy as np
import pytest
from laser.scenes import CORRIDOR, QUICK, ROUND, keyframes_of, reports, rooms, tour, tracked

from cord_ros.laser.matching.calibration import WheelCalibration
from cord_ros.laser.matching.compass import WallCompass, straight_walls
from cord_ros.laser.plane import Pose
from cord_ros.sim.lidar import box, cast, route

SHORT = replace(QUICK, reach=3.5, fan=math.pi, beams=120)


def test_wheels_that_the_scans_have_calibrated_carry_the_robot_through_a_blind_stretch():
    poses = tour(ROUND)
    heard, seen = reports(0, rooms().walls, poses, replace(QUICK, slip=(0.06, 0.06))), -25
    blind = [replace(r, laser=replace(r.laser, ranges=np.zeros(240))) for r in heard[seen:]]
    scans, true = tracked(heard[:seen] + blind)[1], poses[seen].to(poses[-1])
    wheels = Pose.of(heard[seen].odometry[1]).to(Pose.of(heard[-1].odometry[1]))
    assert abs(true.to(scans[seen].pose.to(scans[-1].pose)).at) < abs(true.to(wheels).at) / 3


def test_a_corridor_teaches_the_wheels_their_veer_and_nothing_of_their_scale():
    calibration = WheelCalibration()
    for _ in range(100):
        calibration.learn(Pose(0.4), Pose(0.38, 0.02), np.diag([0, 1e4, 1e4]))
    assert calibration.corrected(Pose(0.4)).vector == pytest.approx([0.4, 0, 0.02], abs=1e-3)


def test_a_room_is_cut_into_its_straight_walls():
    rays = np.exp(1j * np.linspace(-2, 2, 200))
    points = np.exp(0.3j) * rays * cast(box(-4 - 1j, 3 + 2j), 0j, rays, 20.0)
    directions, lengths = straight_walls(points)
    assert np.sin(2 * (directions - 0.3)) == pytest.approx(0, abs=0.01)
    assert sorted(lengths) == pytest.approx([3, 3.45, 3.9], abs=0.35)


def test_the_compass_takes_a_steady_drift_out_of_a_corridor():
    keyframes = keyframes_of(reports(0, CORRIDOR, route([0j, 20 + 0j], SHORT), SHORT)).values()
    compass, drifted, last = WallCompass(), Pose(), Pose()
    for keyframe in keyframes:
        drifted, last = drifted.then(last.to(keyframe.pose)).then(Pose(0j, 0.002)), keyframe.pose
        straight = compass.straightened(keyframe._replace(pose=drifted)).pose
    assert drifted.yaw > 0.08 and abs(straight.yaw) < drifted.yaw / 4


@pytest.mark.parametrize(
    "turns", [[0] * 4 + [0.1] + [0] * 7, [0] + [0.04] * 11], ids=["a slight bend", "an arc"]
)
@pytest.mark.parametrize("rig", [SHORT, QUICK], ids=["short", "long"])
def test_a_corridor_that_is_not_straight_stays_so(turns, rig):
    headings = np.exp(1j * np.cumsum(turns))
    middle = np.cumsum(2 * headings)
    sides = [middle + side * 1j * headings for side in (1, -1)]
    walls = np.vstack([np.column_stack([side[:-1], side[1:]]) for side in sides])
    poses = route(list(middle[:-2]), rig)
    end = tracked(reports(0, walls, poses, rig))[1][-1].pose
    assert end.yaw == pytest.approx(poses[0].to(poses[-1]).yaw, abs=0.05)


def test_a_robot_backs_up_though_its_wheels_count_forwards():
    rig = replace(QUICK, rate=5.0, speed=(0.4, 0.8))
    ahead = tour(ROUND[:2], rig)[:45]
    poses = ahead + ahead[-1:] * 3 + ahead[:20:-1]
    heard, wheels = reports(0, rooms().walls, poses, rig), Pose()
    for k, (a, b) in enumerate(zip(poses, poses[1:]), 1):
        wheels = wheels.then(Pose(abs(a.to(b).at), a.to(b).yaw))
        heard[k] = replace(heard[k], odometry=(heard[k].odometry[0], wheels.matrix()))
    end = tracked(heard)[1][-1].pose
    assert abs(end.at - poses[0].to(poses[-1]).at) < 0.05 and abs(wheels.at - end.at) > 3
