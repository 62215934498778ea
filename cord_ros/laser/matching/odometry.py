"""Each scan matched against the last few keyframes, with the wheels as a prior."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from cord_ros.inputs.continuity import LIMITS
from cord_ros.laser.matching.icp import Fit, register
from cord_ros.laser.matching.scan import Scan, View
from cord_ros.laser.matching.surface import Surface, cells_of, means
from cord_ros.laser.matching.wheels import Wheels, leaps
from cord_ros.laser.plane import Points, Pose, variances
from cord_ros.laser.tuning import TUNING
from cord_ros.support.arrays import Floats

GUESS = variances(*LIMITS.bridge)  # of a step that nothing measured


class Keyframe(NamedTuple):
    stamp: int
    pose: Pose  # in the frame of the scan odometry
    view: View
    covariance: Floats  # of the step to it
    joined: bool  # False if that step is a guess, which no submap may span
    wheels: Pose  # the wheel odometry at its stamp


def gathered(keyframes: Iterable[Keyframe], frame: Pose) -> tuple[Points, Points]:
    """All their points in one frame, and the direction from each to its scanner."""
    placed = [(frame.to(k.pose), k.view) for k in keyframes]
    points = np.concatenate([pose.apply(view.points) for pose, view in placed])
    back = np.concatenate([pose.turn * (view.origin - view.points) for pose, view in placed])
    return points, back / np.maximum(np.abs(back), 1e-9)


def wheel_covariance(metres: float, radians: float) -> Floats:
    (shift, turn), (slip, skid) = TUNING.wheel_floor, TUNING.wheel_slip
    return variances(shift + slip * metres, turn + skid * radians + TUNING.wheel_veer * metres)


class ScanOdometry:
    def __init__(self) -> None:
        self.pose = Pose()  # at the last scan
        self._keyframes: deque[Keyframe] = deque(maxlen=TUNING.local_keyframes)
        self._walls = Surface(np.empty(0, complex), np.empty(0, complex))
        self._matched = 0, Pose(), Pose()  # the last such scan's stamp, wheels and pose
        self._driven = np.zeros(2)  # metres and radians since the last keyframe
        self._wheels = Pose()  # at it
        self._share = 0.0  # of the last scan's points that matched
        self._doubting = False  # the last scan was passed over

    def restart(self) -> None:
        self._keyframes.clear()
        self._walls, self._share = Surface(np.empty(0, complex), np.empty(0, complex)), 0.0

    def add(self, scan: Scan, wheels: Wheels) -> Keyframe | None:
        stamp, before, pose = self._matched
        now, elapsed = wheels.at(scan.stamp), scan.stamp - stamp
        step = before.to(now) if stamp else Pose()
        leapt = elapsed <= 0 or leaps(step, elapsed)
        step = Pose() if leapt else step
        self.pose = pose.then(step)
        # The second scan is a keyframe too, so that a robot has a map before it moves.
        starting = len(self._keyframes) < 2
        if not (starting or leapt or step.exceeds(TUNING.stride) or elapsed >= TUNING.pause):
            return None
        view = View.of(scan, wheels)
        doubt = GUESS if leapt else wheel_covariance(abs(step.at), abs(step.yaw))
        fit, share = self._match(view, pose, step, np.linalg.inv(doubt))
        # One scan that fits nothing would spoil the local map. The next shows if it was right.
        self._doubting = not (self._doubting or leapt) and share < TUNING.no_fit * self._share
        if self._doubting:
            return None
        self._share = share
        self._driven += abs(step.at), abs(step.yaw)
        self.pose, self._matched = fit.pose, (scan.stamp, now, fit.pose)
        lost = abs(step.at) > TUNING.blind or (leapt and not 0 < elapsed < TUNING.pause)
        if lost or not self._keyframes:
            self._keyframes.clear()
            return self._keep(Keyframe(scan.stamp, fit.pose, view, GUESS, False, now))
        # By the wheels too: a fit that clings to an old map would otherwise never renew it.
        moved = self._keyframes[-1].pose.to(fit.pose), self._wheels.to(now)
        if starting or leapt or any(motion.exceeds(TUNING.keyframe) for motion in moved):
            prior = np.linalg.inv(GUESS if leapt else wheel_covariance(*self._driven))
            covariance = np.linalg.inv(fit.information + prior) + variances(*TUNING.step_floor)
            return self._keep(Keyframe(scan.stamp, fit.pose, view, covariance, True, now))
        return None

    def _match(self, view: View, last: Pose, step: Pose, prior: Floats) -> tuple[Fit, float]:
        """With the share of its points that match."""
        points = means(view.points, cells_of(view.points, TUNING.cell / 2))
        source, start = Surface(points, view.origin - points), last.then(step)
        fit = register(source, self._walls, start, prior)
        if fit.matches < TUNING.poor_fit * self._share * len(points):
            # Wheels slip, stall, and on some robots count forwards in reverse.
            starts = [last, last.then(Pose(-step.at, step.yaw))]
            starts += [start.then(Pose(0j, turn)) for turn in TUNING.turns]
            others = (register(source, self._walls, other, prior) for other in starts)
            best = max(others, key=lambda other: other.matches)
            if best.matches > TUNING.better_fit * fit.matches + TUNING.least_points:
                fit = best
        return fit, fit.matches / max(len(points), 1)

    def _keep(self, keyframe: Keyframe) -> Keyframe:
        self._keyframes.append(keyframe)
        self._driven, self._wheels = np.zeros(2), self._matched[1]
        points, towards = gathered(self._keyframes, Pose())
        cells = cells_of(points, TUNING.cell)
        points, towards = means(points, cells), means(towards, cells)
        # Whoever walks ahead of the robot leaves a row of walls, which it now sees through.
        still = keyframe.view.clearance(keyframe.pose.inverse().apply(points)) < TUNING.see_through
        self._walls = Surface.fitted(points[still], towards[still], TUNING.straight).walls
        return keyframe
