"""A few keyframes registered to the map around them, and what speaks for and against the result."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from cord_ros.laser.localising.tuning import LOCALISING
from cord_ros.laser.mapping.atlas import Name
from cord_ros.laser.mapping.grid import Placed, merged_walls, occupancy
from cord_ros.laser.mapping.layout import in_order
from cord_ros.laser.mapping.submap import still_surface
from cord_ros.laser.matching.icp import register
from cord_ros.laser.matching.odometry import KeyScan
from cord_ros.laser.matching.surface import Surface, cells_of, means
from cord_ros.laser.plane import Points, Pose, dot, variances, xy
from cord_ros.laser.tuning import TUNING
from cord_ros.support.arrays import Floats

_START = np.linalg.inv(variances(TUNING.capture, TUNING.capture))  # of a guess that ICP can use
_PROBES = 100  # places that choose the submaps
_POINTS = 400  # that are registered, at most. Each stands for those that are left out
_VIEWS = 4  # that look for walls which should not be there


class Fix(NamedTuple):
    """It hangs on a submap, and so follows when the graph moves that."""

    submap: Name
    frame: Pose  # that of scan odometry, in the submap's
    covariance: Floats  # of the newest keyframe
    points: int
    matches: int
    conflicts: int  # points in the map's free space, or walls of the map that beams went through
    corner: float  # matches that face the direction which is held worst

    @property
    def fits(self) -> bool:
        enough = self.matches >= max(LOCALISING.overlap * self.points, TUNING.least_points)
        return enough and self.conflicts <= LOCALISING.conflicts * self.matches

    @property
    def contradicted(self) -> bool:
        return _contradicts(self.conflicts, self.matches)

    @property
    def unmapped(self) -> bool:
        return self.matches + self.conflicts < LOCALISING.overlap * self.points

    @property
    def score(self) -> float:
        return self.matches - self.conflicts


class Stretch:
    """Keyframes in a row as one set of walls, in the frame of the newest."""

    def __init__(self, keyframes: Sequence[KeyScan]) -> None:
        self.keyframes, self.pose = keyframes, keyframes[-1].pose
        self.walls = walls = still_surface(keyframes, self.pose).walls
        self.stride = stride = 1 + len(walls.points) // _POINTS
        self.sample = Surface(walls.points[::stride], walls.normals[::stride])

    def free(self, count: int) -> Points:
        """About so many places that beams crossed."""
        views = [(self.pose.to(keyframe.pose), keyframe.view) for keyframe in self.keyframes]
        places = np.concatenate([pose.apply((v.origin + v.points) / 2) for pose, v in views])
        return places[:: 1 + len(places) // count]


class Surroundings:
    """The submaps that saw most of what a stretch sees, merged in the frame of the best one."""

    def __init__(self, submaps: Mapping[Name, Placed], base: Name) -> None:
        self.base, origin = base, submaps[base][1]
        self.placed = [(submaps[n][0], origin.to(submaps[n][1])) for n in in_order(submaps)]
        walls = merged_walls(self.placed)
        points, normals = walls.points, walls.normals
        cells = cells_of(points + TUNING.cell * normals, TUNING.cell)  # a thin wall has two sides
        points, normals = means(points, cells), np.exp(1j * np.angle(means(normals, cells)))
        standing = occupancy(self.placed, points) >= 0
        self._walls = Surface(points[standing], normals[standing])

    @classmethod
    def of(
        cls, submaps: Mapping[Name, Placed], stretch: Stretch, frame: Pose
    ) -> Surroundings | None:
        """`frame` is that of scan odometry in the map, roughly."""
        probes = frame.then(stretch.pose).apply(stretch.free(_PROBES))
        shared = {
            name: count
            for name, (submap, pose) in submaps.items()
            if (count := int(submap.is_free(pose.inverse().apply(probes)).sum()))
        }
        best = sorted(shared, key=lambda name: -shared[name])[: LOCALISING.submaps]
        return cls({name: submaps[name] for name in best}, best[0]) if best else None

    def fit(self, stretch: Stretch, frame: Pose) -> Fix:
        """`frame` is that of scan odometry in the frame of `base`, roughly."""
        sample, stride = stretch.sample, stretch.stride
        fit = register(sample, self._walls, frame.then(stretch.pose), _START)
        frame = fit.pose.then(stretch.pose.inverse())
        adrift = stride * int((occupancy(self.placed, fit.pose.apply(sample.points)) < 0).sum())
        conflicts = max(adrift, self._seen_through(stretch, frame))
        counts = len(stretch.walls.points), stride * fit.matches, conflicts
        covariance = np.linalg.inv(stride * fit.information / TUNING.correlated + _START)
        covariance += variances(*TUNING.closure_floor)
        return Fix(self.base, frame, covariance, *counts, stride * fit.corner)

    def _seen_through(self, stretch: Stretch, frame: Pose) -> int:
        walls, crossed = self._walls, np.zeros(len(self._walls.points), bool)
        for keyframe in stretch.keyframes[:: -(1 + len(stretch.keyframes) // _VIEWS)]:
            back, view = frame.then(keyframe.pose).inverse(), keyframe.view
            # Well behind each wall, as a beam that grazes one goes a long way past any error.
            behind = back.apply(walls.points - TUNING.see_through * walls.normals)
            facing = dot(back.turn * walls.normals, view.origin - behind) > 0
            crossed |= facing & (view.clearance(behind) > TUNING.see_through)
        places = xy(frame.then(stretch.pose).inverse().apply(walls.points[crossed]))
        return int((stretch.walls.tree.query(places)[0] > TUNING.see_through).sum())


def jumped(before: KeyScan, after: KeyScan) -> bool:
    """They are of different places, though odometry has one just after the other."""
    gaps = np.concatenate(
        [
            one.view.clearance(one.pose.to(other.pose).apply(other.view.points))
            for one, other in ((before, after), (after, before))
        ]
    )
    conflicts, matches = (gaps > TUNING.capture).sum(), (abs(gaps) < TUNING.see_through).sum()
    return _contradicts(int(conflicts), int(matches))


def _contradicts(conflicts: int, matches: int) -> bool:
    return conflicts > LOCALISING.contradiction * matches + TUNING.least_points
