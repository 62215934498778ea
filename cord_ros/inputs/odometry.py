"""A stream of odometry: cut into keyframes, and remembered well enough to look up any stamp."""

from __future__ import annotations

from bisect import bisect_left
from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from cord_ros.factors import noise
from cord_ros.factors.batch import Factors
from cord_ros.factors.keys import make_keys
from cord_ros.factors.kinds import Kind
from cord_ros.geometry import se3
from cord_ros.inputs.continuity import (
    JUMPED,
    SECOND,
    Continuity,
    Leap,
    Sample,
    leap_over_break,
    motion,
)
from cord_ros.inputs.screening import is_pose
from cord_ros.interface.views import Keyframe
from cord_ros.settings import Settings
from cord_ros.support.arrays import Floats, Growing, Records

# A run is a stretch in which neither the clock nor the odometry frame jumped.
SAMPLE = np.dtype([("stamp", "<i8"), ("pose", "<f8", 7), ("run", "<i4"), ("keyframe", "<i4")])

_DETAIL = 0.1  # of a keyframe's motion: what the history resolves
_MAYBE_UNSTORED = 100  # indices skipped after a crash, as closures may name the lost keyframes
_IMMINENT = 5 * SECOND
_EARLY = SECOND // 10  # a stamp this far before a run still counts as its start


class Cut(NamedTuple):
    keyframe: Keyframe
    pose: Floats  # in the odometry frame
    step: Factors | None  # that leads to it


@dataclass
class _Run:
    first_row: int
    origin: Floats = field(default_factory=lambda: np.eye(4))  # of its frame, in the first run's
    stamps: list[int] = field(default_factory=list)
    keyframes: list[tuple[int, int, int]] = field(default_factory=list)  # stamp, index, row


