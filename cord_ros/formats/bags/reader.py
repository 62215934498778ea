"""Opening a bag's file with rosbags, whatever else was recorded beside the input."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from cord_ros.formats.bags.message_types import rosbags

_KNOWN = ("ros2msg", "ros2idl")
_ONLY_KNOWN = (
    "CREATE TEMP VIEW message_definitions AS "
    f"SELECT * FROM main.message_definitions WHERE encoding IN {_KNOWN}"
)


@contextmanager
def opened(path: Path, ros1: bool) -> Iterator[Any]:
    with ExitStack() as stack:
        with _unknown_definitions_hidden():
            reader = stack.enter_context(rosbags("rosbag1" if ros1 else "rosbag2").Reader(path))
        yield reader


@contextmanager
def _unknown_definitions_hidden() -> Iterator[None]:
    """A recorder that lacks a topic's package stores the encoding `unknown` for it.

    rosbags then refuses the whole bag, and has no option to do otherwise.
    """
    mcap, sqlite = rosbags("rosbag2.storage_mcap"), rosbags("rosbag2.storage_sqlite3")
    with ExitStack() as stack:
        if strict := getattr(mcap, "get_msgdef", None):
            stack.callback(setattr, mcap, "get_msgdef", strict)
            mcap.get_msgdef = lambda s: strict(s if s and s.encoding in _KNOWN else None)
        if apsw := getattr(sqlite, "apsw", None):
            apsw.connection_hooks.append(lambda database: database.execute(_ONLY_KNOWN))
            stack.callback(apsw.connection_hooks.pop)
        yield
