"""How far poses are from a graph's true ones."""

from __future__ import annotations

import numpy as np

from cord_ros.factors.keys import robot_of
from cord_ros.factors.kinds import Kind
from cord_ros.factors.pose_graph import PoseGraph
from cord_ros.formats.results.timeline import squares_after_fit
from cord_ros.geometry import se3
from cord_ros.solver.initialise import chained
from cord_ros.solver.linear import components
from cord_ros.support.arrays import Floats


def error_of(graph: PoseGraph, poses: Floats) -> float:
    """Metres RMS, over the true positions that are known."""
    assert graph.truth is not None
    known = np.isfinite(graph.truth[:, :3, 3]).all(axis=1)
    return rms_after_fit(poses[known], graph.truth[known, :3, 3])


def rms_after_fit(poses: Floats, positions: Floats) -> float:
    return float(np.sqrt(squares_after_fit(poses[:, :3, 3], positions).mean()))


def dead_reckoning(graph: PoseGraph) -> Floats:
    """Each robot from its true start, or fitted to its true positions where that is not known."""
    truth, factors = graph.truth, graph.factors
    assert truth is not None
    own = (factors.kind == Kind.ODOMETRY) & (robot_of(factors.src) == robot_of(factors.dst))
    src, dst = graph.rows(factors.src[own]), graph.rows(factors.dst[own])
    first = components(len(truth), src, dst)
    reckoned = chained(len(truth), src, dst, factors.measurement[own])
    positions, start = truth[:, :3, 3], truth[first]
    known = np.isfinite(positions).all(axis=1)
    for chain in np.unique(first[known & ~np.isfinite(start).all(axis=(1, 2))]):
        rows = known & (first == chain)
        start[rows] = se3.fit(reckoned[rows, :3, 3], positions[rows])
    return start @ reckoned
