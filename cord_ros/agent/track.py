"""A robot's own poses as it shows them: those of the state, and the odometry since."""

from __future__ import annotations

from bisect import bisect_left

import numpy as np

from cord_ros.dynamics.state import State
from cord_ros.factors.keys import MAX_INDEX, index_of
from cord_ros.geometry import se3
from cord_ros.store.live_graph import Chain
from cord_ros.support.arrays import Floats, Growing, Ints, Records, locate, table

POSE = np.dtype([("index", "<i8"), ("pose", "<f8", (4, 4))])
_RECENT = 64


class Track:
    def __init__(self) -> None:
        self._revision = 0
        self._state: State | None = None
        self.clear()

    def clear(self) -> None:
        self._reckoned = Growing(POSE)  # by odometry alone, from the identity
        self._origin = np.eye(4)
        self.show(np.empty(0, np.int64), se3.identity(0))

    def plant(self, index: int, pose: Floats) -> None:
        """The first keyframe, which starts the map at the odometry frame."""
        if not len(self):
            self._reckoned.append(table(POSE, index=[index], pose=np.eye(4)))
            self._origin = pose
            self._revision += 1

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
        self._revision += 1

    def show(self, indices: Ints, poses: Floats) -> None:
        """These poses, that were stored or handed to the robot, until there is a state."""
        self._revision, self._state = self.revision + 1, None
        self._shown, self._chain = poses, Chain()
        self._chain.append(len(indices), index=indices, row=np.arange(len(indices)))

    def follow(self, state: State, trajectory: int) -> None:
        if trajectory in state.graph.chains:
            self._revision, self._state = self.revision + 1 - state.revision, state
            self._shown, self._chain = se3.identity(0), state.graph.chains[trajectory]

    @property
    def revision(self) -> int:
        return self._revision + (self._state.revision if self._state else 0)

    @property
    def _indices(self) -> Ints:
        return self._chain.index

    def _poses(self, places: Ints | slice) -> Floats:
        rows = self._chain.row[places]
        return self._state.poses(rows) if self._state else self._shown[rows]

    def _since(self) -> Records:
        """The odometry after the poses of the state."""
        rows = self._reckoned.rows
        # bisect, as searchsorted would copy the strided column.
        return rows[
            bisect_left(rows["index"], self._indices[-1] + 1) if len(self._indices) else 0 :
        ]

    def _reckoning(self) -> tuple[Floats, Records]:
        """The frame that that odometry is in, and the odometry."""
        since = self._since()
        if not len(self._indices):
            return self._origin, since
        before = len(self._reckoned) - len(since)
        last = self._reckoned.rows["pose"][before - 1] if before else np.eye(4)
        return self._poses(slice(-1, None))[0] @ se3.inverse(last), since

    def __len__(self) -> int:
        return len(self._indices) + len(self._since())

    @property
    def last_index(self) -> int:
        return max(self.recent(1), default=-1)

    def recent(self, count: int = _RECENT) -> list[int]:
        """The last few indices, newest first."""
        last = np.concatenate([self._indices[-count:], self._since()["index"][-count:]])
        return list(last[::-1][:count].tolist())

    def correction(self) -> Floats | None:
        """The pose in the map of the frame in which the odometry factors begin at the identity."""
        return self._reckoning()[0] if len(self) else None

    def estimate(self) -> tuple[Ints, Floats]:
        """Every index and pose."""
        frame, since = self._reckoning()
        poses = np.concatenate([self._poses(slice(None)), frame @ since["pose"]])
        return np.append(self._indices, since["index"]), poses

    def poses_of(self, indices: Ints) -> Floats:
        """NaN for those that it lacks."""
        poses, (frame, since) = np.full((len(indices), 4, 4), np.nan), self._reckoning()
        rows, found = locate(self._indices, indices)
        poses[found] = self._poses(rows[found])
        # Only from the first that is wanted, as `locate` copies the strided column.
        since = since[bisect_left(since["index"], indices.min(initial=MAX_INDEX)) :]
        rows, found = locate(since["index"], indices)
        poses[found] = frame @ since["pose"][rows[found]]
        return poses

    def pose_of(self, index: int) -> Floats | None:
        row = bisect_left(self._indices, index)
        if row < len(self._indices):
            return self._poses(slice(row, row + 1))[0] if self._indices[row] == index else None
        frame, since = self._reckoning()
        row = bisect_left(since["index"], index)
        return (
            frame @ since["pose"][row]
            if row < len(since) and since["index"][row] == index
            else None
        )
