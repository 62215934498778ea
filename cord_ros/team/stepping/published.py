"""The method as published: Algorithm 2 running free, one step a tick, and its overdamped limits."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from cord_ros.arrays import Floats
from cord_ros.graph.problem import Linearisation
from cord_ros.settings import Settings
from cord_ros.solver.integrator import Dynamics, kinetic_energy, next_velocity, retract
from cord_ros.solver.linear import Factorisation
from cord_ros.solver.published_hessian import published_hessian
from cord_ros.team.mapping.local_graph import LocalGraph
from cord_ros.team.mapping.local_map import LocalMap
from cord_ros.team.radio.boundary import MAX_COORDINATE
from cord_ros.team.radio.link import Link
from cord_ros.team.radio.radio import Radio
from cord_ros.team.radio.wire import MAX_STEP, Slot

_DAMPING_FLOOR = 1e-6  # the paper's epsilon, whose value it does not give
_TOLERANCE = 1e-9  # of chi2: a step that changes less is calm
_CALM_STEPS = 20
_HORIZON = 10**6  # in effect, the paper's unlimited extrapolation
_RUNAWAY = 1e-4 * MAX_COORDINATE


class Published:
    """Unguarded and never quiet. It holds still once it has diverged.

    `step` is the paper's common clock. It counts ticks, and catches up with a neighbour's.
    """

    active = True

    def __init__(self, local: LocalMap, radio: Radio, settings: Settings) -> None:
        self.step = 0
        self.waiting_for: list[str] = []
        self._local, self._radio, self._settings = local, radio, settings
        self._hessian: Factorisation | None = None
        self._steps = self._calm = 0  # since the graph last changed
        self._lag = 0  # ticks since the stalest neighbour's poses were sent
        self._cost = 0.0
        self._diverged = False

    @property
    def converged(self) -> bool:
        """A robot can be at rest only because its neighbours' answers are still on their way."""
        return self._calm >= _CALM_STEPS + 2 * self._lag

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
        self.step = max([self.step, *(link.ghosts.step for link in links)])
        self.waiting_for = [f"poses from robot {k.robot}" for k in links if k.ghosts.step < 0]
        if self._diverged:
            self.waiting_for = ["a smaller step: the published method has diverged"]
        if self.waiting_for:
            local.track.halt()  # or the neighbours would go on extrapolating
            self._calm = 0
        elif local.graph.own:
            self._predict(links)
            self._integrate(local.graph, local.weight())
        self.step = min(self.step + 1, MAX_STEP)
        local.post_poses([k for k in links if local.needs_poses(k, self.step)], self.step)

    def _predict(self, links: list[Link]) -> None:
        predicts = self._settings.prediction and self._settings.method == "cord"
        reframed = [self._local.listen(link, self.step, _HORIZON * predicts) for link in links]
        if self._local.align(links) or any(reframed):
            self._hessian, self._steps = None, 0
        self._lag = max((self.step - link.ghosts.step for link in links), default=0)

    def _integrate(self, graph: LocalGraph, weight: Floats) -> None:
        track, problem = graph.track, graph.problem
        at = problem.linearise(graph.poses())
        gradient, chi2 = problem.gradient(at, weight), float(weight @ at.chi2)
        self._steps += 1
        self._cost = problem.cost.scale * chi2
        previous = self._hessian
        try:
            hessian = self._hessian = self._hessian_at(graph, at, weight)
        except RuntimeError:  # poses so far apart that it is singular in floating point
            self._diverged = True
            return
        changed = None if previous is hessian else previous
        velocity = next_velocity(track.velocity, gradient, hessian, self._dynamics(), changed)
        twists = velocity * self._settings.step
        self._diverged = not np.abs(twists).max() < _RUNAWAY
        if not self._diverged:
            track.advance(retract(track.poses, twists), velocity, 0.0)
            left = np.vdot(velocity, hessian.times(velocity)) + abs(np.vdot(velocity, gradient))
            self._calm = self._calm + 1 if left <= _TOLERANCE * chi2 + 1e-14 else 0

    def _hessian_at(self, graph: LocalGraph, at: Linearisation, weight: Floats) -> Factorisation:
        """H, of which the mass and the damping are multiples."""
        if self._settings.method == "gradient":
            return self._hessian or Factorisation(sparse.identity(6 * graph.own, format="csc"))
        if self._hessian and self._settings.mass_model == "constant":
            return self._hessian
        return Factorisation(published_hessian(graph.problem, at, weight))

    def _dynamics(self) -> Dynamics:
        """Jacobi is Gauss-Newton on a robot's own block, so those two share their dynamics."""
        s = self._settings
        if s.method != "cord":
            return Dynamics(mass=0.0, damping=1.0, step=s.step)
        return Dynamics(s.mass, s.damping / (self._steps * s.step) + _DAMPING_FLOOR, s.step)
