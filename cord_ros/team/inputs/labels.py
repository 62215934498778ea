"""Names of frames, and which of two gives way when they meet."""

from __future__ import annotations

import numpy as np

from cord_ros.arrays import Ints

UNKNOWN_FRAME = -1
WORLD_FRAME = 0  # that of the priors
GIVEN_FRAME = 1  # of a start that was handed to the whole team
_YOUNG = 1 << 60


class Labels:
    """The lower order wins: priors, then frames that a team has long shared, then the lowest id.

    So robots that start together end in the first one's frame, and a latecomer adopts the team's.
    """

    def __init__(self, robot: int, epoch: int) -> None:
        self.established = {WORLD_FRAME, GIVEN_FRAME}
        self._suffix = robot << 16 | epoch & 0xFFFF  # a restarted robot's frame is a new one

    def new(self, index: int) -> int:
        """For the frame that one of this robot's poses defines."""
        return (index + 1) << 26 | self._suffix

    def order(self, frames: Ints) -> Ints:
        """Also how frames go on the wire."""
        ordered = frames | _YOUNG
        for frame in self.established:
            ordered = np.where(frames == frame, frame, ordered)
        return ordered

    def learn(self, ordered: Ints) -> Ints:
        """Frames from the wire, noting which are established."""
        known = ordered >= 0
        self.established.update(f for f in set(ordered.tolist()) if 0 <= f < _YOUNG)
        return np.where(known, ordered & ~_YOUNG, UNKNOWN_FRAME)


def founder(frame: int) -> int:
    """The robot whose pose defined a frame, or -1."""
    return -1 if frame <= GIVEN_FRAME else frame >> 16 & 0x3FF
