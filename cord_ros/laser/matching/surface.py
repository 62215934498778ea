"""Walls as evenly spaced points with normals."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree

from cord_ros.laser.plane import Points, dot, xy
from cord_ros.laser.tuning import TUNING
from cord_ros.support.arrays import Ints


def cells_of(points: Points, size: float) -> Ints:
    """A label from 0 for each point, the same for those in one cell."""
    x, y = np.floor(xy(points) / size).astype(np.int64).T
    return np.unique((x << 32) + y, return_inverse=True)[1]


def means(values: Points, labels: Ints) -> Points:
    sums = np.bincount(labels, values.real) + 1j * np.bincount(labels, values.imag)
    return sums / np.bincount(labels)


@dataclass(frozen=True, eq=False)
class Surface:
    points: Points
    normals: Points  # towards the scanner; zero where the neighbours form no line

    @classmethod
    def fitted(cls, points: Points, towards: Points, flatness: float = TUNING.flatness) -> Surface:
        """`towards` leads from each point to where it was seen from."""
        if not len(points):
            return cls(points, points)
        distance, rows = cKDTree(xy(points)).query(
            xy(points), TUNING.neighbours, distance_upper_bound=TUNING.neighbourhood
        )
        rows = rows % len(points)
        near = np.isfinite(distance)
        count = near.sum(axis=1)
        around = points[rows] * near
        middle = around.sum(axis=1) / count
        around = (around - middle[:, None]) * near
        # The sum of squares points along twice the main axis, and is the eigenvalues' difference.
        axis, total = (around**2).sum(axis=1), dot(around, around).sum(axis=1)
        across, along = total - abs(axis), total + abs(axis)
        flat = (count > 2) & (across < flatness * along)
        normals = 1j * np.exp(0.5j * np.angle(axis))
        normals = normals * np.where(dot(normals, towards) < 0, -1, 1) * flat
        # Onto the line: the cells that a slanting wall crosses would make steps of it.
        off = dot(normals, middle - points) * (across < TUNING.straight * along)
        return cls(points + off * normals, normals)

    @cached_property
    def walls(self) -> Surface:
        """The points that have a normal."""
        return Surface(self.points[self.normals != 0], self.normals[self.normals != 0])

    @cached_property
    def tree(self) -> cKDTree:
        return cKDTree(xy(self.points))
