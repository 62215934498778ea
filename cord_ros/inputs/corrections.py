"""What users and front-ends say of factors after the fact.

Corrections have logs of their own, so that they outlast a reset of the robot that was told.
Stored state holds these pages, so their layout is for good.
"""

from __future__ import annotations

from collections.abc import Iterable
from enum import IntEnum

import numpy as np

from cord_ros.errors import CordError
from cord_ros.factors.kinds import LISTED
from cord_ros.inputs.entries import PAGE_BYTES, Page
from cord_ros.support.arrays import Bools, Ints

_RECORD = np.dtype([("name", "<i8"), ("turn", "<u4"), ("correction", "u1")])
WORDS = ("reject", "trust", "release")  # a user's corrections
ROBOT_WORDS = ("exclude", "include")
_LAST_TURN = 2**32 - 1


class Correction(IntEnum):
    """Of two that did not know of each other, the higher stands: it is the more careful."""

    TRUST = 0
    RELEASE = 1  # the estimator judges it again
    REJECT = 2
    REINSTATE = 3  # this and the next are a front-end's, and undo only each other
    WITHDRAW = 4
    INCLUDE = 5  # these two name a robot, and are about all its closures
    EXCLUDE = 6

    @classmethod
    def named(cls, word: str) -> Correction:
        """One of a user's."""
        if word not in WORDS:
            raise CordError(f"a correction is reject, trust or release, not {word[:40]!r}")
        return cls[word.upper()]

    @property
    def word(self) -> str:
        """As a list shows it."""
        return "" if self == Correction.RELEASE else self.name.lower()


class Corrections:
    """By the names of factors. A correction overrules all that its robot had heard by then."""

    def __init__(self) -> None:
        self.logs: set[tuple[int, int]] = set()
        self._users: dict[int, tuple[int, int]] = {}  # the highest turn, and its correction
        self._frontends: dict[int, tuple[int, int]] = {}
        self._robots: dict[int, tuple[int, int]] = {}

    def _held(self, correction: int) -> dict[int, tuple[int, int]]:
        if correction >= Correction.INCLUDE:
            return self._robots
        return self._users if correction <= Correction.REJECT else self._frontends

    def read(self, log: tuple[int, int], page: bytes) -> bool:
        """Take in a log's next page. False, with nothing changed, if it is not of this kind."""
        if page[:1] != bytes([Page.CORRECTIONS]) or len(page) % _RECORD.itemsize != 1:
            return False
        self.logs.add(log)
        for name, turn, correction in np.frombuffer(page, _RECORD, offset=1).tolist():
            if correction <= max(Correction):
                held = self._held(correction)
                held[name] = max(held.get(name, (0, 0)), (turn, correction))
        return True

    def pages(self, correction: Correction, names: Iterable[int]) -> list[bytes]:
        """That would make this correction."""
        held, count = self._held(correction), (PAGE_BYTES - 1) // _RECORD.itemsize
        turns = {name: min(held.get(name, (0, 0))[0] + 1, _LAST_TURN) for name in names}
        rows = np.array([(*item, correction) for item in turns.items()], _RECORD)
        header = bytes([Page.CORRECTIONS])
        return [header + rows[k : k + count].tobytes() for k in range(0, len(rows), count)]

    def under(self, correction: Correction) -> Ints:
        """The names for which this correction stands."""
        held = self._held(correction).items()
        return np.array([name for name, (_, last) in held if last == correction], np.int64)

    def barred(self, names: Ints, kinds: Ints, src_robot: Ints, dst_robot: Ints) -> Bools:
        """Whether users have rejected each factor, or left out a robot at one of its ends."""
        barred = np.isin(names, self.under(Correction.REJECT))
        if len(robots := self.under(Correction.EXCLUDE)):
            touching = np.isin(src_robot, robots) | np.isin(dst_robot, robots)
            barred |= touching & LISTED[kinds]
        return barred

    def gone(self) -> Ints:
        """The names that are withdrawn, and that no user insists on."""
        return np.setdiff1d(self.under(Correction.WITHDRAW), self.under(Correction.TRUST))
