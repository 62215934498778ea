"""The topic `map`: the team's submaps, drawn as one grid."""

from __future__ import annotations

import time
from array import array

import numpy as np
from nav_msgs.msg import MapMetaData, OccupancyGrid
from rclpy.node import Node

from cord_ros.frontends import messages
from cord_ros.laser.mapping.canvas import Canvas
from cord_ros.laser.mapping.grid import Grid, Placed, draw
from cord_ros.laser.plane import Pose
from cord_ros.laser.tuning import TUNING
from cord_ros.ros import qos
from cord_ros.ros.conversions import make
from cord_ros.ros.endpoints import publisher
from cord_ros.ros.node.backend import Backend
from cord_ros.support.work import Job

_MAP_PERIOD = 1.0  # seconds between two grids at least
_UNSEEN = 0.005, 0.0005  # metres and radians by which a submap may move without a new grid
_TIME_SHARE = 0.03  # that drawing may take; a large grid is sent less often


class GridOutput:
    """The grid is drawn for no subscriber too, as map_saver takes whatever is in the latch."""

    def __init__(self, node: Node, backend: Backend) -> None:
        self._clock, self._backend = node.get_clock(), backend
        self._map = publisher(node, OccupancyGrid, "map", qos.latched())
        self._drawing: Job[Grid] | None = None
        self._canvas = Canvas()
        self._grid: Grid | None = None  # the last that was drawn
        self._version: object = None
        self._drawn: list[Placed] = []
        self._due = self._look_due = self._spent = 0.0

    def tick(self) -> None:
        started = time.thread_time()
        if self._grid and time.monotonic() >= self._look_due:  # a large grid is drawn seldom
            self._look_due = time.monotonic() + _MAP_PERIOD / 2
            if (robot := self._robot()) and not self._canvas.holds(robot.at):
                self._publish(self._grid)
        if self._drawing is None and not self._begin():
            return
        job, self._drawing = self._drawing, None  # so that a failure is not met in every tick
        if job:
            job.advance(TUNING.slice)
            if job.done:
                self._publish(job.result)
            self._drawing = None if job.done else job
        self._spent += time.thread_time() - started
        self._due = time.monotonic() + max(_MAP_PERIOD, self._spent / _TIME_SHARE)

    def _begin(self) -> bool:
        """Whether it was time to look at the submaps. It draws them if they have changed."""
        if time.monotonic() < self._due:
            return False
        backend, agent = self._backend, self._backend.agent
        held = len(agent.attachments()[0]), agent.overview.revision
        version = backend.revision, held, backend.laser and backend.laser.tracked()
        if version == self._version:
            return False
        self._version, self._spent = version, 0.0
        if (placed := backend.placed()) and not _alike(placed, self._drawn):
            self._drawing, self._drawn = Job(draw(placed)), placed
        return True

    def _robot(self) -> Pose | None:
        return self._backend.laser.place() if self._backend.laser else None

    def _publish(self, grid: Grid) -> None:
        self._grid, robot, now = grid, self._robot(), int(self._clock.now().nanoseconds)
        framed = self._canvas.framed(grid, robot.at if robot else None)
        self._map.publish(_message(framed, now, self._backend.config.node.map_frame))


def _alike(placed: list[Placed], drawn: list[Placed]) -> bool:
    return len(placed) == len(drawn) and all(
        submap.bits is old.bits
        and len(submap.surface.points) == len(old.surface.points)
        and not was.to(pose).exceeds(_UNSEEN)
        for (submap, pose), (old, was) in zip(placed, drawn)
    )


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
