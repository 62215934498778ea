"""A new constraint as an impulse: what the coarse level expects of it, and how the knots move."""

from __future__ import annotations

import numpy as np

from cord_ros.dynamics.coarse_mass import CoarseMass
from cord_ros.dynamics.state import State
from cord_ros.factors.metric import edge_cost
from cord_ros.factors.problem import WORLD
from cord_ros.geometry import se3, so3
from cord_ros.solver.integrator import retract
from cord_ros.support.arrays import Floats
from cord_ros.tuning import TUNING


def covariance(state: State, mass: CoarseMass, row: int) -> Floats:
    """Of one pose in its own frame, as far as the coarse level and the beam know."""
    rows = np.array([row])
    slack = se3.carry_covariance(se3.inverse(state.offsets(rows)), state.slack(rows))
    return mass.response(WORLD, row).covariance + slack[0]


class Impulse:
    """`covariance` is that of the `relative` pose of the constraint's ends, before it counts."""

    def __init__(self, state: State, mass: CoarseMass, constraint: int) -> None:
        constraints, settings = state.graph.constraints, state.settings
        self.factor = state.graph.constraint_factors(np.array([constraint]))
        rows, is_prior = (
            np.array([constraints.src[constraint], constraints.dst[constraint]]),
            self.factor.is_prior[0],
        )
        poses, knot, slack = state.poses(rows), state.bodies.knot[rows], state.slack(rows)
        self.relative = poses[1:] if is_prior else se3.between(poses[:1], poses[1:])
        self._response = mass.response(WORLD if is_prior else rows[0], rows[1])
        if is_prior:
            slack[0] = 0.0
        elif knot[0] == knot[1]:  # they share the odometry up to the earlier
            slack[rows.argmax()] = np.diff(state.bodies.give[np.sort(rows)], axis=0)[0]
            slack[rows.argmin()] = 0.0
        slack = se3.carry_covariance(se3.between(poses[1], state.knots.pose[knot]), slack)
        self.covariance = self._response.covariance + slack.sum(axis=0)
        cost = edge_cost(self.factor, settings.metric, settings.weights)
        self._wrench, self._stiffness = cost.wrench(self.relative)[0], cost.stiffness(self.relative)
        self._state, self._mass, self.knots = state, mass, knot

    def strike(self, weight: float) -> float:
        """Move the knots by their share. Returns the largest turn that it asks of one."""
        stiffness, knots = weight * self._stiffness[0], self._state.knots
        wrench = np.linalg.solve(np.eye(6) + stiffness @ self.covariance, weight * self._wrench[0])
        twists = -self._response.twists @ wrench
        self._mass.stiffen(self._response, stiffness)
        if np.isfinite(turn := so3.norm(twists[:, :3]).max()):
            twists *= min(1.0, TUNING.largest_turn / max(turn, 1e-12))
            self._state.move_knots(retract(knots.pose, twists))
        return float(turn)
