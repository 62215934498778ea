"""The paper's H: J'WJ of its own residuals, plus lambda times the identity."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from cord_ros.factors.costs import Chordal
from cord_ros.factors.problem import Linearisation, Problem
from cord_ros.geometry import so3
from cord_ros.support.arrays import Floats, transposed

_LAMBDA = 1e-6


def published_hessian(problem: Problem, at: Linearisation, weight: Floats) -> sparse.bsr_matrix:
    if isinstance(problem.cost, Chordal):
        on_src, across, on_dst = weight[:, None, None] * np.array(_chordal_blocks(problem.cost, at))
        hessian = problem.assemble(on_src, across, on_dst, weight)
    else:
        hessian = problem.hessian(at, weight)
    return hessian.matrix() + _LAMBDA * sparse.identity(6 * problem.free, format="csc")


def _chordal_blocks(cost: Chordal, at: Linearisation) -> tuple[Floats, Floats, Floats]:
    """Each edge's (src, src), (src, dst) and (dst, dst) blocks.

    The paper's residual, X_i X_ij - X_j, is in the world frame. That of `Chordal` is relative:
    it has the same cost, but the same J'WJ only where it is zero.
    """
    kappa, tau = cost.kappa[:, None, None], cost.tau[:, None, None]
    rotation, measured = at.relative[:, :3, :3], cost.measurement[:, :3, :3]
    lever = -so3.hat(cost.measurement[:, :3, 3])
    arm = np.concatenate([lever, np.broadcast_to(np.eye(3), lever.shape)], axis=2)
    on_src = tau * transposed(arm) @ arm
    on_src[:, :3, :3] += 2.0 * kappa * np.eye(3)
    error = transposed(rotation) @ measured
    trace = np.trace(error, axis1=1, axis2=2)[:, None, None]
    across = np.zeros_like(on_src)
    across[:, :3, :3] = -kappa * measured @ (trace * np.eye(3) - error)
    across[:, :, 3:] = -tau * transposed(arm) @ rotation
    return on_src, across, cost.stiffness(at.relative)
