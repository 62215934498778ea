from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.linalg import block_diag
from small_graphs import gtsam_graph, gtsam_values, random_information, random_poses, slopes, tangle

from cord_ros.factors.kinds import Kind
from cord_ros.factors.problem import Problem
from cord_ros.geometry import se3
from cord_ros.solver.initialise import chordal_start
from cord_ros.solver.integrator import Dynamics, kinetic_energy, next_velocity, predict, retract
from cord_ros.solver.linear import Factorisation
from cord_ros.solver.reference import optimise
from cord_ros.support.arrays import apply, transposed


def factorised(matrix):
    return Factorisation(sparse.csc_matrix(matrix))


def gradient_at(problem, poses):
    return problem.gradient(problem.linearise(poses))


def robot_blocks(problem, poses):
    """The Hessian without what joins the first half of the poses to the second."""
    hessian, cut = problem.hessian(problem.linearise(poses)).matrix().toarray(), 3 * len(poses)
    return block_diag(hessian[:cut, :cut], hessian[cut:, cut:])


def test_a_step_is_algorithm_1_written_out_densely():
    random = np.random.default_rng(0)
    h, earlier = (root @ root.T + np.eye(12) for root in random.normal(size=(2, 12, 12)))
    xi, gradient = random.normal(size=(2, 12))
    m, d, dt = 0.8, 0.3, 0.5
    coadjoint = block_diag(*se3.ad(xi.reshape(2, 6))).T
    force = -gradient - d * h @ xi + coadjoint @ (m * h) @ xi - m * (h - earlier) / dt @ xi
    stepped = next_velocity(
        xi.reshape(2, 6),
        gradient.reshape(2, 6),
        factorised(h),
        Dynamics(m, d, dt),
        factorised(earlier),
    )
    assert_allclose(stepped.ravel(), xi + dt * np.linalg.solve(m * h, force))
    assert kinetic_energy(xi, factorised(h), m) == pytest.approx(0.5 * m * xi @ h @ xi)


def test_the_coadjoint_force_turns_the_velocity_but_does_no_work():
    graph = tangle()
    mass = robot_blocks(Problem.of(graph, "chordal"), graph.truth)
    xi = np.random.default_rng(0).normal(size=(8, 6))
    change = next_velocity(xi, 0 * xi, factorised(mass), Dynamics(1.0, 0.0, 1.0)) - xi
    assert np.linalg.norm(change) > 1.0
    assert xi.ravel() @ mass @ change.ravel() == pytest.approx(0.0, abs=1e-9)


@pytest.mark.parametrize("coadjoint", [True, False])
def test_a_free_body_keeps_its_world_momentum_only_with_the_coadjoint_force(coadjoint):
    random = np.random.default_rng(0)
    (inertia,), xi = random_information(random, 1), random.normal(size=(1, 6))
    pose, dynamics, mass = se3.identity(1), Dynamics(1.0, 0.0, 1e-3, coadjoint), factorised(inertia)
    before = xi @ inertia
    for _ in range(300):
        xi = next_velocity(xi, 0 * xi, mass, dynamics)
        pose = retract(pose, xi * dynamics.step)
    after = apply(transposed(se3.adjoint(se3.inverse(pose))), xi @ inertia)
    assert (np.linalg.norm(after - before) < 0.01 * np.linalg.norm(before)) == coadjoint


