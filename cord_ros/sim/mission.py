"""What a team's front-ends report, and when."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from cord_ros.errors import CordError
from cord_ros.factors.batch import Factors
from cord_ros.factors.keys import NO_STAMP, is_landmark, robot_of
from cord_ros.factors.kinds import Kind
from cord_ros.factors.observations import Observations
from cord_ros.factors.pose_graph import PoseGraph
from cord_ros.laser.matching.scan import Scan
from cord_ros.support.arrays import Floats, Ints


@dataclass(frozen=True)
class Report:
    """Something that one robot's front-end hands to its back-end."""

    time: float  # seconds since the mission began
    robot: int
    factors: Factors | None = None
    odometry: tuple[int, Floats] | None = (
        None  # stamp in nanoseconds, and pose in the odometry frame
    )
    laser: Scan | None = None
    observations: Observations | None = None


def reports_of(
    graph: PoseGraph, duration: float = 0.0, both_ends: bool = False, born: Floats | None = None
) -> list[Report]:
    """A graph as its robots would report it, in order of time.

    The trajectories grow side by side over `duration` seconds, or are there at once. Or each
    pose is `born` at a time of its own. A factor between two robots goes to the robot of its `src`
    alone, unless `both_ends`.
    """
    graph = graph.whole
    factors = _merged_repeats(graph.factors)
    src, dst = graph.rows(factors.src), graph.rows(factors.dst)
    if graph.stamps is not None:
        factors = replace(factors, src_stamp=graph.stamps[src], dst_stamp=graph.stamps[dst])
    _, first, owner, sizes = np.unique(
        robot_of(graph.keys), return_index=True, return_inverse=True, return_counts=True
    )
    share = (np.arange(len(graph.keys)) - first[owner]) / np.maximum(sizes[owner] - 1, 1)
    born = duration * share if born is None else np.append(born, share[len(born) :])
    born[is_landmark(graph.keys)] = 0.0
    times = np.round(np.maximum(born[src], born[dst]), 1)
    reports, seen = [], factors.is_observed | is_landmark(factors.dst)
    for robot in graph.robots:
        told = factors.touching(robot) if both_ends else factors.teller == robot
        told |= is_landmark(factors.src)
        reports += _batches(robot, factors[told & ~seen], times[told & ~seen])
        for batch in _batches(robot, factors[told & seen], times[told & seen]):
            assert batch.factors is not None
            observations = Observations.among(batch.factors, graph.landmarks)
            reports.append(Report(batch.time, robot, observations=observations))
    return sorted(reports, key=lambda report: report.time)


def moments_of(graph: PoseGraph) -> Floats | None:
    """When each pose was reached. Where robots' stamps do not overlap, all start together."""
    if graph.stamps is None or (graph.stamps == NO_STAMP).any():
        return None
    robots = robot_of(graph.keys)
    first, last = (
        graph.stamps[robots.searchsorted(robots, s) - (s == "right")] for s in ("left", "right")
    )
    return (graph.stamps - (first if first.max() > last.min() else first.min())) / 1e9


def reports_as_listed(factors: Factors, robots: Ints, times: Floats) -> list[Report]:
    """Each factor told to its own robot at its own time, in order of time."""
    reports = []
    for robot in np.unique(robots).tolist():
        reports += _batches(robot, factors[robots == robot], times[robots == robot])
    return sorted(reports, key=lambda report: report.time)


def _batches(robot: int, factors: Factors, times: Floats) -> list[Report]:
    rows = np.argsort(times, kind="stable")
    moments, starts = np.unique(times[rows], return_index=True)
    batches = np.split(rows, starts[1:])
    return [Report(float(time), robot, factors[batch]) for time, batch in zip(moments, batches)]


def true_routes(graph: PoseGraph, reports: Sequence[Report]) -> dict[int, Floats]:
    """Rows of seconds, x, y and z by robot: it is at a pose when its odometry first gets there."""
    assert graph.truth is not None
    reached = np.full(len(graph.keys), np.inf)
    for report in reports:
        if (factors := report.factors) is not None:
            ends = np.maximum(factors.src, factors.dst)[factors.kind == Kind.ODOMETRY]
            np.minimum.at(reached, graph.rows(ends), report.time)
    places, routes = np.column_stack([reached, graph.truth[:, :3, 3]]), {}
    for robot in graph.robots:
        route = places[(robot_of(graph.keys) == robot) & np.isfinite(places).all(axis=1)]
        if not len(route):
            raise CordError(f"--radio needs odometry with true poses, and robot {robot} has none")
        routes[robot] = route[np.argsort(route[:, 0], kind="stable")]
    return routes


def _merged_repeats(factors: Factors) -> Factors:
    """An agent counts a repeat once, but a graph counts every row: add their information up."""
    values = factors.measurement.reshape(-1, 16), factors.point, factors.distance
    bits = np.column_stack(values).view(np.int64)
    _, first, slot = np.unique(
        np.column_stack([factors.src, factors.dst, bits]),
        axis=0,
        return_index=True,
        return_inverse=True,
    )
    information = np.zeros((len(factors), 6, 6))
    np.add.at(information, first[slot.ravel()], factors.information)
    return replace(factors, information=information)[np.sort(first)]
