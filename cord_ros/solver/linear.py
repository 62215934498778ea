"""Sparse symmetric positive definite systems."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from cord_ros.arrays import Floats, Ints


class Factorisation:
    """Of `matrix` plus `ridge` times its own diagonal."""

    def __init__(self, matrix: sparse.spmatrix, ridge: float = 0.0) -> None:
        diagonal = matrix.diagonal()
        padding = np.where(diagonal > 0, ridge * diagonal, 1.0)
        self.matrix = (matrix + sparse.diags(padding)).tocsc()
        self._lu = splu(
            self.matrix,
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0.0,
            relax=1,  # the 6x6 blocks are supernodes already; these two save a quarter of the time
            panel_size=4,
            options={"SymmetricMode": True, "Equil": False},
        )

    def solve(self, right: Floats) -> Floats:
        """`right` is one vector, in any shape, or a matrix with a column a vector."""
        columns = right.reshape(self.matrix.shape[0], -1)
        # The matrix is symmetric, and SuperLU's transposed solve is the faster for one vector.
        return self._lu.solve(columns, "T" if columns.shape[1] == 1 else "N").reshape(right.shape)

    def times(self, vector: Floats) -> Floats:
        return (self.matrix @ vector.ravel()).reshape(vector.shape)


def components(count: int, src: Ints, dst: Ints) -> Ints:
    """For each of `count` nodes, the lowest node that the edges connect it to."""
    graph = sparse.csr_matrix((np.ones(len(src), bool), (src, dst)), (count, count))
    _, labels = connected_components(graph, directed=False)
    return np.unique(labels, return_index=True)[1][labels]
