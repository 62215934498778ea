"""Robust point-to-line registration."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cord_ros.laser.matching.surface import Surface
from cord_ros.laser.plane import Points, Pose, dot, xy
from cord_ros.laser.tuning import TUNING
from cord_ros.support.arrays import Floats


class Registration(NamedTuple):
    pose: Pose
    information: Floats  # from the points alone, taken as independent
    matches: int
    corner: float  # how many of them face the direction that is held worst
    closeness: Floats  # of each point to its wall, from 1 down to 0; NaN if it found none

    @property
    def score(self) -> float:
        return float(np.nansum(self.closeness))

    def gain_over(self, other: Registration) -> float:
        """In the points that both could pair, as a map always covers more of what lies behind."""
        return float(np.nansum(self.closeness - other.closeness))


def register(source: Surface, walls: Surface, start: Pose, prior: Floats) -> Registration:
    """The pose of `source` among `walls`. `prior` is the information of `start`.

    The source's normals need only point to the side that it was seen from.
    """
    closeness = np.full(len(source.points), np.nan)
    no_fit = Registration(start, np.zeros((3, 3)), 0, 0.0, closeness)
    if not len(walls.points):
        return no_fit
    pose, width = start, TUNING.capture / 2
    for _ in range(TUNING.iterations):
        moved = pose.apply(source.points)
        distance, rows = walls.tree.query(xy(moved), distance_upper_bound=TUNING.capture)
        normals = walls.normals.take(rows, mode="clip") / pose.turn
        found = rows < len(walls.points)
        on_walls = np.flatnonzero(found & (dot(normals, source.normals) > 0))
        loose = np.flatnonzero(found & (normals == 0))
        if len(on_walls) + len(loose) < TUNING.least_points:
            return no_fit
        # A point on no wall holds both ways, as two weak walls that cross.
        paired, crossing = np.concatenate([on_walls, loose, loose]), np.ones(len(loose))
        normals = np.concatenate([normals[on_walls], crossing, 1j * crossing])
        distance = distance[paired]
        before = errors = dot(normals * pose.turn, moved[paired] - walls.points[rows[paired]])
        # A wall is the less certain, the further it is drawn on past its last point.
        trust = 1 / (1 + (distance**2 - errors**2) / TUNING.cell**2)
        trust[len(on_walls) :] *= TUNING.loose_weight
        kernel = trust / (1 + (errors / width) ** 2) ** 2
        jacobian, corner = _jacobian(source.points[paired], normals, kernel)
        pull = prior @ pose.to(start).vector
        for _ in range(2):  # pairing costs more than solving, so each serves twice
            weights = trust / (TUNING.point_sigma * (1 + (errors / width) ** 2)) ** 2
            weighted = jacobian * weights
            information = weighted @ jacobian.T
            step = np.linalg.solve(information + prior, pull - weighted @ before)
            errors = before + step @ jacobian
        x, y, yaw = step.tolist()
        pose = pose.then(Pose(complex(x, y), yaw))
        stride = max(abs(x), abs(y), 5 * abs(yaw))
        if width == TUNING.point_sigma and stride < TUNING.settled:
            break
        # The kernel narrows with the steps: the first reach far, and the last ignore people.
        width = min(max(4 * stride, width / 3, TUNING.point_sigma), width)
    closeness[on_walls] = 1 / (1 + (errors[: len(on_walls)] / TUNING.point_sigma) ** 2)
    errors = np.append(errors[: len(on_walls)], distance[len(on_walls) :][: len(loose)])
    close = errors[(np.abs(errors) < TUNING.inlier) & (distance[: len(errors)] < 2 * TUNING.cell)]
    return Registration(pose, information, len(close), corner, closeness)


def _jacobian(points: Points, normals: Points, weights: Floats) -> tuple[Floats, float]:
    """Of the distances to the walls, and the least eigenvalue of the normals' scatter."""
    axis, total = complex(weights @ normals**2), float(weights.sum())
    corner = (total - abs(axis)) / 2
    lever = (points.conj() * normals).imag
    if corner < TUNING.normal_variance * total:  # a corridor: noisy normals must not hold it
        across = np.sqrt(axis / abs(axis))
        normals = across * (normals / across).real
    return np.array([normals.real, normals.imag, lever]), corner
