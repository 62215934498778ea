"""Scans wait here for the odometry at their stamps, and then go through scan odometry."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator
from typing import NamedTuple

from cord_ros.laser.matching.compass import WallCompass
from cord_ros.laser.matching.odometry import KeyScan, ScanOdometry
from cord_ros.laser.matching.scan import Scan
from cord_ros.laser.matching.wheels import Wheels
from cord_ros.laser.options import LaserOptions
from cord_ros.laser.plane import Pose
from cord_ros.laser.tuning import TUNING


class Tracked(NamedTuple):
    stamp: int  # of the scan
    pose: Pose  # of the base at that time on the odometry's clock, in the scan odometry's frame
    keyframe: KeyScan | None
    taken: Pose = Pose()  # where the base was when the scan was really taken, seen from `pose`


class ScanTracker:
    """`note_fault` hears the cause and the count of the scans that it drops."""

    def __init__(
        self, robot: int, options: LaserOptions, note_fault: Callable[[str, int], None]
    ) -> None:
        self.wheels = Wheels()
        self._robot, self._options, self._note_fault = robot, options, note_fault
        self._odometry = ScanOdometry(options)
        self._compass = WallCompass()
        self._waiting: deque[Scan] = deque()
        self._stamp = -1  # of the last scan taken

    def add_scan(self, scan: Scan) -> None:
        if flaw := scan.flaw:
            self._note_fault(flaw, 1)
            return
        if self._waiting and scan.stamp < self._waiting[-1].stamp - TUNING.disorder:
            self._note_fault("scan without odometry at its stamp", len(self._waiting))
            self._waiting.clear()
        self._waiting.append(scan)

    def track(self, flush: bool = False) -> Iterator[Tracked]:
        """The scans that the wheels now cover, or with `flush` all that wait."""
        waiting = self._waiting
        while waiting and (
            flush
            or self.wheels.reached(self._last_beam(waiting[0]))
            or len(waiting) > TUNING.waiting_scans
        ):
            scan = waiting.popleft()
            if not self.wheels.covers(scan.stamp):
                self._note_fault("scan without odometry at its stamp", 1)
            elif self._stamp >= 0 and 0 <= self._stamp - scan.stamp <= TUNING.disorder:
                self._note_fault("scan out of order", 1)
            else:
                self._stamp = scan.stamp
                yield self._tracked(scan)

    def _last_beam(self, scan: Scan) -> int:
        """Or its stamp, if that is later: the wheels must have reached both."""
        return scan.stamp + max(scan.duration - self._odometry.timer.timing.delay, 0)

    def _tracked(self, scan: Scan) -> Tracked:
        taken = self.wheels.step(scan.stamp, scan.stamp - self._odometry.timer.timing.delay)
        keyframe = self._odometry.add(scan, self.wheels)
        if self._odometry.health.blind:  # counted, as the warning ends once the scanner sees again
            self._note_fault("scan without returns", 1)
        if keyframe:
            keyframe = self._compass.straightened(keyframe)
        pose = self._compass.frame.then(self._odometry.pose).then(taken.inverse())
        if keyframe:
            view, wheels = keyframe.view.moved(taken), self.wheels.at(scan.stamp)
            keyframe = keyframe._replace(pose=pose, view=view, wheels=wheels)
        return Tracked(scan.stamp, pose, keyframe, taken)

    def restart(self) -> None:
        """Forget the local map. The next scan is a keyframe that is not joined to the last."""
        self._odometry.restart()

    @property
    def starved(self) -> bool:
        """Scans have long been waiting for the odometry at their stamps."""
        return bool(self._waiting) and self._waiting[-1].stamp - self._waiting[0].stamp > TUNING.lag

    @property
    def warnings(self) -> list[str]:
        complaints = self._odometry.timer.complaints + self._odometry.health.complaints
        return [f"Robot {self._robot}'s scans {what}." for what in complaints]

    @property
    def notes(self) -> list[str]:
        found = " and ".join(self._odometry.timer.findings)
        return [f"Robot {self._robot}'s scans {found}."] if found else []
