"""A front-end that restarts counts its keyframes from 0 again. Each run gets indices of its own."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from cord_ros.factors.batch import Factors
from cord_ros.factors.keys import MAX_INDEX, NO_STAMP, index_of, make_keys, robot_of
from cord_ros.factors.kinds import Kind
from cord_ros.geometry import se3
from cord_ros.inputs.continuity import BRIDGE
from cord_ros.inputs.odometry import Odometry
from cord_ros.support.arrays import Bools

RUN = 10**7  # indices: keyframe 7 of the front-end's second run is 10,000,007
RESTARTED = "front-end counts from the start again"


class Restarts:
    """Only stamps can tell a new run from a step that is measured again."""

    def __init__(self, robot: int, odometry: Odometry, faults: Counter[str]) -> None:
        self._robot, self._odometry, self._faults = robot, odometry, faults
        self._stamps: dict[int, int] = {}  # by index, once renumbered
        self._spans: dict[int, tuple[int, int]] = {}  # of stamps, by a run's first index
        self._current = self._highest = 0

    def restore(self, stamps: Mapping[int, int]) -> None:
        runs = {index // RUN for index in stamps}
        if runs == set(range(len(runs))):  # else the front-end's own indices are that large
            self._current = RUN * max(runs, default=0)
            for index, stamp in stamps.items():
                self._date(index, stamp)

    def renumbered(self, factors: Factors, steps: Bools) -> Factors:
        """`steps` marks the robot's own odometry."""
        keys = np.stack([factors.src, factors.dst], axis=1)
        stamps = np.stack([factors.src_stamp, factors.dst_stamp], axis=1)
        own = (robot_of(keys) == self._robot) & (index_of(keys) < RUN)
        dated = np.flatnonzero(steps & (own & (stamps != NO_STAMP)).all(axis=1))
        bridges = []
        for ends, times in zip(index_of(keys[dated]).tolist(), stamps[dated].tolist()):
            if self._begins_run(ends, times):
                self._faults[RESTARTED] += 1
                bridges += self._bridge(*min(zip(ends, times)))
                self._current += RUN
            for index, stamp in zip(ends, times):
                self._date(self._run_of(index, stamp) + index, stamp)
        if not self._current:
            return factors
        ends = zip(index_of(keys[own]).tolist(), stamps[own].tolist())
        keys[own] += np.array([self._run_of(*end) for end in ends], np.int64)
        return Factors.concatenate([replace(factors, src=keys[:, 0], dst=keys[:, 1]), *bridges])

    def _bridge(self, index: int, stamp: int) -> list[Factors]:
        """To the next run, if the odometry went on meanwhile. Else only closures can place it."""
        last = self._highest
        there, here = map(self._odometry.pose_now, (self._stamps[last], stamp))
        if there is None or here is None:
            return []
        src, dst = make_keys(self._robot, [last, self._current + RUN + index])
        step = se3.between(there, here)
        return [Factors.of(Kind.ODOMETRY, src, dst, step, BRIDGE, self._stamps[last], stamp)]

    def _begins_run(self, ends: list[int], times: list[int]) -> bool:
        """A step to an index that this run has passed, at other times than any run's."""
        end = self._current + max(ends)
        later = min(times) > self._spans.get(self._current, (0, 0))[1]
        passed = end in self._stamps or (end < self._highest and later)  # ids may have gaps
        # Both ends have one stamp where a front-end dates each message by its sending.
        if not passed or times[0] == times[1] or self._current + 2 * RUN > MAX_INDEX:
            return False
        return not any(a <= t <= b for t in times for a, b in self._spans.values())

    def _run_of(self, index: int, stamp: int) -> int:
        if self._current and stamp != NO_STAMP:
            exact = [run for run in self._spans if self._stamps.get(run + index) == stamp]
            around = [run for run, (first, last) in self._spans.items() if first <= stamp <= last]
            return max(exact or around or [self._current])
        return self._current

    def _date(self, index: int, stamp: int) -> None:
        if index not in self._stamps:
            self._stamps[index], run = stamp, index - index % RUN
            self._highest = max(self._highest, index)
            first, last = self._spans.get(run, (stamp, stamp))
            self._spans[run] = min(first, stamp), max(last, stamp)
