"""Yesterday's map, as robots that are absent for good."""

import numpy as np
import pytest
from teams import closure, converge, line, planar, position, side_by_side

from cord_ros.errors import CordError
from cord_ros.factors.keys import make_keys
from cord_ros.inputs.prior_map import PriorMap
from cord_ros.robot import Robot

HOME = planar(500, -200, np.pi / 2)


def yesterday(robots=(0, 1)):
    """They drove north from HOME, 2 m apart."""
    keys = np.concatenate([make_keys(robot, np.arange(80)) for robot in robots])
    poses = [HOME @ planar(k, 2 * n) for n in range(len(robots)) for k in range(80)]
    return PriorMap.of(keys, np.array(poses), [(robots[-1], b"walls" * 500)])


def recognise(agent, indices, stretch=1.0):
    """It drives 1 m to the right of yesterday's robot 0, from that one's pose 20 on."""
    for k in indices:
        seen = planar(k * (stretch - 1), -1)
        agent.add_factors(closure((1024, 20 + k), (agent.robot, k), seen))


def test_a_team_that_reuses_the_ids_joins_the_map_that_one_of_them_loaded():
    team, prior = side_by_side(2), yesterday()
    team.agents[0].load(prior)
    recognise(team.agents[1], [1, 2, 3, 30, 31], stretch=1.01)
    agent = converge(team).agents[1]
    np.testing.assert_allclose(position(team, 1, 2), [501, -177.98, 0], atol=0.03)
    np.testing.assert_allclose(position(team, 0, 5), [5, 0, 0], atol=1e-6)
    status = agent.status()
    assert (status.frame_robot, status.kept, status.waiting_for) == (-1, 5, ())
    assert [link.robot for link in status.links] == [0]
    assert [(item.log[0], item.data) for item in agent.attachments()[0]] == prior.attachments
    trajectory_id = agent.trajectory_ids()[1024]
    moved = (
        agent.locate(np.full(80, 1024), np.full(80, trajectory_id), np.arange(80))
        - prior.poses[:80]
    )
    assert np.abs(moved).max() < 0.01
    assert np.sqrt(agent.covariance(2)[0, 0]) < 0.05


def test_robots_that_load_one_map_hold_the_same_pages_also_after_a_restart():
    first, second = Robot(0), Robot(1)
    for agent in (first, second, second):
        agent.load(yesterday())
    assert first.store_digest == second.store_digest != Robot(2).store_digest
    first.add_factors(line(0, 5))
    stored, again = first.remember(), Robot(0)
    again.recall(stored)
    again.load(yesterday())
    assert again.store_digest == first.store_digest and not again.status().faults


def test_saved_robots_keep_their_ids_and_todays_take_the_next_that_are_free():
    assert yesterday((0, 7)).robots == [1024, 1031]
    later = yesterday((0, 1023, 1024, 2047))
    assert later.robots == [1024, 1025, 1026, 2047]
    np.testing.assert_allclose(later.poses_of(make_keys([1025], [3]))[0], HOME @ planar(3))
    with pytest.raises(CordError, match="at most 1024"):
        PriorMap.of(make_keys(np.arange(1025), 0), np.tile(np.eye(4), (1025, 1, 1)), [])


def test_robots_with_different_maps_each_keep_their_own_and_say_so():
    team, here = side_by_side(2), yesterday()
    elsewhere = PriorMap(here.keys, planar(-900) @ here.poses, [])
    for agent, prior in zip(team.agents.values(), (here, elsewhere)):
        agent.load(prior)
    for agent in converge(team).agents.values():
        recognise(agent, [1, 2, 3])
    converge(team)
    np.testing.assert_allclose([position(team, r)[0] for r in (0, 1)], [501, -399], atol=0.01)
    assert all("several prior maps" in agent.status().errors[0] for agent in team.agents.values())
    assert team.agents[0].overview.saved().robots == [1024, 1025, 1026, 1027]


def test_a_map_of_one_pose_can_be_joined():
    team = side_by_side(1)
    team.agents[0].load(PriorMap.of(make_keys([0], [21]), HOME[None], []))
    recognise(team.agents[0], [1])
    np.testing.assert_allclose(position(converge(team), 0, 1), [501, -200, 0], atol=1e-3)
