"""Rotations as (..., 3, 3) arrays. Quaternions are (x, y, z, w), as in ROS and g2o."""

from __future__ import annotations

import numpy as np
from scipy.spatial.transform import Rotation

from cord_ros.support.arrays import Floats
from cord_ros.support.compiled import compiled

_HAT = np.zeros((3, 9))
_HAT[[0, 1, 2], [7, 2, 3]] = 1.0
_HAT[[0, 1, 2], [5, 6, 1]] = -1.0


def hat(w: Floats) -> Floats:
    """(..., 3) to the skew matrices (..., 3, 3) with hat(w) @ x = w x x."""
    return (w @ _HAT).reshape(*w.shape[:-1], 3, 3)


def skew_part(m: Floats) -> Floats:
    """vee(m - m'), of shape (..., 3)."""
    return m.reshape(*m.shape[:-2], 9) @ _HAT.T


def norm(x: Floats) -> Floats:
    """Euclidean length along the last axis."""
    return np.sqrt(np.einsum("...i,...i->...", x, x))


def exp_coefficients(angle: Floats) -> tuple[Floats, Floats]:
    """sin(a) / a and (1 - cos(a)) / a^2, accurate down to zero."""
    half = np.maximum(0.5 * angle, 1e-30)
    ratio = np.sin(half) / half
    return ratio * np.cos(half), 0.5 * ratio * ratio


@compiled
def exp(w: Floats) -> Floats:
    """Rotation vectors (..., 3) to matrices."""
    a, b = exp_coefficients(norm(w))
    k = hat(w)
    return np.eye(3) + a[..., None, None] * k + b[..., None, None] * (k @ k)


@compiled
def log(rotation: Floats) -> Floats:
    """Matrices to rotation vectors (..., 3), of length at most pi."""
    axis = 0.5 * skew_part(rotation)
    sine, cosine = norm(axis), 0.5 * (np.einsum("...ii->...", rotation) - 1.0)
    w = axis * (np.arctan2(sine, cosine) / np.maximum(sine, 1e-300))[..., None]
    half_turn = cosine < -0.99999  # the skew part vanishes here
    if half_turn.any():
        w[half_turn] = Rotation.from_matrix(rotation[half_turn]).as_rotvec()
    return w


def from_quaternion(q: Floats) -> Floats:
    """Normalises first. A zero or non-finite quaternion gives NaN, for the caller to screen."""
    with np.errstate(all="ignore"):
        q = q / np.abs(q).max(axis=-1, keepdims=True)
        q = q / norm(q)[..., None]
        k = hat(q[..., :3])
        return np.eye(3) + 2.0 * q[..., 3, None, None] * k + 2.0 * (k @ k)


def to_quaternion(rotation: Floats) -> Floats:
    """Unit quaternions with w >= 0."""
    w = log(rotation)
    half = np.maximum(0.5 * norm(w), 1e-30)[..., None]
    return np.concatenate([0.5 * w * np.sin(half) / half, np.cos(half)], axis=-1)


def nearest(m: Floats) -> Floats:
    """The rotation closest to each matrix. Matrices that act in the xy plane stay exactly so."""
    u, _, vt = np.linalg.svd(m)
    u[..., 2] *= np.sign(np.linalg.det(u @ vt))[..., None]
    flat = ~(m[..., 2, :2].any(axis=-1) | m[..., :2, 2].any(axis=-1)) & (m[..., 2, 2] >= 0)
    if not flat.any():
        return u @ vt
    yaw = np.arctan2(m[..., 1, 0] - m[..., 0, 1], m[..., 0, 0] + m[..., 1, 1])
    about_z = exp(yaw[..., None] * np.array([0.0, 0.0, 1.0]))
    return np.where(flat[..., None, None], about_z, u @ vt)
