"""CARMEN laser logs: FLASER or ROBOTLASER1 records, each a scan with the odometry at it."""

from __future__ import annotations

import logging
import math
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from cord_ros.errors import CordError
from cord_ros.factors.keys import MAX_ROBOTS
from cord_ros.formats import text
from cord_ros.formats.bags.recording import Entry
from cord_ros.laser.matching.scan import Scan
from cord_ros.laser.plane import Pose
from cord_ros.laser.tuning import SECOND, TUNING
from cord_ros.support.arrays import Floats

log = logging.getLogger(__name__)

_RECORD = re.compile(r"^[ \t]*(FLASER|ROBOTLASER1|RAWLASER1|ODOM|PARAM)[ \t]", re.M)
_LAST_SECOND = 2**31  # of a ROS stamp
_NUDGE = SECOND // 1000  # of a scan that the logger stamped no later than the one before


def is_carmen(path: Path) -> bool:
    return path.is_file() and bool(_RECORD.search(text.opening(path).replace("\r", "\n")))


def read_carmen(path: Path, robots: int = 1, mount: Floats | None = None) -> list[Entry]:
    """The log cut in time into robots that start together, each at its own origin.

    `mount` overrules the log's own.
    """
    records = _records(path)
    if mount is not None:
        records = [(replace(scan, mount=mount), pose) for scan, pose in records]
    if not 1 <= robots <= min(len(records) // 2, MAX_ROBOTS):
        raise CordError(f"{path} has {len(records)} scans, too few for {robots} robots")
    entries = []
    for robot, rows in enumerate(np.array_split(np.arange(len(records)), robots)):
        (first, origin), stamp = records[rows[0]], -_NUDGE
        for scan, pose in map(records.__getitem__, rows):
            stamp = max(scan.stamp, stamp + _NUDGE)
            odometry, scan = (stamp, origin.to(pose).matrix()), replace(scan, stamp=stamp)
            entries.append(Entry((stamp - first.stamp) / SECOND, robot, None, odometry, laser=scan))
    return sorted(entries, key=lambda entry: entry.time)


def _records(path: Path) -> list[tuple[Scan, Pose]]:
    lines, mount = text.read_lines(path), np.eye(4)
    old: list[tuple[Scan, Pose]] = []
    new: list[tuple[Scan, Pose]] = []
    for number, line in enumerate(lines, 1):
        tag, *words = line.partition("#")[0].split() or [""]
        try:
            if tag.upper() == "FLASER":
                old.append(_flaser(words, mount))
            elif tag.upper() == "ROBOTLASER1":
                new.append(_robotlaser(words))
            elif tag.upper() == "PARAM" and words[:1] == ["robot_frontlaser_offset"]:
                mount = Pose(complex(_numbers(words, 1, 1)[0])).matrix()
        except ValueError as error:
            if number < len(lines) or not (old or new):
                raise text.DamagedLine(path, number, f"{tag}: {error}") from None
            log.warning("%s ends in the middle of line %d, which is left out", path, number)
    if not (old or new):
        raise CordError(f"{path} looks like a CARMEN log, but has no FLASER or ROBOTLASER1 record")
    # FLASER states no limit, and a beam with no return reads as the scanner's largest value.
    longest = max((float(scan.ranges.max()) for scan, _ in old), default=0.0)
    return new or [(replace(scan, range_max=longest), pose) for scan, pose in old]


def _numbers(words: list[str], start: int, count: int) -> list[float]:
    if len(words) < start + count:
        raise ValueError(f"expected at least {start + count} values, found {len(words)}")
    return text.numbers(words[start : start + count])


def _counted(words: list[str], at: int) -> Floats:
    """A count, and so many readings."""
    _numbers(words, at, 1)
    count = text.whole(words[at], "the number of readings", TUNING.most_beams + 1)
    return np.array(_numbers(words, at + 1, count), np.float32)


def _stamp(seconds: float) -> int:
    if not 0 <= seconds < _LAST_SECOND:
        raise ValueError(f"the time {seconds:g} is not from 0 to {_LAST_SECOND} seconds")
    return round(seconds * 1e6) * 1000


def _flaser(words: list[str], mount: Floats) -> tuple[Scan, Pose]:
    """Half a turn of readings, the scanner's pose, the odometry's, a time, a host and a time."""
    ranges = _counted(words, 0)
    if len(ranges) < 2 or len(words) > len(ranges) + 10:
        raise ValueError(f"{len(words) - 1} values follow a count of {len(ranges)} readings")
    *_, x, y, yaw, seconds = _numbers(words, 1 + len(ranges), 7)
    step = math.pi / (len(ranges) // 2 * 2)
    scan = Scan(_stamp(seconds), ranges, -math.pi / 2, step, 0.0, math.inf, mount)
    return scan, Pose(complex(x, y), yaw)


def _robotlaser(words: list[str]) -> tuple[Scan, Pose]:
    """The fan, readings, remissions, the scanner's pose, the robot's, five others and a time."""
    (_, start, _, step, limit, accuracy), ranges = _numbers(words, 0, 6), _counted(words, 7)
    values = _numbers(words, 9 + len(ranges) + len(_counted(words, 8 + len(ranges))), 12)
    scanner, robot = (Pose(complex(x, y), yaw) for x, y, yaw in (values[:3], values[3:6]))
    mount = robot.to(scanner).matrix()
    return Scan(_stamp(values[11]), ranges, start, step, 0.0, limit - accuracy, mount), robot
