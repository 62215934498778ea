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
from cord_ros.store.chains import GaussianEdges, Spans
from cord_ros.store.team_graph import TeamGraph, without_trajectory_id
from cord_ros.support.arrays import Bools, Floats, Ints, best_of, distinct, mixed
from cord_ros.support.work import Work, indexing
from cord_ros.tuning import TUNING


class Outline:
    """Its edges are the chosen `constraints` of the graph, in that order, and then the odometry."""

    def __init__(
        self, graph: TeamGraph, edges: GaussianEdges, constraints: Ints, is_knot: Bools
    ) -> None:
        self.constraints, self.spans = constraints, Spans(graph, edges, is_knot)
        self.knots, steps = self.spans.knots, self.spans.composed()
        knot_of = np.append(self.spans.knot_of, WORLD)
        self.src = np.concatenate([knot_of[edges.src[constraints]], steps.src])
        self.dst = np.concatenate([knot_of[edges.dst[constraints]], steps.dst])
        self.kind = np.append(
            graph.factors.kind[constraints], np.full(len(steps.dst), Kind.ODOMETRY)
        )
        reached = without_trajectory_id(graph.keys[self.knots[steps.dst]])
        self.ids = np.concatenate([graph.ids[constraints], mixed(reached)])
        self.measurement = np.concatenate([edges.measurement[constraints], steps.measurement])
        self.covariance = np.concatenate([edges.covariance[constraints], steps.covariance])
        self.information = gaussians.inverse(self.covariance)
        cost: EdgeCost = Geodesic(self.measurement, self.information)
        if PARTIAL[self.kind].any():
            constraint_factors = graph.factors[constraints]
            stated = (constraint_factors.kind == Kind.RANGE)[:, None, None] & (
                constraint_factors.information == 0
            )
            # So planar stays so.
            information = np.where(stated, 0.0, self.information[: len(constraints)])
            cost = by_kind(
                Geodesic,
                self.measurement,
                self.information,
                replace(constraint_factors, information=information),
            )
        self.problem = Problem(self.src, self.dst, cost, len(self.knots))

    def weights(self, of_factors: Floats) -> Floats:
        """Of its edges, given those of the graph's factors."""
        return np.append(
            of_factors[self.constraints], np.ones(len(self.ids) - len(self.constraints))
        )


def thinned(graph: TeamGraph, edges: GaussianEdges, merit: Floats, budget: int) -> Work[Outline]:
    """On about `budget` knots at most. `merit` says which of the graph's constraints to prefer."""
    constraints = yield from best_constraints(graph, edges, merit, budget)
    is_knot = graph.touched(constraints)
    spanned = graph.before(graph.touched(graph.constraints))
    along, room = graph.along, max(budget - int(is_knot.sum()), 1)
    stride = max(TUNING.longest_span, -(-int(np.diff(along, prepend=-1)[spanned].sum()) // room))
    strides = (along - np.maximum.accumulate(np.where(is_knot, along, 0))) // stride
    return Outline(
        graph, edges, constraints, is_knot | (spanned & (np.diff(strides, prepend=0) > 0))
    )


def best_constraints(
    graph: TeamGraph, edges: GaussianEdges, merit: Floats, budget: int
) -> Work[Ints]:
    """The best constraint between every two stretches, which are made as short as will fit."""
    if graph.touched(graph.constraints).sum() <= budget:
        return graph.constraints
    ends = np.stack([edges.src[graph.constraints], edges.dst[graph.constraints]])
    piece = np.append(graph.piece, WORLD)[ends]
    merit = merit + 1e-3 * (graph.ids[graph.constraints] % 997) / 997  # no bias towards early poses
    needed = spanning_forest(len(graph.keys) + 1, piece[0] + 1, piece[1] + 1, merit)
    trajectory = robot_of(graph.keys)
    along = np.append(graph.along - graph.along[np.searchsorted(trajectory, trajectory)], 0)[ends]
    owner, length = np.append(trajectory, WORLD)[ends], 2.0
    while True:
        best = best_of(mixed(*owner, *(along // length).astype(np.int64)), merit)
        chosen = distinct(np.append(best, needed))
        yield indexing(len(merit))
        if graph.touched(graph.constraints[chosen]).sum() <= 0.9 * budget:
            return graph.constraints[chosen]
        if length > along.max():
            return graph.constraints[
                np.union1d(chosen[np.argsort(-merit[chosen])[: budget // 2]], needed)
            ]
        length *= 1.3
