"""CDR, the wire form of ROS 2 messages: little-endian, each number at a multiple of its size."""

from __future__ import annotations

import struct
from collections.abc import Sequence
from functools import cache
from typing import Any

_HEADER = b"\0\1\0\0"


@cache
def _layout(at: int, codes: str) -> struct.Struct:
    """Of the `struct` fields in `codes`, padded for a start `at` bytes past a multiple of 8."""
    layout = "<"
    for code in codes.split():
        size = struct.calcsize("<" + code[-1])
        layout += f"{-(at + struct.calcsize(layout)) % size}x{code}"
    return struct.Struct(layout)


class Writer:
    def __init__(self) -> None:
        self._data = bytearray()

    def put(self, codes: str, *values: Any) -> None:
        """`codes` are as in `struct`, with spaces between them."""
        self._data += _layout(len(self._data) % 8, codes).pack(*values)

    def array(self, data: bytes, width: int = 1) -> None:
        """Packed items of this width, with no count."""
        self._data += bytes(-len(self._data) % width * bool(data)) + data

    def sequence(self, data: bytes, width: int = 1) -> None:
        self.put("I", len(data) // width)
        self.array(data, width)

    def text(self, text: str) -> None:
        self.sequence(text.encode() + b"\0")

    def message(self) -> bytes:
        return _HEADER + self._data


class Reader:
    """It raises ValueError at the end of the data."""

    def __init__(self, message: bytes) -> None:
        self.little_endian = message[:2] == _HEADER[:2]
        self._data, self._at = message[len(_HEADER) :], 0

    def get(self, codes: str) -> Sequence[Any]:
        layout = _layout(self._at % 8, codes)
        return layout.unpack(self._take(layout.size))

    def sequence(self, width: int = 1) -> bytes:
        (count,) = self.get("I")
        self._at += -self._at % width * bool(count)
        return self._take(count * width)

    def _take(self, size: int) -> bytes:
        self._at += size
        if self._at > len(self._data):
            raise ValueError("the message ends early")
        return self._data[self._at - size : self._at]
