"""Where two runs meet in one file: an edge between consecutive ids that is no odometry."""

from __future__ import annotations

import numpy as np

from cord_ros.factors.batch import Factors
from cord_ros.factors.kinds import Kind
from cord_ros.factors.metric import equivalent_information
from cord_ros.geometry import se3, so3
from cord_ros.outliers.breaks import decide_doubting
from cord_ros.settings import Settings
from cord_ros.store.chains import GaussianEdges, Spans
from cord_ros.store.team_graph import TeamGraph
from cord_ros.support.arrays import Bools, Ints, mixed
from cord_ros.support.work import finish
from cord_ros.tuning import TUNING

_RARE = 8  # steps: a length that more than so many share is the robot's habit


def seams(keys: Ints, factors: Factors, presumed: Bools, cuts: Bools) -> Ints:
    """The `presumed` steps that closures refute. Only those of odd length, and `cuts`, can be."""
    stated = factors.information.any(axis=(1, 2))
    if not (stated.all() and (factors.kind == Kind.CLOSURE).sum() >= TUNING.witnesses):
        return np.empty(0, np.int64)
    graph = TeamGraph.unplaced(keys, factors, mixed(np.arange(1, len(factors) + 1)))
    suspects = np.concatenate([_of_odd_length(graph), np.flatnonzero(cuts)])
    suspects = _strained(graph, suspects[presumed[suspects]])
    if not len(suspects):
        return suspects
    try:
        outcome = finish(decide_doubting(graph, Settings(), suspects))
    except (RuntimeError, np.linalg.LinAlgError):  # the robots will say so
        return suspects[:0]
    return np.flatnonzero(outcome.graph.factors.kind != factors.kind)


def _of_odd_length(graph: TeamGraph) -> Ints:
    """Steps that are far longer or shorter than both their neighbours, the oddest first."""
    steps = graph.step_into[graph.step_into >= 0]
    if len(steps) <= _RARE + 2:
        return steps[:0]
    change = np.abs(np.diff(so3.norm(graph.factors.measurement[steps, :3, 3])))
    oddness = np.minimum(change[:-1], change[1:])
    order = np.argsort(-oddness, kind="stable")
    return steps[1:-1][order[oddness[order] > 2 * oddness[order[_RARE]] + 1e-6]]


def _strained(graph: TeamGraph, steps: Ints) -> Ints:
    """Those that mostly far-off closures span. It spares a sound file the whole review."""
    if not len(steps):
        return steps
    edges = GaussianEdges.of(graph, equivalent_information(graph.factors, "geodesic", "isotropic"))
    rows = np.flatnonzero(graph.factors.kind == Kind.CLOSURE)
    rows = rows[graph.piece[edges.src[rows]] == graph.piece[edges.dst[rows]]]
    src, dst, poses = (
        edges.src[rows],
        edges.dst[rows],
        Spans(graph, edges, graph.step_into < 0).offset,
    )
    miss = se3.between(edges.measurement[rows], se3.between(poses[src], poses[dst]))[:, :3, 3]
    far = so3.norm(miss) ** 2 > TUNING.blunder * edges.covariance[rows, 3, 3]
    spanning = (src <= edges.src[steps, None]) & (edges.dst[steps, None] <= dst)
    against = (spanning & far).sum(axis=1)
    return steps[(against >= TUNING.witnesses) & (against > 0.9 * spanning.sum(axis=1))]
