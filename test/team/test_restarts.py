"""What becomes of shared closures when a robot starts again without its state."""

import pytest
from teams import SECOND, TIGHT, abreast, converge, line, planar, position, run, side_by_side

from cord_ros.graph.factors import Factors, Kind
from cord_ros.graph.keys import BY_STAMP, make_keys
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
def test_closures_with_a_lost_trajectory_are_retired_until_it_returns(move):
    team = pair(move)
    move(team.boot(1), 7200)
    assert kept(team) == [0, 0]
    assert position(team, 1)[1] == 0.0
    assert team.agents[0].status().faults["closure with a lost trajectory"] == 3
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
    assert kept(team) == [2, 2]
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


def test_a_closure_still_waiting_for_a_stamp_is_retired_too():
    team = pair()
    ends = make_keys([1, 0], [3, BY_STAMP])
    team.agents[1].add_factors(Factors.of(Kind.CLOSURE, *ends, planar(0), TIGHT, -1, 25 * SECOND))
    run(team, 10)
    drive(team.boot(1), 7200)
    run(team, 30)
    drive(team.agents[0], 20)
    assert kept(team) == [0, 0]
