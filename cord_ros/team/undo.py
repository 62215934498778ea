"""Undoing a wrong merge: when rejected closures agree, and outnumber those that hold a group."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, maximum_flow

from cord_ros.arrays import Bools, Floats, Records
from cord_ros.geometry import se3
from cord_ros.graph.keys import MAX_ROBOTS
from cord_ros.team import wire
from cord_ros.team.consensus import Claims
from cord_ros.team.local_graph import LocalGraph
from cord_ros.team.summary import RIVAL, Summary

_GROUND = MAX_ROBOTS  # stands for priors and for robots that are held still
_CHANCE = 25  # one in this many false closures may agree by luck


@dataclass(frozen=True)
class Move:
    robots: list[int]
    frame: int
    motion: Floats


def rivals(graph: LocalGraph, rejected: Bools, scale: float) -> Records:
    """For each neighbour, where its rejected closures would rather have this robot."""
    found = []
    frames = graph.frames()[graph.problem.dst]
    for robot, frame in np.unique(
        np.stack([graph.peer, frames], axis=1)[rejected], axis=0
    ).tolist():
        edges = np.flatnonzero(rejected & (graph.peer == robot) & (frames == frame))
        verdict = Claims(graph, edges, graph.problem.dst_free[edges]).vote(scale)
        support = max(verdict.support, verdict.loose_support if len(edges) < 4 else 0)
        if support >= 2 + len(edges) // _CHANCE:
            found.append((robot, support, frame, se3.to_xyz_quaternion(verdict.motion)))
    return np.array(found, RIVAL) if found else wire.table(RIVAL, robot=[])


class Ties:
    """The team as a graph of robots, weighted by the closures kept between them."""

    def __init__(self, summaries: dict[int, Summary]) -> None:
        self.edges = [
            (a, b, kept) for a, s in summaries.items() for b, _, kept in s.ties.tolist() if kept
        ]
        self.edges += [
            (a, _GROUND, n) for a, s in summaries.items() if (n := int(s.head["grounded"][0]))
        ]
        self._root = _GROUND if any(b == _GROUND for _, b, _ in self.edges) else min(summaries)
        self._cuts: dict[tuple[int, int], tuple[int, list[int]]] = {}

    def weakest_cut(self, source: int, sink: int) -> tuple[int, list[int]]:
        """The fewest closures that separate two robots, and the robots on the source's side."""
        if (source, sink) not in self._cuts:
            a, b, kept = np.array(self.edges, np.int64).reshape(-1, 3).T
            size = (_GROUND + 1, _GROUND + 1)
            capacity = sparse.csr_matrix((np.minimum(kept, 2**20), (a, b)), size, np.int32)
            capacity = capacity + capacity.T
            flow = maximum_flow(capacity, source, sink)
            side = breadth_first_order(sparse.csr_matrix(capacity - flow.flow) > 0, source)[0]
            self._cuts[source, sink] = (int(flow.flow_value), side.tolist())
        return self._cuts[source, sink]

    def tentative(self, robot: int) -> bool:
        """One closure alone holds it to the team's frame, or holds all others to it."""
        others = [a + b - robot for a, b, _ in self.edges if robot in (a, b)]
        if robot != self._root and others and (strength := self.weakest_cut(robot, self._root)[0]):
            return strength == 1
        return bool(others) and all(self.weakest_cut(robot, other)[0] == 1 for other in others)

    def move(self, summaries: dict[int, Summary]) -> Move | None:
        """The best-supported rival that beats the closures in its way, if any does."""
        claims = [(int(r["support"]), a, r) for a, s in summaries.items() for r in s.rivals]
        for support, robot, rival in sorted(claims, key=lambda claim: -claim[0]):
            other = int(rival["robot"])
            if other == robot or other not in summaries:
                continue
            strength, side = self.weakest_cut(robot, other)
            if strength < support:
                motion = se3.from_xyz_quaternion(rival["motion"])
                if self._root in side:
                    side, motion = self.weakest_cut(other, robot)[1], se3.inverse(motion)
                return Move(side, int(rival["frame"]), motion)
        return None
