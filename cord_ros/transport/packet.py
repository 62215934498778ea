"""One datagram: msg/PoseVelocityArray.msg, serialised as ROS 2 does it."""

from __future__ import annotations

import hmac
import struct
import zlib
from typing import NamedTuple

from cord_ros.interface.updates import Part
from cord_ros.support import cdr

PROTOCOL = 5
KEYED = 0x80  # in `protocol`: a tag stands in `checksum` and in the last bytes of `attachments`
TAG_BYTES = 10
EVERYONE = 0xFFFF  # as a receiver
DATAGRAM_BYTES = 1350  # with RTPS, UDP and IP headers this fits one Ethernet frame
HEADER_BYTES = 80  # the scalars, array lengths and padding

UNTAGGED = "packet without a valid tag"

_SCALARS = "B H H I I 4s Q H H Q"
_CHECKED = struct.Struct("<BHHIIQHHQ")
_COUNT, _LENGTHS = struct.Struct("<I"), struct.Struct("<6I")
_WIDTHS = (8, 4, 4, 4, 4, 1)  # of an item of each array


class Refused(Exception):
    """A datagram that is not to be used. The message is the fault that it is counted under."""


class Foreign(Refused):
    """Its sender is set up otherwise, unless the datagram was only damaged."""

    def __init__(self, fault: str, sender: int, complaint: str) -> None:
        super().__init__(fault)
        self.sender, self.complaint = sender, complaint


class Packet(NamedTuple):
    sender: int
    receiver: int
    epoch: int
    sequence: int
    attachments: bytes
    part: Part = Part()

    @property
    def mission(self) -> int:
        """Of a hello or a call, which have no poses."""
        return self.part.frame

    @property
    def uptime(self) -> int:
        """Likewise."""
        return self.part.step

    def _check(self, key: bytes | None) -> bytes:
        """It is of the fields, as DDS may change the padding."""
        scalars = _CHECKED.pack(PROTOCOL, *self[:4], *self.part[:4])
        arrays = (*self.part[4:], self.attachments)
        if key is None:
            return _COUNT.pack(zlib.crc32(b"".join((scalars, *arrays))))
        lengths = _LENGTHS.pack(*map(len, arrays))
        return hmac.digest(key, b"".join((scalars, lengths, *arrays)), "sha256")[:TAG_BYTES]

    def encode(self, key: bytes | None = None) -> bytes:
        check, protocol = self._check(key), PROTOCOL | KEYED * (key is not None)
        arrays = (*self.part[4:], self.attachments + check[4:])
        writer = cdr.Writer()
        writer.put(_SCALARS, protocol, *self[:4], check[:4], *self.part[:4])
        for array, width in zip(arrays, _WIDTHS):
            writer.sequence(array, width)
        return writer.message()

    @classmethod
    def decode(cls, datagram: bytes, key: bytes | None = None) -> Packet:
        """It only finds the fields. Nothing in them is read before they pass their check."""
        reader = cdr.Reader(datagram)
        try:
            protocol, sender, receiver, epoch, sequence, checksum, *place = reader.get(_SCALARS)
            arrays = [reader.sequence(width) for width in _WIDTHS]
        except ValueError as error:
            raise Refused("packet damaged") from error
        if reader.little_endian and protocol != PROTOCOL | KEYED * (key is not None):
            raise _foreign(sender, protocol)
        end = max(len(arrays[-1]) - (key is not None) * (TAG_BYTES - len(checksum)), 0)
        attachments, check = arrays[-1][:end], checksum + arrays[-1][end:]
        packet = cls(sender, receiver, epoch, sequence, attachments, Part(*place, *arrays[:-1]))
        if hmac.compare_digest(check, packet._check(key)):
            return packet
        if key is None:
            raise Refused("packet damaged")
        raise Foreign(UNTAGGED, sender, "has another team key: give all robots one file")


def _foreign(sender: int, protocol: int) -> Foreign:
    if protocol == PROTOCOL:
        return Foreign(UNTAGGED, sender, "has no team key, and this one has: give all robots one")
    if protocol == PROTOCOL | KEYED:
        complaint = "has a team key, and this one has none: give all robots one"
        return Foreign("packet needs a team key", sender, complaint)
    complaint = f"speaks protocol {protocol & ~KEYED}, and this one {PROTOCOL}: install one version"
    return Foreign("packet of an unknown protocol", sender, complaint)


def sender_of(datagram: bytes) -> int | None:
    """As it claims."""
    try:
        return int(cdr.Reader(datagram).get(_SCALARS)[1])
    except ValueError:
        return None
