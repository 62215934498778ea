"""Bags on disk, through rosbags: finding, reading and writing them."""

from __future__ import annotations

import heapq
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from cord_ros.errors import CordError
from cord_ros.formats.bags.message_types import from_cdr, known_types, rosbags, types_of
from cord_ros.formats.bags.reader import opened
from cord_ros.formats.graphs.folder import natural

STORAGES = ("mcap", "sqlite3")
_RENAMED = {  # since ROS 1
    "pose_graph_tools/msg/PoseGraph": "pose_graph_tools_msgs/msg/PoseGraph",
    "rtabmap_ros/msg/MapGraph": "rtabmap_msgs/msg/MapGraph",
    "rtabmap_ros/msg/MapData": "rtabmap_msgs/msg/MapData",
    "tf/msg/tfMessage": "tf2_msgs/msg/TFMessage",
}


@dataclass(frozen=True)
class Stream:
    """One topic of a bag."""

    topic: str
    type: str
    count: int


@contextmanager
def _blaming(what: object) -> Iterator[None]:
    """A damaged bag surfaces as any of many errors, from rosbags, sqlite, zstd or struct."""
    try:
        yield
    except CordError:
        raise
    except Exception as error:
        cause = " ".join(str(error).split()) or repr(error)
        if "end magic" in cause:
            cause += " It was cut off while recording: mend it with `mcap recover`."
        raise CordError(f"{what}: {cause}") from error


@dataclass(frozen=True)
class Bag:
    path: Path
    pieces: list[Path]

    @cached_property
    def ros1(self) -> bool:
        return self.pieces[0].suffix == ".bag" and self.pieces[0].is_file()

    @contextmanager
    def _open(self) -> Iterator[list[Any]]:
        with _blaming(f"cannot read the bag {self.path}"), ExitStack() as stack:
            yield [stack.enter_context(opened(piece, self.ros1)) for piece in self.pieces]

    @cached_property
    def span(self) -> tuple[int, int]:
        """The times of its first and last message, in nanoseconds."""
        with self._open() as readers:
            return min(r.start_time for r in readers), max(r.end_time for r in readers)

    def contents(self) -> tuple[list[Stream], int]:
        """Its topics, and the time of its first message in nanoseconds."""
        counts: dict[tuple[str, str], int] = {}
        with self._open() as readers:
            for connection in (c for reader in readers for c in reader.connections):
                counts[_named(connection)] = counts.get(_named(connection), 0) + connection.msgcount
            start = min(reader.start_time for reader in readers)
        return [Stream(*name, count) for name, count in sorted(counts.items(), key=natural)], start

    def messages(self, streams: Collection[Stream]) -> Iterator[Message]:
        """Those of `streams`, in the order recorded."""
        wanted = {(stream.topic, stream.type): stream for stream in streams}
        with self._open() as readers:
            chosen = [[c for c in r.connections if _named(c) in wanted] for r in readers]
            parts = [reader.messages(some) for reader, some in zip(readers, chosen) if some]
            for connection, time, raw in heapq.merge(*parts, key=lambda row: row[1]):
                yield Message(self, wanted[_named(connection)], time, raw, connection)


def _named(connection: Any) -> tuple[str, str]:
    return "/" + connection.topic.lstrip("/"), _RENAMED.get(connection.msgtype, connection.msgtype)


@dataclass(frozen=True)
class Message:
    bag: Bag
    stream: Stream
    time: int  # nanoseconds, when it was recorded
    raw: bytes
    _connection: Any

    @contextmanager
    def decoded(self) -> Iterator[Any]:
        """The message. If it is damaged, or lacks a field that the block reads, say where."""
        where = f"{self.bag.path}: cannot read {self.stream.topic} at {self.time / 1e9:.3f} s"
        with _blaming(f"{where} as {self.stream.type}"):
            store = types_of(self._connection)
            decode = store.deserialize_ros1 if self.bag.ros1 else partial(from_cdr, store)
            yield decode(self.raw, self._connection.msgtype)


class BagWriter:
    """A new ROS 2 bag, as a context manager. It never overwrites."""

    def __init__(self, path: Path, storage: str = "mcap") -> None:
        if storage not in STORAGES:
            raise CordError(f"a bag's storage must be {' or '.join(STORAGES)}, not {storage!r}")
        if path.exists():
            raise CordError(f"{path} exists already: a bag needs a new folder")
        rosbag2 = rosbags("rosbag2")
        self._failure = f"cannot write the bag {path}"
        # Version 8 is the newest that Humble's tools open.
        plugin = rosbag2.StoragePlugin[storage.upper()]
        self._writer = rosbag2.Writer(path, version=8, storage_plugin=plugin)
        self._connections: dict[tuple[str, str], Any] = {}

    def __enter__(self) -> BagWriter:
        with _blaming(self._failure):
            self._writer.open()
        return self

    def __exit__(self, *_: object) -> None:
        with _blaming(self._failure):
            self._writer.close()

    def write(
        self, topic: str, message_type: str, time: int, raw: bytes, latched: bool = False
    ) -> None:
        """`raw` is CDR, and `time` nanoseconds."""
        with _blaming(self._failure):
            if (topic, message_type) not in self._connections:
                self._connections[topic, message_type] = self._writer.add_connection(
                    topic,
                    message_type,
                    typestore=known_types(),
                    offered_qos_profiles=[_qos(latched)],
                )
            self._writer.write(self._connections[topic, message_type], time, raw)

    def write_message(self, topic: str, time: int, message: Any, latched: bool = False) -> None:
        """`message` is from message_types.make."""
        raw = known_types().serialize_cdr(message, message.__msgtype__)
        self.write(topic, message.__msgtype__, time, raw, latched)


def _qos(latched: bool) -> Any:
    q = rosbags("interfaces")
    durability = q.QosDurability.TRANSIENT_LOCAL if latched else q.QosDurability.VOLATILE
    never = q.QosTime(9223372036, 854775807)
    return q.Qos(
        q.QosHistory.KEEP_LAST, 1000, q.QosReliability.RELIABLE, durability,
        never, never, q.QosLiveliness.AUTOMATIC, never, False,
    )  # fmt: skip
