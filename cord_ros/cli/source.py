"""A command's input once it is read: a graph, and what each robot's front-end reports."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from cord_ros.emulation.reach import Coverage
from cord_ros.factors.keys import index_of, robot_of
from cord_ros.factors.pose_graph import PoseGraph
from cord_ros.formats.bags.recording import Entry
from cord_ros.formats.results.result import Result
from cord_ros.formats.results.timeline import Timeline
from cord_ros.frontends.scans import ScanMap, downsampled
from cord_ros.inputs.prior_map import PriorMap
from cord_ros.interface.views import Trajectory
from cord_ros.sim.mission import Report
from cord_ros.sim.survey import Survey
from cord_ros.support.arrays import Floats, Ints


@dataclass(frozen=True)
class Scanned:
    """A mission with scans. They are too many to hold, so each use reads them again."""

    entries: Callable[[], Iterable[Entry]]  # in order of time
    robots: Collection[int]
    scanning: Collection[int]
    truth: Callable[[Ints, Ints], Floats] | None = None  # by robots and stamps, to score a result


@dataclass(frozen=True)
class Input:
    name: str
    graph: PoseGraph
    reports: list[Report]  # in order of time
    start: Floats | None = None  # a pose a key, for --start chordal and file
    clock: int | None = None  # a bag's first time, in nanoseconds
    scans: dict[int, ScanMap] = field(default_factory=dict)  # by robot
    timed: bool = False  # the reports have the mission's own times, which are to be kept
    coverage: Coverage | None = None  # for --radio
    scanned: Scanned | None = None  # for the laser front-end
    seconds: float = 0.0  # that it lasts
    survey: Survey | None = None  # what that made of it
    prior: PriorMap | None = None  # whose poses are in the graph

    @property
    def duration(self) -> float:
        return self.reports[-1].time if self.reports and not self.scanned else self.seconds

    @property
    def scanners(self) -> dict[int, Floats]:
        """The mount of each robot that runs the laser front-end."""
        mounts = self.survey.scanners if self.survey else {}
        return {robot: mounts[robot] for robot in self.graph.robots if robot in mounts}

    def timeline(self) -> Timeline | None:
        """An empty one, if there is an error to follow over time."""
        if not (self.timed and self.duration) or self.graph.truth is None:
            return None
        contacts = self.coverage.contacts() if self.coverage else None
        return Timeline(self.graph, self.duration, contacts)

    def mapped(self, result: Result) -> Result:
        """With whatever the scans add to it."""
        result = replace(
            result,
            cloud=self.cloud(result),
            attachments=self.prior.attachments if self.prior else [],
        )
        if self.scanned and self.scanned.truth:
            truth, today = np.full_like(result.poses, np.nan), ~result.graph.earlier
            truth[today] = self.scanned.truth(
                robot_of(result.graph.keys[today]), result.stamps[today]
            )
            result = replace(result, graph=replace(result.graph, truth=truth))
        return self.survey.mapped(result) if self.survey else result

    def cloud(self, result: Result) -> Floats | None:
        """The map of the bag's point clouds."""
        parts, keys, poses = [], result.graph.keys, result.poses
        for robot, scans in self.scans.items():
            own = robot_of(keys) == robot
            parts.append(scans.points(Trajectory(index_of(keys[own]), keys[:0], poses[own])))
        return downsampled(np.concatenate(parts), scans.voxel) if parts else None
