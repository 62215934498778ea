"""One robot's odometry, from a topic or from /tf, and of one source only."""

from __future__ import annotations

from typing import Any

import numpy as np

from cord_ros.frontends import messages
from cord_ros.frontends.mounts import Mounts, frame_name
from cord_ros.support.arrays import Floats

_SILENCE = 10**9  # nanoseconds of another source, after which the one in use has ended
_MAX_RIVALS = 16

Frames = tuple[str, str]  # the odometry's own, and its child


class OdometrySource:
    def __init__(self, mounts: Mounts, tf_child: str) -> None:
        self.frames: Frames | None = None  # of the source in use
        self.frame = ""  # the last that any such has named
        self._mounts, self._tf_child = mounts, frame_name(tf_child)
        self._rivals: dict[Frames, int] = {}  # the first stamp of each since that was heard

    def read(self, message_type: str, message: Any) -> list[tuple[int, Floats]]:
        """Stamps, and poses of the base. What is not finite comes through, to be counted."""
        if message_type == messages.ODOMETRY:
            rows = [(message, messages.odometry_from_message(message)[1])]
        else:
            moving = self._mounts.root_of(self._tf_child)
            found = [t for t in message.transforms if frame_name(t.child_frame_id) == moving]
            rows = [(t, messages.transforms_from([t.transform])[0]) for t in found]
        samples = []
        for row, pose in rows:
            stamp = messages.nanoseconds(row.header.stamp)
            frames = frame_name(row.header.frame_id), frame_name(row.child_frame_id)
            if not np.isfinite(pose).all():
                samples.append((stamp, pose))
            elif self._in_use(frames, stamp):
                self._mounts.base = self._mounts.base or self._tf_child or frames[1]
                base = self._mounts.between(frames[1], self._mounts.base)
                samples.append((stamp, pose if base is None else pose @ base))
        return samples

    def _in_use(self, frames: Frames, stamp: int) -> bool:
        if self.frames is not None and frames != self.frames:
            if len(self._rivals) > _MAX_RIVALS:
                self._rivals.clear()
            if abs(stamp - self._rivals.setdefault(frames, stamp)) < _SILENCE:
                used, other = (" to ".join(pair) for pair in (self.frames, frames))
                self._mounts.complain(f"odometry from a second source: {other}, beside {used}")
                return False
        self.frames, self._rivals = frames, {}
        self.frame = frames[0] or self.frame
        return True
