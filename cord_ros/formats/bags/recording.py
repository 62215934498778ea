"""A mission in one bag, or in one a robot, as what each robot's back-end would have heard."""

from __future__ import annotations

import heapq
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from cord_ros.errors import CordError
from cord_ros.factors.batch import Factors
from cord_ros.factors.keys import BY_STAMP, MAX_ROBOTS, NO_STAMP, index_of, robot_of
from cord_ros.factors.kinds import Kind
from cord_ros.factors.observations import Observations
from cord_ros.formats.bags.bag import Bag, Message, Stream
from cord_ros.formats.bags.message_types import known_types, make
from cord_ros.formats.bags.routes import GRAPHS, Route, find_routes
from cord_ros.formats.bags.search import find_bags, joined
from cord_ros.formats.bags.tf import read_mounts, seek_mount
from cord_ros.frontends import sensors
from cord_ros.frontends.intake import FrontendInput
from cord_ros.frontends.laser_scan import LASER_SCAN, scan_from_message
from cord_ros.frontends.messages import ODOMETRY
from cord_ros.frontends.mounts import TF, frame_name
from cord_ros.frontends.scans import POINT_CLOUD, in_frame, scanner_pose
from cord_ros.frontends.settings import FrontendSettings
from cord_ros.laser.matching.scan import Scan
from cord_ros.support.arrays import Floats


@dataclass(frozen=True)
class Entry:
    """One input for one robot, with its front-end already adapted."""

    time: float  # seconds since its bag began
    robot: int
    factors: Factors | None = None
    odometry: tuple[int, Floats] | None = None
    scan: bytes | None = None  # a PointCloud2 as CDR
    laser: Scan | None = None
    observations: Observations | None = None


class Faults(Counter[str]):
    """How often each rule repaired or dropped an input, and in whose input."""

    def __init__(self) -> None:
        super().__init__()
        self.sources: dict[str, set[str]] = defaultdict(set)  # "" stands for all of it

    def note(self, rule: str, count: int, source: str) -> None:
        self[rule] += count
        self.sources[rule].add(source)


