from dataclasses import replace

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
    overheard,
    planar,
    run,
    side_by_side,
)

from cord_ros.emulation.links import LinkProfile
from cord_ros.factors.keys import robot_of
from cord_ros.factors.problem import Problem
from cord_ros.formats.graphs.read import read_graph
from cord_ros.geometry import se3
from cord_ros.settings import Settings
from cord_ros.sim.mission import Report, reports_of
from cord_ros.sim.scenarios import scenario
from cord_ros.sim.team import Team
from cord_ros.transport.packet import DATAGRAM_BYTES, Packet

GRID = scenario("grid", 4, 27)


def gap(team, graph, metric="geodesic"):
    problem = Problem.of(graph, metric)
    return problem.value(team.poses(graph.keys)) / problem.value(optimum(graph, metric)) - 1


def recut(keys):
    """Robot 1's last layer goes to a robot 2."""
    return np.where(keys >= (1 << 32) + 100, keys + (1 << 32), keys)


def started(graph, link=None, offset=(0, 0, 0), **settings):
    team = Team(graph.robots, Settings(robust=False, **settings), link)
    for report in reports_of(graph, both_ends=True):
        team.feed(report)
    team.start_from(graph.keys, se3.pose(np.eye(3), np.array(offset, float)) @ graph.guess)
    return team


@pytest.mark.parametrize("metric", ["geodesic", "chordal"])
def test_robots_in_their_own_frames_reach_the_central_optimum(metric):
    team = converge(fed(GRID, metric=metric, robust=False))
    assert gap(team, GRID, metric) < 1e-4
    assert len({agent.status().frame for agent in team.agents.values()}) == 1
    np.testing.assert_allclose(team.poses(GRID.keys)[0], np.eye(4), atol=2e-3)


def test_two_poses_pulled_by_two_measurements_settle_between_them():
    team = side_by_side(2, count=2, robust=False)
    team.agents[0].add_factors(closure((0, 0), (1, 0), planar(0, 2.0)))
    team.agents[1].add_factors(closure((0, 0), (1, 0), planar(0, 2.2)))
    converge(team)
    np.testing.assert_allclose(team.agents[1].trajectory().poses[1], planar(1, 2.1), atol=1e-4)


def test_delay_and_loss_cost_time_but_hardly_any_steps():
    graph = scenario("grid", 4, 125)

    def steps_to_converge(link):
        team = started(graph, link, outline_poses=200)
        while not gap(team, graph) < 1e-4 and team.ticks < 500:
            team.tick()
        assert team.ticks < 500
        return max(agent.step for agent in team.agents.values())

    lossy = steps_to_converge(LinkProfile(delay=1, jitter=3, loss=0.2))
    assert 3 < lossy <= 2 * steps_to_converge(None)


def test_a_team_kept_awake_stays_at_the_optimum_and_in_its_frame():
    team = converge(fed(GRID, LinkProfile(delay=1, loss=0.2), robust=False, quiet=False))
    settled, step = team.poses(GRID.keys), team.agents[0].step
    run(team, 500)
    assert team.agents[0].step > step + 50
    assert gap(team, GRID) < 1e-6
    np.testing.assert_allclose(team.poses(GRID.keys), settled, atol=0.02)


def test_on_the_smallest_outline_the_dynamics_reach_the_optimum():
    graph = scenario("grid", 4, 125)
    team = converge(fed(graph, robust=False, outline_poses=200))
    assert team.agents[0].step > 3
    assert gap(team, graph) < 1e-5
    np.testing.assert_allclose(team.poses(graph.keys)[0], np.eye(4), atol=2e-3)


def test_robots_that_hear_only_their_neighbours_in_a_chain_reach_the_optimum():
    graph = scenario("grid", 2, 125)
    graph = replace(graph, keys=recut(graph.keys), factors=replace(
        graph.factors, src=recut(graph.factors.src), dst=recut(graph.factors.dst)
    ))  # fmt: skip
    team = fed(graph, robust=False, outline_poses=200)
    team.radios[0].overrides[2] = team.radios[2].overrides[0] = LinkProfile(loss=1.0)
    run(team, 400)
    assert all(agent.converged for agent in team.agents.values())
    assert gap(team, graph) < 1e-4


def test_planar_graphs_stay_exactly_planar():
    graph = scenario("streets", 3, 200)
    team = converge(fed(graph))
    assert se3.is_planar(team.poses(graph.keys), tolerance=1e-12).all()
    assert gap(team, graph) < 1e-3


@pytest.mark.parametrize("robust", [False, True])
def test_any_order_with_repeats_and_either_end_gives_the_same_map(robust):
    random = np.random.default_rng(1)
    factors, team = GRID.factors, Team(GRID.robots, Settings(robust=robust))
    order = random.permutation(np.r_[np.arange(len(factors)), np.arange(0, len(factors), 3)])
    for batch in np.array_split(order, 40):
        for row in batch:
            end = (factors.src, factors.dst)[random.integers(2)][row]
            team.feed(Report(0.0, int(robot_of(end)), factors[row : row + 1]))
        team.tick()
    converge(team)
    assert distance(team.poses(GRID.keys), optimum(GRID)) < 0.02
    for robot, agent in team.agents.items():
        assert len(agent.factors()) == factors.touching(robot).sum()


def test_a_closure_told_backwards_is_the_same_closure():
    agent = side_by_side(1).agents[0]
    forwards = closure((0, 1), (0, 9), planar(8, 0.1, 0.2))
    backwards = replace(
        forwards, src=forwards.dst, dst=forwards.src, measurement=se3.inverse(forwards.measurement)
    )
    agent.add_factors(forwards)
    agent.add_factors(backwards)
    agent.tick()
    assert len(agent.closures().src) == 1


