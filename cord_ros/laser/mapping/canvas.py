"""The bounds of a grid that a planner uses. Nav2 clears its costmap whenever they change."""

from __future__ import annotations

import numpy as np

from cord_ros.laser.mapping.grid import UNKNOWN, Grid
from cord_ros.laser.mapping.tuning import MAP_TUNING
from cord_ros.laser.plane import xy
from cord_ros.support.arrays import Floats

_SPARE = 0.25  # of a side, at each end, so that a growing map needs ever fewer changes


class Canvas:
    def __init__(self) -> None:
        self._low = self._high = np.zeros(2)

    def holds(self, robot: complex) -> bool:
        """With room around it."""
        return self._holds(*_around(robot))

    def framed(self, grid: Grid, robot: complex | None) -> Grid:
        """With unknown cells round it, out to the same bounds as last time if those will do."""
        left, right, bottom, top = grid.extent
        low, high = np.array([left, bottom]), np.array([right, top])
        if robot is not None:
            low, high = np.minimum(low, _around(robot)[0]), np.maximum(high, _around(robot)[1])
        spare = np.maximum(_SPARE * (high - low), 2 * MAP_TUNING.room)
        step = 20 * grid.resolution
        roomy = step * np.floor((low - spare) / step), step * np.ceil((high + spare) / step)
        # After a merge has moved the map, the old bounds may be far too large.
        if not self._holds(low, high) or _area(self._low, self._high) > 4 * _area(*roomy):
            self._low, self._high = roomy
        grid = _coarsened(grid, _area(self._low, self._high))
        (x, y), (width, height) = (
            np.round((corner - self._low) / grid.resolution).astype(int)
            for corner in (xy(np.array([grid.origin]))[0], self._high)
        )
        cells = np.full((height, width), UNKNOWN, np.int8)
        part = cells[y : y + grid.cells.shape[0], x : x + grid.cells.shape[1]]
        part[:] = grid.cells[: part.shape[0], : part.shape[1]]
        return Grid(cells, complex(*self._low), grid.resolution)

    def _holds(self, low: Floats, high: Floats) -> bool:
        return bool((self._low <= low).all() and (high <= self._high).all())


def _around(robot: complex) -> tuple[Floats, Floats]:
    centre = np.array([robot.real, robot.imag])
    return centre - MAP_TUNING.room, centre + MAP_TUNING.room


def _area(low: Floats, high: Floats) -> float:
    return float(np.prod(high - low))


def _coarsened(grid: Grid, area: float) -> Grid:
    """Until that area has few enough cells, as when a robot is said to be far off its map."""
    while area > 4 * MAP_TUNING.most_cells * grid.resolution**2:
        height, width = grid.cells.shape
        even = np.pad(grid.cells, ((0, height % 2), (0, width % 2)), constant_values=UNKNOWN)
        cells = even.reshape(len(even) // 2, 2, -1, 2).max(axis=(1, 3))
        grid = Grid(cells, grid.origin, 2 * grid.resolution)
    return grid
