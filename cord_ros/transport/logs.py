"""Every robot's logs, as numbered pages of bytes. What a page says is for the reader to judge."""

from __future__ import annotations

import struct
import zlib
from collections import Counter
from collections.abc import Callable, Container, Iterable
from typing import Protocol

import numpy as np

from cord_ros.factors.keys import MAX_IDS
from cord_ros.support.arrays import Growing
from cord_ros.transport.wire import NO_SKETCH, LogId, Want

MAX_PAGE_BYTES = 1200
MAX_LOGS = 16_384
_WINDOW = 1024  # pages beyond the first one missing, that are asked for and held
_SKETCHED = 2**16  # pages in one sketch, at most
_STORED = struct.Struct("<HIH")  # a log's robot and serial, and the length of its next page

Reader = Callable[[LogId, bytes], bool]  # takes each log's pages in order; False refuses one


class Sketcher(Protocol):
    """A sketch gives the gist of some pages in far fewer bytes."""

    def welcome(self, log: LogId) -> bool: ...

    def take(self, log: LogId, first: int, end: int, data: bytes) -> bool: ...

    def draw(self, log: LogId, first: int, room: int) -> tuple[int, bytes]: ...


class Logs:
    """A page is passed on only once it and all before it have been read."""

    def __init__(
        self,
        reader: Reader,
        sketcher: Sketcher,
        faults: Counter[str],
        attached: Container[LogId],
        gone: Container[LogId] = (),
    ) -> None:
        self._gone = gone  # logs that were set aside, and are never taken again
        self.attached = attached  # the logs that the reader has found to hold attachments
        self.totals: Counter[int] = Counter()  # by robot: the pages of its other logs
        self.pages: dict[LogId, list[bytes]] = {}
        self.journal = Growing(np.dtype("u1"))  # the same in the order read, as it is stored
        self.reaches: dict[LogId, int] = {}  # where sketches go beyond the pages
        self.sketcher = sketcher
        self._digest = 0
        self._reader, self._faults = reader, faults
        self._early: dict[LogId, dict[int, bytes]] = {}

    def count(self, log: LogId) -> int:
        return len(self.pages.get(log, ()))

    def reach(self, log: LogId) -> int:
        return self.reaches.get(log) or self.count(log)

    @property
    def digest(self) -> int:
        """Of the version vector."""
        return (self._digest + sum(_hash(*reach) for reach in self.reaches.items())) % 2**32

    def lacks(self, log: LogId, count: int, reach: int) -> bool:
        """Whether a robot with so much of a log has anything for this one."""
        sketched = reach > self.reach(log) and self.sketcher.welcome(log)
        return (count > self.count(log) or sketched) and log not in self._gone

    def append(self, log: LogId, page: bytes) -> None:
        self.add(log, self.count(log), page)

    def add(self, log: LogId, number: int, page: bytes) -> None:
        if not 0 <= number - self.count(log) < _WINDOW or log in self._gone:
            return
        crowded = log not in self._early and len(self._early) >= MAX_LOGS
        if len(page) > MAX_PAGE_BYTES or log[0] >= MAX_IDS or crowded:
            self._faults["log entry too large"] += 1
            return
        early = self._early.setdefault(log, {})
        early[number] = page
        while (following := early.pop(self.count(log), None)) is not None:
            if not self._reader(log, following):
                self._faults["log entry damaged"] += 1
                return
            self._digest ^= _hash(log, self.count(log)) ^ _hash(log, self.count(log) + 1)
            self.pages.setdefault(log, []).append(following)
            if self.reaches.get(log) == self.count(log):
                del self.reaches[log]
            self.totals[log[0]] += log not in self.attached
            stored = _STORED.pack(*log, len(following)) + following
            self.journal.append(np.frombuffer(stored, np.uint8))

    def add_sketch(self, log: LogId, first: int, end: int, sketch: bytes) -> None:
        if not (first <= self.reach(log) < end and self.sketcher.welcome(log)) or log in self._gone:
            return
        sound = log[0] < MAX_IDS and end - first <= _SKETCHED and len(self.reaches) < MAX_LOGS
        if sound and self.sketcher.take(log, self.reach(log), end, sketch):
            self.reaches[log] = end
        else:
            self._faults["log entry damaged"] += 1

    def take_over(self, earlier: Logs, logs: Iterable[LogId]) -> None:
        for log in logs:
            for page in earlier.pages[log]:
                self.append(log, page)

    def replay(self, journal: bytes) -> None:
        """Raises ValueError unless every page is read as it was before."""
        at = 0
        while at + _STORED.size <= len(journal):
            robot, serial, length = _STORED.unpack_from(journal, at)
            at += _STORED.size + length
            self.append((robot, serial), journal[at - length : at])
        if not at == len(self.journal) == len(journal):
            raise ValueError("a page of a log cannot be read")

    def want(self, log: LogId, offered: int) -> Want:
        first = self.count(log)
        held = sum(1 << number - first for number in self._early.get(log, ()))
        reach = self.reach(log) if self.sketcher.welcome(log) else NO_SKETCH
        return Want(log, first, min(max(offered - first, 0), _WINDOW), held, reach)


def _hash(log: LogId, count: int) -> int:
    # The product keeps the sum of several from being as linear as each CRC is.
    return count and zlib.crc32(b"%d %d %d" % (*log, count)) * 0x9E3779B1 >> 16 & 0xFFFFFFFF
