"""The outputs that show the estimate. Each is worked out only for a subscriber."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from nav_msgs.msg import Path
from rclpy.node import Node
from sensor_msgs.msg import PointCloud2
from visualization_msgs.msg import MarkerArray

from cord_ros.factors.keys import NO_STAMP
from cord_ros.frontends.messages import header_message
from cord_ros.frontends.observed import landmarks_to_message
from cord_ros.frontends.scans import cloud_message
from cord_ros.msg import Estimate, LandmarkArray
from cord_ros.ros import packed, qos
from cord_ros.ros.conversions import estimate_to_message, make, present_to_message
from cord_ros.ros.endpoints import publisher
from cord_ros.ros.node import markers, team_picture
from cord_ros.ros.node.backend import Backend
from cord_ros.ros.node.base import BaseStation
from cord_ros.ros.node.inputs import Inputs

_TIME_SHARE = 0.05  # that one output may take; a large one is sent less often


class Display:
    """A latched topic that is never out of date for a subscriber who comes late."""

    def __init__(self, node: Node, kind: Any, topic: str, render: Callable[[], Any]) -> None:
        self._node, self._kind, self._topic, self._render = node, kind, topic, render
        self._publisher = publisher(node, kind, topic, qos.latched())
        self._sent: object = None  # the version in the latch
        self._audience = 0
        self._repeats = 0
        self._due = 0.0

    def update(self, version: object) -> None:
        audience = self._publisher.get_subscription_count()
        if audience > self._audience:
            self._repeats = 2  # a volatile subscriber may match us later than we match it
        self._audience = audience
        if not audience and self._sent not in (None, version):  # the only way to empty a latch
            self._node.destroy_publisher(self._publisher)
            self._publisher = publisher(self._node, self._kind, self._topic, qos.latched())
            self._sent = None
        if audience and (self._repeats or self._sent != version) and time.monotonic() >= self._due:
            started = time.thread_time()
            if (message := self._render()) is not None:
                self._publisher.publish(message)
                self._sent = version
            self._repeats = max(self._repeats - 1, 0)
            self._due = time.monotonic() + (time.thread_time() - started) / _TIME_SHARE


def _landmarks(node: Node, backend: Backend) -> LandmarkArray:
    header = header_message(make, node.get_clock().now().nanoseconds, backend.config.node.map_frame)
    return landmarks_to_message(make, header, backend.agent.overview.landmarks())


class Displays:
    def __init__(self, node: Node, backend: Backend, inputs: Inputs) -> None:
        self._clock, self._backend, self._inputs = node.get_clock(), backend, inputs
        self._frame = backend.config.node.map_frame
        self._displays = [
            Display(node, Path, "path", self._path),
            Display(node, PoseStamped, "pose", self._pose),
            Display(node, Estimate, "estimate", self._estimate),
            Display(node, MarkerArray, "markers", self._markers),
            Display(node, LandmarkArray, "landmarks", partial(_landmarks, node, backend)),
            Display(node, MarkerArray, f"{backend.config.node.team}/markers", self._team_markers),
        ]
        self._present = Display(
            node, PoseWithCovarianceStamped, "pose_with_covariance", self._located
        )
        if backend.config.frontend.map_voxel:
            self._displays.append(Display(node, PointCloud2, "map_points", self._map))

    def update(self) -> None:
        backend = self._backend
        tracked, names = backend.laser and backend.laser.tracked(), backend.agent.landmark_names()
        version = backend.revision, len(backend.scans), tracked, len(names)
        self._present.update((version, self._inputs.taken))
        for display in self._displays:
            display.update(version)

    def _now(self) -> int:
        return int(self._clock.now().nanoseconds)

    def _path(self) -> bytes | None:
        trajectory = self._backend.agent.trajectory()
        if not len(trajectory.indices) and not self._backend.was_reset:
            return None
        return packed.path(self._now(), self._frame, trajectory)

    def _pose(self) -> bytes | None:
        if self._backend.laser and (tracked := self._backend.laser.tracked()):
            return packed.pose_stamped(tracked[0], self._frame, tracked[1].matrix())
        trajectory = self._backend.agent.trajectory()
        if not len(trajectory.indices):
            return None
        return packed.pose_stamped(int(trajectory.stamps[-1]), self._frame, trajectory.poses[-1])

    def _located(self) -> PoseWithCovarianceStamped | None:
        if (present := (self._backend.laser or self._backend.agent).present()) is None:
            return None
        stamp = self._now() if present.stamp == NO_STAMP else present.stamp
        return present_to_message(present, stamp, self._frame)

    def _estimate(self) -> Estimate:
        backend = self._backend
        message = estimate_to_message(backend.agent.trajectory(), backend.agent.closures())
        message.header = header_message(make, self._now(), self._frame)
        message.robot, message.revision = backend.robot, backend.revision
        return message

    def _shapes(self) -> list[packed.MarkerShape]:
        agent = self._backend.agent
        shapes = markers.graph_shapes(agent.robot, agent.trajectory(), agent.closures())
        return shapes + markers.landmark_shapes(f"robot{agent.robot}", agent.overview.landmarks())

    def _markers(self) -> bytes:
        return packed.marker_array(self._frame, self._shapes())

    def _team_markers(self) -> bytes:
        """RViz cannot know a team's namespaces, so one shared topic carries the map as well."""
        backend, shapes = self._backend, self._shapes()
        if backend.scans.voxel:
            points = backend.scans.points(backend.agent.trajectory())
            shapes.append(markers.map_shape(backend.robot, points, backend.scans.voxel))
        return packed.marker_array(self._frame, shapes)

    def _map(self) -> PointCloud2:
        points = self._backend.scans.points(self._backend.agent.trajectory())
        return cloud_message(make, points, self._now(), self._frame)


class TeamDisplays:
    """A base station's. The labels change every second, so they have a topic of their own."""

    def __init__(self, node: Node, station: BaseStation) -> None:
        self._station = station
        self._graph = Display(node, MarkerArray, "markers", self._graph_markers)
        self._labels = Display(node, MarkerArray, "labels", self._label_markers)
        self._landmarks = Display(
            node, LandmarkArray, "landmarks", partial(_landmarks, node, station)
        )
        self._gone: dict[str, dict[str, packed.MarkerShape]] = {"graph": {}, "labels": {}}

    def update(self) -> None:
        revision = self._station.revision
        self._graph.update(revision)
        self._landmarks.update((revision, len(self._station.agent.landmark_names())))
        self._labels.update((revision, self._station.news()))

    def _graph_markers(self) -> bytes:
        overview = self._station.agent.overview
        shapes = markers.landmark_shapes("team", overview.landmarks())
        return self._markers("graph", team_picture.graph_shapes(overview.team()) + shapes)

    def _label_markers(self) -> bytes:
        overview, news = self._station.agent.overview, self._station.news()
        shapes = team_picture.label_shapes(overview.team(), overview.newest(), news)
        return self._markers("labels", shapes)

    def _markers(self, topic: str, shapes: list[packed.MarkerShape]) -> bytes:
        """RViz keeps a marker until it is told to delete it, as when a robot has been reset."""
        gone = self._gone[topic]
        gone |= {s.namespace: replace(s, points=s.points[:0].copy(), text="") for s in shapes}
        current = gone | {shape.namespace: shape for shape in shapes}
        return packed.marker_array(self._station.config.node.map_frame, list(current.values()))
