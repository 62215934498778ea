"""The part of the team's graph that one robot optimises: its poses, among ghosts of the others'."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from cord_ros.arrays import Bools, Ints
from cord_ros.factors import noise
from cord_ros.factors.batch import Factors, Kind
from cord_ros.factors.costs import edge_cost
from cord_ros.factors.keys import index_of, robot_of
from cord_ros.factors.problem import WORLD, Problem
from cord_ros.outliers.review import Decision
from cord_ros.settings import Settings

NOBODY = -1
_STALE_TURN, _STALE_SHIFT = 0.25, 0.5  # rad; share of the reach


def anchors(decision: Decision) -> Factors:
    """A prior for the root of each frame. Nothing pulls against it, so it costs nothing."""
    keys, typical = decision.graph.keys[decision.roots], decision.graph.factors.information[:64]
    precision = 1 / np.median(noise.variances(typical), axis=0) if len(typical) else np.ones(2)
    information = np.diag(np.repeat(np.maximum(precision, 1.0), 3))
    return Factors.of(Kind.POSE_PRIOR, keys, keys, decision.poses[decision.roots], information)


def _proportions(factors: Factors, full_weights: bool) -> tuple[float, float]:
    """The lever arm at which an edge resists a turn as much by shear as by torque. And the
    isotropy: 1 if every edge is as stiff one way as another, else how much sooner a turn matters.
    """
    variances = noise.variances(factors.information)
    edges = variances[~factors.is_prior]
    reach = float(np.sqrt(np.median(edges[:, 1] / edges[:, 0]))) if len(edges) else 1.0
    if not full_weights or not len(factors):
        return reach, 1.0
    diagonal = np.einsum("nii->ni", factors.information).reshape(-1, 2, 3)
    ratio = np.quantile((diagonal.max(axis=2) * variances).max(axis=1), 0.995)
    return reach, float(max(ratio, 1.0) ** -0.5)


class LocalGraph:
    """Rows are the own poses, then the ghosts. Teammates are named by their trajectories."""

    def __init__(self, decision: Decision, trajectory: int, settings: Settings) -> None:
        graph, held = decision.graph, anchors(decision)
        used, own = (
            (decision.weight > 0) & graph.factors.touching(trajectory),
            held.touching(trajectory),
        )
        factors = Factors.concatenate([graph.factors[used], held[own]])
        self.weight = np.append(decision.weight[used], np.ones(own.sum()))
        full = (settings.metric, settings.weights) == ("geodesic", "full")
        self._reach, self._isotropy = _proportions(factors, full)

        ends = np.stack([factors.src, factors.dst])
        foreign = robot_of(ends) != trajectory
        own_keys, ghost_keys = (
            graph.keys[robot_of(graph.keys) == trajectory],
            np.unique(ends[foreign]),
        )
        self.own, self.keys = len(own_keys), np.concatenate([own_keys, ghost_keys])
        self.indices = index_of(self.keys)
        self.rows = np.searchsorted(graph.keys, self.keys)  # in the team's graph
        src, dst = np.where(
            foreign, self.own + np.searchsorted(ghost_keys, ends), np.searchsorted(own_keys, ends)
        )
        cost = edge_cost(factors, settings.metric, settings.weights)
        self.problem = Problem(np.where(factors.is_prior, WORLD, src), dst, cost, self.own)
        self.peer = np.where(foreign, robot_of(ends), NOBODY).max(axis=0, initial=NOBODY)

        self.boundaries: dict[int, Ints] = {}  # by neighbour: the own rows that it needs
        self.ghost_rows: dict[int, slice] = {}
        for other in np.unique(robot_of(ghost_keys)).tolist():
            self.boundaries[other] = np.unique(np.minimum(src, dst)[self.peer == other])
            span = self.own + np.searchsorted(robot_of(ghost_keys), [other, other + 1])
            self.ghost_rows[other] = slice(*span)

    def with_any(self, trajectories: Iterable[int]) -> Bools:
        return np.isin(self.peer, list(trajectories))

    @cached_property
    def boundary(self) -> Ints:
        """The own rows that any neighbour needs."""
        return np.unique(np.minimum(self.problem.src, self.problem.dst)[self.peer != NOBODY])

    def departed(self, turn: float, shift: float) -> float:
        """A motion as a share of that which makes a Hessian stale."""
        return max(turn / (_STALE_TURN * self._isotropy), shift / (_STALE_SHIFT * self._reach))
