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
        self._items, self._read = robot.attachments()[0], 0

    @property
    def current(self) -> bool:
        return self._read == len(self._robot.attachments()[0])

    def refresh(self) -> bool:
        """Whether there is news."""
        items, news = self._robot.attachments()[0], False
        if items is not self._items:  # some have been set aside
            self._items, self._read = items, 0
        for item in items[self._read :]:
            if item.data.startswith(TAG) and len(item.data) == len(TAG) + _NOTE.size:
                *names, changes = _NOTE.unpack_from(item.data, len(TAG))
                key = item.log[0], (Name(*names[:3]), Name(*names[3:]))
                self._changes[key], news = max(self._changes[key], changes), True
        self._read = len(items)
        return news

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
