"""One robot's node, from the side of whoever feeds it and collects its result."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from nav_msgs.msg import Odometry
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy
from rclpy.serialization import serialize_message
from sensor_msgs.msg import LaserScan, PointCloud2
from std_msgs.msg import Float32MultiArray
from std_srvs.srv import Trigger

from cord_ros.factors.batch import Factors
from cord_ros.frontends.laser_scan import LASER_FACTORS
from cord_ros.frontends.messages import factors_from_message
from cord_ros.frontends.observed import TOPICS
from cord_ros.frontends.scans import MAX_WAITING
from cord_ros.msg import Estimate, FactorArray, LandmarkArray, RangeArray, SightingArray, Status
from cord_ros.ros import qos
from cord_ros.ros.endpoints import Inbox, publisher
from cord_ros.ros.runner.roster import namespace_of
from cord_ros.support.arrays import Floats

_INPUTS = {
    "start": Estimate,
    "factors": FactorArray,
    "ranges": RangeArray,
    "sightings": SightingArray,
    "landmark_priors": LandmarkArray,
    "odom": Odometry,
    "points": PointCloud2,
    "scan": LaserScan,
}
_ASK_AGAIN = 40  # ticks: a request is lost if DDS has yet to connect the service

Tap = Callable[[str, Any, bytes], None]  # topic, message class and CDR of each message sent


class Remote:
    def __init__(
        self,
        node: Node,
        robot: int,
        scans: bool = False,
        reach: bool = False,
        laser: bool = False,
        observes: bool = False,
    ) -> None:
        self.robot, self.namespace = robot, namespace_of(robot)
        self.status: Status | None = None
        self.estimate: Estimate | None = None
        self.frame: int | None = None  # that the estimate is in
        self.tap: Tap | None = None
        self.restarts = 0
        self.measured = Factors.empty()  # by the node's laser front-end
        self._ticks_before = self._bytes_before = 0  # of the processes that died
        self._dead: set[bytes] = set()  # their subscriptions, which DDS lists until a lease ends
        self._finish: Any = None  # the request
        self._finish_at = 0  # the tick at which it was made
        self._node = node
        self._sent = 0  # counted as the node counts its inputs
        self._statuses = Inbox(node, Status, f"{self.namespace}/status", qos.latched())
        self._estimates = Inbox(node, Estimate, f"{self.namespace}/estimate", qos.latched())
        topic = f"{self.namespace}/landmarks"
        self.landmarks = Inbox(node, LandmarkArray, topic, qos.latched()) if observes else None
        topic, profile = f"{self.namespace}/{LASER_FACTORS}", qos.latched(qos.INPUT_DEPTH)
        self._factors = Inbox(node, FactorArray, topic, profile) if laser else None
        self._services = {
            name: node.create_client(Trigger, f"{self.namespace}/cord/{name}")
            for name in ("pause", "resume", "finish")
        }
        depths = dict.fromkeys(_INPUTS, qos.INPUT_DEPTH) | {"points": MAX_WAITING}
        wanted = {"points": scans, "scan": laser} | dict.fromkeys(TOPICS.values(), observes)
        self._publishers = {
            name: publisher(node, kind, f"{self.namespace}/{name}", qos.stream(depths[name]))
            for name, kind in _INPUTS.items()
            if wanted.get(name, True)
        }
        if reach:
            topic = f"{self.namespace}/reach"
            self._publishers["reach"] = publisher(node, Float32MultiArray, topic, qos.stream(1))

    def poll(self) -> None:
        if (status := self._statuses.latest()) is not None:
            self._sent = self._sent if self.status else status.inputs
            self.status = status
        self.estimate = self._estimates.latest() or self.estimate
        if self._factors and (new := list(map(factors_from_message, self._factors.drain()))):
            self.measured = Factors.concatenate([self.measured, *new])
        if self.status and self.up_to_date:
            self.frame = self.status.frame

    def start_over(self) -> None:
        """The node has died, and a new one will take its place and count from zero."""
        self.poll()
        self._ticks_before, self._bytes_before = self.ticks, self.bytes_sent
        self.status = self.estimate = self.frame = self._finish = None
        self._sent, self.measured = 0, Factors.empty()
        self.restarts += 1
        for sender in self._publishers.values():
            self._dead.update(bytes(other.endpoint_gid) for other in self._own(sender))

    @property
    def ticks(self) -> int:
        return self._ticks_before + (self.status.ticks if self.status else 0)

    @property
    def bytes_sent(self) -> int:
        return self._bytes_before + (self.status.bytes_sent if self.status else 0)

    def _listeners(self, sender: Any) -> list[Any]:
        others = self._node.get_subscriptions_info_by_topic(sender.topic_name)
        return [o for o in others if o.qos_profile.durability == DurabilityPolicy.VOLATILE]

    def _own(self, sender: Any) -> list[Any]:
        return [o for o in self._listeners(sender) if o.node_namespace == self.namespace]

    @property
    def connected(self) -> bool:
        """Whether the node itself, and not just some recorder, would get what is sent now."""
        for sender in self._publishers.values():
            known = any(bytes(other.endpoint_gid) not in self._dead for other in self._own(sender))
            if not known or sender.get_subscription_count() < len(self._listeners(sender)):
                return False
        return self.status is not None

    def send(self, topic: str, message: Any, repeat: bool = False) -> None:
        """`message` is an object, or its CDR. A repeat is not recorded."""
        sender = self._publishers[topic]
        sender.publish(message)
        self._sent += topic != "points"
        self._finish = None
        if self.tap and not repeat:
            raw = message if isinstance(message, bytes) else serialize_message(message)
            self.tap(sender.topic_name, _INPUTS[topic], raw)

    def set_reach(self, chances: Floats) -> None:
        """Of a datagram from each teammate arriving, by id."""
        self._publishers["reach"].publish(Float32MultiArray(data=chances.tolist()))

    @property
    def backlog(self) -> int:
        """Messages sent that the node has yet to report as taken in."""
        return max(self._sent - (self.status.inputs if self.status else 0), 0)

    @property
    def up_to_date(self) -> bool:
        if self.status is None or self.estimate is None:
            return False
        return bool(self.estimate.revision >= self.status.revision)

    def finish(self) -> bool:
        """Tell the node that it has had all its input. Returns whether it has answered."""
        answered = self._finish is not None and self._finish.done()
        if not answered and (self._finish is None or self.ticks > self._finish_at + _ASK_AGAIN):
            self._finish, self._finish_at = self.request("finish"), self.ticks
        return answered

    def request(self, service: str) -> Any:
        return self._services[service].call_async(Trigger.Request())
