"""A live run's inputs, paths, markers and TF, written to a bag."""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping
from typing import Any

from nav_msgs.msg import Path
from rclpy.node import Node
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import MarkerArray

from cord_ros.factors.pose_graph import PoseGraph
from cord_ros.formats.bags.bag import BagWriter
from cord_ros.formats.bags.graph_bag import write_ids
from cord_ros.formats.bags.message_types import make
from cord_ros.formats.bags.recording import played_frames, played_scanner
from cord_ros.frontends.mounts import mounts_to_message
from cord_ros.ros import qos
from cord_ros.ros.conversions import type_name
from cord_ros.ros.endpoints import Inbox
from cord_ros.ros.runner.roster import namespace_of
from cord_ros.ros.settings import NodeSettings
from cord_ros.support.arrays import Floats

_PERIOD = 1.0  # seconds between two of a robot's paths, each of which holds all before it


class BagRecorder:
    def __init__(
        self,
        node: Node,
        bag: BagWriter,
        graph: PoseGraph,
        scanners: Mapping[int, Floats],
        now: Callable[[], int],
    ) -> None:
        self._bag, self._now = bag, now
        write_ids(bag, graph, now())
        if mounts := [(played_frames(r)[1], played_scanner(r), at) for r, at in scanners.items()]:
            bag.write_message("/tf_static", now(), mounts_to_message(make, mounts), latched=True)
        self._due = 0.0
        self._tf = Inbox(node, TFMessage, "/tf", qos.stream(qos.INPUT_DEPTH), raw=True)
        self._displays = [
            Inbox(node, kind, f"{namespace_of(robot)}/{name}", qos.latched(), raw=True)
            for robot in graph.robots
            for name, kind in (("path", Path), ("markers", MarkerArray))
        ]

    def write(self, topic: str, kind: Any, raw: bytes) -> None:
        self._bag.write(
            topic, type_name(kind), self._now(), raw, latched=kind in (Path, MarkerArray)
        )

    def poll(self, last: bool = False) -> None:
        for raw in self._tf.drain():
            self.write(self._tf.topic, TFMessage, raw)
        if last or time.monotonic() >= self._due:
            self._due = time.monotonic() + _PERIOD
            for inbox in self._displays:
                if (raw := inbox.latest()) is not None:
                    self.write(inbox.topic, inbox.kind, raw)
                    if inbox.kind is MarkerArray:  # where the RViz configuration looks
                        self.write(f"{NodeSettings.team}/markers", MarkerArray, raw)
