"""Ranges by stamp, far faster than keyframes, between robots whose clocks disagree."""

import numpy as np
import pytest
from teams import SECOND, converge

from cord_ros.emulation.links import LinkProfile
from cord_ros.factors import noise
from cord_ros.factors.batch import Factors
from cord_ros.factors.keys import BY_STAMP, make_keys, robot_of
from cord_ros.factors.kinds import Kind
from cord_ros.factors.landmarks import key_of
from cord_ros.factors.observations import Observations
from cord_ros.factors.points import reached
from cord_ros.geometry import se3
from cord_ros.robot import Robot
from cord_ros.settings import Settings
from cord_ros.sim.team import Team

ANTENNAS = np.array([[0.3, 0.1, 0.9], [-0.2, 0.0, 0.2]])


def heard(target, metres, stamp, antenna=(0.0, 0.0, 0.0)):
    mount, information = (
        se3.pose(np.eye(3), np.array(antenna)),
        noise.of_ranges(np.array([0.01]), False),
    )
    dst = key_of(target) if isinstance(target, str) else make_keys(target, BY_STAMP)
    factors = Factors.of(
        Kind.RANGE, make_keys(0, BY_STAMP), dst, mount, information, stamp, distance=metres
    )
    return Observations(factors, {dst: target} if isinstance(target, str) else {})


def circling(robot, time):
    angle = (0.5, -0.35)[robot] * time + 0.5 * np.sin(0.6 * time + robot)
    place = (0, 7 + 2j)[robot] + (3, 4)[robot] * np.exp(1j * angle)
    return se3.from_xy_yaw(np.array([place.real, place.imag, angle + 1.5]))


@pytest.mark.parametrize(
    ("offset", "tolerance", "seed"),
    [(0, 0.03, 0), *((3600 * SECOND + 12345, 0.15, s) for s in (0, 2))],
)
def test_a_range_finds_the_teammate_s_pose_and_antenna_whatever_its_clock(offset, tolerance, seed):
    team = Team(range(2), Settings(), LinkProfile(delay=2, jitter=2, loss=0.2), seed)
    team.agents[1].observe(Observations(Factors.empty(), {}, ANTENNAS[1]))
    clocks = [10 * SECOND, 10 * SECOND + offset]
    for tick in range(400):
        poses, since = np.array([circling(r, tick / 20) for r in range(2)]), tick * SECOND // 20
        for robot, agent in team.agents.items():
            agent.add_odometry(clocks[robot] + since, se3.between(circling(robot, 0), poses[robot]))
        metres = np.linalg.norm(np.subtract(*reached(poses, ANTENNAS)))
        team.agents[0].observe(heard(1, metres, clocks[0] + since, ANTENNAS[0]))
        team.tick()
    for agent in team.agents.values():
        agent.finish()
    converge(team)
    ranges = (held := team.agents[1].factors())[held.kind == Kind.RANGE]
    assert 18 <= len(ranges) <= 21 and (robot_of(ranges.dst) == 1).all()
    home = se3.inverse(circling(0, 0))
    for robot, agent in team.agents.items():
        path = agent.trajectory()
        true = [home @ circling(robot, (stamp - clocks[robot]) / SECOND) for stamp in path.stamps]
        assert se3.is_planar(path.poses, 0.01).all()
        assert np.abs((path.poses - true)[:, :2, 3]).mean() < tolerance


def thinned(seconds, metres_at, speed, lag=0):
    """The odometry comes `lag` seconds after the ranges."""
    robot = Robot(0)
    for k in range(-20 * lag, 20 * seconds):
        if k >= 0:
            pose = se3.from_xy_yaw(np.array([speed * k / 20, 0, 0]))
            robot.add_odometry(SECOND + k * SECOND // 20, pose)
        if (ahead := k + 20 * lag) < 20 * seconds:
            robot.observe(heard("dock", metres_at(ahead), SECOND + ahead * SECOND // 20))
    robot.finish()
    robot.tick()
    return robot, (held := robot.factors())[held.kind == Kind.RANGE]


def test_spikes_and_bad_numbers_in_a_stream_are_gone_once_it_is_thinned():
    robot, ranges = thinned(6, lambda k: {0: np.nan, 3: 40.0, 7: -2.0}.get(k % 10, 9 - k / 20), 1.0)
    poses = robot.trajectory().poses[ranges.src & BY_STAMP] @ ranges.measurement
    assert len(ranges) == 6 and robot.status().faults == {"range negative or not finite": 24}
    np.testing.assert_allclose(poses[:, 0, 3] + ranges.distance, 9, atol=1e-6)


@pytest.mark.parametrize(("lag", "most"), [(0, 8), (3, 14)])
def test_a_parked_robot_logs_ever_fewer(lag, most):
    assert len(thinned(70, lambda k: 5 + 0.02 * np.sin(k), 0.0, lag)[1]) <= most


@pytest.mark.parametrize("lag", [0, 3, 12])
def test_a_moving_robot_keeps_one_a_second_of_a_steady_range_however_late_its_odometry(lag):
    assert len(thinned(12, lambda k: 5.0, 1.0, lag)[1]) == 12


def test_ranges_to_a_robot_that_is_never_heard_wait_and_are_named():
    robot = Robot(0)
    for k in range(3):
        robot.add_odometry((k + 1) * SECOND, se3.from_xy_yaw(np.array([k, 0.0, 0.0])))
        robot.observe(heard(7, 4.0 + k, (k + 1) * SECOND))
        robot.observe(heard(0, 4.0, (k + 1) * SECOND))
    robot.finish()
    status = robot.status()
    assert "word from robot 7, to date 3 ranges or sightings" in status.waiting_for
    assert status.faults == {"self-loop": 3}
