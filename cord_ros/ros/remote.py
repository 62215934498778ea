"""One robot's node, from the side of whoever feeds it and collects its result."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from nav_msgs.msg import Odometry
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy
from rclpy.serialization import serialize_message
from sensor_msgs.msg import PointCloud2
from std_srvs.srv import Trigger

from cord_ros.frontends.scans import MAX_WAITING
from cord_ros.msg import Estimate, FactorArray, Status
from cord_ros.ros import qos
from cord_ros.ros.endpoints import Inbox, publisher
from cord_ros.ros.roster import namespace_of

_INPUTS = {"start": Estimate, "factors": FactorArray, "odom": Odometry, "points": PointCloud2}

Tap = Callable[[str, Any, bytes], None]  # topic, message class and CDR of each message sent


class Remote:
    def __init__(self, node: Node, robot: int, scans: bool = False) -> None:
        self.robot, self.namespace = robot, namespace_of(robot)
        self.status: Status | None = None
        self.estimate: Estimate | None = None
        self.tap: Tap | None = None
        self._node = node
        self._sent = 0  # counted as the node counts its inputs
        self._statuses = Inbox(node, Status, f"{self.namespace}/status", qos.latched())
        self._estimates = Inbox(node, Estimate, f"{self.namespace}/estimate", qos.latched())
        self._services = {
            name: node.create_client(Trigger, f"{self.namespace}/cord/{name}")
            for name in ("pause", "resume")
        }
        depths = dict.fromkeys(_INPUTS, qos.INPUT_DEPTH) | {"points": MAX_WAITING}
        self._publishers = {
            name: publisher(node, kind, f"{self.namespace}/{name}", qos.stream(depths[name]))
            for name, kind in _INPUTS.items()
            if scans or name != "points"
        }

    def poll(self) -> None:
        if (status := self._statuses.latest()) is not None:
            self._sent = self._sent if self.status else status.inputs
            self.status = status
        self.estimate = self._estimates.latest() or self.estimate

    @property
    def connected(self) -> bool:
        """Whether the node itself, and not just some recorder, would get what is sent now."""
        for sender in self._publishers.values():
            others = self._node.get_subscriptions_info_by_topic(sender.topic_name)
            heard_by = [o for o in others if o.qos_profile.durability == DurabilityPolicy.VOLATILE]
            known = any(other.node_namespace == self.namespace for other in heard_by)
            if not known or sender.get_subscription_count() < len(heard_by):
                return False
        return self.status is not None

    def send(self, topic: str, message: Any) -> None:
        """`message` is an object, or its CDR."""
        sender = self._publishers[topic]
        sender.publish(message)
        self._sent += topic != "points"
        if self.tap:
            raw = message if isinstance(message, bytes) else serialize_message(message)
            self.tap(sender.topic_name, _INPUTS[topic], raw)

    @property
    def backlog(self) -> int:
        """Messages sent that the node has yet to report as taken in."""
        return max(self._sent - (self.status.inputs if self.status else 0), 0)

    @property
    def up_to_date(self) -> bool:
        if self.status is None or self.estimate is None:
            return False
        return bool(self.estimate.revision >= self.status.revision)

    def request(self, service: str) -> Any:
        return self._services[service].call_async(Trigger.Request())
