"""What a run ends with, whether the team was simulated or live."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from cord_ros.arrays import Bools, Floats, Ints
from cord_ros.formats.records import seen_earlier
from cord_ros.formats.symbols import serial_of
from cord_ros.formats.timeline import Timeline, squares_after_fit
from cord_ros.geometry import se3
from cord_ros.graph.factors import Factors, Kind
from cord_ros.graph.keys import robot_of
from cord_ros.graph.pose_graph import PoseGraph
from cord_ros.graph.problem import Problem
from cord_ros.inputs.screening import default_information
from cord_ros.laser.grid import Grid
from cord_ros.settings import Settings
from cord_ros.solver.initialise import chained
from cord_ros.solver.linear import components
from cord_ros.views import Closures, Fate


class Sample(NamedTuple):
    """One row of a run's trace. NaN where the driver cannot tell."""

    tick: int
    cost: float
    kinetic: float = float("nan")
    potential: float = float("nan")
    bytes_sent: int = 0


def with_default_noise(graph: PoseGraph, settings: Settings) -> PoseGraph:
    """Give the factors that state no information what an agent would."""
    factors = graph.factors
    default = default_information(factors.kind, settings)
    information = factors.information.copy()
    for block in (np.s_[:, :3, :3], np.s_[:, 3:, 3:]):
        missing = ~information[block].any(axis=(1, 2))
        information[block][missing] = default[block][missing]
    return replace(graph, factors=replace(factors, information=information))


def renumbered(graph: PoseGraph) -> PoseGraph:
    """With ids from 0, as g2o's are 32 bits."""
    return replace(graph, ids=np.arange(len(graph.keys), dtype=np.uint64))


def rejected_rows(factors: Factors, views: Iterable[Closures]) -> Bools:
    """Which factors any robot has rejected."""
    rejected = np.zeros(len(factors), bool)
    parts = [
        (v.src[o], v.dst[o], v.measurement[o]) for v in views for o in [v.fate == Fate.REJECTED]
    ]
    if not any(len(part[0]) for part in parts):
        return rejected
    src, dst, measurement = map(np.concatenate, zip(*parts))
    rows = np.flatnonzero((factors.kind != Kind.ODOMETRY) & np.isin(factors.src, [src, dst]))
    rejected[rows] = seen_earlier(
        np.concatenate([src, factors.src[rows]]),
        np.concatenate([dst, factors.dst[rows]]),
        np.concatenate([measurement, factors.measurement[rows]]),
        np.repeat([0, 1], [len(src), len(rows)]),
    )[len(src) :]
    return rejected


