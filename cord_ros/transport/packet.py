"""One datagram: msg/PoseVelocityArray.msg, serialised as ROS 2 does it."""

from __future__ import annotations

import struct
import zlib
from typing import NamedTuple

from cord_ros.postings import Part

PROTOCOL = 3
EVERYONE = 0xFFFF  # as a receiver
DATAGRAM_BYTES = 1350  # with RTPS, UDP and IP headers this fits one Ethernet frame
HEADER_BYTES = 80  # the scalars, array lengths and padding

_LITTLE_ENDIAN_CDR = b"\0\1"
_SCALARS = struct.Struct("<2s2xBxHH2xIII4xQHH4xQ")
_CHECKED = struct.Struct("<BHHIIQHHQ")
_COUNT = struct.Struct("<I")
_WIDTHS = (8, 4, 4, 4, 4, 1)  # of an item of each array


class Refused(Exception):
    """A datagram that is not to be used. The message is the fault that it is counted under."""


class Foreign(Refused):
    def __init__(self, sender: int, protocol: int) -> None:
        super().__init__("packet of an unknown protocol")
        self.sender, self.protocol = sender, protocol


class Packet(NamedTuple):
    sender: int
    receiver: int
    epoch: int
    sequence: int
    attachments: bytes
    part: Part = Part()

    def _checksum(self, arrays: tuple[bytes, ...]) -> int:
        scalars = _CHECKED.pack(PROTOCOL, *self[:4], *self.part[:4])
        return zlib.crc32(b"".join((scalars, *arrays)))

    def encode(self) -> bytes:
        arrays = (*self.part[4:], self.attachments)
        checksum = self._checksum(arrays)
        fields = [_SCALARS.pack(_LITTLE_ENDIAN_CDR, PROTOCOL, *self[:4], checksum, *self.part[:4])]
        for array, width in zip(arrays, _WIDTHS):
            fields += (
                _COUNT.pack(len(array) // width),
                bytes(4 * (width == 8 and array != b"")),
                array,
            )
        return b"".join(fields)

    @classmethod
    def decode(cls, datagram: bytes) -> Packet:
        try:
            form, protocol, sender, receiver, epoch, sequence, checksum, *place = (
                _SCALARS.unpack_from(datagram)
            )
            arrays, at = [], _SCALARS.size
            for width in _WIDTHS:
                (count,) = _COUNT.unpack_from(datagram, at)
                start = at + (8 if width == 8 and count else 4)
                at = start + count * width
                arrays.append(datagram[start:at])
        except (struct.error, OverflowError) as error:
            raise Refused("packet damaged") from error
        if form == _LITTLE_ENDIAN_CDR and protocol != PROTOCOL:
            raise Foreign(sender, protocol)
        packet = cls(sender, receiver, epoch, sequence, arrays[-1], Part(*place, *arrays[:-1]))
        if at > len(datagram) or checksum != packet._checksum(tuple(arrays)):
            raise Refused("packet damaged")
        return packet
