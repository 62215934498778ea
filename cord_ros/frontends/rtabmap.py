"""RTAB-Map's MapGraph, which is sent whole each time."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Any

import numpy as np

from cord_ros.factors import noise
from cord_ros.factors.batch import WITHDRAWAL, Factors
from cord_ros.factors.keys import NO_STAMP, index_of
from cord_ros.factors.kinds import Kind
from cord_ros.factors.observations import Observations
from cord_ros.frontends import messages
from cord_ros.frontends.adapter import Adapter, End, Topic
from cord_ros.frontends.observed import Targets, sighted
from cord_ros.geometry import se3
from cord_ros.geometry.se3 import IN_PLANE, OFF_PLANE
from cord_ros.inputs.naming import own_odometry
from cord_ros.inputs.restarts import RUN
from cord_ros.support.arrays import Floats

MAP_GRAPH = "rtabmap_msgs/msg/MapGraph"
MAP_DATA = "rtabmap_msgs/msg/MapData"  # holds a MapGraph; read from bags that lack the other
DETECTIONS = "rtabmap_msgs/msg/LandmarkDetections"
# Not virtual links (5), priors in RTAB-Map's own frame (7) or gravity (9).
_LANDMARK = 8  # a link from a node to a negative id
_KINDS = dict.fromkeys((0, 6), Kind.ODOMETRY) | dict.fromkeys((1, 2, 3, 4), Kind.CLOSURE)
_UNMEASURED = 1.001 / 9999  # its variance for an axis that it did not estimate
_STILL = 0.1  # metres and radians: by default, it discards a node that has moved less

_ROUNDING = 1e-4  # metres and radians: a link is single precision, and can come back reversed

_Pair = tuple[int, int]  # of ids, the lower first
_Link = tuple[int, int, Any]  # its two ids, and the message


class Rtabmap(Adapter):
    topics = (Topic("mapGraph", MAP_GRAPH, depth=10),)
    first_index = 1

    def __init__(self, robot: int, note: messages.Note) -> None:
        super().__init__(robot, note)
        self._steps: dict[tuple[int, int], Floats] = {}  # the neighbour links that were taken
        self._links: dict[_Pair, list[_Link]] = {}  # as last heard
        self._stored: dict[_Pair, Floats] = {}  # the steps from before a restart of the node
        self._resumed = False  # the graph is the one that those are of
        self._leaf = 0, np.eye(4)  # of the last message's newest node: its parent, and its step

    def resume(self, stored: Factors) -> None:
        steps = stored[own_odometry(stored.kind, stored.src, stored.dst, self._robot)]
        rows = zip(*(index_of(end).tolist() for end in (steps.src, steps.dst)), steps.measurement)
        for src, dst, step in sorted(rows, key=lambda row: row[0]):  # the newest run last
            pair = min(src, dst) % RUN, max(src, dst) % RUN
            self._stored[pair] = step if src < dst else se3.inverse(step)

    def convert(self, message_type: str, message: Any) -> Factors:
        graph = message.graph if message_type == MAP_DATA else message
        newest = int(max(_field(graph, "poses_id", "posesId"), default=0))
        links = [
            (_field(link, "from_id", "fromId"), _field(link, "to_id", "toId"), link)
            for link in graph.links
            if link.type in _KINDS
        ]
        if self._stored and links:
            self._resumed, self._stored = _shares_step(self._stored, links), {}
        if self._restarted(newest, links):
            self._start_over()
            self._resumed = False
            self._steps.clear()
            self._links.clear()
        # Only the newest node's stamp can be known: it is the message's.
        if stamp := messages.nanoseconds(message.header.stamp):
            self._stamps.setdefault((self._robot, newest), stamp)
        deleted = self._deleted(_field(graph, "poses_id", "posesId"), links)
        if self._parked(dict(_steps_of(row for row in links if newest in row[:2]))):
            links = [row for row in links if newest not in row[:2] or _pair(row) in self._links]
        links, refined = self._news(links)
        self._steps.update(_steps_of(links))
        taken = self._factors(
            [_KINDS[link.type] for _, _, link in links],
            [self._ends(src, dst) for src, dst, _ in links],
            messages.transforms_from(link.transform for _, _, link in links),
            _information(messages.squares_from([link.information for _, _, link in links])),
        )
        gone = [self._ends(*pair) for pair in deleted + refined]
        return Factors.concatenate(
            [taken, self._factors([WITHDRAWAL] * len(gone), gone, se3.identity(len(gone)))]
        )

    def observations(self, message_type: str, message: Any) -> list[Observations]:
        graph = message.graph if message_type == MAP_DATA else message
        nodes, ends, rows = set(chain(*self._steps)), Targets(self._robot, NO_STAMP, self._note), []
        for link in (link for link in graph.links if link.type == _LANDMARK):
            src, dst = _field(link, "from_id", "fromId"), _field(link, "to_id", "toId")
            landmark, node = sorted((src, dst))
            if landmark < 0 and node in nodes and self._is_new(landmark, node):
                ends.add(_landmark_name(-landmark), node)
                rows.append((link, _upwards(-src, -dst, link)))
        if not rows:
            return []
        information = _information(messages.squares_from([link.information for link, _ in rows]))
        oriented = np.einsum("nii->ni", information)[:, :3].max(axis=1) > _UNMEASURED
        kind = np.where(oriented, Kind.TAG, Kind.SIGHTING)
        return [ends.observations(kind, np.array([pose for _, pose in rows]), information)]

    def _ends(self, src: int, dst: int) -> tuple[End, End]:
        return (self._robot, src), (self._robot, dst)

    def _deleted(self, nodes: Iterable[int], links: list[_Link]) -> list[_Pair]:
        """A link that has left with one of its nodes has only gone to long-term memory."""
        missing = self._links.keys() - set(map(_pair, links))
        present = set(nodes) if missing and links else set()
        deleted = sorted(pair for pair in missing if present.issuperset(pair))
        for pair in deleted:
            del self._links[pair]
        return deleted

    def _news(self, links: list[_Link]) -> tuple[list[_Link], list[_Pair]]:
        """The links that are new or refined, and the pairs whose earlier links give way."""
        between: dict[_Pair, list[_Link]] = {}
        for row in links:
            between.setdefault(_pair(row), []).append(row)
        news: list[_Link] = []
        refined = []
        for pair, rows in between.items():
            earlier, self._links[pair] = self._links.get(pair), rows
            if earlier is None or not _alike(earlier, rows):
                news += {_KINDS[row[2].type]: row for row in reversed(rows)}.values()
                refined += [pair] * (earlier is not None or self._resumed)
        return news, refined

    def _restarted(self, newest: int, links: list[_Link]) -> bool:
        """A graph that ends early and shares no step with what was heard is of a new database."""
        early = 0 < newest < max((later for _, later in self._steps), default=0)
        return early and not _shares_step(self._steps, links)

    def _parked(self, steps: dict[tuple[int, int], Floats]) -> bool:
        """Every graph has a node for the moment. If it lasts, its links are in the next one too."""
        for (parent, _), step in steps.items():
            earlier, self._leaf = self._leaf, (parent, step)
            places = [np.eye(4), earlier[1]] if earlier[0] == parent else [np.eye(4)]
            return any(np.abs(se3.log(se3.between(p, step))).max() < _STILL for p in places)
        return False


def detected(detection: Any, robot: int, mount: Floats, note: messages.Note) -> Observations:
    """Of a LandmarkDetection."""
    ends = Targets(robot, messages.nanoseconds(detection.header.stamp), note)
    ends.add(_landmark_name(detection.id))
    pose, covariance = messages.poses_from([detection.pose.pose]), detection.pose.covariance
    oriented = np.array([min(covariance[21::7]) < 1 / _UNMEASURED])
    return sighted(ends, mount, pose, messages.squares_from([covariance]), oriented, note)


def _landmark_name(number: int) -> str:
    return f"landmark:{number}"


def _field(message: Any, name: str, in_ros1: str) -> Any:
    return getattr(message, in_ros1 if hasattr(message, in_ros1) else name)


def _steps_of(links: Iterable[_Link]) -> Iterator[tuple[tuple[int, int], Floats]]:
    """The neighbour links, each from its lower id."""
    return ((_pair(row), _upwards(*row)) for row in links if _KINDS[row[2].type] == Kind.ODOMETRY)


def _shares_step(known: dict[_Pair, Floats], links: list[_Link]) -> bool:
    heard = ((known.get(ends), step) for ends, step in _steps_of(links))
    return any(old is not None and np.allclose(old, step, atol=1e-5) for old, step in heard)


def _pair(row: _Link) -> _Pair:
    return min(row[:2]), max(row[:2])


def _upwards(src: int, dst: int, link: Any) -> Floats:
    pose = messages.transforms_from([link.transform])[0]
    return pose if src < dst else se3.inverse(pose)


def _numbers(row: _Link) -> tuple[float, ...]:
    p, q = row[2].transform.translation, row[2].transform.rotation
    return row[0], p.x, p.y, p.z, q.x, q.y, q.z, q.w


def _alike(earlier: list[_Link], later: list[_Link]) -> bool:
    if list(map(_numbers, earlier)) == list(map(_numbers, later)):
        return True
    a, b = (np.array([_upwards(*row) for row in rows]) for rows in (earlier, later))
    close = np.abs(a[:, None] - b).max(axis=(2, 3)) < _ROUNDING
    return bool(close.any(axis=0).all() and close.any(axis=1).all())


def _information(translation_first: Floats) -> Floats:
    information = noise.swap_blocks(translation_first)
    weak = np.einsum("nii->ni", information) <= _UNMEASURED
    planar = weak[:, OFF_PLANE].all(axis=1) & ~weak[:, IN_PLANE].any(axis=1)
    information[planar] *= np.outer(*[np.isin(range(6), IN_PLANE)] * 2)
    return information
