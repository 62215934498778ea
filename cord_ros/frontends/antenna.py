"""Where the antenna is from the base, along the map's axes.

That takes the robot's heading in the map, which no one fix has. The recent fixes do, beside the
odometry at their stamps.
"""

from __future__ import annotations

from bisect import bisect_left
from collections import deque

import numpy as np

from cord_ros.geometry import so3
from cord_ros.support.arrays import Floats

_SAMPLES = 200  # of odometry, to cover a fix that comes late
_NEAR = 5 * 10**8  # nanoseconds between a fix and the odometry that stands for it
_FIXES = 30  # few enough that the odometry's heading has not drifted meanwhile
_UPSIDE_DOWN = np.diag([1.0, -1.0, -1.0])  # odometry with z down, as flight controllers give


class Antenna:
    def __init__(self) -> None:
        self._odometry: deque[tuple[int, Floats]] = deque(maxlen=_SAMPLES)
        self._pairs: deque[Floats] = deque(maxlen=_FIXES)  # its place by odometry, and by a fix

    def follow(self, stamp: int, pose: Floats) -> None:
        if self._odometry and stamp < self._odometry[-1][0]:
            self._odometry.clear()
        self._odometry.append((stamp, pose))

    def offset(self, stamp: int, fix: Floats, variance: float, arm: Floats) -> tuple[Floats, float]:
        """`arm` is in the base's frame. Also gives the variance of the offset's east and north."""
        stamps = [known for known, _ in self._odometry]
        row = min(bisect_left(stamps, stamp), len(stamps) - 1)
        if row < 0 or abs(stamps[row] - stamp) > _NEAR:
            return arm * [0.0, 0.0, 1.0], float(arm[:2] @ arm[:2]) / 2
        pose = self._odometry[row][1]
        arm = pose[:3, :3] @ arm
        self._pairs.append(np.stack([pose[:3, 3] + arm, fix]))
        rotation, doubt = self._frame(variance)
        arm = rotation @ arm
        # The mean and variance of a vector whose heading has a normal error.
        share = np.exp(-doubt / 2)
        return arm * [share, share, 1.0], float((1 - share**2) * arm[:2] @ arm[:2]) / 2

    def _frame(self, variance: float) -> tuple[Floats, float]:
        """The odometry frame's rotation in the map, and the variance of its heading."""
        pairs = np.array(self._pairs)
        a, b = ((pairs - pairs.mean(axis=0))[:, :, :2] @ [1, 1j]).T
        upright, flipped = np.sum(b * a.conj()), np.sum(b * a)
        flip = abs(flipped) - abs(upright) > 4 * variance  # a straight line cannot tell
        agreement = flipped if flip else upright
        misfit = (np.sum(abs(a) ** 2 + abs(b) ** 2) - 2 * abs(agreement)) / (2 * len(a))
        turn = so3.exp(np.array([0.0, 0.0, np.angle(agreement)]))
        doubt = max(variance, misfit) / max(abs(agreement), 1e-12)
        return turn @ _UPSIDE_DOWN if flip else turn, doubt
