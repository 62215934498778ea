"""A mission in one bag, or in one a robot, as what each robot's back-end would have heard."""

from __future__ import annotations

import heapq
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cord_ros.arrays import Floats
from cord_ros.errors import CordError
from cord_ros.formats.bag import Bag, Message
from cord_ros.formats.bag_search import find_bags, joined
from cord_ros.formats.message_types import known_types
from cord_ros.formats.routes import Route, find_routes
from cord_ros.frontends.intake import Intake
from cord_ros.frontends.messages import ODOMETRY, odometry_from_message
from cord_ros.frontends.scans import POINT_CLOUD
from cord_ros.frontends.settings import FrontendSettings
from cord_ros.graph.factors import Factors
from cord_ros.graph.keys import MAX_ROBOTS, robot_of


@dataclass(frozen=True)
class Entry:
    """One input for one robot, with its front-end already adapted."""

    time: float  # seconds since its bag began
    robot: int
    factors: Factors | None = None
    odometry: tuple[int, Floats] | None = None
    scan: bytes | None = None  # a PointCloud2 as CDR


class Recording:
    """Only inputs are read: a bag's paths, markers, TF, map and neighbour packets never are."""

    def __init__(
        self, paths: Sequence[Path], settings: FrontendSettings, mapping: Sequence[str] = ()
    ) -> None:
        self.bags: list[Bag] = []
        for path in paths:
            if not (found := find_bags(path)):
                raise CordError(f"no bag at {path}. To read several graph files, give their folder")
            self.bags += [bag for bag in found if bag not in self.bags]
        self.bags = joined(self.bags)
        self.routes = find_routes(self.bags, settings, mapping)
        self.faults: Counter[str] = Counter()  # of the last reading
        self._settings = settings
        self._starts = {bag.path: bag.contents()[1] for bag in self.bags}
        self.clock = self._starts[self.routes[0].bag.path]  # nanoseconds at time 0

    def entries(self, scans: bool = False) -> Iterator[Entry]:
        """In order of time. Bags play side by side, as robots' clocks need not agree."""
        self.faults.clear()
        routes = [r for r in self.routes if scans or r.stream.type != POINT_CLOUD]
        intakes = {r.robot: Intake(r.robot or 0, self._settings, self._note) for r in routes}
        for time, route, message in self.messages(routes):
            robot, kind = route.robot or 0, route.stream.type
            with message.decoded() as content:
                if kind == ODOMETRY:
                    entries = [Entry(time, robot, odometry=odometry_from_message(content))]
                elif kind == POINT_CLOUD:  # written anew, as it may be from ROS 1
                    raw = bytes(known_types().serialize_cdr(content, kind))
                    entries = [Entry(time, robot, scan=raw)]
                else:
                    entries = self._dealt(time, route, intakes[route.robot].convert(kind, content))
            yield from entries

    def messages(self, routes: Sequence[Route]) -> Iterator[tuple[float, Route, Message]]:
        def of(path: Path) -> Iterator[tuple[float, Route, Message]]:
            own = {route.stream: route for route in routes if route.bag.path == path}
            for message in next(iter(own.values())).bag.messages(own) if own else ():
                yield (message.time - self._starts[path]) / 1e9, own[message.stream], message

        return heapq.merge(*map(of, self._starts), key=lambda row: row[0])

    def _dealt(self, time: float, route: Route, factors: Factors) -> list[Entry]:
        """A factor goes to the topic's robot if it touches it, and else to that of its `src`."""
        owner = robot_of(factors.src)
        if route.robot is not None:
            owner = np.where(factors.touching(route.robot), route.robot, owner)
        self._note("robot id out of range", int((owner >= MAX_ROBOTS).sum()))
        robots = np.unique(owner[owner < MAX_ROBOTS]).tolist()
        return [Entry(time, robot, factors[owner == robot]) for robot in robots]

    def _note(self, rule: str, count: int) -> None:
        if count:
            self.faults[rule] += count
