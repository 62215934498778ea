"""The logs that hold measurements, and which trajectory each is of."""

from __future__ import annotations

from array import array
from dataclasses import dataclass, field

import numpy as np

from cord_ros.factors.keys import MAX_INDEX
from cord_ros.inputs.attachments import LogId
from cord_ros.support.arrays import Ints, Records


@dataclass
class Source:
    """One log, and what its notes say."""

    id: LogId
    number: int
    claimed: int = 0  # the trajectory id that it began with
    trajectory_id: int = 0  # the same, unless it has been set apart
    birthmark: int = 0  # as in Intake
    inherited: int = 0  # the indices below this were in the state that it began from
    may_fork: bool = False  # logs of state format 2 do not say what they inherited
    late: bool = False
    succeeds: set[int] = field(default_factory=set)  # trajectory ids that had its robot's id before
    # Robots and trajectory ids, at its reset.
    elders: set[tuple[int, int]] = field(default_factory=set)
    matrices: array[int] = field(default_factory=lambda: array("q"))  # rows of the noise table
    last: int = -1  # the highest index of the odometry on its pages
    low: int = MAX_INDEX  # and the range of all its odometry that is filed, sketches too
    high: int = -1
    pages: int = 0
    reach: int = 0  # pages, with those that are only sketched
    sketched: Ints = field(default_factory=lambda: np.empty(0, np.int64))  # the rows of those

    def begin(self, note: Records) -> None:
        self.claimed = self.trajectory_id = int(note["trajectory_id"])
        self.birthmark = int(note["tag"]) or self.claimed
        self.inherited, self.may_fork = int(note["dst"]), bool(note["tag"])


class Sources(dict[LogId, Source]):
    """By id, in the order in which they began here."""

    def __init__(self) -> None:
        super().__init__()
        # The trajectory id that each hands on, to which.
        self.void: dict[LogId, tuple[int, Source]] = {}

    def valid(self, robot: int | None = None) -> list[Source]:
        return [s for log, s in self.items() if log not in self.void and robot in (None, log[0])]

    def trajectory_id_of(self, robot: int, name: int) -> int:
        """Of the trajectory that a factor means by `name`: one of its logs, or the trajectory id.

        A log that is not held stands for a trajectory with no poses.
        """
        for _ in self.void:
            handed, heir = self.void.get((robot, name), (0, None))
            if not (handed and heir):
                break
            name = heir.id[1]
        if source := self.get((robot, name)):
            return source.trajectory_id
        if self.void and all(s.trajectory_id != name for s in self.valid(robot)):
            heirs = (s for log, (old, s) in self.void.items() if (log[0], old) == (robot, name))
            if heir := min(heirs, key=lambda s: s.id, default=None):
                return self.trajectory_id_of(*heir.id)
        return name

    def successors(self) -> dict[tuple[int, int], Source]:
        """By robot and trajectory id: a log of the trajectory that has taken its place.

        Twins each claim to have taken the other's, and so neither has.
        """
        claims = {(s.id[0], old, s.trajectory_id): s for s in self.valid() for old in s.succeeds}
        return {
            (robot, old): source
            for (robot, old, new), source in sorted(claims.items())
            if (robot, new, old) not in claims
        }