@dataclass(frozen=True)
class Result:
    graph: PoseGraph
    estimate: Floats  # (n, 4, 4), a row a key; NaN where no robot holds the pose
    rejected: Bools  # a row a factor
    settings: Settings
    ticks: int
    converged: bool
    bytes_sent: int
    trace: list[Sample] = field(default_factory=list)
    details: dict[str, Any] = field(default_factory=dict)  # further entries of the report
    cloud: Floats | None = None  # (k, 3) points of the map, if there were scans
    timeline: Timeline | None = None  # of a mission with true poses, played at its own times
    grid: Grid | None = None  # from the laser front-end
    scan_poses: dict[int, tuple[Ints, Floats]] = field(default_factory=dict)  # with their stamps

    @cached_property
    def placed(self) -> Bools:
        return np.asarray(np.isfinite(self.estimate).all(axis=(1, 2)))

    @cached_property
    def poses(self) -> Floats:
        """The estimate. A pose that no robot holds stays at its vertex, or at the origin."""
        fallback = np.eye(4) if self.graph.guess is None else self.graph.guess
        return np.where(self.placed[:, None, None], self.estimate, fallback)

    @cached_property
    def ends(self) -> Ints:
        """(m, 2) rows of each factor's poses."""
        factors = self.graph.factors
        return self.graph.rows(np.column_stack([factors.src, factors.dst]))

    @cached_property
    def cost(self) -> float:
        """Of `poses`, over the factors that were not rejected."""
        return self._cost_of(~self.rejected)

    @property
    def cost_so_far(self) -> float:
        """For the trace of a growing graph: without the factors whose poses are yet to come."""
        return self._cost_of(~self.rejected & self.placed[self.ends].all(axis=1))

    def _cost_of(self, counted: Bools) -> float:
        s = self.settings
        problem = Problem.of(with_default_noise(self.graph, s), s.metric, s.weights)
        return problem.value(self.poses, counted)

    @property
    def stamps(self) -> Ints:
        """Nanoseconds. A robot whose input has none gets each pose's id as seconds."""
        ids, stamps, robot = self.graph.ids, self.graph.stamps, robot_of(self.graph.keys)
        serial = serial_of(ids)
        counted = (serial if serial.max() < 2**32 else np.arange(len(ids))) * 10**9
        if stamps is None:
            return counted
        for own in (robot == r for r in self.graph.robots):
            known = own & (stamps >= 0)
            if known.any():
                between = np.interp(np.flatnonzero(own), np.flatnonzero(known), stamps[known])
                counted[own] = np.where(known[own], stamps[own], between.astype(np.int64))
        return counted

    @cached_property
    def parts(self) -> list[dict[str, Any]]:
        """The sets of poses that kept factors join, largest first. Priors join through the map."""
        count, kept = len(self.poses), ~self.rejected
        src = np.where(self.graph.factors.is_prior, count, self.ends[:, 0])
        labels = components(count + 1, src[kept], self.ends[kept, 1])[:count]
        order = np.argsort(labels, kind="stable")
        groups = np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)
        return [
            {
                "first_id": int(self.graph.ids[rows[0]]),
                "poses": len(rows),
                "robots": np.unique(robot_of(self.graph.keys[rows])).tolist(),
            }
            for rows in sorted(groups, key=len, reverse=True)
        ]

    @cached_property
    def errors(self) -> dict[str, float]:
        """Metres RMS from the truth, if known, after one rigid fit.

        `before` is dead reckoning, with each robot put at its true start, or fitted to its true
        positions where that is not known.
        """
        truth = self.graph.truth
        if truth is None:
            return {}
        robot, factors = robot_of(self.graph.keys), self.graph.factors
        own = (factors.kind == Kind.ODOMETRY) & (robot_of(factors.src) == robot_of(factors.dst))
        src, dst = self.ends[own].T
        first = components(len(robot), src, dst)
        reckoned = chained(len(robot), src, dst, factors.measurement[own])
        positions, start = truth[:, :3, 3], truth[first]
        known = np.isfinite(positions).all(axis=1)
        for chain in np.unique(first[known & ~np.isfinite(start).all(axis=(1, 2))]):
            rows = known & (first == chain)
            start[rows] = se3.fit(reckoned[rows, :3, 3], positions[rows])
        return {
            "error_before": rms_after_fit((start @ reckoned)[known], positions[known]),
            **(self.timeline.errors if self.timeline else {}),
            "error_after": rms_after_fit(self.poses[known], positions[known]),
        }

    def with_small_ids(self) -> Result:
        """The poses counted from 0, robot by robot. The stamps stay what they were."""
        return replace(self, graph=replace(renumbered(self.graph), stamps=self.stamps))

    def report(self) -> dict[str, Any]:
        return {
            "cost": self.cost,
            "ticks": int(self.ticks),
            "converged": bool(self.converged),
            "bytes_sent": int(self.bytes_sent),
            "robots": self.graph.robots,
            "poses": len(self.poses),
            "factors": len(self.graph.factors),
            **self.errors,
            **self.details,
            "settings": asdict(self.settings),
            "parts": self.parts,
            "rejected": self.graph.ids[self.ends[self.rejected]].tolist(),
            **(self.timeline.report() if self.timeline else {}),
        }


def rms_after_fit(poses: Floats, positions: Floats) -> float:
    return float(np.sqrt(squares_after_fit(poses[:, :3, 3], positions).mean()))
