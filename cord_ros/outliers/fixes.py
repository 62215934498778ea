"""Position priors: where they put the map, and which of them are true.

A satellite fix can be far off and still state a small error.
"""

from __future__ import annotations

import numpy as np

from cord_ros.factors.kinds import Kind
from cord_ros.geometry import se3, so3
from cord_ros.outliers.evidence import MEDIAN_CHI2
from cord_ros.outliers.fit import settle
from cord_ros.outliers.frames import parts_of
from cord_ros.store.outline import Outline
from cord_ros.store.team_graph import TeamGraph
from cord_ros.support.arrays import Bools, Floats, apply
from cord_ros.support.work import Work
from cord_ros.tuning import TUNING


def placed(outline: Outline, poses: Floats, used: Bools) -> Work[tuple[Floats, Bools]]:
    """As `onto_positions`, but odometry with z down is turned over if that fits far better."""
    upright, fixes = onto_positions(outline, poses, used)
    either, _ = onto_positions(outline, poses, used, may_flip=True)
    # On a full circle no heading at all suits an upright map.
    upright, more = onto_positions(outline, upright, used | fixes, may_flip=True)
    fixes |= more
    if np.array_equal(upright, either):
        return upright, fixes
    # A mirror image may only match the drift, so let both bend before comparing them.
    weight, costs = (used | fixes).astype(float), []
    for start in (upright, either):
        chi2 = outline.problem.chi2((yield from settle(outline.problem, weight, start)).poses)
        costs.append(float(weight @ chi2))
    noise = max(costs[1] / (3 * fixes.sum()), 1.0)
    return (either if costs[0] - costs[1] > TUNING.gate * noise else upright), fixes


def onto_positions(
    outline: Outline, poses: Floats, used: Bools, may_flip: bool = False
) -> tuple[Floats, Bools]:
    """Move the parts that their position priors can place. Returns the priors that then apply."""
    fixes = (outline.kind == Kind.POSITION_PRIOR) & ~used
    if not fixes.any():
        return poses, fixes
    part, poses = parts_of(outline, used), poses.copy()
    of_fix = part[outline.dst]
    for label in np.unique(of_fix[fixes & (of_fix > 0)]).tolist():
        if (motion := _level_fit(outline, poses, fixes & (of_fix == label), may_flip)) is None:
            fixes &= of_fix != label
        else:
            poses[part[:-1] == label] = motion @ poses[part[:-1] == label]
    return poses, fixes


def _level_fit(outline: Outline, poses: Floats, fixes: Bools, may_flip: bool) -> Floats | None:
    """Turn about the vertical and shift: odometry is level, and fixes along a line say no more."""
    here, there = poses[outline.dst[fixes], :3, 3], outline.measurement[fixes, :3, 3]
    weight = 0.5 * np.trace(outline.information[fixes, 3:5, 3:5], axis1=1, axis2=2) + 1e-12
    start, end = np.average(here, 0, weight), np.average(there, 0, weight)
    a, b = (here - start)[:, :2] @ [1, 1j], (there - end)[:, :2] @ [1, 1j]
    agreement, mirrored = np.sum(weight * b * a.conj()), np.sum(weight * b * a)
    if flip := may_flip and 2 * (abs(mirrored) - abs(agreement)) > TUNING.gate:
        agreement = mirrored
    if min(abs(agreement), np.sum(weight * abs(a) ** 2)) < TUNING.heading_sigma**-2:
        return None
    rotation = so3.exp(np.array([0.0, 0.0, np.angle(agreement)])) * ([1, -1, -1] if flip else 1)
    return se3.pose(rotation, end - rotation @ start)


def refuted(outline: Outline, poses: Floats, used: Bools) -> Work[tuple[Floats, Bools]]:
    """The map without the false fixes among the `used` edges, and which edges those are.

    By graduated non-convexity: the worst lose their pull first, and the map springs back from them.
    """
    fixes, weight = used & (outline.kind == Kind.POSITION_PRIOR), used.astype(float)
    if not fixes.any():
        return poses, fixes
    width = np.inf
    for _ in range(TUNING.rounds):
        poses = (yield from settle(outline.problem, weight, poses)).poses
        chi2 = outline.problem.chi2(poses)[fixes]
        gate = _gate(chi2)
        if width <= gate or chi2.max() < gate:
            break
        width = min(width, chi2.max()) / 2
        weight[fixes] = (width / (width + chi2)) ** 2
    fixes[fixes] = chi2 > gate
    return poses, fixes


def kept(graph: TeamGraph, outline: Outline, poses: Floats, used: Bools, robust: bool) -> Bools:
    """Which of the graph's position priors count. `poses` are those of the knots."""
    rows = np.flatnonzero(graph.factors.kind == Kind.POSITION_PRIOR)
    counts = parts_of(outline, used)[outline.spans.knot_of[graph.dst[rows]]] == 0
    if robust and counts.any():
        fixes = graph.factors[rows[counts]]
        at = outline.spans.interpolate(poses, graph.dst[rows[counts]])
        error = at[:, :3, 3] - fixes.measurement[:, :3, 3]
        chi2 = (error * apply(fixes.information[:, 3:, 3:], error)).sum(axis=1)
        counts[counts] = chi2 <= _gate(chi2)
    return counts


def _gate(chi2: Floats) -> float:
    """It widens where most fixes are worse than they say."""
    return TUNING.gate * max(float(np.median(chi2)) / MEDIAN_CHI2[3], 1.0)
