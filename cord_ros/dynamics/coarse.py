"""The coarse level. Every robot moves the whole team's knots, so none waits for another to."""

from __future__ import annotations

import numpy as np

from cord_ros.dynamics.coarse_mass import MOST_UPDATES, CoarseMass
from cord_ros.dynamics.guard import CREEPING, borne, dot
from cord_ros.dynamics.springs import Anchors, Forces, Springs
from cord_ros.dynamics.state import State
from cord_ros.solver.integrator import retract
from cord_ros.support.arrays import Floats
from cord_ros.support.work import Work, algebra, finish
from cord_ros.tuning import TUNING

_POOR = 0.1  # of a kick's promise: if the next promises more, the mass is to blame
_SETTLED = 1e-3  # of the first kick's: one that promises less is the last, and is taken on trust


class Coarse:
    def __init__(self, state: State, anchors: Anchors) -> None:
        self.state, self.anchors = state, anchors
        self.mass: CoarseMass | None = None
        self.decrement = 0.0  # the fall in chi2 that the last kick promised
        self.turn = np.inf  # its largest, in radians
        self.chi2 = 0.0  # as last measured
        self._springs: Springs | None = None
        self._poor = False  # the last kick had to be shortened

    def restring(self) -> None:
        """The constraints that count have changed."""
        self._springs = None

    def springs(self) -> Work[Springs]:
        if self._springs is None:
            self._springs = Springs(self.state, self.anchors)
            yield self._springs.work
        return self._springs

    @property
    def outdated(self) -> bool:
        """Whether a new factorisation would be a better mass."""
        if (mass := self.mass) is None:
            return True
        return bool(mass.updates or (self._poor and mass.stale) or self.state.overgrown())

    def prepared(self) -> Work[CoarseMass]:
        """The mass, with room for an update. A new one has knots on the odometry since the last."""
        if self.mass is None or self.mass.updates == MOST_UPDATES:
            state, self.mass, self._poor = self.state, None, False
            for rows in state.overgrown():
                finish(state.lay(rows, state.poses(rows), state.frames(rows)))
                yield 2 * algebra(len(rows))
            self.mass = yield from CoarseMass.of(state, (yield from self.springs()))
        return self.mass

    def forces(self) -> Work[Forces]:
        springs = yield from self.springs()
        forces = springs.forces()
        self.chi2 = forces.chi2
        yield springs.work
        return forces

    def settle(self, tolerance: float, thorough: bool) -> Work[Forces]:
        """Newton's step on the knots, with the details held. Returns the forces where it ends.

        If `thorough`, it is repeated until little is left, with a new mass where the old misleads.
        """
        mass = yield from self.prepared()
        forces, first, last = (yield from self.forces()), None, np.inf
        self.turn = 0.0
        for _ in range(TUNING.iterations if thorough else 1):
            kick = -mass.solve(forces.gradient)
            self.decrement = -dot(kick, forces.gradient)
            yield mass.work
            first = self.decrement if first is None else first
            if not self.decrement > tolerance:
                break
            settled = self.decrement < max(_SETTLED * first, tolerance)
            if settled and np.abs(kick[:, :3]).max() < TUNING.linear_turn / 10:
                self.state.move_knots(retract(self.state.knots.pose, kick))
                break
            if self.decrement > _POOR * last and mass.stale:
                self.mass = None
                del mass  # it is large
                mass, last = (yield from self.prepared()), np.inf
                forces = yield from self.forces()
                continue
            share, forces = yield from self._kick(kick, forces, mass)
            if self.decrement > CREEPING * last > 0:
                break
            last = self.decrement * (share == 1)
            if not share and not mass.stale:  # nothing helps
                self.decrement = 0.0
                break
        self.chi2 = forces.chi2
        return forces

    def _kick(self, kick: Floats, before: Forces, mass: CoarseMass) -> Work[tuple[float, Forces]]:
        state, springs = self.state, (yield from self.springs())
        poses, after = state.knots.pose.copy(), before

        def probe(twists: Floats) -> Work[tuple[float, Floats]]:
            nonlocal after
            state.move_knots(retract(poses, twists))
            after = springs.forces()
            state.move_knots(poses)  # so that nobody is shown a kick that is only being tried
            yield springs.work
            return after.chi2, after.gradient

        share = yield from borne(kick, before.gradient, before.chi2, probe, mass.solve)
        state.move_knots(retract(poses, share * kick))
        self.turn = max(self.turn, share * float(np.abs(kick[:, :3]).max()))
        self._poor = share < 1
        return share, after
