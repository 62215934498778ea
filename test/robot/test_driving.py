"""What a team does while its input flows."""

from dataclasses import replace

import numpy as np
import pytest
from teams import TIGHT, abreast, closure, connect, converge, fed, line, planar, run, side_by_side

from cord_ros.factors.batch import Factors
from cord_ros.factors.keys import make_keys
from cord_ros.factors.kinds import Kind
from cord_ros.geometry import se3
from cord_ros.interface.views import Verdict
from cord_ros.outliers.outcome import overruled
from cord_ros.settings import Settings
from cord_ros.sim.scenarios import scenario
from cord_ros.sim.team import Team

MAPPED, BLIND = 400, 60  # poses


def drifted(**settings):
    """Robot 0 has left its teammate's side by over 3 m, as far as its odometry knows."""
    team = side_by_side(2, count=MAPPED + 1, **settings)
    abreast(team, 0, 1, range(0, MAPPED + 1, 4))
    run(converge(team), 40)
    for index in range(MAPPED, MAPPED + BLIND):
        ends = make_keys(0, index), make_keys(0, index + 1)
        team.agents[0].add_factors(Factors.of(Kind.ODOMETRY, *ends, planar(1, 0, -0.002), TIGHT))
        team.agents[1].add_factors(line(1, 2, index))
        run(team, 3)
    run(team, 22)
    assert miss(team) > 3
    return team


def miss(team):
    ends = [agent.trajectory().poses[-1] for agent in team.agents.values()]
    return np.linalg.norm(se3.between(*ends)[:3, 3] - [0, 2, 0])


def reviews(team):
    return [agent._estimator.review for agent in team.agents.values()]


@pytest.mark.parametrize("outline_poses", [200, 6000])
def test_a_loop_shows_within_three_ticks_and_with_no_review(outline_poses):
    team, last = drifted(outline_poses=outline_poses), MAPPED + BLIND
    before = reviews(team)
    states = [agent._estimator.state for agent in team.agents.values()]
    abreast(team, 0, 1, [last])
    run(team, 3)
    assert miss(team) < 0.05 and reviews(team) == before
    assert team.agents[0].status().kept == MAPPED // 4 + 2
    converge(team)
    assert reviews(team) != before and miss(team) < 0.05
    assert [agent._estimator.state for agent in team.agents.values()] == states


def test_a_false_closure_moves_nothing_and_is_called_false_at_once():
    team = drifted()
    before = team.agents[0].trajectory().poses
    team.agents[0].add_factors(closure((0, MAPPED + BLIND), (1, 30), planar(0, 2, 2.0)))
    run(team, 3)
    np.testing.assert_allclose(team.agents[0].trajectory().poses, before, atol=1e-6)
    assert [agent.status().rejected for agent in team.agents.values()] == [1, 1]


def test_an_absent_teammate_takes_its_share_of_a_loop():
    team = drifted()
    connect(team, {0}, {1})
    abreast(team, 0, 1, [MAPPED + BLIND])
    run(team, 3)
    seen = team.agents[0].overview.team()
    assert -2.5 < seen.poses[team.agents[0].overview.newest()[1], 1, 3] - 2 < -1


def test_robots_that_judge_one_graph_differently_settle_on_one_set_of_verdicts():
    graph = scenario("grid", 3, 64)
    team = converge(fed(graph))
    reviewer = team.agents[1]._estimator.reviewer
    outcome = reviewer.last.outcome
    kept = outcome.weight[outcome.graph.constraints] > 0
    kept[np.flatnonzero(kept)[5]] = False  # as rounding might have tipped it
    reviewer._conclude(replace(reviewer.last, outcome=overruled(outcome, kept)))
    run(team, 60)
    lists = [agent.corrector.listed() for agent in converge(team).agents.values()]
    for other in lists[1:]:
        np.testing.assert_array_equal(other.verdict, lists[0].verdict)
        np.testing.assert_allclose(other.positions, lists[0].positions, atol=1e-3)
    assert (lists[0].verdict == Verdict.KEPT).sum() >= kept.sum()


def test_damaged_verdicts_are_ignored():
    team = converge(fed(scenario("grid", 2, 27)))
    reviewer, random = team.agents[0]._estimator.reviewer, np.random.default_rng(0)
    review, head = reviewer.last, reviewer.digest.to_bytes(8, "little")
    for size in random.integers(0, 40, 200).tolist():
        reviewer.hear(random.bytes(size))
        reviewer.hear(head + random.bytes(size + (size == len(reviewer._kept))))
    assert reviewer.last is review


