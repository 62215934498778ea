"""One robot's part in the coarse level: its basis, its share of the system, and its correction."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from cord_ros.arrays import Bools, Floats, Ints, Records, apply, locate, table, transposed
from cord_ros.geometry import se3, so3
from cord_ros.graph.keys import index_of
from cord_ros.graph.problem import Linearisation
from cord_ros.solver import coarse
from cord_ros.solver.basis import GROUND, Basis, beam
from cord_ros.solver.coarse import CoarseSystem, Stiffness
from cord_ros.solver.mass import departure
from cord_ros.team.mapping.local_graph import LocalGraph
from cord_ros.team.radio.link import Link
from cord_ros.team.radio.wire import Malformed, Topic
from cord_ros.team.stepping.board import TEAM_KNOTS
from cord_ros.team.stepping.summary import ANCHOR, FORCE, Summary, decode_basis, encode_basis

_KNOTS = 48  # a robot's, unless its graph is tiny or huge or the team is large
_SHARED_KNOTS = 384  # of a large team with small graphs
_FRAMES = 8  # own frames that get knots
_GAP = 10.0  # variance across a gap in the odometry, in typical steps
_LARGEST_TURN = 0.5  # rad


def knots_for(poses: int, team_size: int) -> int:
    """A robot's share of the coarse problem."""
    wanted = max(min(_KNOTS, _SHARED_KNOTS // team_size), poses // 16)
    room = max(poses // 7, min(poses // 4, 8))
    return max(2, min(wanted, room, TEAM_KNOTS // team_size))


class CoarseLevel:
    def __init__(self, faults: Counter[str]) -> None:
        self.team_size = 1
        self.layout = self.knots = 0
        self.layouts: dict[int, int] = {}  # of the neighbours' bases in use
        self.centre: Floats = np.zeros(3)
        self._faults = faults
        self._patience = 1.0
        self._graph: LocalGraph | None = None
        self._basis = Basis.grounded(0)
        self._built_for: tuple[Floats, Ints, int] | None = None  # poses, frames, knots
        self._documents: dict[int, bytes] = {}
        self._sources: list[tuple[int, bytes]] | None = None
        self._whole = Basis.grounded(0)  # of own poses, ghosts and the world
        self._prolongation = np.empty((0, 6, 12))
        self._weight = np.empty(0)
        self._shares: list[Stiffness] = []
        self._system: CoarseSystem | None = None

    def refresh_basis(self, graph: LocalGraph) -> None:
        """Between rounds. A new basis costs every neighbour a new stiffness, so it is rationed."""
        track, patience, self._patience = graph.track, self._patience, 1.0
        knots = knots_for(graph.own, self.team_size)
        if graph is self._graph and self._built_for is not None:
            poses, frames, built_knots = self._built_for
            moved = graph.departed(*departure(poses, track.poses)) > patience
            if not moved and knots == built_knots and np.array_equal(frames, track.frames):
                return
        self._graph, self._sources, self._documents = graph, None, {}
        self._basis, self.knots = Basis.grounded(graph.own), 0
        self.layout += 1

        variance = np.tile(_GAP * graph.step_variance, (graph.own, 1))
        variance[np.maximum(graph.problem.src, graph.problem.dst)[graph.is_step]] = graph.variances[
            graph.is_step
        ]
        shared = np.concatenate(
            [track.frames[:0], *(track.frames[rows] for rows in graph.boundaries.values())]
        )
        frames, counts = np.unique(shared, return_counts=True)
        for frame in frames[np.argsort(-counts)[:_FRAMES]]:
            rows = np.flatnonzero(track.frames == frame)
            count = max(2, knots * len(rows) // graph.own)
            part = beam(track.poses[rows], variance[rows], count)
            self._basis.knot[rows], self._basis.blend[rows] = (
                (track.robot << 16) + self.knots + part.knot,
                part.blend,
            )
            self.knots += count
        self._built_for = (track.poses, track.frames.copy(), knots)

    def renew(self) -> None:
        """Have the next snapshot make a stiffness, whether or not the last one still serves."""
        self._sources = None

    def distrust(self) -> None:
        """The step overshot, and the stiffness may be why: let far less motion make it stale."""
        self._patience = 0.02

    def basis_for(self, graph: LocalGraph, robot: int) -> bytes:
        if graph is not self._graph:
            self.refresh_basis(graph)
        if robot not in self._documents:
            rows = graph.boundaries.get(robot, np.empty(0, np.int64))
            basis = Basis(self._basis.knot[rows], self._basis.blend[rows])
            self._documents[robot] = encode_basis(self.layout, graph.track.indices[rows], basis)
        return self._documents[robot]

    def snapshot(
        self,
        graph: LocalGraph,
        links: Sequence[Link],
        poses: Floats,
        at: Linearisation,
        weight: Floats,
    ) -> tuple[Records, Stiffness | None]:
        """P'g for the edges with a weight, and P'HP if the last one no longer serves."""
        if graph is not self._graph:
            self.refresh_basis(graph)
        rebased = self._join_bases(graph, links)
        poses = np.concatenate([poses, se3.identity(1)])
        if graph.own:
            self.centre = np.round(poses[graph.own // 2, :3, 3])
        knots = self._whole.knots()
        self._prolongation = self._whole.prolongation(poses, self.centre)
        gradient = graph.problem.gradient_on_all(at, weight)
        names, wrenches = coarse.restrict(
            knots[: len(gradient)], self._prolongation[: len(gradient)], gradient
        )
        stiffness = None
        if rebased or ((weight > 1.2 * self._weight) | (2 * weight < self._weight)).any():
            self._weight = weight
            stiffness = coarse.project(
                graph.problem, at, weight, knots, self._prolongation, poses[:, :3, 3], self.centre
            )
        return table(FORCE, knot=names, wrench=wrenches), stiffness

    def _join_bases(self, graph: LocalGraph, links: Sequence[Link]) -> bool:
        sources = [(link.robot, link.document(Topic.BASIS)[1]) for link in links]
        if sources == self._sources:
            return False
        self._sources, self.layouts = sources, {}
        whole = self._whole = Basis.grounded(len(graph.keys) + 1)
        whole.knot[: graph.own], whole.blend[: graph.own] = self._basis.knot, self._basis.blend
        for robot, document in sources:
            rows = graph.ghost_rows.get(robot, slice(0, 0))
            try:
                self.layouts[robot], part = decode_basis(
                    document, robot, index_of(graph.ghost_keys[rows])
                )
            except Malformed:
                self._faults["packet malformed"] += 1
                self.layouts[robot] = 0
            else:
                whole.knot[graph.own :][rows], whole.blend[graph.own :][rows] = (
                    part.knot,
                    part.blend,
                )
        return True

    def anchors(self, graph: LocalGraph, poses: Floats) -> Records:
        """For each frame that this robot defines, the motion that puts its defining pose back."""
        track, anchors = graph.track, []
        for frame, (index, home) in track.homes.items():
            row = int(np.searchsorted(track.indices, index))
            if track.frames[row] == frame and self._basis.knot[row] != GROUND:
                motion = se3.to_xyz_quaternion(home @ se3.inverse(poses[row]))
                anchors.append((self._basis.knot[row], motion))
        return np.array(anchors, ANCHOR)

    def correction(
        self, summaries: Sequence[Summary], shares: list[Stiffness], gain: float
    ) -> tuple[Floats, float] | None:
        """Body twists of own poses and ghosts, and the fall in chi2 that a full step predicts."""
        if list(map(id, shares)) != list(map(id, self._shares)):
            self._shares, self._system = shares, None
            with suppress(RuntimeError):  # singular
                self._system = CoarseSystem(shares)
        if (system := self._system) is None:
            return None
        outward = coarse.shift(np.array([s.head["centre"][0] for s in summaries]) - system.centre)
        step, decrement = system.solve(
            np.concatenate([s.gradient["knot"] for s in summaries]),
            np.concatenate([s.gradient["wrench"] @ carry for s, carry in zip(summaries, outward)]),
        )
        step *= min(gain, _LARGEST_TURN / max(float(so3.norm(step[:, :3]).max()), 1e-12))
        step = step @ transposed(coarse.shift(self.centre - system.centre))
        rows, found = locate(system.knots, self._whole.knots().ravel())
        twists = apply(self._prolongation, (step[rows] * found[:, None]).reshape(-1, 12))[:-1]
        sane = decrement >= -1e-9 and np.abs(twists).max(initial=0.0) < 1e6
        return (twists, decrement) if sane else None

    def homing(self, summaries: Sequence[Summary]) -> list[tuple[Bools, Floats]]:
        """Rigid motions that keep frames from drifting, and the rows that each one moves."""
        if self._system is None:
            return []
        anchors = np.concatenate([summary.anchors for summary in summaries])
        parts, first = np.unique(self._system.floating_part(anchors["knot"]), return_index=True)
        motions = se3.from_xyz_quaternion(anchors["motion"][first])
        part = self._system.floating_part(self._whole.knot[:-1])
        return [(part == p, motion) for p, motion in zip(parts, motions) if p >= 0]
