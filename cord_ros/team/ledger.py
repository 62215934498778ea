"""Every factor that a robot has accepted, once each, in a log that only grows."""

from __future__ import annotations

from collections import Counter, defaultdict

import numpy as np

from cord_ros.arrays import Bools, Growing, Ints, Records
from cord_ros.graph.keys import robot_of
from cord_ros.team.records import FACTOR, unnamed

MAX_WAITING = 100_000
_OWN_NAMED, _PEER_NAMED, _NAMED = 1, 2, 3


class Ledger:
    """A factor named by stamp is logged again, under its id, each time an end gains an index."""

    def __init__(self, robot: int, faults: Counter[str]) -> None:
        self.robot = robot
        self.log = Growing(FACTOR)
        self.retired: set[int] = set()
        self.shared: dict[int, list[int]] = defaultdict(
            list
        )  # by neighbour: rows that it should have
        self.digests: dict[int, int] = defaultdict(int)
        self._faults = faults
        self._latest: dict[int, tuple[int, int]] = {}  # id: row, and how far it is named
        self._waiting: dict[int, int] = {}

    def add(self, records: Records) -> Records:
        """Returns those that are new and have an index at both ends."""
        peers, stages = self._peers(records), self._stages(records)
        new: list[int] = []
        for k, (name, peer, stage) in enumerate(
            zip(records["id"].tolist(), peers.tolist(), stages.tolist())
        ):
            previous = self._latest.get(name, (0, -1))[1]
            if stage <= previous or name in self.retired:
                continue
            if stage != _NAMED and previous < 0 and len(self._waiting) >= MAX_WAITING:
                self._faults["too many waiting factors"] += 1
                continue
            row = len(self.log) + len(new)
            new.append(k)
            self._latest[name] = (row, stage)
            self._waiting.pop(name, None)
            if stage != _NAMED:
                self._waiting[name] = row
            if peer != self.robot:
                self.digests[peer] ^= self._tag(name, previous) ^ self._tag(name, stage)
                if stage & _OWN_NAMED:
                    self.shared[peer].append(row)
        self.log.append(records[new])
        return records[new][stages[new] == _NAMED]

    def retire(self, ids: Ints) -> None:
        """Stop using factors whose poses are gone. They stay in the log."""
        for name in ids.tolist():
            self.retired.add(name)
            if (held := self._latest.pop(name, None)) is not None:
                self._waiting.pop(name, None)
                peer = int(self._peers(self.log.rows[held[0] : held[0] + 1])[0])
                self.digests[peer] ^= self._tag(name, held[1])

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

    def _peers(self, records: Records) -> Ints:
        return robot_of(records["src"]) + robot_of(records["dst"]) - self.robot

    def _stages(self, records: Records) -> Ints:
        ends = np.stack([records["src"], records["dst"]])
        own: Bools = robot_of(ends) == self.robot
        own_named, peer_named = (~(unnamed(ends) & side).any(axis=0) for side in (own, ~own))
        return np.asarray(_OWN_NAMED * own_named + _PEER_NAMED * peer_named)

    def _tag(self, name: int, stage: int) -> int:
        """What a factor adds to a digest. Half-named ones never match: each end knows its half."""
        factor = {_NAMED: 1, _OWN_NAMED: 2 * self.robot + 3}.get(stage, 0)
        return name * factor % 2**64
