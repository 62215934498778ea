"""The coarse level of the mass: the team's Hessian on the knots, with all constraints projected.

It is factorised now and then. In between, a new constraint updates its inverse by rank six. It is
held constant in the world frame, for the reason that solver/mass.py gives.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cord_ros.dynamics.springs import Springs
from cord_ros.dynamics.state import State
from cord_ros.factors import gaussians
from cord_ros.factors.problem import Blocks, Linearisation, Problem
from cord_ros.geometry import se3
from cord_ros.solver.cholesky import Cholesky, factorise
from cord_ros.solver.mass import RIDGE, departure
from cord_ros.store.live_graph import NONE
from cord_ros.support.arrays import Floats, Ints, apply, scatter, transposed
from cord_ros.support.compiled import compiled
from cord_ros.support.work import BLOCK_PASS, Work, algebra, indexing

MOST_UPDATES = 32
_SLIGHT = 1e-3  # rad


def following(state: State, rows: Ints) -> tuple[Ints, Floats]:
    """The two knots of each pose, and (n, 2, 6, 6) its body twist for a body twist of each."""
    knots, knot = state.knots, state.bodies.knot[rows]
    ends = np.column_stack([knot, np.where(knots.after[knot] == NONE, knot, knots.after[knot])])
    onward = se3.between(knots.pose[knot], knots.pose[ends[:, 1]])
    shares = _shares(state.offsets(rows), state.bodies.give[rows], knots.stiffness[knot], onward)
    return ends, np.stack(shares, axis=1)


@compiled
def _shares(
    offset: Floats, give: Floats, stiffness: Floats, onward: Floats
) -> tuple[Floats, Floats]:
    carry = se3.adjoint(se3.inverse(offset))
    blend = carry @ give @ stiffness
    return carry - blend, blend @ se3.adjoint(onward)


@compiled
def _projected(
    src: Ints,
    dst: Ints,
    slots: Ints,
    relative: Floats,
    stiffness: Floats,
    shares: Floats,
    count: int,
) -> Floats:
    """The sum of the blocks that edges put between their four knots. `slots` is (m, 4, 4)."""
    back = -se3.adjoint(se3.inverse(relative)) * (src >= 0)[:, None, None]
    jacobians = np.concatenate([back[:, None] @ shares[src], shares[dst]], axis=1)
    blocks = transposed(jacobians)[:, :, None] @ (stiffness[:, None] @ jacobians)[:, None]
    return scatter(slots.ravel(), blocks.reshape(-1, 6, 6), count)


def _hessian(state: State, springs: Springs) -> Work[Blocks]:
    knots, problem, size = state.knots, springs.problem, len(state.knots)
    ends, shares = following(state, springs.ends)
    at = problem.linearise(state.poses(springs.ends))
    stiffness = problem.stiffness(at) * springs.weight[:, None, None]
    yield algebra(len(ends) + len(stiffness))
    dst = ends[problem.dst]
    four = np.hstack([np.where(problem.src[:, None] < 0, dst, ends[problem.src]), dst])
    _, first, alike = np.unique(four[:, 0] * size + four[:, 2], True, True)
    low, high = four[first, :, None], four[first, None, :]
    closed = np.flatnonzero(knots.after != NONE)
    after = knots.after[closed]
    pairs = np.unique(np.append((low * size + high)[low < high], closed * size + after))
    slots = np.select(
        [low == high, low < high], [low, size + pairs.searchsorted(low * size + high)], -1
    )
    blocks = _projected(
        problem.src, problem.dst, slots[alike], at.relative, stiffness, shares, size + len(pairs)
    )

    relative, none = se3.between(knots.pose[closed], knots.pose[after]), np.empty(0)
    beams = gaussians.inverse(se3.carry_covariance(se3.inverse(relative), knots.span[closed]))
    odometry = Problem(closed, after, problem.cost, size)
    chain = odometry.hessian(Linearisation(relative, none, none, beams))
    blocks[:size] += chain.diagonal
    blocks[size + pairs.searchsorted(closed * size + after)] += chain.across
    yield 2 * algebra(len(stiffness) + size)
    return Blocks(blocks[:size], pairs // size, pairs % size, blocks[size:])


@dataclass(frozen=True)
class Response:
    """How the knots yield to a wrench between two poses, which is in the frame of the second."""

    twists: Floats  # (knots, 6, 6) a column for each axis of the wrench
    covariance: Floats  # (6, 6) of the second pose as seen from the first, by the knots alone


class CoarseMass:
    def __init__(self, hessian: Cholesky, state: State, effort: float) -> None:
        self.effort = effort  # the work that it took
        self.updates = 0
        self._hessian, self._state, self._homes = hessian, state, state.knots.pose.copy()
        # The inverse is that of `hessian`, less the sum of each of these times its transpose.
        self._updates = np.empty((MOST_UPDATES, 6 * len(self._homes), 6))

    @classmethod
    def of(cls, state: State, springs: Springs) -> Work[CoarseMass]:
        hessian = yield from factorise((yield from _hessian(state, springs)), RIDGE)
        return cls(hessian, state, hessian.effort + 4 * springs.work)

    @property
    def work(self) -> float:
        """Of solving for one vector."""
        knots = len(self._homes)
        return self._hessian.cost + indexing(knots) + BLOCK_PASS * self.updates * knots

    @property
    def stale(self) -> bool:
        """Whether a new one would be any different."""
        return bool(self.updates) or departure(self._homes, self._state.knots.pose)[0] > _SLIGHT

    def _carry(self) -> Floats:
        return se3.adjoint(se3.between(self._state.knots.pose, self._homes))

    def solve(self, right: Floats) -> Floats:
        carry, updates = self._carry(), self._updates[: self.updates]
        right = apply(transposed(carry), right)
        less = updates @ (right.ravel() @ updates)[:, :, None]
        return apply(carry, self._hessian.solve(right) - less.sum(axis=0).reshape(-1, 6))

    def response(self, src: int, dst: int) -> Response:
        """Between two rows of the state. `src` may be WORLD."""
        rows = np.array([max(src, 0), dst])
        (ends, shares), poses = following(self._state, rows), self._state.poses(rows)
        shares[0] = -float(src >= 0) * se3.adjoint(se3.between(poses[1], poses[0])) @ shares[0]
        ends, carry = ends.ravel(), self._carry()
        jacobians = shares.reshape(4, 6, 6) @ carry[ends]
        twists = self._hessian.solve(scatter(ends, transposed(jacobians), len(carry)))
        for update in self._updates[: self.updates]:
            moved = (jacobians @ update.reshape(-1, 6, 6)[ends]).sum(axis=0)
            twists -= (update @ moved.T).reshape(-1, 6, 6)
        covariance = (jacobians @ twists[ends]).sum(axis=0)
        return Response(carry @ twists, (covariance + covariance.T) / 2)

    def stiffen(self, response: Response, stiffness: Floats) -> None:
        """By a new spring between the two poses of a `response`."""
        series = np.linalg.solve(np.eye(6) + stiffness @ response.covariance, stiffness)
        twists = se3.adjoint(se3.between(self._homes, self._state.knots.pose)) @ response.twists
        root = gaussians.root((series + series.T) / 2)
        self._updates[self.updates] = twists.reshape(-1, 6) @ root
        self.updates += 1
