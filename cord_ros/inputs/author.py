"""What a robot puts in its log, and when it begins a new one.

Every start has a log of its own, so that a crash can never leave two versions of one page. So
does every change in what the robot's indices mean. A robot that starts without state draws a new
trajectory id, so it never writes over the poses of another that had its id.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from cord_ros.factors.keys import LANDMARKS, robot_of
from cord_ros.geometry import se3
from cord_ros.inputs.entries import Note, next_serial, trajectory_id_from
from cord_ros.inputs.intake import Intake
from cord_ros.inputs.log import Log
from cord_ros.inputs.records import FACTOR, names_in, tag_of, unnamed
from cord_ros.support.arrays import Bools, Floats, Ints, Records

Page = tuple[tuple[int, int], bytes, bool]  # its log, its bytes, and whether it is urgent


@dataclass
class _Guess:
    """A page on which a teammate's id was taken to mean one of its logs, or 0 for none yet."""

    time: float
    page: int
    serial: int


class Author:
    def __init__(self, intake: Intake, epoch: int, exact: bool) -> None:
        self.teammates: dict[int, int] = {}  # the log that each was last known to write
        self.serials: list[int] = []  # of the logs that hold this robot's ledger
        # The robots and trajectory ids that it was reset among.
        self.elders: set[tuple[int, int]] = set()
        self.may_rejoin = True  # an earlier trajectory, that its indices turn out to name
        self._intake, self._exact = intake, exact
        self._log: Log | None = None
        self._next = next_serial(epoch)
        self._birthmark, self._inherited = intake.birthmark, 0
        self.trajectory_id = trajectory_id_from(self._next, self._birthmark)
        # Serials, and the trajectory id that each hands on.
        self._withdrawn: list[tuple[int, int]] = []
        self._meant: dict[int, int] = {}  # by name: the teammate's log, of factors logged before
        self._guesses: dict[int, list[_Guess]] = defaultdict(list)
        self._has_origin = self._late = False
        self._start: tuple[Ints, Floats] | None = None

    @property
    def serial(self) -> int:
        """By which teammates name this robot's trajectory."""
        return self.serials[-1] if self.serials else self._next

    @property
    def closed(self) -> list[int]:
        """The serials of earlier starts."""
        return self.serials[: -1 if self._log else None]

    @property
    def log(self) -> Log:
        return self._log or self._open()

    def begin(self) -> None:
        if not self.serials:
            self._open()

    def _open(self) -> Log:
        serial, self._next = self._next, next_serial(self._next)
        past = self._birthmark, self._inherited
        self._log = Log(self._intake.robot, serial, self.trajectory_id, self._exact, *past)
        self.serials.append(serial)
        for robot, trajectory_id in sorted(self.elders):
            self._log.note(Note.YOUNGER, dst_robot=robot, trajectory_id=trajectory_id)
        return self._log

    def resume(self, serials: Iterable[int], trajectory_id: int, inherited: int) -> None:
        """`inherited`: one more than the highest index that the stored odometry reaches."""
        self._birthmark, self._inherited = self._intake.birthmark, inherited
        self.serials, self.trajectory_id = list(serials), trajectory_id or self._birthmark

    def catch_up(self, unlogged: Records, has_origin: bool, meant: Mapping[int, int]) -> None:
        self._has_origin, self._meant = has_origin, dict(meant)
        self._intake.news.append(unlogged)

    def withdraw(self, serial: int) -> None:
        self._withdrawn.append((serial, 0))

    def note_late(self) -> None:
        self._late = True
        self.log.note(Note.LATE)

    def start_from(self, indices: Ints, poses: Floats) -> None:
        self._start = indices, poses
        if len(indices):
            self.log.declare(Note.START, indices, poses)

    def was_told(self, tags: Ints) -> Bools:
        """Whether the ledger has the factor of each of these entries."""
        return np.isin(tags, tag_of(self._intake.ledger.log.rows["id"]))

    @property
    def outdated(self) -> bool:
        """Whether the indices have come to name other poses."""
        return self._birthmark != self._intake.birthmark

    def relog(
        self, trajectory_id: int, replaced: Iterable[int], meant: Mapping[int, int], left: Ints
    ) -> None:
        """Move all to a new log of this trajectory id, or with 0 of a new one.

        Teammates' factors follow from the logs `replaced`. Those with the names `left` stay in the
        others, and `meant` has the teammate's log that each was first bound to.
        """
        self._withdrawn += [(serial, self.trajectory_id) for serial in replaced]
        self._birthmark, self._inherited, self._meant = self._intake.birthmark, 0, dict(meant)
        self.trajectory_id = trajectory_id or trajectory_id_from(self._next, self._birthmark)
        self._log, self.serials, self._has_origin = None, [], False
        self._guesses.clear()
        named = self._intake.ledger.named()
        self._intake.news = [named[~np.isin(names_in(named), left)], self._intake.ledger.waiting()]
        if self._start:
            self.start_from(*self._start)
        if self._late:
            self.note_late()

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

    def write_news(self, time: float) -> Records:
        """Returns the new factors that have an index at both ends."""
        intake = self._intake
        news, intake.news = np.concatenate([np.empty(0, FACTOR), *intake.news]), []
        ends = np.stack([news["src"], news["dst"]])
        waiting, own = unnamed(ends), robot_of(ends) == intake.robot
        if (theirs := waiting.any(axis=0) & ~(waiting & own).any(axis=0)).any():
            self.log.request(news[theirs])
        if len(named := news[~waiting.any(axis=0)]):
            self.log.add(named, self._bound(named, time))
        self._meant.clear()
        return named

    def _bound(self, named: Records, time: float) -> Ints:
        """The log of the other robot of each."""
        intake, serials, guessed = self._intake, np.zeros(len(named), np.int64), set()
        others = robot_of(named["src"]) + robot_of(named["dst"]) - intake.robot
        if not len(rows := np.flatnonzero((others != intake.robot) & (others < LANDMARKS))):
            return serials
        shared = (a.tolist() for a in (others[rows], named["id"][rows], names_in(named[rows])))
        for row, robot, told, name in zip(rows, *shared):
            known = intake.askers.pop(told, 0) or self._meant.get(name, 0)
            serials[row] = known or self.teammates.get(robot, 0)
            guessed |= set() if known else {robot}
        for robot in guessed:
            self._guesses[robot].append(_Guess(time, self.log.pages, self.teammates.get(robot, 0)))
        return serials

    def confirm(self, robot: int, serial: int, since: float, until: float) -> None:
        """The robot with this id wrote that log from one time to another, so factors meant it."""
        guesses = self._guesses.pop(robot, [])
        self._correct(robot, serial, [guess for guess in guesses if guess.time >= since])
        if open_still := [guess for guess in guesses if guess.time > until or not guess.serial]:
            self._guesses[robot] = open_still

    def _correct(self, robot: int, serial: int, guesses: list[_Guess]) -> None:
        wrong = {guess.serial: guess.page for guess in reversed(guesses) if guess.serial != serial}
        for mistaken, page in wrong.items():
            self.log.note(Note.MET, dst_robot=robot, src=page, tag=mistaken, trajectory_id=serial)
        for guess in guesses:
            guess.serial = serial

    @property
    def gathering(self) -> bool:
        return bool(self._log and self._log.unsent)

    def pages(self, gathering: bool) -> list[Page]:
        for serial, heir in self._withdrawn:
            self.log.note(Note.VOID, tag=serial, trajectory_id=heir)
        self._withdrawn = []
        if self._log is None:
            return []
        for robot, guesses in self._guesses.items():
            if not guesses[0].serial and robot in self.teammates:
                self._correct(robot, self.teammates[robot], [g for g in guesses if not g.serial])
        pages, urgent = self._log.take(gathering)
        return [(self._log.id, page, urgent) for page in pages]
