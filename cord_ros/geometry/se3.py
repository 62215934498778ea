"""Poses as (..., 4, 4) arrays and twists as (..., 6), rotation first."""

from __future__ import annotations

import numpy as np

from cord_ros.geometry import so3
from cord_ros.support.arrays import Floats, apply, transposed
from cord_ros.support.compiled import compiled

OFF_PLANE = [0, 1, 5]
IN_PLANE = [2, 3, 4]

_AD = np.zeros((6, 6, 6))
_AD[:3, :3, :3] = _AD[:3, 3:, 3:] = _AD[3:, 3:, :3] = so3.hat(np.eye(3))


def identity(count: int) -> Floats:
    return np.tile(np.eye(4), (count, 1, 1))


def pose(rotation: Floats, translation: Floats) -> Floats:
    out = np.zeros((*translation.shape[:-1], 4, 4))
    out[..., :3, :3] = rotation
    out[..., :3, 3] = translation
    out[..., 3, 3] = 1.0
    return out


def from_xyz_quaternion(values: Floats) -> Floats:
    """(..., 7) as x y z qx qy qz qw. A zero quaternion gives NaN."""
    return pose(so3.from_quaternion(values[..., 3:]), values[..., :3])


def to_xyz_quaternion(poses: Floats) -> Floats:
    return np.concatenate([poses[..., :3, 3], so3.to_quaternion(poses[..., :3, :3])], axis=-1)


def from_xy_yaw(values: Floats) -> Floats:
    return pose(so3.exp(values[..., 2:] * np.array([0.0, 0.0, 1.0])), values * [1.0, 1.0, 0.0])


@compiled
def inverse(poses: Floats) -> Floats:
    back = transposed(poses[..., :3, :3])
    return pose(back, -apply(back, poses[..., :3, 3]))


@compiled
def compose(a: Floats, b: Floats) -> Floats:
    return a @ b


@compiled
def between(a: Floats, b: Floats) -> Floats:
    """inverse(a) @ b, subtracting positions first so that distance from the origin is harmless."""
    back = transposed(a[..., :3, :3])
    return pose(back @ b[..., :3, :3], apply(back, b[..., :3, 3] - a[..., :3, 3]))


@compiled
def exp(twists: Floats) -> Floats:
    w, v = twists[..., :3], twists[..., 3:]
    angle = so3.norm(w)[..., None]
    a, b = so3.exp_coefficients(angle)
    c = np.where(angle < 1e-3, 1 / 6, (1.0 - a) / np.maximum(angle, 1e-3) ** 2)
    wv = np.cross(w, v)
    return pose(so3.exp(w), v + b * wv + c * np.cross(w, wv))


@compiled
def log(poses: Floats) -> Floats:
    w, t = so3.log(poses[..., :3, :3]), poses[..., :3, 3]
    half = np.maximum(0.5 * so3.norm(w), 1e-3)[..., None]
    c = (1.0 - half / np.tan(half)) / (4.0 * half * half)
    wt = np.cross(w, t)
    return np.concatenate([w, t - 0.5 * wt + c * np.cross(w, wt)], axis=-1)


def interpolate(a: Floats, b: Floats, share: float) -> Floats:
    return a @ exp(share * log(between(a, b)))


@compiled
def adjoint(poses: Floats) -> Floats:
    """Ad(X), (..., 6, 6): carries a twist from X's frame into its parent's."""
    rotation = poses[..., :3, :3]
    out = np.zeros((*poses.shape[:-2], 6, 6))
    out[..., :3, :3] = out[..., 3:, 3:] = rotation
    out[..., 3:, :3] = so3.hat(poses[..., :3, 3]) @ rotation
    return out


def ad(twists: Floats) -> Floats:
    """The Lie bracket as a matrix: ad(a) @ b = [a, b]."""
    return (twists @ _AD.reshape(6, 36)).reshape(*twists.shape[:-1], 6, 6)


def coadjoint(twists: Floats, momenta: Floats) -> Floats:
    """ad*_twist(momentum)."""
    return apply(transposed(ad(twists)), momenta)


def inverse_right_jacobian(twists: Floats) -> Floats:
    """The derivative of log(exp(twist) exp(d)) in d at zero, (..., 6, 6)."""
    angle = so3.norm(twists[..., :3])[..., None, None]
    small = angle < 0.1
    a = np.where(small, 1.0, angle)
    sine, divisor = np.sin(a), 4.0 * a * (np.cos(a) - 1.0)
    square = angle * angle
    second = np.where(small, 1 / 12 - square * square / 30240, 2 / a**2 + (a + 3 * sine) / divisor)
    fourth = np.where(small, -1 / 720 - square / 15120, (1 / a**2 + (a + sine) / divisor) / a**2)
    bracket = ad(twists)
    twice = bracket @ bracket
    return np.eye(6) + 0.5 * bracket + second * twice + fourth * (twice @ twice)


@compiled
def carry_wrench(poses: Floats, wrenches: Floats) -> Floats:
    """Wrenches (..., 6) in the frames of `poses`, as seen from their parents."""
    return apply(transposed(adjoint(inverse(poses))), wrenches)


@compiled
def carry_covariance(poses: Floats, covariance: Floats) -> Floats:
    """Covariances (..., 6, 6) of twists in the frames of `poses`, as seen from their parents."""
    carry = adjoint(poses)
    return carry @ covariance @ transposed(carry)


@compiled
def renormalised(poses: Floats) -> Floats:
    """Undo the rounding that long products leave in rotations (one Newton step)."""
    rotation = poses[..., :3, :3]
    return pose(
        rotation @ (1.5 * np.eye(3) - 0.5 * transposed(rotation) @ rotation), poses[..., :3, 3]
    )


def is_planar(poses: Floats, tolerance: float = 1e-9) -> Floats:
    """Whether each pose only turns about z and moves in xy."""
    return (np.abs(poses[..., 2, :] - [0.0, 0.0, 1.0, 0.0]) <= tolerance).all(axis=-1)


def fit(source: Floats, target: Floats) -> Floats:
    """The rigid motion that best carries the (n, 3) points `source` onto `target`."""
    source_mean, target_mean = source.mean(axis=0), target.mean(axis=0)
    u, _, vt = np.linalg.svd((target - target_mean).T @ (source - source_mean))
    u[:, 2] *= np.sign(np.linalg.det(u @ vt))
    return pose(u @ vt, target_mean - u @ vt @ source_mean)
