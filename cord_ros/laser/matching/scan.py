"""A scan as the scanner reports it, and as the robot's base sees it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cord_ros.laser.matching.surface import Surface, cells_of, means
from cord_ros.laser.matching.wheels import Wheels
from cord_ros.laser.plane import Points, Pose
from cord_ros.laser.tuning import SECOND, TUNING
from cord_ros.support.arrays import Bools, Floats


@dataclass(frozen=True, eq=False)
class Scan:
    """The fields of a sensor_msgs/LaserScan, and the scanner's 4 x 4 pose on the base."""

    stamp: int  # nanoseconds, of the first beam
    ranges: Floats
    angle_min: float
    angle_increment: float
    range_min: float
    range_max: float
    mount: Floats
    time_increment: float = 0.0

    @property
    def flaw(self) -> str:
        """Why it is of no use, or nothing."""
        if not 2 <= len(self.ranges) <= TUNING.most_beams:
            return f"scan has under 2 or over {TUNING.most_beams} beams"
        span = abs(self.angle_increment) * (len(self.ranges) - 1)
        if not (abs(self.angle_min) < 100 and 0 < span < 1.1 * math.tau):
            return "scan has angles that make no fan"
        if not self.range_min < self.range_max:
            return "scan has no ranges between range_min and range_max"
        if not 0 <= self.stamp < 2**62:
            return "scan has an invalid stamp"
        level = abs(self.mount[2, 2]) > math.cos(TUNING.tilt)
        if not (level and np.abs(self.mount).max() < TUNING.reach):
            return "scanner is not mounted level on the base"
        return ""

    @cached_property
    def echoed(self) -> Bools:
        """Drivers mark no return by inf, NaN, zero or range_max itself."""
        with np.errstate(invalid="ignore"):
            ranges = np.asarray(self.ranges, float)
            return (ranges > max(self.range_min, 0.0)) & (ranges < self.range_max)

    @property
    def duration(self) -> int:
        seconds = abs(self.time_increment) * (len(self.ranges) - 1)
        return round(seconds * SECOND) if 0 < seconds <= TUNING.sweep else 0


class Timing(NamedTuple):
    delay: int = 0  # nanoseconds by which scans are stamped late
    reversed: bool = False  # the last beam of a scan was measured first


AS_STAMPED = Timing()


@dataclass(frozen=True, eq=False)
class View:
    """A scan in one frame of the base, at first the one that it had when the sweep began."""

    origin: complex  # of the scanner
    points: Points  # the returns
    rays: Points  # from the origin to the end of each beam
    echoed: Floats  # 1 for a beam with a return, else 0
    spacing: float  # radians between beams

    @classmethod
    def of(cls, scan: Scan, wheels: Wheels, timing: Timing = AS_STAMPED) -> View:
        skip = -(-len(scan.ranges) // TUNING.beams)
        beams = np.arange(0, len(scan.ranges), skip)
        echoed = scan.echoed[beams]
        ranges = np.where(echoed, scan.ranges[beams], 1).astype(float)
        angles = scan.angle_min + scan.angle_increment * beams
        x, y, _, origin = scan.mount[0] + 1j * scan.mount[1]
        ends = origin + ranges.clip(max=TUNING.reach) * (x * np.cos(angles) + y * np.sin(angles))
        if scan.duration:
            start, share = scan.stamp - timing.delay, beams / (len(scan.ranges) - 1)
            sweep = wheels.step(start, start + scan.duration)
            share = 1 - share if timing.reversed else share
            ends = share * sweep.at + np.exp(1j * share * sweep.yaw) * ends
        points = ends[echoed & (ranges < TUNING.reach)]
        return cls(origin, points, ends - origin, 1.0 * echoed, abs(scan.angle_increment) * skip)

    def moved(self, pose: Pose) -> View:
        """In the frame in which its own has this pose."""
        origin, points = pose.apply(self.origin), pose.apply(self.points)
        return View(origin, points, pose.turn * self.rays, self.echoed, self.spacing)

    @property
    def surface(self) -> Surface:
        """Its returns, thinned for registration."""
        points = means(self.points, cells_of(self.points, TUNING.cell / 2))
        return Surface(points, self.origin - points)

    @cached_property
    def _clear(self) -> Floats:
        """By bearing: the shorter of the two beams beside it. No return proves nothing."""
        order = np.argsort(np.angle(self.rays))
        angles, lengths = np.angle(self.rays)[order], (np.abs(self.rays) * self.echoed)[order]
        bearings = (np.arange(TUNING.bearings + 1) + 0.5) * math.tau / TUNING.bearings - math.pi
        after = np.searchsorted(angles, bearings) % len(angles)
        in_view = (angles[after] - angles[after - 1]) % math.tau < 3 * self.spacing
        return np.asarray(np.minimum(lengths[after], lengths[after - 1]) * in_view)

    def clearance(self, places: Points) -> Floats:
        """How far the beams went on past these places; negative where they did not get there."""
        rays = places - self.origin
        bins = ((np.angle(rays) + math.pi) * (TUNING.bearings / math.tau)).astype(np.intp)
        return np.asarray(self._clear[bins] - np.abs(rays))
