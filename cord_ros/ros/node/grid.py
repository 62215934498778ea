"""The topic `map`: the team's submaps, drawn as one grid."""

from __future__ import annotations

import time
from array import array

import numpy as np
from nav_msgs.msg import MapMetaData, OccupancyGrid
from rclpy.node import Node

from cord_ros.frontends import messages
from cord_ros.laser.mapping.canvas import Canvas
from cord_ros.laser.mapping.grid import Grid, draw
from cord_ros.laser.plane import Pose
from cord_ros.laser.tuning import TUNING
from cord_ros.ros import qos
from cord_ros.ros.conversions import make
from cord_ros.ros.endpoints import publisher
from cord_ros.ros.node.backend import Backend
from cord_ros.support.work import Job

_MAP_PERIOD = 1.0  # seconds between two grids at least
_TIME_SHARE = 0.05  # that drawing may take; a large grid is sent less often


class GridOutput:
    """The grid is drawn for no subscriber too, as map_saver takes whatever is in the latch."""

    def __init__(self, node: Node, backend: Backend) -> None:
        self._clock, self._backend = node.get_clock(), backend
        self._map = publisher(node, OccupancyGrid, "map", qos.latched())
        self._drawing: Job[Grid] | None = None
        self._canvas = Canvas()
        self._grid: Grid | None = None  # the last that was drawn
        self._drawn: object = None  # the version
        self._due = self._look_due = self._spent = 0.0

    def tick(self) -> None:
        backend, started = self._backend, time.thread_time()
        if self._grid and time.monotonic() >= self._look_due:  # a large grid is drawn seldom
            self._look_due = time.monotonic() + _MAP_PERIOD / 2
            if (robot := self._robot()) and not self._canvas.holds(robot.at):
                self._publish(self._grid)
        if self._drawing is None and time.monotonic() >= self._due:
            agent, laser = backend.agent, backend.laser
            held = len(agent.attachments()[0]), agent.overview.revision
            version = backend.revision, held, laser and laser.tracked()
            if version != self._drawn and (placed := backend.placed()):
                self._drawing, self._spent = Job(draw(placed)), 0.0
            self._drawn = version
        if (job := self._drawing) is not None:
            self._drawing = None  # so that a failure is not met again in every tick
            job.advance(TUNING.slice)
            if job.done:
                self._publish(job.result)
            self._drawing = None if job.done else job
            self._spent += time.thread_time() - started
            self._due = time.monotonic() + max(_MAP_PERIOD, self._spent / _TIME_SHARE)

    def _robot(self) -> Pose | None:
        return self._backend.laser.place() if self._backend.laser else None

    def _publish(self, grid: Grid) -> None:
        self._grid, robot, now = grid, self._robot(), int(self._clock.now().nanoseconds)
        framed = self._canvas.framed(grid, robot.at if robot else None)
        self._map.publish(_message(framed, now, self._backend.config.node.map_frame))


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
