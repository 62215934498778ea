"""Every factor that a robot has accepted, once each, in a log that only grows."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator

import numpy as np

from cord_ros.factors.keys import robot_of
from cord_ros.inputs.records import FACTOR, ends_in, names_in, tag_of, unnamed
from cord_ros.support.arrays import Bools, Growing, Ints, Records

MAX_WAITING = 100_000
_OWN_NAMED, _PEER_NAMED, _NAMED = 1, 2, 3


class Ledger:
    """A factor named by stamp is logged again, under its id, each time an end gains an index."""

    def __init__(self, robot: int, faults: Counter[str]) -> None:
        self.robot = robot
        self.log = Growing(FACTOR)
        self.retired: set[int] = set()  # by id; they stay in the log, unused
        self._faults = faults
        self._latest: dict[int, tuple[int, int]] = {}  # id: row, and how far it is named
        self._waiting: dict[int, int] = {}
        self._answered: set[int] = set()  # tags of the factors that teammates have named

    def add(self, records: Records) -> Records:
        """Returns those that are new, or are now named further."""
        new: list[int] = []
        for k, (name, stage) in enumerate(self._described(records)):
            crowded = len(self._waiting) >= MAX_WAITING and name not in self._latest
            if crowded and stage != _NAMED:
                self._faults["too many waiting factors"] += 1
            elif self._hold(len(self.log) + len(new), name, stage):
                new.append(k)
        self.log.append(records[new])
        return records[new]

    def restore(self, log: Records, retired: set[int]) -> None:
        self.log.append(log)
        self.retired = retired
        for row, described in enumerate(self._described(log)):
            self._hold(row, *described)

    def _hold(self, row: int, name: int, stage: int) -> bool:
        previous = self._latest.get(name, (0, -1))[1]
        if stage <= previous or name in self.retired:
            return False
        self._latest[name] = (row, stage)
        self._waiting.pop(name, None)
        if stage != _NAMED and not (stage == _OWN_NAMED and tag_of(name) in self._answered):
            self._waiting[name] = row
        return True

    def answer(self, tags: Ints) -> None:
        """Teammates have logged these factors with an index at their own ends."""
        self._answered.update(tags.tolist())
        names = np.fromiter(self._waiting, np.int64)
        for name in names[np.isin(tag_of(names), tags)].tolist():
            if self._latest[name][1] == _OWN_NAMED:
                del self._waiting[name]

    def retire(self, records: Records) -> None:
        """Stop using factors whose poses are gone."""
        for name in records["id"].tolist():
            self.retired.add(name)
            self._waiting.pop(name, None)
            self._latest.pop(name, None)

    def release(self, names: Ints) -> None:
        """These were about poses that have been set aside, so they are news if told again."""
        named = self.named()
        for told in named["id"][np.isin(names_in(named), names)].tolist():
            del self._latest[told]

    def named(self) -> Records:
        return self.log.rows[sorted(row for row, stage in self._latest.values() if stage == _NAMED)]

    def between(self, others: Records) -> Records:
        """The factors that have the ends of one of these."""
        if not len(others):
            return others
        return self.log.rows[np.isin(ends_in(self.log.rows), ends_in(others))]

    def waiting(self) -> Records:
        return self.log.rows[list(self._waiting.values())]

    @property
    def waiting_count(self) -> int:
        return len(self._waiting)

    def _described(self, records: Records) -> Iterator[tuple[int, int]]:
        """Each one's id, and how far it is named."""
        return zip(records["id"].tolist(), self._stages(records).tolist(), strict=True)

    def _stages(self, records: Records) -> Ints:
        ends = np.stack([records["src"], records["dst"]])
        own: Bools = robot_of(ends) == self.robot
        own_named, peer_named = (~(unnamed(ends) & side).any(axis=0) for side in (own, ~own))
        return np.asarray(_OWN_NAMED * own_named + _PEER_NAMED * peer_named)
