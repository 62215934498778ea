"""One front-end's faults are its own, and a map near even odds is steady and says so."""

import numpy as np
import pytest
from teams import (
    TIGHT,
    abreast,
    closure,
    converge,
    line,
    planar,
    position,
    side_by_side,
    team_graph,
)

from cord_ros.factors.batch import Factors
from cord_ros.factors.keys import make_keys
from cord_ros.factors.kinds import Kind
from cord_ros.factors.pose_graph import PoseGraph
from cord_ros.geometry import se3
from cord_ros.interface.views import metres_unsure
from cord_ros.outliers.evidence import ErrorModel
from cord_ros.outliers.outcome import PreviousMap
from cord_ros.outliers.review import decide
from cord_ros.settings import Settings
from cord_ros.sim.aliasing import with_noise
from cord_ros.support.work import finish


def closures(a, src, b, dst, seen):
    return Factors.of(Kind.CLOSURE, make_keys(a, src), make_keys(b, dst), seen, TIGHT)


def seen_abreast(a, b, indices, random, variance=1.0):
    seen = with_noise(np.tile(planar(0, 2), (len(indices), 1, 1)), TIGHT / variance, random)
    return closures(a, indices, b, indices, seen)


def test_a_flood_of_false_closures_outvotes_nobody_and_its_source_is_named():
    team, random = side_by_side(3, 100), np.random.default_rng(0)
    abreast(team, 0, 1, range(0, 100, 10))
    abreast(team, 1, 2, range(0, 100, 20))
    converge(team)
    for other in (0, 1):
        src, dst = random.integers(100, size=(2, 200))
        wrong = se3.from_xy_yaw(random.uniform(-3, 3, (200, 3)))
        team.agents[2].add_factors(closures(2, src, other, dst, wrong))
    converge(team)
    for robot in (1, 2):
        np.testing.assert_allclose(position(team, robot, 99), [99, 2 * robot, 0], atol=0.3)
    for agent in team.agents.values():
        assert agent.status().errors == ("most closures of robot 2 are false: check its front-end",)


@pytest.mark.parametrize("new_keyframes", [False, True])
def test_a_false_match_that_a_parked_robot_repeats_counts_as_one(new_keyframes):
    team, random = side_by_side(2, 100), np.random.default_rng(0)
    abreast(team, 0, 1, range(0, 100, 10))
    parked = 99 + new_keyframes * np.arange(1, 101)
    if new_keyframes:
        ends = make_keys(1, parked - 1), make_keys(1, parked)
        still = np.tile(np.eye(4), (100, 1, 1))
        team.agents[1].add_factors(Factors.of(Kind.ODOMETRY, *ends, still, 100 * TIGHT))
    seen = with_noise(np.tile(planar(0.5, 0.2, 0.1), (100, 1, 1)), TIGHT, random)
    team.agents[1].add_factors(closures(1, parked, 0, np.full(100, 30), seen))
    np.testing.assert_allclose(position(converge(team), 1, 99), [99, 2, 0], atol=0.01)


def test_a_noisy_pair_on_the_same_network_changes_nothing_for_another():
    def mapped(robots):
        team, random = side_by_side(robots, 100), np.random.default_rng(0)
        team.agents[0].add_factors(seen_abreast(0, 1, np.arange(0, 100, 8), random))
        team.agents[0].add_factors(closure((0, 33), (1, 36), planar(0, 2)))
        if robots > 2:
            team.agents[2].add_factors(seen_abreast(2, 3, np.arange(100), random, variance=400))
        return converge(team).agents[0]

    alone, beside = mapped(2), mapped(4)
    assert alone.status().rejected == beside.status().rejected == 1
    assert beside.status().noise_scale == pytest.approx(alone.status().noise_scale)
    np.testing.assert_allclose(beside.trajectory().poses, alone.trajectory().poses, atol=0.01)


def unsure(agent):
    return metres_unsure(agent.status().waiting_for)


def test_a_close_call_goes_to_the_map_in_use_and_a_clear_one_does_not():
    def kept(offset, previous):
        factors = Factors.concatenate(
            [line(0, 300), closure((0, 0), (0, 299), planar(299, offset))]
        )
        keys = make_keys(0, np.arange(300))
        graph = team_graph(PoseGraph(keys, keys, factors))
        constraints = graph.ids[graph.constraints][: bool(previous)]
        ids = None if previous is None else PreviousMap(constraints, None)
        return bool(finish(decide(graph, Settings(), ids)).weight[graph.constraints][0])

    even = next(offset for offset in range(60, 120, 2) if not kept(offset, None))
    assert kept(even, previous=True) and not kept(even - 2, previous=False)
    assert kept(30, previous=False) and not kept(200, previous=True)


def contested():
    """Three closures put robot 1 abreast of robot 0, and three put it 30 m ahead."""
    team = side_by_side(2, 100)
    abreast(team, 0, 1, [0, 10, 20])
    for index in (60, 70, 80):
        team.agents[0].add_factors(closure((0, index), (1, index - 30), planar(0, 2)))
    return team


def test_two_maps_that_are_as_likely_show_in_the_status_and_the_covariance_until_one_wins():
    team = converge(contested())
    assert [unsure(agent) for agent in team.agents.values()] == [30, 30]
    assert team.agents[1].covariance(10)[0, 0] > 10**2
    abreast(team, 0, 1, range(30, 100, 10))
    converge(team)
    assert [unsure(agent) for agent in team.agents.values()] == [0, 0]
    assert team.agents[1].covariance(10)[0, 0] < 0.5**2
    np.testing.assert_allclose(position(team, 1), [0, 2, 0], atol=0.01)


def test_a_bias_explains_a_long_loop_s_miss_but_not_one_of_over_a_radian():
    errors = ErrorModel(1.0, 6, 1e-4 * np.ones(6), np.array([0.1, 0.1, 3, 1e5, 1e5, 100]))
    covariance = np.diag([1e-3, 1e-3, 0.02, 400, 400, 25])[None]

    def odds(turn, chi2=60):
        sideways = np.sqrt(400 * max(chi2 - turn**2 / 0.02, 0))
        return errors.log_odds(np.array([[0, 0, turn, 0, sideways, 0]]), covariance)[0][0]

    assert odds(0.1) > odds(1.09) + 1


def test_two_closures_that_nearly_agree_join_two_frames_though_only_one_is_kept():
    def counts(offset):
        ends = [
            closure((0, 0), (1, 0), planar(0, 2)),
            closure((0, 299), (1, 299), planar(0, offset)),
        ]
        blunders = [closure((r, 5), (r, 9), planar(40)) for r in (0, 1)]
        keys = make_keys(np.repeat([0, 1], 300), np.tile(np.arange(300), 2))
        factors = Factors.concatenate([line(0, 300), line(1, 300), *ends, *blunders])
        outcome = finish(decide(team_graph(PoseGraph(keys, keys, factors)), Settings()))
        return int((outcome.weight[outcome.graph.constraints] > 0).sum()), len(set(outcome.frame))

    outcomes = [counts(offset) for offset in (2, *range(20, 400, 20), 2000)]
    assert list(dict.fromkeys(outcomes)) == [(2, 1), (1, 1), (0, 2)]
