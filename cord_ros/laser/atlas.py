"""The submaps of the whole team that one robot holds, and where its map puts them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cord_ros.inputs.attachments import Attachment
from cord_ros.laser import codec
from cord_ros.laser.plane import Pose
from cord_ros.laser.submap import Submap
from cord_ros.robot import Robot


class Name(NamedTuple):
    robot: int
    lineage: int
    anchor: int


class Atlas:
    """A robot's own come back through its log too, so that all hold the same bytes."""

    def __init__(self, robot: Robot) -> None:
        self.submaps: dict[Name, Submap] = {}  # in the order read
        self._robot = robot
        self._read = self._withdrawn = 0

    @property
    def current(self) -> bool:
        return self._read == len(self._robot.attachments()[0])

    def refresh(self) -> list[Name]:
        """Take in what has come, and return its names."""
        held, withdrawn = self._robot.attachments()
        known = set()
        if len(withdrawn) != self._withdrawn:
            known, self.submaps = set(self.submaps), {}
            self._read, self._withdrawn = 0, len(withdrawn)
        new, self._read = held[self._read :], len(held)
        names = (self._take(item) for item in new if item.log not in withdrawn)
        return [name for name in names if name and name not in known]

    def _take(self, item: Attachment) -> Name | None:
        if not (data := item.data).startswith(codec.TAG):
            return None
        try:
            submap = codec.decode(data)
        except ValueError:
            self._robot.note_fault("submap damaged")
            return None
        name = Name(item.log[0], item.lineage, submap.anchor)
        return name if self.submaps.setdefault(name, submap) is submap else None

    def poses(self) -> dict[Name, Pose]:
        """Of those that share this robot's frame."""
        names, poses = sorted(self.submaps), {}
        located = self._robot.locate(*np.array(names, np.int64).reshape(-1, 3).T)
        for name, pose, known in zip(names, located, np.isfinite(located[:, 0, 0]).tolist()):
            submap = self.submaps[name]
            if known:
                poses[name] = Pose.of(pose)
            elif (before := poses.get(name._replace(anchor=submap.previous))) is not None:
                poses[name] = before.then(submap.step)
        return poses
