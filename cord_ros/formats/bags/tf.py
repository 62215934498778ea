"""What a bag's TF holds: mounts, and the odometry of robots that have it on no topic."""

from __future__ import annotations

import logging
from collections.abc import Collection, Iterator
from typing import Any

from cord_ros.errors import CordError
from cord_ros.formats.bags.bag import Bag, Stream
from cord_ros.frontends.mounts import TF, Mounts, frame_name

log = logging.getLogger(__name__)


def read_mounts(bag: Bag, namespaces: Collection[str] | None, mounts: Mounts) -> None:
    """Those that all share, and those of these namespaces or, with None, of any."""
    for content in _read(bag, "tf_static", namespaces):
        mounts.add(content)


def seek_mount(bag: Bag, namespaces: Collection[str] | None, mounts: Mounts, frame: str) -> None:
    """Read /tf as far as it takes to join a sensor's frame to the base."""
    messages = _read(bag, "tf", namespaces)
    while mounts.between(mounts.base, frame) is None and (content := next(messages, None)):
        mounts.add_repeated(content)


def _read(bag: Bag, topic: str, namespaces: Collection[str] | None) -> Iterator[Any]:
    streams = [s for s in bag.contents()[0] if s.type == TF and s.topic.endswith(f"/{topic}")]
    if namespaces is not None:
        streams = [s for s in streams if s.topic[1:].partition("/")[0] in {topic, *namespaces}]
    try:
        for message in bag.messages(streams):
            with message.decoded() as content:
                yield content
    except CordError as error:
        log.warning("%s", error)


def moving_bases(bag: Bag, stream: Stream, named: str) -> list[str]:
    """The frames whose transforms are odometry: `named` under any prefix, or as REP 105 has it."""
    mounts, parents = Mounts(), {}
    for message in bag.messages([stream]):
        with message.decoded() as content:
            for t in content.transforms:
                parents[frame_name(t.child_frame_id)] = frame_name(t.header.frame_id)
    if named := frame_name(named):
        read_mounts(bag, None, mounts)
        frames = (f for f in {*parents, *mounts.frames} if f"/{f}".endswith(f"/{named}"))
        return sorted(f for f in frames if mounts.root_of(f) in parents)
    found = [f for f in parents if "odom" in _last(parents[f]) and "odom" not in _last(f)]
    if len(found) > 1:  # beside the bases, a detector may have put things in the odometry frame
        found = [f for f in found if _last(f).startswith("base")] or found
    if not found and parents:
        pairs = ", ".join(f"{parent} to {child}" for child, parent in list(parents.items())[:8])
        log.warning("%s has %s: if one is odometry, give --tf-odometry CHILD", stream.topic, pairs)
    return sorted(found)


def _last(frame: str) -> str:
    return frame.rpartition("/")[2]
