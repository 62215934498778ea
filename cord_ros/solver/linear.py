"""Sparse symmetric positive definite systems."""

from __future__ import annotations

from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import SuperLU, splu

from cord_ros.arrays import Floats, Ints
from cord_ros.compiled import kernels


class Factorisation:
    """Of `matrix` plus `ridge` (one number, or one a row) times its own diagonal.

    Raises RuntimeError if that is singular. A matrix of 6 x 6 blocks takes the compiled route,
    which is several times faster and solves for one vector at a time.
    """

    def __init__(self, matrix: sparse.spmatrix, ridge: Floats | float = 0.0) -> None:
        diagonal = matrix.diagonal()
        self._matrix, self._padding = matrix, np.where(diagonal > 0, ridge * diagonal, 1.0)
        if kernels is not None and getattr(matrix, "blocksize", None) == (6, 6):
            pattern = (matrix.indptr, matrix.indices, _elimination_order(matrix))
            blocks = np.ascontiguousarray(matrix.data, float)
            factor = kernels.factorise(
                *(a.astype(np.int64) for a in pattern), blocks, self._padding
            )
            self._solve = partial(kernels.solve, factor)
        else:
            self._solve = _superlu((matrix + sparse.diags(self._padding)).tocsc()).solve

    def solve(self, right: Floats) -> Floats:
        """`right` is one vector, in any shape, or a matrix with a column a vector."""
        return self._solve(right.reshape(len(self._padding), -1)).reshape(right.shape)

    def times(self, vector: Floats) -> Floats:
        flat = vector.ravel()
        return (self._matrix @ flat + self._padding * flat).reshape(vector.shape)


def _superlu(matrix: sparse.csc_matrix) -> SuperLU:
    options = {"SymmetricMode": True, "Equil": False}
    return splu(matrix, "MMD_AT_PLUS_A", 0.0, relax=1, panel_size=4, options=options)


def _elimination_order(matrix: sparse.bsr_matrix) -> Ints:
    """SuperLU's, for a dominant diagonal with one number in place of each block."""
    count = len(matrix.indptr) - 1
    pattern = sparse.csc_matrix(
        (np.ones(len(matrix.indices)), matrix.indices, matrix.indptr), (count, count)
    )
    return _superlu(pattern + count * sparse.identity(count, format="csc")).perm_c


def components(count: int, src: Ints, dst: Ints) -> Ints:
    """For each of `count` nodes, the lowest node that the edges connect it to."""
    graph = sparse.csr_matrix((np.ones(len(src), bool), (src, dst)), (count, count))
    _, labels = connected_components(graph, directed=False)
    return np.unique(labels, return_index=True)[1][labels]
