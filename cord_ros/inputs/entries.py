"""The pages of a robot's log, byte for byte. Stored state holds them, so the layout is for good.

A page is a header, new information matrices, and entries. An entry refers to a matrix of its log
by how far back that is. Pages and entries of unknown kinds are passed on unread.
"""

from __future__ import annotations

import struct
import zlib
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from cord_ros.factors.keys import LANDMARKS, MAX_INDEX
from cord_ros.factors.kinds import Kind
from cord_ros.factors.noise import MAX_INFORMATION
from cord_ros.inputs.records import FACTOR
from cord_ros.inputs.screening import MAX_DISTANCE
from cord_ros.support.arrays import Floats, Records
from cord_ros.support.compiled import compiled

PAGE_BYTES = 1200
BY_FRONT_END = 1  # the birthmark of every trajectory whose indices a front-end gives
_HEADER = struct.Struct("<BBI")  # the kind of page, its new matrices, and which entries they have


class Note(IntEnum):
    """Kinds of entry beside those of factors."""

    BEGIN = 16  # the first entry: `trajectory_id`, birthmark `tag`, and `dst` inherited indices
    VOID = 17  # this robot's log `tag` is withdrawn; poses of `trajectory_id` are now this log's
    MET = (
        18  # from the page `src` on, entries that took `dst_robot` for `tag` meant `trajectory_id`
    )
    LATE = 19  # a team had long shared a frame when this log began
    EXISTS = 20  # the pose `dst` does, though it has no odometry
    ORIGIN = 21  # it lies at `pose` in the robot's own frame
    START = 22  # it lies at `pose` in a frame that the whole team was handed
    SUCCEEDS = 23  # the trajectory `trajectory_id` had this robot's id, and is another
    YOUNGER = 24  # this robot was reset while `dst_robot` had the trajectory `trajectory_id`


class Page(IntEnum):
    SINGLE = 1  # entries in single precision
    DOUBLE = 2
    REQUESTS = 3  # factors with an end that only its own robot can put an index to
    ATTACHMENT = 4  # see attachments.py
    CORRECTIONS = 5  # see corrections.py


def next_serial(serial: int) -> int:
    return zlib.crc32(b"%d" % serial) * 0x9E3779B1 % 2**32 or 2


def trajectory_id_from(serial: int, birthmark: int) -> int:
    """A new one. Its last two bits say whether a front-end gives the indices."""
    return next_serial(serial ^ birthmark) & ~3 | (BY_FRONT_END if birthmark == BY_FRONT_END else 2)


def _layout(real: str) -> np.dtype[np.void]:
    ends = [("src_robot", "<u2"), ("dst_robot", "<u2"), ("src", "<u4"), ("dst", "<u4")]
    # The other robot's log or 0, and a hash of the factor.
    names = [("trajectory_id", "<u4"), ("tag", "<u4")]
    return np.dtype([("kind", "u1"), ("noise", "<u2"), *ends, *names, ("pose", real, 6)])


ENTRY = _layout("<f8")  # the pose is a rotation vector, then a position
_FORMS = {Page.SINGLE: (_layout("<f4"), "<f4"), Page.DOUBLE: (ENTRY, "<f8")}
_BITS = 1 << np.arange(21)


class News(IntEnum):
    """The gravest thing on a page."""

    STEPS = 0  # the next of its trajectory, which leave the map as it is
    CLOSURES = 1  # or observations
    OTHER = 2


class PageContents(NamedTuple):
    entries: bytes  # rows of ENTRY
    noise: bytes  # upper triangles, as doubles
    robots: set[int]  # that share a factor with the author
    last: int  # the highest index of the log's odometry so far
    news: int


def room_for(single: bool, noise: Floats) -> tuple[int, int, int]:
    """The bytes that a page has, that an entry takes, and that one of these matrices takes."""
    layout, real = _FORMS[Page.SINGLE if single else Page.DOUBLE]
    used = int(noise.any(axis=0).sum())
    return PAGE_BYTES - _HEADER.size, layout.itemsize, used * np.dtype(real).itemsize


def encode(entries: Records, noise: Floats, single: bool) -> bytes:
    kind, used = Page.SINGLE if single else Page.DOUBLE, noise.any(axis=0)
    layout, real = _FORMS[kind]
    header = _HEADER.pack(kind, len(noise), int(_BITS[used].sum()))
    return header + noise[:, used].astype(real).tobytes() + entries.astype(layout).tobytes()


def encode_requests(records: Records) -> list[bytes]:
    header, count = (
        _HEADER.pack(Page.REQUESTS, 0, 0),
        (PAGE_BYTES - _HEADER.size) // FACTOR.itemsize,
    )
    return [header + records[k : k + count].tobytes() for k in range(0, len(records), count)]


def requests_on(page: bytes) -> Records:
    """Raises ValueError if the last is cut short."""
    return np.frombuffer(page[_HEADER.size :] if page[0] == Page.REQUESTS else b"", FACTOR)


def decode(page: bytes, author: int, matrices: int, last: int) -> PageContents:
    """`matrices` and the index `last` came before in this log.

    Raises ValueError for what no robot would write.
    """
    if len(page) < _HEADER.size:
        raise ValueError("the page is cut short")
    if page[0] not in _FORMS:
        return PageContents(b"", b"", set(), last, News.STEPS)
    return PageContents._make(_unpack(page, author, matrices, last))


@compiled
def _unpack(page: bytes, author: int, matrices: int, last: int) -> tuple[Any, ...]:
    form, count, mask = _HEADER.unpack_from(page)
    (layout, real), noise, used = _FORMS[form], np.zeros((count, 21)), (mask & _BITS) > 0
    values = np.frombuffer(page, real, count * int(used.sum()), _HEADER.size)
    if count and not np.abs(values.astype(float)).max() <= 2 * MAX_INFORMATION:
        raise ValueError("an information matrix is out of range")
    noise[:, used] = values.reshape(count, int(used.sum()))
    entries = np.frombuffer(page, layout, offset=_HEADER.size + values.nbytes).astype(ENTRY)
    if not np.abs(entries["pose"]).max() <= MAX_DISTANCE:
        raise ValueError("a pose is out of range")
    robots, news = set(), News.STEPS
    for kind, back, a, b, src, dst, _, _, _ in entries.tolist():
        is_factor, is_prior = kind < Note.BEGIN, kind in (Kind.POSE_PRIOR, Kind.POSITION_PRIOR)
        limit = LANDMARKS + (is_factor and kind >= Kind.POSE_PRIOR)
        if max(a, b) >= limit or max(src, dst) > MAX_INDEX or (a == LANDMARKS and not is_prior):
            raise ValueError("an end is out of range")
        if author not in (a, b) and a != LANDMARKS:
            raise ValueError("an entry is of other robots")
        if is_factor and (back >= matrices + count or ((a, src) == (b, dst)) != is_prior):
            raise ValueError("a factor is malformed")
        if kind == Kind.ODOMETRY and a == b:
            news = news if sorted((src, dst)) == [last, last + 1] else News.OTHER
            last = max(last, src, dst)
        else:
            links = is_factor and not is_prior and kind != Kind.ODOMETRY
            news = max(news, News.CLOSURES if links else News.OTHER)
        if is_factor and a != b != LANDMARKS:
            robots.add(a + b - author)
    return entries.tobytes(), noise.tobytes(), robots, last, news
