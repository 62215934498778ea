"""SE-Sync's certificate: a lower bound on the chordal cost of any poses whatever.

With X holding each pose's [R | t] side by side, the cost is tr(X Q X'). Take a symmetric
multiplier L for each constraint R'R = I. If Q - L is positive semidefinite, no poses cost less
than tr(L). Where the relaxation is tight, the optimum's own multipliers make that bound its cost.
See Rosen, Carlone, Bandeira and Leonard, "SE-Sync" (2019).
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from cord_ros.errors import CordError
from cord_ros.factors import noise
from cord_ros.factors.kinds import Kind
from cord_ros.factors.pose_graph import PoseGraph
from cord_ros.factors.problem import Problem, block_matrix
from cord_ros.geometry import se3
from cord_ros.solver.initialise import chordal_start
from cord_ros.solver.linear import Factorisation, components
from cord_ros.solver.reference import optimise
from cord_ros.support.arrays import Floats, transposed

_FINEST_GAP = 1e-7  # about where rounding begins to tell, on trajectories kilometres long
_TIGHT_GAP = 1e-5
_ITERATIONS = 60  # enough unless false closures remain, and the bound holds wherever they end
_NO_COST = 1e-9  # measurements that agree exactly leave only rounding, which has no relative gap


@dataclass(frozen=True)
class Certificate:
    """The optimal chordal cost lies from `bound` to `best`."""

    cost: float  # of the poses that were checked
    best: float  # the lowest that any poses were found to have
    bound: float

    @property
    def most_gap(self) -> float:
        """(cost - optimum) / optimum is no more than this. Infinite where nothing was proved."""
        return _gap(self.cost, self.bound)

    @property
    def least_gap(self) -> float:
        return _gap(self.cost, self.best)


def certify(graph: PoseGraph, poses: Floats) -> Certificate:
    """Bracket the optimum. The poses need not be converged: the bound comes from refining them."""
    if (graph.factors.kind == Kind.POSITION_PRIOR).any():
        raise CordError("the certificate does not cover position priors")
    problem = Problem.of(graph, "chordal")
    refined = optimise(problem, poses, iterations=_ITERATIONS)
    best, bound = problem.value(refined), lower_bound(graph, refined)
    if _gap(best, bound) > _TIGHT_GAP:  # a local minimum's multipliers prove little
        refined = optimise(problem, chordal_start(graph), iterations=_ITERATIONS)
        best, bound = min(best, problem.value(refined)), max(bound, lower_bound(graph, refined))
    return Certificate(problem.value(poses), best, min(bound, best))


def lower_bound(graph: PoseGraph, poses: Floats) -> float:
    """What the multipliers of these poses' rotations prove, up to rounding. At worst, zero."""
    form = _quadratic_form(graph)
    count = len(graph.keys) + 1
    rotations = np.concatenate([poses[:, :3, :3], np.eye(3)[None]])
    stacked = transposed(se3.pose(rotations, np.zeros((count, 3))))[:, :, :3].reshape(-1, 3)
    is_rotation = np.arange(4 * count) % 4 < 3

    # Pinning one position in each part loses nothing, as the cost ignores a common shift.
    links = form[3::4, 3::4].tocoo()
    moves = np.repeat(components(count, *links.nonzero()) != np.arange(count), 4) & ~is_rotation
    if moves.any():
        stacked[moves] = -Factorisation(form[moves][:, moves]).solve((form @ stacked)[moves])

    pull = (form @ stacked).reshape(count, 4, 3)[:, :3] @ rotations
    multipliers = np.zeros((count, 4, 4))
    multipliers[:, :3, :3] = 0.5 * (pull + transposed(pull))
    dual = float(np.einsum("nii->", multipliers))
    if dual <= _NO_COST:
        return 0.0
    own, kept = np.arange(count), moves | is_rotation
    slack = (form - block_matrix(own, own, multipliers, count))[kept][:, kept]
    # Lowering every multiplier by `share` times this lowers the bound by that share.
    lowering = sparse.diags(is_rotation[kept] * (dual / (3 * count)))
    return dual * (1.0 - _least_share(slack, lowering))


def _quadratic_form(graph: PoseGraph) -> sparse.csc_matrix:
    """Q. The world, which pose priors are measured from, is one more pose at the end."""
    factors, world = graph.factors, len(graph.keys)
    src, dst = np.where(factors.is_prior, world, graph.rows(factors.src)), graph.rows(factors.dst)
    kappa, tau = noise.isotropic_weights(factors.information)
    weight = np.column_stack([kappa, kappa, kappa, tau])[:, :, None] * np.eye(4)
    across = factors.measurement @ weight
    blocks = [across @ transposed(factors.measurement), weight, -across, -transposed(across)]
    rows, columns = np.concatenate([src, dst, src, dst]), np.concatenate([src, dst, dst, src])
    return block_matrix(rows, columns, np.concatenate(blocks), world + 1).tocsc()


def _least_share(slack: sparse.spmatrix, lowering: sparse.spmatrix) -> float:
    """About the least share, up to 1, that makes slack + share * lowering positive definite."""
    low, high = _FINEST_GAP, 1.0
    if _is_positive_definite(slack + low * lowering):
        return low
    while high > 1.2 * low:
        middle = math.sqrt(low * high)
        definite = _is_positive_definite(slack + middle * lowering)
        low, high = (low, middle) if definite else (middle, high)
    return high


def _is_positive_definite(matrix: sparse.spmatrix) -> bool:
    """Elimination down the diagonal is Cholesky's, which needs every pivot to be positive."""
    try:
        lu = splu(
            matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True}
        )
    except RuntimeError:  # exactly singular
        return False
    return bool((lu.perm_r == lu.perm_c).all() and (lu.U.diagonal() > 0).all())


def _gap(cost: float, reference: float) -> float:
    if cost <= max(reference, _NO_COST):
        return 0.0
    return cost / reference - 1.0 if reference > _NO_COST else math.inf
