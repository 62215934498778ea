"""The chordal relaxation of the outline. It needs no guess, so it leaves no twist in a loop."""

from __future__ import annotations

import numpy as np

from cord_ros.arrays import Bools, Floats, apply, scatter, transposed
from cord_ros.estimator.outline import Outline
from cord_ros.estimator.tuning import TUNING
from cord_ros.geometry import se3, so3
from cord_ros.graph import noise
from cord_ros.graph.problem import Blocks
from cord_ros.solver.cholesky import factorise
from cord_ros.solver.linear import components
from cord_ros.work import Work

_PINNED = 1e9  # times its own stiffness


def untwisted(outline: Outline, used: Bools, poses: Floats) -> Work[Floats]:
    """The relaxation, if some edge is far out in rotation and that costs less. Else `poses`."""
    at = outline.problem.linearise(poses)
    edges = np.flatnonzero(used & (outline.src >= 0))
    cosine = (
        np.einsum("nij,nij->n", *(p[edges, :3, :3] for p in (at.relative, outline.measurement))) - 1
    ) / 2
    if not (cosine < np.cos(TUNING.plausible_turn)).any():
        return poses
    tried = yield from relaxed(outline, used, poses)
    return tried if used @ outline.problem.chi2(tried) < used @ at.chi2 else poses


def relaxed(outline: Outline, used: Bools, poses: Floats) -> Work[Floats]:
    """The first knot of each part stays where it is. Priors play no part.

    Rotations and positions share one matrix of 6 x 6 blocks, which can be factorised in slices.
    """
    edges, count = np.flatnonzero(used & (outline.src >= 0)), len(poses)
    src, dst, measured = outline.src[edges], outline.dst[edges], outline.measurement[edges]
    kappa, tau = (w[:, None, None] for w in noise.isotropic_weights(outline.information[edges]))
    own, across = np.zeros((2, len(edges), 6, 6))
    own[:, :3, :3], own[:, 3:, 3:] = kappa * np.eye(3), tau * np.eye(3)
    across[:, :3, :3], across[:, 3:, 3:] = -kappa * measured[:, :3, :3], -tau * np.eye(3)
    matrix = Blocks(scatter(src, own, count) + scatter(dst, own, count), src, dst, across)
    yield 500 + 1.5 * len(edges)
    pinned = components(count, src, dst) == np.arange(count)
    hessian = yield from factorise(matrix, _PINNED * pinned)

    turns, pull = transposed(poses[:, :3, :3]), np.zeros((count, 6, 3))
    miss = kappa * (turns[dst] - transposed(measured[:, :3, :3]) @ turns[src])
    pull[:, :3] = scatter(src, measured[:, :3, :3] @ miss, count) - scatter(dst, miss, count)
    rotation = so3.nearest(transposed(turns + hessian.solve(pull)[:, :3]))

    position, pull = poses[:, :3, 3], np.zeros((count, 6))
    miss = tau[:, 0] * (position[dst] - position[src] - apply(rotation[src], measured[:, :3, 3]))
    pull[:, 3:] = scatter(src, miss, count) - scatter(dst, miss, count)
    yield 500 + 4.0 * count + 3 * hessian.cost
    return se3.pose(rotation, position + hessian.solve(pull)[:, 3:])
