"""The paper preset, through whole agents and their packets."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag
from small_graphs import gtsam_graph, gtsam_values, slopes, tangle

from cord_ros.emulation.links import LinkProfile
from cord_ros.factors.keys import robot_of
from cord_ros.factors.problem import Problem
from cord_ros.formats.graphs.read import read_graph
from cord_ros.geometry import se3
from cord_ros.settings import Settings
from cord_ros.sim.mission import reports_of
from cord_ros.sim.run import solve
from cord_ros.sim.scenarios import scenario
from cord_ros.sim.team import Team
from cord_ros.solver.initialise import chordal_start
from cord_ros.solver.published_hessian import published_hessian
from cord_ros.solver.reference import optimise

TRIO = scenario("grid", 3, 8)
DELAYED = {"damping": 4.0, "mass": 0.7, "step": 0.1}


def paper(**changes):
    return Settings(**{"preset": "paper", "metric": "chordal", "quiet": False, **changes})


def run(graph, ticks, link=None, pairwise=False, **changes):
    start = chordal_start(graph)
    return solve(graph, paper(**changes), link, ticks=ticks, start=start, pairwise=pairwise)


def gap(result):
    problem = Problem.of(result.graph, result.settings.metric)
    return result.cost / problem.value(optimise(problem, chordal_start(result.graph))) - 1.0


def algorithm_2(graph, s, steps, delay):
    """The paper's listing in dense matrices, on GTSAM's Jacobians. The start is known to all."""
    twin = gtsam_graph(graph, s.metric, s.weights)
    halved = 0.5 if s.metric == "chordal" else 1.0
    history = [(chordal_start(graph), np.zeros((len(graph.keys), 6)))] * (delay + 1)
    masses = {}
    for k in range(1, steps + 1):
        (now, velocity), (sent, sent_velocity) = history[-1], history[-1 - delay]
        lag = delay * s.step * (s.prediction and s.method == "cord")
        predicted, velocity = sent @ se3.exp(lag * sent_velocity), velocity.copy()
        for robot in graph.robots:
            own = robot_of(graph.keys) == robot
            seen, axes = np.where(own[:, None, None], now, predicted), np.repeat(own, 6)
            hessian, descent = twin.linearize(gtsam_values(seen)).hessian()
            h = halved * hessian[axes][:, axes] + 1e-6 * np.eye(axes.sum())
            before = masses.get(robot, s.mass * h)
            mass = masses[robot] = s.mass * h if s.mass_model == "state" else before
            xi, force = velocity[own].ravel(), halved * descent[axes]
            if s.method == "cord":
                force -= (s.damping / (k * s.step) + 1e-6) / s.mass * mass @ xi
                force += block_diag(*se3.ad(velocity[own])).T @ mass @ xi
                force -= (mass - before) / s.step @ xi
                xi = xi + s.step * np.linalg.solve(mass, force)
            else:
                xi = np.linalg.solve(h, force)
            velocity[own] = xi.reshape(-1, 6)
        history.append((now @ se3.exp(s.step * velocity), velocity))
    return history[-1][0]


@pytest.mark.parametrize(
    ("delay", "changes"),
    [
        (0, {}),
        (0, {"mass_model": "constant"}),
        (0, {"metric": "geodesic", "step": 0.7}),
        (0, {"method": "jacobi"}),
        (3, DELAYED),
        (3, {**DELAYED, "prediction": False}),
        (3, {"method": "jacobi", "step": 0.5}),
    ],
)
def test_the_team_follows_the_papers_listing_step_for_step(delay, changes):
    result = run(TRIO, 1 + delay + 10, LinkProfile(delay), **changes)
    expected = algorithm_2(TRIO, paper(**changes), 10, delay)
    assert np.abs(expected - chordal_start(TRIO)).max() > 5e-3
    assert_allclose(result.poses, expected, atol=1e-7)


def test_the_chordal_hessian_is_gtsams_far_from_the_optimum():
    graph = tangle(sigma=0.7)
    problem, twin = Problem.of(graph, "chordal"), gtsam_graph(graph, "chordal", "isotropic")
    expected = 0.5 * twin.linearize(gtsam_values(graph.truth)).hessian()[0] + 1e-6 * np.eye(48)
    hessian = published_hessian(problem, problem.linearise(graph.truth), np.ones(15))
    assert_allclose(hessian.toarray(), expected, atol=1e-9)


def test_the_gradient_method_is_riemannian_gradient_descent():
    start, step = chordal_start(TRIO), 1e-5
    gradient = slopes(Problem.of(TRIO, "geodesic").value, start).reshape(-1, 6)
    result = run(TRIO, 2, method="gradient", metric="geodesic", step=step)
    assert_allclose(-se3.log(se3.between(start, result.poses)) / step, gradient, atol=1e-2)
    assert result.cost < result.trace[0].cost


def test_one_robot_with_the_gauss_newton_method_needs_a_few_steps():
    result = run(scenario("grid", 1, 64), 50, method="gauss-newton", metric="geodesic", quiet=True)
    assert result.converged
    assert result.trace[4].cost == pytest.approx(result.cost, rel=1e-8)
    assert result.trace[0].cost > 1.01 * result.cost
    assert gap(result) < 1e-8


def test_small_grid_ends_at_or_below_the_papers_cost(data):
    assert run(read_graph(data("benchmarks/smallGrid3D.g2o"), 5), 100).cost <= 1025.6


@pytest.mark.parametrize(
    ("link", "pairwise"), [(LinkProfile(delay=1, jitter=9, loss=0.1), False), (None, True)]
)
def test_it_descends_under_random_delay_and_with_one_pair_a_tick(link, pairwise):
    assert gap(run(TRIO, 100, link, pairwise, mass_model="constant", **DELAYED)) < 0.1 * gap(
        run(TRIO, 0)
    )


def test_pages_that_come_late_do_not_restart_the_damping(data):
    graph, link = read_graph(data("benchmarks/sphere2500.g2o"), 5), LinkProfile(1, 9, 0.1)
    result = run(graph, 60, link, mass_model="constant", **DELAYED | {"step": 0.2})
    assert result.cost < 1700  # from 1971, of which 1687 is the optimum


@pytest.mark.parametrize(
    ("made", "changes"), [(("grid", 3, 27), {}), (("blocks",), DELAYED | {"step": 0.2})]
)
def test_it_follows_a_graph_that_grows(made, changes):
    graph = scenario(*made)
    settings = Settings(preset="paper", **changes)
    assert gap(solve(graph, settings, ticks=160, reports=reports_of(graph, 4.0))) < 0.2


def test_robots_that_first_hear_each_other_at_different_ticks_share_a_clock():
    team = Team(TRIO.robots, paper(**DELAYED), LinkProfile(delay=5, jitter=20))
    for report in reports_of(TRIO, both_ends=True):
        team.feed(report)
    team.start_from(TRIO.keys, chordal_start(TRIO))
    for _ in range(30):
        team.tick()
    assert {agent.status().step for agent in team.agents.values()} == {30}


def test_the_trace_shows_energy_turning_kinetic_and_draining_away():
    trace = run(TRIO, 60, step=0.2, mass_model="constant").trace
    kinetic, potential = np.array([(s.kinetic, s.potential) for s in trace]).T
    released = potential[0] - potential[-1]
    assert kinetic[0] == 0.0
    assert kinetic.max() > 0.1 * released > 10 * kinetic[-1]
    assert np.diff(kinetic + potential).max() < 0.01 * released


def test_resting_while_answers_are_on_their_way_is_not_convergence():
    result = run(TRIO, 120, LinkProfile(delay=40), method="jacobi", quiet=True)
    assert gap(result) > 1e-4
    assert not result.converged


def test_it_converges_from_each_robots_own_frame_and_stays_planar():
    result = solve(scenario("streets", 2, 20), paper(step=0.7), ticks=80)
    assert gap(result) < 1e-3
    assert se3.is_planar(result.poses).all()


@pytest.mark.parametrize("metric", ["chordal", "geodesic"])
@pytest.mark.parametrize("changes", [{"step": 3.0}, {"method": "gradient"}])
def test_a_diverged_robot_holds_still_and_says_so(metric, changes):
    team = Team(TRIO.robots, paper(metric=metric, **changes))
    for report in reports_of(TRIO, both_ends=True):
        team.feed(report)
    for _ in range(60):
        team.tick()
    assert np.isfinite(team.poses(TRIO.keys)).all()
    assert not team.converged
    assert any("diverged" in "".join(a.status().waiting_for) for a in team.agents.values())
