"""Frames: which parts of the outline the kept edges join, and where each part is put."""

from __future__ import annotations

import numpy as np

from cord_ros.factors.kinds import Kind
from cord_ros.geometry import se3
from cord_ros.outliers.outcome import PreviousMap
from cord_ros.outliers.relaxation import relaxed_outline
from cord_ros.solver.initialise import chained
from cord_ros.solver.linear import components
from cord_ros.store import gauge
from cord_ros.store.outline import Outline
from cord_ros.store.team_graph import TeamGraph, robot_in
from cord_ros.support.arrays import Bools, Floats, Ints
from cord_ros.support.work import Work, indexing


def parts_of(outline: Outline, used: Bools) -> Ints:
    """A label for each knot, and last for the world. The world's part has the label 0."""
    part = components(len(outline.knots) + 1, outline.src[used] + 1, outline.dst[used] + 1)
    return np.roll(part, -1)


def first_poses(graph: TeamGraph, outline: Outline, trusted: Bools) -> Work[tuple[Floats, Bools]]:
    """The knots by the trusted edges alone but for position priors, and which edges those are."""
    used = trusted & (outline.kind != Kind.POSITION_PRIOR)
    count, src, dst = len(outline.knots) + 1, outline.src[used] + 1, outline.dst[used] + 1
    looped = (used & (outline.kind == Kind.CLOSURE)).any()
    if looped and graph.given[outline.knots].all() and src.all():
        return graph.declared[outline.knots], used
    poses = chained(count, src, dst, outline.measurement[used])[1:]
    yield indexing(count)
    if looped:
        poses = yield from relaxed_outline(outline, used, poses)
    return poses, used


def joined(outline: Outline, poses: Floats, part: Ints, bridges: Ints) -> Floats:
    """The poses, with each part moved rigidly so that these edges between parts hold."""
    if not len(bridges):
        return poses
    src, dst = outline.src[bridges], outline.dst[bridges]
    claimed = np.concatenate([poses, se3.identity(1)])[src] @ outline.measurement[bridges]
    motions = chained(len(part), part[src], part[dst], claimed @ se3.inverse(poses[dst]))
    return motions[part[:-1]] @ poses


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


def uprooting(graph: TeamGraph, kept: Bools, lone: Ints, previous: PreviousMap) -> Bools:
    """Whether each of these lone closures would move robots that are firmly joined."""
    firm, order = kept.copy(), gauge.precedence(graph)
    firm[lone] = False
    part = graph.parts(firm)
    parts, robots = np.unique(np.stack([part[:-1], robot_in(graph.keys)]), axis=1)
    ends = list(zip(part[graph.src[lone]].tolist(), part[graph.dst[lone]].tolist()))
    rooted = set(part[:-1][np.isin(gauge.label(graph.keys), previous.frames)].tolist())
    counted = np.isin(graph.ids[lone], previous.constraints)
    placed, uproots = set(), np.zeros(len(lone), bool)
    for root in dict.fromkeys([part[-1], *part[order].tolist()]):
        reached = [] if root in placed else [root]
        for here in reached:
            placed.add(here)
            for k, (a, b) in enumerate(ends):
                if here in (a, b) and (there := a + b - here) not in placed:
                    if len(group := robots[parts == there].tolist()) > 1:
                        uproots[k] = _stays(group, there in rooted or not counted[k], previous)
                    reached += [] if uproots[k] else [there]
    return uproots


def _stays(group: list[int], stayed: bool, previous: PreviousMap) -> bool:
    """Whether a group steers by a frame of its own. It `stayed` if it does in this robot's map.

    The word of its members counts too, or robots in reach of each other could keep two frames.
    """
    founders = [previous.founders[robot] for robot in group if robot in previous.founders]
    outsider = bool(founders) and previous.robot not in group
    return any(founder in group for founder in founders) or (stayed and not outsider)
