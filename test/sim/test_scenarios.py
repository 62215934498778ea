from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from cord_ros.errors import CordError
from cord_ros.factors import noise
from cord_ros.factors.keys import index_of, robot_of
from cord_ros.factors.kinds import Kind
from cord_ros.factors.problem import Problem
from cord_ros.geometry import se3, so3
from cord_ros.sim.scenarios import SCENARIOS, scenario, with_false_closures
from cord_ros.solver.linear import components

each = pytest.mark.parametrize("name", SCENARIOS)


def apart(factors):
    return robot_of(factors.src) != robot_of(factors.dst)


def truths(graph, factors):
    return graph.truth[graph.rows(factors.src)], graph.truth[graph.rows(factors.dst)]


def test_the_grid_is_the_papers():
    graph = scenario("grid")
    assert np.bincount(robot_of(graph.keys)).tolist() == [125] * 4
    assert {tuple(p) for p in graph.truth[:, :3, 3]} == set(np.ndindex(10, 10, 5))
    assert_allclose(so3.norm(se3.between(*truths(graph, graph.factors))[:, :3, 3]), 1.0)
    sigma = np.einsum("nii->ni", graph.factors.information) ** -0.5
    for rows, degrees, metres in (
        (~apart(graph.factors), (1, 3), (0.05, 0.15)),
        (apart(graph.factors), (3, 10), (0.1, 0.3)),
    ):
        for values, (low, high) in (
            (np.degrees(sigma[rows, :3]), degrees),
            (sigma[rows, 3:], metres),
        ):
            assert low <= values.min() < low + 0.2 * (high - low)
            assert high - 0.2 * (high - low) < values.max() <= high


def test_the_grid_closes_loops_at_the_papers_rates():
    factors = scenario("grid", 64).factors
    within = (factors.kind == Kind.CLOSURE) & ~apart(factors)
    assert within.sum() / (64 * (300 - 124)) == pytest.approx(0.2, abs=0.015)
    assert apart(factors).sum() / (112 * 25) == pytest.approx(0.3, abs=0.03)


def test_streets_are_planar_and_seldom_closed():
    graph = scenario("streets")
    assert se3.is_planar(graph.truth).all()
    assert se3.is_planar(graph.factors.measurement).all()
    assert noise.is_planar(graph.factors.information).all()
    assert 0.01 < (graph.factors.kind == Kind.CLOSURE).sum() / len(graph.keys) < 0.06


@pytest.mark.parametrize(("name", "axes"), [("grid", 6), ("streets", 3)])
def test_the_noise_is_what_the_information_states(name, axes):
    graph = scenario(name, 16, 300)
    chi2 = Problem.of(graph, "geodesic").chi2(graph.truth)
    assert chi2.mean() == pytest.approx(axes, rel=0.03)
    assert chi2[apart(graph.factors)].mean() == pytest.approx(axes, rel=0.15)


@each
@pytest.mark.parametrize(("robots", "poses"), [(1, 2), (2, 3), (3, 17), (7, 126), (64, 40)])
def test_any_size_is_one_connected_mission(name, robots, poses):
    graph = scenario(name, robots, poses, seed=robots)
    f, count = graph.factors, robots * poses
    assert graph.robots == list(range(robots))
    assert len(np.unique(graph.ids)) == len(graph.truth) == count
    assert not components(count, graph.rows(f.src), graph.rows(f.dst)).any()
    assert (np.diff(graph.stamps.reshape(robots, poses)) > 0).all()
    odometry = f.kind == Kind.ODOMETRY
    assert (f.dst[odometry] == graph.keys[index_of(graph.keys) > 0]).all()
    assert Problem.of(graph, "chordal").value(graph.guess, odometry) < 1e-12
    assert_allclose(graph.guess[::poses], graph.truth[::poses], atol=1e-12)


