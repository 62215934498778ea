"""What a run ends with, whether the team was simulated or live."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, astuple, dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from cord_ros.errors import CordError
from cord_ros.factors.batch import Factors
from cord_ros.factors.calibration import Calibration
from cord_ros.factors.closure_list import ClosureList
from cord_ros.factors.keys import MAX_IDS, index_of, robot_of
from cord_ros.factors.kinds import LISTED, POINTED, Kind
from cord_ros.factors.landmarks import key_of
from cord_ros.factors.noise import swap_blocks
from cord_ros.factors.pose_graph import PoseGraph
from cord_ros.factors.problem import Problem
from cord_ros.formats.graphs.records import seen_earlier
from cord_ros.formats.graphs.symbols import serial_of
from cord_ros.formats.results.accuracy import dead_reckoning, error_of
from cord_ros.formats.results.closure_table import index_of_closures
from cord_ros.formats.results.timeline import Timeline
from cord_ros.inputs.corrections import Correction
from cord_ros.inputs.prior_map import PriorMap
from cord_ros.inputs.records import names_for
from cord_ros.inputs.screening import default_information
from cord_ros.interface.views import Closures, Landmarks, Trajectory, Verdict, metres_unsure
from cord_ros.laser.mapping.grid import Grid
from cord_ros.outliers.marginals import Marginals
from cord_ros.settings import Settings
from cord_ros.solver.linear import components
from cord_ros.store.gauge import GIVEN_FRAME, WORLD_FRAME
from cord_ros.store.team_graph import TeamGraph
from cord_ros.support.arrays import Bools, Floats, Ints, locate
from cord_ros.support.work import finish


class TraceRow(NamedTuple):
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
    for block, stated in ((np.s_[:, :3, :3], POINTED[factors.kind]), (np.s_[:, 3:, 3:], False)):
        missing = ~(information[block].any(axis=(1, 2)) | stated)
        information[block][missing] = default[block][missing]
    return replace(graph, factors=replace(factors, information=information))


def renumbered(graph: PoseGraph) -> PoseGraph:
    """With ids from 0, as g2o's are 32 bits."""
    return replace(graph, ids=np.arange(len(graph.keys), dtype=np.uint64))


def gathered(keys: Ints, trajectories: Mapping[int, Trajectory], prior: PriorMap | None) -> Floats:
    """Each key's pose in its robot's trajectory or in the prior map; NaN where it is in neither."""
    poses = prior.poses_of(keys) if prior else np.full((len(keys), 4, 4), np.nan)
    for robot, trajectory in trajectories.items():
        own = np.flatnonzero(robot_of(keys) == robot)
        rows, found = locate(trajectory.indices, index_of(keys[own]))
        poses[own[found]] = trajectory.poses[rows[found]]
    return poses


