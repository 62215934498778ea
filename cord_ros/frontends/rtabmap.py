"""RTAB-Map's MapGraph, which is sent whole each time."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from cord_ros.arrays import Floats
from cord_ros.frontends import messages
from cord_ros.frontends.adapter import Adapter, Topic
from cord_ros.geometry import se3
from cord_ros.geometry.se3 import IN_PLANE, OFF_PLANE
from cord_ros.graph import noise
from cord_ros.graph.factors import Factors, Kind

MAP_GRAPH = "rtabmap_msgs/msg/MapGraph"
MAP_DATA = "rtabmap_msgs/msg/MapData"  # holds a MapGraph; read from bags that lack the other
# Not virtual links (5), priors in RTAB-Map's own frame (7), landmarks (8) or gravity (9).
_KINDS = dict.fromkeys((0, 6), Kind.ODOMETRY) | dict.fromkeys((1, 2, 3, 4), Kind.CLOSURE)
_UNMEASURED = 1.001 / 9999  # its variance for an axis that it did not estimate
_STILL = 0.1  # metres and radians: by default, it discards a node that has moved less

_Link = tuple[int, int, Any]  # its two ids, and the message


class Rtabmap(Adapter):
    topics = (Topic("mapGraph", MAP_GRAPH, depth=10),)
    first_index = 1

    def __init__(self, robot: int, note: messages.Note) -> None:
        super().__init__(robot, note)
        self._steps: dict[tuple[int, int], Floats] = {}  # the neighbour links that were taken
        self._leaf = 0, np.eye(4)  # of the last message's newest node: its parent, and its step

    def convert(self, message_type: str, message: Any) -> Factors:
        graph = message.graph if message_type == MAP_DATA else message
        newest = int(max(_field(graph, "poses_id", "posesId"), default=0))
        links = [
            (_field(link, "from_id", "fromId"), _field(link, "to_id", "toId"), link)
            for link in graph.links
            if link.type in _KINDS
        ]
        if self._restarted(newest, links):
            self._start_over()
            self._steps.clear()
        # Only the newest node's stamp can be known: it is the message's.
        if stamp := messages.nanoseconds(message.header.stamp):
            self._stamps.setdefault((self._robot, newest), stamp)
        if self._parked(dict(_steps_of(row for row in links if newest in row[:2]))):
            links = [row for row in links if newest not in row[:2]]
        # A link can come back reversed, or refined. Its first form stands.
        links = [row for row in links if self._is_new(*sorted(row[:2]), _KINDS[row[2].type])]
        self._steps.update(_steps_of(links))
        return self._factors(
            [_KINDS[link.type] for _, _, link in links],
            [((self._robot, src), (self._robot, dst)) for src, dst, _ in links],
            messages.transforms_from(link.transform for _, _, link in links),
            _information(messages.squares_from([link.information for _, _, link in links])),
        )

    def _restarted(self, newest: int, links: list[_Link]) -> bool:
        """A graph that ends early and shares no step with what was heard is of a new database."""
        if not 0 < newest < max((later for _, later in self._steps), default=0):
            return False
        heard = ((self._steps.get(ends), step) for ends, step in _steps_of(links))
        return not any(old is not None and np.allclose(old, step, atol=1e-5) for old, step in heard)

    def _parked(self, steps: dict[tuple[int, int], Floats]) -> bool:
        """Every graph has a node for the moment. If it lasts, its links are in the next one too."""
        for (parent, _), step in steps.items():
            earlier, self._leaf = self._leaf, (parent, step)
            places = [np.eye(4), earlier[1]] if earlier[0] == parent else [np.eye(4)]
            return any(np.abs(se3.log(se3.between(p, step))).max() < _STILL for p in places)
        return False


def _field(message: Any, name: str, in_ros1: str) -> Any:
    return getattr(message, in_ros1 if hasattr(message, in_ros1) else name)


def _steps_of(links: Iterable[_Link]) -> Iterator[tuple[tuple[int, int], Floats]]:
    """The neighbour links, each from its lower id."""
    for src, dst, link in links:
        if _KINDS[link.type] == Kind.ODOMETRY:
            step = messages.transforms_from([link.transform])[0]
            yield ((src, dst), step) if src < dst else ((dst, src), se3.inverse(step))


def _information(translation_first: Floats) -> Floats:
    information = noise.swap_blocks(translation_first)
    weak = np.einsum("nii->ni", information) <= _UNMEASURED
    planar = weak[:, OFF_PLANE].all(axis=1) & ~weak[:, IN_PLANE].any(axis=1)
    information[planar] *= np.outer(*[np.isin(range(6), IN_PLANE)] * 2)
    return information
