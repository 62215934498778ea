"""Starting poses from measurements alone."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from cord_ros.factors import noise
from cord_ros.factors.pose_graph import PoseGraph
from cord_ros.factors.problem import Blocks
from cord_ros.geometry import se3, so3
from cord_ros.solver.cholesky import factorise
from cord_ros.solver.linear import components
from cord_ros.support.arrays import Floats, Ints, apply, scatter, transposed
from cord_ros.support.work import Work, algebra, finish, judging

_PINNED = 1e15  # times its own stiffness


def relaxed(
    poses: Floats, src: Ints, dst: Ints, measured: Floats, information: Floats
) -> Work[Floats]:
    """The chordal relaxation: rotations, then translations, each by linear least squares.

    The lowest pose of each connected part stays where it is. Both share one matrix of 6 x 6
    blocks, which can be factorised in slices.
    """
    count = len(poses)
    kappa, tau = (w[:, None, None] for w in noise.isotropic_weights(information))
    own, across = np.zeros((2, len(src), 6, 6))
    own[:, :3, :3], own[:, 3:, 3:] = kappa * np.eye(3), tau * np.eye(3)
    across[:, :3, :3], across[:, 3:, 3:] = -kappa * measured[:, :3, :3], -tau * np.eye(3)
    matrix = Blocks(scatter(src, own, count) + scatter(dst, own, count), src, dst, across)
    yield algebra(len(src))
    pinned = components(count, src, dst) == np.arange(count)
    hessian = yield from factorise(matrix, _PINNED * pinned)

    turns, pull = transposed(poses[:, :3, :3]), np.zeros((count, 6, 3))
    miss = kappa * (turns[dst] - transposed(measured[:, :3, :3]) @ turns[src])
    pull[:, :3] = scatter(src, measured[:, :3, :3] @ miss, count) - scatter(dst, miss, count)
    rotation = so3.nearest(transposed(turns + hessian.solve(pull)[:, :3]))

    position, pull = poses[:, :3, 3], np.zeros((count, 6))
    miss = tau[:, 0] * (position[dst] - position[src] - apply(rotation[src], measured[:, :3, 3]))
    pull[:, 3:] = scatter(src, miss, count) - scatter(dst, miss, count)
    yield judging(count) + 3 * hessian.cost
    return se3.pose(rotation, position + hessian.solve(pull)[:, 3:])


def chordal_start(graph: PoseGraph) -> Floats:
    """The benchmarks' centralised start. Priors play no part in it."""
    edges = graph.factors[~graph.factors.is_prior]
    src, dst = graph.rows(edges.src), graph.rows(edges.dst)
    start = se3.identity(len(graph.keys))
    return finish(relaxed(start, src, dst, edges.measurement, edges.information))


def chained(count: int, src: Ints, dst: Ints, measurement: Floats) -> Floats:
    """Measurements composed along a spanning tree, from the lowest pose of each part."""
    roots = np.unique(components(count, src, dst))
    rows = np.concatenate([src, dst, np.full(len(roots), count)])
    columns = np.concatenate([dst, src, roots])
    steps = np.concatenate([measurement, se3.inverse(measurement), se3.identity(len(roots))])
    graph = sparse.csr_matrix((np.ones(len(rows), bool), (rows, columns)), (count + 1, count + 1))
    parent = breadth_first_order(graph, count)[1]
    parent[count] = count
    poses = se3.identity(count + 1)
    in_tree = parent[columns] == rows
    poses[columns[in_tree]] = steps[in_tree]
    while (parent != count).any():  # pointer doubling: log(n) batched products
        poses, parent = poses[parent] @ poses, parent[parent]
    return se3.renormalised(poses[:count])