@pytest.mark.parametrize("metric", ["chordal", "geodesic"])
@pytest.mark.parametrize("seed", range(2))
def test_energy_never_rises_under_the_theorems_step_bound(metric, seed):
    """Theorem 1, with constant block-diagonal M and D. Its assumption is checked on the way."""
    random, graph = np.random.default_rng(seed), tangle(seed)
    problem, poses = Problem.of(graph, metric), graph.truth @ random_poses(random, 8, 0.1)
    h = factorised(robot_blocks(problem, poses))
    m, d, lipschitz = 0.8, 1.0, 4.0
    xi = random.normal(0.0, 0.1, (8, 6))  # at rest the bound allows no step at all

    def potential(x):
        return 0.5 * problem.chi2(x).sum()

    def squared(v):
        return 2.0 * kinetic_energy(v, h, m)

    energies = [potential(poses) + 0.5 * squared(xi)]
    too_far = next_velocity(xi, gradient_at(problem, poses), h, Dynamics(m, d, 2.0))
    assert potential(retract(poses, 2.0 * too_far)) + 0.5 * squared(too_far) > energies[0]
    for _ in range(80):
        g = gradient_at(problem, poses)
        a = next_velocity(xi, g, h, Dynamics(m, d, 1.0)) - xi
        fixed = 0.5 * np.vdot(g, h.solve(g)) / m + squared(a)
        dt = 2.0
        while dt > d / m * squared(xi) / (fixed + 0.5 * lipschitz * squared(xi + dt * a)):
            dt *= 0.9
        xi = next_velocity(xi, g, h, Dynamics(m, d, dt))
        ceiling = potential(poses) + dt * np.vdot(g, xi) + 0.5 * lipschitz * squared(dt * xi)
        poses = retract(poses, dt * xi)
        assert potential(poses) <= ceiling + 1e-12
        energies.append(potential(poses) + 0.5 * squared(xi))
    assert (np.diff(energies) <= 1e-12).all()
    assert energies[-1] < 0.7 * energies[0]


def test_without_mass_and_with_unit_damping_it_is_gradient_descent():
    graph = tangle()
    problem, ignored = Problem.of(graph, "geodesic"), np.ones((8, 6))
    gradient = gradient_at(problem, graph.truth)
    xi = next_velocity(ignored, gradient, factorised(np.eye(48)), Dynamics(0.0, 1.0, 1.0))
    assert_allclose(xi.ravel(), -slopes(problem.value, graph.truth), atol=1e-6)


def test_without_mass_and_with_the_hessian_as_damping_it_is_gtsams_gauss_newton():
    graph = tangle(priors=[Kind.POSE_PRIOR])
    problem = Problem.of(graph, "geodesic")
    at = problem.linearise(graph.truth)
    hessian = Factorisation(problem.hessian(at).matrix())
    xi = next_velocity(np.ones((8, 6)), problem.gradient(at), hessian, Dynamics(0.0, 1.0, 1.0))
    step = gtsam_graph(graph, "geodesic", "full").linearize(gtsam_values(graph.truth)).optimize()
    assert_allclose(xi, [step.at(row) for row in range(8)], atol=1e-9)


def test_the_dynamics_approach_the_overdamped_flow_as_the_mass_vanishes():
    graph = tangle()
    problem = Problem.of(graph, "geodesic")
    h = factorised(robot_blocks(problem, graph.truth))

    def flow(dynamics):
        poses, xi = graph.truth, np.zeros((8, 6))
        for _ in range(100):
            xi = next_velocity(xi, gradient_at(problem, poses), h, dynamics)
            poses = retract(poses, xi * dynamics.step)
        return poses

    limit = Dynamics(0.0, 1.0, 0.005)
    errors = [np.abs(flow(replace(limit, mass=m)) - flow(limit)).max() for m in (1.0, 0.1, 0.01)]
    assert errors[2] < 0.1 * errors[1] < 0.05 * errors[0]


@pytest.mark.parametrize("state_dependent", [True, False])
def test_the_dynamics_come_to_rest_at_the_optimum(state_dependent):
    graph = tangle(sigma=0.05)
    problem, poses, xi = Problem.of(graph, "chordal"), chordal_start(graph), np.zeros((8, 6))
    optimum, h = problem.value(optimise(problem, poses)), factorised(robot_blocks(problem, poses))
    for tick in range(1, 100):
        earlier, h = h, factorised(robot_blocks(problem, poses)) if state_dependent else h
        dynamics = Dynamics(0.8, 2.0 / tick + 0.2, 0.5)
        xi = next_velocity(xi, gradient_at(problem, poses), h, dynamics, earlier)
        poses = retract(poses, xi * dynamics.step)
    assert problem.value(poses) == pytest.approx(optimum, rel=1e-5)


def test_prediction_follows_a_steady_velocity_forwards_and_backwards():
    random = np.random.default_rng(0)
    poses, xi = random_poses(random, 4), random.normal(size=(4, 6))
    later = retract(retract(poses, 0.1 * xi), 0.1 * xi)
    assert_allclose(predict(poses, xi, np.full(4, 0.2)), later, atol=1e-12)
    assert_allclose(predict(later, xi, np.full(4, -0.2)), poses, atol=1e-12)
