from dataclasses import replace
from itertools import accumulate

import numpy as np
import pytest
from teams import (
    TIGHT,
    abreast,
    closure,
    converge,
    distance,
    fed,
    line,
    optimum,
    planar,
    position,
    rejected,
    side_by_side,
)

from cord_ros.emulation.links import LinkProfile
from cord_ros.factors.batch import Factors
from cord_ros.factors.keys import make_keys
from cord_ros.factors.kinds import Kind
from cord_ros.factors.noise import diagonal_information
from cord_ros.formats.graphs.read import read_graph
from cord_ros.geometry import se3
from cord_ros.interface.views import Verdict
from cord_ros.settings import Settings
from cord_ros.sim.aliasing import with_false_closures, with_noise
from cord_ros.sim.scenarios import scenario
from cord_ros.sim.team import Team

GRID = scenario("grid")


def statuses(team):
    return [agent.status() for agent in team.agents.values()]


@pytest.mark.parametrize(("share", "group"), [(0.7, 1), (0.4, 5)])
def test_false_closures_are_rejected_and_both_ends_agree(share, group):
    graph, false = with_false_closures(GRID, share, group)
    team = converge(fed(graph, LinkProfile(jitter=1, loss=0.1)))
    out = rejected(team, graph)
    assert out[false].mean() >= 0.98
    assert out[~false & (graph.factors.kind == Kind.CLOSURE)].mean() <= 0.03


# In the first, a false closure closes beside a long revisit. In the second, a false run is the
# only way to another frame until the true link leaves the backlog.
@pytest.mark.parametrize(("share", "group", "seed"), [(0.1, 1, 1), (0.3, 5, 2)])
def test_false_closures_do_not_fold_a_map_that_is_still_loose(data, share, group, seed):
    sphere = read_graph(data("benchmarks/sphere2500.g2o"), 5)
    graph, false = with_false_closures(sphere, share, group, seed)
    np.testing.assert_array_equal(rejected(converge(fed(graph)), graph), false)


def test_clean_data_gives_the_least_squares_map():
    team = converge(fed(GRID))
    assert not rejected(team, GRID).any()
    assert distance(team.poses(GRID.keys), optimum(GRID)) < 0.02


def test_covariances_that_are_far_too_tight_are_seen_through():
    graph, false = with_false_closures(GRID, 0.3)
    factors = replace(graph.factors, information=100 * graph.factors.information)
    team = converge(fed(replace(graph, factors=factors)))
    out = rejected(team, graph)
    assert out[~false & (factors.kind == Kind.CLOSURE)].mean() <= 0.03
    assert out[false].mean() >= 0.98
    assert 50 < statuses(team)[0].noise_scale < 200


def loose(graph):
    return replace(
        graph, factors=replace(graph.factors, information=graph.factors.information / 1e4)
    )


def test_covariances_that_are_far_too_loose_do_not_let_a_false_closure_in():
    graph = loose(GRID)
    team = fed(graph)
    team.agents[0].add_factors(closure((0, 10), (0, 12), planar(20), graph.factors.information[0]))
    assert [s.rejected for s in statuses(converge(team))] == [1, 0, 0, 0]
    assert not rejected(team, graph).any()
    assert statuses(team)[0].noise_scale < 1e-3


def test_quiet_small_loops_do_not_shut_out_a_long_loop_of_biased_odometry():
    laps, side = [planar(1, 0, np.pi / 10)] * 60, [planar(1)] * 249 + [planar(1, 0, np.pi / 2)]
    truth = np.array(list(accumulate(laps + 4 * side, np.matmul, initial=np.eye(4))))
    sigma, random = np.repeat([0.001, 0.01], 3), np.random.default_rng(0)

    def measured(kind, src, dst, bias=0.0):
        error = sigma * (random.standard_normal((len(src), 6)) + [0, 0, bias, bias, 0, 0])
        seen = se3.between(truth[src], truth[dst]) @ se3.exp(error)
        return Factors.of(
            kind, make_keys(0, src), make_keys(0, dst), seen, np.diag(0.01 / sigma**2)
        )

    team, poses = Team([0], Settings()), np.arange(len(truth))
    agent = team.agents[0]
    agent.add_factors(measured(Kind.ODOMETRY, poses[:-1], poses[1:], bias=0.6))
    agent.add_factors(measured(Kind.CLOSURE, poses[:40], poses[20:60]))
    assert statuses(converge(team))[0].noise_scale < 0.05
    agent.add_factors(measured(Kind.CLOSURE, poses[[40]], poses[[-1]]))
    assert statuses(converge(team))[0].kept == 41


