"""The coarse problem: each robot's share of it, and the small system that the shares add up to."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cord_ros.arrays import Floats, Ints, apply, locate, transposed
from cord_ros.compiled import compiled
from cord_ros.geometry import se3
from cord_ros.graph.problem import Linearisation, Problem, block_matrix, sum_blocks
from cord_ros.solver.basis import GROUND
from cord_ros.solver.linear import Factorisation, components

_RIDGE = 1e-14


@dataclass(frozen=True)
class Stiffness:
    """One robot's share of P'HP, as the blocks above the diagonal.

    Rigid motion costs nothing, so every row sums to zero and the diagonal follows. Rebuilding it
    that way, with each block taken about a point near it, is what makes float32 enough.
    """

    pairs: Ints  # (b, 2) knots
    blocks: Floats  # (b, 6, 6)
    offsets: Floats  # (b, 3): the point that each block is taken about, from `centre`
    centre: Floats  # (3,)


def shift(offsets: Floats) -> Floats:
    """Turns world twists about one point into twists about a point `offsets` further on."""
    return se3.adjoint(se3.pose(np.eye(3), -offsets))


def restrict(knots: Ints, prolongation: Floats, gradient: Floats) -> tuple[Ints, Floats]:
    """P'g: the knots that feel any force, and the wrench on each."""
    wrenches = apply(transposed(prolongation), gradient).reshape(-1, 6)
    names, slot = np.unique(knots.ravel(), return_inverse=True)
    total = np.stack([np.bincount(slot, w, len(names)) for w in wrenches.T], axis=1)
    keep = total.any(axis=1) & (names != GROUND)
    return names[keep], total[keep]


def project(
    problem: Problem,
    at: Linearisation,
    weight: Floats,
    knots: Ints,
    prolongation: Floats,
    positions: Floats,
    centre: Floats,
) -> Stiffness:
    """The share of the edges with a weight. The last row of each array stands for the world."""
    edges = np.flatnonzero(weight > 0)
    poses = np.stack([problem.src[edges] % len(knots), problem.dst[edges]], axis=1)
    ends = knots[poses].reshape(-1, 4)
    segments = ends[:, 0] * 2 * GROUND + ends[:, 2]
    _, first, pair = np.unique(segments, return_index=True, return_inverse=True)
    stiffness = problem.stiffness(at)[edges] * weight[edges, None, None]
    sums = _segment_sums(at.relative[edges], stiffness, prolongation, poses, pair, len(first))

    blocks = sums.reshape(-1, 4, 6, 4, 6).transpose(0, 1, 3, 2, 4).reshape(-1, 6, 6)
    rows, columns = np.repeat(ends[first], 4, axis=1).ravel(), np.tile(ends[first], 4).ravel()
    above = (rows < columns) & blocks.any(axis=(1, 2))
    rows, columns, blocks = sum_blocks(rows[above], columns[above], blocks[above], GROUND + 1)

    names, first = np.unique(knots.ravel(), return_index=True)
    offsets = (positions[first[np.searchsorted(names, rows)] // 2] - centre).astype(np.float32)
    back = shift(-offsets.astype(float))
    local = (transposed(back) @ blocks @ back).astype(np.float32)
    return Stiffness(np.stack([rows, columns], axis=1), local, offsets, centre)


@compiled
def _segment_sums(
    relative: Floats, stiffness: Floats, prolongation: Floats, poses: Ints, pair: Ints, pairs: int
) -> Floats:
    """(pairs, 24, 24): the stiffness of the edges between two segments, on their four knots."""
    carry = se3.adjoint(se3.inverse(relative))
    strain = np.concatenate([-carry @ prolongation[poses[:, 0]], prolongation[poses[:, 1]]], axis=2)
    sums = np.zeros((pairs, 24, 24))
    for row in range(24):  # all at once would take 4.6 kB an edge
        np.add.at(
            sums[:, row], pair, apply(transposed(strain), apply(stiffness, strain[:, :, row]))
        )
    return sums


class CoarseSystem:
    """The sum of the robots' shares, factorised. Twists are about `centre`."""

    def __init__(self, shares: Sequence[Stiffness]) -> None:
        self.centre = shares[0].centre
        pairs = np.concatenate([share.pairs for share in shares])
        out = shift(np.concatenate([s.offsets + (s.centre - self.centre) for s in shares]))
        back = np.ascontiguousarray(transposed(out))
        blocks = back @ np.concatenate([s.blocks for s in shares]).astype(float) @ out
        self.knots = np.unique(np.append(pairs, GROUND))
        a, b = np.searchsorted(self.knots, pairs).T
        count = len(self.knots)

        self._part = components(count, a, b)
        self._part[self._part == self._part[-1]] = count - 1
        self._free = self._part != np.arange(count)  # one knot of each part is pinned
        self._inertia = np.tile(1e-6 * np.eye(6), (count, 1, 1))
        self._inertia[a] = back @ out

        own = -0.5 * (blocks + transposed(blocks))
        blocks = blocks * (self._free[a] & self._free[b])[:, None, None]
        matrix = block_matrix(
            np.concatenate([a, b, a, b]),
            np.concatenate([b, a, a, b]),
            np.concatenate([blocks, transposed(blocks), own, own]),
            count,
        )
        self._factorisation = Factorisation(matrix, _RIDGE)

    def solve(self, knots: Ints, wrenches: Floats) -> tuple[Floats, float]:
        """The Newton step of every knot under these gradients, and the fall in chi2 it predicts.

        A part that nothing ties to the ground moves as little as it can: swinging it about its
        pinned knot would only make every stiffness stale.
        """
        rows, found = locate(self.knots, knots)
        gradient = np.zeros((len(self.knots), 6))
        np.add.at(gradient, rows[found], wrenches[found])
        gradient[~self._free] = 0.0
        step = -self._factorisation.solve(gradient)
        decrement = -float(np.vdot(step, gradient))
        for pinned in np.flatnonzero(~self._free[:-1]):
            part = self._part == pinned
            inertia = self._inertia[part]
            step[part] -= np.linalg.solve(
                inertia.sum(axis=0), apply(inertia, step[part]).sum(axis=0)
            )
        return step, decrement

    def floating_part(self, knots: Ints) -> Ints:
        """A label for the part of each knot; -1 if it is tied to the ground, or unknown."""
        rows, found = locate(self.knots, knots)
        return np.where(found & (self._part[rows] != len(self.knots) - 1), self._part[rows], -1)
