"""Where each part of the map is put, as nothing measures that unless there are priors."""

from __future__ import annotations

import numpy as np

from cord_ros.factors.keys import index_of, robot_of
from cord_ros.geometry import se3
from cord_ros.solver.initialise import chained
from cord_ros.store.team_graph import TRAJECTORY_ID_BITS, TeamGraph
from cord_ros.support.arrays import Bools, Floats, Ints, best_of

WORLD_FRAME = 0  # that of the priors
GIVEN_FRAME = 1  # of a start that was handed to the whole team
_TRAJECTORY_BITS = TRAJECTORY_ID_BITS + 10


def label(keys: Ints) -> Ints:
    """Of the frames that these poses define."""
    return (index_of(keys) + 1) << _TRAJECTORY_BITS | robot_of(keys)


def founder(frame: int) -> int:
    """The robot whose pose defines a frame, or -1."""
    return -1 if frame <= GIVEN_FRAME else frame % 2**_TRAJECTORY_BITS >> TRAJECTORY_ID_BITS


def towed(graph: TeamGraph, roots: Ints) -> Bools:
    """Whether each of these only follows a gap in its robot's odometry."""
    follows = robot_of(graph.keys[roots - 1]) == robot_of(graph.keys[roots])
    follows &= ~graph.is_landmark[roots]
    return (roots > 0) & follows & np.isnan(graph.declared[roots, 0, 0])


def precedence(graph: TeamGraph) -> Ints:
    """The poses, by their claim to stay where they are when frames merge."""
    undeclared = np.isnan(graph.declared[:, 0, 0])
    return np.lexsort((undeclared, robot_of(graph.keys), graph.late, ~graph.given))


def fix(graph: TeamGraph, poses: Floats, part: Ints) -> tuple[Floats, Ints, Ints]:
    """The poses in their frames, each one's frame, and the root of each frame but the priors'.

    `part` labels the poses and, last, the world. A root goes where its robot declared it. It is a
    given pose, or else the first of the lowest robot, counting latecomers last. A part that only
    follows a gap in the odometry stays at the pose before the gap.
    """
    declared, order = np.isfinite(graph.declared[:, 0, 0]), precedence(graph)
    roots = order[best_of(part[order], np.zeros(len(order)))]
    roots = roots[part[roots] > 0]
    follows = towed(graph, roots)
    home = np.where(declared[roots, None, None], graph.declared[roots], np.eye(4))
    home[follows] = poses[roots[follows] - 1]
    labels, slot = np.unique(np.append(0, part[:-1]), return_inverse=True)
    slot, steps = slot[1:], home @ se3.inverse(poses[roots])
    motions = chained(len(labels), np.where(follows, slot[roots - 1], 0), slot[roots], steps)
    frames = np.full(len(labels), WORLD_FRAME)
    frames[slot[roots]] = np.where(graph.given[roots], GIVEN_FRAME, label(graph.keys[roots]))
    return motions[slot] @ poses, frames[slot], roots
