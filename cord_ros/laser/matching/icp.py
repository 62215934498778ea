"""Robust point-to-line registration."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cord_ros.laser.matching.surface import Surface
from cord_ros.laser.plane import Points, Pose, dot, xy
from cord_ros.laser.tuning import TUNING
from cord_ros.support.arrays import Floats


class Fit(NamedTuple):
    pose: Pose
    information: Floats  # from the points alone, taken as independent
    matches: int
    corner: float  # how many of them face the direction that is held worst


def register(source: Surface, walls: Surface, start: Pose, prior: Floats) -> Fit:
    """The pose of `source` among `walls`. `prior` is the information of `start`.

    The source's normals need only point to the side that it was seen from.
    """
    pose, fit = start, Fit(start, np.zeros((3, 3)), 0, 0.0)
    for iteration in range(TUNING.iterations if len(walls.points) else 0):
        moved = pose.apply(source.points)
        distance, rows = walls.tree.query(xy(moved), distance_upper_bound=TUNING.capture)
        rows = rows % len(walls.points)
        normals = walls.normals[rows] / pose.turn
        paired = np.isfinite(distance) & (dot(normals, source.normals) > 0)
        errors = dot(walls.normals[rows], moved - walls.points[rows])[paired]
        if len(errors) < TUNING.least_points:
            return Fit(start, np.zeros((3, 3)), 0, 0.0)
        # The kernel narrows, so that the first steps reach far and the last ignore people.
        width = max(TUNING.capture / 2 ** (iteration + 1), TUNING.point_sigma)
        weights = 1 / (1 + (errors / width) ** 2) ** 2
        # A wall is the less certain, the further it is drawn on past its last point.
        weights = weights / (1 + (distance[paired] ** 2 - errors**2) / TUNING.cell**2)
        jacobian, corner = _jacobian(source.points[paired], normals[paired], weights)
        weighted = jacobian.T * (weights / TUNING.point_sigma**2)
        information, back = weighted @ jacobian, pose.to(start)
        pull = prior @ [back.at.real, back.at.imag, back.yaw] - weighted @ errors
        x, y, yaw = np.linalg.solve(information + prior, pull).tolist()
        pose = pose.then(Pose(complex(x, y), yaw))
        close = (np.abs(errors) < TUNING.inlier) & (distance[paired] < 2 * TUNING.cell)
        fit = Fit(pose, information, int(close.sum()), corner)
        if width == TUNING.point_sigma and max(abs(x), abs(y), 10 * abs(yaw)) < TUNING.settled:
            break
    return fit


def _jacobian(points: Points, normals: Points, weights: Floats) -> tuple[Floats, float]:
    """Of the distances to the walls, and the least eigenvalue of the normals' scatter."""
    axis, total = complex(weights @ normals**2), float(weights.sum())
    corner = (total - abs(axis)) / 2
    lever = (points.conj() * normals).imag
    if corner < TUNING.normal_variance * total:  # a corridor: noisy normals must not hold it
        across = np.sqrt(axis / abs(axis))
        normals = across * (normals / across).real
    return np.column_stack([normals.real, normals.imag, lever]), corner
