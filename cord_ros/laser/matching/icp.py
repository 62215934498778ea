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
    score: float  # the matches, each counted less the further it is from its wall


_NO_FIT = Fit(Pose(), np.zeros((3, 3)), 0, 0.0, 0.0)


def register(source: Surface, walls: Surface, start: Pose, prior: Floats) -> Fit:
    """The pose of `source` among `walls`. `prior` is the information of `start`.

    The source's normals need only point to the side that it was seen from.
    """
    if not len(walls.points):
        return _NO_FIT._replace(pose=start)
    pose, width = start, TUNING.capture
    for _ in range(TUNING.iterations):
        moved = pose.apply(source.points)
        distance, rows = walls.tree.query(xy(moved), distance_upper_bound=TUNING.capture)
        normals = walls.normals.take(rows, mode="clip") / pose.turn
        found = rows < len(walls.points)
        on_walls = np.flatnonzero(found & (dot(normals, source.normals) > 0))
        loose = np.flatnonzero(found & (normals == 0))
        if len(on_walls) + len(loose) < TUNING.least_points:
            return _NO_FIT._replace(pose=start)
        # A point on no wall holds both ways, as two weak walls that cross.
        paired, crossing = np.concatenate([on_walls, loose, loose]), np.ones(len(loose))
        normals = np.concatenate([normals[on_walls], crossing, 1j * crossing])
        distance = distance[paired]
        before = errors = dot(normals * pose.turn, moved[paired] - walls.points[rows[paired]])
        # A wall is the less certain, the further it is drawn on past its last point.
        trust = 1 / (1 + (distance**2 - errors**2) / TUNING.cell**2)
        trust[len(on_walls) :] *= TUNING.loose_weight
        kernel = trust / (1 + (errors / max(width / 2, TUNING.point_sigma)) ** 2) ** 2
        jacobian, corner = _jacobian(source.points[paired], normals, kernel)
        pull = prior @ pose.to(start).vector
        for _ in range(2):  # pairing costs more than solving, so each serves twice
            # The kernel narrows, so that the first steps reach far and the last ignore people.
            width = max(width / 2, TUNING.point_sigma)
            weights = trust / (TUNING.point_sigma * (1 + (errors / width) ** 2)) ** 2
            weighted = jacobian * weights
            information = weighted @ jacobian.T
            step = np.linalg.solve(information + prior, pull - weighted @ before)
            errors = before + step @ jacobian
        x, y, yaw = step.tolist()
        pose = pose.then(Pose(complex(x, y), yaw))
        if width == TUNING.point_sigma and max(abs(x), abs(y), 5 * abs(yaw)) < TUNING.settled:
            break
    errors = np.append(errors[: len(on_walls)], distance[len(on_walls) :][: len(loose)])
    close = errors[(np.abs(errors) < TUNING.inlier) & (distance[: len(errors)] < 2 * TUNING.cell)]
    score = float((1 / (1 + (2 * close / TUNING.point_sigma) ** 2)).sum())
    return Fit(pose, information, len(close), corner, score)


def _jacobian(points: Points, normals: Points, weights: Floats) -> tuple[Floats, float]:
    """Of the distances to the walls, and the least eigenvalue of the normals' scatter."""
    axis, total = complex(weights @ normals**2), float(weights.sum())
    corner = (total - abs(axis)) / 2
    lever = (points.conj() * normals).imag
    if corner < TUNING.normal_variance * total:  # a corridor: noisy normals must not hold it
        across = np.sqrt(axis / abs(axis))
        normals = across * (normals / across).real
    return np.array([normals.real, normals.imag, lever]), corner
