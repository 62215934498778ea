import numpy as np
import pytest
from small_graphs import random_poses, tangle

from cord_ros.arrays import apply
from cord_ros.geometry import se3
from cord_ros.graph.problem import Problem
from cord_ros.solver import coarse
from cord_ros.solver.basis import GROUND, beam
from cord_ros.solver.mass import WorldMass


def dense_prolongation(basis, poses, centre, knots):
    blocks, matrix = basis.prolongation(poses, centre), np.zeros((len(poses), 6, knots, 6))
    for row, (a, b) in enumerate(basis.knots()):
        matrix[row, :, a], matrix[row, :, b] = blocks[row, :, :6], blocks[row, :, 6:]
    return matrix.reshape(6 * len(poses), -1)


def test_equal_knots_move_the_trajectory_rigidly():
    poses = random_poses(np.random.default_rng(0), 20)
    twist = np.arange(1.0, 7.0)
    blocks = beam(poses, np.full((20, 2), 0.1), 4).prolongation(poses, np.zeros(3))
    np.testing.assert_allclose(
        apply(se3.adjoint(poses), blocks @ np.tile(twist, 2)), np.tile(twist, (20, 1))
    )


def test_between_knots_a_chain_bends_with_no_force_left_on_it():
    graph = tangle(poses=12, sigma=0.0)
    chain = graph.factors[:11]
    chain.information[:] = np.diag([4.0] * 3 + [0.5] * 3)
    problem = Problem.of(type(graph)(graph.keys, graph.ids, chain), "geodesic")
    basis = beam(graph.truth, np.tile([1 / 4.0, 1 / 0.5], (12, 1)), 2)
    forces = problem.hessian(problem.linearise(graph.truth)) @ dense_prolongation(
        basis, graph.truth, np.zeros(3), 2
    )
    np.testing.assert_allclose(forces[6:-6], 0.0, atol=1e-8)


@pytest.mark.parametrize("metric", ["geodesic", "chordal"])
def test_two_shares_add_up_to_the_galerkin_step(metric):
    graph = tangle(poses=24)
    problem, poses = Problem.of(graph, metric), graph.truth
    at, basis = problem.linearise(poses), beam(poses, np.full((24, 2), 0.1), 5)
    p = dense_prolongation(basis, poses, np.zeros(3), 5)
    gradient, hessian = p.T @ problem.gradient(at).ravel(), p.T @ problem.hessian(at) @ p

    shares = []
    for half, centre in ((0, np.zeros(3)), (1, np.array([30.0, -20.0, 5.0]))):
        weight = 1.0 * (np.arange(len(at.chi2)) % 2 == half)
        blocks = basis.prolongation(poses, centre)
        shares.append(
            coarse.project(problem, at, weight, basis.knots(), blocks, poses[:, :3, 3], centre)
        )
    system = coarse.CoarseSystem(shares)
    step, fall = system.solve(
        *coarse.restrict(
            basis.knots(), basis.prolongation(poses, np.zeros(3)), problem.gradient(at)
        )
    )
    assert list(system.knots) == [0, 1, 2, 3, 4, GROUND]
    np.testing.assert_allclose(
        hessian @ step[:5].ravel(), -gradient, atol=1e-4 * np.abs(gradient).max()
    )
    assert fall == pytest.approx(gradient @ np.linalg.pinv(hessian, 1e-10) @ gradient, rel=1e-4)


def test_a_world_mass_is_exact_after_rigid_motion():
    graph = tangle(priors=[2])
    problem = Problem.of(graph, "geodesic")
    hessian, right = problem.hessian(problem.linearise(graph.truth)), np.ones((8, 6))
    mass = WorldMass(hessian, graph.truth)
    mass.follow(se3.exp(np.array([0.3, -1.0, 2.0, 50.0, 0.0, 7.0])) @ graph.truth)
    assert max(mass.drift) < 1e-9
    np.testing.assert_allclose(hessian @ mass.solve(right).ravel(), 1.0, atol=1e-7)
