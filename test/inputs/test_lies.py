"""Odometry that lies or repeats itself, and motion that only looks like it."""

import numpy as np
import pytest
from teams import SECOND, TIGHT, converge, planar

from cord_ros.factors.batch import Factors
from cord_ros.factors.keys import BY_STAMP, make_keys
from cord_ros.factors.kinds import Kind
from cord_ros.inputs.continuity import JUMPED, STRAYED
from cord_ros.robot import Robot
from cord_ros.settings import Settings
from cord_ros.sim.team import Team


def feed(agent, reading, rate=10, seconds=12, start=0):
    """`reading` gives the odometry's pose at a time."""
    for k in range(round(start * rate), round(seconds * rate) + 1):
        agent.add_odometry(100 * SECOND + k * SECOND // rate, reading(k / rate))
    return agent


def assert_straight(agent, tolerance=1e-6):
    """It truly drove along x at a metre a second."""
    path = agent.trajectory()
    truth = [planar(stamp / SECOND - 100) for stamp in path.stamps]
    np.testing.assert_allclose(path.poses, truth, atol=tolerance)
    assert path.poses[-1, 0, 3] > 11.4


def closure(earlier, later, distance):
    key, stamps = make_keys(0, BY_STAMP), ((100 + t) * SECOND for t in (earlier, later))
    return Factors.of(Kind.CLOSURE, key, key, planar(distance), TIGHT, *stamps)


LEAPS = {
    "reset": lambda t: planar(t - 6),
    "heading": lambda t: planar(6, 0, np.pi / 2) @ planar(t - 6),
    "heading about the origin": lambda t: planar(0, 0, -1.0) @ planar(t),
    "sideways": lambda t: planar(t, 2),
}


@pytest.mark.parametrize(
    ("leap", "rate"), [*((leap, 10) for leap in LEAPS), ("reset", 1), ("heading", 50)]
)
def test_a_leap_of_the_frame_is_taken_out(leap, rate):
    agent = feed(Robot(0), lambda t: LEAPS[leap](t) if t > 6 else planar(t), rate)
    assert_straight(agent)
    assert agent.status().faults == {JUMPED: 1}


def test_a_leap_of_a_parked_robot_is_taken_out():
    def reading(t):
        x = min(t, 2) + min(max(t - 2, 0), 0.2) / 20 + max(t - 8, 0)  # it slows, waits and goes on
        return planar(0, 0, float(t > 5)) @ planar(x)

    agent = feed(Robot(0), reading)
    np.testing.assert_allclose(agent.trajectory().poses[-1], planar(6.01), atol=0.11)
    assert agent.status().faults == {JUMPED: 1}


def test_tf_follows_a_leap_before_it_is_believed():
    agent = feed(Robot(0), lambda t: planar(t - 6 * (t > 6)), seconds=6.2)
    np.testing.assert_allclose(agent.correction() @ planar(0.2), planar(6.2), atol=1e-9)


def test_closures_decide_whether_a_leap_was_a_correction():
    team = Team([0], Settings())
    agent = feed(team.agents[0], lambda t: planar(t + 2 * (t > 6)))
    for t in (2, 3, 4):
        agent.add_factors(closure(t, t + 6, 8))
    assert converge(team).agents[0].status().kept == 3
    assert agent.trajectory().poses[-1, 0, 3] == pytest.approx(13.6, abs=0.01)


@pytest.mark.parametrize(
    "lie",
    [
        lambda t: np.eye(4) if 4 < t < 4.15 else None,
        lambda t: np.eye(4) if 4 < t < 9 else None,
        lambda t: planar(t, 0, 2.0) if 4 < t < 4.35 else None,
        lambda t: planar(t, 1) if round(10 * t) % 2 else None,
        lambda t: planar(t, t / 3) if t > 3 and round(10 * t) % 3 else None,
    ],
    ids=["one identity", "a long dropout", "a spike", "a second source", "a faster one"],
)
def test_what_strays_and_comes_back_is_dropped(lie):
    agent = feed(Robot(0), lambda t: planar(t) if lie(t) is None else lie(t))
    assert_straight(agent)
    assert agent.status().faults[STRAYED]


HONEST = {
    "a sudden spin": lambda t: planar(0, 0, 12 * max(t - 1, 0)),
    "a launch at 10 g": lambda t: planar(50 * max(t - 1, 0) ** 2 if t < 1.9 else 90 * t - 130.5),
    "a car from the first sample": lambda t: planar(35 * t),
    "a crash": lambda t: planar(20 * min(t, 2)),
    "through its own origin": lambda t: planar(15 * (t - 2)),
    "a slow source repeated": lambda t: planar(3 * (t // 0.5), 0, 0.6 * (t // 0.5)),
    "a stall that hides a turn": lambda t: planar(9 * min(t, 1)) if t < 3 else planar(20, t, 2.0),
    "a stall that catches up": lambda t: planar(2 * (1.5 if 1.5 < t < 2.5 else t)),
}


@pytest.mark.parametrize("name", HONEST)
def test_hard_driving_is_no_fault(name):
    agent = feed(Robot(0), HONEST[name], seconds=4)
    path = agent.trajectory()
    truth = [HONEST[name](stamp // 10**8 / 10 - 100 + 1e-12) for stamp in path.stamps]
    np.testing.assert_allclose(path.poses, truth, atol=1e-6)
    assert len(truth) > 5 and not agent.status().faults


def test_samples_stamped_in_bursts_are_no_fault():
    agent = Robot(0)
    for k in range(60):
        agent.add_odometry(k // 3 * 3 * SECOND // 10 + k % 3 * 1000, planar(2 * k))
    assert agent.trajectory().poses[-1, 0, 3] == pytest.approx(118)
    assert not agent.status().faults


def test_a_stamp_that_runs_ahead_makes_no_leap_of_the_samples_that_it_hides():
    agent = Robot(0)
    for k in range(60):
        agent.add_odometry((k + 9 * (k == 30)) * SECOND // 10, planar(0, 0, max(k - 30, 0) / 10))
    assert agent.status().faults == {
        "odometry out of order": 8,
        "odometry moved while its stamp stood still": 1,
    }


@pytest.mark.parametrize("missed", [0, 2])
def test_a_bag_in_a_loop_is_one_drive_and_tf_follows_each_pass(missed):
    team = Team([0], Settings())
    agent = feed(team.agents[0], lambda t: planar(1.02 * t), start=missed)
    agent.add_factors(closure(2, 12, 10))
    once = converge(team).agents[0].trajectory()
    feed(agent, lambda t: planar(1.02 * t), seconds=5)
    there = once.poses[once.stamps == 105 * SECOND][0]
    np.testing.assert_allclose(agent.correction() @ planar(5.1), there, atol=1e-6)
    feed(agent, lambda t: planar(1.02 * t), start=5.1)
    agent.add_factors(closure(2, 12, 10))
    np.testing.assert_allclose(converge(team).agents[0].trajectory().poses, once.poses)
    assert agent.status().faults["odometry played again"] == agent.status().kept == 1


def test_another_drive_at_the_same_stamps_is_no_loop():
    agent = feed(feed(Robot(0), planar), lambda t: planar(0, t))
    np.testing.assert_allclose(agent.trajectory().poses[-1, :2, 3], [12, 12], atol=0.5)


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_mangled_stream_leaves_a_sound_trajectory():
    agent, random = Robot(0), np.random.default_rng(0)
    for k in range(600):
        wild = planar(*random.normal(0, 10.0 ** random.integers(-1, 6), 3))
        pose = [planar(k / 10), np.eye(4), wild, np.zeros((4, 4))][
            random.choice(4, p=[0.7, 0.1, 0.1, 0.1])
        ]
        shift = random.choice([0, -30, 10**9, 1], p=[0.94, 0.02, 0.02, 0.02])
        agent.add_odometry(int(k + shift) * SECOND // 10, pose)
    assert np.isfinite(agent.trajectory().poses).all() and np.isfinite(agent.correction()).all()
