"""A new mission leaves the old one behind, however it is begun."""

import numpy as np
import pytest
from teams import abreast, among, closure, connect, converge, planar, position, run, tell

from cord_ros.errors import CordError
from cord_ros.robot import Robot
from cord_ros.settings import Settings
from cord_ros.sim.team import Team

BASE = 1023


def mission(team, step=1.0, robots=range(3)):
    for robot in robots:
        tell(team.agents[robot], 0, 30, step)
    for robot in robots[1:]:
        abreast(team, robot, robot - 1, range(0, 30, 5), apart=-2)
    run(team, 80)
    return team


def held(agent):
    return len(agent.remember().logs["pages"])


def fleet():
    return converge(mission(Team(range(3), Settings())))


def test_one_command_reaches_a_robot_that_was_off_through_a_third_and_after_further_missions():
    team = fleet()
    stored = team.agents.pop(2).remember()
    for number in (1, 2):
        assert team.agents[0].new_mission() == [0, 1, 2][: 4 - number]
        run(team, 60)
        assert [(a.mission, a.status().poses) for a in team.agents.values()] == [(number, 0)] * 2
        mission(team, 1 + number / 10, range(2))
    connect(team, {0, 1}, {1, 2})
    team.boot(2).recall(stored)
    before = held(team.agents[0])
    run(team, 100)
    late = team.agents[2]
    assert (late.mission, late.status().poses, late.store_digest) == (
        2,
        0,
        team.agents[0].store_digest,
    )
    assert "mission 2 has begun: the earlier state was set aside" in late.status().faults
    assert "robot 2 came from an earlier mission" in team.agents[1].status().faults
    assert held(team.agents[0]) == before


def test_a_base_station_starts_a_mission_and_follows_one():
    team = fleet()
    base = team.boot(BASE)
    base.listen()
    with pytest.raises(CordError, match="not heard of any robot"):
        base.new_mission()
    run(team, 60)
    for number, commander in enumerate((base, team.agents[2]), 1):
        commander.new_mission()
        run(team, 80)
        assert {(agent.mission, held(agent)) for agent in team.agents.values()} == {(number, 0)}
        mission(team, 1 + number / 10)
        assert len(base.overview.team().keys) == 93


def test_a_robot_that_starts_afresh_joins_the_mission_and_keeps_what_it_has_measured():
    team = fleet()
    del team.agents[2]
    team.agents[0].new_mission()
    run(team, 60)
    team.boot(2)
    converge(mission(team, 1.1))
    assert team.agents[2].mission == 1
    np.testing.assert_allclose(position(team, 2, 30), [33, 4, 0], atol=1e-3)


@pytest.mark.parametrize("times", [1, 3])
def test_commands_given_out_of_each_other_s_reach_begin_one_mission(times):
    team = fleet()
    connect(team)
    for robot, count in enumerate((1, times, 1)):
        for _ in range(count):
            team.agents[robot].new_mission()
    mission(team, 1.1)
    connect(team, {0, 1, 2})
    run(team, 100)
    assert {(a.mission, a.status().poses) for a in converge(team).agents.values()} == {(times, 31)}


@pytest.mark.parametrize("theirs", [1, 5])
def test_a_robot_of_another_team_s_mission_changes_nothing_and_is_named(theirs):
    team, stranger = fleet(), Robot(7, epoch=99)
    for commander, count in ((team.agents[0], 2), (stranger, theirs)):
        for _ in range(count):
            commander.new_mission()
    run(team, 60)
    robots = list(converge(mission(team, 1.1)).agents.values())
    tell(stranger, 0, 9)
    stranger.add_factors(closure((7, 0), (0, 0), planar(0, 2)))
    before = [(robot.mission, held(robot)) for robot in robots]
    among([*robots, stranger], 160)
    assert [(robot.mission, held(robot)) for robot in robots] == before
    assert f"robot 7 is in mission {theirs} of another team" in robots[0].status().errors[0]
    assert (stranger.mission, stranger.status().poses) == (theirs, 10)


@pytest.mark.parametrize("ways", ["rrr", "nnn", "rnr", "nrn"])
def test_missions_do_not_pile_up_when_each_robot_is_reset_or_given_a_new_folder_in_turn(ways):
    team = fleet()
    first = held(team.agents[0])
    for day in range(1, 4):
        for robot, way in enumerate(ways):
            team.agents[robot].reset() if way == "r" else team.boot(robot)
            run(team, 50)
        converge(mission(team, 1 + day / 10))
        assert [len(agent.overview.team().keys) for agent in team.agents.values()] == [93] * 3
        np.testing.assert_allclose(position(team, 2, 30), [30 + 3 * day, 4, 0], atol=1e-3)
    assert max(map(held, team.agents.values())) < 1.2 * first


@pytest.mark.parametrize("reset", [False, True])
def test_yesterday_s_closures_do_not_bind_today_s_poses(reset):
    team = fleet()
    stored = team.agents.pop(2).remember()
    for robot in (0, 1):
        team.agents[robot].reset() if reset else team.boot(robot)
    before = converge(mission(team, 1.5, range(2))).agents[1].trajectory().poses
    team.boot(2).recall(stored)
    run(team, 100)
    today = converge(team).agents[1]
    np.testing.assert_allclose(today.trajectory().poses, before, atol=1e-4)
    assert (today.status().kept, today.status().rejected, today.status().waiting) == (6, 0, 0)


def test_a_closure_that_went_with_a_teammate_s_reset_counts_when_it_is_told_again():
    team = fleet()
    team.agents[0].reset()
    run(team, 60)
    assert team.agents[1].status().kept == 6
    assert converge(mission(team)).agents[1].status().kept == 12
