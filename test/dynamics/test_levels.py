"""The state and the two levels of the mass, against dense linear algebra and finite differences."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from teams import converge, fed

from cord_ros.dynamics.block import Block, Subgraph
from cord_ros.dynamics.coarse import Coarse
from cord_ros.dynamics.coarse_mass import following
from cord_ros.dynamics.impulse import Impulse
from cord_ros.dynamics.tolerance import Tolerance
from cord_ros.geometry import se3
from cord_ros.sim.scenarios import scenario
from cord_ros.solver.integrator import retract
from cord_ros.support.work import finish

RANDOM = np.random.default_rng(0)


@pytest.fixture
def solved():
    """One robot's coarse level at the optimum, all its rows, and the whole problem over them."""
    team = converge(fed(scenario("grid", 1, 64), robust=False))
    coarse = team.agents[0]._estimator.dynamics.coarse
    rows = np.arange(len(coarse.state.bodies))
    return Coarse(coarse.state, coarse.anchors), rows, Subgraph(coarse.state, coarse.anchors, rows)


def beams(state, rows):
    """The dense matrix that takes twists of the knots to twists of the poses."""
    ends, shares = following(state, rows)
    matrix = np.zeros((len(rows), 6, len(state.knots), 6))
    for k in range(2):
        matrix[rows, :, ends[:, k]] += shares[:, k]
    return matrix.reshape(6 * len(rows), -1)


def test_poses_stay_where_they_are_put_and_follow_a_rigid_motion_of_the_knots(solved):
    coarse, rows, _ = solved
    state, motion = coarse.state, se3.exp(RANDOM.normal(size=6))
    poses = retract(state.poses(rows), RANDOM.normal(0, 0.05, (len(rows), 6)))
    state.place(rows, poses)
    assert_allclose(state.poses(rows), poses, atol=1e-12)
    state.move_knots(motion @ state.knots.pose)
    assert_allclose(state.poses(rows), motion @ poses, atol=1e-11)


def test_poses_follow_their_knots_as_the_beams_say(solved):
    coarse, rows, _ = solved
    state, twists = coarse.state, RANDOM.normal(0, 1e-6, (len(coarse.state.knots), 6))
    before, expected = state.poses(rows), beams(state, rows) @ twists.ravel()
    state.move_knots(retract(state.knots.pose, twists))
    moved = se3.log(se3.between(before, state.poses(rows))).ravel()
    assert np.linalg.norm(moved - expected) < 0.1 * np.linalg.norm(
        expected
    )  # it ignores the strain


def test_the_coarse_forces_are_exactly_the_projected_gradient(solved):
    coarse, rows, whole = solved
    state, awake = coarse.state, np.ones(len(coarse.state.knots), bool)
    state.place(rows, retract(state.poses(rows), RANDOM.normal(0, 0.02, (len(rows), 6))))
    assert finish(Block(state, coarse.anchors, awake, ~awake).kick(Tolerance.rough(np.inf))) is None
    gradient = whole.problem.gradient(whole.problem.linearise(state.poses(rows)), whole.weight)
    expected = beams(state, rows).T @ gradient.ravel()
    assert_allclose(
        finish(coarse.forces()).gradient.ravel(), expected, atol=1e-9 * abs(expected).max()
    )


def test_the_coarse_mass_is_the_projected_hessian(solved):
    coarse, rows, whole = solved
    state, beam = coarse.state, beams(coarse.state, rows)
    hessian = whole.problem.hessian(whole.problem.linearise(state.poses(rows)), whole.weight)
    force = RANDOM.normal(size=(len(state.knots), 6))
    expected = np.linalg.solve(beam.T @ hessian.matrix().toarray() @ beam, force.ravel())
    found = finish(coarse.prepared()).solve(force).ravel()
    assert np.linalg.norm(found - expected) < 0.03 * np.linalg.norm(expected)


def test_a_rank_six_update_equals_a_new_factorisation(solved):
    coarse, _, _ = solved
    state, constraints = coarse.state, coarse.state.graph.constraints
    poses, last = state.knots.pose.copy(), np.argsort(constraints.dst - constraints.src)[-3:]
    force = RANDOM.normal(size=(len(poses), 6))
    expected = finish(coarse.prepared()).solve(force)
    constraints.weight[last] = 0.0
    mass = finish(Coarse(state, coarse.anchors).prepared())
    assert not np.allclose(mass.solve(force), expected, rtol=1e-3)
    for constraint in last:
        Impulse(state, mass, constraint).strike(1.0)
        state.move_knots(poses)
    assert_allclose(mass.solve(force), expected, atol=1e-6 * abs(expected).max())