def rejected_rows(factors: Factors, views: Iterable[Closures]) -> Bools:
    """Which factors any robot has rejected."""
    rejected = np.zeros(len(factors), bool)
    parts = [
        (v.src[o], v.dst[o], v.measurement[o])
        for v in views
        for o in [v.verdict == Verdict.REJECTED]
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
    trace: list[TraceRow] = field(default_factory=list)
    details: dict[str, Any] = field(default_factory=dict)  # further entries of the report
    cloud: Floats | None = None  # (k, 3) points of the map, if there were scans
    timeline: Timeline | None = None  # of a mission with true poses, played at its own times
    grid: Grid | None = None  # from the laser front-end
    scan_poses: dict[int, tuple[Ints, Floats]] = field(default_factory=dict)  # with their stamps
    waiting: Bools | None = None  # a row a factor: neither used nor rejected
    # By robot, from their statuses: the noise scale, and the metres to a map about as likely.
    noise_scales: Floats = field(default_factory=lambda: np.ones(MAX_IDS + 1))
    unsure: Floats = field(default_factory=lambda: np.zeros(MAX_IDS + 1))
    corrections: dict[int, Correction] = field(default_factory=dict)  # by the row of a factor
    attachments: list[tuple[int, bytes]] = field(default_factory=list)  # submaps, with their robots
    verdicts: Ints | None = None  # the verdict of each of the graph's observations
    landmarks: Landmarks = field(default_factory=Landmarks.none)  # in any frames

    def as_observed_by(self, listed: ClosureList, landmarks: Sequence[Landmarks]) -> Result:
        """With one robot's list of verdicts, and the landmarks of each."""
        seen, first = self.graph.observations, len(self.graph.factors)
        # Robots that were given streams may have found other poses of their teammates.
        ends, found = (listed.src.tolist(), listed.dst.tolist()), listed.verdict.tolist()
        rows = [*zip(*ends, found), *zip(*ends[::-1], found)]
        rough = {(src, dst >> 32): verdict for src, dst, verdict in rows}
        pairs = zip(seen.src.tolist(), robot_of(seen.dst).tolist())
        verdicts = np.where(
            seen.is_prior, Verdict.KEPT, [rough.get(p, Verdict.WAITING) for p in pairs]
        )
        index = index_of_closures(self.graph)
        for name, verdict in zip(listed.names, found):
            with suppress(CordError):
                verdicts[[row - first for row in index.rows(name) if row >= first]] = verdict
        return replace(self, verdicts=verdicts, landmarks=Landmarks.union(landmarks))

    @cached_property
    def whole(self) -> Result:
        """As of the graph's `whole`, whose ranges are then calibrated."""
        if (graph := self.graph.whole) is self.graph:
            return self
        count, verdicts = len(self.poses), self.verdicts
        verdicts = (
            np.full(len(self.graph.observations), Verdict.WAITING) if verdicts is None else verdicts
        )
        estimate = np.full((len(graph.keys), 4, 4), np.nan)
        rows, found = locate(graph.keys, np.array([key_of(n) for n in self.landmarks.names], int))
        estimate[:count], estimate[rows[found]] = self.estimate, self.landmarks.poses[found]
        factors = Calibration(*self.landmarks.calibration).applied(graph.factors)
        return replace(
            self,
            graph=replace(graph, factors=factors),
            estimate=estimate,
            rejected=np.append(self.rejected, verdicts == Verdict.REJECTED),
            waiting=np.append(~self.kept & ~self.rejected, verdicts == Verdict.WAITING),
        )

    def as_reported_by(self, statuses: Sequence[Any]) -> Result:
        """Those of the robots at the end, as views or as messages."""
        frames, waits = np.full(MAX_IDS, WORLD_FRAME, np.int64), np.ones(MAX_IDS, bool)
        scales, unsure = np.ones(MAX_IDS + 1), np.zeros(MAX_IDS + 1)
        for status in statuses:
            frames[status.robot], waits[status.robot] = status.frame, status.waiting > 0
            scales[status.robot] = status.noise_scale
            unsure[status.robot] = metres_unsure(status.waiting_for)
        factors = self.graph.factors
        a, b = robot_of(factors.src), robot_of(factors.dst)
        apart = (factors.kind == Kind.CLOSURE) & (frames[a] != frames[b]) & waits[a] & waits[b]
        unplaced = (factors.kind == Kind.POSITION_PRIOR) & (frames[a] > GIVEN_FRAME)
        wants = [
            f"robot {s.robot} waits for {w}"
            for s in statuses
            for w in s.waiting_for
            if "ranges" in w
        ]
        details = self.details | ({"waiting_for": wants} if wants else {})
        waiting = apart | unplaced
        return replace(self, waiting=waiting, noise_scales=scales, unsure=unsure, details=details)

    @cached_property
    def kept(self) -> Bools:
        return ~(self.rejected if self.waiting is None else self.rejected | self.waiting)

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
        whole = self.whole
        return whole._cost_of(
            np.where(whole.graph.factors.is_observed, whole.kept, ~whole.rejected)
        )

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
        for own in (robot == r for r in np.unique(robot)):
            known = own & (stamps >= 0)
            if known.any():
                between = np.interp(np.flatnonzero(own), np.flatnonzero(known), stamps[known])
                counted[own] = np.where(known[own], stamps[own], between.astype(np.int64))
        return counted

    @cached_property
    def labels(self) -> Ints:
        """The same for the rows that kept factors join. Priors join through the map."""
        count, kept = len(self.poses), self.kept
        src = np.where(self.graph.factors.is_prior, count, self.ends[:, 0])
        return components(count + 1, src[kept], self.ends[kept, 1])[:count]

    @cached_property
    def groups(self) -> list[Ints]:
        """The rows of each label, largest first."""
        labels = self.whole.labels[: len(self.poses)]
        order = np.argsort(labels, kind="stable")
        groups = np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)
        return sorted(groups, key=len, reverse=True)

    @cached_property
    def parts(self) -> list[dict[str, Any]]:
        return [
            {
                "first_id": int(self.graph.ids[rows[0]]),
                "poses": len(rows),
                "robots": np.unique(robot_of(self.graph.keys[rows])).tolist(),
            }
            for rows in self.groups
        ]

    @cached_property
    def main(self) -> Ints:
        """The group that is the map: a prior map's, or else the largest, of those with submaps."""
        scanned = np.isin(robot_of(self.graph.keys), [robot for robot, _ in self.attachments])
        earlier = self.graph.earlier
        return max(self.groups, key=lambda rows: (earlier[rows].any(), scanned[rows].any()))

    @cached_property
    def main_landmarks(self) -> tuple[Landmarks, Floats]:
        """Those in that group, and the sigma of each along its most uncertain axis."""
        whole, (names, poses, oriented, calibration) = self.whole, astuple(self.landmarks)
        rows, found = locate(whole.graph.keys, np.array(list(map(key_of, names)), int))
        found &= whole.labels[rows] == whole.labels[self.main[0]]
        variance = np.nan_to_num(whole.covariances[rows[found], :3, :3])
        names = [name for name, there in zip(names, found) if there]
        sigmas = np.sqrt(np.abs(np.linalg.eigvalsh(variance)[:, -1]))
        return Landmarks(names, poses[found], oriented[found], calibration), sigmas

    @property
    def apart(self) -> list[int]:
        """The robots that have no pose in that."""
        return np.setdiff1d(self.graph.robots, robot_of(self.graph.keys[self.main])).tolist()

    @cached_property
    def covariances(self) -> Floats:
        """As `Robot.covariance` has them. NaN where there is no estimate, or no answer."""
        if self.whole is not self:
            return self.whole.covariances[: len(self.poses)]
        factors = with_default_noise(self.graph, self.settings).factors
        graph = TeamGraph.unplaced(self.graph.keys, factors, np.arange(len(factors)))
        roots, robots = np.empty(0, np.int64), robot_of(self.graph.keys)
        scales = self.noise_scales[robots[self.ends]].max(axis=1)
        work = Marginals.of(graph, self.kept, self.poses, roots, scales, self.settings)
        try:
            with np.errstate(all="ignore"):
                covariances = swap_blocks(finish(work).every())
        except RuntimeError:
            return np.full((len(self.poses), 6, 6), np.nan)
        # The other map is then two standard deviations off at most.
        covariances[:, :3, :3] += np.eye(3) * (self.unsure[robots, None, None] / 2) ** 2
        return np.where(self.placed[:, None, None], covariances, np.nan)

    @cached_property
    def closures(self) -> ClosureList:
        """In the order of the graph's."""
        if self.whole is not self:
            return self.whole.closures
        rows = np.flatnonzero(LISTED[self.graph.factors.kind])
        closures = with_default_noise(self.graph, self.settings).factors[rows]
        ends = self.ends[rows].T
        verdict = np.select(
            [self.rejected, self.kept], [Verdict.REJECTED, Verdict.KEPT], Verdict.WAITING
        )[rows]
        words = [self.corrections.get(row, Correction.RELEASE).word for row in rows.tolist()]
        together = self.placed[ends].all(axis=0) & np.equal(*self.labels[ends])
        poses, known = self.estimate[ends], (self.graph.landmarks, self.settings)
        return ClosureList.of(
            closures, names_for(closures), verdict, words, poses, together, *known
        )

    @cached_property
    def errors(self) -> dict[str, float]:
        """Metres RMS from the truth, if known, after one rigid fit."""
        if self.graph.truth is None:
            return {}
        return {
            "error_before": error_of(self.graph, dead_reckoning(self.graph)),
            **(self.timeline.errors if self.timeline else {}),
            "error_after": error_of(self.graph, self.poses),
        }

    def with_small_ids(self) -> Result:
        """The poses counted from 0, robot by robot. The stamps stay what they were."""
        return replace(self, graph=replace(renumbered(self.graph), stamps=self.stamps))

    def _observed(self) -> dict[str, Any]:
        if self.verdicts is None:
            return {}
        verdicts = self.verdicts[self.graph.observations.is_observed]
        return {
            "observations": {
                verdict.name.lower(): int((verdicts == verdict).sum()) for verdict in Verdict
            },
            "landmarks": len(self.landmarks.names),
            **dict(zip(("range_scale", "range_offset"), self.landmarks.calibration)),
        }

    def report(self) -> dict[str, Any]:
        return {
            "cost": self.cost,
            "ticks": int(self.ticks),
            "converged": bool(self.converged),
            "bytes_sent": int(self.bytes_sent),
            "robots": self.graph.robots,
            "poses": len(self.poses),
            "factors": len(self.graph.factors),
            **self._observed(),
            **self.errors,
            **self.details,
            "settings": asdict(self.settings),
            "parts": self.parts,
            "rejected": self.graph.ids[self.ends[self.rejected]].tolist(),
            **(self.timeline.report() if self.timeline else {}),
        }
