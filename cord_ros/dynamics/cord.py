"""CORD by default: damped second-order dynamics, with a mass of two levels.

The coarse level is critically damped, so it keeps no velocity. The details of the poses do.
"""

from __future__ import annotations

import numpy as np

from cord_ros.dynamics.block import Block, Kick
from cord_ros.dynamics.coarse import Coarse
from cord_ros.dynamics.guard import dot
from cord_ros.dynamics.impulse import Impulse
from cord_ros.dynamics.neighbours import Partners
from cord_ros.dynamics.separators import Separators
from cord_ros.dynamics.springs import Anchors, Forces
from cord_ros.dynamics.state import State
from cord_ros.dynamics.tolerance import Tolerance
from cord_ros.factors.kinds import Kind
from cord_ros.solver.integrator import retract
from cord_ros.store.team_graph import FIXED
from cord_ros.support.arrays import Bools, Floats, Ints, apply
from cord_ros.support.work import Work, painting
from cord_ros.tuning import TUNING

_HURRIED_STEPS = 2
_RANGED = 100.0


class Cord:
    def __init__(self, state: State, anchors: Anchors, separators: Separators, steps: int) -> None:
        self.state, self.coarse, self.separators = state, Coarse(state, anchors), separators
        self.steps, self.cost = steps, 0.0
        self.scale = 1.0  # of the true variances over the stated ones
        self.disturbed = True  # another step may gain something
        self.hurried = _HURRIED_STEPS  # steps for this robot's own news, which wait for no partner
        self.exact = False  # input is still, so it goes on to the last digits
        self._block: Block | None = None
        self._moving: Ints = np.empty(0, np.int64)  # the rows that have a velocity
        self._age = 0  # steps since the momentum was last dropped

    def step(self, partners: Partners) -> Work[None]:
        """The paper's Algorithm 2, with the forces taken one coast ahead as Nesterov does."""
        paced = bool(partners) and not self.separators.waiting_for(partners)
        self._coast()
        yield from self.coarse.prepared()
        self.separators.predict(partners, self.exact)
        tolerance = self._tolerance(partners)
        forces = yield from self.coarse.settle(tolerance.coarse, self.exact or self.urgent)
        block, kick = yield from self._kick(forces, self.separators.shared(partners), tolerance)
        onward = self._next_velocity(block, kick, paced)
        self.separators.publish(block, onward, tolerance.sent, partners)
        if self.exact and not kick:
            self.separators.flush(forces.springs.ends, partners)
        self._take_stock(forces, bool(kick), tolerance)

    def strike(self, impulse: Impulse, weight: float) -> Work[None]:
        """A new constraint. The knots take their share, and the stretches at its ends the rest.

        Every robot that hears of the constraint does so, whoever's the stretches are.
        """
        self.coarse.turn = max(impulse.strike(weight), self.coarse.turn if self.hurried else 0.0)
        self.coarse.restring()
        self.disturbed, self.hurried, self._block = True, _HURRIED_STEPS, None
        self._coast()
        self._next_velocity(None, None, False)
        awake = np.zeros(len(self.state.knots), bool)
        awake[impulse.knots] = True
        block = Block(self.state, self.coarse.anchors, awake, np.zeros_like(awake))
        for _ in range(TUNING.iterations):
            yield from block.kick(Tolerance.rough(self.scale))
            if block.turn < TUNING.linear_turn / 3:
                break
        self.separators.foresee(block)

    def restring(self) -> None:
        """Many constraints have changed at once, too many for the mass to follow by updates."""
        self.coarse.restring()
        self.coarse.mass, self._block, self.disturbed = None, None, True

    def reweigh(self, anchors: Anchors, changed: bool) -> None:
        """After a review, which may have `changed` the weights of constraints."""
        old, new = self.coarse.anchors, anchors
        alike = np.array_equal(old.dst, new.dst) and np.array_equal(old.src, new.src)
        if changed or not (
            alike and np.allclose(old.factors.measurement, new.factors.measurement, 0, 1e-6)
        ):
            self.coarse, self._block = Coarse(self.state, anchors), None
            self.disturbed, self.hurried = True, _HURRIED_STEPS

    def post(self, audience: Partners) -> None:
        self.separators.post(audience, self.exact)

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

    def aim(self, exact: bool) -> None:
        if exact and not self.exact:
            self.state.knots.urge[:], self.disturbed = np.inf, True
            self.separators.start_over()
        self.exact = exact

    def kinetic_energy(self) -> float:
        return self._block.kinetic_energy() if self._block else 0.0

    def _tolerance(self, partners: Partners) -> Tolerance:
        if self.exact:
            # Ranges leave valleys that are flat to second order, and not worth following far.
            chi2 = (
                self.coarse.chi2 + _RANGED * (self.state.graph.constraints.kind == Kind.RANGE).any()
            )
            return Tolerance.exact(chi2, len(partners) + 1, len(self.state.knots))
        return Tolerance.rough(self.scale)

    def _coast(self) -> None:
        bodies, rows = self.state.bodies, self._moving
        if len(rows):
            bodies.detail[rows] = retract(bodies.detail[rows], bodies.velocity[rows])
            self.state.revision += 1
        self.separators.coasted = True

    def _kick(
        self, forces: Forces, shared: Bools, tolerance: Tolerance
    ) -> Work[tuple[Block | None, Kick | None]]:
        """Of the stretches that are not `shared`, and where a step may gain something."""
        state, springs = self.state, forces.springs
        urge = np.where(shared, 0.0, state.knots.urge + springs.unbalance(forces))
        awake = urge > (tolerance.stretch if state.settings.quiet else -1.0)
        awake = ~shared if 2 * awake.sum() > (~shared).sum() else awake & ~shared
        if awake.sum() > (most := TUNING.most_awake // state.stride):
            awake[np.argsort(-urge, kind="stable")[most:]] = False
        if not (self._block and self._block.serves(awake, shared)):
            self._block = None  # it is large
            if not awake.any():
                return None, None
            self._block = Block(state, self.coarse.anchors, awake, shared)
            yield self._block.graph.work + painting(len(state.bodies))
        block = self._block
        stepping = block.awake[state.bodies.knot[springs.ends]]
        state.bodies.balanced[springs.ends[stepping]] = forces.on_ends[stepping]
        return block, (yield from block.kick(tolerance))

    def _next_velocity(
        self, block: Block | None, kicked: Kick | None, paced: bool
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
        downhill = dot(gradient, velocity) < 0 and not (block and block.ringing)
        self._age = self._age + 1 if paced and downhill else 0
        velocity *= min(max(self._age - 1, 0) / (self._age + 2), TUNING.most_momentum)
        velocities[rows], self._moving = velocity, rows[: len(rows) * (self._age > 1)]
        return kick + velocity

    def _take_stock(self, forces: Forces, kicked: bool, tolerance: Tolerance) -> None:
        knots, coarse, springs = self.state.knots, self.coarse, forces.springs
        far = coarse.turn > TUNING.linear_turn and self.hurried
        self.hurried = self.hurried if far else max(self.hurried - 1, 0)
        self.disturbed = kicked or coarse.decrement > tolerance.block
        self.hurried *= self.disturbed
        self.disturbed |= self.separators.moving  # partners are owed the word that it rests
        self.steps += 1
        own = self.separators.trajectory
        src, dst = springs.owners
        share = 0.5 * (src == own) + 0.5 * (np.where(dst == FIXED, src, dst) == own)
        stretched = knots.strain - knots.rest
        odometry = knots.chi2 + np.einsum("ni,ni->n", stretched, apply(knots.stiffness, stretched))
        chi2 = (share * springs.weight * forces.at.chi2).sum() + odometry[
            knots.trajectory == own
        ].sum()
        self.cost = springs.problem.cost.scale * float(chi2)
