"""Undoing a wrong merge: when rejected closures agree, and outnumber those that hold a group."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, maximum_flow

from cord_ros.arrays import Bools, Floats, Records, apply
from cord_ros.geometry import se3, so3
from cord_ros.graph.keys import MAX_ROBOTS
from cord_ros.team.mapping.consensus import Claims
from cord_ros.team.mapping.local_graph import LocalGraph
from cord_ros.team.stepping.summary import RIVAL, Summary

_GROUND = MAX_ROBOTS  # stands for priors and for robots that are held still
_UNIT = 100  # maximum flow needs whole numbers
_MARGIN = 1.15  # by which rivals must outweigh what holds a group
_TRIES = 2
_SAME_TURN, _SAME_PLACE = 0.25, 2.0  # rad and m: rivals on two links then ask for one move


@dataclass(frozen=True)
class Move:
    robots: list[int]
    frame: int
    motion: Floats
    proposer: tuple[int, int]  # the link whose rival it follows


class Rivals:
    """For each neighbour, where its rejected closures would rather have this robot."""

    def __init__(self) -> None:
        self._state: object = None
        self._found = np.empty(0, RIVAL)
        self._tries: Counter[tuple[int, int]] = Counter()

    def find(self, graph: LocalGraph, rejected: Bools, tolerance: float, layout: int) -> Records:
        """`layout` changes when the map has moved, which makes the motions stale."""
        if (graph, rejected.tobytes(), layout) != self._state:
            self._state, found = (graph, rejected.tobytes(), layout), []
            frames = graph.frames()[graph.problem.dst]
            for robot, frame in set(
                zip(graph.peer[rejected].tolist(), frames[rejected].tolist(), strict=True)
            ):
                edges = np.flatnonzero(rejected & (graph.peer == robot) & (frames == frame))
                if self._tries[self._link(graph, robot)] < _TRIES:
                    for v in Claims(graph, edges, graph.problem.dst_free[edges]).vote(tolerance, 2):
                        found.append(
                            (robot, v.evidence, frame, v.point, se3.to_xyz_quaternion(v.motion))
                        )
            self._found = np.array(found, RIVAL)
        return self._found

    def note_try(self, graph: LocalGraph, robot: int) -> None:
        """A move that did not stick is not tried for ever, only again on new closures."""
        self._tries[self._link(graph, robot)] += 1

    @staticmethod
    def _link(graph: LocalGraph, robot: int) -> tuple[int, int]:
        return robot, int((graph.peer == robot).sum())


class Ties:
    """The team as a graph of robots, weighted by the closures kept between them."""

    def __init__(self, summaries: dict[int, Summary]) -> None:
        self.edges = [
            (a, b, kept, round(_UNIT * min(max(evidence, 0.0), 1e4)))
            for a, summary in summaries.items()
            for b, _, kept, evidence in summary.ties.tolist()
            if kept
        ]
        grounded = {a: min(int(s.head["grounded"][0]), 10**4) for a, s in summaries.items()}
        self.edges += [(a, _GROUND, n, _UNIT * n) for a, n in grounded.items() if n]
        self._root = _GROUND if any(grounded.values()) else min(summaries)
        self._cuts: dict[tuple[int, int, bool], tuple[int, list[int]]] = {}

    def _weakest_cut(self, source: int, sink: int, by_count: bool = False) -> tuple[int, list[int]]:
        """The least that separates two robots, and the robots on the source's side."""
        if (source, sink, by_count) not in self._cuts:
            a, b, kept, evidence = np.array(self.edges, np.int64).reshape(-1, 4).T
            robots, rows = np.unique([source, sink, *a, *b], return_inverse=True)
            ends = (rows[2 : 2 + len(a)], rows[2 + len(a) :])
            strength = np.minimum(kept, 2) if by_count else evidence
            capacity = sparse.csr_matrix((strength, ends), (len(robots),) * 2, np.int32)
            capacity = capacity + capacity.T
            flow = maximum_flow(capacity, int(rows[0]), int(rows[1]))
            used = (
                flow.flow if hasattr(flow, "flow") else flow.residual
            )  # its name before scipy 1.9
            side = breadth_first_order(sparse.csr_matrix(capacity - used) > 0, rows[0])[0]
            self._cuts[source, sink, by_count] = (int(flow.flow_value), robots[side].tolist())
        return self._cuts[source, sink, by_count]

    def tentative(self, robot: int) -> bool:
        """One closure alone holds it to the team's frame, or holds each of the others to it."""
        others = [a + b - robot for a, b, *_ in self.edges if robot in (a, b)]
        if (
            robot != self._root
            and others
            and (count := self._weakest_cut(robot, self._root, True)[0])
        ):
            return count == 1
        return bool(others) and all(
            self._weakest_cut(robot, other, True)[0] == 1 for other in others
        )

    def move(self, summaries: dict[int, Summary]) -> Move | None:
        """The best-supported rival that, with those like it, outweighs the closures in its way."""
        claims = [
            (a, r)
            for a, s in summaries.items()
            for r in s.rivals
            if r["robot"] in summaries and r["robot"] != a
        ]
        if not claims:
            return None
        robots, rivals = np.array([a for a, _ in claims]), np.array([r for _, r in claims])
        motions = se3.from_xyz_quaternion(rivals["motion"])
        holding: Counter[tuple[int, int]] = Counter()
        for a, b, _, evidence in self.edges:
            holding[a, b] += evidence
        for k in np.argsort(-rivals["evidence"], kind="stable")[: 2 * len(summaries)].tolist():
            robot, other = int(robots[k]), int(rivals["robot"][k])
            if holding[robot, other] > 3 * _UNIT * rivals["evidence"][k]:
                continue  # hopeless, and the usual case
            strength, side = self._weakest_cut(robot, other)
            leaving, entering = np.isin(robots, side), np.isin(rivals["robot"], side)
            asked = np.where(leaving[:, None, None], motions, se3.inverse(motions))
            points = np.where(leaving[:, None], rivals["point"], _carried(motions, rivals["point"]))
            allies = (leaving != entering) & (rivals["frame"] == rivals["frame"][k])
            allies &= so3.norm(so3.log(se3.between(motions[k], asked)[:, :3, :3])) < _SAME_TURN
            slack = _SAME_PLACE + 0.5 * _SAME_TURN * so3.norm(points - points[k])
            allies &= so3.norm(_carried(asked, points) - _carried(motions[k], points)) < slack
            support = float(rivals["evidence"][allies].sum())
            if support > _MARGIN and _UNIT * support > _MARGIN * strength:
                motion = motions[k]
                if self._root in side:
                    side, motion = sorted(set(summaries) - set(side)), se3.inverse(motion)
                return Move(side, int(rivals["frame"][k]), motion, (robot, other))
        return None


def _carried(motions: Floats, points: Floats) -> Floats:
    return apply(motions[..., :3, :3], points) + motions[..., :3, 3]
