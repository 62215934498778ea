"""A robot's pose at every scan, kept so that it can follow the optimised keyframes."""

from __future__ import annotations

from array import array

import numpy as np

from cord_ros.geometry import se3
from cord_ros.laser.matching.tracker import Tracked
from cord_ros.support.arrays import Floats, Ints


class Trail:
    def __init__(self) -> None:
        self._stamps, self._poses = array("q"), array("d")

    def add(self, scan: Tracked) -> None:
        self._stamps.append(scan.stamp)
        for pose in (scan.pose, scan.taken):
            self._poses.extend((pose.at.real, pose.at.imag, pose.yaw))

    def placed(self, stamps: Ints, poses: Floats) -> tuple[Ints, Floats]:
        """Each scan's stamp and the 4 x 4 pose that it was taken at, given these keyframes."""
        own, both = np.array(self._stamps), se3.from_xy_yaw(np.reshape(self._poses, (-1, 3)))
        reckoned, taken = both[::2], both[1::2]
        rows, keyframes, after = [], [], 0
        for keyframe, stamp in enumerate(stamps.tolist()):  # in turn, as a clock may have gone back
            try:
                after = self._stamps.index(stamp, after) + 1
            except ValueError:
                continue
            rows.append(after - 1)
            keyframes.append(keyframe)
        if not rows:
            return own[:0], reckoned[:0]
        corrections = poses[keyframes] @ se3.inverse(reckoned[rows])
        before = np.maximum(np.searchsorted(rows, np.arange(len(own)), "right") - 1, 0)
        return own, corrections[before] @ reckoned @ taken
