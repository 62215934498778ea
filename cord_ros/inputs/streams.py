"""Ranges and sightings by stamp, thinned to about one a second of each target before they count.

Those of one moment share their errors, so the one that stands for them keeps its stated variance.
"""

from __future__ import annotations

from collections import Counter, defaultdict, deque
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from cord_ros.factors.batch import Factors
from cord_ros.factors.keys import NO_STAMP, robot_of
from cord_ros.factors.kinds import Kind
from cord_ros.geometry import so3
from cord_ros.inputs.clocks import Clocks
from cord_ros.inputs.continuity import SECOND
from cord_ros.inputs.records import FACTOR, SPARE, to_factors, to_records, unnamed
from cord_ros.support.arrays import Records

_PERIODS = SECOND, 64 * SECOND  # between two: while anything moves, and at last when nothing does
_CENTRAL = SECOND // 4  # either side of a range, within which others are averaged with it
_IDLE_TICKS = 40  # after which a window that gets no more is closed
_MOST_HELD = 200, 3000  # in a window, and for a teammate that has yet to be heard
_MOST_STREAMS = 5000


class Progress(NamedTuple):
    """The stamps of the robot's last keyframe and, if it has any, of its last odometry."""

    keyframe: int
    odometry: int | None

    def stood(self, start: int, end: int) -> bool:
        """Odometry that lags is believed as far ahead as it has seen the robot stand."""
        if not NO_STAMP < self.keyframe <= start:
            return False
        if self.odometry is None or end - self.odometry > _PERIODS[1]:  # none is to come
            return True
        return end - self.odometry <= self.odometry - self.keyframe


@dataclass
class _Stream:
    window: list[Records] = field(default_factory=list)
    tick: int = 0  # of its last
    period: int = _PERIODS[0]
    last: Records | None = None  # that it gave


class Streams:
    def __init__(self, clocks: Clocks, faults: Counter[str]) -> None:
        self.undated: dict[int, deque[Records]] = defaultdict(deque)  # by teammate
        self._clocks, self._faults, self._ticks = clocks, faults, 0
        self._streams: dict[tuple[int, int], _Stream] = {}
        self._open: dict[tuple[int, int], _Stream] = {}
        self._ready: list[Records] = []

    def add(self, factors: Factors, progress: Progress) -> None:
        """They have been sifted."""
        records = to_records(factors, np.zeros(len(factors), np.int64))
        for k, (kind, target, stamp) in enumerate(records[["kind", "dst", "src_stamp"]].tolist()):
            if (name := (kind, target)) not in self._streams:
                if len(self._streams) >= _MOST_STREAMS:
                    self._streams = dict(self._open)
                self._streams[name] = _Stream()
            stream = self._open[name] = self._streams[name]
            if stream.window and not 0 <= stamp - stream.window[0]["src_stamp"] < _PERIODS[0]:
                self._close(stream, progress)
            stream.window += [records[k]] * (len(stream.window) < _MOST_HELD[0])
            stream.tick = self._ticks

    def tick(self, progress: Progress, complete: bool = False) -> None:
        self._ticks += 1
        for name, stream in list(self._open.items()):
            if complete or self._ticks - stream.tick >= _IDLE_TICKS:
                self._close(self._open.pop(name), progress)

    def _close(self, stream: _Stream, progress: Progress) -> None:
        one, last, stream.window = _typical(np.array(stream.window, FACTOR)), stream.last, []
        # Between two that stand still, a thousand more say nothing new.
        now, before = (int(r["src_stamp"][0]) for r in (one, one if last is None else last))
        if last is not None and progress.stood(before, now) and _alike(one, last):
            if 0 <= now - before < stream.period:
                return
            stream.period = min(2 * stream.period, _PERIODS[1])
        else:
            stream.period = _PERIODS[0]
        stream.last = one
        if not (unnamed(one["dst"]) & (one["dst_stamp"] == NO_STAMP))[0]:
            self._ready.append(one)
            return
        self._clocks.wanted, waiting = True, self.undated[int(robot_of(one["dst"])[0])]
        waiting.append(one.copy())
        if len(waiting) > _MOST_HELD[1]:
            waiting.popleft()
            self._faults["range or sighting of a teammate that has not been heard"] += 1

    def take(self) -> Factors | None:
        """Those that are ready, with a stamp at each end that has no index."""
        for robot in list(self.undated):
            if (offset := self._clocks.offset(robot)) is not None:
                dated = np.concatenate(self.undated.pop(robot))
                dated["dst_stamp"] = dated["src_stamp"] + np.clip(offset, -(2**62), 2**62)
                self._ready.append(dated)
        ready, self._ready = self._ready, []
        return to_factors(np.concatenate(ready)) if ready else None


def _values(records: Records) -> np.ndarray:
    """(n, 3) the points seen, or a range and two zeros."""
    if records["kind"][0] != Kind.RANGE:
        return records["pose"][:, :3]
    return records["information"][:, SPARE.stop - 1, None] * [1.0, 0.0, 0.0]


def _typical(window: Records) -> Records:
    """One from the middle that lies near the trend of all. A range is put on that trend."""
    stamps = window["src_stamp"] - window["src_stamp"][len(window) // 2]
    times, values, half = stamps[:, None] / SECOND, _values(window), len(window) // 2
    spans = times[len(window) - half :] - times[:half]
    rises = (values[len(window) - half :] - values[:half]) / np.maximum(spans, 1e-3)
    level = values - times * (np.median(rises, axis=0) if half > 1 else 0.0)
    central = np.flatnonzero(np.abs(stamps) <= _CENTRAL)
    usual = np.median(level[central], axis=0)
    row = central[so3.norm(level[central] - usual).argmin()]
    one = window[row : row + 1].copy()
    if one["kind"][0] == Kind.RANGE and len(central) > 2:
        one["information"][0, SPARE.stop - 1] += usual[0] - level[row, 0]
    return one


def _alike(first: Records, second: Records) -> bool:
    """Within two sigmas."""
    weight = to_factors(first).information[0, 3:, 3:].diagonal().max()
    return bool(weight * ((_values(first) - _values(second)) ** 2).sum() < 4.0)
