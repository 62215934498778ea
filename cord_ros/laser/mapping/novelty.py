"""Whether a new submap would tell the map anything."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from scipy.spatial import cKDTree

from cord_ros.laser.mapping.atlas import Name
from cord_ros.laser.mapping.grid import Placed, merged_walls, occupancy
from cord_ros.laser.mapping.layout import arranged
from cord_ros.laser.mapping.tuning import MAP_TUNING
from cord_ros.laser.matching.surface import Surface, cells_of, means
from cord_ros.laser.plane import Points, xy
from cord_ros.laser.tuning import TUNING
from cord_ros.support.arrays import Bools

_EVERY = 4  # cells of free space each way, of which one is looked up


def well_mapped(submaps: Mapping[Name, Placed], place: complex) -> bool:
    """Robots have come by often enough. Each pass leaves `overlap` submaps."""
    count = sum(
        abs(pose.at - place) < TUNING.submap_length / 2
        and bool(submap.is_free(np.array([pose.inverse().apply(place)]))[0])
        for submap, pose in submaps.values()
    )
    return count >= MAP_TUNING.passes * TUNING.overlap


class Novelty:
    """Judges a robot's submaps in turn, and remembers new walls for as long as it sees them."""

    def __init__(self) -> None:
        self._doubted = np.empty(0, complex)  # in the map
        self._ages = np.empty(0, int)  # in submaps

    def is_news(self, submaps: Mapping[Name, Placed], name: Name, new: Placed) -> bool:
        """It shows floor that none of the others does, or a wall that has come or gone."""
        *old, new = arranged({**submaps, name: new})
        return self._has_new_wall(old, new) or _has_new_floor(old, new) or _lacks_wall(old, new)

    def _has_new_wall(self, old: list[Placed], new: Placed) -> bool:
        """It takes two passes in a row, or each person who stands in the way would be mapped."""
        submap, pose = new
        kept = ~submap.is_open(pose.inverse().apply(self._doubted))
        doubted, ages = self._doubted[kept], self._ages[kept] + 1
        walls = _seen_through([new], old)
        fresh = walls[~_near(walls, doubted)]
        self._doubted = np.append(doubted, fresh)[-TUNING.most_points :]
        self._ages = np.append(ages, np.zeros(len(fresh), int))[-TUNING.most_points :]
        return _in_a_row(walls[_near(walls, doubted[ages > TUNING.overlap])])


def _has_new_floor(old: list[Placed], new: Placed) -> bool:
    submap, pose = new
    sparse = np.zeros(submap.shape, bool)
    sparse[::_EVERY, ::_EVERY] = submap.open[::_EVERY, ::_EVERY]
    unseen = (occupancy(old, pose.apply(submap.centres(sparse))) == 0).sum()
    return bool(unseen * (_EVERY * TUNING.cell) ** 2 > MAP_TUNING.unseen)


def _lacks_wall(old: list[Placed], new: Placed) -> bool:
    walls = _seen_through(old, [new])
    return _in_a_row(walls[occupancy(old, walls) > 0])


def _seen_through(placed: list[Placed], others: list[Placed]) -> Points:
    """Their wall points where the others have open space, also behind: that is no misalignment."""
    walls = merged_walls(placed)
    for depth in (0.0, TUNING.see_through):
        opened = occupancy(others, walls.points - depth * walls.normals) < 0
        walls = Surface(walls.points[opened], walls.normals[opened])
    return walls.points


def is_new_stop(submaps: Mapping[Name, Placed], robot: int, place: complex) -> bool:
    """Teammates would take the robot for a wall, as it has never told of standing there."""
    return not any(
        name.robot == robot and abs(pose.apply(stop) - place) < MAP_TUNING.body / 2
        for name, (submap, pose) in submaps.items()
        for stop in submap.stops
    )


def _in_a_row(points: Points) -> bool:
    if len(points) < MAP_TUNING.changed:
        return False
    places = xy(means(points, cells_of(points, TUNING.cell)))
    radius = MAP_TUNING.changed * TUNING.cell / 2
    counts = cKDTree(places).query_ball_point(places, radius, return_length=True)
    return bool(counts.max() >= MAP_TUNING.changed)


def _near(points: Points, others: Points) -> Bools:
    return np.asarray(cKDTree(xy(others)).query(xy(points))[0] < TUNING.cell)