@each
def test_the_seed_alone_decides(name):
    a, b, c = (with_false_closures(scenario(name, 2, 60, s), 0.3, seed=s)[0] for s in (1, 1, 2))
    assert np.array_equal(a.factors.measurement, b.factors.measurement)
    assert not np.array_equal(a.factors.measurement, c.factors.measurement)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("maze",), "choose from blocks, grid, streets"),
        (("grid", 0), "1 to 1024 robots"),
        (("grid", 4, 1), "2 to 250000 poses"),
        (("streets", 4, 10**9), "2 to 250000 poses"),
    ],
)
def test_an_impossible_scenario_is_refused(arguments, cause):
    with pytest.raises(CordError, match=cause):
        scenario(*arguments)


@each
@pytest.mark.parametrize(("share", "group"), [(0.3, 1), (0.7, 5)])
def test_false_closures_look_true_but_are_far_off(name, share, group):
    clean = scenario(name)
    graph, is_false = with_false_closures(clean, share, group)
    false, true = graph.factors[is_false], clean.factors[clean.factors.kind == Kind.CLOSURE]
    assert (false.kind == Kind.CLOSURE).all()
    assert len(false) / (len(false) + len(true)) == pytest.approx(share, abs=0.005)
    assert 0 < apart(false).sum() < len(false)
    assert np.isin(false.information, true.information).all()
    lengths = [np.median(so3.norm(f.measurement[:, :3, 3])) for f in (false, true)]
    assert lengths[0] < 2 * lengths[1]
    assert se3.is_planar(false.measurement).all() == (name != "grid")
    error = (false.measurement - se3.between(*truths(graph, false)))[:, :3, 3]
    assert so3.norm(error).min() >= 2.0
    pairs = np.sort(np.column_stack([graph.factors.src, graph.factors.dst]), axis=1)
    assert len(np.unique(pairs, axis=0)) == len(pairs)
    kept = Problem.of(graph, "chordal").value(graph.truth, ~is_false)
    assert kept == pytest.approx(Problem.of(clean, "chordal").value(clean.truth))


def test_the_look_alikes_of_a_group_agree_with_one_another():
    graph, is_false = with_false_closures(scenario("streets"), 0.3, group=5)
    false = graph.factors[is_false]
    false = false[np.lexsort([false.src, false.dst - false.src])]
    follows = np.flatnonzero((np.diff(false.src) == 1) & (np.diff(false.dst) == 1))
    assert len(follows) == len(false) - np.ceil(len(false) / 5)
    (src, dst), (next_src, next_dst) = (truths(graph, false[follows + k]) for k in (0, 1))
    implied = se3.between(next_src, src) @ false.measurement[follows] @ se3.between(dst, next_dst)
    assert so3.norm((implied - false.measurement[follows + 1])[:, :3, 3]).max() < 1.0


@pytest.mark.parametrize("group", [1, 5])
def test_false_closures_do_not_depend_on_how_the_truth_was_rounded(group):
    graph = scenario("grid")
    nudged = graph.truth @ se3.exp(np.random.default_rng(0).normal(0, 1e-10, (len(graph.keys), 6)))
    a, b = (
        with_false_closures(replace(graph, truth=truth), 0.3, group)[0].factors
        for truth in (graph.truth, nudged)
    )
    assert np.array_equal(a.src, b.src) and np.array_equal(a.dst, b.dst)
    np.testing.assert_allclose(a.measurement, b.measurement, atol=1e-7)


def test_false_closures_need_no_truth():
    graph = scenario("grid")
    spoilt, is_false = with_false_closures(replace(graph, truth=None), 0.2)
    assert Problem.of(spoilt, "geodesic").chi2(graph.truth)[is_false].min() > 50


@pytest.mark.parametrize(
    ("size", "share", "group", "cause"),
    [
        ((2, 27), 1.0, 1, "from 0 to below 1"),
        ((2, 27), 0.5, 0, "at least 1 member"),
        ((1, 2), 0.5, 1, "no closure"),
        ((2, 2), 0.9, 1, "too small"),
        ((2, 8), 0.9, 9, "too small"),
    ],
)
def test_impossible_false_closures_are_refused(size, share, group, cause):
    with pytest.raises(CordError, match=cause):
        with_false_closures(scenario("grid", *size), share, group)
