"""One robot's step of the default dynamics, with its own block of the Hessian as the mass."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cord_ros.arrays import Bools, Floats, locate
from cord_ros.geometry import so3
from cord_ros.graph.problem import Linearisation
from cord_ros.solver.integrator import Dynamics, kinetic_energy, next_velocity, retract
from cord_ros.solver.linear import components
from cord_ros.solver.mass import WorldMass
from cord_ros.team.mapping.local_graph import LocalGraph

# The other end of a shared edge moves too, at worst the opposite way: 2 would cover that in
# full, and the look-ahead tolerates anything above 1.5.
_SHARED_EDGE_MASS = 1.7
_SLIGHT = 0.02  # of what makes a mass stale: too little drift to blame
_CHECKED_TURN, _LARGE_TURN = 0.03, 0.3  # rad
_TOLERATED_EXCESS = 1.2


@dataclass(frozen=True)
class Effort:
    decrement: float  # the fall in chi2 that the robot's own block predicted
    motion: float  # the largest component of any pose's step


class Descent:
    def __init__(self) -> None:
        self._mass: WorldMass | None = None
        self._graph: LocalGraph | None = None
        self._weight = np.empty(0)
        self._decrement = 0.0

    def forget(self) -> None:
        """Frames have moved apart or together, so the mass no longer fits."""
        self._graph = None

    def kinetic_energy(self, graph: LocalGraph) -> float:
        if self._mass is None or graph is not self._graph:
            return 0.0
        return kinetic_energy(graph.track.velocity, self._mass, 1.0)

    def step(
        self,
        graph: LocalGraph,
        poses: Floats,
        at: Linearisation,
        weight: Floats,
        shared: Bools,
        momentum: float,
    ) -> Effort:
        """Advance the track from `poses`, which hold the ghosts too and where `at` was taken."""
        track, own = graph.track, poses[: graph.own]
        gradient = graph.problem.gradient(at, weight)
        block_weight = np.where(shared, _SHARED_EDGE_MASS * weight, weight)
        mass = self._fitting_mass(graph, own) if self._covers(graph, block_weight) else None
        dynamics = Dynamics(mass=1.0, damping=1.0 - track.lead, step=1.0, coadjoint=False)
        while True:
            stale = mass is not None and graph.departed(*mass.drift) > _SLIGHT
            mass = mass or self._factorise(graph, own, at, block_weight)
            velocity = next_velocity(track.velocity, gradient, mass, dynamics)
            kick = velocity - track.lead * track.velocity
            decrement = -float(np.vdot(kick, gradient))
            turn = float(so3.norm(kick[:, :3]).max())
            # A small kick that is also shrinking is taken on trust.
            trusted = turn < _CHECKED_TURN and 0 <= decrement <= self._decrement
            excess = 1.0 if trusted else _excess(graph, poses, at, block_weight, kick, decrement)
            if excess <= _TOLERATED_EXCESS or not stale:
                break
            mass = None
        self._decrement = decrement
        if excess > _TOLERATED_EXCESS or turn > _LARGE_TURN:
            kick = _shortened(graph, poses, at, block_weight, kick, decrement, excess)
            velocity, momentum = 0 * track.velocity, 0.0
        # Forces are next taken one coast ahead of the estimate, as in Nesterov's method.
        twists = kick + momentum * velocity
        track.advance(retract(own, twists), velocity, momentum)
        return Effort(
            max(decrement, 0.0) if np.isfinite(decrement) else 0.0, float(np.abs(twists).max())
        )

    def _covers(self, graph: LocalGraph, weight: Floats) -> bool:
        """Too light a mass overshoots; too heavy a one only slows."""
        return graph is self._graph and bool(
            ((weight <= 1.2 * self._weight) & (3 * weight >= self._weight)).all()
        )

    def _fitting_mass(self, graph: LocalGraph, own: Floats) -> WorldMass | None:
        assert self._mass is not None
        self._mass.follow(own)
        return None if graph.departed(*self._mass.drift) > 1 else self._mass

    def _factorise(
        self, graph: LocalGraph, own: Floats, at: Linearisation, weight: Floats
    ) -> WorldMass:
        self._mass = WorldMass(
            graph.problem.hessian(at, weight), own, _loose_anchors(graph, weight)
        )
        self._graph, self._weight = graph, weight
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


def _loose_anchors(graph: LocalGraph, weight: Floats) -> Bools:
    """One pose of each part that nothing outside holds: the one that defines its frame, if any."""
    problem, outside, edges = graph.problem, graph.own, weight > 0
    src = np.where(problem.src_free, problem.src, outside)[edges]
    part = components(outside + 1, src, np.minimum(problem.dst, outside)[edges])
    anchor = np.arange(outside + 1)
    rows, found = locate(
        graph.track.indices, np.array([i for i, _ in graph.track.homes.values()], int)
    )
    anchor[part[rows[found]]] = rows[found]
    anchor[part[outside]] = outside
    return (anchor[part] == np.arange(outside + 1))[:outside]
