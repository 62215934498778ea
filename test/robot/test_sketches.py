"""Under a cap, the shape of a path goes ahead of its fine odometry."""

import numpy as np
from teams import TIGHT, abreast, connect, converge, line, position, run

from cord_ros.factors.batch import Factors
from cord_ros.settings import Settings
from cord_ros.sim.aliasing import with_noise
from cord_ros.sim.team import Team

COUNT = 2000


def after_a_long_drive(cap):
    """Robot 0 has seen robot 1, whose log takes far longer to send than a contact lasts."""
    team, random = Team(range(3), Settings(max_bytes_per_second=cap)), np.random.default_rng(0)
    connect(team, {0}, {1}, {2})
    for robot, count in enumerate((COUNT, COUNT, 2)):
        f = line(robot, count)
        seen = with_noise(f.measurement, 100 * TIGHT, random)
        team.agents[robot].add_factors(Factors.of(f.kind[0], f.src, f.dst, seen, 100 * TIGHT))
    abreast(team, 0, 1, range(0, COUNT, 20))
    run(team, 20)
    return team


def sketched(agent):
    return agent._estimator.store.sketched


def gap(team, other):
    """Between robot 1's last pose in one team, and robot 0's in the other. It should be 2 m."""
    return np.linalg.norm(position(team, 1, COUNT - 1) - position(other, 0, COUNT - 1))


def test_ten_seconds_under_a_cap_join_two_long_paths_and_the_pages_then_give_the_exact_map():
    team, exact = after_a_long_drive(2000), after_a_long_drive(0)
    connect(team, {0, 1}, {2})
    run(team, 200)
    connect(team, {0}, {1}, {2})
    run(team, 100)
    assert sketched(team.agents[0]) > COUNT / 2
    assert gap(team, team) < 5  # by odometry alone it is 50
    for each in (team, exact):
        connect(each, {0, 1, 2})
        converge(each, 6000)
    assert not sketched(team.agents[0])
    for robot in (0, 1):
        found, expected = (each.agents[robot].trajectory().poses for each in (team, exact))
        np.testing.assert_allclose(found, expected, atol=0.05)


def test_a_robot_passes_on_what_it_holds_only_as_a_sketch():
    team, exact = after_a_long_drive(2000), after_a_long_drive(0)
    connect(exact, {0, 1, 2})
    for pair in ({0, 2}, {1, 2}):
        connect(team, pair, {0}, {1})
        run(team, 200)
    run(team, 100)
    assert team.agents[1].status().kept == COUNT // 20
    assert sketched(team.agents[1]) > COUNT / 2
    assert gap(team, converge(exact)) < 3
