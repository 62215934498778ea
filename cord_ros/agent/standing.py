"""What the verdicts mean for one robot."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from cord_ros.factors.keys import robot_of
from cord_ros.factors.kinds import Kind
from cord_ros.interface.views import Verdict
from cord_ros.outliers.outcome import ReviewOutcome
from cord_ros.solver.linear import components
from cord_ros.store.team_graph import FIXED, TRAJECTORY_ID_BITS, by_robot
from cord_ros.support.arrays import Ints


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
    apart: tuple[tuple[Ints, float], ...] = ()  # what observations have yet to join; see `_apart`

    @classmethod
    def of(cls, outcome: ReviewOutcome, trajectory: int) -> Standing:
        graph, factors = outcome.graph, outcome.graph.factors
        own, source = robot_of(graph.keys) == trajectory, outcome.source(trajectory)
        suspects = tuple(
            t >> TRAJECTORY_ID_BITS for t, s in outcome.sources.items() if s.mostly_false
        )
        if not own.any():
            return cls(suspects=suspects)
        frames, sizes = np.unique(outcome.frame[own], return_counts=True)
        names = np.where(graph.is_landmark, graph.keys, robot_of(graph.keys))
        names, owner = np.unique(names, return_inverse=True)
        joining = (outcome.weight > 0) & (robot_of(factors.src) != robot_of(factors.dst))

        def joined_by(edges: Ints) -> Ints:
            group = components(len(names), owner[graph.src[edges]], owner[graph.dst[edges]])
            return names[(group == group[owner[own][0]]) & (names != trajectory) & (names < FIXED)]

        team = joined_by(np.flatnonzero(joining))
        firm = joined_by(np.setdiff1d(np.flatnonzero(joining), outcome.lone))
        first = not len(team) or trajectory < team[0]
        lone = bool(len(team)) and (not len(firm) if first else team[0] not in firm)
        closures = factors.touching(trajectory) & (factors.kind == Kind.CLOSURE)
        out = factors.touching(trajectory) & (outcome.verdict == Verdict.REJECTED)
        waiting = outcome.verdict[closures] == Verdict.WAITING
        return cls(
            frame=(frame := int(frames[np.argmax(sizes)])),
            parts=len(frames),
            team=team.tolist(),
            tentative=lone or trajectory in outcome.observed.tentative,
            undecided=outcome.undecided and bool(waiting.any()),
            scale=source.scale * source.excess,
            unsure=source.unsure,
            suspects=suspects,
            false_fixes=int((out & factors.is_prior).sum()),
            apart=tuple(_apart(outcome, frame)),
        )


def _apart(outcome: ReviewOutcome, frame: int) -> Iterator[tuple[Ints, float]]:
    """For each group that this frame is in touch with: its keys by robot, and `Open.rival`."""
    for src, dst, rival in outcome.observed.open:
        ends = np.append(src, dst)
        if (inside := outcome.frame[outcome.graph.keys.searchsorted(ends)] == frame).any():
            yield by_robot(ends[~inside]), rival
