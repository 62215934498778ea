"""The costs of ranges and sightings, which measure a point of `dst` and not its whole pose."""

from __future__ import annotations

import numpy as np

from cord_ros.factors import noise
from cord_ros.geometry import so3
from cord_ros.support.arrays import Floats, apply, transposed
from cord_ros.support.compiled import compiled

# Nothing turns a point landmark, so this much stiffness keeps the Hessian regular.
_SPIN = np.diag([1e-6] * 3 + [0.0] * 3)
_LEVEL = 0.25  # sigmas of a usual error, for the curvature across a level ray
_FLOOR = 1e-2  # of a planar range's weight, that keeps its ends level
_TOUCHING = 1e-9  # metres, within which a ray has no direction


def reached(relative: Floats, point: Floats) -> Floats:
    """A point of `dst`, in the frame of `src`."""
    return apply(relative[:, :3, :3], point) + relative[:, :3, 3]


def _pull(relative: Floats, point: Floats, force: Floats) -> Floats:
    """The wrench on `dst` of a force at its point, which is given in the frame of `src`."""
    force = np.einsum("nji,nj->ni", relative[:, :3, :3], force)
    return np.hstack([apply(so3.hat(point), force), force])


class Range:
    """The distance from an antenna on `src`, where `sensor` is, to one at `point` on `dst`.

    One without information in z is planar: its ends stand on one floor, and are held there lightly.
    """

    scale = 0.5

    def __init__(self, sensor: Floats, information: Floats, point: Floats, distance: Floats):
        weight = information[:, 3, 3]
        values = np.column_stack([distance, weight, information[:, 5, 5] < _FLOOR * weight])
        # On a floor only the difference in height counts. As a lever, a mast would tilt its robot.
        mast = point * [0, 0, 1] * values[:, 2:]
        self._operands = sensor[:, :3, 3] - mast, point - mast, values

    def wrench(self, relative: Floats) -> tuple[Floats, Floats]:
        return _range_wrench(*self._operands, relative)

    def stiffness(self, relative: Floats) -> Floats:
        return _range_stiffness(*self._operands, relative)


def _ray(
    antenna: Floats, point: Floats, planar: Floats, relative: Floats
) -> tuple[Floats, Floats, Floats]:
    """The gradient of its length, that length, and how far a planar one is off the floor."""
    gap = reached(relative, point) - antenna
    lift = planar * (gap[:, 2] - point[:, 2] + antenna[:, 2])
    gap[:, 2] -= lift
    length = np.maximum(so3.norm(gap), _TOUCHING)
    gap[:, 2] *= 1 - planar
    return gap / length[:, None], length, lift


@compiled
def _range_wrench(
    antenna: Floats, point: Floats, values: Floats, relative: Floats
) -> tuple[Floats, Floats]:
    distance, weight, planar = values.T
    direction, length, lift = _ray(antenna, point, planar, relative)
    error = length - distance
    force = direction * error[:, None]
    force[:, 2] += _FLOOR * lift
    return _pull(relative, point, weight[:, None] * force), weight * (error**2 + _FLOOR * lift**2)


@compiled
def _range_stiffness(antenna: Floats, point: Floats, values: Floats, relative: Floats) -> Floats:
    _, weight, planar = values.T
    direction, length, _ = _ray(antenna, point, planar, relative)
    # Level rays measure height only to second order, and Gauss-Newton would leap in it.
    curvature = _LEVEL / (1.0 + length * np.sqrt(weight)) - direction[:, 2] ** 2
    upwards = np.sqrt(np.where(planar, _FLOOR, curvature.clip(0)))[:, None] * [0, 0, 1]
    rays = np.stack([_pull(relative, point, d) for d in (direction, upwards)], axis=2)
    return weight[:, None, None] * rays @ transposed(rays) + _SPIN


class Sighting:
    """The `point` of `dst` was seen at the origin of `seen`, with errors along the axes of that."""

    scale = 0.5

    def __init__(self, seen: Floats, information: Floats, point: Floats, _: Floats):
        axes, weight = seen[:, :3, :3], noise.completed(information)[:, 3:, 3:]
        self._seen, self._weight = seen[:, :3, 3], axes @ weight @ transposed(axes)
        self._point = point

    def wrench(self, relative: Floats) -> tuple[Floats, Floats]:
        error = reached(relative, self._point) - self._seen
        force = apply(self._weight, error)
        return _pull(relative, self._point, force), np.einsum("ni,ni->n", error, force)

    def stiffness(self, relative: Floats) -> Floats:
        rotation = relative[:, :3, :3]
        jacobian = np.concatenate([-rotation @ so3.hat(self._point), rotation], axis=2)
        return transposed(jacobian) @ self._weight @ jacobian + _SPIN
