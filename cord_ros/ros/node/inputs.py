"""The topics that a robot's own front-end feeds."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.node import Node
from sensor_msgs.msg import LaserScan, PointCloud2
from tf2_msgs.msg import TFMessage

from cord_ros.errors import CordError
from cord_ros.factors.observations import Observations
from cord_ros.frontends import messages, observed
from cord_ros.frontends.adapter import Topic
from cord_ros.frontends.messages import FACTOR_ARRAY, ODOMETRY
from cord_ros.frontends.mounts import TF, frame_name
from cord_ros.frontends.satellite import FIX
from cord_ros.frontends.scans import MAX_WAITING
from cord_ros.inputs.screening import is_pose
from cord_ros.laser.plane import Pose
from cord_ros.msg import Estimate, FactorArray, Keyframe
from cord_ros.ros import qos
from cord_ros.ros.conversions import make, message_class, trajectory_from_message
from cord_ros.ros.endpoints import Inbox, publisher
from cord_ros.ros.node.backend import Backend
from cord_ros.ros.node.laser import Scans

_MOUNT_WAIT = 5.0  # seconds, once, for which factors wait for /tf_static and the first odometry


class Inputs:
    def __init__(self, node: Node, backend: Backend) -> None:
        self._node, self._backend = node, backend
        self._keyframes = publisher(node, Keyframe, "keyframes", qos.latched(qos.INPUT_DEPTH))
        self.odom_age = 0.0  # seconds, of the last odometry by this node's clock
        self.samples = 0  # of odometry
        self.heard_at: dict[Inbox, int] = {}  # the last input of each, by this node's clock
        self._handlers: dict[Inbox, Callable[[Any], None]] = {}
        self._early: list[tuple[Callable[[Any], None], Any]] = []  # wait for a mount
        self._patient_until = math.inf
        frontend, reliable = backend.config.frontend, backend.config.node.reliable_sensors
        self._static = Inbox(node, TFMessage, "/tf_static", qos.latched(100))
        lossless = qos.stream(qos.INPUT_DEPTH)
        self._listen(Estimate, "start", lossless, self._start)
        # Factors before odometry: a front-end's own odometry factors turn keyframe cutting off.
        convert = partial(self._factors, FACTOR_ARRAY)
        self.factors = self._listen(FactorArray, "factors", lossless, convert)
        self.asked_for: list[Inbox] = []  # turned on by a parameter, so silence is a mistake
        self.streams: list[Inbox] = []  # of sensors, which go on while the robot stands
        for topic in backend.intake.topics:
            profile, kind = qos.stream(topic.depth, topic.reliable or reliable), _installed(topic)
            convert = partial(self._factors, kind)
            inbox = self._listen(message_class(kind), topic.name, profile, convert)
            if topic == backend.intake.topics[0] or topic.type == FIX:  # closures may never come
                self.asked_for.append(inbox)
            self.streams += [inbox] if topic.type == FIX else []
        kind, name = (TF, "/tf") if frontend.tf_odometry else (ODOMETRY, "odom")
        sensor = qos.stream(qos.INPUT_DEPTH, reliable)
        self.odom = self._listen(message_class(kind), name, sensor, partial(self._odometry, kind))
        self.asked_for += [self.odom] if frontend.tf_odometry else []
        self.streams.append(self.odom)
        # One of these must speak. A front-end that is named has no need of `factors`.
        self.any_of = [self.odom] + [self.factors] * (
            not backend.laser and not backend.intake.adapter
        )
        self._scans = Scans(backend)
        self._antenna = -1  # the start of the robot in which it was told of `antenna_frame`
        for kind, name in observed.TOPICS.items():  # priors are sent once, and must not be lost
            profile = lossless if kind == observed.LANDMARKS else sensor
            self._listen(message_class(kind), name, profile, partial(self._observed, kind, name))
        for topic in backend.intake.sensors.topics:
            observe = partial(self._observed, topic.type, topic.name)
            inbox = self._listen(message_class(topic.type), topic.name, sensor, observe)
            self.asked_for += [inbox] * (topic.type != TF)
        self.click = None
        if backend.laser:
            scan = self._listen(LaserScan, "scan", sensor, self._scans.add)
            self.asked_for += [scan] if frontend.tf_odometry else [scan, self.odom]
            self.streams.append(scan)
            self.click = self._listen(
                PoseWithCovarianceStamped, "initialpose", lossless, self._hint
            )
        self.points = None
        if frontend.map_voxel:
            sensor = qos.stream(MAX_WAITING, reliable)
            self.points = self._listen(PointCloud2, "points", sensor, self._scan)
            self.asked_for.append(self.points)
            self.streams.append(self.points)

    def _listen(self, kind: Any, topic: str, profile: Any, handle: Callable[[Any], None]) -> Inbox:
        inbox = Inbox(self._node, kind, topic, profile)
        self._handlers[inbox] = handle
        return inbox

    @property
    def inboxes(self) -> list[Inbox]:
        return list(self._handlers)

    @property
    def odom_frame(self) -> str:
        """As the odometry names it."""
        return self._backend.intake.odom_frame

    @property
    def scans_ahead(self) -> bool:
        return self._backend.laser is not None and self._backend.laser.starved

    @property
    def taken(self) -> int:
        """Clouds do not count: the newest displace the rest. Nor do other frames on /tf."""
        inboxes = (i for i in self._handlers if i is not self.points and i.kind is not TFMessage)
        on_tf = self.samples if self.odom.kind is TFMessage else 0
        return sum(inbox.taken for inbox in inboxes) + on_tf

    def drain(self) -> None:
        backend = self._backend
        for message in self._static.drain(backend.note):
            self._guarded(backend.intake.mounts.add, message)
        early, self._early = self._early, []
        for handle, message in early:
            self._guarded(handle, message)
        if self._antenna != backend.agent.starts and (antenna := backend.intake.sensors.antenna()):
            self._antenna = backend.agent.starts
            backend.agent.observe(antenna)
        for inbox, handle in self._handlers.items():
            taken, samples = inbox.taken, self.samples
            for message in inbox.drain(backend.note):
                self._guarded(handle, message)
            if self.samples > samples if inbox.kind is TFMessage else inbox.taken > taken:
                self.heard_at[inbox] = self._node.get_clock().now().nanoseconds
        self._scans.release()
        if self.points:
            backend.scans.attach(backend.agent)

    def _guarded(self, handle: Callable[[Any], None], message: Any) -> None:
        try:
            with np.errstate(all="ignore"):  # what is not finite is the agent's to count
                handle(message)
        except (CordError, ValueError, OverflowError):
            self._backend.note("message malformed")

    def _waits(self, handle: Callable[[Any], None], message: Any, lacks_mount: bool) -> bool:
        """Whether the message is put off until /tf_static has spoken."""
        now = time.monotonic()
        waits = lacks_mount and now < self._patient_until
        if waits := waits and bool(self._node.count_publishers(self._static.topic)):
            self._patient_until = min(self._patient_until, now + _MOUNT_WAIT)
            self._early.append((handle, message))
        return waits

    def _factors(self, kind: str, message: Any) -> None:
        intake = self._backend.intake
        if not self._waits(
            partial(self._factors, kind), message, intake.lacks_mount(kind, message)
        ):
            self._backend.agent.add_factors(factors := intake.convert(kind, message))
            if self._backend.laser:
                self._backend.laser.note_factors(factors)
            self._observe(intake.observations(kind, message))

    def _observed(self, kind: str, topic: str, message: Any) -> None:
        sensors, again = self._backend.intake.sensors, partial(self._observed, kind, topic)
        if not self._waits(again, message, sensors.lacks_mount(kind, message)):
            self._observe(sensors.convert(kind, message, topic))

    def _observe(self, batches: list[Observations]) -> None:
        for observations in batches:
            self._backend.agent.observe(observations)
            if self._backend.laser:
                self._backend.laser.note_factors(observations.factors)

    def _odometry(self, kind: str, message: Any) -> None:
        agent = self._backend.agent
        for stamp, pose in self._backend.intake.odometry(kind, message):
            self.samples += 1
            (self._backend.laser or agent).add_odometry(stamp, pose)
            self.odom_age = (self._node.get_clock().now().nanoseconds - stamp) / 1e9
            for keyframe, place in agent.new_keyframes():
                header = messages.header_message(make, keyframe.stamp, self.odom_frame)
                (where,), index = messages.pose_messages(make, place[None]), int(keyframe.index)
                self._keyframes.publish(
                    Keyframe(header=header, robot=agent.robot, index=index, pose=where)
                )

    def _start(self, message: Estimate) -> None:
        start = trajectory_from_message(message)
        if message.robot != self._backend.robot:
            raise ValueError("not a start for this robot")
        self._backend.agent.start_from(start.indices, start.poses)

    def _hint(self, message: PoseWithCovarianceStamped) -> None:
        backend, (pose,) = self._backend, messages.poses_from([message.pose.pose])
        if not is_pose(pose):
            raise ValueError("not a pose")
        if frame_name(message.header.frame_id) not in ("", backend.config.node.map_frame):
            backend.note("initialpose is not in the map's frame")
        elif backend.laser:
            backend.laser.add_hint(Pose.of(pose))

    def _scan(self, message: PointCloud2) -> None:
        self._backend.scans.add(message)


def _installed(topic: Topic) -> str:
    """The topic's usual type, unless only the package of its other one is there."""
    kinds = (kind for kind in (topic.type, topic.other_type) if kind)
    return next((kind for kind in kinds if find_spec(kind.partition("/")[0])), topic.type)
