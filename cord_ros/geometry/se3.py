"""Poses as (..., 4, 4) arrays and twists as (..., 6), rotation first."""

from __future__ import annotations

import numpy as np

from cord_ros.arrays import Floats, apply, transposed
from cord_ros.geometry import so3

OFF_PLANE = [0, 1, 5]
IN_PLANE = [2, 3, 4]

_AD = np.zeros((6, 6, 6))
_AD[:3, :3, :3] = _AD[:3, 3:, 3:] = _AD[3:, 3:, :3] = so3.hat(np.eye(3))


# The functions that every step calls work with the batch on the last axis, where numpy is fastest.


def _columns(vectors: Floats) -> tuple[Floats, Floats]:
    columns = np.ascontiguousarray(vectors.reshape(-1, 6).T)
    return columns[:3], columns[3:]


def _rows(first: Floats, second: Floats) -> Floats:
    return np.ascontiguousarray(np.concatenate([first, second]).T)


def _times(matrices: Floats, vectors: Floats) -> Floats:
    return np.einsum("ijn,jn->in", matrices, vectors)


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


def inverse(poses: Floats) -> Floats:
    back = transposed(poses[..., :3, :3])
    return pose(back, -apply(back, poses[..., :3, 3]))


def between(a: Floats, b: Floats) -> Floats:
    """inverse(a) @ b, subtracting positions first so that distance from the origin is harmless."""
    back, shifted = np.zeros(a.shape), np.array(np.broadcast_to(b, np.broadcast(a, b).shape), float)
    back[..., :3, :3], back[..., 3, 3] = transposed(a[..., :3, :3]), 1.0
    shifted[..., :3, 3] -= a[..., :3, 3]
    return back @ shifted


def exp(twists: Floats) -> Floats:
    w, v = _columns(twists)
    angle = np.sqrt((w * w).sum(axis=0))
    a, b = so3.exp_coefficients(angle)
    c = np.where(angle < 1e-3, 1 / 6, (1.0 - a) / np.maximum(angle, 1e-3) ** 2)
    k = so3.hat_columns(w)
    wv = _times(k, v)
    out = np.zeros((4, 4, len(angle)))
    out[:3, :3] = a * k + (b * w)[:, None] * w
    out[:3, 3] = v + b * wv + c * _times(k, wv)
    diagonal = out.reshape(16, -1)[::5]
    diagonal[:3] -= b * angle * angle
    diagonal += 1.0
    return np.ascontiguousarray(out.reshape(16, -1).T).reshape(*twists.shape[:-1], 4, 4)


def log(poses: Floats) -> Floats:
    rows = np.ascontiguousarray(poses.reshape(-1, 16).T).reshape(4, 4, -1)
    w, t = so3.log_columns(rows[:3, :3]), rows[:3, 3]
    half = np.maximum(0.5 * np.sqrt((w * w).sum(axis=0)), 1e-3)
    c = (1.0 - half / np.tan(half)) / (4.0 * half * half)
    k = so3.hat_columns(w)
    wt = _times(k, t)
    return _rows(w, t - 0.5 * wt + c * _times(k, wt)).reshape(*poses.shape[:-2], 6)


def interpolate(a: Floats, b: Floats, share: float) -> Floats:
    return a @ exp(share * log(between(a, b)))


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


def _inverse_jacobian_coefficients(twists: Floats) -> tuple[Floats, Floats]:
    angle = so3.norm(twists[..., :3])
    small = angle < 0.1
    a = np.where(small, 1.0, angle)
    sine, divisor = np.sin(a), 4.0 * a * (np.cos(a) - 1.0)
    square = angle * angle
    second = np.where(small, 1 / 12 - square * square / 30240, 2 / a**2 + (a + 3 * sine) / divisor)
    fourth = np.where(small, -1 / 720 - square / 15120, (1 / a**2 + (a + sine) / divisor) / a**2)
    return second, fourth


def inverse_right_jacobian(twists: Floats) -> Floats:
    """The derivative of log(exp(twist) exp(d)) in d at zero, (..., 6, 6)."""
    second, fourth = _inverse_jacobian_coefficients(twists)
    a = ad(twists)
    a2 = a @ a
    return np.eye(6) + 0.5 * a + second[..., None, None] * a2 + fourth[..., None, None] * (a2 @ a2)


def pull_back(twists: Floats, covectors: Floats) -> Floats:
    """inverse_right_jacobian(twist)' @ covector for (n, 6) of each, without forming the matrix."""
    second, fourth = _inverse_jacobian_coefficients(twists)
    kw, kv = map(so3.hat_columns, _columns(twists))
    torque, force = total_torque, total_force = _columns(covectors)
    for coefficient in (-0.5, second, 0.0, fourth):  # each pass applies minus ad'
        torque, force = _times(kw, torque) + _times(kv, force), _times(kw, force)
        total_torque = total_torque + coefficient * torque
        total_force = total_force + coefficient * force
    return _rows(total_torque, total_force).reshape(covectors.shape)


def carry_wrench(poses: Floats, wrenches: Floats) -> Floats:
    """Wrenches (n, 6) in the frames of `poses`, as seen from their parents."""
    rows = np.ascontiguousarray(poses.reshape(-1, 16).T).reshape(4, 4, -1)
    torque, force = (_times(rows[:3, :3], half) for half in _columns(wrenches))
    return _rows(torque + _times(so3.hat_columns(rows[:3, 3]), force), force)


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
