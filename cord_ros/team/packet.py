"""One datagram between neighbours: msg/PoseVelocityArray.msg, field for field."""

from __future__ import annotations

import struct
import zlib
from collections.abc import Callable
from dataclasses import dataclass, field
from operator import attrgetter
from typing import Any

import numpy as np

from cord_ros.arrays import Floats, Ints

PROTOCOL = 1
DATAGRAM_BYTES = 1350  # with RTPS, UDP and IP headers this fits one Ethernet frame
HEADER_BYTES = 68  # the scalars, array lengths and padding of the serialised message
ARRAYS: dict[str, Any] = {
    "grid": np.float64,
    "indices": np.uint32,
    "positions": np.int32,
    "rotations": np.int32,
    "velocities": np.float32,
}
_TYPES = [np.dtype(kind) for kind in ARRAYS.values()]
_SCALARS = struct.Struct("<BHHIIQHHQ")
_arrays = attrgetter(*ARRAYS)
_scalars = attrgetter(
    "protocol", "sender", "receiver", "epoch", "sequence", "step", "part", "parts", "frame"
)


def _empty(name: str) -> Callable[[], Floats]:
    nothing = np.empty(0, ARRAYS[name])
    return lambda: nothing


@dataclass(slots=True)  # not frozen, which would double the cost of making one
class Packet:
    """The arrays are flat, of the types in ARRAYS."""

    sender: int
    receiver: int
    epoch: int = 0
    sequence: int = 0
    protocol: int = PROTOCOL
    checksum: int = 0
    step: int = 0
    part: int = 0
    parts: int = 0
    frame: int = 0
    grid: Floats = field(default_factory=_empty("grid"))
    indices: Ints = field(default_factory=_empty("indices"))
    positions: Ints = field(default_factory=_empty("positions"))
    rotations: Ints = field(default_factory=_empty("rotations"))
    velocities: Floats = field(default_factory=_empty("velocities"))
    attachments: bytes = b""

    @property
    def size(self) -> int:
        """Bytes when serialised."""
        grid, indices, positions, rotations, velocities = _arrays(self)
        poses = indices.nbytes + positions.nbytes + rotations.nbytes + velocities.nbytes
        return HEADER_BYTES + len(self.attachments) + grid.nbytes + poses

    def crc(self) -> int:
        scalars = _SCALARS.pack(*_scalars(self))
        arrays = map(np.ndarray.tobytes, _arrays(self))
        return zlib.crc32(b"".join((scalars, *arrays, self.attachments)))

    def sealed(self) -> Packet:
        self.checksum = self.crc()
        return self

    def intact(self) -> bool:
        try:
            return [a.dtype for a in _arrays(self)] == _TYPES and self.checksum == self.crc()
        except struct.error:
            return False
