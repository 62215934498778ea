"""A cost over an array of poses: its value, gradient and sparse Gauss-Newton Hessian."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from cord_ros.factors.costs import EdgeCost
from cord_ros.factors.metric import edge_cost
from cord_ros.factors.pose_graph import PoseGraph
from cord_ros.geometry import se3
from cord_ros.support.arrays import Floats, Ints, scatter, transposed
from cord_ros.support.compiled import compiled

WORLD = -1  # as a row: the fixed frame that priors are measured in


@dataclass
class Linearisation:
    """Every edge at one set of poses, before robust weights."""

    relative: Floats  # (m, 4, 4)
    wrench: Floats  # (m, 6) in the frame of dst
    chi2: Floats  # (m,)
    stiffness: Floats | None = None  # (m, 6, 6), once someone has asked


@dataclass(frozen=True)
class Blocks:
    """A symmetric matrix of 6 x 6 blocks: its diagonal, and a block at (src, dst) for each edge."""

    diagonal: Floats
    src: Ints
    dst: Ints
    across: Floats

    def matrix(self) -> sparse.bsr_matrix:
        own = np.arange(len(self.diagonal))
        return block_matrix(
            np.concatenate([own, self.src, self.dst]),
            np.concatenate([own, self.dst, self.src]),
            np.concatenate([self.diagonal, self.across, transposed(self.across)]),
            len(own),
        )


class Problem:
    """Edges between the rows of a pose array. The first `free` rows move; the rest are given.

    Gradients and Hessians are those of sum(weight * chi2) / 2, in body twists.
    """

    def __init__(self, src: Ints, dst: Ints, cost: EdgeCost, free: int) -> None:
        self.src, self.dst, self.cost, self.free = src, dst, cost, free
        self._priors = np.flatnonzero(src == WORLD)
        self.src_free, self.dst_free = (src >= 0) & (src < free), dst < free
        self._ends = np.concatenate([src, dst])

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
        on_dst = at.wrench * np.reshape(weight, (-1, 1))
        on_src = -se3.carry_wrench(at.relative, on_dst)
        return scatter(self._ends, np.concatenate([on_src, on_dst]), self.free)

    def stiffness(self, at: Linearisation) -> Floats:
        if at.stiffness is None:
            at.stiffness = self.cost.stiffness(at.relative)
        return at.stiffness

    def hessian(self, at: Linearisation, weight: Floats | float = 1.0) -> Blocks:
        return self.assemble(*_edge_blocks(at.relative, self.stiffness(at), weight), weight)

    def assemble(
        self, on_src: Floats, across: Floats, on_dst: Floats, weight: Floats | float
    ) -> Blocks:
        """Each edge's weighted (src, src), (src, dst) and (dst, dst) blocks, on the free poses."""
        diagonal = scatter(self.src, on_src, self.free) + scatter(self.dst, on_dst, self.free)
        both = self.src_free & self.dst_free & (np.asarray(weight) != 0)
        rows = slice(None) if both.all() else both
        return Blocks(diagonal, self.src[rows], self.dst[rows], across[rows])


@compiled
def _edge_blocks(
    relative: Floats, stiffness: Floats, weight: Floats | float
) -> tuple[Floats, Floats, Floats]:
    on_dst = stiffness * np.reshape(weight, (-1, 1, 1))
    carry = se3.adjoint(se3.inverse(relative))
    across = transposed(carry) @ on_dst
    return across @ carry, -across, on_dst


def block_matrix(rows: Ints, columns: Ints, blocks: Floats, size: int) -> sparse.bsr_matrix:
    """A symmetric sparse matrix, `size` blocks wide, from blocks that cover both triangles."""
    # Asking for the index too selects a merge sort, which is many times faster on these runs.
    places, _, slot = np.unique(rows * size + columns, return_index=True, return_inverse=True)
    pointers = np.searchsorted(places // size, np.arange(size + 1))
    width = blocks.shape[-1] * size
    return sparse.bsr_matrix(
        (scatter(slot, blocks, len(places)), places % size, pointers), (width, width)
    )
