"""Each kernel against the numpy function that defines it."""

import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose
from teams import closure, line, pages_of, planar

from cord_ros.factors.batch import Factors
from cord_ros.geometry import se3, so3
from cord_ros.sim import run  # noqa: F401  (imports every module that has a kernel)
from cord_ros.support.compiled import DEFINITIONS, kernels

ANGLES = np.repeat([0, 1e-12, 1e-4, 9e-4, 2e-3, 0.099, 0.101, 1, 3, np.pi - 3e-3, np.pi - 1e-7], 6)
COUNT = len(ANGLES)
PAGE = pages_of(Factors.concatenate([line(0, 4), closure((0, 1), (2, 5), planar(1))]))[1]


def examples():
    random = np.random.default_rng(0)
    twists, wrenches = random.normal(size=(2, COUNT, 6))
    twists[:, :3] *= (ANGLES / so3.norm(twists[:, :3]))[:, None]
    poses, others = se3.exp(twists), se3.exp(wrenches)
    root = random.normal(size=(COUNT, 6, 6))
    weight, (kappa, tau) = root @ root.transpose(0, 2, 1), random.random((2, COUNT))
    src, dst, pair = (random.integers(*span, size=COUNT) for span in ((-1, 9), (0, 9), (0, 4)))
    keys, definite = random.integers(-(2**63), 2**63 - 1, size=COUNT), weight + np.eye(6)
    ranges = [wrenches[:, :3], twists[:, 3:], np.column_stack([kappa, tau, pair == 0]), poses]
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
        "points_range_wrench": ranges,
        "points_range_stiffness": ranges,
        "rigid_normal_equations": [
            *(twists[:, 3:].copy(), 3 * kappa, tau, random.normal(size=(5, COUNT, 3))),
            *(random.normal(size=(5, 3)), 1 + random.random(5), 10.0),
        ],
        "problem_edge_blocks": [poses, weight, tau],
        "se3_carry_covariance": [poses, weight],
        "gaussians_root": [definite],
        "gaussians_inverse": [definite],
        "gaussians_mahalanobis": [definite, twists],
        "arrays_scatter": [src, twists, 7],
        "linear_components": [200, 20 * dst, 20 * dst + 3 * pair],
        "chains_accumulate_steps": [poses, weight, pair == 0],
        "se3_compose": [poses, others],
        "se3_renormalised": [poses * (1 + 1e-3 * np.eye(4))],
        "state_offsets": [dst, pair, weight, poses, 0.1 * wrenches],
        "state_given": [dst, weight, wrenches],
        "coarse_mass_shares": [poses, weight, root, others],
        "coarse_mass_projected": [
            *(src, dst, random.integers(-1, 5, size=(COUNT, 4, 4)), poses, weight),
            *(random.normal(size=(9, 2, 6, 6)), 5),
        ],
        "entries_unpack": [PAGE, 0, 0, 0],
        "bootstrap_drawn_forces": [src, dst, keys, poses, root, 9],
        "bootstrap_drawn_residuals": [src, dst, keys, poses, root, random.normal(size=(9, 6, 32))],
    }


def assert_same(found, expected):
    for a, b in zip(*(x if isinstance(x, tuple) else [x] for x in (found, expected)), strict=True):
        if isinstance(a, (bytes, set)):
            assert a == b
        else:
            assert_allclose(a, b, rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("name", sorted(DEFINITIONS))
def test_a_kernel_equals_its_definition(name):
    arguments = examples()[name]
    assert_same(getattr(kernels, name)(*arguments), DEFINITIONS[name](*arguments))


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_damaged_page_is_read_or_refused_as_by_the_definition():
    random, outcomes = np.random.default_rng(0), set()
    for _ in range(2000):
        page = bytearray(PAGE[: random.choice([len(PAGE)] * 5 + [6, 100])])
        page[random.integers(1, len(page))] = random.choice([0, 1, 2, 3, 22, 0x4F, 0x7F, 0xFF])
        read = []
        for unpack in (kernels.entries_unpack, DEFINITIONS["entries_unpack"]):
            try:
                read.append(unpack(bytes(page), 0, 0, 0))
            except ValueError:
                read.append(None)
        assert read[0] == read[1]
        outcomes.add(read[0] is None)
    assert outcomes == {True, False}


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
    *arguments, _ = examples()["bootstrap_drawn_forces"]
    with pytest.raises(IndexError):
        kernels.bootstrap_drawn_forces(*arguments, 1)
    with pytest.raises(IndexError):
        kernels.analyse(2, np.array([0]), np.array([2]))


def test_a_checkout_that_was_never_built_reaches_the_same_cost():
    program = (
        "from cord_ros.sim.run import solve; from cord_ros.sim.scenarios import scenario;"
        "from cord_ros.support.compiled import kernels;"
        "print(kernels is None, solve(scenario('grid', 2, 27)).cost)"
    )
    without = "import sys; sys.modules['cord_ros._kernels'] = None;"
    built, bare = (
        subprocess.check_output([sys.executable, "-c", start + program], text=True).split()
        for start in ("", without)
    )
    assert (built[0], bare[0]) == ("False", "True")
    assert float(bare[1]) == pytest.approx(float(built[1]), rel=1e-6)