def test_accuracy_does_not_depend_on_the_distance_from_the_origin():
    offset = np.array([6e5, 5e6, 300.0])
    near, far = (converge(started(GRID, offset=o)).poses(GRID.keys) for o in (0 * offset, offset))
    np.testing.assert_allclose(far[:, :3, 3] - offset, near[:, :3, 3], atol=1e-3)


def test_a_stretch_that_is_strained_by_over_half_a_turn_reaches_teammates_whole():
    team = converge(fed(scenario("grid", 2, 64)))
    ours, theirs = (agent._estimator for agent in team.agents.values())
    knots = ours.state.knots
    knot = np.flatnonzero(knots.regular & (knots.trajectory == ours.trajectory))[0]
    knots.rest[knot] = strain = np.array([0.0, 0.0, 5.0, 1.0, 2.0, 3.0])
    ours.dynamics.separators.flush(knots.row[:0], ours._partners)
    team.tick()
    team.tick()
    row = theirs.state.graph.locate(ours.state.graph.poses.key[knots.row[[knot]]])[0]
    np.testing.assert_allclose(theirs.state.knots.rest[theirs.state.bodies.knot[row]], [strain])


def test_a_converged_team_goes_quiet_and_wakes_on_a_closure_but_not_on_odometry():
    team = side_by_side(3)
    abreast(team, 0, 1, [0, 15, 30])
    abreast(team, 1, 2, [0, 15, 30])
    converge(team)
    steps, sent = [agent.step for agent in team.agents.values()], team.bytes_sent[1]
    for index in range(39, 239):
        team.agents[1].add_factors(line(1, 2, index))
        team.tick()
    assert [agent.step for agent in team.agents.values()] == steps
    assert team.bytes_sent[1] - sent < 200 * 2 * 2 * 90  # steps, teammates, copies, bytes
    np.testing.assert_allclose(team.agents[1].trajectory().poses[-1], planar(239, 2), atol=1e-3)

    team.agents[2].add_factors(closure((2, 39), (1, 39), planar(0, -2.3)))
    converge(team)
    ends = [team.agents[robot].trajectory().poses[39] for robot in (2, 1)]
    assert se3.between(*ends)[1, 3] == pytest.approx(-2.3, abs=0.03)


def test_partners_get_only_tied_poses_and_knots_in_datagrams_of_at_most_60_bytes_a_pose():
    team = side_by_side(2, count=201)
    abreast(team, 0, 1, range(1, 200, 2))
    team.agents[0].add_factors(closure((0, 1), (0, 199), planar(198.3, 0.2)))
    datagrams = overheard(team, 0, 1, ticks=10)
    parts = {d: Packet.decode(d).part for d in datagrams}
    sent = [np.frombuffer(part.indices, "<u4") for part in parts.values()]
    assert (
        set(range(1, 200, 2)) <= set(np.concatenate(sent)) <= {*range(1, 200, 2), *range(0, 200, 8)}
    )
    assert any(np.frombuffer(part.velocities, "<f4").size for part in parts.values())
    assert max(map(len, datagrams)) <= DATAGRAM_BYTES
    assert max(len(d) for d, indices in zip(parts, sent) if len(indices) == 23) <= 60 * 23


def test_the_byte_cap_holds_and_only_slows_the_team():
    cap = 20_000
    team = converge(fed(GRID, robust=False, max_bytes_per_second=cap), limit=4000)
    assert max(team.bytes_sent.values()) <= cap * team.ticks / team.settings.rate
    assert gap(team, GRID) < 1e-4


def test_the_same_seed_gives_the_same_run():
    teams = [fed(GRID, LinkProfile(jitter=3, loss=0.2), seed=5) for _ in range(2)]
    for team in teams:
        run(team, 60)
    assert np.array_equal(*(team.poses(GRID.keys) for team in teams))
    assert teams[0].bytes_sent == teams[1].bytes_sent


def test_closures_get_through_a_cap_that_poses_alone_would_fill():
    team = side_by_side(2, count=16, max_bytes_per_second=1000)
    abreast(team, 0, 1, [0, 5, 10, 15])
    assert converge(team, limit=4000).agents[1].status().kept == 4


def test_poses_after_a_gap_in_the_odometry_stay_with_those_before_it():
    team = side_by_side(2, count=20)
    team.agents[1].add_factors(line(1, 10, first=20))
    converge(team)
    abreast(team, 0, 1, [0, 9, 18], apart=90.0)
    np.testing.assert_allclose(
        converge(team).agents[1].trajectory().poses[-1], planar(28, 90), atol=1e-4
    )
    assert (
        "odometry or closures that join its 2 separate parts" in team.agents[1].status().waiting_for
    )


@pytest.mark.parametrize("robots", [1, 5])
def test_steps_that_are_a_million_times_stiffer_one_way_do_not_upset_the_knots(data, robots):
    graph = read_graph(data("planar/CSAIL.g2o"), robots)
    poses = converge(fed(graph), 40).poses(graph.keys)
    assert distance(poses, optimum(replace(graph, truth=poses))) < 0.01


def test_where_one_slow_link_leaves_two_robots_to_finish_alone_the_third_ends_on_their_numbers():
    graph = scenario("grid", 3, 64)
    team = fed(graph)
    team.radios[0].overrides = {1: LinkProfile(delay=8)}
    run(converge(team), 60)
    maps = [agent.overview.team().poses for agent in team.agents.values()]
    assert all(agent._estimator.alone for agent in team.agents.values())
    np.testing.assert_allclose(maps[2], maps[0], atol=1e-4)
