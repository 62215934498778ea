"""The team's graph on a few hundred knots and the landmarks, small enough to solve many times."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from cord_ros.factors.batch import Factors
from cord_ros.factors.keys import robot_of
from cord_ros.factors.kinds import OBSERVED, Kind
from cord_ros.factors.metric import equivalent_information
from cord_ros.factors.moving import moved
from cord_ros.factors.problem import WORLD
from cord_ros.geometry import se3
from cord_ros.observations import errors
from cord_ros.observations.tuning import TUNING
from cord_ros.outliers.outcome import ReviewOutcome
from cord_ros.solver.linear import components
from cord_ros.store.chains import GaussianEdges, Spans
from cord_ros.store.outline import Outline, best_constraints
from cord_ros.store.team_graph import TeamGraph
from cord_ros.support.arrays import Bools, Floats, Ints, best_of, last_marked, mixed
from cord_ros.support.work import Work, algebra, judging


@dataclass(frozen=True, eq=False)
class Skeleton:
    """Its nodes are the knots and then the landmarks. A *body* is nodes that are joined already."""

    edges: Factors  # whose ends are nodes, or WORLD
    row: Ints  # of each edge that is an observation, in the graph's factors
    poses: Floats  # of the nodes, each body in a frame of its own
    body: Ints  # a label for each node; 0 for the frame of the priors
    piece: Ints  # the first node of each one's unbroken odometry
    is_landmark: Bools
    flat: bool  # all robots drive in one plane
    spans: Spans

    @property
    def observed(self) -> Bools:
        return self.edges.is_observed

    def across(self, first: Bools, second: Bools) -> Bools:
        """The observations between two sets of nodes."""
        src, dst = self.edges.src, self.edges.dst
        return self.observed & ((first[src] & second[dst]) | (second[src] & first[dst]))

    def within(self, group: Ints) -> Bools:
        """All edges but the observations between nodes of different labels."""
        return ~self.observed | (group[self.edges.src] == group[self.edges.dst])

    def hung(self, poses: Floats, solved: Bools) -> Floats:
        """With the other nodes where odometry puts them from the last solved one."""
        source = last_marked(solved | (self.piece == np.arange(len(poses))))
        return poses[source] @ se3.between(self.poses[source], self.poses)


def skeleton(graph: TeamGraph, base: ReviewOutcome) -> Work[Skeleton]:
    """`base` is the outcome for the graph without its landmarks and observations."""
    outline = yield from _outline(base)
    spans, weight = outline.spans, outline.weights(base.weight)
    knots, landmarks = len(outline.knots), int(graph.is_landmark.sum())
    node = np.concatenate([spans.knot_of, knots + np.arange(landmarks), [WORLD]])
    information = outline.information * weight[:, None, None]
    known = Factors.of(outline.kind, outline.src, outline.dst, outline.measurement, information)

    poses = np.concatenate([base.poses[outline.knots], se3.identity(landmarks)])
    priors = np.flatnonzero(graph.factors.is_prior & graph.is_landmark[graph.dst])
    poses[node[graph.dst[priors]]] = graph.factors.measurement[priors]
    rows, observations = _on_knots(graph, base.poses, spans, node)
    rows = np.append(priors, rows)
    added = Factors.concatenate([graph.factors[priors], observations])
    added = replace(added, src=node[graph.src[rows]], dst=node[graph.dst[rows]])
    edges = Factors.concatenate([known[weight > 0], added])
    yield judging(len(graph.ids))

    rigid = ~edges.is_observed
    body = components(len(poses) + 1, edges.src[rigid] + 1, edges.dst[rigid] + 1)[1:]
    return Skeleton(
        edges,
        np.append(np.full(len(edges) - len(rows), -1), rows),
        poses,
        body,
        last_marked(~np.append(spans.joined[:-1], np.zeros(landmarks, bool))),
        np.arange(len(poses)) >= knots,
        bool(se3.is_planar(outline.measurement[outline.kind == Kind.ODOMETRY], 1e-6).all()),
        spans,
    )


def _outline(base: ReviewOutcome) -> Work[Outline]:
    graph, (least, most) = base.graph, TUNING.knots
    edges = GaussianEdges.of(graph, equivalent_information(graph.factors, "geodesic", "full"))
    yield algebra(len(graph.ids))
    constraints = yield from best_constraints(graph, edges, base.weight[graph.constraints], most)
    stride = max(min(TUNING.longest_span, graph.length // least), -(-graph.length // most))
    regular = np.diff((graph.along - graph.along[graph.piece]) // stride, prepend=-1) != 0
    return Outline(graph, edges, constraints, graph.touched(constraints) | regular)


def _on_knots(graph: TeamGraph, poses: Floats, spans: Spans, node: Ints) -> tuple[Ints, Factors]:
    """From each knot to each teammate or landmark, the observation that drift has spoilt least."""
    rows = np.flatnonzero(OBSERVED[graph.factors.kind] & (node[graph.src] != node[graph.dst]))
    offsets, drift = se3.identity(len(graph.keys)), np.zeros((len(graph.keys), 6, 6))
    offsets[: len(poses)] = se3.between(poses[spans.knots[spans.knot_of]], poses)
    drift[: len(poses)] = spans.covariance * ~spans.is_knot[:, None, None]
    src, dst = graph.src[rows], graph.dst[rows]
    size = np.einsum("nii->n", drift)
    target = np.where(graph.is_landmark, graph.keys, robot_of(graph.keys))[dst]
    kind, merit, span = graph.factors.kind[rows], -size[src] - size[dst], 1
    while True:
        best = np.sort(best_of(mixed(node[src] // span, target, kind), merit))
        if len(best) <= TUNING.most_observations or span > len(spans.knots):
            break
        span += (span + 1) // 2
    rows, src, dst = rows[best], src[best], dst[best]
    factors = moved(graph.factors[rows], offsets[src], offsets[dst])
    return rows, errors.widened(factors, drift_of(factors, drift[src], drift[dst]))


def drift_of(factors: Factors, at_src: Floats, at_dst: Floats) -> Floats:
    """What uncertain ends add to observations. Their covariances are in their own frames."""
    seen = factors.measurement[:, :3, 3]
    return errors.drift_at(at_src, seen) + errors.drift_at(at_dst, factors.point)
