"""What becomes of shared closures when a robot starts again without its state."""

from dataclasses import replace

import numpy as np
import pytest
from teams import SECOND, TIGHT, abreast, converge, line, planar, position, run, side_by_side

from cord_ros.factors.batch import Factors
from cord_ros.factors.keys import BY_STAMP, make_keys
from cord_ros.factors.kinds import Kind
from cord_ros.settings import Settings
from cord_ros.sim.team import Team


def drive(agent, start, y=0.0):
    for k in range(20):
        agent.add_odometry((start + k) * SECOND, planar(k, y))


def report_steps_by_stamp(agent, start, y=0.0):
    key, stamps = make_keys(agent.robot, BY_STAMP), [(start + k) * SECOND for k in range(20)]
    agent.add_factors(
        Factors.of(Kind.ODOMETRY, key, key, [planar(1)] * 19, TIGHT, stamps[:-1], stamps[1:])
    )


def pair(move=drive):
    team = Team(range(2), Settings())
    for agent in team.agents.values():
        move(agent, 0)
    abreast(team, 0, 1, [0, 9, 18])
    return converge(team)


def kept(team):
    run(team, 30)
    return [agent.status().kept for agent in converge(team).agents.values()]


@pytest.mark.parametrize("move", [drive, report_steps_by_stamp])
def test_closures_stay_with_a_lost_trajectory_and_do_not_bind_the_new_one(move):
    team = pair(move)
    move(team.boot(1), 7200)
    assert kept(team) == [3, 0]
    assert position(team, 1)[1] == 0.0
    move(team.boot(1), 0)
    assert kept(team) == [3, 3]


def test_a_front_ends_indices_outlive_a_restart_that_first_cuts_a_keyframe():
    team = side_by_side(2, count=20)
    abreast(team, 0, 1, [0, 9, 18])
    converge(team).boot(1).add_odometry(SECOND, planar(0))
    run(team, 30)
    team.agents[1].add_factors(line(1, 20))
    assert kept(team) == [3, 3]


def test_closures_with_the_new_trajectory_survive_being_told_before_the_restart_is_noticed():
    team = pair()
    drive(team.boot(1), 7200)
    abreast(team, 0, 1, [1, 10], apart=5.0)
    abreast(team, 1, 0, [1, 10], apart=-5.0)
    assert kept(team) == [5, 2]
    assert position(team, 1)[1] == pytest.approx(5.0)


def test_the_team_rests_while_a_neighbour_has_no_odometry_or_does_not_exist():
    team = pair()
    team.boot(1)
    abreast(team, 0, 7, [3])
    run(team, 200)
    step = team.agents[0].step
    run(team, 50)
    assert team.agents[0].step == step
    assert team.agents[0].converged


def test_a_closure_still_waiting_for_a_stamp_goes_to_the_lost_trajectory_too():
    team = pair()
    ends = make_keys([1, 0], [3, BY_STAMP])
    team.agents[1].add_factors(
        Factors.of(Kind.CLOSURE, *ends, planar(16 + 6, -2), TIGHT, -1, 25 * SECOND)
    )
    run(team, 10)
    drive(team.boot(1), 7200)
    run(team, 30)
    for k in range(20, 30):
        team.agents[0].add_odometry(k * SECOND, planar(k))
    assert kept(team) == [4, 0]


def test_a_lost_trajectory_still_joins_the_robots_that_it_met():
    team = Team(range(3), Settings())
    for agent in team.agents.values():
        drive(agent, 0)
    for robot in (0, 1):
        abreast(team, robot, robot + 1, [0, 9, 18])
    drive(converge(team).boot(1), 7200)
    assert kept(team) == [3, 0, 3]
    np.testing.assert_allclose(position(team, 2), [0, 4, 0], atol=1e-5)


def test_a_front_end_that_restarts_along_another_path_gets_a_trajectory_of_its_own():
    team = side_by_side(2, count=20)
    abreast(team, 0, 1, [0, 9, 18])
    steps = line(1, 10)
    converge(team).boot(1).add_factors(replace(steps, measurement=np.tile(planar(0, 3), (9, 1, 1))))
    assert kept(team) == [3, 0]
    path = team.agents[1].trajectory().poses
    np.testing.assert_allclose(path, [planar(0, 3 * k) for k in range(10)], atol=1e-6)


def test_after_a_reset_the_team_forgets_what_the_robot_had_logged():
    team = side_by_side(2, count=20)
    abreast(team, 1, 0, [0, 9, 18])
    converge(team).agents[1].reset()
    assert kept(team) == [0, 0]
    assert [agent.status().poses for agent in team.agents.values()] == [20, 0]