def test_a_robot_that_misses_ticks_is_no_latecomer():
    team = side_by_side(3)
    abreast(team, 0, 1, [0, 15, 30])
    abreast(team, 1, 2, [0, 15, 30])
    before, stalled = converge(team).agents[1].trajectory().poses, team.agents.pop(0)
    run(team, 600)
    team.agents[0] = stalled
    run(team, 300)
    np.testing.assert_allclose(team.agents[1].trajectory().poses, before, atol=1e-6)


@pytest.mark.parametrize(("damping", "ticks"), [(0.1, 8), (4.0, 16)])
def test_the_papers_method_keeps_its_poses_and_velocities_as_the_graph_grows(damping, ticks):
    team = Team([0], Settings(preset="paper", step=0.05, damping=damping, mass_model="constant"))
    agent = team.agents[0]
    prior = Factors.of(Kind.POSE_PRIOR, make_keys(0, 0), make_keys(0, 0), np.eye(4), TIGHT)
    loop = closure((0, 0), (0, 19), planar(19.5, 1))
    agent.add_factors(Factors.concatenate([line(0, 20), loop, prior]))
    agent.start_from(np.arange(20), np.array([planar(x) for x in range(20)]))
    run(team, ticks)
    paths = [agent.trajectory().poses]
    for news in (None, [line(0, 3, 19), closure((0, 19), (0, 21), planar(2))]):
        agent.add_factors(Factors.concatenate(news or []))
        team.tick()
        paths.append(agent.trajectory().poses[:20])
    before, after = np.diff(paths, axis=0)[:, :, :3, 3]
    assert agent.status().kept == 2 and np.abs(before).max() > 1e-4
    assert np.linalg.norm(after - before) < 0.5 * np.linalg.norm(before)


def drive_on(team, first, last):
    for index in range(first, last):
        for robot, agent in team.agents.items():
            agent.add_factors(line(robot, 2, index))
        run(team, 5)


def test_one_closure_places_a_robot_at_once_but_moves_two_that_share_a_frame_only_with_another():
    team = side_by_side(4, count=2)
    drive_on(team, 1, 50)
    abreast(team, 1, 2, [5, 10, 15])
    abreast(team, 0, 1, [20])
    abreast(team, 2, 3, [20])
    drive_on(team, 50, 70)
    assert [agent.status().frame_robot for agent in team.agents.values()] == [0, 1, 1, 1]
    abreast(team, 0, 1, [60])
    drive_on(team, 70, 90)
    assert [agent.status().frame_robot for agent in team.agents.values()] == [0, 0, 0, 0]


def test_a_robot_leaves_a_lone_closure_s_frame_for_that_of_a_teammate_that_it_joins_firmly():
    team = side_by_side(3, count=2)
    connect(team, {0, 2}, {1})
    drive_on(team, 1, 30)
    abreast(team, 0, 2, [20])
    drive_on(team, 30, 50)
    abreast(team, 1, 2, [5, 10, 15])
    assert [agent.status().frame_robot for agent in team.agents.values()] == [0, 1, 0]
    connect(team, {0}, {1, 2})
    drive_on(team, 50, 90)
    assert [agent.status().frame_robot for agent in team.agents.values()] == [0, 1, 1]


def test_a_newcomer_takes_the_frame_that_a_lone_closure_has_given_its_teammates():
    team = side_by_side(4, count=30)
    connect(team, {0, 1, 2}, {3})
    abreast(team, 1, 2, [5, 10, 15])
    abreast(team, 0, 1, [20])
    run(team, 400)
    drive_on(team, 29, 50)
    abreast(team, 3, 2, [20])
    connect(team, {0, 1, 2, 3})
    drive_on(team, 50, 90)
    assert [agent.status().frame_robot for agent in team.agents.values()] == [0, 0, 0, 0]


def test_a_robot_that_started_with_the_others_is_no_latecomer_however_late_it_meets_them():
    team = side_by_side(3)
    abreast(team, 1, 2, [0, 10, 20])
    connect(team, {0}, {1, 2})
    run(team, 400)
    connect(team, {0, 1, 2})
    run(team, 40)
    abreast(team, 0, 1, [0, 10, 20])
    assert [agent.status().frame_robot for agent in converge(team).agents.values()] == [0, 0, 0]


def test_a_false_join_that_came_first_gives_way_to_three_closures_while_robots_drive():
    team = side_by_side(2, count=2)
    drive_on(team, 1, 50)
    team.agents[0].add_factors(closure((0, 45), (1, 0), planar(0)))
    drive_on(team, 50, 60)
    assert team.agents[1].status().tentative
    abreast(team, 0, 1, [10, 13, 16])
    drive_on(team, 60, 70)
    assert miss(team) < 0.01
