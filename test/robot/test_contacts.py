"""Teams whose radios meet only now and then."""

from dataclasses import replace

import numpy as np
import pytest
from teams import (
    SECOND,
    TIGHT,
    abreast,
    connect,
    converge,
    fed,
    line,
    planar,
    position,
    rejected,
    run,
    side_by_side,
)

from cord_ros.emulation.links import LinkProfile
from cord_ros.factors.batch import Factors
from cord_ros.factors.keys import BY_STAMP, make_keys, robot_of
from cord_ros.factors.kinds import Kind
from cord_ros.formats.stored.checkpoint import StateStore
from cord_ros.geometry import se3
from cord_ros.settings import Settings
from cord_ros.sim.aliasing import with_false_closures
from cord_ros.sim.mission import Report
from cord_ros.sim.scenarios import scenario
from cord_ros.sim.team import Team


def test_two_robots_that_never_meet_share_a_frame_through_a_third():
    team = side_by_side(3)
    abreast(team, 0, 2, [0, 15, 30])
    for pair in ({0, 1}, {1, 2}, {0, 1}):
        connect(team, pair)
        run(team, 60)
    assert team.agents[0].status().frame == team.agents[2].status().frame
    np.testing.assert_allclose(position(team, 2, 39), [39, 2, 0], atol=1e-5)
    assert [agent.status().kept for agent in team.agents.values()] == [3, 0, 3]
    assert [link.age for link in team.agents[2].links() if link.robot == 0] == [np.inf]


def test_a_robot_passes_on_after_a_restart_what_it_heard_before(tmp_path):
    team = side_by_side(3)
    abreast(team, 0, 2, [0, 15, 30])
    connect(team, {0, 1})
    run(team, 30)
    store = StateStore(tmp_path, 1)
    store.flush(team.agents[1])
    store.close()
    del team.agents[0]
    store = StateStore(tmp_path, 1)
    store.restore(team.boot(1))
    store.close()
    connect(team, {1, 2})
    run(team, 120)
    np.testing.assert_allclose(position(team, 2, 39), [39, 2, 0], atol=1e-5)


def test_an_absent_teammate_bends_so_that_a_loop_can_close():
    count, team = 100, Team(range(2), Settings())
    turn, keys = 2 * np.pi / count, np.arange(count + 1)
    for robot, agent in team.agents.items():  # both turn too little, so the circle stays open
        steps = np.tile(planar(2, 0, 0.98 * turn), (count, 1, 1))
        ends = make_keys(robot, keys[:-1]), make_keys(robot, keys[1:])
        agent.add_factors(Factors.of(Kind.ODOMETRY, *ends, steps, TIGHT))
    abreast(team, 0, 1, range(0, count, 5), apart=0.0)
    path = converge(team).agents[0].trajectory().poses
    assert np.linalg.norm(se3.between(path[0], path[-1])[:3, 3]) > 3
    del team.agents[1]
    team.agents[0].add_factors(Factors.of(Kind.CLOSURE, 0, count, np.eye(4), TIGHT))
    run(team, 20)
    path = team.agents[0].trajectory().poses
    assert np.linalg.norm(se3.between(path[0], path[-1])[:3, 3]) < 0.1
    steps = se3.log(se3.between(path[:-1], path[1:]))[:, 2]
    np.testing.assert_allclose(steps, turn, atol=0.1 * turn)


@pytest.mark.parametrize("seed", range(4))
def test_any_order_and_any_schedule_of_contacts_end_in_the_same_verdicts_and_map(seed):
    graph, _ = with_false_closures(scenario("streets", 3, 150, seed), 0.4, 1 + seed % 3, seed)
    random, factors = np.random.default_rng(seed), graph.factors
    team = Team(graph.robots, Settings(), seed=seed)
    for batch in np.array_split(random.permutation(len(factors)), 8):
        told = robot_of(
            np.where(random.random(len(batch)) < 0.5, factors.src[batch], factors.dst[batch])
        )
        for robot in graph.robots:
            team.feed(Report(0.0, robot, factors[batch[told == robot]]))
        connect(team, set(random.choice(graph.robots, 2).tolist()))
        run(team, random.integers(1, 60))
    connect(team, set(graph.robots))
    expected = converge(fed(graph))
    np.testing.assert_array_equal(rejected(converge(team), graph), rejected(expected, graph))
    np.testing.assert_allclose(team.poses(graph.keys), expected.poses(graph.keys), atol=0.01)


def test_a_closure_stops_waiting_once_the_teammate_has_named_its_end():
    team = Team(range(2), Settings())
    for agent in team.agents.values():
        for second in range(6):
            agent.add_odometry(second * SECOND, planar(second))
    ends = make_keys(0, 2), make_keys(1, BY_STAMP)
    team.agents[0].add_factors(Factors.of(Kind.CLOSURE, *ends, planar(0, 2), TIGHT, -1, 2 * SECOND))
    assert team.agents[0].status().unnamed == 1
    run(team, 20)
    statuses = [agent.status() for agent in team.agents.values()]
    assert [(s.unnamed, s.waiting, s.kept) for s in statuses] == [(0, 0, 1)] * 2


def finished_without_its_last_closure():
    graph = scenario("grid", 3, 125)
    factors = graph.factors
    last = np.flatnonzero(robot_of(factors.src) != robot_of(factors.dst))[-1:]
    team = converge(fed(replace(graph, factors=factors[np.arange(len(factors)) != last])))
    run(team, 20)
    return graph, team, factors[last]


@pytest.mark.parametrize("told_to_finish", [False, True])
def test_a_closure_that_agrees_with_a_finished_map_counts_at_once_and_is_reviewed_later(
    told_to_finish,
):
    graph, team, last = finished_without_its_last_closure()
    before, review = team.poses(graph.keys), team.agents[0]._estimator.review
    team.feed(Report(0.0, int(robot_of(last.src)[0]), last))
    run(team, 20)
    assert team.agents[0]._estimator.review is review
    expected = converge(fed(graph))
    np.testing.assert_array_equal(rejected(team, graph), rejected(expected, graph))
    off = [np.abs(p - expected.poses(graph.keys)).max() for p in (before, team.poses(graph.keys))]
    assert off[1] < 0.1 * off[0]
    if told_to_finish:
        team.agents[0].finish()  # and its teammates follow
    run(team, 20 if told_to_finish else 3000)
    assert all(agent._estimator.review is not review for agent in team.agents.values())
    assert len({agent._estimator.reviewer.digest for agent in team.agents.values()}) == 1


def test_a_closure_that_contradicts_a_finished_map_is_judged_at_once():
    graph, team, last = finished_without_its_last_closure()
    false = replace(last, measurement=last.measurement @ planar(8))
    team.feed(Report(0.0, int(robot_of(last.src)[0]), false))
    run(team, 20)
    assert rejected(team, replace(graph, factors=false)).all()


@pytest.mark.parametrize("seed", range(3))
def test_a_contact_of_ten_seconds_that_loses_four_datagrams_in_five_passes_on_a_long_log(seed):
    team = Team(range(2), Settings(), LinkProfile(loss=0.8), seed)
    connect(team, {0}, {1})
    for index in range(300):
        team.agents[0].add_factors(line(0, 2, index))
        team.tick()
    connect(team, {0, 1})
    run(team, 200)
    assert team.agents[0].store_digest == team.agents[1].store_digest
