"""Each scan matched against the last few keyframes, with the wheels as a prior."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from cord_ros.inputs.continuity import LIMITS
from cord_ros.laser.matching.calibration import WheelCalibration
from cord_ros.laser.matching.health import ScanHealth
from cord_ros.laser.matching.icp import Registration, register
from cord_ros.laser.matching.reversing import Gear, mirrored
from cord_ros.laser.matching.scan import Scan, View
from cord_ros.laser.matching.surface import Surface, cells_of, means
from cord_ros.laser.matching.timing import ScanTimer
from cord_ros.laser.matching.wheels import Wheels, leaps
from cord_ros.laser.options import DEFAULTS, LaserOptions
from cord_ros.laser.plane import Points, Pose, variances
from cord_ros.laser.tuning import SECOND, TUNING
from cord_ros.support.arrays import Floats

GUESS = variances(*LIMITS.bridge)  # of a step that nothing measured
_LATELY = 3 * SECOND // 10
_STILL, _SLOW = (0.005, 0.01), (0.04, 0.1)  # metres and radians by the wheels in that time
_NO_WALLS = Surface(np.empty(0, complex), np.empty(0, complex))


class KeyScan(NamedTuple):
    stamp: int
    pose: Pose  # in the frame of the scan odometry
    view: View
    covariance: Floats  # of the step to it
    joined: bool  # False if that step is a guess, which no submap may span
    wheels: Pose  # the wheel odometry at its stamp
    stood: int = 0  # the stamp of the last scan at which the wheels stood still


def gathered(keyframes: Iterable[KeyScan], frame: Pose) -> tuple[Points, Points]:
    """All their points in one frame, and the direction from each to its scanner."""
    placed = [(frame.to(k.pose), k.view) for k in keyframes]
    points = np.concatenate([pose.apply(view.points) for pose, view in placed])
    back = np.concatenate([pose.turn * (view.origin - view.points) for pose, view in placed])
    return points, back / np.maximum(np.abs(back), 1e-9)


class _Matched(NamedTuple):
    scan: Scan
    wheels: Pose  # when its sweep began
    pose: Pose


class ScanOdometry:
    """Its poses are those at which the sweeps began."""

    def __init__(self, options: LaserOptions = DEFAULTS) -> None:
        self.pose = Pose()  # of the last scan
        self.calibration = WheelCalibration()
        self.timer = ScanTimer(options)
        self.health = ScanHealth()
        self._keyframes: deque[KeyScan] = deque(maxlen=TUNING.local_keyframes)
        self._walls = _NO_WALLS
        self._matched: _Matched | None = None  # the last such scan
        self._driven = np.zeros(2)  # metres and radians since the last keyframe
        self._wheels = Pose()  # the wheels' step since then
        self._share = 0.0  # of the last scan's points that matched
        self._gear, self._stood = Gear(), 0
        self._doubting = False  # the last scan was passed over

    def restart(self) -> None:
        self._keyframes.clear()
        self._walls, self._share = _NO_WALLS, 0.0

    def add(self, scan: Scan, wheels: Wheels) -> KeyScan | None:
        self.health.add_scan(scan)
        self._watch_for_stops(scan, wheels)
        now = wheels.at(scan.stamp - self.timer.timing.delay)
        last = self._matched or _Matched(scan, now, Pose())
        raw, elapsed = self._gear.signed(last.wheels.to(now)), scan.stamp - last.scan.stamp
        leapt = elapsed <= 0 or leaps(raw, elapsed)
        step = Pose() if leapt else self.calibration.corrected(raw)
        self.pose = last.pose.then(step)
        # The second scan is a keyframe too, so that a robot has a map before it moves.
        starting = len(self._keyframes) < 2
        if not (starting or leapt or step.exceeds(TUNING.stride) or elapsed >= TUNING.pause):
            return None
        view = View.of(scan, wheels, self.timer.timing)
        prior = np.linalg.inv(GUESS) if leapt else self.calibration.prior(step)
        fit, share = self._match(view, last.pose, step, prior)
        # One scan that fits nothing would spoil the local map. The next shows if it was right.
        self._doubting = not (self._doubting or leapt) and share < TUNING.no_fit * self._share
        if self._doubting:
            return None
        self._share = share
        self._driven += abs(step.at), abs(step.yaw)
        self._wheels = self._wheels.then(raw)
        if leapt or not fit.matches:
            self.timer.interrupt()
        else:
            self.timer.add(scan, fit.pose, wheels)
        self.pose = fit.pose
        self._matched = _Matched(scan, wheels.at(scan.stamp - self.timer.timing.delay), fit.pose)
        lost = abs(step.at) > TUNING.blind or (leapt and not 0 < elapsed < TUNING.pause)
        if lost or not self._keyframes:
            self._keyframes.clear()
            return self._keep(KeyScan(scan.stamp, fit.pose, view, GUESS, False, now, self._stood))
        # By the wheels too: a fit that clings to an old map would otherwise never renew it.
        moved = self._keyframes[-1].pose.to(fit.pose)
        if starting or leapt or any(m.exceeds(TUNING.keyframe) for m in (moved, self._wheels)):
            covariance = self._learn_step(fit, view, moved, leapt)
            keyframe = KeyScan(scan.stamp, fit.pose, view, covariance, True, now, self._stood)
            return self._keep(keyframe)
        return None

    def _watch_for_stops(self, scan: Scan, wheels: Wheels) -> None:
        start = scan.stamp - self.timer.timing.delay
        lately = wheels.step(start - _LATELY, start)
        if not lately.exceeds(_STILL):
            self._stood = scan.stamp
        if not lately.exceeds(_SLOW):
            self._gear.stop()

    def _learn_step(self, fit: Registration, view: View, moved: Pose, leapt: bool) -> Floats:
        """Learn from the step to a new keyframe, and return its covariance."""
        if not leapt:
            self.calibration.learn(self._wheels, moved, fit.information)
            counted = self._gear.signed(self._wheels)  # as the wheels gave it
            self.health.add_step(counted, moved, self._conflicts(view, fit.pose))
        prior = np.linalg.inv(GUESS if leapt else self.calibration.covariance(*self._driven))
        return np.asarray(np.linalg.inv(fit.information + prior) + variances(*TUNING.step_floor))

    def _match(
        self, view: View, last: Pose, step: Pose, prior: Floats
    ) -> tuple[Registration, float]:
        """With the share of its points that match."""
        source = view.surface
        usual = self._share * len(source.points)

        def fit_from(step: Pose) -> Registration:
            return register(source, self._walls, last.then(step), prior)

        fit = self._gear.choose(fit_from, last, step, prior, usual)
        if fit.matches < TUNING.poor_fit * usual:
            # Wheels slip and stall, and their samples may be of another moment.
            steps = [Pose(), mirrored(step), *(step.then(Pose(0j, t)) for t in TUNING.turns)]
            best = max(map(fit_from, steps), key=lambda other: other.matches)
            least = TUNING.least_points
            closer = fit.matches < least or best.gain_over(fit) > least / 2
            clearer = self._conflicts(view, best.pose) < self._conflicts(view, fit.pose)
            if best.matches > fit.matches + least and closer and clearer:
                fit = best
        return fit, fit.matches / max(len(source.points), 1)

    def _conflicts(self, view: View, pose: Pose) -> float:
        """The share of its returns and the last keyframe's that the other saw through."""
        keyframe = self._keyframes[-1]
        step = keyframe.pose.to(pose)
        ours = keyframe.view.clearance(step.apply(view.points))
        theirs = view.clearance(step.inverse().apply(keyframe.view.points))
        return float(
            (np.append(ours, theirs) > TUNING.see_through).sum() / (len(ours) + len(theirs) + 1)
        )

    def _keep(self, keyframe: KeyScan) -> KeyScan:
        self._keyframes.append(keyframe)
        self._driven, self._wheels = np.zeros(2), Pose()
        points, towards = gathered(self._keyframes, Pose())
        cells = cells_of(points, TUNING.cell)
        points, towards = means(points, cells), means(towards, cells)
        # Whoever walks ahead of the robot leaves a row of walls, which it now sees through.
        still = keyframe.view.clearance(keyframe.pose.inverse().apply(points)) < TUNING.see_through
        self._walls = Surface.fitted(points[still], towards[still], TUNING.straight)
        return keyframe
