"""A front-end that counts its keyframes from 0 again."""

from dataclasses import replace

import numpy as np
import pytest
from teams import SECOND, closure, converge, line, planar

from cord_ros.factors.batch import Factors
from cord_ros.factors.keys import index_of
from cord_ros.inputs.intake import REMEASURED
from cord_ros.inputs.restarts import RESTARTED, RUN
from cord_ros.robot import Robot
from cord_ros.settings import Settings
from cord_ros.sim.team import Team


def dated(factors, first):
    """A keyframe a second."""
    src, dst = ((first + index_of(keys)) * SECOND for keys in (factors.src, factors.dst))
    return replace(factors, src_stamp=src, dst_stamp=dst)


@pytest.mark.parametrize("second", [200, 0], ids=["later", "its clock too"])
def test_each_run_keeps_its_poses_and_closures_join_them(second):
    team = Team([0], Settings())
    agent = team.agents[0]
    agent.add_factors(Factors.concatenate([dated(line(0, 6), t) for t in (100, second)]))
    agent.add_factors(dated(line(0, 6), 100))  # a repeat
    for k in (1, 3, 5):
        across = dated(closure((0, k), (0, k - 1), planar(-1, 2)), 100)
        agent.add_factors(replace(across, dst_stamp=across.dst_stamp + (second - 100) * SECOND))
    path = converge(team).agents[0].trajectory()
    assert path.indices.tolist() == [*range(6), *range(RUN, RUN + 6)]
    np.testing.assert_allclose(
        path.poses, [planar(x, y) for y in (0, 2) for x in range(6)], atol=1e-5
    )
    assert agent.status().faults == {RESTARTED: 1}


def test_odometry_that_went_on_places_the_new_run():
    team = Team([0], Settings())
    agent = team.agents[0]
    agent.await_keyframes()
    assert not any(agent.add_odometry(t * SECOND, planar(t)) for t in range(30))
    for first in (0, 20):
        agent.add_factors(dated(line(0, 3), first))
    path = converge(team).agents[0].trajectory()
    np.testing.assert_allclose(path.poses[:, 0, 3], [0, 1, 2, 20, 21, 22], atol=1e-6)


def test_the_runs_outlive_a_restart_of_the_node():
    agent, resumed = Robot(0), Robot(0)
    for first in (100, 200):
        agent.add_factors(dated(line(0, 3), first))
    resumed.recall(agent.remember())
    resumed.add_factors(dated(line(0, 4), 200))
    resumed.add_factors(dated(line(0, 2), 300))
    assert sorted(resumed.stamps()) == [0, 1, 2, *range(RUN, RUN + 4), 2 * RUN, 2 * RUN + 1]


def test_a_graph_sent_again_under_the_time_of_sending_is_no_restart():
    agent = Robot(0)
    for count in (3, 4, 5):
        now = np.full(count - 1, count * SECOND)
        agent.add_factors(replace(line(0, count), src_stamp=now, dst_stamp=now))
    assert agent.trajectory().indices.tolist() == list(range(5))
    assert not agent.status().faults


def test_without_stamps_it_can_only_be_named():
    agent = Robot(0)
    agent.add_factors(line(0, 6))
    agent.add_factors(replace(line(0, 2), measurement=planar(1, 0, 0.1)[None]))
    assert agent.status().faults == {REMEASURED: 1}
