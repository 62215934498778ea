"""What a robot puts in its log, and when it begins a new one.

Every start has a log of its own, so that a crash can never leave two versions of one page. So
does every change in what the robot's indices mean.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from cord_ros.arrays import Floats, Ints, Records
from cord_ros.factors.keys import robot_of
from cord_ros.geometry import se3
from cord_ros.inputs.entries import Note
from cord_ros.inputs.intake import Intake
from cord_ros.inputs.log import Log
from cord_ros.inputs.records import FACTOR, unnamed

Page = tuple[tuple[int, int], bytes, bool]  # its log, its bytes, and whether it is urgent


class Author:
    def __init__(self, intake: Intake, epoch: int, exact: bool) -> None:
        self.lineages: dict[int, int] = {}  # of teammates, as last heard
        self.serials: list[int] = []  # of the logs that hold this robot's ledger
        self.renamed = 0  # the lineage in use, if its usual one proved to be another trajectory's
        self._intake, self._epoch, self._exact = intake, epoch, exact
        self._log: Log | None = None
        self._lineage = intake.lineage
        self._withdrawn: list[tuple[int, int]] = []  # serials, and the lineage that each hands on
        self._has_origin = self._late = False
        self._start: tuple[Ints, Floats] | None = None

    @property
    def lineage(self) -> int:
        return self.renamed or self._intake.lineage

    @property
    def log(self) -> Log:
        if self._log is None:
            self._epoch = (self._epoch * 0x9E3779B1 + 1) % 2**32
            self._log = Log(self._intake.robot, self._epoch, self._lineage, self._exact)
            self.serials.append(self._epoch)
        return self._log

    def resume(self, serials: Iterable[int], unlogged: Records, has_origin: bool) -> None:
        self.serials, self._lineage, self._has_origin = list(serials), self.lineage, has_origin
        self._intake.news.append(unlogged)

    def withdraw(self, serials: Iterable[int]) -> None:
        """Have the team forget these logs of this robot."""
        self._withdrawn += [(serial, 0) for serial in serials]

    def rename(self) -> None:
        self.renamed = self._epoch | 2

    def note_late(self) -> None:
        self._late = True
        self.log.note(Note.LATE)

    def start_from(self, indices: Ints, poses: Floats) -> None:
        self._start = indices, poses
        if len(indices):
            self.log.declare(Note.START, indices, poses)

    def relog(self) -> bool:
        """Move all to a new log, if the indices have come to name other poses."""
        if self.lineage == self._lineage:
            return False
        heir = 0 if self.renamed else self._lineage
        self._withdrawn += [(serial, heir) for serial in self.serials]
        self._log, self._lineage, self.serials, self._has_origin = None, self.lineage, [], False
        ledger = self._intake.ledger
        self._intake.news = [ledger.named(), ledger.waiting()]
        if self._start:
            self.start_from(*self._start)
        if self._late:
            self.note_late()
        return True

    def write_origin(self) -> tuple[int, Floats] | None:
        """Once, before the first factor: later, it would move a map that is in use."""
        if self._has_origin or not (self._intake.news or self._intake.naming.stamps):
            return None
        origin = self._intake.origin()
        self._has_origin = bool(self._intake.naming.stamps)
        if origin is not None:
            self.declare(Note.ORIGIN, np.array([origin[0]]), origin[1][None])
        return origin

    def declare(self, kind: Note, indices: Ints, poses: Floats | None = None) -> None:
        self.log.declare(kind, indices, se3.identity(len(indices)) if poses is None else poses)

    def write_news(self) -> Records:
        """Returns the new factors that have an index at both ends."""
        intake = self._intake
        news, intake.news = np.concatenate([np.empty(0, FACTOR), *intake.news]), []
        ends = np.stack([news["src"], news["dst"]])
        waiting, own = unnamed(ends), robot_of(ends) == intake.robot
        if (theirs := waiting.any(axis=0) & ~(waiting & own).any(axis=0)).any():
            self.log.request(news[theirs])
        if len(named := news[~waiting.any(axis=0)]):
            others = robot_of(named["src"]) + robot_of(named["dst"]) - intake.robot
            lineages = [
                intake.askers.pop(name, 0) or self.lineages.get(robot, 0)
                for name, robot in zip(named["id"].tolist(), others.tolist())
            ]
            self.log.add(named, np.array(lineages))
        return named

    def pages(self) -> list[Page]:
        for serial, heir in self._withdrawn:
            self.log.note(Note.VOID, tag=serial, lineage=heir)
        self._withdrawn = []
        if self._log is None:
            return []
        self._log.meet(self.lineages)
        pages, urgent = self._log.take()
        return [(self._log.id, page, urgent) for page in pages]
