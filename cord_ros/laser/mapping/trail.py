"""A robot's pose at every scan, kept so that it can follow the optimised map."""

from __future__ import annotations

from array import array
from collections.abc import Mapping

import numpy as np

from cord_ros.geometry import se3
from cord_ros.laser.mapping.atlas import Name
from cord_ros.laser.matching.tracker import Tracked
from cord_ros.laser.plane import Pose
from cord_ros.support.arrays import Floats, Ints


class Trail:
    def __init__(self) -> None:
        self._stamps, self._poses = array("q"), array("d")
        self._pins: dict[int, tuple[Name, Pose]] = {}  # by row

    def add(self, scan: Tracked) -> None:
        self._stamps.append(scan.stamp)
        for pose in (scan.pose, scan.taken):
            self._poses.extend((pose.at.real, pose.at.imag, pose.yaw))

    def pin(self, stamp: int, submap: Name, pose: Pose) -> None:
        """A recent scan's pose in a submap, which serves if the graph has no keyframe for it."""
        rows = range(len(self._stamps) - 1, -1, -1)
        self._pins[next(row for row in rows if self._stamps[row] == stamp)] = submap, pose

    def pinned(self, submaps: Mapping[Name, Pose]) -> list[tuple[int, Pose]]:
        """The stamps of those scans, and their poses in the map."""
        return [(self._stamps[row], pose) for row, pose in sorted(self._pinned(submaps).items())]

    def _pinned(self, submaps: Mapping[Name, Pose]) -> dict[int, Pose]:
        return {k: submaps[n].then(pose) for k, (n, pose) in self._pins.items() if n in submaps}

    def placed(
        self, stamps: Ints, poses: Floats, submaps: Mapping[Name, Pose]
    ) -> tuple[Ints, Floats]:
        """Each scan's stamp and the 4 x 4 pose that it was taken at, given these keyframes."""
        own, both = np.array(self._stamps), se3.from_xy_yaw(np.reshape(self._poses, (-1, 3)))
        reckoned, taken = both[::2], both[1::2]
        known, after = {row: pose.matrix() for row, pose in self._pinned(submaps).items()}, 0
        for stamp, pose in zip(stamps.tolist(), poses):  # in turn, as a clock may have gone back
            try:
                after = self._stamps.index(stamp, after) + 1
            except ValueError:
                continue
            known[after - 1] = pose
        if not (rows := sorted(known)):
            return own[:0], reckoned[:0]
        corrections = np.array([known[row] for row in rows]) @ se3.inverse(reckoned[rows])
        before = np.maximum(np.searchsorted(rows, np.arange(len(own)), "right") - 1, 0)
        return own, corrections[before] @ reckoned @ taken
