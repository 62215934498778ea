import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from cord_ros.geometry import so3

ANGLES = [0.0, 1e-200, 1e-9, 1e-3, 0.5, 2.0, 2.99, 3.01, np.pi - 1e-7]


def turns(angle):
    axes = np.vstack([np.eye(3), np.random.default_rng(0).normal(size=(20, 3))])
    return angle * axes / np.linalg.norm(axes, axis=1, keepdims=True)


def test_hat_is_the_cross_product_and_skew_part_undoes_it():
    w, x = np.random.default_rng(0).normal(size=(2, 10, 3))
    assert_allclose((so3.hat(w) @ x[..., None])[..., 0], np.cross(w, x))
    assert_allclose(so3.skew_part(so3.hat(w) + np.ones((3, 3))), 2 * w)


@pytest.mark.parametrize("angle", ANGLES)
def test_exp_and_log_agree_with_scipy(angle):
    w = turns(angle)
    matrices = Rotation.from_rotvec(w).as_matrix()
    assert_allclose(so3.exp(w), matrices, atol=1e-14)
    assert_allclose(so3.log(matrices), w, rtol=1e-12, atol=1e-13)


@pytest.mark.parametrize("angle", [np.pi, 4.0, 2 * np.pi, 100.0])
def test_log_takes_the_short_way_round(angle):
    rotations = so3.exp(turns(angle))
    w = so3.log(rotations)
    assert (so3.norm(w) <= np.pi + 1e-12).all()
    assert_allclose(so3.exp(w), rotations, atol=1e-12)


@pytest.mark.parametrize("angle", ANGLES)
@pytest.mark.parametrize("scale", [1.0, -3.0, 1e-200, 1e200])
def test_quaternions_are_scalar_last_and_of_any_length(angle, scale):
    rotation = Rotation.from_rotvec(turns(angle))
    assert_allclose(so3.to_quaternion(rotation.as_matrix()), rotation.as_quat(), atol=1e-12)
    assert_allclose(
        so3.from_quaternion(scale * rotation.as_quat()), rotation.as_matrix(), atol=1e-14
    )


@pytest.mark.parametrize("q", [[0.0, 0, 0, 0], [np.nan, 0, 0, 1], [np.inf, 0, 0, 1]])
def test_a_quaternion_that_is_no_rotation_gives_nan(q):
    assert np.isnan(so3.from_quaternion(np.array(q))).any()


def test_nearest_solves_wahbas_problem_also_for_reflections():
    matrices = np.random.default_rng(0).normal(size=(30, 3, 3))
    assert (np.linalg.det(matrices) < 0).any()
    expected = [Rotation.align_vectors(m.T, np.eye(3))[0].as_matrix() for m in matrices]
    assert_allclose(so3.nearest(matrices), expected, atol=1e-10)


def test_nearest_keeps_a_shrunken_planar_rotation_planar():
    rotation = so3.exp(np.array([0.0, 0.0, 2.5]))
    nearest = so3.nearest(rotation * [1e-3, 1e-3, 0.0])
    assert_allclose(nearest, rotation, atol=1e-14)
    assert (nearest[2] == [0, 0, 1]).all()


@pytest.mark.parametrize("batch", [(), (0,), (2, 5)])
def test_any_batch_shape_is_kept(batch):
    rotations = so3.exp(np.ones((*batch, 3)))
    assert rotations.shape == (*batch, 3, 3)
    assert so3.log(rotations).shape == (*batch, 3)
