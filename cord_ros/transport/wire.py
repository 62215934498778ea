"""What a packet's attachments hold, byte for byte.

They are a run of records, each a tag, a length and a body. Unknown tags are skipped, so later
versions can add to them.
"""

from __future__ import annotations

import struct
import zlib
from collections.abc import Container, Iterable, Iterator
from dataclasses import dataclass, field
from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple

from cord_ros.factors.keys import MAX_ROBOTS
from cord_ros.interface.updates import Part, Presence
from cord_ros.transport.packet import Refused

MAX_STEP = 2**52
MAX_CHUNKS = 256
_CHUNK_BYTES = 1200
MOST_UNPACKED = 4096  # bytes of pages in one datagram

_RECORD = struct.Struct("<BH")
_CONTROL = struct.Struct("<II??")
_HELLO = struct.Struct("<IQIH???5sHIHI")
_SERIAL, _STAMP = struct.Struct("<I"), struct.Struct("<q")
_CHUNK = struct.Struct("<BIHH")
_PLACE = struct.Struct("<HII")  # a log's robot and serial, then a count or a page's number
_WANT = struct.Struct("<HIIHI")
_SKETCH = struct.Struct("<HIII")  # a log, and the pages at which the sketch begins and ends
_CONTROL_TAG, _SERIAL_TAG, _CHUNK_TAG, _HELLO_TAG, _VECTOR_TAG, _WANT_TAG, _PAGE_TAG = range(1, 8)
_PACKED_TAG = 8  # pages, deflated together
_AGES_TAG, _LISTENER_TAG, _SKETCH_TAG, _REACH_TAG, _CALL_TAG, _STAMP_TAG = range(9, 15)
_AGE = struct.Struct("<HHIIII")
_CALL, _LOG = struct.Struct("<BII"), struct.Struct("<HI")
_ATTACHED = 0x8000  # in a vector, on the robot of a log of attachments

NO_SKETCH = 2**32 - 1  # for the reach in a want
SKETCH_BYTES = _RECORD.size + _SKETCH.size
MOST_CALLED = 200  # logs
AGE_BYTES, AGE_UNIT, UPTIME_UNIT = _AGE.size, 0.1, 0.01  # seconds
LISTENER = _RECORD.pack(_LISTENER_TAG, 0)  # a base station adds it to its hellos and controls

LogId = tuple[int, int]  # a robot, and one of its logs


class Control(NamedTuple):
    """The sender's view of one link."""

    heard_epoch: int = 0  # the receiver's epoch that the acknowledgements refer to
    heard: int = 0  # the highest sequence number received
    urgent: bool = False  # asks for an answer in the next tick
    paced: bool = True  # the sender is willing to step together
    acks: int = 0  # bit k: `heard` - k arrived

    def encode(self) -> bytes:
        return _record(_CONTROL_TAG, _CONTROL.pack(*self[:-1]) + _bits(self.acks))


class Hello(NamedTuple):
    presence: Presence
    logs: int  # a digest of the sender's version vector
    interval: int  # the most ticks until its next hello
    pages: int  # of its own logs, without attachments
    hearing: int  # the `bit_of` each robot that it has lately heard, and the next if well

    def encode(self) -> bytes:
        fixed = _HELLO.pack(*self.presence, self.logs, self.interval, self.pages)
        return _record(_HELLO_TAG, fixed + _bits(self.hearing))


def bit_of(robot: int) -> int:
    """The highest ids come first: they are base stations', and must not lengthen every hello."""
    return 1 << 2 * ((robot + 4) % MAX_ROBOTS)


class Age(NamedTuple):
    """In one of its hellos, so long ago, a robot had logged so many pages."""

    robot: int
    epoch: int  # the low 16 bits
    uptime: int  # at that hello, in UPTIME_UNIT
    log: int  # as in Presence
    pages: int
    age: int  # in AGE_UNIT


class Purpose(IntEnum):
    KNOCK = 0  # see handshake.py
    WELCOME = 1
    PLEA = 2  # see missions.py
    GONE = 3


