"""One robot's step of the default dynamics, with its own block of the Hessian as the mass."""

from __future__ import annotations

import numpy as np

from cord_ros.arrays import Bools, Floats
from cord_ros.dynamics.local_graph import LocalGraph
from cord_ros.factors.problem import Linearisation
from cord_ros.geometry import so3
from cord_ros.solver.cholesky import factorise
from cord_ros.solver.integrator import Dynamics, kinetic_energy, next_velocity, retract
from cord_ros.solver.mass import RIDGE, WorldMass
from cord_ros.work import Work

# The other end of a shared edge moves too, at worst the opposite way: 2 would cover that in
# full, and the look-ahead tolerates anything above 1.5.
_SHARED_EDGE_MASS = 1.7
_SLIGHT = 0.02  # of what makes a mass stale: too little drift to blame
_CHECKED_TURN, _LARGE_TURN = 0.03, 0.3  # rad
_TOLERATED_EXCESS = 1.2


class Descent:
    def __init__(self, graph: LocalGraph) -> None:
        self._graph = graph
        self._mass: WorldMass | None = None
        self._weight = np.empty(0)
        self._decrement = 0.0

    def kinetic_energy(self, velocity: Floats) -> float:
        return 0.0 if self._mass is None else kinetic_energy(velocity, self._mass, 1.0)

    def step(
        self, poses: Floats, at: Linearisation, coasting: Floats, shared: Bools
    ) -> Work[tuple[Floats, Floats, float]]:
        """The kick, the new velocity, and the fall in chi2 that the kick predicts.

        `poses` hold the ghosts too, and `at` was taken there. `coasting` is the velocity that
        damping has left. The other end of each `shared` edge steps as well.
        """
        graph, own = self._graph, poses[: self._graph.own]
        gradient = graph.problem.gradient(at, graph.weight)
        weight = np.where(shared, _SHARED_EDGE_MASS * graph.weight, graph.weight)
        mass = self._fitting_mass(own, weight)
        dynamics = Dynamics(mass=1.0, damping=0.0, step=1.0, coadjoint=False)
        while True:
            stale = mass is not None and graph.departed(*mass.drift) > _SLIGHT
            mass = mass or (yield from self._factorise(own, at, weight))
            velocity = next_velocity(coasting, gradient, mass, dynamics)
            kick = velocity - coasting
            decrement = -float(np.vdot(kick, gradient))
            turn = float(so3.norm(kick[:, :3]).max())
            # A small kick that is also shrinking is taken on trust.
            trusted = turn < _CHECKED_TURN and 0 <= decrement <= self._decrement
            excess = 1.0 if trusted else _excess(graph, poses, at, weight, kick, decrement)
            yield 500 + 0.8 * len(weight) + mass.hessian.cost
            if excess <= _TOLERATED_EXCESS or not stale:
                break
            mass = None
        self._decrement = decrement
        if excess > _TOLERATED_EXCESS or turn > _LARGE_TURN:
            kick = _shortened(graph, poses, at, weight, kick, decrement, excess)
            velocity = np.zeros_like(kick)
        return kick, velocity, decrement if kick.any() and decrement > 0 else 0.0

    def _fitting_mass(self, own: Floats, weight: Floats) -> WorldMass | None:
        """Too light a mass overshoots; too heavy a one only slows."""
        if self._mass is None or (weight > self._weight).any():
            return None
        self._mass.follow(own)
        return None if self._graph.departed(*self._mass.drift) > 1 else self._mass

    def _factorise(self, own: Floats, at: Linearisation, weight: Floats) -> Work[WorldMass]:
        earlier = self._mass.hessian if self._mass else None
        hessian = yield from factorise(self._graph.problem.hessian(at, weight), RIDGE, earlier)
        self._mass, self._weight = WorldMass(hessian, own), weight
        return self._mass


def _excess(
    graph: LocalGraph,
    poses: Floats,
    at: Linearisation,
    weight: Floats,
    kick: Floats,
    expected: float,
) -> float:
    """The cost's true curvature along a kick, over the `expected` one that the mass gave."""
    cost = float(weight @ at.chi2)
    if not np.isfinite(expected):
        return np.inf
    if abs(expected) <= 1e-11 * cost + 1e-16:  # lost in rounding
        return 1.0
    tried = np.concatenate([retract(poses[: graph.own], kick), poses[graph.own :]])
    slope = 2.0 * float(np.vdot(graph.problem.gradient(at, weight), kick))
    return (
        (float(weight @ graph.problem.chi2(tried)) - cost - slope) / expected
        if expected > 0
        else np.inf
    )


def _shortened(
    graph: LocalGraph,
    poses: Floats,
    at: Linearisation,
    weight: Floats,
    kick: Floats,
    decrement: float,
    excess: float,
) -> Floats:
    """As much of a kick as the cost bears."""
    share = 1.0
    for _ in range(8 if np.isfinite(excess) else 0):
        if share * excess <= _TOLERATED_EXCESS:
            return share * kick
        share = max(1.0 / excess, 0.3 * share)
        excess = _excess(graph, poses, at, weight, share * kick, share * share * decrement)
    return np.zeros_like(kick)
