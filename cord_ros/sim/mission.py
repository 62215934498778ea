"""What a team's front-ends report, and when."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from cord_ros.arrays import Floats
from cord_ros.graph.factors import Factors
from cord_ros.graph.keys import robot_of
from cord_ros.graph.pose_graph import PoseGraph


@dataclass(frozen=True)
class Report:
    """Something that one robot's front-end hands to its back-end."""

    time: float  # seconds since the mission began
    robot: int
    factors: Factors | None = None
    odometry: tuple[int, Floats] | None = (
        None  # stamp in nanoseconds, and pose in the odometry frame
    )


def reports_of(graph: PoseGraph, duration: float = 0.0, both_ends: bool = False) -> list[Report]:
    """A graph as its robots would report it, in order of time.

    The trajectories grow side by side over `duration` seconds, or are there at once. A factor
    between two robots goes to the robot of its `src` alone, unless `both_ends`.
    """
    factors = _merged_repeats(graph.factors)
    src, dst = graph.rows(factors.src), graph.rows(factors.dst)
    if graph.stamps is not None:
        factors = replace(factors, src_stamp=graph.stamps[src], dst_stamp=graph.stamps[dst])
    _, first, owner, sizes = np.unique(
        robot_of(graph.keys), return_index=True, return_inverse=True, return_counts=True
    )
    born = duration * (np.arange(len(graph.keys)) - first[owner]) / np.maximum(sizes[owner] - 1, 1)
    times = np.round(np.maximum(born[src], born[dst]), 1)
    reports = []
    for robot in graph.robots:
        rows = np.flatnonzero(
            factors.touching(robot) if both_ends else robot_of(factors.src) == robot
        )
        rows = rows[np.argsort(times[rows], kind="stable")]
        moments, starts = np.unique(times[rows], return_index=True)
        for time, batch in zip(moments, np.split(rows, starts[1:])):
            reports.append(Report(float(time), robot, factors[batch]))
    return sorted(reports, key=lambda report: report.time)


def _merged_repeats(factors: Factors) -> Factors:
    """An agent counts a repeat once, but a graph counts every row: add their information up."""
    bits = factors.measurement.reshape(-1, 16).view(np.int64)
    _, first, slot = np.unique(
        np.column_stack([factors.src, factors.dst, bits]),
        axis=0,
        return_index=True,
        return_inverse=True,
    )
    information = np.zeros((len(factors), 6, 6))
    np.add.at(information, first[slot.ravel()], factors.information)
    return replace(factors, information=information)[np.sort(first)]