class Call(NamedTuple):
    """A word to one start of a robot, outside any link. It is said again while it is needed."""

    purpose: int
    epoch: int  # the receiver's
    hellos: int  # that the sender has sent
    logs: list[LogId]

    def encode(self) -> bytes:
        logs = b"".join([_LOG.pack(*log) for log in self.logs])
        return _record(_CALL_TAG, _CALL.pack(*self[:-1]) + logs)


class Chunk(NamedTuple):
    slot: int
    version: int
    number: int
    total: int
    data: bytes


class Want(NamedTuple):
    """Asks for `count` pages of a log from `first` on."""

    log: LogId
    first: int
    count: int  # type: ignore[assignment]
    held: int  # bit k: but not for `first` + k
    reach: int  # a sketch would help from this page on

    def encode(self) -> bytes:
        fixed = _WANT.pack(*self.log, self.first, self.count, self.reach)
        return _record(_WANT_TAG, fixed + _bits(self.held))


@dataclass(slots=True)
class Contents:
    control: Control | None = None
    hello: Hello | None = None
    call: Call | None = None
    serial: int | None = None  # of the poses in the packet
    chunks: list[Chunk] = field(default_factory=list)
    vector: dict[LogId, int] = field(default_factory=dict)  # how many pages of each it holds
    attached: set[LogId] = field(default_factory=set)  # those of them that hold attachments
    reaches: dict[LogId, int] = field(default_factory=dict)  # and with sketches, where that is more
    ages: list[Age] = field(default_factory=list)
    listener: bool = False
    stamp: int | None = None  # of the sender's present pose
    wants: list[Want] = field(default_factory=list)
    pages: list[tuple[LogId, int, bytes]] = field(default_factory=list)
    sketches: list[tuple[LogId, int, int, bytes]] = field(default_factory=list)


def _record(tag: int, body: bytes) -> bytes:
    return _RECORD.pack(tag, len(body)) + body


