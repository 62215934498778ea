"""Submaps at their poses, merged into one occupancy grid."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from cord_ros.laser.mapping.submap import Submap
from cord_ros.laser.plane import Points, Pose, xy
from cord_ros.laser.tuning import TUNING
from cord_ros.support.arrays import Floats, Ints
from cord_ros.support.work import Work

UNKNOWN, FREE, OCCUPIED = -1, 0, 100
_QUARTERS = TUNING.cell / 4 * np.array([1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j])
_ALONG = 1j * TUNING.cell * np.array([-0.6, -0.3, 0.0, 0.3, 0.6])  # a wall, from each of its points

Placed = tuple[Submap, Pose]


@dataclass(frozen=True, eq=False)
class Grid:
    cells: NDArray[Any]  # int8, a row for each y, as in a nav_msgs/OccupancyGrid
    origin: complex  # the corner of the first cell, in the map
    resolution: float

    @property
    def extent(self) -> tuple[float, float, float, float]:
        """Left, right, bottom and top."""
        far = self.origin + self.resolution * complex(*self.cells.shape[::-1])
        return self.origin.real, far.real, self.origin.imag, far.imag

    def walls(self) -> Floats:
        """The (n, 3) centres of the occupied cells."""
        y, x = np.nonzero(self.cells == OCCUPIED)
        centres = self.origin + self.resolution * (x + 0.5 + 1j * (y + 0.5))
        return np.column_stack([xy(centres), np.zeros(len(x))])


def draw(placed: Sequence[Placed]) -> Work[Grid]:
    """A cell is occupied if at least half as many submaps have a wall in it as saw it open."""
    corners = xy(np.concatenate([pose.apply(_corners(submap)) for submap, pose in placed]))
    resolution, margin = TUNING.resolution, 2 * TUNING.cell
    while np.prod((np.ptp(corners, axis=0) + 2 * margin) / resolution + 2) > TUNING.grid_cells:
        resolution *= 2
    low = np.floor((corners.min(axis=0) - margin) / resolution)
    width, height = ((corners.max(axis=0) + margin) / resolution - low + 1).astype(int)
    origin = resolution * complex(*low)

    def cells(pose: Pose, points: Points) -> Ints:
        x, y = (xy(pose.apply(points.ravel()) - origin) / resolution).astype(np.intp).T
        return np.asarray(y.clip(0, height - 1) * width + x.clip(0, width - 1))

    walls, opened = np.zeros((2, height * width), np.uint16)
    known = np.zeros(height * width, bool)
    for submap, pose in placed:
        surface, free = submap.surface, submap.free
        seen = cells(pose, submap.centres(free)[:, None] + _QUARTERS).reshape(-1, 4)
        known[seen] = True
        opened[seen[submap.open[free]]] += 1  # once, however often a cell is named
        walls[cells(pose, surface.points[:, None] + surface.normals[:, None] * _ALONG)] += 1
        yield 500 + 0.2 * len(seen)
    occupied = ((walls > 0) & (walls >= opened / np.float32(2))).reshape(height, width)
    yield 0.01 * len(known)
    # Turning a bitmap leaves pinholes in it.
    seen_around = ndimage.maximum_filter(known.reshape(height, width) | occupied, 3)
    grid = np.where(ndimage.minimum_filter(seen_around, 3), np.int8(FREE), np.int8(UNKNOWN))
    grid[occupied] = OCCUPIED
    yield 0.03 * len(known)
    return _cropped(Grid(grid, origin, resolution))


def _corners(submap: Submap) -> Points:
    x, y = submap.shape
    return submap.corner + TUNING.cell * np.array([0, x, 1j * y, x + 1j * y])


def _cropped(grid: Grid) -> Grid:
    rows, columns = (np.flatnonzero((grid.cells != UNKNOWN).any(axis=axis)) for axis in (1, 0))
    if not len(rows):
        return grid
    cells = grid.cells[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1].copy()
    return Grid(
        cells, grid.origin + grid.resolution * complex(columns[0], rows[0]), grid.resolution
    )
