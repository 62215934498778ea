"""The chordal and geodesic costs of each edge, as functions of its relative pose.

Both depend on inverse(X_src) @ X_dst alone, so one wrench and one stiffness, in the frame of
`dst`, give the whole gradient and Gauss-Newton Hessian. `chi2` is r'Wr, the wrench J'Wr and the
stiffness J'WJ: the wrench is the gradient of chi2 / 2.
"""

from __future__ import annotations

from typing import Protocol

import numpy as np

from cord_ros.factors import noise
from cord_ros.geometry import se3, so3
from cord_ros.support.arrays import Floats, apply, transposed
from cord_ros.support.compiled import compiled


class EdgeCost(Protocol):
    scale: float  # the reported cost is scale * sum(chi2)

    def wrench(self, relative: Floats) -> tuple[Floats, Floats]:
        """The wrench (n, 6), and chi2."""

    def stiffness(self, relative: Floats) -> Floats: ...


class Chordal:
    """kappa |R_i R_ij - R_j|^2 + tau |t_i + R_i t_ij - t_j|^2."""

    scale = 1.0

    def __init__(self, measurement: Floats, information: Floats) -> None:
        self.measurement = measurement
        self.kappa, self.tau = noise.isotropic_weights(information)

    def wrench(self, relative: Floats) -> tuple[Floats, Floats]:
        return _chordal_wrench(self.measurement, self.kappa, self.tau, relative)

    def stiffness(self, relative: Floats) -> Floats:
        return isotropic(2.0 * self.kappa, self.tau)


@compiled
def _chordal_wrench(
    measurement: Floats, kappa: Floats, tau: Floats, relative: Floats
) -> tuple[Floats, Floats]:
    miss: Floats = (relative - measurement)[:, :3]
    error: Floats = transposed(relative[:, :3, :3]) @ miss
    torque = kappa[:, None] * so3.skew_part(error[:, :, :3])
    squares: Floats = (miss * miss).sum(axis=1)
    chi2 = kappa * squares[:, :3].sum(axis=1) + tau * squares[:, 3]
    return np.hstack([torque, tau[:, None] * error[:, :, 3]]), chi2


class Geodesic:
    """r'Wr / 2, with r = log(inverse(X_ij) inverse(X_i) X_j)."""

    scale = 0.5

    def __init__(self, measurement: Floats, weight: Floats) -> None:
        self._measurement, self._weight = measurement, weight

    def wrench(self, relative: Floats) -> tuple[Floats, Floats]:
        return _geodesic_wrench(self._measurement, self._weight, relative)

    def stiffness(self, relative: Floats) -> Floats:
        return _geodesic_stiffness(self._measurement, self._weight, relative)


@compiled
def _geodesic_wrench(
    measurement: Floats, weight: Floats, relative: Floats
) -> tuple[Floats, Floats]:
    residual = se3.log(se3.between(measurement, relative))
    weighted = apply(weight, residual)
    jacobian = se3.inverse_right_jacobian(residual)
    return apply(transposed(jacobian), weighted), np.einsum("ni,ni->n", residual, weighted)


@compiled
def _geodesic_stiffness(measurement: Floats, weight: Floats, relative: Floats) -> Floats:
    jacobian = se3.inverse_right_jacobian(se3.log(se3.between(measurement, relative)))
    return transposed(jacobian) @ weight @ jacobian


class Position:
    """A position in the world frame, whatever the orientation."""

    scale = 0.5

    def __init__(self, measurement: Floats, information: Floats, *_: Floats) -> None:
        self._position, self._weight = measurement[:, :3, 3], information[:, 3:, 3:]

    def wrench(self, relative: Floats) -> tuple[Floats, Floats]:
        error = relative[:, :3, 3] - self._position
        force, wrench = apply(self._weight, error), np.zeros((len(error), 6))
        wrench[:, 3:] = apply(transposed(relative[:, :3, :3]), force)
        return wrench, np.einsum("ni,ni->n", error, force)

    def stiffness(self, relative: Floats) -> Floats:
        # Errors of one sigma curve the cost this much in rotation. Without it, fixes along a
        # straight line would leave the Hessian singular.
        stiffness = np.tile(np.diag([1.0, 1.0, 1.0, 0.0, 0.0, 0.0]), (len(relative), 1, 1))
        rotation = relative[:, :3, :3]
        stiffness[:, 3:, 3:] = transposed(rotation) @ self._weight @ rotation
        return stiffness


def isotropic(rotation: Floats, translation: Floats) -> Floats:
    return np.repeat(np.stack([rotation, translation], axis=1), 3, axis=1)[:, :, None] * np.eye(6)
