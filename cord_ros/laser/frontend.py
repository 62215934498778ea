"""One robot's laser front-end: scans and wheel odometry in; factors and submaps to its Robot."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from cord_ros.factors.batch import Factors
from cord_ros.factors.keys import BY_STAMP, make_keys
from cord_ros.factors.kinds import Kind
from cord_ros.inputs.screening import is_pose
from cord_ros.laser.closing.closer import Closer
from cord_ros.laser.mapping import codec
from cord_ros.laser.mapping.atlas import Atlas
from cord_ros.laser.mapping.grid import Placed
from cord_ros.laser.mapping.submap import Submapper
from cord_ros.laser.matching.odometry import Keyframe
from cord_ros.laser.matching.scan import Scan
from cord_ros.laser.matching.tracker import ScanTracker, Tracked
from cord_ros.laser.options import DEFAULTS, LaserOptions
from cord_ros.laser.plane import Pose, spatial_information
from cord_ros.laser.tuning import TUNING
from cord_ros.robot import Robot
from cord_ros.support.arrays import Floats


class LaserFrontend:
    """It has no clock and does no I/O. Make it once the robot has recalled any stored state.

    `on_scan` hears each scan's stamp and pose by scan odometry, and `on_factors` all that it
    measures or withdraws.
    """

    def __init__(
        self,
        robot: Robot,
        on_scan: Callable[[Tracked], None] = lambda scan: None,
        on_factors: Callable[[Factors], None] = lambda factors: None,
        options: LaserOptions = DEFAULTS,
    ) -> None:
        robot.await_keyframes()
        self.atlas = Atlas(robot)
        self._robot, self._on_scan, self._on_factors = robot, on_scan, on_factors
        self._tracker = ScanTracker(robot.robot, options, robot.note_fault)
        self._submapper = Submapper()
        self.atlas.refresh()
        self._closer = Closer(robot, self.atlas)
        self._last: tuple[int, int, Pose] | None = None  # keyframe: its index, stamp and pose
        self._finished = False

    def add_odometry(self, stamp: int, pose: Floats) -> None:
        """The wheels' 4 x 4 pose. The robot needs it too, for its `correction`."""
        if is_pose(pose):
            self._tracker.wheels.add(stamp, Pose.of(pose))
            self._track()

    def add_scan(self, scan: Scan) -> None:
        self._tracker.add_scan(scan)
        self._finished &= bool(scan.flaw)
        self._track()

    def tick(self) -> None:
        """Read the submaps that have come, and match a few. Call it before the robot's tick."""
        self.atlas.refresh()
        if (changes := self._closer.tick()) is None:
            return
        if changes.withdrawn:
            self._robot.withdraw(changes.withdrawn)
            self._on_factors(changes.withdrawn.withdrawal())
        if changes.given:
            self._robot.add_factors(changes.given)
            self._on_factors(changes.given)
        if self._finished and any(changes):
            self._robot.finish()

    def finish(self) -> None:
        """No more scans are to come, so send the last keyframes as a submap."""
        self._track(flush=True)
        self._seal()
        self._finished = True

    @property
    def idle(self) -> bool:
        """It has matched all that it holds, and nothing that it knows of is on its way."""
        return self._closer.idle and self.atlas.current and not self._robot.missing_pages

    @property
    def starved(self) -> bool:
        """Scans have long been waiting for the odometry at their stamps."""
        return self._tracker.starved

    @property
    def warnings(self) -> list[str]:
        """What spoils the map now, with its likely cause. Each sentence names the robot."""
        return self._tracker.warnings + self._closer.warnings

    @property
    def notes(self) -> list[str]:
        """What it has found out about its scanner, and why other robots are still apart."""
        return self._tracker.notes + self._closer.notes

    def placed(self) -> list[Placed]:
        """The submaps in this robot's frame, with its own newest keyframes: what a grid shows."""
        robot, submaps = self._robot, self.atlas.submaps
        placed = [(submaps[name], pose) for name, pose in self.atlas.poses().items()]
        if self._submapper.unsent:
            draft = self._submapper.draft()
            name = np.array([[robot.robot], [robot.lineages()[robot.robot]], [draft.anchor]])
            placed += [(draft, Pose.of(pose)) for pose in robot.locate(*name) if is_pose(pose)]
        return placed

    def _track(self, flush: bool = False) -> None:
        for scan in self._tracker.track(flush):
            if scan.keyframe:
                self._add_keyframe(scan.keyframe)
            elif self._last and scan.stamp - self._last[1] > TUNING.parked:
                self._seal()
            self._on_scan(scan)

    def _add_keyframe(self, keyframe: Keyframe) -> None:
        if not keyframe.joined:
            self._seal()
        last = self._last or self._before_restart(keyframe)
        # Teammates may hold keyframes that a crash lost here, and those keep their indices.
        index = last[0] + (1 if self._last else TUNING.unstored) if last else 0
        if last:
            src, dst = make_keys(self._robot.robot, [last[0], index])
            step, noise = last[2].to(keyframe.pose), spatial_information(keyframe.covariance)
            factor = Factors.of(
                Kind.ODOMETRY, src, dst, step.matrix(), noise, last[1], keyframe.stamp
            )
            # Named by stamp, the first step gives the trajectory a lineage of its own.
            unnamed = make_keys(self._robot.robot, [BY_STAMP])
            self._robot.add_factors(
                replace(factor, src=unnamed, dst=unnamed) if index == 1 else factor
            )
            self._on_factors(factor)
        self._last = index, keyframe.stamp, keyframe.pose
        self._submapper.add(index, keyframe)
        if self._submapper.due:
            self._seal()

    def _before_restart(self, keyframe: Keyframe) -> tuple[int, int, Pose] | None:
        """The stored trajectory's last keyframe, where the wheels put it in today's frame."""
        path, correction = self._robot.trajectory(), self._robot.correction()
        if len(path.indices) < 2:
            return None
        here = last = Pose.of(path.poses[-1])
        if correction is not None:
            here = Pose.of(correction).then(self._tracker.wheels.at(keyframe.stamp))
        return int(path.indices[-1]), int(path.stamps[-1]), keyframe.pose.then(here.to(last))

    def _seal(self) -> None:
        if self._submapper.unsent and self._last and self._last[0]:
            self._robot.attach(codec.encode(self._submapper.seal()))
            self.atlas.refresh()  # or a grid that is drawn before the next tick would lack it
