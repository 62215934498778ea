"""The topics that a robot's own front-end feeds."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from nav_msgs.msg import Odometry
from rclpy.node import Node
from sensor_msgs.msg import PointCloud2

from cord_ros.errors import CordError
from cord_ros.frontends import messages
from cord_ros.frontends.messages import FACTOR_ARRAY
from cord_ros.frontends.satellite import FIX
from cord_ros.frontends.scans import MAX_WAITING
from cord_ros.msg import Estimate, FactorArray, Keyframe
from cord_ros.ros import qos
from cord_ros.ros.backend import Backend
from cord_ros.ros.conversions import make, message_class, trajectory_from_message
from cord_ros.ros.endpoints import Inbox, publisher

MAX_FRAME_NAME = 256


class Inputs:
    def __init__(self, node: Node, backend: Backend) -> None:
        self._node, self._backend = node, backend
        self._keyframes = publisher(node, Keyframe, "keyframes", qos.latched(qos.INPUT_DEPTH))
        self.odom_frame = ""  # as the odometry names it
        self.odom_age = 0.0  # seconds, of the last odometry by this node's clock
        reliable = backend.config.node.reliable_sensors
        self._handlers: dict[Inbox, Callable[[Any], None]] = {}
        lossless = qos.stream(qos.INPUT_DEPTH)
        self._listen(Estimate, "start", lossless, self._start)
        # Factors before odometry: a front-end's own odometry factors turn keyframe cutting off.
        convert = partial(self._factors, FACTOR_ARRAY)
        self.factors = self._listen(FactorArray, "factors", lossless, convert)
        self.asked_for: list[Inbox] = []  # turned on by a parameter, so silence is a mistake
        for topic in backend.intake.topics:
            profile = qos.stream(topic.depth, topic.reliable or reliable)
            convert = partial(self._factors, topic.type)
            inbox = self._listen(message_class(topic.type), topic.name, profile, convert)
            if topic == backend.intake.topics[0] or topic.type == FIX:  # closures may never come
                self.asked_for.append(inbox)
        sensor = qos.stream(qos.INPUT_DEPTH, reliable)
        self.odom = self._listen(Odometry, "odom", sensor, self._odometry)
        self.points = None
        if backend.config.frontend.map_voxel:
            sensor = qos.stream(MAX_WAITING, reliable)
            self.points = self._listen(PointCloud2, "points", sensor, self._scan)
            self.asked_for.append(self.points)

    def _listen(self, kind: Any, topic: str, profile: Any, handle: Callable[[Any], None]) -> Inbox:
        inbox = Inbox(self._node, kind, topic, profile)
        self._handlers[inbox] = handle
        return inbox

    @property
    def inboxes(self) -> list[Inbox]:
        return list(self._handlers)

    @property
    def taken(self) -> int:
        """Scans do not count: the newest displace the rest."""
        return sum(inbox.taken for inbox in self._handlers if inbox is not self.points)

    def drain(self) -> None:
        backend = self._backend
        for inbox, handle in self._handlers.items():
            for message in inbox.drain(backend.note):
                try:
                    with np.errstate(all="ignore"):  # what is not finite is the agent's to count
                        handle(message)
                except (CordError, ValueError, OverflowError):
                    backend.note("message malformed")
        if self.points:
            backend.scans.attach(backend.agent)

    def _factors(self, kind: str, message: Any) -> None:
        self._backend.agent.add_factors(self._backend.intake.convert(kind, message))

    def _odometry(self, message: Odometry) -> None:
        stamp, pose = messages.odometry_from_message(message)
        keyframe = self._backend.agent.add_odometry(stamp, pose)
        frame = message.header.frame_id.lstrip("/")  # tf2 refuses ROS 1's leading slash
        if frame and len(frame) <= MAX_FRAME_NAME and np.isfinite(pose).all():
            self.odom_frame = frame
        self.odom_age = (self._node.get_clock().now().nanoseconds - stamp) / 1e9
        if keyframe is not None:
            header = messages.header_message(make, keyframe.stamp, self.odom_frame)
            robot, index = self._backend.robot, int(keyframe.index)
            self._keyframes.publish(
                Keyframe(header=header, robot=robot, index=index, pose=message.pose.pose)
            )

    def _start(self, message: Estimate) -> None:
        start = trajectory_from_message(message)
        if message.robot != self._backend.robot:
            raise ValueError("not a start for this robot")
        self._backend.agent.start_from(start.indices, start.poses)

    def _scan(self, message: PointCloud2) -> None:
        self._backend.scans.add(message)