def test_one_closure_gives_a_tentative_frame_and_more_make_it_firm():
    team = side_by_side(2)
    abreast(team, 0, 1, [5])
    converge(team)
    np.testing.assert_allclose(position(team, 1), [0, 2, 0], atol=1e-6)
    assert [s.tentative for s in statuses(team)] == [True, True]
    abreast(team, 1, 0, [20, 35], apart=-2.0)
    assert [s.tentative for s in statuses(converge(team))] == [False, False]


def test_two_closures_that_contradict_each_other_merge_nothing():
    team = side_by_side(2)
    abreast(team, 0, 1, [5])
    team.agents[0].add_factors(closure((0, 30), (1, 2), planar(1, 1, 2.0)))
    first, second = statuses(converge(team))
    assert first.frame != second.frame
    assert "closures that agree on a shared frame" in second.waiting_for


@pytest.mark.parametrize("witness", [1, 2])
def test_a_group_merged_on_a_false_closure_is_moved_when_true_ones_come(witness):
    team = side_by_side(3)
    abreast(team, 1, 2, [0, 12, 24, 36])
    team.agents[0].add_factors(closure((0, 30), (1, 2), planar(1, 1, 2.0)))
    converge(team)
    assert np.linalg.norm(position(team, 1) - [0, 2, 0]) > 10
    abreast(team, 0, witness, [0, 15, 30], apart=2.0 * witness)
    converge(team)
    for robot in range(3):
        np.testing.assert_allclose(position(team, robot, 39), [39, 2 * robot, 0], atol=1e-2)
    assert [s.rejected for s in statuses(team)] == [1, 1, 0]


def test_a_rejected_closure_comes_back_when_others_bear_it_out():
    team = side_by_side(1, count=60)
    agent = team.agents[0]
    agent.add_factors(closure((0, 0), (0, 50), planar(52.25)))
    converge(team)
    assert list(agent.closures().verdict) == [Verdict.REJECTED]
    for index in (10, 20, 30, 40, 49):  # each is only a little longer than the last
        agent.add_factors(closure((0, 0), (0, index), planar(1.045 * index)))
        converge(team)
    assert set(agent.closures().verdict) == {Verdict.KEPT}


@pytest.mark.parametrize("witness", [0, 1], ids=["its own", "a teammate's"])
@pytest.mark.parametrize(
    "information", [diagonal_information(0.5, 3.0), TIGHT], ids=["guess", "sure"]
)
def test_only_a_step_that_was_a_guess_yields_to_closures(witness, information):
    team = side_by_side(2)
    agent = team.agents[0]  # it is carried 200 m while its odometry restarts
    agent.add_factors(Factors.of(Kind.ODOMETRY, 39, 40, np.eye(4), information))
    agent.add_factors(line(0, 40, first=40))
    abreast(team, 0, 1, [0, 10, 20, 30])
    for k in (2, 18, 36):
        agent.add_factors(closure((witness, k), (0, 40 + k), planar(0, 200 - 2 * witness)))
    expected = [39, 0, 0] if information is TIGHT else [0, 200, 0]
    np.testing.assert_allclose(position(converge(team), 0, 40), expected, atol=0.01)


@pytest.mark.parametrize(("tight", "false"), [(10, 0), (100, 0), (10, 3), (1, 20)])
def test_few_closures_far_apart_still_show_the_noise_scale(tight, false):
    random, angle = np.random.default_rng(0), 2 * np.pi * np.arange(800) / 100
    truth = se3.from_xy_yaw(np.c_[16 * np.sin(angle), -16 * np.cos(angle), angle])
    team, src = Team([0], Settings()), np.arange(0, 700, 25)
    dst, wrong = (
        src + 100 * random.integers(1, (799 - src) // 100 + 1),
        random.permutation(28)[:false],
    )
    seen = se3.between(truth[src], truth[dst])
    dst[wrong] -= random.integers(20, 80, false)
    for kind, a, b, relative in (
        (Kind.ODOMETRY, np.arange(799), np.arange(1, 800), se3.between(truth[:-1], truth[1:])),
        (Kind.CLOSURE, src, dst, seen),
    ):
        measured = with_noise(relative, TIGHT, random)
        team.agents[0].add_factors(Factors.of(kind, a, b, measured, tight * TIGHT))
    verdicts = converge(team).agents[0].closures().verdict
    assert (verdicts[wrong] == Verdict.REJECTED).all() and (
        verdicts == Verdict.REJECTED
    ).sum() <= false + 1
    assert tight / 2 <= statuses(team)[0].noise_scale <= 2 * tight
