"""The method as published: Algorithm 2 running free, one step a tick, and its overdamped limits."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from cord_ros.arrays import Floats, transposed
from cord_ros.geometry import so3
from cord_ros.graph.costs import Chordal
from cord_ros.graph.problem import Linearisation
from cord_ros.settings import Settings
from cord_ros.solver.integrator import Dynamics, kinetic_energy, next_velocity, retract
from cord_ros.solver.linear import Factorisation
from cord_ros.team.boundary import MAX_COORDINATE
from cord_ros.team.link import Link
from cord_ros.team.local_graph import LocalGraph
from cord_ros.team.local_map import LocalMap
from cord_ros.team.radio import Radio
from cord_ros.team.wire import Slot

_LAMBDA = 1e-6
_DAMPING_FLOOR = 1e-6  # the paper's epsilon
_TOLERANCE = 1e-9
_CALM_STEPS = 20
_HORIZON = 10**6


class Published:
    """Unguarded and never quiet. It holds still once it has diverged."""

    active = True

    def __init__(self, local: LocalMap, radio: Radio, settings: Settings) -> None:
        self.step = 0
        self.waiting_for: list[str] = []
        self._local, self._radio, self._settings = local, radio, settings
        self._hessian: Factorisation | None = None
        self._steps = self._calm = 0  # since the graph last changed
        self._cost = 0.0
        self._diverged = False

    @property
    def converged(self) -> bool:
        return self._calm >= _CALM_STEPS

    def round_shared_with(self, link: Link) -> int:
        return 0

    def tentative(self) -> bool:
        return False

    def cost(self) -> float:
        return self._cost

    def accept(self, slot: Slot, version: int, document: bytes) -> None:
        """There is no coarse level, so summaries are of no use."""

    def kinetic_energy(self) -> float:
        if self._hessian is None or self._settings.method != "cord":
            return 0.0
        return kinetic_energy(self._local.track.velocity, self._hessian, self._settings.mass)

    def restart(self) -> None:
        self._local.rebuild(self._radio.now)
        self._hessian, self._steps, self._calm = None, 0, 0

    def tick(self, busy: bool) -> None:
        local, links = self._local, [k for k in self._radio.links.values() if k.two_way]
        if local.due(self._radio.now):
            self.restart()
        self.waiting_for = [f"poses from robot {k.robot}" for k in links if k.ghosts.step < 0]
        if self._diverged:
            self.waiting_for = ["a smaller step: the published method has diverged"]
        if not self.waiting_for and local.graph.own:
            self.step = max([self.step, *(link.ghosts.step for link in links)])
            horizon = (
                _HORIZON if self._settings.prediction and self._settings.method == "cord" else 0
            )
            reframed = [local.listen(link, self.step, horizon) for link in links]
            if local.align(links) or any(reframed):
                self._hessian, self._steps = None, 0
            self._integrate(local.graph, local.weight())
            self.step += 1
        for link in links:
            if local.needs_poses(link, self.step):
                local.post_poses(link, self.step)

    def _integrate(self, graph: LocalGraph, weight: Floats) -> None:
        settings, track = self._settings, graph.track
        at = graph.problem.linearise(graph.poses())
        gradient = graph.problem.gradient(at, weight)
        previous = self._hessian
        if previous is None or (settings.mass_model == "state" and settings.method != "gradient"):
            self._hessian = Factorisation(self._metric(graph, at, weight))
        assert self._hessian is not None
        self._steps += 1
        if settings.method == "cord":
            damping = settings.damping / (self._steps * settings.step) + _DAMPING_FLOOR
            dynamics = Dynamics(settings.mass, damping, settings.step)
        else:
            dynamics = Dynamics(0.0, 1.0, settings.step)
        changed = previous if previous is not self._hessian else None
        velocity = next_velocity(track.velocity, gradient, self._hessian, dynamics, changed)

        twists = velocity * settings.step
        self._diverged = not np.abs(twists).max() < 1e-4 * MAX_COORDINATE
        if not self._diverged:
            track.advance(retract(track.poses, twists), velocity, 0.0)
        chi2 = float(weight @ at.chi2)
        self._cost = graph.problem.cost.scale * chi2
        left = float(np.vdot(velocity, self._hessian.times(velocity))) + abs(
            float(np.vdot(velocity, gradient))
        )
        self._calm = self._calm + 1 if left <= _TOLERANCE * chi2 + 1e-14 else 0

    def _metric(self, graph: LocalGraph, at: Linearisation, weight: Floats) -> sparse.csc_matrix:
        identity = sparse.identity(6 * graph.own, format="csc")
        if self._settings.method == "gradient":
            return identity
        cost = graph.problem.cost
        if isinstance(cost, Chordal):
            return graph.problem.assemble(*_chordal_blocks(cost, at, weight)) + _LAMBDA * identity
        return graph.problem.hessian(at, weight) + _LAMBDA * identity


def _chordal_blocks(
    cost: Chordal, at: Linearisation, weight: Floats
) -> tuple[Floats, Floats, Floats]:
    """J'WJ of the paper's residual X_i X_ij - X_j, which is taken in the world frame."""
    kappa, tau = (weight * cost.kappa)[:, None, None], (weight * cost.tau)[:, None, None]
    rotation, measured = at.relative[:, :3, :3], cost.measurement[:, :3, :3]
    arm = np.concatenate(
        [-so3.hat(cost.measurement[:, :3, 3]), np.broadcast_to(np.eye(3), rotation.shape)], axis=2
    )
    on_src, across, on_dst = (
        tau * transposed(arm) @ arm,
        np.zeros((len(weight), 6, 6)),
        cost.stiffness(at.relative),
    )
    on_src[:, :3, :3] += 2.0 * kappa * np.eye(3)
    error = transposed(measured) @ rotation
    trace = np.trace(error, axis1=1, axis2=2)[:, None, None]
    across[:, :3, :3] = -kappa * measured @ (trace * np.eye(3) - transposed(error))
    across[:, :, 3:] = -tau * transposed(arm) @ rotation
    return on_src, across, on_dst * weight[:, None, None]
