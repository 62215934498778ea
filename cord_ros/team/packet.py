"""One datagram between neighbours: msg/PoseVelocityArray.msg, field for field."""

from __future__ import annotations

import struct
import zlib
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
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
_SCALARS = struct.Struct("<BHHIIQHHQ")


def _empty(name: str) -> Callable[[], Floats]:
    nothing = np.empty(0, ARRAYS[name])
    return lambda: nothing


@dataclass(frozen=True)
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

    @cached_property
    def size(self) -> int:
        """Bytes when serialised."""
        return (
            HEADER_BYTES
            + len(self.attachments)
            + sum(getattr(self, name).nbytes for name in ARRAYS)
        )

    def crc(self) -> int:
        value = zlib.crc32(
            _SCALARS.pack(
                self.protocol, self.sender, self.receiver, self.epoch, self.sequence,
                self.step, self.part, self.parts, self.frame,
            )
        )  # fmt: skip
        for name in ARRAYS:
            value = zlib.crc32(getattr(self, name).tobytes(), value)
        return zlib.crc32(self.attachments, value)

    def sealed(self) -> Packet:
        object.__setattr__(self, "checksum", self.crc())  # a copy would double the cost of sending
        return self

    def intact(self) -> bool:
        try:
            typed = all(getattr(self, name).dtype == kind for name, kind in ARRAYS.items())
            return typed and self.checksum == self.crc()
        except struct.error:
            return False
