"""Boundary poses on the wire, at 52 bytes each, and what a robot keeps of a neighbour's."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from cord_ros.arrays import Floats, Ints, locate
from cord_ros.geometry import se3, so3
from cord_ros.solver.integrator import predict
from cord_ros.team.packet import ARRAYS, Packet
from cord_ros.team.radio.channel import Piece
from cord_ros.team.radio.wire import MAX_STEP, Edition, Malformed, encode_edition

POSES_A_PART = 23
POSE_BYTES = 52
MAX_COORDINATE = 1e10
_RADIAN = 2.0**29

GHOST = np.dtype(
    [
        ("index", "<i8"),
        ("frame", "<i8"),
        ("step", "<i8"),
        ("serial", "<i8"),
        ("pose", "<f8", (4, 4)),
        ("velocity", "<f8", 6),
    ]
)


class Boundary:
    """A robot's poses at one step, quantised once for all its neighbours."""

    def __init__(
        self, step: int, indices: Ints, frames: Ints, poses: Floats, velocities: Floats
    ) -> None:
        self._step, self._frames = step, frames
        self._grids: dict[int, Floats] = {}
        positions = np.zeros((len(poses), 3), np.int32)
        for frame in np.unique(frames).tolist():
            here = poses[frames == frame, :3, 3]
            unit = max(float(np.abs(here - here[0]).max()), 1e-3) / 2**30
            self._grids[frame] = np.append(here[0], unit)
            positions[frames == frame] = np.round((here - here[0]) / unit)
        rotations = np.round(so3.log(poses[:, :3, :3]) * _RADIAN).astype(np.int32)
        self._columns = (indices.astype(np.uint32), positions, rotations, velocities.astype("f4"))

    def pieces(self, rows: Ints, edition: Edition) -> list[Piece]:
        """One a datagram; always at least one, as it also says that the step was taken."""
        record = encode_edition(edition)
        parts: list[dict[str, Any]] = []
        for frame, grid in self._grids.items():
            chosen = rows[self._frames[rows] == frame]
            indices, positions, rotations, velocities = (c[chosen].ravel() for c in self._columns)
            for start in range(0, len(chosen), POSES_A_PART):
                end = start + POSES_A_PART
                parts.append(
                    {
                        "frame": frame,
                        "grid": grid,
                        "indices": indices[start:end],
                        "positions": positions[3 * start : 3 * end],
                        "rotations": rotations[3 * start : 3 * end],
                        "velocities": velocities[6 * start : 6 * end],
                    }
                )
        pieces = []
        for number, part in enumerate(parts or [{}]):
            size = part["grid"].nbytes + POSE_BYTES * len(part["indices"]) if part else 0
            part.update(step=self._step, part=number, parts=max(len(parts), 1))
            pieces.append(Piece(record, len(record) + size, part))
        return pieces


def check(packet: Packet) -> None:
    count = len(packet.indices)
    lengths = [len(getattr(packet, name)) for name in ARRAYS]
    if lengths != [4 * bool(count), count, 3 * count, 3 * count, 6 * count]:
        raise Malformed("arrays of the wrong length")
    if packet.part >= packet.parts or packet.step > MAX_STEP or packet.frame >= 2**62:
        raise Malformed("part, step or frame out of range")
    if count:
        x, y, z, unit = packet.grid.tolist()
        placed = math.hypot(x, y, z) < MAX_COORDINATE and 0 < unit * 2**31 < MAX_COORDINATE
        if not (placed and np.vdot(packet.velocities, packet.velocities) < MAX_COORDINATE**2):
            raise Malformed("poses out of range")


class Ghosts:
    """The latest that arrived of each of one neighbour's poses."""

    def __init__(self) -> None:
        self.step = -1  # of the latest edition that arrived whole
        self.edition = Edition()
        self._rows = np.empty(0, GHOST)
        self._undecoded: list[tuple[int, Packet]] = []
        self._parts: dict[int, set[int]] = {}

    def add(self, packet: Packet, edition: Edition) -> None:
        if edition.serial <= self.edition.serial:
            return
        seen = self._parts.setdefault(edition.serial, set())
        if len(packet.indices) and packet.part not in seen:
            self._undecoded.append((edition.serial, packet))
        seen.add(packet.part)
        if len(seen) == packet.parts:
            self.step, self.edition = packet.step, edition
        if len(seen) in (1, packet.parts):
            oldest = max(self.edition.serial, edition.serial - 32)
            self._parts = {k: parts for k, parts in self._parts.items() if k > oldest}
        if len(self._undecoded) > 1024:
            self._decode()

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
        serials, packets = zip(*self._undecoded)
        self._undecoded = []
        counts = [len(packet.indices) for packet in packets]
        labels = np.array([(p.frame, p.step, serial) for p, serial in zip(packets, serials)])
        grid = np.array([packet.grid for packet in packets]).repeat(counts, axis=0)

        def joined(name: str, width: int) -> Floats:
            return np.concatenate([getattr(p, name) for p in packets]).reshape(-1, width)

        fresh = np.zeros(len(grid), GHOST)
        fresh["frame"], fresh["step"], fresh["serial"] = labels.repeat(counts, axis=0).T
        fresh["index"], fresh["velocity"] = joined("indices", 1)[:, 0], joined("velocities", 6)
        poses = fresh["pose"]
        poses[:, :3, :3], poses[:, 3, 3] = so3.exp(joined("rotations", 3) / _RADIAN), 1.0
        poses[:, :3, 3] = grid[:, :3] + grid[:, 3:] * joined("positions", 3)
        if (
            np.array_equal(fresh["index"], self._rows["index"])
            and (fresh["serial"] >= self._rows["serial"]).all()
        ):
            self._rows = fresh
            return
        rows = np.concatenate([self._rows, fresh])
        order = np.lexsort((-rows["serial"], rows["index"]))
        self._rows = rows[order[np.diff(rows["index"][order], prepend=-1) > 0]]
