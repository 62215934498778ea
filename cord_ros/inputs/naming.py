"""Turns a robot's own stamps into keyframe indices, and moves measurements onto those keyframes."""

from __future__ import annotations

from bisect import bisect_left, insort
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain

import numpy as np

from cord_ros.factors.batch import Factors
from cord_ros.factors.keys import NO_STAMP, index_of, make_keys, robot_of
from cord_ros.factors.kinds import Kind
from cord_ros.factors.moving import moved
from cord_ros.geometry import se3
from cord_ros.inputs.odometry import Odometry
from cord_ros.inputs.records import to_factors, to_records, unnamed
from cord_ros.support.arrays import Bools, Floats, Ints, Records


def own_odometry(kind: Ints, src: Ints, dst: Ints, robot: int) -> Bools:
    return (kind == Kind.ODOMETRY) & (robot_of(src) == robot) & (robot_of(dst) == robot)


def newest_step(factors: Factors, robot: int) -> int:
    """The latest stamp that the robot's own odometry among these reaches, or 0."""
    steps = own_odometry(factors.kind, factors.src, factors.dst, robot)
    return int(factors.dst_stamp[steps].max(initial=0))


class Naming:
    def __init__(self, robot: int, odometry: Odometry) -> None:
        self.cutting = True  # keyframes come from the odometry stream, not from the front-end
        self.numbered = False  # the front-end names them by stamp, and they get indices here
        self.stamps: dict[int, int] = {}  # by index
        self._robot, self._odometry = robot, odometry
        self._ordered: list[tuple[int, int]] = []  # stamp, index
        self._steps: dict[tuple[int, int], bytes] = {}  # odometry between dated keyframes

    def date(self, index: int, stamp: int) -> None:
        if index not in self.stamps and stamp != NO_STAMP:
            self.stamps[index] = stamp
            insort(self._ordered, (stamp, index))

    def learn(self, records: Records) -> None:
        """Note the stamps that newly accepted factors give to own keyframes."""
        steps = own_odometry(records["kind"], records["src"], records["dst"], self._robot)
        if self.cutting:
            records, steps = records[steps], steps[steps]
        for end in ("src", "dst"):
            own = records[
                (robot_of(records[end]) == self._robot) & (records[f"{end}_stamp"] != NO_STAMP)
            ]
            for index, stamp in zip(index_of(own[end]).tolist(), own[f"{end}_stamp"].tolist()):
                self.date(index, stamp)
        if not self.cutting:
            pairs = zip(
                index_of(records["src"][steps]).tolist(), index_of(records["dst"][steps]).tolist()
            )
            self._steps.update(zip(pairs, map(bytes, records["pose"][steps])))

    def remeasures_start(self, steps: Records) -> bool:
        """Whether these tell the trajectory's first step again, after others have followed it."""
        pairs = zip(index_of(steps["src"]).tolist(), index_of(steps["dst"]).tolist())
        again = [pair for pair in pairs if pair in self._steps]
        return bool(again) and len(self._steps) > 1 and min(again) == min(self._steps)

    def number(self, factors: Factors) -> Factors:
        """Give a keyframe to each stamp that the front-end's own odometry names."""
        steps = own_odometry(factors.kind, factors.src, factors.dst, self._robot)
        keys, stamps = (
            np.stack([factors.src, factors.dst]),
            np.stack([factors.src_stamp, factors.dst_stamp]),
        )
        wanted = steps & unnamed(keys)
        if not wanted.any():
            return factors
        self.numbered = True
        distinct, slot = np.unique(stamps[wanted], return_inverse=True)
        indices, free = [], max(self.stamps, default=-1) + 1
        for stamp in distinct.tolist():
            if (index := self._exactly(stamp)) is None:
                self.date(index := free, stamp)
                free += 1
            indices.append(index)
        keys[wanted] = make_keys(self._robot, indices)[slot]
        return replace(factors, src=keys[0], dst=keys[1])

    def offset(self, stamp: int) -> tuple[int, Floats] | None:
        """A keyframe next to a stamp, and the pose at that stamp in its frame."""
        if self.cutting:
            return self._odometry.keyframe_before(stamp)
        if (index := self._exactly(stamp)) is not None:
            return index, np.eye(4)
        after = bisect_left(self._ordered, (stamp,))
        if not 0 < after < len(self._ordered):
            return None
        (start, a), (end, b) = self._ordered[after - 1 : after + 1]
        if (a, b) in self._steps:
            step = se3.from_xyz_quaternion(np.frombuffer(self._steps[a, b]))
        elif (b, a) in self._steps:
            step = se3.inverse(se3.from_xyz_quaternion(np.frombuffer(self._steps[b, a])))
        else:
            return None  # a keyframe between the two may be on its way
        index, its_stamp, its_pose = (
            (a, start, np.eye(4)) if stamp - start <= end - stamp else (b, end, step)
        )
        there, here = self._odometry.pose_at(its_stamp), self._odometry.pose_at(stamp)
        if (
            there is None
            or here is None
            or self._odometry.run_of(stamp) != self._odometry.run_of(its_stamp)
        ):
            there, here = (
                its_pose,
                se3.interpolate(np.eye(4), step, (stamp - start) / (end - start)),
            )
        return index, se3.between(there, here)

    def in_odometry(self, recent: Iterable[int]) -> Iterator[tuple[int, Floats]]:
        """Keyframes with their poses in today's odometry frame, newest first."""
        if self.cutting:
            if present := self._odometry.present():
                yield present
        elif spans := self._odometry.spans():
            after = bisect_left(self._ordered, (spans[-1][1] + 1,))  # if factors run far ahead
            for index in chain(
                recent, (index for _, index in self._ordered[max(after - 1, 0) : after])
            ):
                if (pose := self._odometry.pose_now(self.stamps.get(index, NO_STAMP))) is not None:
                    yield index, pose

    def _exactly(self, stamp: int) -> int | None:
        at = bisect_left(self._ordered, (stamp,))
        return (
            self._ordered[at][1]
            if at < len(self._ordered) and self._ordered[at][0] == stamp
            else None
        )

    def resolve(self, records: Records) -> Records:
        """Those waiting factors whose own ends can all be named now, named."""
        keys = np.stack([records["src"], records["dst"]], axis=1)
        stamps = np.stack([records["src_stamp"], records["dst_stamp"]], axis=1)
        wanted = unnamed(keys) & (robot_of(keys) == self._robot)
        covered = ~wanted
        known = [(self._ordered[0][0], self._ordered[-1][0])] if self._ordered else []
        for first, last in self._odometry.spans() if self.cutting else known:
            covered |= (first <= stamps) & (stamps <= last)
        rows = np.flatnonzero(wanted.any(axis=1) & covered.all(axis=1))
        keys, stamps, offsets = (
            keys[rows],
            stamps[rows],
            se3.identity(2 * len(rows)).reshape(-1, 2, 4, 4),
        )
        done = np.ones(len(rows), bool)
        for row, end in zip(*np.nonzero(wanted[rows])):
            if (found := self.offset(int(stamps[row, end]))) is None:
                done[row] = False
            else:
                keys[row, end], offsets[row, end] = make_keys(self._robot, found[0]), found[1]
                stamps[row, end] = self.stamps.get(found[0], NO_STAMP)
        shifted = moved(to_factors(records[rows]), offsets[:, 0], offsets[:, 1])
        named = replace(
            shifted, src=keys[:, 0], dst=keys[:, 1], src_stamp=stamps[:, 0], dst_stamp=stamps[:, 1]
        )
        return to_records(named, records["id"][rows])[done]
