"""Matches between two robots' submaps, as each tells the other.

Each tries only half of the pairs. Without the other half, one could merge on the only hypothesis
that it knows of, while the other holds its rival.
"""

from __future__ import annotations

import math
import struct
from collections.abc import Iterator, Sequence

from cord_ros.factors.keys import MAX_ROBOTS
from cord_ros.laser.closing.hypothesis import Overlap
from cord_ros.laser.mapping.atlas import Atlas, Name
from cord_ros.laser.plane import Pose
from cord_ros.laser.tuning import TUNING
from cord_ros.robot import Robot

TAG = b"M1"
_MATCH = struct.Struct("<6q3f")  # the two submaps' names, and the second one's pose in the first


class SharedMatches:
    def __init__(self, robot: Robot, atlas: Atlas) -> None:
        self._robot, self._atlas = robot, atlas
        self._heard: set[tuple[Name, Name]] = set()

    def tell(self, overlaps: Sequence[Overlap]) -> None:
        """Those with a teammate's submaps. A prior map's robots take no pairs, and need none."""
        ends = [(o, {o.one.name.robot, o.other.name.robot}) for o in overlaps]
        shared = [o for o, robots in ends if len(robots) == 2 and max(robots) < MAX_ROBOTS]
        rows = [_MATCH.pack(*o.one.name, *o.other.name, *o.pose.vector) for o in shared]
        if rows:
            self._robot.attach(TAG + b"".join(rows))

    def read(self, teller: int, data: bytes) -> Iterator[Overlap]:
        """The matches in an attachment that are new to this robot, and of its own submaps."""
        own, held = self._robot.robot, self._atlas.held
        if teller == own or not data.startswith(TAG) or (len(data) - len(TAG)) % _MATCH.size:
            return
        for *numbers, x, y, yaw in _MATCH.iter_unpack(data[len(TAG) :]):
            one, other = names = Name(*numbers[:3]), Name(*numbers[3:])
            sound = math.hypot(x, y, yaw) < TUNING.most_cells and one in held and other in held
            if sound and {one.robot, other.robot} == {own, teller} and names not in self._heard:
                self._heard.add(names)
                yield Overlap(held[one], held[other], Pose(complex(x, y), yaw))
