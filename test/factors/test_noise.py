import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from small_graphs import random_information

from cord_ros.factors import noise

SPATIAL = np.diag([1.0, 2.0, 4.0, 10.0, 20.0, 40.0])[None]
PLANAR = np.diag([0.0, 0.0, 7.0, 10.0, 30.0, 0.0])[None]


def test_isotropic_weights_follow_se_syncs_rules_in_3d_and_2d():
    kappa, tau = noise.isotropic_weights(np.vstack([SPATIAL, PLANAR]))
    assert_allclose(kappa, [3 / (2 * 1.75), 7.0])
    assert_allclose(tau, [3 / 0.175, 15.0])


def test_isotropic_weights_invert_each_block_and_ignore_the_rest():
    information = random_information(np.random.default_rng(0), 5)
    kappa, tau = noise.isotropic_weights(information)
    assert_allclose(kappa, [1.5 / np.trace(np.linalg.inv(m[:3, :3])) for m in information])
    assert_allclose(tau, [3.0 / np.trace(np.linalg.inv(m[3:, 3:])) for m in information])


def test_completing_fills_only_the_unmeasured_axes():
    assert noise.is_planar(np.vstack([SPATIAL, PLANAR, 0 * PLANAR])).tolist() == [0, 1, 0]
    assert_allclose(noise.completed(PLANAR)[0], np.diag([7, 7, 7, 10, 30, 15]))
    assert (noise.completed(SPATIAL) == SPATIAL).all()


def test_a_ros_covariance_has_translation_first():
    information, repaired = noise.information_from_covariance(np.diag([1.0, 2, 4, 5, 10, 20])[None])
    assert_allclose(information[0], np.diag([0.2, 0.1, 0.05, 1.0, 0.5, 0.25]))
    assert not repaired.any()


@pytest.mark.parametrize("unmeasured", [0.0, 1e6, 1e300])
def test_zero_and_huge_variances_mean_unmeasured(unmeasured):
    covariance = np.diag([0.1, 1 / 30, unmeasured, unmeasured, unmeasured, 1 / 7])[None]
    assert_allclose(noise.information_from_covariance(covariance)[0], PLANAR)


def test_one_non_finite_covariance_leaves_the_others_alone():
    covariance = np.tile(np.eye(6), (3, 1, 1))
    covariance[0, 1, 2], covariance[2, 0, 0] = np.nan, np.inf
    information, _ = noise.information_from_covariance(covariance)
    assert np.isnan(information[[0, 2]]).all()
    assert_allclose(information[1], np.eye(6))


def test_information_survives_a_trip_through_a_covariance():
    information = np.vstack([PLANAR, random_information(np.random.default_rng(0), 5)])
    back, repaired = noise.information_from_covariance(
        noise.covariance_from_information(information)
    )
    assert_allclose(back, information, atol=1e-10)
    assert not repaired.any()


def test_repair_drops_cross_blocks_first_and_so_keeps_the_isotropic_weights():
    sound = random_information(np.random.default_rng(0), 2)
    broken = sound.copy()
    broken[1, 0, 5] = broken[1, 5, 0] = 1e3
    clean, repaired = noise.make_definite(broken)
    assert repaired.tolist() == [False, True]
    assert_allclose(clean[0], sound[0])
    assert not clean[1, :3, 3:].any()
    assert_allclose(noise.isotropic_weights(clean), noise.isotropic_weights(sound))


@given(st.lists(st.floats(-1e12, 1e12), min_size=36, max_size=36))
def test_any_finite_matrix_is_made_definite_on_its_positive_axes(values):
    matrix = np.reshape(values, (1, 6, 6))
    matrix[np.abs(matrix) < 1e-100] = 0.0
    (clean,), _ = noise.make_definite(matrix)
    measured = np.diag(matrix[0]) > 0
    assert (clean == clean.T).all()
    assert (np.diag(clean) == np.diag(matrix[0]) * measured).all()
    assert not clean[~measured].any()
    scale = np.sqrt(np.diag(clean)[measured])
    assert (np.linalg.eigvalsh(clean[measured][:, measured] / np.outer(scale, scale)) > 0).all()
    assert not noise.make_definite(clean[None])[1].any()
