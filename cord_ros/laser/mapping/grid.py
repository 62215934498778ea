"""Submaps at their poses, merged into one occupancy grid."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from cord_ros.laser.mapping.submap import Submap
from cord_ros.laser.mapping.tuning import MAP_TUNING
from cord_ros.laser.matching.surface import Surface
from cord_ros.laser.plane import Points, Pose, xy
from cord_ros.laser.tuning import TUNING
from cord_ros.support.arrays import Floats, Ints
from cord_ros.support.work import Work, painting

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

    def centres(self, y: Any, x: Any) -> Any:
        return self.origin + self.resolution * (x + 0.5 + 1j * (y + 0.5))

    def indices(self, points: Points) -> tuple[Ints, Ints]:
        """The row and column of each, or of the nearest cell."""
        x, y = (xy(points - self.origin) / self.resolution).astype(np.intp).T
        return y.clip(0, self.cells.shape[0] - 1), x.clip(0, self.cells.shape[1] - 1)

    def walls(self) -> Floats:
        """The (n, 3) centres of the occupied cells."""
        centres = self.centres(*np.nonzero(self.cells == OCCUPIED))
        return np.column_stack([xy(centres), np.zeros(len(centres))])


def draw(placed: Sequence[Placed], resolution: float = MAP_TUNING.resolution) -> Work[Grid]:
    """Oldest first. Each submap votes on the cells that it saw, and later votes weigh more."""
    grid = _blank(placed, resolution)
    known, walled = np.zeros((2, *grid.cells.shape), bool)
    samples = _QUARTERS if grid.resolution <= TUNING.cell else np.zeros(1)
    walls = []
    for submap, pose in placed:
        surface = submap.surface
        seen = (submap.centres(submap.free)[:, None] + samples).ravel()
        known[grid.indices(pose.apply(seen))] = True
        lines = (surface.points[:, None] + surface.normals[:, None] * _ALONG).ravel()
        walls.append(grid.indices(pose.apply(lines)))
        walled[walls[-1]] = True
        yield painting(len(seen))
    votes = np.zeros(known.shape, np.float32)
    for (submap, pose), (ys, xs) in zip(placed, walls):
        (y0, y1), (x0, x1) = ((k.min(), k.max() + 1) for k in grid.indices(_corners(submap, pose)))
        others = walled[y0:y1, x0:x1].copy()
        for dy, dx in product((-1, 0, 1), repeat=2):  # a wall beside its own is the same wall
            others[(ys + dy).clip(y0, y1 - 1) - y0, (xs + dx).clip(x0, x1 - 1) - x0] = False
        y, x = np.nonzero(others)
        opened = submap.is_free(pose.inverse().apply(grid.centres(y + y0, x + x0)))
        for cells, vote in (((y[opened] + y0, x[opened] + x0), -1), ((ys, xs), 1)):
            votes[cells] = MAP_TUNING.memory * votes[cells] + vote
        yield painting(3 * len(y))
    occupied = votes > 0
    # Turning a bitmap leaves pinholes in it.
    grid.cells[ndimage.minimum_filter(ndimage.maximum_filter(known | occupied, 3), 3)] = FREE
    grid.cells[occupied] = OCCUPIED
    yield painting(known.size)
    return _cropped(grid)


def occupancy(placed: Sequence[Placed], points: Points) -> Floats:
    """The same votes on some points: above 0 at a wall, under 0 in the open, and 0 if unseen."""
    votes = np.zeros(len(points))
    for submap, pose in placed:
        vote = submap.vote(pose.inverse().apply(points))
        votes = np.where(vote != 0, MAP_TUNING.memory * votes + vote, votes)
    return votes


def merged_walls(placed: Sequence[Placed]) -> Surface:
    walls = [(submap.surface.walls, pose) for submap, pose in placed]
    points = np.concatenate([pose.apply(surface.points) for surface, pose in walls])
    return Surface(points, np.concatenate([pose.turn * surface.normals for surface, pose in walls]))


def _blank(placed: Sequence[Placed], resolution: float) -> Grid:
    corners = xy(np.concatenate([_corners(submap, pose) for submap, pose in placed]))
    margin = 2 * TUNING.cell
    while np.prod((np.ptp(corners, axis=0) + 2 * margin) / resolution + 2) > MAP_TUNING.most_cells:
        resolution *= 2
    low = np.floor((corners.min(axis=0) - margin) / resolution)
    width, height = ((corners.max(axis=0) + margin) / resolution - low + 1).astype(int)
    return Grid(np.full((height, width), UNKNOWN, np.int8), resolution * complex(*low), resolution)


def _corners(submap: Submap, pose: Pose) -> Points:
    x, y = submap.shape
    return np.asarray(
        pose.apply(submap.corner + TUNING.cell * np.array([0, x, 1j * y, x + 1j * y]))
    )


def _cropped(grid: Grid) -> Grid:
    rows, columns = (np.flatnonzero((grid.cells != UNKNOWN).any(axis=axis)) for axis in (1, 0))
    if not len(rows):
        return grid
    cells = grid.cells[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1].copy()
    return Grid(
        cells, grid.origin + grid.resolution * complex(columns[0], rows[0]), grid.resolution
    )
