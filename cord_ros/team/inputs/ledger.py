"""Every factor that a robot has accepted, once each, in a log that only grows."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator

import numpy as np

from cord_ros.arrays import Bools, Growing, Ints, Records
from cord_ros.graph.keys import robot_of
from cord_ros.team.inputs.records import FACTOR, unnamed

MAX_WAITING = 100_000
_OWN_NAMED, _PEER_NAMED, _NAMED = 1, 2, 3


class Ledger:
    """A factor named by stamp is logged again, under its id, each time an end gains an index."""

    def __init__(self, robot: int, faults: Counter[str]) -> None:
        self.robot = robot
        self.log = Growing(FACTOR)
        self.retired: dict[int, int] = {}  # id: the neighbour's lineage that it belongs to, or 0
        self.shared: dict[int, list[int]] = defaultdict(list)  # rows that each neighbour needs
        self.digests: dict[int, int] = defaultdict(int)
        self._faults = faults
        self._latest: dict[int, tuple[int, int]] = {}  # id: row, and how far it is named
        self._waiting: dict[int, int] = {}

    def add(self, records: Records) -> Records:
        """Returns those that are new and have an index at both ends."""
        new: list[int] = []
        for k, (name, peer, stage) in enumerate(self._described(records)):
            crowded = len(self._waiting) >= MAX_WAITING and name not in self._latest
            if crowded and stage != _NAMED:
                self._faults["too many waiting factors"] += 1
            elif self._hold(len(self.log) + len(new), name, peer, stage):
                new.append(k)
        self.log.append(records[new])
        return records[new][self._stages(records[new]) == _NAMED]

    def restore(self, log: Records, retired: dict[int, int]) -> None:
        self.log.append(log)
        self.retired = retired
        for row, described in enumerate(self._described(log)):
            self._hold(row, *described)

    def _hold(self, row: int, name: int, peer: int, stage: int) -> bool:
        previous = self._latest.get(name, (0, -1))[1]
        if stage <= previous or name in self.retired:
            return False
        self._latest[name] = (row, stage)
        self._waiting.pop(name, None)
        if stage != _NAMED:
            self._waiting[name] = row
        if peer != self.robot:
            self.digests[peer] ^= self._tag(name, previous) ^ self._tag(name, stage)
            if stage & _OWN_NAMED:
                self.shared[peer].append(row)
        return True

    def retire(self, records: Records, lineage: int = 0) -> None:
        """Stop using factors whose poses are gone. They stay in the log."""
        for name, peer, _ in self._described(records):
            self.retired[name] = lineage
            self._waiting.pop(name, None)
            self.digests[peer] ^= self._tag(name, self._latest.pop(name, (0, -1))[1])

    def reinstate(self, ids: list[int]) -> int:
        """Use retired factors again. Returns how many there were."""
        ids = [name for name in ids if self.retired.pop(name, None) is not None]
        rows = np.flatnonzero(np.isin(self.log.rows["id"], ids)) if ids else np.empty(0, int)
        for row, described in zip(rows.tolist(), self._described(self.log.rows[rows]), strict=True):
            self._hold(row, *described)
        return len(ids)

    def named(self) -> Records:
        return self.log.rows[sorted(row for row, stage in self._latest.values() if stage == _NAMED)]

    def waiting(self) -> Records:
        return self.log.rows[list(self._waiting.values())]

    @property
    def waiting_count(self) -> int:
        return len(self._waiting)

    def current(self, rows: list[int]) -> Records:
        """Those of these rows that nothing has replaced."""
        names = self.log.rows["id"][rows].tolist()
        return self.log.rows[
            [r for r, name in zip(rows, names) if self._latest.get(name, (-1,))[0] == r]
        ]

    def _described(self, records: Records) -> Iterator[tuple[int, int, int]]:
        """Each one's id, the robot at its other end, and how far it is named."""
        peers = robot_of(records["src"]) + robot_of(records["dst"]) - self.robot
        return zip(
            records["id"].tolist(), peers.tolist(), self._stages(records).tolist(), strict=True
        )

    def _stages(self, records: Records) -> Ints:
        ends = np.stack([records["src"], records["dst"]])
        own: Bools = robot_of(ends) == self.robot
        own_named, peer_named = (~(unnamed(ends) & side).any(axis=0) for side in (own, ~own))
        return np.asarray(_OWN_NAMED * own_named + _PEER_NAMED * peer_named)

    def _tag(self, name: int, stage: int) -> int:
        """What a factor adds to a digest. Half-named ones never match: each end knows its half."""
        factor = {_NAMED: 1, _OWN_NAMED: 2 * self.robot + 3}.get(stage, 0)
        return name * factor % 2**64
