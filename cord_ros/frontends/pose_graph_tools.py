"""pose_graph_tools' PoseGraph, as Kimera and Hydra send it: whole or in increments."""

from __future__ import annotations

from typing import Any

from cord_ros.frontends import messages
from cord_ros.frontends.adapter import Adapter, Topic
from cord_ros.graph import noise
from cord_ros.graph.factors import Factors, Kind

POSE_GRAPH = "pose_graph_tools_msgs/msg/PoseGraph"
_KINDS = {0: Kind.ODOMETRY, 1: Kind.CLOSURE}  # not landmarks, rejected closures or mesh edges


class PoseGraphTools(Adapter):
    topics = (Topic("pose_graph_incremental", POSE_GRAPH),)

    def convert(self, message_type: str, message: Any) -> Factors:
        for node in message.nodes:
            if stamp := messages.nanoseconds(node.header.stamp):
                self._stamps.setdefault((node.robot_id, _index(node.key)), stamp)
        edges, ends = [], []
        for edge in message.edges:
            src, dst = (
                (edge.robot_from, _index(edge.key_from)),
                (edge.robot_to, _index(edge.key_to)),
            )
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


def _index(key: int) -> int:
    """Some senders put a whole GTSAM symbol in the key."""
    return key & (2**56 - 1) if bytes([key >> 56]).isalpha() else key
