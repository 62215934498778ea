"""A stretch of keyframes as one rigid piece of map: its walls, and the space seen to be free."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import ndimage

from cord_ros.laser.matching.odometry import KeyScan, gathered
from cord_ros.laser.matching.surface import Surface, cells_of, means
from cord_ros.laser.plane import Points, Pose, xy
from cord_ros.laser.tuning import TUNING
from cord_ros.support.arrays import Bools, Ints


@dataclass(frozen=True, eq=False)
class Submap:
    """In the frame of one of its keyframes, the anchor."""

    anchor: int  # keyframe indices
    first: int
    last: int
    previous: int  # the anchor of the submap before, or -1
    step: Pose  # from there, which places a submap that is newer than the team's map
    surface: Surface
    corner: complex  # of the bitmap
    shape: tuple[int, int]  # its cells along x and y
    bits: bytes  # set where a cell is free
    generation: int = 0  # above that of every submap that its robot had heard of
    stops: tuple[complex, ...] = ()  # where the robot stood, and teammates may have seen it

    @property
    def free(self) -> Bools:
        cells = np.unpackbits(np.frombuffer(self.bits, np.uint8), count=np.prod(self.shape))
        return cells.reshape(self.shape).view(bool)

    @property
    def open(self) -> Bools:
        """Free, and so far from any wall that a wall there is no small misalignment."""
        return self.free & ~self._walled()

    def _walled(self) -> Bools:
        walls = np.zeros(self.shape, bool)
        x, y, inside = self.cells(self.surface.points)
        walls[x[inside], y[inside]] = True
        return np.asarray(ndimage.maximum_filter(walls, 3))

    @cached_property
    def _walled_bits(self) -> bytes:
        return np.packbits(self._walled()).tobytes()

    def _look_up(self, points: Points, *bitmaps: bytes) -> list[Bools]:
        x, y, inside = self.cells(points)
        cell = (x * self.shape[1] + y) * inside
        byte, bit = cell >> 3, 128 >> (cell & 7)
        return [inside & (np.frombuffer(bits, np.uint8)[byte] & bit > 0) for bits in bitmaps]

    def is_free(self, points: Points) -> Bools:
        return self._look_up(points, self.bits)[0]

    def is_open(self, points: Points) -> Bools:
        return self.vote(points) < 0

    def vote(self, points: Points) -> Ints:
        """1 at or beside a wall, -1 in the open, and 0 where it saw nothing."""
        free, walled = self._look_up(points, self.bits, self._walled_bits)
        return np.where(walled, 1, -1 * free)

    def cells(self, points: Points) -> tuple[Ints, Ints, Bools]:
        """The cell of each point, and whether the bitmap has it."""
        x, y = np.floor(xy(points - self.corner) / TUNING.cell).astype(np.int64).T
        return x, y, (x >= 0) & (y >= 0) & (x < self.shape[0]) & (y < self.shape[1])

    def centres(self, cells: Bools) -> Points:
        x, y = np.nonzero(cells)
        return self.corner + TUNING.cell * (x + 0.5 + 1j * (y + 0.5))


def build(
    keyframes: Sequence[KeyScan], first: int, anchor: int, previous: int, step: Pose
) -> Submap:
    """`first` is the index of the first keyframe, and the others follow it."""
    frame = keyframes[anchor - first].pose
    poses = [frame.to(keyframe.pose) for keyframe in keyframes]
    surface = still_surface(keyframes, frame)
    boxes = np.array([_box(pose, keyframe) for pose, keyframe in zip(poses, keyframes)])
    low = boxes[:, 0].min(axis=0)
    free = np.zeros(boxes[:, 1].max(axis=0) - low, bool)
    for pose, keyframe, (start, end) in zip(poses, keyframes, boxes):
        x, y = (TUNING.cell * (np.arange(a, b) + 0.5) for a, b in zip(start, end))
        places = pose.inverse().apply((x[:, None] + 1j * y).astype(np.complex64))
        (x0, y0), (x1, y1) = start - low, end - low
        free[x0:x1, y0:y1] |= keyframe.view.clearance(places) > TUNING.cell / 4
    corner, bits = TUNING.cell * complex(*low), np.packbits(free).tobytes()
    last, shape = first + len(keyframes) - 1, (free.shape[0], free.shape[1])
    return Submap(anchor, first, last, previous, step, surface, corner, shape, bits)


def _box(pose: Pose, keyframe: KeyScan) -> Ints:
    """The first cell that a keyframe can have seen, and the one after the last."""
    view, half = keyframe.view, TUNING.most_cells // 2
    ends = xy(pose.apply(view.origin + np.append(view.rays * view.echoed, 0))) / TUNING.cell
    low = np.floor(ends.min(axis=0)).clip(-half, half - 1)
    return np.array([low, (np.floor(ends.max(axis=0)) + 1).clip(low + 1, half)], np.int64)


def still_surface(keyframes: Sequence[KeyScan], frame: Pose) -> Surface:
    """The points that more keyframes saw than saw through, which leaves out people."""
    points, towards = gathered(keyframes, frame)
    cells = cells_of(points, TUNING.cell)
    seer = np.repeat(np.arange(len(keyframes)), [len(k.view.points) for k in keyframes])
    seen = np.bincount(np.unique(cells * len(keyframes) + seer) // len(keyframes))
    points, towards = means(points, cells), means(towards, cells)
    denied = sum(
        k.view.clearance(k.pose.to(frame).apply(points)) > TUNING.see_through for k in keyframes
    )
    kept = np.flatnonzero((seen >= denied) & (abs(points) < TUNING.most_cells / 2 * TUNING.cell))
    kept = np.sort(kept[np.argsort(-seen[kept], kind="stable")[: TUNING.most_points]])
    return Surface.fitted(points[kept], towards[kept])


def _fullness(keyframes: Sequence[KeyScan]) -> float:
    """How much of a submap they make. Turning on the spot shows little that is new."""
    driven = float(np.abs(np.diff([keyframe.pose.at for keyframe in keyframes])).sum())
    return max(driven / TUNING.submap_length, len(keyframes) / TUNING.submap_keyframes)


class Submapper:
    """Cuts a robot's keyframes into submaps that overlap."""

    def __init__(self) -> None:
        self.unsent = 0  # keyframes that no submap holds yet
        self._keyframes: list[KeyScan] = []
        self._last = -1  # the index of the newest
        self._previous = -1, Pose()  # the last anchor, and its pose
        self._stops: dict[int, complex] = {}  # by the keyframe before each

    def __len__(self) -> int:
        return len(self._keyframes)

    def pose_of(self, index: int) -> Pose:
        return self._keyframes[index - self._last - 1].pose

    def append(self, keyframe: KeyScan) -> None:
        self.add(self._last + 1, keyframe)

    def stand(self, place: complex) -> None:
        """The robot has stood here for a while, which is news to send."""
        if self._keyframes and self._last not in self._stops:
            self._stops[self._last] = place
            self.unsent = self.unsent or int(self._previous[0] < self._last)

    def add(self, index: int, keyframe: KeyScan) -> None:
        """Seal first, unless the keyframe is joined to the one before."""
        self._keyframes = [*(self._keyframes if keyframe.joined else []), keyframe]
        self._last = index
        while _fullness(self._keyframes[1:]) >= 1:
            del self._keyframes[0]
        self._previous = self._previous if keyframe.joined else (-1, Pose())
        self._stops = {k: at for k, at in self._stops.items() if k > index - len(self._keyframes)}
        self.unsent += 1

    @property
    def due(self) -> bool:
        return _fullness(self._keyframes[-self.unsent - 1 :]) >= 1 / TUNING.overlap

    def draft(self) -> Submap:
        """Of the newest keyframes. Its anchor is in their middle, and after the last anchor."""
        (previous, there), first = self._previous, self._last + 1 - len(self._keyframes)
        anchor = min(max((first + self._last) // 2, previous + 1), self._last)
        frame = self.pose_of(anchor)
        submap = build(self._keyframes, first, anchor, previous, there.to(frame))
        return replace(submap, stops=tuple(map(frame.inverse().apply, self._stops.values())))

    def seal(self) -> Submap:
        submap, self.unsent = self.draft(), 0
        self._previous = submap.anchor, self.pose_of(submap.anchor)
        return submap