class Odometry:
    def __init__(self, robot: int, settings: Settings, faults: Counter[str]) -> None:
        self.history = Growing(SAMPLE)
        self._robot, self._settings, self._faults = robot, settings, faults
        self._noise = noise.diagonal_information(
            settings.odometry_rotation_sigma, settings.odometry_translation_sigma
        )
        self._runs: list[_Run] = []
        self._latest: tuple[int, Floats] | None = None
        self._remembered = np.eye(4)
        self._keyframe: tuple[Keyframe, Floats] | None = None
        self._restored = False
        self._continuity = Continuity(settings, faults)
        self._heard: Sample | None = None  # the last, believed or not
        self._replayed: int | None = None  # while the stream repeats the history: how far it is

    @property
    def last_keyframe(self) -> tuple[Keyframe, Floats] | None:
        return self._keyframe

    @property
    def latest(self) -> int | None:
        """The stamp of the last sample."""
        return self._heard.stamp if self._heard else None

    def present(self) -> tuple[int, Floats] | None:
        """The keyframe that the robot has last passed, and its pose in today's odometry frame."""
        if self._replayed is not None:
            place, pose = self.keyframe_before(self._replayed), self.pose_at(self._replayed)
            if place is not None and pose is not None:
                return place[0], pose @ se3.inverse(place[1])
        return self._keyframe and (self._keyframe[0].index, self._as_heard(self._keyframe[1]))

    def since(self, pose: Floats) -> tuple[int, Floats, Floats] | None:
        """The last sample's stamp, its pose as seen from this one, and that motion's covariance."""
        if self._heard is None:
            return None
        stamp, now = self._heard.stamp, self._heard.pose
        drift = self._share_of_keyframe(pose, now) * np.linalg.inv(self._noise)
        return stamp, se3.between(pose, now), drift

    def _as_heard(self, pose: Floats) -> Floats:
        """TF must follow a leap at once, though it has yet to be believed."""
        doubted = self._continuity.doubted
        return pose if doubted is None else se3.between(doubted, pose)

    def spans(self) -> list[tuple[int, int]]:
        """The stamps that `pose_at` knows, a range a run."""
        spans = [(run.stamps[0] - _EARLY, run.stamps[-1]) for run in self._runs]
        return [*spans[:-1], (spans[-1][0], self._latest[0])] if self._latest else []

    def add(self, stamp: int, pose: Floats, cut: bool) -> list[Cut]:
        """The keyframes that this sample makes, or lets earlier ones make."""
        if np.shape(pose) != (4, 4) or not is_pose(pose) or not 0 <= stamp < 2**63:
            self._faults["odometry invalid"] += 1
            return []
        sample, heard = Sample(stamp, se3.renormalised(pose)), self._heard
        if heard is not None and stamp <= heard.stamp:
            if stamp >= heard.stamp - SECOND:
                self._faults["odometry out of order"] += stamp < heard.stamp
                moved = self._share_of_keyframe(heard.pose, sample.pose) >= _DETAIL
                stuck = stamp == heard.stamp and moved
                self._faults["odometry moved while its stamp stood still"] += stuck
                self._continuity.pass_over(sample.pose)
                return []
            self._continuity = Continuity(self._settings, self._faults)
        self._heard = sample
        believed = self._continuity.add(sample)
        cuts = (self._take(sample, cut) for sample in believed if not self._repeats(sample))
        return [made for made in cuts if made is not None]

    def skip(self) -> None:
        """Samples are being left out, so the next need not continue the last."""
        self._continuity = Continuity(self._settings, self._faults)

    def _repeats(self, sample: Sample) -> bool:
        """Whether the history has this already, as when a bag is played in a loop."""
        if self._latest is None or sample.stamp > self._latest[0]:
            self._replayed = None
            return False
        known = self._pose_in(self._covering(sample.stamp), sample.stamp)
        if known is not None and self._share_of_keyframe(known, sample.pose) <= 3 * _DETAIL:
            self._faults["odometry played again"] += self._replayed is None
            self._replayed = sample.stamp
            return True
        # Best effort loses other samples in each pass, and most of them at the start.
        if self._replayed is not None and 0 < sample.stamp - self._replayed < SECOND:
            return True
        if 0 < self._runs[0].stamps[0] - sample.stamp <= _IMMINENT:
            self._faults["odometry out of order"] += 1
            return True
        self._replayed = None
        return False

    def _take(self, sample: Sample, cut: bool) -> Cut | None:
        stamp, pose, leap = sample
        if self._latest is None:
            return self._begin(stamp, pose, cut, None)
        last_stamp, last = self._latest
        if broken := self._restored or stamp <= last_stamp:
            leap = leap_over_break(Sample(last_stamp, last), sample)
            if not self._restored:
                self._faults["time jumped back" if leap is None else JUMPED] += 1
        if broken or leap is not None:
            self._remember(last_stamp, last)
            return self._begin(stamp, pose, cut, leap)

        self._latest = (stamp, pose)
        due = cut and self._keyframe_due(stamp, pose)
        if due or self._share_of_keyframe(self._remembered, pose) >= _DETAIL:
            if stamp - self._runs[-1].stamps[-1] > 4 * (stamp - last_stamp):
                self._remember(last_stamp, last)  # it may have stood still until then
            if due:
                return self._cut(stamp, pose, None)
            self._remember(stamp, pose)
        return None

    def _begin(self, stamp: int, pose: Floats, cut: bool, leap: Leap | None) -> Cut | None:
        origin = self._runs[-1].origin if self._runs else np.eye(4)
        if leap is not None:
            origin = origin @ leap.carried @ se3.inverse(pose)
        self._runs.append(_Run(len(self.history), origin))
        skip = _MAYBE_UNSTORED if self._restored else 0
        self._latest, self._restored = (stamp, pose), False
        if cut:
            return self._cut(stamp, pose, leap, skip)
        self._remember(stamp, pose)
        return None

    def _share_of_keyframe(self, a: Floats, b: Floats) -> float:
        distance, angle = motion(a, b).tolist()
        return max(
            distance / self._settings.keyframe_distance, angle / self._settings.keyframe_angle
        )

    def _keyframe_due(self, stamp: int, pose: Floats) -> bool:
        if self._keyframe is None:
            return True
        overdue = stamp - self._keyframe[0].stamp >= self._settings.keyframe_period * SECOND
        return self._share_of_keyframe(self._keyframe[1], pose) >= (
            _DETAIL if overdue else 1.0 - 1e-9
        )

    def _cut(self, stamp: int, pose: Floats, leap: Leap | None, skip: int = 0) -> Cut:
        previous = self._keyframe
        keyframe = Keyframe(previous[0].index + 1 + skip if previous else 0, stamp)
        self._remember(stamp, pose, keyframe.index)
        if previous is None:
            return Cut(keyframe, pose, None)
        src, dst = make_keys(self._robot, [previous[0].index, keyframe.index])
        reached, information = leap or (pose, self._noise)
        step = se3.between(previous[1], reached)
        factor = Factors.of(Kind.ODOMETRY, src, dst, step, information, previous[0].stamp, stamp)
        return Cut(keyframe, pose, factor)

    def _remember(self, stamp: int, pose: Floats, keyframe: int = -1) -> None:
        run = self._runs[-1]
        if not run.stamps or stamp > run.stamps[-1]:
            row = (stamp, se3.to_xyz_quaternion(pose), len(self._runs) - 1, keyframe)
            self.history.append(np.array([row], SAMPLE))
            self._index(stamp, pose, keyframe)

    def _index(self, stamp: int, pose: Floats, keyframe: int) -> None:
        run = self._runs[-1]
        if keyframe >= 0:
            run.keyframes.append((stamp, keyframe, run.first_row + len(run.stamps)))
            self._keyframe = (Keyframe(keyframe, stamp), pose)
        run.stamps.append(stamp)
        self._remembered = pose

    def restore(self, history: Records) -> None:
        self.history.append(history)
        poses = se3.from_xyz_quaternion(history["pose"])
        for row, (stamp, run, keyframe) in enumerate(
            history[["stamp", "run", "keyframe"]].tolist()
        ):
            if run >= len(self._runs):
                self._runs.append(_Run(row))
            self._index(stamp, poses[row], keyframe)
            self._latest, self._restored = (stamp, poses[row]), True

    def run_of(self, stamp: int) -> int | None:
        """The newest run that covers a stamp, unless the current one is about to."""
        imminent = self._latest is not None and 0 < stamp - self._latest[0] <= _IMMINENT
        return None if imminent else self._covering(stamp)

    def _covering(self, stamp: int) -> int | None:
        covering = (k for k, (first, last) in enumerate(self.spans()) if first <= stamp <= last)
        return max(covering, default=None)

    def pose_at(self, stamp: int) -> Floats | None:
        return self._pose_in(self.run_of(stamp), stamp)

    def _pose_in(self, number: int | None, stamp: int) -> Floats | None:
        if number is None or self._latest is None:
            return None
        run = self._runs[number]
        after = bisect_left(run.stamps, stamp)
        if after == 0:
            return self._pose(run.first_row)
        before = run.stamps[after - 1]
        end, pose = (
            self._latest
            if after == len(run.stamps)
            else (run.stamps[after], self._pose(run.first_row + after))
        )
        return se3.interpolate(
            self._pose(run.first_row + after - 1), pose, (stamp - before) / (end - before)
        )

    def pose_now(self, stamp: int) -> Floats | None:
        """The pose at a stamp in the current odometry frame, even if that was reset since."""
        number, pose = self.run_of(stamp), self.pose_at(stamp)
        if number is None or pose is None:
            return None
        return self._as_heard(se3.between(self._runs[-1].origin, self._runs[number].origin) @ pose)

    def keyframe_before(self, stamp: int) -> tuple[int, Floats] | None:
        """Its index, and the pose at `stamp` in its frame. The nearest would change with time."""
        number, pose = self.run_of(stamp), self.pose_at(stamp)
        if number is None or pose is None or not (keyframes := self._runs[number].keyframes):
            return None
        _, index, row = keyframes[max(bisect_left(keyframes, (stamp + 1,)) - 1, 0)]
        return index, se3.between(self._pose(row), pose)

    def _pose(self, row: int) -> Floats:
        return se3.from_xyz_quaternion(self.history.rows["pose"][row])
