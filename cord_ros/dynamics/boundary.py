"""Boundary poses as they travel, at 52 bytes each, and what a robot keeps of a neighbour's."""

from __future__ import annotations

import math
import struct

import numpy as np

from cord_ros.geometry import se3, so3
from cord_ros.interface.updates import POSES_A_PART, Part
from cord_ros.solver.integrator import predict
from cord_ros.support.arrays import Floats, Ints, Records, locate

MAX_COORDINATE = 1e10
_RADIAN = 2.0**29
_GRID = struct.Struct("<4d")

REMOTE_POSE = np.dtype(
    [
        ("index", "<i8"),
        ("frame", "<i8"),
        ("step", "<i8"),
        ("serial", "<i8"),
        ("unused", "<i8"),
        ("pose", "<f8", (4, 4)),
        ("velocity", "<f8", 6),
    ]
)


class Boundary:
    """A robot's poses at one step, quantised."""

    def __init__(
        self, step: int, frame: int, indices: Ints, poses: Floats, velocities: Floats
    ) -> None:
        self._step, self._frame = step, frame
        origin = poses[0, :3, 3] if len(poses) else np.zeros(3)
        extent = np.abs(poses[:, :3, 3] - origin).max(initial=1e-3)
        unit = 2.0 ** (math.frexp(extent)[1] - 30)
        self._grid = _GRID.pack(*origin, unit)
        self._columns = (
            indices.astype("<u4"),
            np.round((poses[:, :3, 3] - origin) / unit).astype("<i4"),
            np.round(so3.log(poses[:, :3, :3]) * _RADIAN).astype("<i4"),
            velocities.astype("<f4"),
        )

    def parts(self) -> list[Part]:
        """One a datagram; always at least one, as it also says that the step was taken."""
        columns, starts = self._columns, range(0, len(self._columns[0]), POSES_A_PART)
        return [
            Part(
                self._step,
                number,
                len(starts),
                self._frame,
                self._grid,
                *(column[start : start + POSES_A_PART].tobytes() for column in columns),
            )
            for number, start in enumerate(starts)
        ] or [Part(self._step, 0, 1, self._frame)]


def _sane(part: Part) -> bool:
    if not part.indices:
        return True
    (x, y, z, unit), speeds = _GRID.unpack(part.grid), np.frombuffer(part.velocities, "<f4")
    placed = math.hypot(x, y, z) < MAX_COORDINATE and 0 < unit * 2**31 < MAX_COORDINATE
    return placed and bool(np.abs(speeds).max() < MAX_COORDINATE)


class RemotePoses:
    """The latest that arrived of each of one neighbour's poses."""

    def __init__(self) -> None:
        self.step = self.frame = -1  # of the latest set that arrived whole
        self.revision = 0  # counts the datagrams that had poses
        self._serial = 0
        self._rows = np.empty(0, REMOTE_POSE)
        self._undecoded: list[tuple[int, Part]] = []
        self._parts: dict[int, set[int]] = {}

    def add(self, serial: int, part: Part) -> bool:
        """False if its poses are out of range."""
        if not _sane(part):
            return False
        if serial <= self._serial:
            return True
        seen = self._parts.setdefault(serial, set())
        if part.indices and part.number not in seen:
            self._undecoded.append((serial, part))
            self.revision += 1
        seen.add(part.number)
        if len(seen) == part.total:
            self.step, self.frame, self._serial = part.step, part.frame, serial
        if len(seen) in (1, part.total):
            oldest = max(self._serial, serial - 32)
            self._parts = {k: parts for k, parts in self._parts.items() if k > oldest}
        if len(self._undecoded) > 1024:
            self._decode()
        return True

    def table(self) -> Records:
        """By index. The caller notes in it which rows it has used."""
        self._decode()
        return self._rows

    def reuse(self) -> None:
        self._rows["unused"] = 1

    def at(self, indices: Ints, step: int, horizon: int) -> tuple[Floats, Ints]:
        """Poses carried to `step`, at most `horizon` forwards, and their frames; -1 if unknown."""
        self._decode()
        if not len(self._rows):
            return se3.identity(len(indices)), np.full(len(indices), -1)
        rows, found = locate(self._rows["index"], indices)
        known = self._rows
        poses, lag = known["pose"][rows], np.minimum(step - known["step"][rows], horizon)
        lag[lag < -1] = 0  # a velocity undoes only the step that it came from
        if lag.any():
            poses = predict(poses, known["velocity"][rows], lag.astype(float))
        return poses, np.where(found, known["frame"][rows], -1)

    def _decode(self) -> None:
        if not self._undecoded:
            return
        serials, parts = zip(*self._undecoded)
        self._undecoded = []
        counts = [len(part.indices) // 4 for part in parts]
        labels = np.array([(p.frame, p.step, serial) for p, serial in zip(parts, serials)])

        def joined(name: str, kind: str, width: int) -> Floats:
            return np.frombuffer(b"".join(getattr(p, name) for p in parts), kind).reshape(-1, width)

        grid = joined("grid", "<f8", 4).repeat(counts, axis=0)
        fresh = np.zeros(len(grid), REMOTE_POSE)
        fresh["frame"], fresh["step"], fresh["serial"] = labels.repeat(counts, axis=0).T
        fresh["index"], fresh["unused"] = joined("indices", "<u4", 1)[:, 0], 1
        fresh["velocity"] = joined("velocities", "<f4", 6)
        poses = fresh["pose"]
        poses[:, :3, :3], poses[:, 3, 3] = so3.exp(joined("rotations", "<i4", 3) / _RADIAN), 1.0
        poses[:, :3, 3] = grid[:, :3] + grid[:, 3:] * joined("positions", "<i4", 3)
        at, found = locate(self._rows["index"], fresh["index"])
        if found.all() and len(set(serials)) == 1:
            newer = fresh["serial"] >= self._rows["serial"][at]
            self._rows[at[newer]] = fresh[newer]
            return
        rows = np.concatenate([self._rows, fresh])
        order = np.lexsort((-rows["serial"], rows["index"]))
        self._rows = rows[order[np.diff(rows["index"][order], prepend=-1) > 0]]