def _bits(value: int) -> bytes:
    return value.to_bytes((value.bit_length() + 7) // 8, "little")


def encode_serial(serial: int) -> bytes:
    return _record(_SERIAL_TAG, _SERIAL.pack(serial))


def encode_stamp(stamp: int | None) -> bytes:
    return b"" if stamp is None else _record(_STAMP_TAG, _STAMP.pack(stamp))


def encode_chunks(slot: int, version: int, document: bytes) -> list[bytes]:
    starts = range(0, len(document), _CHUNK_BYTES)
    return [
        _record(
            _CHUNK_TAG, _CHUNK.pack(slot, version, k, len(starts)) + document[s : s + _CHUNK_BYTES]
        )
        for k, s in enumerate(starts)
    ]


def encode_vector(counts: Iterable[tuple[LogId, int]], attached: Container[LogId]) -> bytes:
    places = [_PLACE.pack(log[0] | _ATTACHED * (log in attached), log[1], n) for log, n in counts]
    return _record(_VECTOR_TAG, b"".join(places))


def encode_reaches(reaches: Iterable[tuple[LogId, int]]) -> bytes:
    places = b"".join([_PLACE.pack(*log, reach) for log, reach in reaches])
    return places and _record(_REACH_TAG, places)


def encode_sketch(log: LogId, first: int, end: int, sketch: bytes) -> bytes:
    return _record(_SKETCH_TAG, _SKETCH.pack(*log, first, end) + sketch)


def encode_ages(ages: Iterable[Age]) -> bytes:
    return _record(_AGES_TAG, b"".join([_AGE.pack(*age) for age in ages]))


def encode_page(log: LogId, number: int, page: bytes) -> bytes:
    return _record(_PAGE_TAG, _PLACE.pack(*log, number) + page)


@lru_cache(256)  # the same pages tend to go to several teammates
def _deflated(plain: bytes) -> bytes:
    deflate = zlib.compressobj(1, wbits=-12, memLevel=4)
    return min(plain, _record(_PACKED_TAG, deflate.compress(plain) + deflate.flush()), key=len)


def pack(pages: list[bytes], room: int) -> tuple[bytes, int]:
    """As many of these encoded pages as fit, and at least one. Also returns their number."""
    count = len(pages)
    while True:
        packed = _deflated(b"".join(pages[:count]))
        if len(packed) <= room or count == 1:
            return packed, count
        count = max(count * room // len(packed), 1)


def decode(attachments: bytes) -> Contents:
    contents = Contents()
    try:
        for tag, body in _records(attachments):
            if tag != _PACKED_TAG:
                _read(contents, tag, body)
                continue
            for record in _records(zlib.decompressobj(-12).decompress(body, MOST_UNPACKED)):
                _read(contents, *record)
    except (struct.error, ValueError, zlib.error) as error:
        raise Refused("packet malformed") from error
    return contents


def _records(run: bytes) -> Iterator[tuple[int, bytes]]:
    at = 0
    while at < len(run):
        tag, length = _RECORD.unpack_from(run, at)
        at += _RECORD.size + length
        if at > len(run):
            raise ValueError("a record overruns the packet")
        yield tag, run[at - length : at]


def _read(contents: Contents, tag: int, body: bytes) -> None:
    if tag == _PAGE_TAG:
        robot, serial, number = _PLACE.unpack_from(body)
        contents.pages.append(((robot, serial), number, body[_PLACE.size :]))
    elif tag == _CONTROL_TAG:
        acks = int.from_bytes(body[_CONTROL.size :], "little")
        contents.control = Control._make((*_CONTROL.unpack_from(body), acks))
    elif tag == _HELLO_TAG:
        *presence, logs, interval, pages = _HELLO.unpack_from(body)
        hearing = int.from_bytes(body[_HELLO.size :], "little")
        contents.hello = Hello(Presence(*presence), logs, interval, pages, hearing)
    elif tag == _VECTOR_TAG:
        places = list(_PLACE.iter_unpack(body))
        contents.vector = {(robot & ~_ATTACHED, serial): n for robot, serial, n in places}
        contents.attached = {(r & ~_ATTACHED, serial) for r, serial, _ in places if r & _ATTACHED}
    elif tag == _REACH_TAG:
        contents.reaches = {(robot, serial): n for robot, serial, n in _PLACE.iter_unpack(body)}
    elif tag == _SKETCH_TAG:
        robot, serial, first, end = _SKETCH.unpack_from(body)
        contents.sketches.append(((robot, serial), first, end, body[_SKETCH.size :]))
    elif tag == _AGES_TAG:
        contents.ages = list(map(Age._make, _AGE.iter_unpack(body)))
        if any(age.robot >= MAX_ROBOTS for age in contents.ages):
            raise ValueError("an age is of no robot")
    elif tag == _CALL_TAG:
        logs = list(_LOG.iter_unpack(body[_CALL.size :]))
        contents.call = Call._make((*_CALL.unpack_from(body), logs))
    elif tag == _LISTENER_TAG:
        contents.listener = True
    elif tag == _WANT_TAG:
        robot, serial, first, count, reach = _WANT.unpack_from(body)
        held = int.from_bytes(body[_WANT.size :], "little")
        contents.wants.append(Want((robot, serial), first, count, held, reach))
    elif tag == _STAMP_TAG:
        (contents.stamp,) = _STAMP.unpack_from(body)
    elif tag == _SERIAL_TAG:
        (contents.serial,) = _SERIAL.unpack_from(body)
    elif tag == _CHUNK_TAG:
        chunk = Chunk._make((*_CHUNK.unpack_from(body), body[_CHUNK.size :]))
        if not chunk.number < chunk.total <= MAX_CHUNKS or chunk.slot:
            raise ValueError("a chunk is out of range")
        contents.chunks.append(chunk)


def check(part: Part) -> None:
    count = len(part.indices) // 4
    sizes = [len(array) for array in part[4:]]
    fitting = sizes == [32 * bool(count), 4 * count, 12 * count, 12 * count, 24 * count]
    if not fitting or part.number >= part.total or part.step > MAX_STEP or part.frame >= 2**62:
        raise Refused("packet malformed")
