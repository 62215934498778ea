import gtsam
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import expm
from small_graphs import random_poses, slopes

from cord_ros.geometry import se3, so3

# Both sides of each switch between a series and a closed form.
ANGLES = [0.0, 1e-9, 9.9e-4, 1.01e-3, 1.99e-3, 2.01e-3, 0.099, 0.101, 1.0, 3.1]
any_twist = st.lists(st.floats(-1.8, 1.8), min_size=6, max_size=6).map(np.array)


def twists(angle):
    values = np.random.default_rng(0).normal(size=(5, 6))
    values[:, :3] *= angle / np.linalg.norm(values[:, :3], axis=1, keepdims=True)
    return values


def matrix_of(twist):
    a, b, c, x, y, z = twist
    return np.array([[0, -c, b, x], [c, 0, -a, y], [-b, a, 0, z], [0, 0, 0, 0]])


@pytest.mark.parametrize("angle", ANGLES)
def test_exp_is_the_matrix_exponential_and_log_its_inverse(angle):
    poses = np.array([expm(matrix_of(twist)) for twist in twists(angle)])
    assert_allclose(se3.exp(twists(angle)), poses, atol=1e-12)
    assert_allclose(se3.log(poses), twists(angle), atol=1e-11)


@pytest.mark.parametrize("angle", ANGLES)
def test_inverse_right_jacobian_is_the_derivative_of_log(angle):
    for twist in twists(angle):
        expected = slopes(lambda pose: se3.log(pose[0]), se3.exp(twist[None])).T
        assert_allclose(se3.inverse_right_jacobian(twist), expected, atol=1e-8)


def test_adjoint_and_log_are_gtsams():
    for pose in random_poses(np.random.default_rng(0), 10):
        assert_allclose(se3.adjoint(pose), gtsam.Pose3(pose).AdjointMap(), atol=1e-12)
        assert_allclose(se3.log(pose), gtsam.Pose3.Logmap(gtsam.Pose3(pose)), atol=1e-9)


@given(any_twist, any_twist)
def test_ad_is_the_matrix_commutator(a, b):
    commutator = matrix_of(a) @ matrix_of(b) - matrix_of(b) @ matrix_of(a)
    assert_allclose(matrix_of(se3.ad(a) @ b), commutator, atol=1e-12)


@given(any_twist, any_twist)
def test_the_coadjoint_force_is_kirchhoffs_and_does_no_work(twist, momentum):
    (w, v), (angular, linear) = twist.reshape(2, 3), momentum.reshape(2, 3)
    expected = [np.cross(angular, w) + np.cross(linear, v), np.cross(linear, w)]
    force = se3.coadjoint(twist, momentum)
    assert_allclose(force, np.concatenate(expected), atol=1e-12)
    assert force @ twist == pytest.approx(0.0, abs=1e-12)


def test_inverse_and_between_are_matrix_algebra():
    a, b = random_poses(np.random.default_rng(0), 20).reshape(2, 10, 4, 4)
    assert_allclose(se3.inverse(a), np.linalg.inv(a), atol=1e-12)
    assert_allclose(se3.between(a, b), np.linalg.solve(a, b), atol=1e-12)


def test_between_loses_nothing_far_from_the_origin():
    rotation, far = so3.exp(np.array([0.3, -1.0, 2.0])), np.full(3, 2.0**40)
    relative = se3.between(se3.pose(rotation, far), se3.pose(rotation, far + [1.0, 0.0, 0.0]))
    assert_allclose(relative[:3, 3], rotation[0], atol=1e-15)


def test_a_quarter_turn_in_each_notation():
    pose = np.array([[0, -1, 0, 3], [1, 0, 0, 4], [0, 0, 1, 0], [0, 0, 0, 1.0]])
    values = np.array([3, 4, 0, 0, 0, 0.5**0.5, 0.5**0.5])
    assert_allclose(se3.from_xy_yaw(np.array([3, 4, np.pi / 2])), pose, atol=1e-15)
    assert_allclose(se3.from_xyz_quaternion(values), pose, atol=1e-15)
    assert_allclose(se3.to_xyz_quaternion(pose), values, atol=1e-15)


def test_only_in_plane_twists_keep_a_pose_planar():
    planar = se3.is_planar(se3.exp(0.1 * np.eye(6)))
    assert np.flatnonzero(planar).tolist() == se3.IN_PLANE
    assert np.flatnonzero(~planar).tolist() == se3.OFF_PLANE


def test_renormalising_squares_the_error():
    random = np.random.default_rng(0)
    poses = random_poses(random, 10)
    poses[:, :3, :3] += 1e-8 * random.normal(size=(10, 3, 3))
    clean = se3.renormalised(poses)
    assert_allclose(clean[:, :3, :3], so3.nearest(poses[:, :3, :3]), atol=1e-14)
    assert (clean[:, :, 3] == poses[:, :, 3]).all()


@pytest.mark.parametrize("height", [1.0, 0.0])
@given(twist=any_twist)
def test_fit_recovers_a_rigid_motion_also_from_flat_points(height, twist):
    points, motion = np.random.default_rng(0).normal(size=(9, 3)) * [1, 1, height], se3.exp(twist)
    assert_allclose(se3.fit(points, points @ motion[:3, :3].T + motion[:3, 3]), motion, atol=1e-10)
