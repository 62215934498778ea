"""One robot's step of the default dynamics, with its own block of the Hessian as the mass."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from cord_ros.arrays import Bools, Floats, locate
from cord_ros.geometry import so3
from cord_ros.graph.problem import Linearisation
from cord_ros.solver.integrator import Dynamics, kinetic_energy, next_velocity, retract
from cord_ros.solver.linear import components
from cord_ros.solver.mass import WorldMass
from cord_ros.team.local_graph import LocalGraph

# The other end of a shared edge moves too, at worst the opposite way: 2 would cover that in
# full, and the look-ahead tolerates anything above 1.5.
_SHARED_EDGE_MASS = 1.6
_STALE_TURN, _STALE_SHIFT = 0.3, 0.5  # rad; share of the graph's reach
_CHECKED_TURN, _LARGE_TURN, _LARGEST_TURN = 0.03, 0.3, 1.0  # rad
_GOOD_FALL, _LEAST_FALL = 0.6, 0.05  # of the predicted fall in cost


@dataclass(frozen=True)
class Effort:
    decrement: float  # the fall in chi2 that the robot's own block predicted
    motion: float  # the largest component of any pose's step


class Descent:
    def __init__(self) -> None:
        self._mass: WorldMass | None = None
        self._graph: LocalGraph | None = None
        self._weight = np.empty(0)
        self._fresh = False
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
            self._fresh = mass is None
            mass = mass or self._factorise(graph, own, at, block_weight)
            velocity = next_velocity(track.velocity, gradient, mass, dynamics)
            kick = velocity - track.lead * track.velocity
            decrement = -float(np.vdot(kick, gradient))
            share = self._safe_share(graph, poses, at, weight, kick, decrement)
            if share == 1 or self._fresh:
                break
            mass = None
        self._decrement = decrement
        if share < 1 or so3.norm(kick[:, :3]).max() > _LARGE_TURN:
            kick, velocity, momentum = (
                np.nan_to_num(kick) * min(share, 1.0),
                0 * track.velocity,
                0.0,
            )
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
        turn, shift = self._mass.drift
        return self._mass if turn < _STALE_TURN and shift < _STALE_SHIFT * graph.reach else None

    def _factorise(
        self, graph: LocalGraph, own: Floats, at: Linearisation, weight: Floats
    ) -> WorldMass:
        hessian = graph.problem.hessian(at, weight)
        pins = hessian.diagonal() * np.repeat(_loose_anchors(graph, weight), 6)
        self._mass, self._graph, self._weight = (
            WorldMass(hessian + sparse.diags(pins), own),
            graph,
            weight,
        )
        return self._mass

    def _safe_share(
        self,
        graph: LocalGraph,
        poses: Floats,
        at: Linearisation,
        weight: Floats,
        kick: Floats,
        decrement: float,
    ) -> float:
        """How much of a kick lowers this robot's cost. A small, shrinking one is taken on trust."""
        if not np.isfinite(decrement):
            return 0.0
        turn, cost = float(so3.norm(kick[:, :3]).max()), float(weight @ at.chi2)
        if (
            turn < _CHECKED_TURN and decrement <= self._decrement
        ) or decrement <= 1e-11 * cost + 1e-16:
            return 1.0
        share, tried = min(1.0, _LARGEST_TURN / max(turn, 1e-12)), poses.copy()
        for _ in range(8):
            tried[: graph.own] = retract(poses[: graph.own], share * kick)
            fall = (cost - float(weight @ graph.problem.chi2(tried))) / (share * decrement)
            if fall >= (_LEAST_FALL if self._fresh else _GOOD_FALL):
                return share if fall >= _GOOD_FALL else share / (2.0 - fall)
            if not self._fresh:
                break
            share *= max(1.0 / (2.0 - fall), 0.3)
        return 0.0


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
