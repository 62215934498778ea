"""One robot's laser front-end: scans and wheel odometry in; factors and submaps to its Robot."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from cord_ros.errors import CordError
from cord_ros.factors.batch import Factors
from cord_ros.factors.keys import BY_STAMP, make_keys
from cord_ros.inputs.prior_map import PriorMap
from cord_ros.inputs.screening import is_pose
from cord_ros.interface.views import Present
from cord_ros.laser.closing.closer import Closer
from cord_ros.laser.localising.mapper import HINT, Mapper
from cord_ros.laser.mapping.atlas import Atlas
from cord_ros.laser.mapping.grid import Placed
from cord_ros.laser.mapping.layout import Layout, arranged
from cord_ros.laser.mapping.recorder import Recorder
from cord_ros.laser.mapping.trail import Trail
from cord_ros.laser.matching.odometry import KeyScan
from cord_ros.laser.matching.scan import Scan
from cord_ros.laser.matching.tracker import ScanTracker
from cord_ros.laser.options import DEFAULTS, LaserOptions
from cord_ros.laser.plane import Pose
from cord_ros.robot import Robot
from cord_ros.support.arrays import Floats


class LaserFrontend:
    """It has no clock and does no I/O.

    Make it once the robot has recalled any stored state and loaded `prior`. `trail` gets the pose
    at each scan, and `on_factors` hears all that it measures or withdraws.
    """

    def __init__(
        self,
        robot: Robot,
        trail: Trail | None = None,
        on_factors: Callable[[Factors], None] = lambda factors: None,
        options: LaserOptions = DEFAULTS,
        prior: PriorMap | None = None,
    ) -> None:
        robot.await_keyframes()
        self._robot, self._trail = robot, trail
        self._tracker = ScanTracker(robot.robot, options, robot.note_fault)
        self.atlas = Atlas(robot)
        self.atlas.refresh()
        self.layout = Layout(robot, self.atlas, prior)
        if options.localise_only and not self.layout.has_prior:
            raise CordError("localise_only needs a prior_map that was made by the laser front-end")
        self._closer = Closer(robot, self.atlas)
        self._recorder = Recorder(robot, self.atlas, on_factors)
        on_fix = trail.pin if trail else lambda *_: None
        self.mapper = Mapper(self.layout, self._recorder, options, on_fix)
        self._pose = Pose()  # at the last scan, by scan odometry
        self._wheels: tuple[int, Floats] | None = None  # the last sample
        self._verdicts = robot.verdicts
        self._finished = False

    def add_odometry(self, stamp: int, pose: Floats) -> None:
        """The wheels' 4 x 4 pose. It passes that on to the robot, which keeps a history of it."""
        if self.patrolling:
            self._robot.skip_odometry()
        else:
            self._robot.add_odometry(stamp, pose)
        if is_pose(pose):
            self._wheels = stamp, pose
            self._tracker.wheels.add(stamp, Pose.of(pose))
            self._track()

    def add_scan(self, scan: Scan) -> None:
        self._tracker.add_scan(scan)
        self._finished &= bool(scan.flaw)
        self._track()

    def add_hint(self, pose: Pose) -> None:
        """The robot is now about here in the map."""
        self._tracker.restart()
        self.mapper.hint(pose, self._pose)

    def note_factors(self, factors: Factors) -> None:
        """Of another source. If they name the robot's poses by stamp, those need keyframes."""
        named = make_keys(self._robot.robot, BY_STAMP)
        self.mapper.keeps_all |= bool(((factors.src == named) | (factors.dst == named)).any())

    def tick(self) -> None:
        """Read the submaps that have come, and match a few. Call it before the robot's tick."""
        self.atlas.refresh()
        if self._verdicts != self._robot.verdicts and self.mapper.localiser.frame:
            self._verdicts = self._robot.verdicts
            self.mapper.localiser.follow()
        if (changes := self._closer.tick()) is None:
            return
        self._recorder.withdraw(changes.withdrawn)
        self._recorder.give(changes.given)
        if self._finished and any(changes):
            self._robot.finish()

    def finish(self) -> None:
        """No more scans are to come, so send the last keyframes as a submap."""
        self._track(flush=True)
        self.mapper.finish()
        self._finished = True

    @property
    def patrolling(self) -> bool:
        """It adds nothing to the graph, as the map already has the place."""
        return self.mapper.patrolling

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
        search = self.mapper.localiser.search
        lost = (
            f"Robot {self._robot.robot} does not know where it is in the map: drive it some "
            "metres through mapped places, or give its pose on initialpose."
        )
        own = [lost] if search and search.lost else []
        return own + self._tracker.warnings + self._closer.warnings

    @property
    def notes(self) -> list[str]:
        """What it has found out about its scanner, and why other robots are still apart."""
        until = "" if self.mapper.localise_only else " until it finds something new"
        note = f"Robot {self._robot.robot} only localises, and adds nothing to the map{until}."
        return [note] * self.patrolling + self._tracker.notes + self._closer.notes

    def tracked(self) -> tuple[int, Pose] | None:
        """The newest keyframe's stamp and pose in the map, if those are the localiser's to say."""
        frame, last = self.mapper.localiser.frame, self.mapper.last
        return (last.stamp, frame.then(last.pose)) if frame and last else None

    def correction(self) -> Floats | None:
        """The odometry frame's pose in the map."""
        if not ((tracked := self.tracked()) and (last := self.mapper.last)):
            return self._robot.correction()
        return tracked[1].then(last.wheels.inverse()).matrix()

    def place(self) -> Pose | None:
        """The robot's pose in the map, at the last odometry sample."""
        if self._wheels is None or (correction := self.correction()) is None:
            return None
        return Pose.of(correction @ self._wheels[1])

    def present(self) -> Present | None:
        """The same with its covariance. The localiser's is relative to the map around it."""
        localiser, place = self.mapper.localiser, self.place()
        if localiser.frame is None or place is None or self._wheels is None:
            return self._robot.present()
        if localiser.search and localiser.search.lost:
            return None
        planar = localiser.fix.covariance if localiser.fix and localiser.fresh else HINT
        covariance = np.eye(6)  # it measures nothing off the plane
        covariance[np.ix_([0, 1, 5], [0, 1, 5])] = planar
        return Present(self._wheels[0], place.matrix(), covariance)

    def placed(self) -> list[Placed]:
        """The submaps in this robot's frame, with its own newest keyframes: what a grid shows."""
        self.layout.refresh()
        return arranged(self.layout.submaps | self.mapper.drafts())

    def _track(self, flush: bool = False) -> None:
        for scan in self._tracker.track(flush):
            self._pose = scan.pose
            if self._trail:
                self._trail.add(scan)
            if scan.keyframe is None:
                self.mapper.wait(scan.stamp, scan.pose)
                continue
            if self.mapper.last is None and self._recorder.index >= 0:
                self._after_restart(scan.keyframe)
            if self.mapper.add(scan.keyframe):
                self._tracker.restart()  # its local map is of the place before

    def _after_restart(self, keyframe: KeyScan) -> None:
        """The stored trajectory's last keyframe, where the wheels put it in today's frame."""
        here = last = Pose.of(self._robot.trajectory().poses[-1])
        if (correction := self._robot.correction()) is not None:
            here = Pose.of(correction).then(keyframe.wheels)
        self._recorder.pose = keyframe.pose.then(here.to(last))
