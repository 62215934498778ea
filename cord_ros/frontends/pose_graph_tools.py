"""pose_graph_tools' PoseGraph, as Kimera and Hydra send it: whole or in increments."""

from __future__ import annotations

from typing import Any

from cord_ros.factors import noise
from cord_ros.factors.batch import Factors
from cord_ros.factors.kinds import Kind
from cord_ros.frontends import messages
from cord_ros.frontends.adapter import Adapter, End, Topic

POSE_GRAPH = "pose_graph_tools_msgs/msg/PoseGraph"
KIMERA_GRAPH = "kimera_graph_msgs/msg/PoseGraph"  # of Kimera-VIO-ROS2
_KINDS = {0: Kind.ODOMETRY, 1: Kind.CLOSURE}  # not landmarks, rejected closures or mesh edges


class PoseGraphTools(Adapter):
    topics = (Topic("pose_graph_incremental", POSE_GRAPH, other_type=KIMERA_GRAPH),)
    _newest = -1, 0  # the index and stamp of the robot's last keyframe

    def convert(self, message_type: str, message: Any) -> Factors:
        dated = {
            self._end(node, "robot_id", node.key): stamp
            for node in message.nodes
            if (stamp := messages.nanoseconds(node.header.stamp))
        }
        own = sorted((index, t) for (robot, index), t in dated.items() if robot == self._robot)
        # Even a message's oldest node is newer than all before, yet its count is lower.
        if own and own[-1][0] < self._newest[0] and own[0][1] > self._newest[1]:
            self._start_over()
            self._newest = own[-1]
        self._newest = max([self._newest, *own[-1:]], key=lambda node: node[0])
        for end, stamp in dated.items():
            self._stamps.setdefault(end, stamp)
        edges, ends = [], []
        for edge in message.edges:
            src = self._end(edge, "robot_from", edge.key_from)
            dst = self._end(edge, "robot_to", edge.key_to)
            # Submaps can share several closures, so the measurement is part of an edge's identity.
            at = edge.pose.position
            if edge.type in _KINDS and self._is_new(src, dst, repr((at.x, at.y, at.z))):
                edges.append(edge)
                ends.append((src, dst))
        rotation_first = messages.squares_from([edge.covariance for edge in edges])
        return self._factors(
            [_KINDS[edge.type] for edge in edges],
            ends,
            messages.poses_from(edge.pose for edge in edges),
            messages.information_from(noise.swap_blocks(rotation_first), self._note),
        )

    def _end(self, row: Any, field: str, key: int) -> End:
        """Some senders put a whole GTSAM symbol in the key, and KIMERA_GRAPH names no robot."""
        index = key & (2**56 - 1) if bytes([key >> 56]).isalpha() else key
        return getattr(row, field, self._robot), index
