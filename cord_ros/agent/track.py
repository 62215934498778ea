"""A robot's own poses as it shows them: those optimised, and plain odometry after them."""

from __future__ import annotations

from bisect import bisect_left
from collections import deque

import numpy as np

from cord_ros.arrays import Floats, Growing, Ints, Records, locate, table
from cord_ros.factors.keys import MAX_INDEX, index_of
from cord_ros.geometry import se3

POSE = np.dtype([("index", "<i8"), ("pose", "<f8", (4, 4))])
_RECENT = 64


class Track:
    def __init__(self) -> None:
        self.revision = 0
        self.clear()

    def clear(self) -> None:
        self._reckoned = Growing(POSE)  # by odometry alone, from the identity
        self._origin = np.eye(4)
        self.adopt(np.empty(0, np.int64), se3.identity(0))

    def plant(self, index: int, pose: Floats) -> None:
        """The first keyframe, which starts the map at the odometry frame."""
        if not len(self):
            self._reckoned.append(table(POSE, index=[index], pose=np.eye(4)))
            self._origin = pose
            self.revision += 1

    def extend(self, steps: Records) -> None:
        """Hang odometry on the last pose, at constant cost. After a gap, it goes on from there."""
        src, dst = index_of(steps["src"]), index_of(steps["dst"])
        moves = se3.from_xyz_quaternion(steps["pose"])
        moves[src > dst] = se3.inverse(moves[src > dst])
        low, high = np.minimum(src, dst).tolist(), np.maximum(src, dst)
        last, pose = self._reckoned.rows[-1] if len(self._reckoned) else (-1, np.eye(4))
        new = []
        for k in np.argsort(high, kind="stable").tolist():
            if low[k] > last:
                new.append((last := low[k], pose))
            if low[k] == last:
                new.append((last := high[k], pose := pose @ moves[k]))
            elif high[k] > last:  # it branches off, as after a crash
                rows = np.concatenate([self._reckoned.rows, np.array(new, POSE)])
                branch = rows["pose"][min(np.searchsorted(rows["index"], low[k]), len(rows) - 1)]
                new.append((last := high[k], pose := branch @ moves[k]))
        self._reckoned.append(np.array(new, POSE))
        self.revision += 1

    def adopt(self, indices: Ints, poses: Floats) -> None:
        self._indices, self._poses = indices, poses
        self._past: deque[Floats] = deque(maxlen=4)
        self.revision += 1

    def move(self, poses: Floats) -> None:
        self._past.append(self._poses)
        self._poses = poses
        self.revision += 1

    def forget(self) -> None:
        """The earlier steps, which serve only to line up with teammates."""
        self._past.clear()

    def _reckoning(self) -> tuple[Floats, Records]:
        """The frame that the odometry after the optimised poses is in, and that odometry."""
        rows = self._reckoned.rows
        if not len(self._indices):
            return self._origin, rows
        # bisect, as searchsorted would copy the strided column.
        after = bisect_left(rows["index"], self._indices[-1] + 1)
        last = rows["pose"][after - 1] if after else np.eye(4)
        return self._poses[-1] @ se3.inverse(last), rows[after:]

    def __len__(self) -> int:
        return len(self._indices) + len(self._reckoning()[1])

    @property
    def last_index(self) -> int:
        return max(self.recent(1), default=-1)

    def recent(self, count: int = _RECENT) -> list[int]:
        """The last few indices, newest first."""
        last = np.concatenate([self._indices[-count:], self._reckoning()[1]["index"][-count:]])
        return list(last[::-1][:count].tolist())

    def correction(self) -> Floats | None:
        """The pose in the map of the frame in which the odometry factors begin at the identity."""
        return self._reckoning()[0] if len(self) else None

    def estimate(self, back: int = 0) -> tuple[Ints, Floats]:
        """Every index and pose; as they were `back` steps ago, as far as that is kept."""
        frame, since = self._reckoning()
        poses = self._past[max(len(self._past) - back, 0)] if back and self._past else self._poses
        if len(poses):
            frame = poses[-1] @ se3.between(self._poses[-1], frame)
        return np.append(self._indices, since["index"]), np.concatenate(
            [poses, frame @ since["pose"]]
        )

    def poses_of(self, indices: Ints) -> Floats:
        """NaN for those that it lacks."""
        poses, (frame, since) = np.full((len(indices), 4, 4), np.nan), self._reckoning()
        rows, found = locate(self._indices, indices)
        poses[found] = self._poses[rows[found]]
        # Only from the first that is wanted, as `locate` copies the strided column.
        since = since[bisect_left(since["index"], indices.min(initial=MAX_INDEX)) :]
        rows, found = locate(since["index"], indices)
        poses[found] = frame @ since["pose"][rows[found]]
        return poses

    def pose_of(self, index: int) -> Floats | None:
        frame, since = self._reckoning()
        for indices, poses in ((since["index"], since["pose"]), (self._indices, self._poses)):
            row = bisect_left(indices, index)
            if row < len(indices) and indices[row] == index:
                return poses[row] if poses is self._poses else frame @ poses[row]
        return None
