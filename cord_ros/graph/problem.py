"""A cost over an array of poses: its value, gradient and sparse Gauss-Newton Hessian."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from cord_ros.arrays import Floats, Ints, transposed
from cord_ros.compiled import compiled
from cord_ros.geometry import se3
from cord_ros.graph.costs import EdgeCost, edge_cost
from cord_ros.graph.pose_graph import PoseGraph

WORLD = -1  # as a row: the fixed frame that priors are measured in


@dataclass
class Linearisation:
    """Every edge at one set of poses, before robust weights."""

    relative: Floats  # (m, 4, 4)
    wrench: Floats  # (m, 6) in the frame of dst
    chi2: Floats  # (m,)
    stiffness: Floats | None = None  # (m, 6, 6), once someone has asked


class Problem:
    """Edges between the rows of a pose array. The first `free` rows move; the rest are given.

    Gradients and Hessians are those of sum(weight * chi2) / 2, in body twists.
    """

    def __init__(self, src: Ints, dst: Ints, cost: EdgeCost, free: int) -> None:
        self.src, self.dst, self.cost, self.free = src, dst, cost, free
        self._priors = np.flatnonzero(src == WORLD)
        self.src_free, self.dst_free = (src >= 0) & (src < free), dst < free
        ends = np.concatenate([src, dst])
        real = np.flatnonzero(ends >= 0)
        shape = (max(free, ends.max(initial=-1) + 1), len(ends))
        self._gather = sparse.csr_matrix((np.ones(len(real)), (ends[real], real)), shape)

    @classmethod
    def of(cls, graph: PoseGraph, metric: str, weights: str = "full") -> Problem:
        """The whole graph, with every pose free."""
        factors = graph.factors
        src = np.where(factors.is_prior, WORLD, graph.rows(factors.src))
        return cls(
            src, graph.rows(factors.dst), edge_cost(factors, metric, weights), len(graph.keys)
        )

    def relative(self, poses: Floats) -> Floats:
        src = poses.take(self.src, axis=0)
        src[self._priors] = np.eye(4)
        return se3.between(src, poses.take(self.dst, axis=0))

    def chi2(self, poses: Floats) -> Floats:
        return self.linearise(poses).chi2

    def value(self, poses: Floats, weight: Floats | float = 1.0) -> float:
        """The cost as the paper and GTSAM report it."""
        return self.cost.scale * float(np.sum(weight * self.chi2(poses)))

    def linearise(self, poses: Floats) -> Linearisation:
        relative = self.relative(poses)
        return Linearisation(relative, *self.cost.wrench(relative))

    def gradient(self, at: Linearisation, weight: Floats | float = 1.0) -> Floats:
        """(free, 6)."""
        return self.gradient_on_all(at, weight)[: self.free]

    def gradient_on_all(self, at: Linearisation, weight: Floats | float = 1.0) -> Floats:
        """The gradient on the given poses too."""
        on_dst = at.wrench * np.reshape(weight, (-1, 1))
        return self._gather @ np.vstack([-se3.carry_wrench(at.relative, on_dst), on_dst])

    def stiffness(self, at: Linearisation) -> Floats:
        if at.stiffness is None:
            at.stiffness = self.cost.stiffness(at.relative)
        return at.stiffness

    def hessian(self, at: Linearisation, weight: Floats | float = 1.0) -> sparse.bsr_matrix:
        """(6 free, 6 free)."""
        return self.assemble(*_edge_blocks(at.relative, self.stiffness(at), weight))

    def assemble(self, on_src: Floats, across: Floats, on_dst: Floats) -> sparse.bsr_matrix:
        """Sum each edge's (src, src), (src, dst) and (dst, dst) blocks over the free poses."""
        diagonal = self._gather @ np.concatenate([on_src, on_dst]).reshape(-1, 36)
        diagonal = diagonal[: self.free].reshape(-1, 6, 6)
        both = self.src_free & self.dst_free & across.any(axis=(1, 2))
        src, dst, across, own = self.src[both], self.dst[both], across[both], np.arange(self.free)
        return block_matrix(
            np.concatenate([own, src, dst]),
            np.concatenate([own, dst, src]),
            np.concatenate([diagonal, across, transposed(across)]),
            self.free,
        )


@compiled
def _edge_blocks(
    relative: Floats, stiffness: Floats, weight: Floats | float
) -> tuple[Floats, Floats, Floats]:
    on_dst = stiffness * np.reshape(weight, (-1, 1, 1))
    carry = se3.adjoint(se3.inverse(relative))
    across = transposed(carry) @ on_dst
    return across @ carry, -across, on_dst


def sum_blocks(rows: Ints, columns: Ints, blocks: Floats, size: int) -> tuple[Ints, Ints, Floats]:
    """Add up the square blocks that share a place; the result is ordered by row, then column."""
    # Asking for the index too selects a merge sort, which is many times faster on these runs.
    places, _, slot = np.unique(rows * size + columns, return_index=True, return_inverse=True)
    count, width = len(blocks), blocks.shape[-1]
    adder = sparse.csc_matrix((np.ones(count), slot, np.arange(count + 1)), (len(places), count))
    summed = (adder @ blocks.reshape(count, width * width)).reshape(-1, width, width)
    return places // size, places % size, summed


def block_matrix(rows: Ints, columns: Ints, blocks: Floats, size: int) -> sparse.bsr_matrix:
    """A symmetric sparse matrix, `size` blocks wide, from blocks that cover both triangles."""
    rows, columns, blocks = sum_blocks(rows, columns, blocks, size)
    pointers = np.searchsorted(rows, np.arange(size + 1))
    width = blocks.shape[-1] * size
    return sparse.bsr_matrix((blocks, columns, pointers), (width, width))
