"""Frames: which parts of the outline the kept edges join, and where each part is put."""

from __future__ import annotations

import numpy as np

from cord_ros.arrays import Bools, Floats, Ints
from cord_ros.estimator.outline import Outline
from cord_ros.estimator.team_graph import TeamGraph
from cord_ros.estimator.tuning import TUNING
from cord_ros.geometry import se3, so3
from cord_ros.graph.factors import Kind
from cord_ros.solver.initialise import chained, chordal
from cord_ros.solver.linear import components
from cord_ros.work import Work


def parts_of(outline: Outline, used: Bools) -> Ints:
    """A label for each knot, and last for the world. The world's part has the label 0."""
    part = components(len(outline.knots) + 1, outline.src[used] + 1, outline.dst[used] + 1)
    return np.roll(part, -1)


def first_poses(graph: TeamGraph, outline: Outline, trusted: Bools) -> Work[tuple[Floats, Bools]]:
    """The knots by the trusted edges alone, and which of those then apply."""
    used = trusted & (outline.kind != Kind.POSITION_PRIOR)
    count, src, dst = len(outline.knots) + 1, outline.src[used] + 1, outline.dst[used] + 1
    closures = outline.kind == Kind.CLOSURE
    if not (used & closures).any():
        poses = chained(count, src, dst, outline.measurement[used])[1:]
    elif graph.given[outline.knots].all() and src.all():
        poses = graph.declared[outline.knots]
    else:
        poses = chordal(count, src, dst, outline.measurement[used], outline.information[used])[1:]
        yield 8.0 * len(src)
    yield 300 + 0.5 * count
    poses, fixes = onto_positions(outline, poses, used)
    return poses, used | fixes


def joined(outline: Outline, poses: Floats, part: Ints, bridges: Ints) -> Floats:
    """The poses, with each part moved rigidly so that these edges between parts hold."""
    if not len(bridges):
        return poses
    src, dst = outline.src[bridges], outline.dst[bridges]
    claimed = np.concatenate([poses, se3.identity(1)])[src] @ outline.measurement[bridges]
    motions = chained(len(part), part[src], part[dst], claimed @ se3.inverse(poses[dst]))
    return motions[part[:-1]] @ poses


def onto_positions(outline: Outline, poses: Floats, used: Bools) -> tuple[Floats, Bools]:
    """Move the parts that their position priors can place. Returns the priors that then apply."""
    part, poses = parts_of(outline, used), poses.copy()
    fixes = (outline.kind == Kind.POSITION_PRIOR) & ~used
    of_fix = part[outline.dst]
    for label in np.unique(of_fix[fixes & (of_fix > 0)]).tolist():
        if (motion := _level_fit(outline, poses, fixes & (of_fix == label))) is None:
            fixes &= of_fix != label
        else:
            poses[part[:-1] == label] = motion @ poses[part[:-1] == label]
    return poses, fixes


def grounded(graph: TeamGraph, outline: Outline, used: Bools) -> Bools:
    """Which of the graph's position priors are of poses in the frame of the priors."""
    rows = graph.dst[graph.factors.kind == Kind.POSITION_PRIOR]
    return parts_of(outline, used)[outline.spans.knot_of[rows]] == 0


def lone_bridges(graph: TeamGraph, doubtful: Bools, kept: Bools) -> tuple[Ints, Bools]:
    """The kept closures that alone join two parts, and whether a rejected one says otherwise."""
    sure, count = kept & ~doubtful, len(graph.keys) + 1
    body = components(count, graph.src[sure] + 1, graph.dst[sure] + 1)
    across = np.flatnonzero(doubtful & (body[graph.src + 1] != body[graph.dst + 1]))
    bodies, ends = np.unique(
        np.sort(body[np.stack([graph.src[across], graph.dst[across]]) + 1], axis=0),
        return_inverse=True,
    )
    ends, holding = ends.reshape(2, -1), kept[across]
    _, first, sizes = np.unique(
        ends[0, holding] * len(bodies) + ends[1, holding], return_index=True, return_counts=True
    )
    pairs, lone, contested = ends[:, holding][:, first], [], []
    for k in np.flatnonzero(sizes == 1):
        side = components(len(bodies), *np.delete(pairs, k, axis=1))
        a, b = side[pairs[:, k]]
        if a != b:
            lone.append(across[holding][first[k]])
            rivals = np.sort(side[ends[:, ~holding]], axis=0)
            contested.append(((rivals[0] == min(a, b)) & (rivals[1] == max(a, b))).any())
    return np.array(lone, np.int64), np.array(contested, bool)


def _level_fit(outline: Outline, poses: Floats, fixes: Bools) -> Floats | None:
    """Turn about the vertical and shift: odometry is level, and fixes along a line say no more."""
    here, there = poses[outline.dst[fixes], :3, 3], outline.measurement[fixes, :3, 3]
    weight = 0.5 * np.trace(outline.information[fixes, 3:5, 3:5], axis1=1, axis2=2) + 1e-12
    start, end = np.average(here, 0, weight), np.average(there, 0, weight)
    a, b = (here - start)[:, :2] @ [1, 1j], (there - end)[:, :2] @ [1, 1j]
    agreement = np.sum(weight * b * a.conj())
    if min(abs(agreement), np.sum(weight * abs(a) ** 2)) < TUNING.heading_sigma**-2:
        return None
    rotation = so3.exp(np.array([0.0, 0.0, np.angle(agreement)]))
    return se3.pose(rotation, end - rotation @ start)
