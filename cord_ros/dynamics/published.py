"""The method as published: Algorithm 2 running free, one step a tick, and its overdamped limits."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from cord_ros.agent.track import Track
from cord_ros.arrays import Floats
from cord_ros.dynamics.boundary import MAX_COORDINATE
from cord_ros.dynamics.local_graph import LocalGraph
from cord_ros.dynamics.neighbours import Neighbours
from cord_ros.dynamics.paced import Partners
from cord_ros.factors.problem import Linearisation
from cord_ros.outliers.review import Decision
from cord_ros.settings import Settings
from cord_ros.solver.integrator import Dynamics, kinetic_energy, next_velocity, retract
from cord_ros.solver.linear import Factorisation
from cord_ros.solver.published_hessian import published_hessian
from cord_ros.work import Work

_DAMPING_FLOOR = 1e-6  # the paper's epsilon, whose value it does not give
_TOLERANCE = 1e-9  # of chi2: a step that changes less is calm
_CALM_STEPS = 20
_HORIZON = 10**6  # in effect, the paper's unlimited extrapolation
_RUNAWAY = 1e-4 * MAX_COORDINATE


class Published:
    """Unguarded and never quiet. It holds still once it has diverged.

    `step` is the paper's common clock. It counts ticks, and catches up with a neighbour's.
    """

    def __init__(
        self,
        decision: Decision,
        graph: LocalGraph,
        session: int,
        track: Track,
        neighbours: Neighbours,
        settings: Settings,
    ) -> None:
        self.step, self.cost = 0, 0.0
        self.waiting_for: list[str] = []
        self._graph, self._session = graph, session
        self._track, self._neighbours, self._settings = track, neighbours, settings
        self._poses = decision.poses[graph.rows]
        self._before, self._velocity = self._poses, np.zeros((graph.own, 6))
        self._known = np.arange(len(graph.keys) + 1) < graph.own  # the last is the world
        self._known[-1] = True
        self._hessian: Factorisation | None = None
        self._steps = self._calm = 0  # since the graph last changed
        self._lag = 0  # ticks since the stalest neighbour's poses were sent
        self._diverged = False

    def at_rest(self, partners: Partners) -> bool:
        """A robot can be at rest only because its neighbours' answers are still on their way."""
        return self._calm >= _CALM_STEPS + 2 * self._lag

    def kinetic_energy(self) -> float:
        if self._hessian is None or self._settings.method != "cord":
            return 0.0
        return kinetic_energy(self._velocity, self._hessian, self._settings.mass)

    def work(self, partners: Partners, complete: bool) -> Work[None]:
        ghosts = {n.peer.robot: n.ghosts for _, n in partners}
        self.step = max([self.step, *(g.step for g in ghosts.values())])
        self.waiting_for = [
            f"poses from robot {robot}" for robot, g in ghosts.items() if g.frame != self._session
        ]
        if self._diverged:
            self.waiting_for = ["a smaller step: the published method has diverged"]
        if self.waiting_for:  # at rest, or the neighbours would go on extrapolating
            self._before, self._velocity, self._calm = self._poses, 0 * self._velocity, 0
        else:
            self._predict(partners)
            problem = self._graph.problem
            self._integrate(
                self._graph, 1.0 * (self._known[problem.src] & self._known[problem.dst])
            )
        self.step += 1
        yield 0.0

    def post(self, partners: Partners) -> None:
        moment = self._session, self.step
        self._neighbours.post(self._graph, partners, moment, self._before, self._poses)

    def _predict(self, partners: Partners) -> None:
        horizon = _HORIZON * (self._settings.prediction and self._settings.method == "cord")
        known = self._known.copy()
        for trajectory, neighbour in partners:
            rows = self._graph.ghost_rows[trajectory]
            self._poses[rows], frames = neighbour.ghosts.at(
                self._graph.indices[rows], self.step, horizon
            )
            self._known[rows] = frames == self._session
        if not np.array_equal(known, self._known):
            self._hessian, self._steps = None, 0
        self._lag = max((self.step - n.ghosts.step for _, n in partners), default=0)

    def _integrate(self, graph: LocalGraph, weight: Floats) -> None:
        problem = graph.problem
        at = problem.linearise(self._poses)
        gradient, chi2 = problem.gradient(at, weight), float(weight @ at.chi2)
        self._steps += 1
        self.cost = problem.cost.scale * chi2
        previous = self._hessian
        try:
            hessian = self._hessian = self._hessian_at(graph, at, weight)
        except RuntimeError:  # poses so far apart that it is singular in floating point
            self._diverged = True
            return
        changed = None if previous is hessian else previous
        velocity = next_velocity(self._velocity, gradient, hessian, self._dynamics(), changed)
        twists = velocity * self._settings.step
        self._diverged = not np.abs(twists).max() < _RUNAWAY
        if not self._diverged:
            own = retract(self._poses[: graph.own], twists)
            self._before, self._velocity = self._poses, velocity
            self._poses = np.concatenate([own, self._poses[graph.own :]])
            self._track.move(own)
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
