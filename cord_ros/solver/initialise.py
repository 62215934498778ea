"""Starting poses from measurements alone."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from cord_ros.arrays import Floats, Ints, apply, transposed
from cord_ros.geometry import se3, so3
from cord_ros.graph import noise
from cord_ros.graph.pose_graph import PoseGraph
from cord_ros.graph.problem import block_matrix
from cord_ros.solver.linear import Factorisation, components


def chordal(count: int, src: Ints, dst: Ints, measurement: Floats, information: Floats) -> Floats:
    """The chordal relaxation: rotations, then translations, each by linear least squares.

    The lowest pose of each connected part is put at the identity.
    """
    kappa, tau = noise.isotropic_weights(information)
    pinned = components(count, src, dst) == np.arange(count)
    if pinned.all():
        return se3.identity(count)
    rows, columns = np.concatenate([src, dst, src, dst]), np.concatenate([src, dst, dst, src])

    own = kappa[:, None, None] * np.eye(3)
    across = -kappa[:, None, None] * measurement[:, :3, :3]
    laplacian = block_matrix(
        rows, columns, np.concatenate([own, own, across, transposed(across)]), count
    ).tocsr()
    stacked = np.tile(np.eye(3), (count, 1))
    free = np.repeat(~pinned, 3)
    right = -(laplacian @ (stacked * ~free[:, None]))
    stacked[free] = Factorisation(laplacian[free][:, free]).solve(right[free])
    rotation = so3.nearest(transposed(stacked.reshape(count, 3, 3)))

    laplacian = sparse.csc_matrix(
        (np.concatenate([tau, tau, -tau, -tau]), (rows, columns)), (count, count)
    )
    pull = tau[:, None] * apply(rotation[src], measurement[:, :3, 3])
    right, position = np.zeros((count, 3)), np.zeros((count, 3))
    np.add.at(right, dst, pull)
    np.subtract.at(right, src, pull)
    position[~pinned] = Factorisation(laplacian[~pinned][:, ~pinned]).solve(right[~pinned])
    return se3.pose(rotation, position)


def chordal_start(graph: PoseGraph) -> Floats:
    """The benchmarks' centralised start. Priors play no part in it."""
    edges = graph.factors[~graph.factors.is_prior]
    src, dst = graph.rows(edges.src), graph.rows(edges.dst)
    return chordal(len(graph.keys), src, dst, edges.measurement, edges.information)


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
