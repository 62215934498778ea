"""CORD by default: damped second-order dynamics, with a mass of two levels.

The coarse level is critically damped, so it keeps no velocity. The details of the poses do.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cord_ros.arrays import Floats, Ints, apply
from cord_ros.dynamics.block import Block
from cord_ros.dynamics.coarse import Coarse
from cord_ros.dynamics.guard import dot
from cord_ros.dynamics.impulse import Impulse
from cord_ros.dynamics.neighbours import Partners
from cord_ros.dynamics.separators import Separators
from cord_ros.dynamics.springs import Anchors, Forces, Springs
from cord_ros.dynamics.state import State
from cord_ros.solver.integrator import retract
from cord_ros.tuning import TUNING
from cord_ros.work import Work

_HURRIED_STEPS = 2


class Tolerance(NamedTuple):
    """Falls in chi2 that are not worth the work."""

    coarse: float
    block: float
    stretch: float
    sent: float


class Cord:
    def __init__(self, state: State, anchors: Anchors, separators: Separators, steps: int) -> None:
        self.state, self.coarse, self.separators = state, Coarse(state, anchors), separators
        self.steps, self.cost = steps, 0.0
        self.scale = 1.0  # of the true variances over the stated ones
        self.disturbed = True  # another step may gain something
        self.hurried = _HURRIED_STEPS  # steps for this robot's own news, which wait for no partner
        self.polishing = False
        self._block: Block | None = None
        self._moving: Ints = np.empty(0, np.int64)  # the rows that have a velocity
        self._age = 0  # steps since the momentum was last dropped

    def step(self, partners: Partners) -> Work[None]:
        """The paper's Algorithm 2, with the forces taken one coast ahead as in Nesterov's method."""
        paced = not self.separators.waiting_for(partners)
        self._coast()
        yield from self.coarse.prepared()
        self.separators.predict(partners)
        tolerance = self._tolerance(len(partners) + 1)
        forces = yield from self.coarse.settle(tolerance.coarse, self.polishing or self.urgent)
        springs = yield from self.coarse.springs()
        block = yield from self._awake_block(springs, forces, partners, tolerance.stretch)
        kicked = (yield from block.kick(tolerance.block)) if block else None
        velocity = self._next_velocity(block, kicked, paced and bool(partners))
        self.separators.publish(block, velocity, tolerance.sent, partners)
        self._take_stock(springs, forces, bool(kicked), tolerance)

    def strike(self, impulse: Impulse, weight: float, partners: Partners) -> Work[None]:
        """A new tie. The knots take their share of it, and the stretches at its ends the rest."""
        self.coarse.turn = max(impulse.strike(weight), self.coarse.turn * bool(self.hurried))
        self.coarse.restring()
        self.disturbed, self.hurried, self._block = True, _HURRIED_STEPS, None
        self._coast()
        shared, awake = self.separators.shared(partners), np.zeros(len(self.state.knots), bool)
        awake[impulse.knots] = True
        block, tolerance = (
            Block(self.state, self.coarse.anchors, awake & ~shared, shared),
            self._tolerance(1),
        )
        onward = np.zeros((len(block.graph.free), 6))
        for _ in range(TUNING.iterations):
            if kicked := (yield from block.kick(tolerance.block)):
                onward += kicked[1]
            if block.turn < TUNING.linear_turn / 3:
                break
        self._next_velocity(None, None, False)
        self.separators.publish(block, onward, tolerance.sent, partners)

    def reweigh(self, anchors: Anchors, changed: bool) -> None:
        """After a review, which may have `changed` the weights of ties."""
        old, new = self.coarse.anchors, anchors
        alike = np.array_equal(old.dst, new.dst) and np.array_equal(old.src, new.src)
        if changed or not (
            alike and np.allclose(old.factors.measurement, new.factors.measurement, 0, 1e-6)
        ):
            self.coarse, self._block = Coarse(self.state, anchors), None
            self.disturbed, self.hurried = True, _HURRIED_STEPS

    def post(self, audience: Partners) -> None:
        self.separators.post(audience)

    def due(self, partners: Partners) -> bool:
        """Whether a step may gain something, and need not wait."""
        wanted = (
            self.disturbed or self.separators.has_news(partners) or not self.state.settings.quiet
        )
        return bool(self.hurried) or (wanted and not self.separators.waiting_for(partners))

    @property
    def urgent(self) -> bool:
        """The map is visibly on its way."""
        return bool(self.hurried) and self.coarse.turn > TUNING.linear_turn

    def at_rest(self, partners: Partners) -> bool:
        return not self.disturbed and (
            not self.state.settings.quiet or self.separators.settled(partners)
        )

    def waiting_for(self, partners: Partners) -> list[str]:
        return [f"poses from robot {n.peer.robot}" for n in self.separators.waiting_for(partners)]

    def polish(self, polishing: bool) -> None:
        """Whether to go on to the last digits, and tell partners of every move."""
        if polishing and not self.polishing:
            self.state.knots.urge[:], self.disturbed = np.inf, True
        self.polishing = polishing

    def kinetic_energy(self) -> float:
        return self._block.kinetic_energy() if self._block else 0.0

    def _tolerance(self, robots: int) -> Tolerance:
        if not self.polishing:
            return Tolerance(*(self.scale * value for value in TUNING.live_tolerance))
        least = TUNING.tolerance * self.coarse.chi2 + 1e-10
        # Robots' knots must agree far better than each pose, or the ties between them would show it.
        return Tolerance(1e-3 * least, least / robots, least / len(self.state.knots), 0.0)

    def _coast(self) -> None:
        bodies, rows = self.state.bodies, self._moving
        if len(rows):
            bodies.detail[rows] = retract(bodies.detail[rows], bodies.velocity[rows])
            self.state.revision += 1
        self.separators.coasted = True

    def _awake_block(
        self, springs: Springs, forces: Forces, partners: Partners, tolerance: float
    ) -> Work[Block | None]:
        """Of the stretches that are this robot's to move, and where a step may gain something."""
        state, last, shared = self.state, self._block, self.separators.shared(partners)
        urge = np.where(shared, 0.0, state.knots.urge + springs.unbalance(forces))
        awake = urge > (tolerance if state.settings.quiet else -1.0)
        awake = ~shared if 2 * awake.sum() > (~shared).sum() else awake & ~shared
        most = TUNING.most_awake // state.stride
        if awake.sum() > most:
            awake[np.argsort(-urge, kind="stable")[most:]] = False
        if not awake.any():
            self._block = None
            return None
        if not (last and last.serves(awake, shared)):
            self._block = last = None  # it is large
            self._block = last = Block(state, self.coarse.anchors, awake, shared)
            yield 500 + 1.5 * last.graph.work + 0.03 * len(state.bodies)
        stepping = last.awake[state.bodies.knot[springs.ends]]
        state.bodies.balanced[springs.ends[stepping]] = forces.on_ends[stepping]
        return last

    def _next_velocity(
        self, block: Block | None, kicked: tuple[Floats, Floats] | None, paced: bool
    ) -> Floats | None:
        """Returns how much further than before the block's poses will be after the next coast."""
        velocities, rows = self.state.bodies.velocity, block.graph.free if block else self._moving
        coasted, velocities[self._moving] = velocities[rows], 0.0
        self._moving = rows[:0]
        if not kicked:
            self._age = 0
            return None
        gradient, kick = kicked
        velocity = (coasted + kick) * self.separators.owns(rows)[:, None]
        # Damping falls as 3 / t, as in the paper, and starts again when the poses go uphill.
        self._age = self._age + 1 if paced and dot(gradient, velocity) < 0 else 0
        velocity *= min(max(self._age - 1, 0) / (self._age + 2), TUNING.most_momentum)
        velocities[rows], self._moving = velocity, rows[: len(rows) * (self._age > 1)]
        return kick + velocity

    def _take_stock(
        self, springs: Springs, forces: Forces, kicked: bool, tolerance: Tolerance
    ) -> None:
        knots, coarse = self.state.knots, self.coarse
        far = coarse.turn > TUNING.linear_turn and self.hurried
        self.hurried = self.hurried if far else max(self.hurried - 1, 0)
        self.disturbed = kicked or coarse.decrement > tolerance.block
        self.hurried *= self.disturbed
        self.disturbed |= self.separators.moving  # partners are owed the word that it rests
        self.steps += 1
        own = self.separators.trajectory
        share = sum(0.5 * (owner == own) for owner in springs.owners)
        stretched = knots.strain - knots.rest
        odometry = knots.chi2 + np.einsum("ni,ni->n", stretched, apply(knots.stiffness, stretched))
        chi2 = (share * springs.weight * forces.at.chi2).sum() + odometry[
            knots.trajectory == own
        ].sum()
        self.cost = springs.problem.cost.scale * float(chi2)
