"""Trading details with partners, and keeping in step with them.

A robot sends the detail and the velocity of each own pose that a constraint touches, and the rest
strain of each stretch as the velocity of its knot. That is all that the coarse level needs of it.
Any mix of old and new is a sound map, so a lost datagram only costs time. A pose travels only when
it is off what the receiver predicts.

A robot that has sent a set waits for its partners' sets of the same round, unless they are at rest.
"""

from __future__ import annotations

import numpy as np

from cord_ros.dynamics.block import Block
from cord_ros.dynamics.boundary import Boundary
from cord_ros.dynamics.neighbours import Neighbour, Neighbours, Partners
from cord_ros.dynamics.state import State
from cord_ros.factors.keys import index_of
from cord_ros.interface.updates import Part
from cord_ros.solver.integrator import retract
from cord_ros.support.arrays import Bools, Floats, Ints, apply, locate

_ONGOING = 30  # times what is worth sending


class Separators:
    def __init__(self, state: State, trajectory: int, neighbours: Neighbours) -> None:
        self.trajectory = trajectory
        self.coasted = False  # the details have already moved by their velocities
        self._state, self._neighbours = state, neighbours
        self.moving = False  # the last step gave partners something new
        self._newest = 0  # the serial of that
        self._relied_on: dict[Neighbour, tuple[int, int]] = {}  # on which news, at which laying

    def layout(self, trajectory: int) -> int:
        """The same on two robots that have picked the same knots on a trajectory."""
        chain = self._state.graph.chains.get(trajectory)
        return ((chain.pieces if chain else 0) + self._state.stride) % 2**62

    def owns(self, rows: Ints) -> Bools:
        """Whether each is in a regular stretch of this robot. Everyone moves the others."""
        knots, knot = self._state.knots, self._state.bodies.knot[rows]
        return (knots.trajectory[knot] == self.trajectory) & knots.regular[knot]

    def waiting_for(self, partners: Partners) -> list[Neighbour]:
        if not self.moving:
            return []
        ours = self._neighbours.round
        return [n for _, n in partners if n.round < ours and (n.moving or not n.has(self._newest))]

    def has_news(self, partners: Partners) -> bool:
        """Whether a partner has come or gone, or has sent details that have not been used."""
        return self._relied_on != {n: (n.remote.revision, self._state.layings) for _, n in partners}

    def settled(self, partners: Partners) -> bool:
        return not self.has_news(partners) and all(
            n.has(self._newest) and not n.moving for _, n in partners
        )

    def start_over(self) -> None:
        self._relied_on = {}

    def predict(self, partners: Partners, exactly: bool) -> None:
        """Put partners' details where they will have coasted to."""
        relied_on = {}
        for trajectory, neighbour in partners:
            relied_on[neighbour] = neighbour.remote.revision, self._state.layings
            if exactly and neighbour not in self._relied_on:  # this robot may have moved them since
                neighbour.remote.reuse()
            if relied_on[neighbour] != self._relied_on.get(neighbour):
                self._heed(trajectory, neighbour)
        self._relied_on = relied_on

    def shared(self, partners: Partners) -> Bools:
        """The stretches that these move."""
        knots = self._state.knots
        return np.isin(knots.trajectory, [trajectory for trajectory, _ in partners]) & knots.regular

    def _heed(self, trajectory: int, neighbour: Neighbour) -> None:
        """Poses of a stretch that is not yet regular here, or not here at all, are kept."""
        state, chain, remote = self._state, self._state.graph.chains[trajectory], neighbour.remote
        knots, table = state.knots, remote.table()
        unused = np.flatnonzero(table["unused"] & (table["frame"] == self.layout(trajectory)))
        at, found = locate(chain.index, table["index"][unused])
        found &= knots.regular[state.bodies.knot[chain.row[at]]]
        rows, heard = chain.row[at[found]], unused[found]
        table["unused"][heard] = False
        poses, twists, is_knot = table["pose"][heard], table["velocity"][heard], state.is_knot(rows)
        state.bodies.detail[rows[~is_knot]] = retract(poses[~is_knot], twists[~is_knot])
        knots.rest[state.bodies.knot[rows[is_knot]]] = twists[is_knot]
        knots.urge[state.bodies.knot[rows]] = np.inf  # should they become this robot's to move
        state.revision += 1

    def publish(
        self, block: Block | None, onward: Floats | None, tolerance: float, partners: Partners
    ) -> None:
        """Pick the poses that have to travel, now that a block's have moved `onward`."""
        self.coasted = self.moving = False
        if block is None:
            return
        bodies, knots, free = self._state.bodies, self._state.knots, block.graph.free
        if onward is not None:
            bodies.unsent[free] += onward
        off = block.energy(bodies.unsent[free]) * (self.owns(free) & ~self._state.is_knot(free))
        change = knots.rest - knots.sent_rest
        strained = np.einsum("ni,ni->n", change, apply(knots.stiffness, change))
        strained *= knots.regular & (knots.trajectory == self.trajectory)
        far, stretches = off > tolerance, np.flatnonzero(strained > max(tolerance, 1e-14))
        # A small move is the last for now, and not worth a datagram to say so later.
        move = off[far].sum() + strained[stretches].sum()
        self.moving = onward is not None and bool(move > _ONGOING * tolerance)
        self._send(free[far], stretches, partners)

    def foresee(self, block: Block) -> None:
        """Partners move this block just as this robot has, so they need not be told for now."""
        knots = self._state.knots
        self._state.bodies.serial[np.append(block.graph.free, knots.row[block.awake])] = 0
        knots.sent_rest[block.awake] = knots.rest[block.awake]

    def flush(self, constraint_factors: Ints, partners: Partners) -> None:
        """Send all that partners only know roughly, so that the team rests on the same numbers."""
        bodies, knots = self._state.bodies, self._state.knots
        rows = constraint_factors[
            self.owns(constraint_factors) & ~self._state.is_knot(constraint_factors)
        ]
        rough = (knots.rest != knots.sent_rest).any(axis=1) | (bodies.serial[knots.row] == 0)
        stretches = np.flatnonzero(rough & self.owns(knots.row))
        self._send(
            rows[bodies.unsent[rows].any(axis=1) | (bodies.serial[rows] == 0)], stretches, partners
        )

    def _send(self, rows: Ints, stretches: Ints, partners: Partners) -> None:
        bodies, knots = self._state.bodies, self._state.knots
        if len(rows) or len(stretches):
            bodies.unsent[rows], knots.sent_rest[stretches] = 0.0, knots.rest[stretches]
            self._newest = self._neighbours.next_round(partners)
            bodies.serial[rows] = bodies.serial[knots.row[stretches]] = self._newest

    def post(self, audience: Partners, exactly: bool) -> None:
        """Send each robot what it has not acknowledged.

        One that has been away has moved these poses itself. It gets what it missed only `exactly`.
        """
        step = 2 * self._neighbours.round + self.moving
        moment, by_serial = (self.layout(self.trajectory), step), {}
        self._neighbours.address(audience)
        for _, neighbour in audience:
            # A link that is behind gets one set at a time, or none might ever arrive whole.
            keeping_up = neighbour.has(neighbour.posted) or 2 * neighbour.round >= step - 3
            anew = neighbour.moment[0] != moment[0] or (exactly and neighbour.missed)
            if anew or (neighbour.moment != moment and keeping_up):
                since = 0 if anew else neighbour.acknowledged
                if since not in by_serial:
                    by_serial[since] = self._parts(since, *moment)
                self._neighbours.post(neighbour, moment, by_serial[since], since)

    def _parts(self, since: int, layout: int, step: int) -> list[Part]:
        state, own = self._state, self._state.graph.chains[self.trajectory].row
        rows = own[state.bodies.serial[own] > since]
        poses, is_knot = state.bodies.detail[rows], state.is_knot(rows)
        velocities = state.bodies.velocity[rows] * (not self.coasted)
        # As a pose, a strain of over half a turn would wrap.
        velocities[is_knot] = state.knots.sent_rest[state.bodies.knot[rows[is_knot]]]
        indices = index_of(state.graph.poses.key[rows])
        return Boundary(step, layout, indices, poses, velocities).parts()
