"""The last stretch of wheel odometry, to look up the pose at any beam."""

from __future__ import annotations

import math
from bisect import bisect_left

import numpy as np

from cord_ros.laser.plane import Points, Pose
from cord_ros.laser.tuning import SECOND, TUNING
from cord_ros.support.arrays import Floats


def leaps(step: Pose, nanoseconds: int) -> bool:
    """Whether no robot could have driven it. Stamps jitter, so a keyframe's length is allowed."""
    return abs(step.at) > TUNING.keyframe[0] + TUNING.top_speed * nanoseconds / SECOND


class Wheels:
    def __init__(self) -> None:
        self._stamps: list[int] = []
        self._poses: list[Pose] = []

    def add(self, stamp: int, pose: Pose) -> None:
        if self._stamps and stamp <= self._stamps[-1]:
            if stamp >= self._stamps[-1] - TUNING.disorder:
                return
            self._stamps, self._poses = [], []
        self._stamps.append(stamp)
        self._poses.append(pose)
        if len(self._stamps) > 2 * TUNING.wheel_samples:
            del self._stamps[: TUNING.wheel_samples], self._poses[: TUNING.wheel_samples]

    def reached(self, stamp: int) -> bool:
        return bool(self._stamps) and stamp <= self._stamps[-1]

    def covers(self, stamp: int) -> bool:
        """Within the samples, or so near that the first or last will do."""
        slack, stamps = TUNING.disorder, self._stamps
        return bool(stamps) and stamps[0] - slack <= stamp <= stamps[-1] + slack

    def at(self, stamp: int) -> Pose:
        after = bisect_left(self._stamps, stamp)
        if after in (0, len(self._stamps)):
            return self._poses[max(after - 1, 0)]
        (start, end), (a, b) = (
            self._stamps[after - 1 : after + 1],
            self._poses[after - 1 : after + 1],
        )
        share = 1.0 if leaps(a.to(b), end - start) else (stamp - start) / (end - start)
        turn = math.remainder(b.yaw - a.yaw, math.tau)
        return Pose(a.at + share * (b.at - a.at), a.yaw + share * turn)

    def deskewed(self, points: Points, stamp: int, delays: Floats) -> Points:
        """Points that were each seen so many seconds after the stamp, as from the pose at it."""
        duration = round(delays[-1] * SECOND)
        step = self.at(stamp).to(self.at(stamp + duration))
        if leaps(step, duration):
            return points
        share = delays / delays[-1]
        return share * step.at + np.exp(1j * share * step.yaw) * points
