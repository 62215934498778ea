"""Sparse symmetric positive definite systems."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, minimum_spanning_tree
from scipy.sparse.linalg import splu

from cord_ros.support.arrays import Floats, Ints, best_of
from cord_ros.support.compiled import compiled


class Factorisation:
    """Of `matrix` plus `ridge` (one number, or one a row) times its own diagonal.

    Raises RuntimeError if that is singular. cholesky.py is faster for 6 x 6 blocks.
    """

    def __init__(self, matrix: sparse.spmatrix, ridge: Floats | float = 0.0) -> None:
        diagonal = matrix.diagonal()
        self._matrix, self._padding = matrix, np.where(diagonal > 0, ridge * diagonal, 1.0)
        padded = (matrix + sparse.diags(self._padding)).tocsc()
        options = {"SymmetricMode": True, "Equil": False}
        self._solve = splu(
            padded, "MMD_AT_PLUS_A", 0.0, relax=1, panel_size=4, options=options
        ).solve

    def solve(self, right: Floats) -> Floats:
        """`right` is one vector, in any shape, or a matrix with a column a vector."""
        return self._solve(right.reshape(len(self._padding), -1)).reshape(right.shape)

    def times(self, vector: Floats) -> Floats:
        flat = vector.ravel()
        return (self._matrix @ flat + self._padding * flat).reshape(vector.shape)


def components(count: int, src: Ints, dst: Ints) -> Ints:
    """For each of `count` nodes, the lowest node that the edges connect it to."""
    return _components(count, *(np.ascontiguousarray(end, np.int64) for end in (src, dst)))


@compiled
def _components(count: int, src: Ints, dst: Ints) -> Ints:
    graph = sparse.csr_matrix((np.ones(len(src), bool), (src, dst)), (count, count))
    _, labels = connected_components(graph, directed=False)
    return np.unique(labels, return_index=True)[1][labels]


def spanning_forest(count: int, src: Ints, dst: Ints, merit: Floats) -> Ints:
    """The edges of the highest merit that join all the nodes that any join."""
    if not len(src):
        return np.empty(0, np.int64)
    low, high = np.minimum(src, dst), np.maximum(src, dst)
    best = best_of(low * count + high, merit)
    best = best[np.argsort(-merit[best], kind="stable")]
    ranks = sparse.csr_matrix(
        (np.arange(1.0, len(best) + 1), (low[best], high[best])), (count,) * 2
    )
    return best[minimum_spanning_tree(ranks).data.astype(np.int64) - 1]