class Recording:
    """Only inputs are read: a bag's paths, markers, map and neighbour packets never are."""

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
        self.faults = Faults()  # of the last reading
        self._settings = settings
        self._starts = {bag.path: bag.contents()[1] for bag in self.bags}
        self.clock = self._starts[self.routes[0].bag.path]  # nanoseconds at time 0

    def intake(self, robot: int | None) -> FrontendInput:
        """One that knows the robot's mounts and its base, wherever in the bags they come."""
        own = [route for route in self.routes if robot in (None, route.robot)]
        base = next((route.base for route in own if route.base), "") if robot is not None else ""
        note = partial(self.note, source=self._source(robot))
        intake = FrontendInput(robot or 0, replace(self._settings, tf_odometry=base), note)
        mounts, spaces = intake.mounts, {}
        for bag in (bag for bag in self.bags if any(route.bag == bag for route in own)):
            alone = len({route.robot for route in self.routes if route.bag == bag} - {None}) < 2
            spaces[bag.path] = None if alone else {route.namespace for route in own}
            read_mounts(bag, spaces[bag.path], mounts)
        for route in (route for route in own if route.stream.type == ODOMETRY and not base):
            for content in _first(route):
                base = frame_name(content.child_frame_id)
        mounts.base = base
        for route in (route for route in own if route.stream.type in (LASER_SCAN, POINT_CLOUD)):
            for content in _first(route):
                if base and (frame := frame_name(content.header.frame_id)):
                    seek_mount(route.bag, spaces[route.bag.path], mounts, frame)
        return intake

    def _source(self, robot: int | None) -> str:
        """What to call one robot's share of the input, unless that is all of it."""
        own = [route for route in self.routes if route.robot == robot]
        if robot is None or len(own) == len(self.routes):
            return ""
        return f"robot {robot} in {', '.join(sorted({route.bag.path.name for route in own}))}"

    def entries(self, scans: bool = False) -> Iterator[Entry]:
        """In order of time. Bags play side by side, as robots' clocks need not agree."""
        graphs = {route.robot for route in self.routes if route.stream.type in GRAPHS}
        return _keyframes_first(self._read(scans), graphs)

    def _read(self, scans: bool) -> Iterator[Entry]:
        self.faults.clear()
        self.faults.sources.clear()
        routes = [r for r in self.routes if scans or r.stream.type != POINT_CLOUD]
        intakes = {robot: self.intake(robot) for robot in {route.robot for route in routes}}
        if None in intakes and len(intakes) > 1:  # a shared topic has no base of its own
            intakes[None].mounts = intakes[min(r for r in intakes if r is not None)].mounts
        for robot, intake in intakes.items():
            if robot is not None and (antenna := intake.sensors.antenna()):
                yield Entry(0.0, robot, observations=antenna)
        for time, route, message in self.messages(routes):
            robot, kind, intake = route.robot or 0, route.stream.type, intakes[route.robot]
            with message.decoded() as content:
                if route.tags or kind in sensors.TYPES:
                    seen = intake.sensors.convert(kind, content, route.stream.topic)
                    entries = [Entry(time, robot, observations=self._dated(s, route)) for s in seen]
                elif kind in (ODOMETRY, TF):
                    entries = [
                        Entry(time, robot, odometry=s) for s in intake.odometry(kind, content)
                    ]
                elif kind == LASER_SCAN:
                    mount = scanner_pose(content, self._settings, intake.mounts)
                    entries = [Entry(time, robot, laser=scan_from_message(content, mount))]
                elif kind == POINT_CLOUD:
                    entries = [Entry(time, robot, scan=self._scan(robot, intake, content))]
                else:
                    entries = self._dealt(time, route, intake.convert(kind, content))
                    seen = intake.observations(kind, content)
                    entries += [Entry(time, robot, observations=some) for some in seen]
            yield from entries

    def _dated(self, seen: Observations, route: Route) -> Observations:
        """Nothing relates two bags' times, so robots in different bags must share a clock."""
        factors, beside = seen.factors, [r.robot or 0 for r in self.routes if r.bag == route.bag]
        apart = ~np.isin(robot_of(factors.dst), beside) & (index_of(factors.dst) == BY_STAMP)
        apart &= factors.dst_stamp == NO_STAMP
        factors.dst_stamp[apart] = factors.src_stamp[apart]
        return seen

    def _scan(self, robot: int, intake: FrontendInput, cloud: Any) -> bytes:
        """Written anew, as it may be from ROS 1, and as the node that gets it has no /tf_static."""
        if self._settings.scan_pose == FrontendSettings.scan_pose:
            mount = scanner_pose(cloud, self._settings, intake.mounts)
            cloud = in_frame(make, cloud, mount, played_frames(robot)[1])
        return bytes(known_types().serialize_cdr(cloud, POINT_CLOUD))

    def messages(self, routes: Sequence[Route]) -> Iterator[tuple[float, Route, Message]]:
        def of(bag: Bag) -> Iterator[tuple[float, Route, Message]]:
            own: dict[Stream, list[Route]] = defaultdict(list)  # robots may share a /tf
            for route in (route for route in routes if route.bag == bag):
                own[route.stream].append(route)
            for message in bag.messages(own) if own else ():
                for route in own[message.stream]:
                    yield (message.time - self._starts[bag.path]) / 1e9, route, message

        return heapq.merge(*map(of, self.bags), key=lambda row: row[0])

    def _dealt(self, time: float, route: Route, factors: Factors) -> list[Entry]:
        """A factor goes to the topic's robot if it touches it, and else to that of its `src`."""
        owner = factors.teller
        if route.robot is not None:
            owner = np.where(factors.touching(route.robot), route.robot, owner)
        self.note("robot id out of range", int((owner >= MAX_ROBOTS).sum()))
        robots = np.unique(owner[owner < MAX_ROBOTS]).tolist()
        return [Entry(time, robot, factors[owner == robot]) for robot in robots]

    def note(self, rule: str, count: int, source: str = "") -> None:
        if count:
            self.faults.note(rule, count, source)


def _first(route: Route) -> Iterator[Any]:
    """The topic's first message, if it has one."""
    for message in islice(route.bag.messages([route.stream]), 1):
        with message.decoded() as content:
            yield content


def played_frames(robot: int) -> tuple[str, str]:
    """The odometry frame and the base that a robot's entries are played in."""
    return f"robot{robot}/odom", f"robot{robot}/base_link"


def played_scanner(robot: int) -> str:
    return f"robot{robot}/laser"


def _keyframes_first(entries: Iterator[Entry], robots: set[int | None]) -> Iterator[Entry]:
    """Closures wait for these robots' first odometry factors, or they would name cut keyframes."""
    held: dict[int | None, list[Entry]] = {robot: [] for robot in robots}
    time = 0.0
    for entry in entries:
        time = entry.time
        if entry.factors is None or entry.robot not in held:
            yield entry
        elif (entry.factors.kind == Kind.ODOMETRY).any():
            yield from (replace(e, time=time) for e in (entry, *held.pop(entry.robot)))
        else:
            held[entry.robot].append(entry)
    yield from (replace(entry, time=time) for waiting in held.values() for entry in waiting)
