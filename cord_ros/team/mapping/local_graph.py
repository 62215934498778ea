"""The part of the team's graph that one robot sees: its poses, and ghosts of its neighbours'."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree

from cord_ros.arrays import Bools, Floats, Ints, Records, locate, table
from cord_ros.geometry import se3
from cord_ros.graph import noise
from cord_ros.graph.costs import edge_cost
from cord_ros.graph.factors import Factors, Kind
from cord_ros.graph.keys import MAX_ROBOTS, index_of, make_keys, robot_of
from cord_ros.graph.problem import WORLD, Problem
from cord_ros.settings import Settings
from cord_ros.solver import initialise
from cord_ros.solver.linear import components
from cord_ros.team.inputs.labels import UNKNOWN_FRAME, WORLD_FRAME
from cord_ros.team.inputs.track import Track

HELD = np.dtype([("key", "<i8"), ("frame", "<i8"), ("pose", "<f8", (4, 4))])
NOBODY = -1
_RUN = 8  # steps
_REVISIT = 25  # closures
_STALE_TURN, _STALE_SHIFT = 0.25, 0.5  # rad; share of the reach


class LocalGraph:
    """Rows are the track's poses, then the ghosts. New edges make a new graph."""

    def __init__(
        self, track: Track, factors: Factors, ids: Ints, settings: Settings, held: Records
    ) -> None:
        self.track, self.factors, self.ids = track, factors, ids
        self.own = len(track.indices)
        self._full_weights = (settings.metric, settings.weights) == ("geodesic", "full")
        ends = np.stack([factors.src, factors.dst])
        foreign = robot_of(ends) != track.robot
        self.ghost_keys = np.unique(ends[foreign])
        self.keys = np.concatenate([make_keys(track.robot, track.indices), self.ghost_keys])
        src, dst = np.where(
            foreign,
            self.own + np.searchsorted(self.ghost_keys, ends),
            np.searchsorted(track.indices, index_of(ends)),
        )
        cost = edge_cost(factors, settings.metric, settings.weights)
        self.problem = Problem(np.where(factors.is_prior, WORLD, src), dst, cost, self.own)
        self.peer = np.where(foreign, robot_of(ends), NOBODY).max(axis=0, initial=NOBODY)

        self.boundaries: dict[int, Ints] = {}  # by neighbour: the own rows that it needs
        self.ghost_rows: dict[int, slice] = {}
        for robot in np.unique(robot_of(self.ghost_keys)).tolist():
            self.boundaries[robot] = np.unique(np.minimum(src, dst)[self.peer == robot])
            self.ghost_rows[robot] = slice(
                *np.searchsorted(robot_of(self.ghost_keys), [robot, robot + 1])
            )

        self.ghosts = se3.identity(len(self.ghost_keys))
        self.ghost_frames = np.full(len(self.ghost_keys), UNKNOWN_FRAME)
        rows, found = locate(held["key"], self.ghost_keys)
        self.ghosts[found], self.ghost_frames[found] = (
            held["pose"][rows[found]],
            held["frame"][rows[found]],
        )

    def held(self) -> Records:
        return table(HELD, key=self.ghost_keys, frame=self.ghost_frames, pose=self.ghosts)

    @cached_property
    def variances(self) -> Floats:
        return noise.variances(self.factors.information)

    @cached_property
    def is_step(self) -> Bools:
        """Odometry from one own row to the next."""
        adjacent = np.abs(self.problem.src - self.problem.dst) == 1
        return (self.factors.kind == Kind.ODOMETRY) & (self.peer == NOBODY) & adjacent

    @cached_property
    def places(self) -> Floats:
        """(m, 2): each edge's keys in order, so that the distance between two is in steps."""
        return np.sort(np.stack([self.factors.src, self.factors.dst], axis=1)).astype(float)

    @cached_property
    def evidence(self) -> Floats:
        """What each closure counts for. A run of them may all stem from one look-alike place."""
        evidence, closures = np.ones(len(self.ids)), self.factors.kind == Kind.CLOSURE
        if closures.any():
            places = self.places[closures]
            run = cKDTree(places).query_ball_point(places, _RUN, p=1, return_length=True)
            evidence[closures] = run**-0.75
        return evidence

    @cached_property
    def revisits(self) -> Bools:
        """Closures in a run too long to stem from one look-alike place."""
        revisits, closures = np.zeros(len(self.ids), bool), self.factors.kind == Kind.CLOSURE
        if closures.any():
            pairs = cKDTree(self.places[closures]).query_pairs(_RUN / 2, p=1, output_type="ndarray")
            run = components(int(closures.sum()), *pairs.T)
            revisits[closures] = np.bincount(run)[run] >= _REVISIT
        return revisits

    @cached_property
    def reckoned(self) -> Floats:
        """Own poses by odometry alone, each piece from the identity."""
        steps = (self.factors.kind == Kind.ODOMETRY) & (self.peer == NOBODY)
        src, dst = self.problem.src[steps], self.problem.dst[steps]
        return initialise.chained(self.own, src, dst, self.factors.measurement[steps])

    @cached_property
    def step_variance(self) -> Floats:
        """(2,): that of a typical odometry step."""
        typical = self.variances[self.is_step] if self.is_step.any() else self.variances
        return np.median(typical, axis=0) if len(typical) else np.ones(2)

    @cached_property
    def reach(self) -> float:
        """The lever arm at which an edge resists a turn as much by shear as by torque."""
        edges = self.variances[~self.factors.is_prior]
        return float(np.sqrt(np.median(edges[:, 1] / edges[:, 0]))) if len(edges) else 1.0

    @cached_property
    def isotropy(self) -> float:
        """1 if every edge is as stiff one way as another; else how much sooner a turn matters."""
        if not self._full_weights or not len(self.ids):
            return 1.0
        diagonal = np.einsum("nii->ni", self.factors.information).reshape(-1, 2, 3)
        return float(
            max(np.quantile((diagonal.max(axis=2) * self.variances).max(axis=1), 0.995), 1.0)
            ** -0.5
        )

    def departed(self, turn: float, shift: float) -> float:
        """A motion as a share of that which makes a Hessian stale."""
        return max(turn / (_STALE_TURN * self.isotropy), shift / (_STALE_SHIFT * self.reach))

    def poses(self, own: Floats | None = None) -> Floats:
        return np.concatenate([self.track.poses if own is None else own, self.ghosts])

    def frames(self) -> Ints:
        """A row longer than `poses`, so that the row WORLD has the priors' frame."""
        return np.concatenate([self.track.frames, self.ghost_frames, [WORLD_FRAME]])

    def active(self) -> Bools:
        """Edges with both ends in one frame."""
        frames = self.frames()
        return frames[self.problem.src] == frames[self.problem.dst]

    def with_any(self, robots: Iterable[int]) -> Bools:
        chosen = np.zeros(MAX_ROBOTS + 1, bool)  # the last is NOBODY
        chosen[list(robots)] = True
        return chosen[self.peer]

    def move(self, frame: int, motion: Floats, into: int) -> None:
        """Carry all that is known in one frame into another."""
        self.track.move(self.track.frames == frame, motion, into)
        self.track.homes.pop(frame, None)
        rows = self.ghost_frames == frame
        self.ghosts[rows], self.ghost_frames[rows] = motion @ self.ghosts[rows], into
