"""Which segments the team has joined by a decisive hypothesis, as each robot tells the others."""

from __future__ import annotations

import struct
from collections import defaultdict

from cord_ros.factors.keys import MAX_ROBOTS
from cord_ros.laser.mapping.atlas import Atlas, Name
from cord_ros.robot import Robot

TAG = b"W1"
# The first submap of each segment, and how often the teller's choice has changed: odd if decisive.
_NOTE = struct.Struct("<6qI")

Pair = tuple[Name, Name]


class Merges:
    """The map cannot say this: closures given on the strength of a merge would keep it alive."""

    def __init__(self, robot: Robot, atlas: Atlas) -> None:
        self._robot, self._atlas = robot, atlas
        self._changes: dict[tuple[int, Pair], int] = defaultdict(int)  # by teller

    def read(self, teller: int, data: bytes) -> bool:
        """Whether the attachment is such a note."""
        if not (data.startswith(TAG) and len(data) == len(TAG) + _NOTE.size):
            return False
        *names, changes = _NOTE.unpack_from(data, len(TAG))
        key = teller, (Name(*names[:3]), Name(*names[3:]))
        self._changes[key] = max(self._changes[key], changes)
        return True

    def tell(self, pair: Pair, decisive: bool) -> None:
        key = self._robot.robot, (min(pair), max(pair))
        if self._changes[key] % 2 != decisive:
            self._changes[key] += 1
            self._robot.attach(TAG + _NOTE.pack(*min(pair), *max(pair), self._changes[key]))

    def joined_elsewhere(self, pair: Pair) -> bool:
        """By way of other segments."""
        neighbours = defaultdict(set)
        for (_, (a, b)), changes in self._changes.items():
            if (
                changes % 2
                and {a, b} != set(pair)
                and a in self._atlas.held
                and b in self._atlas.held
            ):
                neighbours[_part(a)].add(_part(b))
                neighbours[_part(b)].add(_part(a))
        reached = [_part(pair[0])]
        for name in reached:
            reached += neighbours[name].difference(reached)
        return _part(pair[1]) in reached


def _part(segment: Name) -> Name | None:
    """All the segments of a prior map are one."""
    return segment if segment.robot < MAX_ROBOTS else None
