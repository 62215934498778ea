"""The submaps of the whole team that one robot holds, and where its map puts them."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from cord_ros.inputs.attachments import Attachment, LogId
from cord_ros.laser.mapping import codec
from cord_ros.laser.mapping.submap import Submap
from cord_ros.laser.plane import Points, Pose
from cord_ros.laser.tuning import TUNING
from cord_ros.robot import Robot
from cord_ros.support.arrays import Floats, Growing, table

_ROW = np.dtype(
    [
        *((name, "<i8") for name in ("robot", "trajectory_id", "anchor", "first", "last")),
        ("before", "<i8"),  # the row of the submap before it in its segment, or its own
        ("shift", "<c16"),  # the step from there
        ("turn", "<f8"),
        ("centre", "<c16"),  # of its walls, in its own frame
        ("held", "?"),  # until its log is withdrawn
    ]
)


class Name(NamedTuple):
    robot: int
    trajectory_id: int
    anchor: int


@dataclass(eq=False)
class Segment:
    """Submaps that scan odometry joins without a gap. No closure changes its frame or shape."""

    entries: list[AtlasEntry] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class AtlasEntry:
    """A submap as the atlas has it."""

    name: Name
    submap: Submap
    log: LogId
    row: int
    segment: Segment = field(repr=False)
    number: int  # in the segment
    pose: Pose  # in the segment's frame
    centre: complex  # of its walls, in that frame

    @property
    def around(self) -> list[AtlasEntry]:
        """It and its neighbours in the segment, which odometry holds almost rigidly together."""
        first = max(self.number - TUNING.rigid, 0)
        return self.segment.entries[first : self.number + TUNING.rigid + 1]


class Atlas:
    """A robot's own come back through its log too, so that all hold the same bytes."""

    def __init__(self, robot: Robot) -> None:
        self.held: dict[Name, AtlasEntry] = {}
        self.submaps: dict[Name, Submap] = {}  # of those
        self.entries: list[AtlasEntry] = []  # all that it has ever held, by row
        self.table = Growing(_ROW)
        self.generation = 1  # for a submap that comes after all of those
        self._robot = robot
        self._read = self._withdrawn = 0

    @property
    def current(self) -> bool:
        return self._read == len(self._robot.attachments()[0])

    def refresh(self) -> None:
        """Take in what has come."""
        items, withdrawn = self._robot.attachments()
        if len(withdrawn) != self._withdrawn:
            self.held = {n: entry for n, entry in self.held.items() if entry.log not in withdrawn}
            self.submaps = {name: entry.submap for name, entry in self.held.items()}
            self.table.rows["held"] = [entry.log not in withdrawn for entry in self.entries]
            self._read, self._withdrawn = 0, len(withdrawn)  # a name may have become free
        for item in items[self._read :]:
            if item.log not in withdrawn and item.data.startswith(codec.TAGS):
                self._take(item)
        self._read = len(items)

    def _take(self, item: Attachment) -> None:
        try:
            submap = codec.decode(item.data)
        except ValueError:
            self._robot.note_fault("submap damaged")
            return
        if (name := Name(item.log[0], item.trajectory_id, submap.anchor)) in self.held:
            return
        row, before = len(self.entries), self.held.get(name._replace(anchor=submap.previous))
        segment, pose = (
            (before.segment, before.pose.then(submap.step)) if before else (Segment(), Pose())
        )
        walls = submap.surface.walls.points
        centre = complex(walls.sum() / max(len(walls), 1))
        entry = AtlasEntry(
            name, submap, item.log, row, segment, len(segment.entries), pose, pose.apply(centre)
        )
        self.held[name], self.submaps[name] = entry, submap
        self.generation = max(self.generation, min(submap.generation + 1, codec.LAST_GENERATION))
        self.entries.append(entry)
        segment.entries.append(entry)
        self.table.append(
            table(
                _ROW,
                robot=[name.robot],
                trajectory_id=name.trajectory_id,
                anchor=name.anchor,
                first=submap.first,
                last=submap.last,
                before=before.row if before else row,
                shift=submap.step.at,
                turn=submap.step.yaw,
                centre=centre,
                held=True,
            )
        )

    def located(self) -> tuple[Points, Floats]:
        """Each row's position and heading in this robot's map; NaN for those in another frame."""
        rows = self.table.rows
        poses = self._robot.locate(rows["robot"], rows["trajectory_id"], rows["anchor"])
        at, yaw = poses[:, 0, 3] + 1j * poses[:, 1, 3], np.arctan2(poses[:, 1, 0], poses[:, 0, 0])
        # Those that are newer than the map hang on the ones before them.
        while len(new := np.flatnonzero(np.isnan(yaw) & ~np.isnan(yaw[rows["before"]]))):
            before = rows["before"][new]
            at[new] = at[before] + np.exp(1j * yaw[before]) * rows["shift"][new]
            yaw[new] = yaw[before] + rows["turn"][new]
        at[~rows["held"]] = yaw[~rows["held"]] = np.nan
        return at, yaw

    def poses(self) -> dict[Name, Pose]:
        """Of those that share this robot's frame."""
        at, yaw = self.located()
        rows = np.flatnonzero(~np.isnan(yaw)).tolist()
        return {self.entries[row].name: Pose(complex(at[row]), float(yaw[row])) for row in rows}

    def placed(self) -> dict[Name, tuple[Submap, Pose]]:
        return {name: (self.submaps[name], pose) for name, pose in self.poses().items()}
