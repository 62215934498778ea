"""What the verdicts mean for one robot."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from cord_ros.factors.keys import robot_of
from cord_ros.factors.kinds import Kind
from cord_ros.interface.views import Fate
from cord_ros.outliers.decision import Decision
from cord_ros.solver.linear import components
from cord_ros.store.live_graph import LiveGraph
from cord_ros.store.team_graph import FIXED, LINEAGE_BITS, by_robot
from cord_ros.support.arrays import Ints, Records, locate, table

VERDICT = np.dtype([("name", "<i8"), ("fate", "u1")])


@dataclass(frozen=True)
class Standing:
    frame: int | None = None  # that of most of its poses
    parts: int = 1
    team: list[int] = field(default_factory=list)  # the other trajectories of its map
    tentative: bool = False  # one closure alone holds it to a teammate
    undecided: bool = False
    scale: float = 1.0
    unsure: float = 0.0  # metres to a map that is about as likely
    suspects: tuple[int, ...] = ()  # the robots whose closures are mostly false
    false_fixes: int = 0
    verdicts: Records = field(default_factory=lambda: np.empty(0, VERDICT))  # by name
    apart: tuple[tuple[Ints, float], ...] = ()  # what observations have yet to join; see `_apart`

    @classmethod
    def of(cls, decision: Decision, trajectory: int) -> Standing:
        graph, factors = decision.graph, decision.graph.factors
        own, source = robot_of(graph.keys) == trajectory, decision.source(trajectory)
        suspects = tuple(t >> LINEAGE_BITS for t, s in decision.sources.items() if s.mostly_false)
        if not own.any():
            return cls(suspects=suspects)
        frames, sizes = np.unique(decision.frame[own], return_counts=True)
        names = np.where(graph.is_landmark, graph.keys, robot_of(graph.keys))
        names, owner = np.unique(names, return_inverse=True)
        joining = (decision.weight > 0) & (robot_of(factors.src) != robot_of(factors.dst))

        def joined_by(edges: Ints) -> Ints:
            group = components(len(names), owner[graph.src[edges]], owner[graph.dst[edges]])
            return names[(group == group[owner[own][0]]) & (names != trajectory) & (names < FIXED)]

        team = joined_by(np.flatnonzero(joining))
        firm = joined_by(np.setdiff1d(np.flatnonzero(joining), decision.lone))
        first = not len(team) or trajectory < team[0]
        lone = bool(len(team)) and (not len(firm) if first else team[0] not in firm)
        closures = factors.touching(trajectory) & (factors.kind == Kind.CLOSURE)
        out = factors.touching(trajectory) & (decision.fate == Fate.REJECTED)
        verdicts = table(VERDICT, name=graph.ids[closures], fate=decision.fate[closures])
        return cls(
            frame=(frame := int(frames[np.argmax(sizes)])),
            parts=len(frames),
            team=team.tolist(),
            tentative=lone or trajectory in decision.observed.tentative,
            undecided=decision.undecided and bool((verdicts["fate"] == Fate.WAITING).any()),
            scale=source.scale * source.excess,
            unsure=source.unsure,
            suspects=suspects,
            false_fixes=int((out & factors.is_prior).sum()),
            verdicts=np.sort(verdicts, order="name"),
            apart=tuple(_apart(decision, frame)),
        )

    def with_ties(self, graph: LiveGraph, ties: Ints, trajectory: int) -> Standing:
        """And the gate's verdicts on these, which no review has seen."""
        ends = robot_of(graph.poses.key[np.stack([graph.ties.src[ties], graph.ties.dst[ties]])])
        ties = ties[(ends == trajectory).any(axis=0) & (graph.ties.kind[ties] == Kind.CLOSURE)]
        new = np.sort(
            table(VERDICT, name=graph.ties.name[ties], fate=graph.ties.fate[ties]), order="name"
        )
        places = self.verdicts["name"].searchsorted(new["name"])
        return replace(self, verdicts=np.insert(self.verdicts, places, new))

    def fates(self, names: Ints) -> Ints:
        rows, found = locate(self.verdicts["name"], names)
        fates = np.full(len(names), Fate.WAITING)
        fates[found] = self.verdicts["fate"][rows[found]]
        return fates


def _apart(decision: Decision, frame: int) -> Iterator[tuple[Ints, float]]:
    """For each group that this frame is in touch with: its keys by robot, and `Open.rival`."""
    for src, dst, rival in decision.observed.open:
        ends = np.append(src, dst)
        if (inside := decision.frame[decision.graph.keys.searchsorted(ends)] == frame).any():
            yield by_robot(ends[~inside]), rival
