"""`cord_ros.Robot`, as a user's own program drives it."""

import numpy as np
import pytest
from teams import planar

import cord_ros

COVARIANCE = np.diag([0.05**2] * 3 + [0.01**2] * 3)


def exchange(robots, ticks):
    for _ in range(ticks):
        sent = [(sender, *out) for sender, robot in robots.items() for out in robot.tick()]
        for sender, receiver, datagram in sent:
            assert isinstance(datagram, bytes) and len(datagram) <= 1400
            for other in robots.keys() - {sender} if receiver is None else {receiver}:
                robots[other].receive(datagram)


def test_two_robots_agree_on_the_frame_of_a_prior():
    robots = {robot: cord_ros.Robot(robot) for robot in (3, 7)}
    for robot_id, robot in robots.items():
        for k in range(10):
            stamps = (k * 10**9, (k + 1) * 10**9)
            robot.add_factor(
                "odometry", (robot_id, k), (robot_id, k + 1), planar(1), COVARIANCE, stamps
            )
        assert robot.trajectory().indices.tolist() == list(range(11))
    robots[3].add_factor("closure", (3, 4), (7, 4), planar(0, 2), COVARIANCE)
    robots[7].add_factor("pose_prior", (7, 0), (7, 0), planar(100, 50), COVARIANCE)
    exchange(robots, 40)
    np.testing.assert_allclose(robots[3].trajectory().poses[10], planar(110, 48), atol=1e-6)


def test_the_covariance_has_translation_first():
    robot = cord_ros.Robot(0, cord_ros.Settings(robust=False))
    robot.add_factor("odometry", (0, 0), (0, 1), planar(1), np.diag([3e-4, 1, 1, 1, 1, 1]))
    robot.add_factor("closure", (0, 0), (0, 1), planar(2), np.diag([1e-4, 1, 1, 1, 1, 1]))
    exchange({0: robot}, 5)
    assert robot.trajectory().poses[1, 0, 3] == pytest.approx(1.75)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"kind": "loop"}, "kind must be one of odometry, closure, pose_prior, position_prior"),
        ({"source": 3}, "source must be two whole numbers"),
        ({"target": (0, -1)}, "target must be from 0"),
        ({"target": (0, 1.5)}, "target must be two whole numbers"),
        ({"pose": np.eye(3)}, "pose must be a 4 x 4 matrix"),
        ({"covariance": "tight"}, "covariance must be a 6 x 6 matrix"),
        ({"stamps": (1,)}, "stamps must be two whole numbers"),
    ],
)
def test_a_wrong_argument_is_named(change, words):
    good = {"kind": "odometry", "source": (0, 0), "target": (0, 1), "pose": np.eye(4)}
    with pytest.raises(cord_ros.CordError, match=words):
        cord_ros.Robot(0).add_factor(**good | {"covariance": COVARIANCE} | change)


def test_bad_numbers_and_bytes_are_counted_and_the_rest_is_kept():
    robot = cord_ros.Robot(0)
    robot.add_factor("odometry", (0, 0), (0, 1), planar(1), COVARIANCE)
    robot.add_factor("odometry", (0, 1), (0, 2), np.full((4, 4), np.nan), COVARIANCE)
    robot.receive(b"")
    robot.receive(bytes(100_000))
    assert robot.trajectory().indices.tolist() == [0, 1]
    faults = {"factor's pose invalid": 1, "packet damaged": 1, "packet too large": 1}
    assert robot.status().faults == faults


def test_reading_a_robot_changes_neither_its_map_nor_its_datagrams():
    def played(reading):
        robots, sent = {r: cord_ros.Robot(r, epoch=7 + r) for r in (0, 1)}, []
        for k in range(60):
            for r, robot in robots.items():
                told = [("odometry", (r, k), (r, k + 1), planar(1))]
                told += [("closure", (r, k), (1 - r, k), planar(0.1, 2 - 4 * r))] * (k % 7 == 3)
                for factor in told:
                    robot.add_factor(*factor, COVARIANCE)
                    if reading:
                        robot.trajectory(), robot.landmarks(), robot.status(), robot.closures()
                for _, datagram in robot.tick():
                    sent.append(datagram)
                    robots[1 - r].receive(datagram)
        return sent, robots[1].trajectory().poses.tolist()

    assert played(reading=True) == played(reading=False)
