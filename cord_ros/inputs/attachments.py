"""A front-end's own data, such as submaps, which the team passes on and stores without reading.

It has logs of its own, so that a large piece never stands before a closure in one. Stored state
holds these pages, so their layout is for good.
"""

from __future__ import annotations

import struct
from typing import NamedTuple

from cord_ros.inputs.entries import PAGE_BYTES, Page

LogId = tuple[int, int]
# The kind of page, whether it ends an attachment, and the trajectory id.
_HEADER = struct.Struct("<B?I")
_ROOM = PAGE_BYTES - _HEADER.size


class Attachment(NamedTuple):
    log: LogId
    trajectory_id: int  # of the poses that it names
    pages: list[bytes]

    @property
    def data(self) -> bytes:
        return b"".join(page[_HEADER.size :] for page in self.pages)

    def starts_with(self, tag: bytes) -> bool:
        return self.pages[0].startswith(tag, _HEADER.size)


def pages_of(data: bytes, trajectory_id: int) -> list[bytes]:
    return [
        _HEADER.pack(Page.ATTACHMENT, at + _ROOM >= len(data), trajectory_id)
        + data[at : at + _ROOM]
        for at in range(0, len(data), _ROOM)
    ]


class Attachments:
    def __init__(self) -> None:
        self.whole: list[Attachment] = []  # in the order completed
        self.logs: dict[LogId, list[bytes]] = {}  # with the pages of the one that is under way

    def read(self, log: LogId, page: bytes) -> bool:
        """Take in a log's next page. False, with nothing changed, if it is not of this kind."""
        if len(page) < _HEADER.size or page[0] != Page.ATTACHMENT:
            return False
        _, ends, trajectory_id = _HEADER.unpack_from(page)
        self.logs.setdefault(log, []).append(page)
        if ends:
            self.whole.append(Attachment(log, trajectory_id, self.logs[log]))
            self.logs[log] = []
        return True
