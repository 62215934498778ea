"""The chordal and geodesic costs of each edge, as functions of its relative pose.

Both depend on inverse(X_src) @ X_dst alone, so one wrench and one stiffness, in the frame of
`dst`, give the whole gradient and Gauss-Newton Hessian. `chi2` is r'Wr, the wrench J'Wr and the
stiffness J'WJ: the wrench is the gradient of chi2 / 2.
"""

from __future__ import annotations

from typing import Protocol

import numpy as np

from cord_ros.arrays import Floats, apply, transposed
from cord_ros.compiled import compiled
from cord_ros.factors import noise
from cord_ros.factors.batch import Factors, Kind
from cord_ros.geometry import se3, so3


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
        return _isotropic(2.0 * self.kappa, self.tau)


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


class WithPositions:
    """Another cost, with the rows that are position priors weighed in the world frame instead."""

    def __init__(self, base: EdgeCost, factors: Factors) -> None:
        self.scale = base.scale
        self._base = base
        self._rows = np.flatnonzero(factors.kind == Kind.POSITION_PRIOR)
        self._position = factors.measurement[self._rows, :3, 3]
        self._weight = factors.information[self._rows, 3:, 3:]

    def wrench(self, relative: Floats) -> tuple[Floats, Floats]:
        wrench, chi2 = self._base.wrench(relative)
        error = relative[self._rows, :3, 3] - self._position
        force = apply(self._weight, error)
        wrench[self._rows, :3] = 0.0
        wrench[self._rows, 3:] = apply(transposed(relative[self._rows, :3, :3]), force)
        chi2[self._rows] = np.einsum("ni,ni->n", error, force)
        return wrench, chi2

    def stiffness(self, relative: Floats) -> Floats:
        stiffness = self._base.stiffness(relative)
        rotation = relative[self._rows, :3, :3]
        # Errors of one sigma curve the cost this much in rotation. Without it, fixes along a
        # straight line would leave the Hessian singular.
        stiffness[self._rows] = np.diag([1.0, 1.0, 1.0, 0.0, 0.0, 0.0])
        stiffness[self._rows, 3:, 3:] = transposed(rotation) @ self._weight @ rotation
        return stiffness


def _isotropic(rotation: Floats, translation: Floats) -> Floats:
    return np.repeat(np.stack([rotation, translation], axis=1), 3, axis=1)[:, :, None] * np.eye(6)


def edge_cost(factors: Factors, metric: str, weights: str) -> EdgeCost:
    """The cost of factors whose information is already positive definite where measured."""
    cost: EdgeCost
    if metric == "chordal":
        cost = Chordal(factors.measurement, factors.information)
    elif weights == "isotropic":
        cost = Geodesic(
            factors.measurement, _isotropic(*noise.isotropic_weights(factors.information))
        )
    else:
        cost = Geodesic(factors.measurement, noise.completed(factors.information))
    return WithPositions(cost, factors) if (factors.kind == Kind.POSITION_PRIOR).any() else cost


def equivalent_information(factors: Factors, metric: str, weights: str) -> Floats:
    """Positive definite weights under which the geodesic cost is this cost, for small residuals."""
    if (metric, weights) == ("geodesic", "full"):
        information = noise.completed(factors.information)
    else:
        kappa, tau = noise.isotropic_weights(factors.information)
        information = _isotropic((1 + (metric == "chordal")) * kappa, tau)
        position = factors.kind == Kind.POSITION_PRIOR
        information[position] = factors.information[position]
    return information + noise.MIN_INFORMATION * np.eye(6)
