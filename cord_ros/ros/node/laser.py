"""The laser front-end's topics: `scan` in, and `map` and `laser_factors` out."""

from __future__ import annotations

import math
import time
from array import array
from collections import deque
from typing import Any

import numpy as np
from nav_msgs.msg import MapMetaData, OccupancyGrid
from rclpy.node import Node

from cord_ros.frontends import messages
from cord_ros.frontends.laser_scan import LASER_FACTORS, scan_from_message
from cord_ros.frontends.mounts import frame_name
from cord_ros.frontends.scans import scanner_pose
from cord_ros.frontends.settings import FrontendSettings
from cord_ros.graph.factors import Factors
from cord_ros.laser.grid import Grid, draw
from cord_ros.laser.plane import Pose
from cord_ros.laser.tuning import TUNING
from cord_ros.msg import FactorArray
from cord_ros.ros import qos
from cord_ros.ros.conversions import make
from cord_ros.ros.endpoints import publisher
from cord_ros.ros.node.backend import Backend
from cord_ros.work import Job

_MOUNT_WAIT = 5.0  # seconds, once, for which scans wait for /tf_static
_MAP_PERIOD = 1.0  # seconds between two grids at least
_TIME_SHARE = 0.05  # that drawing may take; a large grid is sent less often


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
                self._patient_until = min(self._patient_until, now + _MOUNT_WAIT)
                if now < self._patient_until:
                    return
            message = self._early.popleft()
            backend.laser.add_scan(
                scan_from_message(message, scanner_pose(message, settings, mounts))
            )


class LaserOutputs:
    """The grid is drawn for no subscriber too, as map_saver takes whatever is in the latch."""

    def __init__(self, node: Node, backend: Backend) -> None:
        self._clock, self._backend = node.get_clock(), backend
        self._map = publisher(node, OccupancyGrid, "map", qos.latched())
        self._factors = publisher(node, FactorArray, LASER_FACTORS, qos.latched(qos.INPUT_DEPTH))
        self._drawing: Job[Grid] | None = None
        self._drawn: object = None  # the version
        self._due = self._spent = 0.0

    def tick(self) -> None:
        backend, now = self._backend, int(self._clock.now().nanoseconds)
        assert backend.laser is not None
        backend.laser.tick()
        if backend.measured:
            factors = Factors.concatenate(backend.measured)
            backend.measured.clear()
            for message in messages.factors_to_messages(make, factors, now):
                self._factors.publish(message)
        started = time.thread_time()
        if self._drawing is None and time.monotonic() >= self._due:
            version = backend.revision, len(backend.laser.atlas.submaps)
            if version != self._drawn and (placed := backend.laser.placed()):
                self._drawing, self._spent = Job(draw(placed)), 0.0
            self._drawn = version
        if (job := self._drawing) is not None:
            self._drawing = None  # so that a failure is not met again in every tick
            job.advance(TUNING.slice)
            if job.done:
                self._map.publish(_message(job.result, now, backend.config.node.map_frame))
            self._drawing = None if job.done else job
            self._spent += time.thread_time() - started
            self._due = time.monotonic() + max(_MAP_PERIOD, self._spent / _TIME_SHARE)


def _message(grid: Grid, stamp: int, frame: str) -> OccupancyGrid:
    header, (height, width) = messages.header_message(make, stamp, frame), grid.cells.shape
    (origin,) = messages.pose_messages(make, Pose(grid.origin).matrix()[np.newaxis])
    info = MapMetaData(
        map_load_time=header.stamp,
        resolution=grid.resolution,
        width=width,
        height=height,
        origin=origin,
    )
    return OccupancyGrid(header=header, info=info, data=array("b", grid.cells.tobytes()))
