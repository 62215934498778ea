"""The laser front-end's topics: `scan` in, and `laser_factors` out."""

from __future__ import annotations

import math
import time
from collections import deque
from typing import Any

import numpy as np
from rclpy.node import Node
from tf2_msgs.msg import TFMessage

from cord_ros.factors.batch import Factors
from cord_ros.frontends import messages
from cord_ros.frontends.laser_scan import LASER_FACTORS, scan_from_message
from cord_ros.frontends.mounts import frame_name
from cord_ros.frontends.scans import scanner_pose
from cord_ros.frontends.settings import FrontendSettings
from cord_ros.laser.tuning import TUNING
from cord_ros.msg import FactorArray
from cord_ros.ros import qos
from cord_ros.ros.conversions import make
from cord_ros.ros.endpoints import Inbox, publisher
from cord_ros.ros.node.backend import Backend

_MOUNT_WAIT = 5.0  # seconds, once, for which scans wait for their mount


class Scans:
    """Holds scans back until the odometry has named the base, and TF has put the scanner on it."""

    def __init__(self, backend: Backend) -> None:
        self._backend = backend
        self._early: deque[Any] = deque(maxlen=TUNING.waiting_scans)
        self._patient_until = math.inf

    def add(self, message: Any) -> None:
        self._early.append(message)
        self.release()

    def release(self) -> None:
        backend = self._backend
        settings, mounts = backend.config.frontend, backend.intake.mounts
        while self._early and mounts.base and backend.laser:
            frame, now = frame_name(self._early[0].header.frame_id), time.monotonic()
            given = settings.scan_pose != FrontendSettings.scan_pose
            if frame and not given and mounts.between(mounts.base, frame) is None:
                mounts.sought = frame
                self._patient_until = min(self._patient_until, now + _MOUNT_WAIT)
                if now < self._patient_until:
                    return
            message = self._early.popleft()
            backend.laser.add_scan(
                scan_from_message(message, scanner_pose(message, settings, mounts))
            )


class MountSeeker:
    """Listens to /tf only while the scanner's mount is missing, as that topic is costly."""

    def __init__(self, node: Node, backend: Backend) -> None:
        self._node, self._backend = node, backend
        self._tf: Inbox | None = None

    def tick(self) -> None:
        mounts = self._backend.intake.mounts
        if mounts.sought and mounts.between(mounts.base, mounts.sought) is None:
            self._tf = self._tf or Inbox(self._node, TFMessage, "/tf", qos.stream(100, False))
            with np.errstate(all="ignore"):
                for message in self._tf.drain(self._backend.note):
                    mounts.add_repeated(message)
        elif self._tf:
            self._tf.close()
            self._tf = None


class Matcher:
    """Runs the front-end, and publishes what it measures."""

    def __init__(self, node: Node, backend: Backend) -> None:
        self._clock, self._backend = node.get_clock(), backend
        self._mount = MountSeeker(node, backend)
        self._factors = publisher(node, FactorArray, LASER_FACTORS, qos.latched(qos.INPUT_DEPTH))

    def tick(self) -> None:
        backend, now = self._backend, int(self._clock.now().nanoseconds)
        assert backend.laser is not None
        self._mount.tick()
        backend.laser.tick()
        if backend.measured:
            factors = Factors.concatenate(backend.measured)
            backend.measured.clear()
            for message in messages.factors_to_messages(make, factors, now):
                self._factors.publish(message)
