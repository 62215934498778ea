"""RTAB-Map's MapGraph, which is sent whole each time."""

from __future__ import annotations

from typing import Any

import numpy as np

from cord_ros.arrays import Floats
from cord_ros.frontends import messages
from cord_ros.frontends.adapter import Adapter, Topic
from cord_ros.geometry.se3 import IN_PLANE, OFF_PLANE
from cord_ros.graph import noise
from cord_ros.graph.factors import Factors, Kind

MAP_GRAPH = "rtabmap_msgs/msg/MapGraph"
MAP_DATA = "rtabmap_msgs/msg/MapData"  # holds a MapGraph; read from bags that lack the other
# Not virtual links (5), priors in RTAB-Map's own frame (7), landmarks (8) or gravity (9).
_KINDS = dict.fromkeys((0, 6), Kind.ODOMETRY) | dict.fromkeys((1, 2, 3, 4), Kind.CLOSURE)
_UNMEASURED = 1.001 / 9999  # its variance for an axis that it did not estimate


class Rtabmap(Adapter):
    topics = (Topic("mapGraph", MAP_GRAPH, depth=10),)
    first_index = 1

    def convert(self, message_type: str, message: Any) -> Factors:
        graph = message.graph if message_type == MAP_DATA else message
        # Only the newest node's stamp can be known: it is the message's.
        newest = self._robot, int(max(graph.poses_id, default=0))
        if stamp := messages.nanoseconds(message.header.stamp):
            self._stamps.setdefault(newest, stamp)
        # A link can come back reversed, or refined. Its first form stands.
        links = [
            link
            for link in graph.links
            if link.type in _KINDS
            and self._is_new(*sorted((link.from_id, link.to_id)), _KINDS[link.type])
        ]
        return self._factors(
            [_KINDS[link.type] for link in links],
            [((self._robot, link.from_id), (self._robot, link.to_id)) for link in links],
            messages.transforms_from(link.transform for link in links),
            _information(messages.squares_from([link.information for link in links])),
        )


def _information(translation_first: Floats) -> Floats:
    information = noise.swap_blocks(translation_first)
    weak = np.einsum("nii->ni", information) <= _UNMEASURED
    planar = weak[:, OFF_PLANE].all(axis=1) & ~weak[:, IN_PLANE].any(axis=1)
    information[planar] *= np.outer(*[np.isin(range(6), IN_PLANE)] * 2)
    return information
