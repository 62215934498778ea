"""A stream of odometry: cut into keyframes, and remembered well enough to look up any stamp."""

from __future__ import annotations

from bisect import bisect_left
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from cord_ros.arrays import Floats, Growing, Records
from cord_ros.geometry import se3, so3
from cord_ros.graph import noise
from cord_ros.graph.factors import Factors, Kind
from cord_ros.graph.keys import make_keys
from cord_ros.inputs.screening import is_pose
from cord_ros.settings import Settings
from cord_ros.views import Keyframe

# A run is a stretch in which neither the clock nor the odometry frame jumped.
SAMPLE = np.dtype([("stamp", "<i8"), ("pose", "<f8", 7), ("run", "<i4"), ("keyframe", "<i4")])

_SECOND = 10**9
_DETAIL = 0.1  # of a keyframe's motion: what the history resolves
_JUMP_METRES, _JUMP_SPEED = 5.0, 100.0
_MAYBE_UNSTORED = 100  # indices skipped after a crash, as closures may name the lost keyframes
_IMMINENT = 5 * _SECOND
_EARLY = _SECOND // 10  # a stamp this far before a run still counts as its start
# Across a reset, the robot is taken to be where it was, loosely enough for closures to overrule.
_BRIDGE = noise.diagonal_information(0.5, 3.0)


@dataclass
class _Run:
    first_row: int
    origin: Floats = field(default_factory=lambda: np.eye(4))  # of its frame, in the first run's
    stamps: list[int] = field(default_factory=list)
    keyframes: list[tuple[int, int, int]] = field(default_factory=list)  # stamp, index, row


def _motion(a: Floats, b: Floats) -> tuple[float, float]:
    cosine = 0.5 * (float(np.vdot(a[:3, :3], b[:3, :3])) - 1.0)
    return float(so3.norm(a[:3, 3] - b[:3, 3])), float(np.arccos(min(max(cosine, -1.0), 1.0)))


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

    @property
    def last_keyframe(self) -> tuple[Keyframe, Floats] | None:
        return self._keyframe

    def spans(self) -> list[tuple[int, int]]:
        """The stamps that `pose_at` knows, a range a run."""
        spans = [(run.stamps[0] - _EARLY, run.stamps[-1]) for run in self._runs]
        return [*spans[:-1], (spans[-1][0], self._latest[0])] if self._latest else []

    def add(self, stamp: int, pose: Floats, cut: bool) -> tuple[Keyframe | None, Factors | None]:
        """The keyframe that this sample makes, if any, and the factor that leads to it."""
        if np.shape(pose) != (4, 4) or not is_pose(pose) or not 0 <= stamp < 2**63:
            self._faults["odometry invalid"] += 1
            return None, None
        pose = se3.renormalised(pose)
        if self._latest is None:
            return self._begin(stamp, pose, cut, None)
        last_stamp, last = self._latest
        if last_stamp - _SECOND <= stamp <= last_stamp and not self._restored:
            self._faults["odometry out of order"] += stamp < last_stamp
            stuck = stamp == last_stamp and self._share_of_keyframe(last, pose) >= _DETAIL
            self._faults["odometry moved while its stamp stood still"] += stuck
            return None, None
        carried = self._carried_over_reset(stamp, pose, last_stamp, last)
        if carried is not None or stamp <= last_stamp or self._restored:
            if not self._restored:
                self._faults["time jumped back" if carried is None else "odometry jumped"] += 1
            self._remember(last_stamp, last)
            return self._begin(stamp, pose, cut, carried)

        self._latest = (stamp, pose)
        due = cut and self._keyframe_due(stamp, pose)
        if due or self._share_of_keyframe(self._remembered, pose) >= _DETAIL:
            if stamp - self._runs[-1].stamps[-1] > 4 * (stamp - last_stamp):
                self._remember(last_stamp, last)  # it may have stood still until then
            if due:
                return self._cut(stamp, pose, None)
            self._remember(stamp, pose)
        return None, None

    def _carried_over_reset(
        self, stamp: int, pose: Floats, last_stamp: int, last: Floats
    ) -> Floats | None:
        """If the odometry frame was reset: the best guess at this pose in the old frame."""
        step, from_zero = _motion(last, pose), _motion(np.eye(4), pose)
        interrupted = self._restored or not 0 < stamp - last_stamp < 2 * _SECOND
        restarted = sum(from_zero) < 0.5 * sum(step)
        if restarted and sum(step) > 1.0 and (interrupted or sum(from_zero) < 0.05):
            return last @ pose
        elapsed = max(stamp - last_stamp, 0) / _SECOND
        return last if step[0] > max(_JUMP_METRES, _JUMP_SPEED * elapsed) else None

    def _begin(
        self, stamp: int, pose: Floats, cut: bool, carried: Floats | None
    ) -> tuple[Keyframe | None, Factors | None]:
        origin = self._runs[-1].origin if self._runs else np.eye(4)
        if carried is not None:
            origin = origin @ carried @ se3.inverse(pose)
        self._runs.append(_Run(len(self.history), origin))
        skip = _MAYBE_UNSTORED if self._restored else 0
        self._latest, self._restored = (stamp, pose), False
        if cut:
            return self._cut(stamp, pose, carried, skip)
        self._remember(stamp, pose)
        return None, None

    def _share_of_keyframe(self, a: Floats, b: Floats) -> float:
        distance, angle = _motion(a, b)
        return max(
            distance / self._settings.keyframe_distance, angle / self._settings.keyframe_angle
        )

    def _keyframe_due(self, stamp: int, pose: Floats) -> bool:
        if self._keyframe is None:
            return True
        overdue = stamp - self._keyframe[0].stamp >= self._settings.keyframe_period * _SECOND
        return self._share_of_keyframe(self._keyframe[1], pose) >= (
            _DETAIL if overdue else 1.0 - 1e-9
        )

    def _cut(
        self, stamp: int, pose: Floats, carried: Floats | None, skip: int = 0
    ) -> tuple[Keyframe, Factors | None]:
        previous = self._keyframe
        keyframe = Keyframe(previous[0].index + 1 + skip if previous else 0, stamp)
        self._remember(stamp, pose, keyframe.index)
        if previous is None:
            return keyframe, None
        src, dst = make_keys(self._robot, [previous[0].index, keyframe.index])
        step = se3.between(previous[1], pose if carried is None else carried)
        information = self._noise if carried is None else _BRIDGE
        return keyframe, Factors.of(
            Kind.ODOMETRY, src, dst, step, information, previous[0].stamp, stamp
        )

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
        covering = [k for k, (first, last) in enumerate(self.spans()) if first <= stamp <= last]
        imminent = self._latest is not None and 0 < stamp - self._latest[0] <= _IMMINENT
        return covering[-1] if covering and not imminent else None

    def pose_at(self, stamp: int) -> Floats | None:
        if (number := self.run_of(stamp)) is None or self._latest is None:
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
        return se3.between(self._runs[-1].origin, self._runs[number].origin) @ pose

    def keyframe_before(self, stamp: int) -> tuple[int, Floats] | None:
        """Its index, and the pose at `stamp` in its frame. The nearest would change with time."""
        number, pose = self.run_of(stamp), self.pose_at(stamp)
        if number is None or pose is None or not (keyframes := self._runs[number].keyframes):
            return None
        _, index, row = keyframes[max(bisect_left(keyframes, (stamp + 1,)) - 1, 0)]
        return index, se3.between(self._pose(row), pose)

    def _pose(self, row: int) -> Floats:
        return se3.from_xyz_quaternion(self.history.rows["pose"][row])
