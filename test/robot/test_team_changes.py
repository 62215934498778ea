import numpy as np
import pytest
from teams import (
    abreast,
    closure,
    converge,
    distance,
    fed,
    line,
    optimum,
    planar,
    position,
    run,
    side_by_side,
)

from benchmarks.harness import fleet, mishaps
from cord_ros.emulation.links import LinkProfile
from cord_ros.factors.keys import robot_of
from cord_ros.interface.views import LinkState
from cord_ros.robot import Robot
from cord_ros.settings import Settings
from cord_ros.sim.scenarios import scenario
from cord_ros.sim.team import Team

GRID = scenario("grid", 4, 27)
DEAD = LinkProfile(loss=1.0)


def link_state(team, a, b):
    return next(link.state for link in team.agents[a].links() if link.robot == b)


def test_losing_the_robot_that_defined_the_frame_does_not_move_the_map():
    team = converge(fed(GRID))
    others = GRID.keys[robot_of(GRID.keys) > 0]
    before = team.poses(others)
    del team.agents[0]
    run(team, 200)
    team.agents[3].add_factors(line(3, 50, 26))
    run(team, 30)
    converge(team)
    np.testing.assert_allclose(team.poses(others), before, atol=0.02)
    assert "robot 0, which is silent" in team.agents[1].status().waiting_for


def test_a_latecomer_adopts_the_teams_frame_even_with_a_lower_id():
    team = Team([1, 2], Settings())
    for robot in (1, 2):
        team.agents[robot].add_factors(line(robot, 40))
    abreast(team, 1, 2, [0, 15, 30])
    run(team, 300)
    team.boot(0).add_factors(line(0, 40))
    abreast(team, 0, 1, [0, 15, 30])
    converge(team)
    np.testing.assert_allclose([position(team, r)[1] for r in range(3)], [-2, 0, 2], atol=1e-4)


def test_a_group_follows_its_member_into_a_better_frame():
    team = side_by_side(4)
    for robot in (1, 2):
        abreast(team, robot, robot + 1, [0, 15, 30])
    converge(team)
    abreast(team, 0, 3, [0, 15, 30], apart=6.0)
    converge(team)
    np.testing.assert_allclose([position(team, r)[1] for r in range(4)], [0, 2, 4, 6], atol=1e-4)


@pytest.mark.parametrize(
    ("forwards", "backwards", "state"),
    [
        (DEAD, DEAD, LinkState.SILENT),
        (LinkProfile(), DEAD, LinkState.ONE_WAY),
        (LinkProfile(delay=60), LinkProfile(delay=60), LinkState.SLOW),
    ],
)
def test_one_bad_link_does_not_stall_the_others(forwards, backwards, state):
    team = side_by_side(3)
    team.radios[1].overrides[2], team.radios[2].overrides[1] = forwards, backwards
    abreast(team, 0, 1, [0, 10])
    abreast(team, 1, 2, [0, 15, 30])
    run(team, 600)
    assert state in (link_state(team, a, 3 - a) for a in (1, 2) if team.agents[a].links())
    abreast(team, 0, 1, [39], apart=2.3)
    run(team, 60)
    assert position(team, 1, 39)[1] - position(team, 0, 39)[1] == pytest.approx(2.3, abs=0.03)


@pytest.mark.parametrize("delay", [50, 70])
def test_a_team_joined_by_a_slow_link_still_agrees(delay):
    team = side_by_side(4)
    team.radios[1].overrides[2] = team.radios[2].overrides[1] = LinkProfile(delay=delay)
    for robot in range(3):
        abreast(team, robot, robot + 1, [0, 15, 30])
    run(team, 1200)
    assert link_state(team, 1, 2) == LinkState.SLOW
    np.testing.assert_allclose([position(team, r)[1] for r in range(4)], [0, 2, 4, 6], atol=1e-2)


def test_a_slow_link_that_recovers_while_the_team_rests_is_paced_again():
    team = side_by_side(3)
    team.radios[1].overrides[2] = team.radios[2].overrides[1] = LinkProfile(delay=40)
    for robot in range(2):
        abreast(team, robot, robot + 1, [0, 15, 30])
    run(converge(team, limit=3000), 200)
    assert link_state(team, 1, 2) == LinkState.SLOW
    for radio in team.radios.values():
        radio.overrides.clear()
    run(team, 250)
    assert link_state(team, 1, 2) == LinkState.LIVE


def test_a_paused_robot_holds_still_and_catches_up():
    team = fed(GRID, robust=False)
    team.tick()
    team.agents[2].paused = True
    before = team.agents[2].trajectory().poses
    run(team, 100)
    assert np.array_equal(team.agents[2].trajectory().poses, before)
    assert team.agents[0].converged
    assert link_state(team, 0, 2) == LinkState.SLOW
    team.agents[2].paused = False
    assert distance(converge(team).poses(GRID.keys), optimum(GRID)) < 0.02


def test_two_robots_with_one_id_are_reported_by_them_and_by_their_neighbour():
    agents = [Robot(robot, epoch=k + 1) for k, robot in enumerate([0, 1, 1])]
    for agent in agents:
        agent.add_factors(line(agent.robot, 10))
    agents[0].add_factors(closure((0, 5), (1, 5), planar(0, 2)))
    for _ in range(450):
        for receiver, datagram in [sent for agent in agents for sent in agent.tick()]:
            for agent in agents:
                if receiver in (agent.robot, None):
                    agent.receive(datagram)
    assert {agent.status().errors for agent in agents} == {
        ("two robots use the id 1: give each its own",)
    }


@pytest.mark.parametrize("seed", [0, 12, 157, 266, 278])
def test_once_faults_stop_the_team_reaches_the_fault_free_answer(seed, tmp_path):
    assert mishaps.survive(seed, tmp_path) == []


@pytest.mark.parametrize("seed", [0, 51, 288, 523, 661])
def test_spares_twins_backups_resets_and_missions_at_random_harm_no_sound_robot(seed):
    assert fleet.survive(seed) == []
