"""Spares, twins and old disks: no robot writes over another's poses."""

import numpy as np
import pytest
from teams import SECOND, abreast, among, connect, converge, planar, position, run, tell

from cord_ros.agent.succession import FORKED
from cord_ros.robot import Robot
from cord_ros.settings import Settings
from cord_ros.sim.team import Team


def stream(agent, first, last, step=1.0):
    for k in range(first, last + 1):
        agent.add_odometry(int(1000 * step + k) * SECOND, planar(k * step))


def trio(drive=tell, count=30):
    team = Team(range(3), Settings())
    for agent in team.agents.values():
        drive(agent, 0, count)
    for robot in (0, 2):
        abreast(team, robot, 1, range(0, count, 5), apart=2 - 2 * robot)
    return converge(team)


def lengths(agent):
    """Of each trajectory of robot 1 that a robot holds."""
    team = agent.overview.team()
    return sorted(np.unique(team.keys[team.robot == 1] >> 32, return_counts=True)[1].tolist())


def run_unmoved(team, ticks, robots=(0, 2)):
    """No pose of these moves in any tick, not even for a moment."""
    before = {robot: team.agents[robot].trajectory().poses for robot in robots}
    for _ in range(ticks):
        team.tick()
        for robot, poses in before.items():
            now = team.agents[robot].trajectory().poses[: len(poses)]
            np.testing.assert_allclose(now, poses, atol=1e-3)


@pytest.mark.parametrize("drive", [tell, stream])
def test_a_spare_gets_a_trajectory_of_its_own_and_the_team_says_so(drive):
    team = trio(drive)
    drive(team.boot(1), 0, 20, step=1.5)
    run_unmoved(team, 80)
    assert position(team, 1, 20)[0] == pytest.approx(30) and not team.agents[1].status().kept
    for agent in converge(team).agents.values():
        assert lengths(agent) == [21, 31]
        assert agent.status().faults["robot 1 has begun a new trajectory"] == 1


@pytest.mark.parametrize("relayed", [False, True])
def test_a_closure_means_the_robot_that_had_the_id_when_it_was_told(relayed):
    team = trio()
    connect(team, {0, 2})
    run(team, 100)
    abreast(team, 0, 1, [26, 27, 28])  # with the one that is about to break
    run(team, 100)
    tell(team.boot(1), 0, 20, step=1.0001)
    run(team, 100)
    abreast(team, 0, 1, [1, 2, 3, 4], apart=-7)
    run(team, 20)
    connect(team, *([{0, 2}, {1, 2}] if relayed else [{0, 1, 2}]))
    run(team, 300)
    assert [agent.status().kept for agent in team.agents.values()] == [6 + 3 + 4, 4, 6]
    np.testing.assert_allclose(position(team, 1), [0, -7, 0], atol=0.01)


def test_a_front_end_that_outlives_its_node_goes_on_with_the_same_trajectory():
    team = trio()
    connect(team, {0, 2})
    tell(team.boot(1), 30, 40)
    tell(team.agents[0], 30, 40)
    abreast(team, 1, 0, [35], apart=-2)
    connect(team, {0, 1, 2})
    run(team, 80)
    assert [lengths(agent) for agent in converge(team).agents.values()] == [[41]] * 3
    assert team.agents[1].status().kept == 13
    np.testing.assert_allclose(position(team, 1, 40), [40, 2, 0], atol=1e-3)


@pytest.mark.parametrize("drive", [tell, stream])
@pytest.mark.parametrize("away", [0, 100])
def test_a_backup_that_is_put_back_goes_on_as_a_new_trajectory(drive, away):
    team = trio(drive, 10)
    backup = team.agents[1].remember()
    for agent in team.agents.values():
        drive(agent, 10, 150)
    abreast(team, 0, 1, range(15, 150, 5))
    converge(team)
    connect(team, {0, 2}, *([] if away else [{0, 1, 2}]))
    team.boot(1).recall(backup)
    run(team, 40)
    drive(team.agents[1], 10, 40, step=1.5)
    run(team, away)
    connect(team, {0, 1, 2})
    run_unmoved(team, 120)
    restored = converge(team).agents[1]
    path = restored.trajectory().poses[:, 0, 3]
    assert path[-1] - path[-21] == pytest.approx(30, abs=1e-3)
    assert restored.status().faults[FORKED] == 1
    assert [lengths(agent) for agent in team.agents.values()] == [[len(path), 151]] * 3
    assert team.agents[0].status().kept == 29


def test_a_restart_from_the_latest_state_is_no_fork_though_its_steps_are_refined():
    team = trio()
    stored = team.agents[1].remember()
    team.boot(1).recall(stored)
    tell(team.agents[1], 25, 35, step=1.001)
    run(team, 60)
    assert lengths(converge(team).agents[0]) == [36] and not team.agents[1].status().faults.get(
        FORKED
    )


@pytest.mark.parametrize("cloned", [False, True])
def test_twins_keep_their_own_poses_and_a_reset_of_one_leaves_the_other(cloned):
    (a, first, b), twin = trio().agents.values(), Robot(1, epoch=7)
    if cloned:
        twin.recall(first.remember())
    tell(twin, 30 * cloned, 50, step=1.5)
    tell(first, 30, 60)
    among([a, first, b], 40)
    before = [robot.trajectory().poses for robot in (a, first, b, twin)]
    among([a, first, b, twin], 320)
    assert "two robots use the id 1: give each its own" in a.status().errors
    for robot, poses in zip((a, first, b), before):
        np.testing.assert_allclose(robot.trajectory().poses, poses, atol=1e-3)
    assert lengths(a) == [51, 61] and len(twin.trajectory().poses) == 51

    twin.reset()
    among([a, b, twin], 150)
    among([a, first, b], 200)
    assert lengths(a) == lengths(b) == [61] and first.status().kept == 12


def test_a_reset_of_a_clone_that_nobody_has_met_does_not_erase_the_original():
    (a, first, b), clone = trio().agents.values(), Robot(1, epoch=7)
    clone.recall(first.remember())
    clone.reset()
    among([a, b, clone], 100)
    among([a, first, b], 200)
    assert lengths(a) == [31] and len(first.trajectory().poses) == 31


def test_a_copy_of_an_empty_state_that_outgrows_the_original_is_kept_apart_from_it():
    watcher, original, clone = Robot(0, epoch=1), Robot(1, epoch=2), Robot(1, epoch=3)
    clone.recall(original.remember())
    tell(original, 0, 5)
    tell(clone, 0, 9, step=1.5)
    for robot in (original, clone):
        among([watcher, robot], 8)
    among([watcher], 40)
    assert lengths(watcher) == [6, 10]


def test_a_robot_whose_log_a_clone_has_replaced_goes_on_in_a_new_one():
    watcher, original, clone = Robot(0, epoch=1), Robot(1, epoch=2), Robot(1, epoch=3)
    tell(watcher, 0, 5)
    stream(original, 0, 5)
    among([watcher, original], 40)
    clone.recall(original.remember())
    tell(clone, 0, 3, step=1.5)  # its front-end now numbers the poses, so it logs all again
    among([watcher, clone], 100)
    stream(original, 6, 12)
    among([watcher, original], 200)
    assert lengths(watcher) == [4, 13] and FORKED in original.status().faults
