"""The last stretch of wheel odometry, to look up the pose at any beam."""

from __future__ import annotations

import math
from bisect import bisect_left

import numpy as np

from cord_ros.laser.plane import Pose
from cord_ros.laser.tuning import SECOND, TUNING
from cord_ros.support.arrays import Floats, Ints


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

    def headings(self, stamps: Ints) -> Floats:
        """At each stamp, without the jumps of a full turn."""
        first, last = (bisect_left(self._stamps, int(s)) for s in (stamps.min(), stamps.max()))
        near = slice(max(first - 1, 0), last + 1)
        turns = np.exp(1j * np.array([pose.yaw for pose in self._poses[near]]))
        yaws = np.cumsum(np.angle(turns / np.append(1, turns[:-1])))
        times = np.array(self._stamps[near])
        return np.interp(stamps - times[0], times - times[0], yaws)

    def step(self, start: int, end: int) -> Pose:
        """From one time to a near one; none if the odometry's frame leapt in between."""
        step = self.at(start).to(self.at(end))
        return Pose() if leaps(step, abs(end - start)) else step
