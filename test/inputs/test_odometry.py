from dataclasses import replace

import numpy as np
import pytest
from teams import SECOND, TIGHT, closure, converge, line, planar, position

from cord_ros.emulation.links import LinkProfile
from cord_ros.factors.batch import Factors
from cord_ros.factors.keys import BY_STAMP, make_keys
from cord_ros.factors.kinds import Kind
from cord_ros.geometry import se3
from cord_ros.robot import Robot
from cord_ros.settings import Settings
from cord_ros.sim.team import Team

HOUR = 3600 * SECOND


def drive(agent, seconds, start=0, x=0.0):
    """A metre a second along x, at 20 Hz."""
    samples = [(start + k * SECOND // 20, planar(x + k / 20)) for k in range(20 * seconds + 1)]
    return [keyframe for sample in samples if (keyframe := agent.add_odometry(*sample))]


def by_stamp(src, src_stamp, dst, dst_stamp, measurement, kind=Kind.CLOSURE):
    keys = make_keys([src, dst], BY_STAMP)
    return Factors.of(kind, *keys, measurement, TIGHT, int(src_stamp), int(dst_stamp))


def test_a_robot_alone_has_a_path_and_a_correction_from_its_first_keyframe():
    agent = Robot(3)
    assert agent.correction() is None
    assert agent.add_odometry(5 * SECOND, planar(7, 8, 1)).index == 0
    np.testing.assert_allclose(agent.correction(), np.eye(4), atol=1e-12)
    assert list(agent.trajectory().stamps) == [5 * SECOND]


def test_keyframes_are_cut_by_distance_angle_and_time_but_not_at_rest():
    agent = Robot(0)
    assert [k.stamp for k in drive(agent, 2)] == [k * SECOND // 2 for k in range(5)]
    assert agent.add_odometry(3 * SECOND, planar(2, 0, 0.3)) is None
    assert agent.add_odometry(4 * SECOND, planar(2, 0, 0.4)) is not None
    assert agent.add_odometry(5 * SECOND, planar(2.1, 0, 0.4)) is None
    assert agent.add_odometry(15 * SECOND, planar(2.1, 0, 0.4)) is not None
    assert not any(agent.add_odometry(t * SECOND, planar(2.1, 0, 0.4)) for t in range(16, 99))
    assert len(agent.remember().logs["odometry"]) < 60


@pytest.mark.parametrize("told", [[0], [1], [0, 1]])
def test_closures_by_stamp_join_robots_whose_clocks_are_an_hour_apart(told):
    team = Team(range(2), Settings())
    for t in (0.2, 4.1, 8.75):  # between keyframes, and before the odometry has come
        for robot in told:
            team.agents[robot].add_factors(
                by_stamp(0, t * SECOND, 1, HOUR + (t + 0.1) * SECOND, planar(0.1, 2))
            )
    team.tick()
    drive(team.agents[0], 10)
    drive(team.agents[1], 10, start=HOUR, x=100.0)
    converge(team)
    np.testing.assert_allclose(team.agents[1].correction(), planar(-100, 2), atol=1e-5)
    assert [agent.status().kept for agent in team.agents.values()] == [3, 3]


def test_the_correction_carries_the_odometry_onto_the_optimised_pose():
    team = Team([0], Settings())
    agent = team.agents[0]
    drive(agent, 10)
    agent.add_factors(by_stamp(0, 0, 0, 10 * SECOND, planar(10.3, 0.2, 0.02)))
    converge(team)
    drive(agent, 2, start=10 * SECOND, x=10.0)
    last = agent.trajectory().poses[-1]
    np.testing.assert_allclose(agent.correction() @ planar(12), last, atol=1e-9)
    assert last[0, 3] == pytest.approx(12.3, abs=0.03)


def test_a_front_end_with_its_own_odometry_factors_takes_over_the_keyframes():
    team = Team([0], Settings())
    agent = team.agents[0]
    drive(agent, 4, x=50.0)
    steps = line(0, 5)
    stamps = np.arange(5) * SECOND
    agent.add_factors(replace(steps, src_stamp=stamps[:-1], dst_stamp=stamps[1:]))
    converge(team)
    assert drive(agent, 2, start=4 * SECOND, x=54.0) == []
    np.testing.assert_allclose(agent.trajectory().poses[:, 0, 3], 50 + np.arange(5), atol=1e-9)
    np.testing.assert_allclose(agent.correction(), np.eye(4), atol=1e-9)


def test_odometry_factors_are_refused_once_closures_rest_on_cut_keyframes():
    team = Team([0], Settings())
    agent = team.agents[0]
    drive(agent, 20)
    agent.add_factors(closure((0, 0), (0, 8), planar(4)))
    agent.add_factors(line(0, 5))
    converge(team)
    assert position(team, 0, 8)[0] == pytest.approx(4.0)
    assert "send odometry one way only" in agent.status().errors[0]


def test_a_front_end_may_name_every_pose_by_stamp():
    team = Team([0], Settings())
    for t in (2, 0, 1, 3):
        step = by_stamp(0, t * SECOND, 0, (t + 1) * SECOND, planar(1), Kind.ODOMETRY)
        team.agents[0].add_factors(step)
    team.agents[0].add_factors(by_stamp(0, SECOND // 2, 0, 4 * SECOND, planar(3.5)))
    path = converge(team).agents[0].trajectory()
    x = path.poses[np.argsort(path.stamps), 0, 3]
    np.testing.assert_allclose(x - x[0], np.arange(5), atol=1e-6)
    assert team.agents[0].status().kept == 1


@pytest.mark.parametrize(
    ("start", "x", "fault"),
    [(0, 10.05, "time jumped back"), (HOUR + 10 * SECOND + 1, 0.0, "odometry jumped")],
)
def test_the_trajectory_goes_on_across_a_jump_of_the_clock_or_the_odometry(start, x, fault):
    agent = Robot(0)
    drive(agent, 10, start=HOUR)
    drive(agent, 5, start=start, x=x)
    assert agent.trajectory().poses[-1, 0, 3] == pytest.approx(15.0, abs=0.06)
    assert (agent.correction() @ planar(x + 5))[0, 3] == pytest.approx(15.0, abs=0.06)
    assert agent.status().faults == {fault: 1}


def test_a_pose_prior_puts_the_whole_team_in_its_frame():
    team = Team(range(2), Settings())
    for robot, agent in team.agents.items():
        agent.add_factors(line(robot, 10))
    team.agents[0].add_factors(closure((0, 0), (1, 0), planar(0, 2)))
    key = make_keys(1, 0)
    team.agents[1].add_factors(
        Factors.of(Kind.POSE_PRIOR, key, key, planar(5, 5, np.pi / 2), TIGHT)
    )
    converge(team)
    np.testing.assert_allclose(position(team, 0, 9), [7, 14, 0], atol=1e-4)
    assert team.agents[0].status().frame_robot == -1


def test_position_priors_along_a_straight_line_leave_the_robot_upright():
    team, random = Team([0], Settings()), np.random.default_rng(0)
    keys, truth = (
        make_keys(0, np.arange(60)),
        planar(100, 50, 1.0) @ se3.from_xy_yaw(np.c_[np.arange(60.0), np.zeros((60, 2))]),
    )
    fixes = truth.copy()
    fixes[:, :3, 3] += random.normal(0.0, 0.5, (60, 3))
    team.agents[0].add_factors(line(0, 60))
    team.agents[0].add_factors(Factors.of(Kind.POSITION_PRIOR, keys, keys, fixes, 4 * np.eye(6)))
    poses = converge(team).poses(keys)
    assert np.abs(poses - truth)[:, :3, 3].max() < 0.5
    assert poses[:, 2, 2].min() > 0.98


def dated(steps):
    """A keyframe a second."""
    index = 0xFFFFFFFF
    return replace(
        steps, src_stamp=(steps.src & index) * SECOND, dst_stamp=(steps.dst & index) * SECOND
    )


def test_both_ends_name_a_live_closure_alike():
    team = Team(range(2), Settings(), LinkProfile(delay=3))
    for k in range(200):
        for agent in team.agents.values():
            agent.add_odometry(k * SECOND // 20, planar(k / 20))
            if k % 17 == 8:
                agent.add_factors(by_stamp(0, k * SECOND // 20, 1, k * SECOND // 20, planar(0, 2)))
        team.tick()
    assert [agent.status().kept for agent in converge(team).agents.values()] == [12, 12]


def test_a_hand_over_keeps_the_priors_and_steps_equal_to_those_that_were_cut():
    team = Team([0], Settings())
    agent = team.agents[0]
    agent.add_factors(by_stamp(0, 0, 0, 0, planar(100, 100), Kind.POSE_PRIOR))
    for k in range(3):
        agent.add_odometry(k * SECOND, planar(k))
        team.tick()
    agent.add_factors(dated(line(0, 3)))
    converge(team)
    np.testing.assert_allclose(
        agent.trajectory().poses, [planar(100 + k, 100) for k in range(3)], atol=1e-6
    )


def test_the_correction_holds_when_a_closure_overtakes_its_odometry_or_the_odometry_resets():
    team = Team([0], Settings())
    agent = team.agents[0]
    agent.add_factors(dated(line(0, 5)))
    drive(agent, 8, x=50.0)
    converge(team)
    agent.add_factors(dated(closure((0, 0), (0, 7), planar(7))))
    np.testing.assert_allclose(
        agent.correction() @ planar(58), agent.trajectory().poses[0] @ planar(8), atol=1e-9
    )
    agent.add_odometry(20 * SECOND, planar(0))
    np.testing.assert_allclose(
        agent.correction(), agent.trajectory().poses[0] @ planar(8), atol=1e-9
    )


def test_one_stamp_far_in_the_future_does_not_capture_later_closures():
    team = Team([0], Settings())
    agent = team.agents[0]
    drive(agent, 4)
    agent.add_odometry(HOUR, planar(4))
    drive(agent, 4, start=5 * SECOND, x=4.0)
    agent.add_factors(by_stamp(0, 0, 0, 10 * SECOND, planar(9)))
    team.tick()
    drive(agent, 2, start=9 * SECOND, x=8.0)
    assert converge(team).agents[0].status().kept == 1


def test_odometry_that_was_never_stamped_is_reported_but_a_repeat_is_not():
    agent = Robot(0)
    for x in (0, 0, 1, 2):
        agent.add_odometry(0, planar(x))
    assert agent.status().faults == {"odometry moved while its stamp stood still": 2}


def test_keyframes_without_stamps_are_reported_once_odometry_streams():
    team = Team([0], Settings())
    agent = team.agents[0]
    agent.add_factors(line(0, 5))
    assert converge(team) and not agent.status().waiting_for
    drive(agent, 1)
    assert "TF cannot follow" in agent.status().waiting_for[0]


def test_factors_of_other_robots_are_reported_until_a_closure_of_its_own_comes():
    team = Team([5], Settings())
    agent = team.agents[5]
    agent.add_factors(line(5, 5))
    agent.add_factors(closure((0, 0), (0, 4), planar(4)))
    assert converge(team) and "1 factors named only other robots" in agent.status().waiting_for[0]
    agent.add_factors(closure((5, 0), (5, 4), planar(4)))
    assert converge(team) and not agent.status().waiting_for


def test_a_closure_moved_onto_a_keyframe_keeps_its_chi2():
    agent = Team([0], Settings(keyframe_distance=5.0, keyframe_angle=3.0)).agents[0]
    poses = [planar(k, 0, 0.1 * k) for k in range(13)]
    for k, pose in enumerate(poses):
        agent.add_odometry(k * SECOND, pose)
    error = np.array([0, 0, 0.02, 0.1, -0.05, 0])
    told = by_stamp(0, 0, 0, 9 * SECOND, poses[9] @ se3.exp(-error))
    agent.add_factors(told)
    agent.tick()
    moved = agent.factors()[agent.factors().kind == Kind.CLOSURE]
    keyframe = poses[moved.dst_stamp[0] // SECOND]
    residual = se3.log(se3.between(moved.measurement[0], keyframe))
    assert moved.dst_stamp[0] != 9 * SECOND
    assert residual @ moved.information[0] @ residual == pytest.approx(
        error @ told.information[0] @ error
    )
