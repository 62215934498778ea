"""The outline: the team's graph on a bounded number of knots, its odometry composed."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from cord_ros.factors import gaussians
from cord_ros.factors.costs import EdgeCost, Geodesic
from cord_ros.factors.keys import robot_of
from cord_ros.factors.kinds import PARTIAL, Kind
from cord_ros.factors.metric import by_kind
from cord_ros.factors.problem import WORLD, Problem
from cord_ros.solver.linear import spanning_forest
from cord_ros.store.chains import Edges, Spans
from cord_ros.store.team_graph import TeamGraph, without_lineage
from cord_ros.support.arrays import Bools, Floats, Ints, best_of, distinct, mixed
from cord_ros.support.work import Work
from cord_ros.tuning import TUNING


class Outline:
    """Its edges are the chosen `ties` of the graph, in that order, and then the odometry."""

    def __init__(self, graph: TeamGraph, edges: Edges, ties: Ints, is_knot: Bools) -> None:
        self.ties, self.spans = ties, Spans(graph, edges, is_knot)
        self.knots, steps = self.spans.knots, self.spans.composed()
        knot_of = np.append(self.spans.knot_of, WORLD)
        self.src = np.concatenate([knot_of[edges.src[ties]], steps.src])
        self.dst = np.concatenate([knot_of[edges.dst[ties]], steps.dst])
        self.kind = np.append(graph.factors.kind[ties], np.full(len(steps.dst), Kind.ODOMETRY))
        reached = without_lineage(graph.keys[self.knots[steps.dst]])
        self.ids = np.concatenate([graph.ids[ties], mixed(reached)])
        self.measurement = np.concatenate([edges.measurement[ties], steps.measurement])
        self.covariance = np.concatenate([edges.covariance[ties], steps.covariance])
        self.information = gaussians.inverse(self.covariance)
        cost: EdgeCost = Geodesic(self.measurement, self.information)
        if PARTIAL[self.kind].any():
            tied = graph.factors[ties]
            stated = (tied.kind == Kind.RANGE)[:, None, None] & (tied.information == 0)
            information = np.where(stated, 0.0, self.information[: len(ties)])  # so planar stays so
            cost = by_kind(cost, replace(tied, information=information))
        self.problem = Problem(self.src, self.dst, cost, len(self.knots))

    def weights(self, of_factors: Floats) -> Floats:
        """Of its edges, given those of the graph's factors."""
        return np.append(of_factors[self.ties], np.ones(len(self.ids) - len(self.ties)))


def thinned(graph: TeamGraph, edges: Edges, merit: Floats, budget: int) -> Work[Outline]:
    """On about `budget` knots at most. `merit` says which of the graph's ties to prefer."""
    ties = yield from best_ties(graph, edges, merit, budget)
    is_knot = graph.touched(ties)
    spanned = graph.before(graph.touched(graph.ties))
    along, room = graph.along, max(budget - int(is_knot.sum()), 1)
    stride = max(TUNING.longest_span, -(-int(np.diff(along, prepend=-1)[spanned].sum()) // room))
    strides = (along - np.maximum.accumulate(np.where(is_knot, along, 0))) // stride
    return Outline(graph, edges, ties, is_knot | (spanned & (np.diff(strides, prepend=0) > 0)))


def best_ties(graph: TeamGraph, edges: Edges, merit: Floats, budget: int) -> Work[Ints]:
    """The best tie between every two stretches of trajectory, with stretches as short as fit."""
    if graph.touched(graph.ties).sum() <= budget:
        return graph.ties
    ends = np.stack([edges.src[graph.ties], edges.dst[graph.ties]])
    piece = np.append(graph.piece, WORLD)[ends]
    merit = merit + 1e-3 * (graph.ids[graph.ties] % 997) / 997  # no bias towards early poses
    needed = spanning_forest(len(graph.keys) + 1, piece[0] + 1, piece[1] + 1, merit)
    trajectory = robot_of(graph.keys)
    along = np.append(graph.along - graph.along[np.searchsorted(trajectory, trajectory)], 0)[ends]
    owner, length = np.append(trajectory, WORLD)[ends], 2.0
    while True:
        best = best_of(mixed(*owner, *(along // length).astype(np.int64)), merit)
        chosen = distinct(np.append(best, needed))
        yield 100 + 0.3 * len(merit)
        if graph.touched(graph.ties[chosen]).sum() <= 0.9 * budget:
            return graph.ties[chosen]
        if length > along.max():
            return graph.ties[np.union1d(chosen[np.argsort(-merit[chosen])[: budget // 2]], needed)]
        length *= 1.3
