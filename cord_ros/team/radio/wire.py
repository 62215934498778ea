"""What a packet's attachments hold, byte for byte.

They are a run of records, each a tag, a length and a body. Unknown tags, and bytes after the
known fields of a body, are skipped, so later versions can add to them.
"""

from __future__ import annotations

import struct
import zlib
from collections.abc import Sequence
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from cord_ros.arrays import Records

MAX_STEP = 2**52
MAX_CHUNKS = 4096
MAX_DOCUMENT_BYTES = 16 * 2**20
_CHUNK_BYTES = 1240

_RECORD = struct.Struct("<BH")
_CONTROL = struct.Struct("<IIQQQIH??B")
_EDITION = struct.Struct("<III")
_CHUNK = struct.Struct("<BHBQHH")
_CONTROL_TAG, _EDITION_TAG, _CHUNK_TAG = 1, 2, 3


class Malformed(Exception):
    """Bytes or values from a neighbour that no node would have sent."""


class Topic(IntEnum):
    POSES = 0
    VERDICTS = 1
    BASIS = 2
    SUMMARY = 3
    STIFFNESS = 4
    CLOSURES = 5


class Slot(NamedTuple):
    """Holds one document. A later version replaces an earlier one."""

    topic: int
    origin: int = 0
    parity: int = 0  # relayed documents alternate, as robots can be a round apart


class Control(NamedTuple):
    """The sender's view of one link."""

    heard_epoch: int = 0  # the receiver's epoch that the acknowledgements refer to
    heard: int = 0  # the highest sequence number received
    step: int = 0
    round: int = 0  # one more than the first step of the last round shared over this link
    digest: int = 0  # of the closures that the two share
    lineage: int = 0  # changes when the sender's indices start to name other poses
    interval: int = 0  # the most ticks that the sender will leave between datagrams
    urgent: bool = False  # asks for an answer in the next tick
    paced: bool = True  # the sender is willing to step together
    acks: int = 0  # bit k: `heard` - k arrived


class Edition(NamedTuple):
    """Goes with poses: their version, and those of the documents that they need."""

    serial: int = 0
    basis: int = 0
    verdicts: int = 0


class Chunk(NamedTuple):
    slot: Slot
    version: int
    number: int
    total: int
    data: bytes


def _record(tag: int, body: bytes) -> bytes:
    return _RECORD.pack(tag, len(body)) + body


def encode_control(control: Control) -> bytes:
    acks = control.acks.to_bytes((control.acks.bit_length() + 7) // 8, "little")
    return _record(_CONTROL_TAG, _CONTROL.pack(*control[:-1], len(acks)) + acks)


def encode_edition(edition: Edition) -> bytes:
    return _record(_EDITION_TAG, _EDITION.pack(*edition))


def encode_chunks(slot: Slot, version: int, document: bytes) -> list[bytes]:
    starts = range(0, len(document), _CHUNK_BYTES)
    return [
        _record(
            _CHUNK_TAG, _CHUNK.pack(*slot, version, k, len(starts)) + document[s : s + _CHUNK_BYTES]
        )
        for k, s in enumerate(starts)
    ]


def decode(attachments: bytes) -> tuple[Control | None, Edition | None, list[Chunk]]:
    control, edition, chunks, at = None, None, [], 0
    try:
        while at < len(attachments):
            tag, length = _RECORD.unpack_from(attachments, at)
            at += _RECORD.size + length
            if at > len(attachments):
                raise Malformed("record overruns the packet")
            body = attachments[at - length : at]
            if tag == _CONTROL_TAG:
                *values, size = _CONTROL.unpack_from(body)
                acks = int.from_bytes(body[_CONTROL.size : _CONTROL.size + size], "little")
                control = Control._make([*values, acks])
                if max(control.step, control.round) > MAX_STEP:
                    raise Malformed("step out of range")
            elif tag == _EDITION_TAG:
                edition = Edition(*_EDITION.unpack_from(body))
            elif tag == _CHUNK_TAG:
                topic, origin, parity, version, number, total = _CHUNK.unpack_from(body)
                if not number < total <= MAX_CHUNKS or parity > 1 or version > MAX_STEP:
                    raise Malformed("chunk out of range")
                slot = Slot(topic, origin, parity)
                chunks.append(Chunk(slot, version, number, total, body[_CHUNK.size :]))
    except struct.error as error:
        raise Malformed("record cut short") from error
    return control, edition, chunks


def pack(tables: Sequence[Records], squeeze: bool = True) -> bytes:
    """A document: each table's length, then its rows, deflated."""
    counts = np.array([len(table) for table in tables], "<u4")
    return zlib.compress(b"".join(t.tobytes() for t in (counts, *tables)), 1 if squeeze else 0)


def unpack(document: bytes, layouts: Sequence[np.dtype[Any]]) -> list[Records]:
    """The tables of a document. Every float in them is finite."""
    try:
        data = zlib.decompressobj().decompress(document, MAX_DOCUMENT_BYTES)
        counts = np.frombuffer(data, "<u4", len(layouts))
        tables, at = [], counts.nbytes
        for layout, count in zip(layouts, counts.tolist()):
            tables.append(np.frombuffer(data, layout, count, at))
            at += tables[-1].nbytes
    except (zlib.error, ValueError) as error:
        raise Malformed("document cut short") from error
    for table in tables:
        for name in table.dtype.names or ():
            if table[name].dtype.kind == "f" and not np.isfinite(table[name]).all():
                raise Malformed(f"{name} is not finite")
    return tables
