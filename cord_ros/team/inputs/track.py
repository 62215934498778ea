"""A robot's own poses: those under optimisation, and a tail of plain odometry after them."""

from __future__ import annotations

from bisect import bisect_left
from collections import deque

import numpy as np

from cord_ros.arrays import Bools, Floats, Growing, Ints, Records, locate
from cord_ros.geometry import se3
from cord_ros.graph.factors import Factors
from cord_ros.graph.keys import index_of
from cord_ros.solver import initialise
from cord_ros.solver.integrator import retract
from cord_ros.solver.linear import components
from cord_ros.team.inputs.labels import GIVEN_FRAME, Labels
from cord_ros.team.inputs.naming import own_odometry

POSE = np.dtype([("index", "<i8"), ("frame", "<i8"), ("piece", "<i8"), ("pose", "<f8", (4, 4))])
_TAIL = np.dtype([("index", "<i8"), ("offset", "<f8", (4, 4))])
_RECENT = 64
_LARGEST_EXTENSION = 32  # factors; more at once are cheaper to place in a batch


def _settled(poses: Floats, velocity: Floats, lead: float) -> Floats:
    return retract(poses, -lead * velocity) if lead else poses


class Track:
    """`poses` are where forces are evaluated, `lead` steps ahead of the estimate.

    A piece is a run of poses joined by odometry. Each pose is in one frame, and a frame moves
    as a whole when closures tie it to another.
    """

    def __init__(self, robot: int, labels: Labels) -> None:
        self.robot, self.labels = robot, labels
        self.revision = 0
        self.generation = 0  # changes when the rows do
        self.clear()

    def clear(self) -> None:
        self.homes: dict[
            int, tuple[int, Floats]
        ] = {}  # by frame: the pose that defines it, and where
        self.load(np.empty(0, POSE))

    def load(self, rows: Records) -> None:
        self.indices, self.frames, self.pieces = (
            rows[n].copy() for n in ("index", "frame", "piece")
        )
        self.poses = self.previous = rows["pose"].copy()
        self.velocity, self.lead = np.zeros((len(rows), 6)), 0.0
        self._tail = Growing(_TAIL)
        self._past: deque[tuple[Floats, Floats, float]] = deque(maxlen=4)
        self.generation += 1
        self.revision += 1

    def __len__(self) -> int:
        return len(self.indices) + len(self._tail)

    @property
    def last_index(self) -> int:
        indices = self._tail.rows["index"] if len(self._tail) else self.indices
        return int(indices[-1]) if len(indices) else -1

    @property
    def given(self) -> bool:
        return bool((self.frames == GIVEN_FRAME).any())

    def recent(self) -> list[int]:
        """The last few indices, newest first."""
        last = np.concatenate([self.indices[-_RECENT:], self._tail.rows["index"][-_RECENT:]])
        return list(last[::-1][:_RECENT].tolist())

    def estimate(self, back: int = 0) -> Records:
        """Every pose, the tail included; as it was `back` steps ago, as far as that is kept."""
        core, rows = len(self.indices), np.empty(len(self), POSE)
        rows["index"] = np.concatenate([self.indices, self._tail.rows["index"]])
        source = np.minimum(np.arange(len(rows)), core - 1)
        rows["frame"], rows["piece"] = self.frames[source], self.pieces[source]
        past = self._past[max(len(self._past) - back, 0)] if back and self._past else None
        rows["pose"][:core] = _settled(*(past or (self.poses, self.velocity, self.lead)))
        if len(self._tail):
            rows["pose"][core:] = rows["pose"][core - 1] @ self._tail.rows["offset"]
        return rows

    def pose_of(self, index: int) -> Floats | None:
        for indices, in_tail in ((self._tail.rows["index"], True), (self.indices, False)):
            if len(indices) and indices[0] <= index <= indices[-1]:
                row = bisect_left(indices, index)  # searchsorted would copy the strided tail
                if indices[row] == index:
                    return (
                        self._settled(-1) @ self._tail.rows["offset"][row]
                        if in_tail
                        else self._settled(row)
                    )
        return None

    def _settled(self, rows: int | slice) -> Floats:
        return _settled(self.poses[rows], self.velocity[rows], self.lead)

    def plant(self, index: int, pose: Floats) -> None:
        """The first keyframe, which starts the map at the odometry frame."""
        if not self.given:
            self.clear()
            frame = self.labels.new(index)
            self.load(np.array([(index, frame, index, pose)], POSE))
            self.homes[frame] = (index, pose)

    def give(self, indices: Ints, poses: Floats) -> None:
        """Start from poses that are already in the team's frame."""
        rows = np.empty(len(indices), POSE)
        rows["index"], rows["frame"], rows["piece"], rows["pose"] = indices, GIVEN_FRAME, -1, poses
        self.clear()
        self.load(np.sort(rows, order="index"))
        if len(rows):
            self.homes[GIVEN_FRAME] = (int(self.indices[0]), self.poses[0].copy())

    def extend(self, records: Records) -> int:
        """Hang odometry on the last pose, at constant cost. Returns how many factors that took."""
        if not len(self.indices) or len(records) > _LARGEST_EXTENSION:
            return 0
        steps = records[own_odometry(records["kind"], records["src"], records["dst"], self.robot)]
        before = len(self._tail)
        for src, dst, step in zip(
            index_of(steps["src"]), index_of(steps["dst"]), se3.from_xyz_quaternion(steps["pose"])
        ):
            last, offset = self._tail.rows[-1] if len(self._tail) else (self.indices[-1], np.eye(4))
            if min(src, dst) == last:
                offset = offset @ (step if src == last else se3.inverse(step))
                self._tail.append(np.array([(max(src, dst), offset)], _TAIL))
                self.revision += 1
        return len(self._tail) - before

    def grow(self, steps: Factors, others: Ints, origin: Floats) -> Bools:
        """Take in all own odometry, and poses that have none. Returns which poses are new.

        Where odometry joins two pieces, the better-placed one stays and the other is moved
        rigidly onto it. The very first piece starts at `origin`.
        """
        old, core = self.estimate(), len(self.indices)
        old["pose"][:core] = self.poses
        indices = np.unique(
            np.concatenate([old["index"], index_of(steps.src), index_of(steps.dst), others])
        )
        count, kept = len(indices), np.searchsorted(indices, old["index"])
        src, dst = (
            np.searchsorted(indices, index_of(steps.src)),
            np.searchsorted(indices, index_of(steps.dst)),
        )
        rows = np.zeros(count, POSE)
        rows["piece"] = -2 - np.arange(count)
        rows[kept] = old
        is_new = np.ones(count, bool)
        is_new[kept] = False

        piece = components(count, src, dst)
        anchor = self._anchors(rows, is_new, piece)
        placed = is_new | (rows["piece"] != rows["piece"][anchor])
        if placed.any():
            intact = (rows["piece"][src] == rows["piece"][dst])[:, None, None]
            shape = np.where(
                intact, se3.between(rows["pose"][src], rows["pose"][dst]), steps.measurement
            )
            chain = initialise.chained(count, src, dst, shape)
            local = se3.between(chain[anchor], chain)
            for row in np.unique(anchor[is_new[anchor]]).tolist():  # pieces that are wholly new
                start = rows["pose"][anchor[row - 1]] @ local[row - 1] if row else origin
                frame = self.labels.new(int(indices[row]))
                rows["pose"][row], rows["frame"][row] = start, frame
                self.homes[frame] = (int(indices[row]), start)
            rows["pose"][placed] = (rows["pose"][anchor] @ local)[placed]
            rows["frame"][placed] = rows["frame"][anchor][placed]
        rows["index"], rows["piece"], rows["pose"] = (
            indices,
            indices[piece],
            se3.renormalised(rows["pose"]),
        )

        stayed = ~placed[kept[:core]]
        velocity, previous, lead = self.velocity[stayed], self.previous[stayed], self.lead
        self.load(rows)
        self.previous, self.lead = self.poses.copy(), lead
        self.velocity[kept[:core][stayed]], self.previous[kept[:core][stayed]] = velocity, previous
        frames = set(np.unique(self.frames).tolist())
        self.homes = {frame: home for frame, home in self.homes.items() if frame in frames}
        return is_new

    def _anchors(self, rows: Records, is_new: Bools, piece: Ints) -> Ints:
        """For each pose, the pose of its piece that stays where it is."""
        _, slot, sizes = np.unique(rows["piece"], return_inverse=True, return_counts=True)
        lone = sizes[slot] == 1  # placed by a closure, if at all: odometry knows better
        best = np.lexsort((-sizes[slot], self.labels.order(rows["frame"]), lone, is_new, piece))
        first = best[np.diff(piece[best], prepend=-1) > 0]
        return first[locate(piece[first], piece)[0]]

    def move(self, rows: Bools, motion: Floats, frame: int) -> None:
        self.poses, self.previous = self.poses.copy(), self.previous.copy()
        self.poses[rows], self.previous[rows] = (
            motion @ self.poses[rows],
            motion @ self.previous[rows],
        )
        self.frames[rows] = frame
        self._past.clear()
        self.revision += 1

    def advance(self, poses: Floats, velocity: Floats, lead: float) -> None:
        self._past.append((self.poses, self.velocity, self.lead))
        self.previous, self.poses, self.velocity, self.lead = self.poses, poses, velocity, lead
        self.revision += 1

    def halt(self) -> None:
        self.advance(self._settled(slice(None)), np.zeros_like(self.velocity), 0.0)
        self.previous = self.poses
