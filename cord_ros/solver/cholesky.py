"""Sparse systems of 6 x 6 blocks, factorised a part at a time."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from cord_ros.factors.problem import Blocks
from cord_ros.solver.linear import Factorisation
from cord_ros.support.arrays import Floats, Ints, apply, scatter, transposed
from cord_ros.support.compiled import kernels
from cord_ros.support.work import BLOCK_PASS, BLOCK_PRODUCT, Work

_SLICE = 150_000  # products


@dataclass(frozen=True)
class Pattern:
    """Where a factor's blocks lie. It serves every matrix with the same edges."""

    size: int
    src: Ints
    dst: Ints
    handle: Any
    blocks: int
    products: float

    @classmethod
    def of(cls, size: int, src: Ints, dst: Ints) -> Pattern:
        if kernels is None:
            return cls(size, src, dst, None, size + len(src), 0.0)
        ends = (np.ascontiguousarray(end, np.int64) for end in (src, dst))
        return cls(size, src, dst, *kernels.analyse(size, *ends))

    def serves(self, matrix: Blocks) -> bool:
        alike = np.array_equal(self.src, matrix.src) and np.array_equal(self.dst, matrix.dst)
        return alike and self.size == len(matrix.diagonal)


@dataclass(frozen=True)
class Cholesky:
    matrix: Blocks  # with its ridge
    pattern: Pattern
    _solve: Callable[[Floats, int], Floats]
    _factor: Floats | None = None  # the kernels'

    def solve(self, right: Floats) -> Floats:
        """`right` is (n, 6), or (n, 6, k) for k vectors."""
        return self._solve(right, right.shape[2] if right.ndim == 3 else 1)

    def selected_inverse(self) -> Blocks:
        """The blocks of the inverse at the places where the matrix has blocks."""
        m, size = self.matrix, len(self.matrix.diagonal)
        if self._factor is not None:
            blocks = kernels.selected_inverse(self.pattern.handle, self._factor)
            return Blocks(blocks[:size], m.src, m.dst, blocks[size:])
        inverse = Blocks(np.empty_like(m.diagonal), m.src, m.dst, np.empty_like(m.across))
        for k in range(size):
            column = self.solve(scatter(np.array([k]), np.eye(6)[None], size))
            inverse.diagonal[k], inverse.across[m.dst == k] = column[k], column[m.src[m.dst == k]]
        return inverse

    @property
    def cost(self) -> float:
        """Of solving for one vector."""
        return 2 * BLOCK_PASS * self.pattern.blocks

    @property
    def effort(self) -> float:
        """Of factorising."""
        return 1.05 * BLOCK_PRODUCT * self.pattern.products + 7 * BLOCK_PASS * self.pattern.blocks

    def times(self, vector: Floats) -> Floats:
        m, count = self.matrix, len(vector)
        above = scatter(m.src, apply(m.across, vector[m.dst]), count)
        below = scatter(m.dst, apply(transposed(m.across), vector[m.src]), count)
        return apply(m.diagonal, vector) + above + below


def factorise(
    matrix: Blocks, ridge: Floats | float = 0.0, earlier: Pattern | None = None
) -> Work[Cholesky]:
    """Of `matrix` plus `ridge` (one number, or one a block) times its own diagonal.

    A variable that nothing measures stays put. Raises RuntimeError if the sum is singular.
    """
    size, diagonal = len(matrix.diagonal), matrix.diagonal.copy()
    entries = np.einsum("nii->ni", diagonal)
    entries += np.where(entries > 0, np.reshape(ridge, (-1, 1)) * entries, 1.0)
    matrix = Blocks(diagonal, matrix.src, matrix.dst, np.ascontiguousarray(matrix.across))
    if earlier and earlier.serves(matrix):
        pattern = earlier
    else:
        pattern = Pattern.of(size, matrix.src, matrix.dst)
        yield 0.05 * BLOCK_PRODUCT * pattern.products + 3 * BLOCK_PASS * pattern.blocks
    if kernels is None:
        general = Factorisation(matrix.matrix())
        return Cholesky(matrix, pattern, lambda right, _: general.solve(right))
    factor, column, left = (
        kernels.load(pattern.handle, diagonal, matrix.across),
        0,
        pattern.products,
    )
    yield 4 * BLOCK_PASS * pattern.blocks
    while column < size:
        column = kernels.factorise(pattern.handle, factor, column, _SLICE)
        yield BLOCK_PRODUCT * min(max(left, 0.0), _SLICE)
        left -= _SLICE
    return Cholesky(matrix, pattern, partial(kernels.solve, pattern.handle, factor), factor)
