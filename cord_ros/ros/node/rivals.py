"""Whether another node also places this robot's odometry frame on /tf."""

from __future__ import annotations

import time
from collections import deque
from typing import Any

from rclpy.node import Node
from tf2_msgs.msg import TFMessage

from cord_ros.frontends.messages import nanoseconds
from cord_ros.frontends.mounts import frame_name
from cord_ros.ros import qos
from cord_ros.ros.endpoints import Inbox

_LOOK, _PERIOD = 1.5, 30.0  # seconds. A lasting subscription would pull every teammate's TF here

Sent = tuple[float, ...]  # a stamp, a position and a quaternion


class TfRivals:
    def __init__(self, node: Node) -> None:
        self._node = node
        self._inbox: Inbox | None = None
        self._due = self._until = 0.0
        self._sentence: str | None = None

    def watch(self, child: str, sent: deque[Sent]) -> str | None:
        """`sent` holds this node's own recent transforms."""
        now = time.monotonic()
        if self._inbox is None and now >= self._due:
            self._inbox = Inbox(self._node, TFMessage, "/tf", qos.stream(200, reliable=False))
            self._until = now + _LOOK
        elif self._inbox is not None and now >= self._until:
            heard = [t for message in self._inbox.drain() for t in message.transforms]
            own = set(sent.copy())  # after listening, and in one step, as a thread adds to it
            others = (t for t in heard if frame_name(t.child_frame_id) == child)
            parent = next((t.header.frame_id for t in others if _values(t) not in own), None)
            self._sentence = parent and (
                f"another node also publishes {frame_name(parent)} to {child} on /tf: give each "
                "robot its own odometry frame, and turn a front-end's transform off"
            )
            self._inbox.close()
            self._inbox, self._due = None, now + _PERIOD
        return self._sentence


def _values(stamped: Any) -> Sent:
    p, q = stamped.transform.translation, stamped.transform.rotation
    return nanoseconds(stamped.header.stamp), p.x, p.y, p.z, q.x, q.y, q.z, q.w
