"""Poses in the plane. Points and directions are complex numbers."""

from __future__ import annotations

import cmath
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cord_ros.geometry import se3
from cord_ros.support.arrays import Floats

Points = NDArray[Any]  # complex


class Pose(NamedTuple):
    at: complex = 0j
    yaw: float = 0.0

    @classmethod
    def of(cls, matrix: Floats) -> Pose:
        """A 4 x 4 pose seen from above."""
        return cls(complex(matrix[0, 3], matrix[1, 3]), math.atan2(matrix[1, 0], matrix[0, 0]))

    @property
    def turn(self) -> complex:
        return cmath.rect(1.0, self.yaw)

    @property
    def vector(self) -> Floats:
        return np.array([self.at.real, self.at.imag, self.yaw])

    def matrix(self) -> Floats:
        return se3.from_xy_yaw(self.vector)

    def apply(self, points: Any) -> Any:
        return self.at + self.turn * points

    def then(self, step: Pose) -> Pose:
        return Pose(self.apply(step.at), math.remainder(self.yaw + step.yaw, math.tau))

    def to(self, other: Pose) -> Pose:
        """The other pose in this one's frame."""
        yaw = math.remainder(other.yaw - self.yaw, math.tau)
        return Pose((other.at - self.at) / self.turn, yaw)

    def inverse(self) -> Pose:
        return self.to(Pose())

    def exceeds(self, limits: tuple[float, float]) -> bool:
        return abs(self.at) >= limits[0] or abs(self.yaw) >= limits[1]


def xy(points: Points) -> Floats:
    return np.ascontiguousarray(points, complex).view(float).reshape(-1, 2)


def dot(a: Points, b: Points) -> Floats:
    return np.asarray(a.real * b.real + a.imag * b.imag)


def variances(metres: float, radians: float) -> Floats:
    """Like every 3 x 3 matrix here: x, y and yaw, in the frame of the pose that is measured."""
    return np.diag([metres**2, metres**2, radians**2])


def spatial_information(covariance: Floats) -> Floats:
    """As a factor has it: 6 x 6, rotation first, and zero off the plane."""
    information, axes = np.zeros((6, 6)), [3, 4, 2]
    inverse = np.linalg.inv(covariance)
    information[np.ix_(axes, axes)] = (inverse + inverse.T) / 2
    return information
