"""Each kernel against the numpy function that defines it."""

import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from cord_ros.compiled import DEFINITIONS, kernels
from cord_ros.geometry import se3, so3
from cord_ros.graph.problem import block_matrix
from cord_ros.sim import run  # noqa: F401  (imports every module that has a kernel)
from cord_ros.solver.linear import Factorisation

ANGLES = np.repeat([0, 1e-12, 1e-4, 9e-4, 2e-3, 0.099, 0.101, 1, 3, np.pi - 3e-3, np.pi - 1e-7], 6)
COUNT = len(ANGLES)


def examples():
    random = np.random.default_rng(0)
    twists, wrenches = random.normal(size=(2, COUNT, 6))
    twists[:, :3] *= (ANGLES / so3.norm(twists[:, :3]))[:, None]
    poses, others = se3.exp(twists), se3.exp(wrenches)
    root = random.normal(size=(COUNT, 6, 6))
    weight, (kappa, tau) = root @ root.transpose(0, 2, 1), random.random((2, COUNT))
    ends, pair = random.integers(9, size=(COUNT, 2)), random.integers(4, size=COUNT)
    return {
        "so3_exp": [twists[:, :3]],
        "so3_log": [poses[:, :3, :3]],
        "se3_exp": [twists],
        "se3_log": [poses],
        "se3_inverse": [poses],
        "se3_between": [poses, others],
        "se3_adjoint": [poses],
        "se3_carry_wrench": [poses, wrenches],
        "integrator_retract": [others, twists],
        "costs_chordal_wrench": [others, kappa, tau, others @ poses],
        "costs_geodesic_wrench": [others, weight, others @ poses],
        "costs_geodesic_stiffness": [others, weight, others @ poses],
        "problem_edge_blocks": [poses, weight, tau],
        "coarse_segment_sums": [poses, weight, random.normal(size=(9, 6, 12)), ends, pair, 4],
    }


def assert_same(found, expected):
    for a, b in zip(*(x if isinstance(x, tuple) else [x] for x in (found, expected)), strict=True):
        assert_allclose(a, b, rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("name", sorted(DEFINITIONS))
def test_a_kernel_equals_its_definition(name):
    arguments = examples()[name]
    assert_same(getattr(kernels, name)(*arguments), DEFINITIONS[name](*arguments))


def test_kernels_broadcast_and_take_any_layout():
    poses, others = examples()["se3_between"]
    for a, b in (
        (poses[:5, None], others[None, ::-3]),
        (np.asfortranarray(poses), others[0]),
        (poses[:0], np.eye(4, dtype=int)),
    ):
        assert_same(se3.between(a, b), np.linalg.inv(a) @ b)
    with pytest.raises(ValueError, match="mismatch"):
        se3.exp(np.zeros((3, 5)))


@pytest.mark.filterwarnings("error")
def test_an_unknown_pose_stays_unknown_without_a_warning():
    assert np.isnan(se3.log(np.full((4, 4), np.nan))).all()
    assert np.isnan(se3.exp(np.full(6, np.nan))[:3]).all()


def test_an_edge_out_of_range_is_refused():
    *arguments, _ = examples()["coarse_segment_sums"]
    with pytest.raises(IndexError):
        kernels.coarse_segment_sums(*arguments, 1)


@pytest.mark.parametrize(("size", "edges"), [(1, 0), (7, 0), (40, 30), (40, 90), (25, 600)])
@pytest.mark.parametrize("shift", [1.0, -0.3])
def test_the_block_factorisation_agrees_with_a_dense_solver(size, edges, shift):
    random = np.random.default_rng(edges)
    (a, b), across = random.integers(size, size=(2, edges)), random.normal(size=(edges, 6, 6))
    own, back = np.arange(size), across.transpose(0, 2, 1)
    ridge = np.tile(np.diag([1, 2, 3, 4, 5, shift]), (size, 1, 1))
    blocks = [back @ across, np.tile(np.eye(6), (edges, 1, 1)), back, across, ridge]
    matrix = block_matrix(np.r_[a, b, a, b, own], np.r_[a, b, b, a, own], np.vstack(blocks), size)
    right, dense = random.normal(size=(size, 6)), matrix.toarray()
    dense += np.diag(np.where(dense.diagonal() > 0, 0.01 * dense.diagonal(), 1.0))
    factorisation = Factorisation(matrix, 0.01)
    solved = factorisation.solve(right)
    assert_allclose(solved.ravel(), np.linalg.solve(dense, right.ravel()), atol=1e-8)
    assert_allclose(factorisation.times(solved), right, atol=1e-8)


@pytest.mark.parametrize("value", [1.0, np.nan])
def test_a_singular_block_matrix_is_refused(value):
    with pytest.raises(RuntimeError, match="singular"):
        Factorisation(sparse.bsr_matrix(np.full((12, 12), value), blocksize=(6, 6)))


def test_a_checkout_that_was_never_built_reaches_the_same_cost():
    program = (
        "from cord_ros.sim.run import solve; from cord_ros.sim.scenarios import scenario;"
        "from cord_ros.compiled import kernels;"
        "print(kernels is None, solve(scenario('grid', 2, 27)).cost)"
    )
    without = "import sys; sys.modules['cord_ros._kernels'] = None;"
    built, bare = (
        subprocess.check_output([sys.executable, "-c", start + program], text=True).split()
        for start in ("", without)
    )
    assert (built[0], bare[0]) == ("False", "True")
    assert float(bare[1]) == pytest.approx(float(built[1]), rel=1e-6)
