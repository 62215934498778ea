"""The topic `map_shift`: by how much a merge has moved `map`, so that goals can follow."""

from __future__ import annotations

import numpy as np
from geometry_msgs.msg import TransformStamped
from rclpy.node import Node

from cord_ros.frontends.messages import header_message
from cord_ros.frontends.mounts import mounts_to_message
from cord_ros.geometry import se3
from cord_ros.inputs.continuity import motion
from cord_ros.inputs.screening import is_pose
from cord_ros.ros import qos
from cord_ros.ros.conversions import make
from cord_ros.ros.endpoints import publisher
from cord_ros.ros.node.backend import Backend
from cord_ros.support.arrays import Floats

_NOTICEABLE = 0.01, 0.001  # metres and radians, in one tick
_JUMP = 1.0, 0.2  # that is told even if the frame keeps its name, as when a false merge is mended


class MapShift:
    """It watches the robot's first keyframe, which a loop closure hardly moves."""

    def __init__(self, node: Node, backend: Backend) -> None:
        self._node, self._backend = node, backend
        self._publisher = publisher(node, TransformStamped, "map_shift", qos.latched(100))
        self._trajectory: object = None  # of which that is the first keyframe
        self._index = self._frame = self._revision = self._verdicts = -1
        self._pose: Floats | None = None

    def tick(self) -> None:
        agent, verdicts = self._backend.agent, self._verdicts
        if agent.revision == self._revision:
            return
        self._revision, self._verdicts = agent.revision, agent.verdicts
        pose = self._first_pose()
        before, self._pose = self._pose, pose
        if pose is None:
            return
        if before is None:
            self._frame = agent.status().frame
        elif verdicts != agent.verdicts and (motion(before, pose) > _NOTICEABLE).any():
            frame, self._frame = self._frame, agent.status().frame
            if frame != self._frame or (motion(before, pose) > _JUMP).any():
                self._publish(pose @ se3.inverse(before))

    def _first_pose(self) -> Floats | None:
        agent, laser = self._backend.agent, self._backend.laser
        trajectory_id = agent.trajectory_ids().get(agent.robot)
        if trajectory_id is None or (laser and not laser.layout.in_graph_frame):
            return None
        if self._trajectory != (agent.starts, trajectory_id):
            self._pose = None
            if not len(indices := agent.trajectory().indices):
                return None
            self._trajectory, self._index = (agent.starts, trajectory_id), int(indices[0])
        (pose,) = agent.locate(*np.array([[agent.robot], [trajectory_id], [self._index]]))
        return pose if is_pose(pose) else None

    def _publish(self, shift: Floats) -> None:
        frame, now = self._backend.config.node.map_frame, self._node.get_clock().now().nanoseconds
        (message,) = mounts_to_message(make, [(frame, f"{frame}_before", shift)]).transforms
        message.header = header_message(make, now, frame)
        self._publisher.publish(message)
        metres, radians = motion(np.eye(4), shift)
        self._node.get_logger().info(
            f"a merge has moved {frame} by {metres:.2f} m and {np.degrees(radians):.0f} degrees"
        )
