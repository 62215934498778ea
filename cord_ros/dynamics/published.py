"""The method as published: Algorithm 2 running free, one step a tick, and its overdamped limits."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from cord_ros.dynamics.block import Subgraph
from cord_ros.dynamics.boundary import MAX_COORDINATE, Boundary
from cord_ros.dynamics.neighbours import Neighbours, Partners
from cord_ros.dynamics.springs import Anchors
from cord_ros.dynamics.state import State
from cord_ros.factors.keys import index_of, robot_of
from cord_ros.factors.problem import Linearisation, Problem
from cord_ros.solver.integrator import Dynamics, kinetic_energy, next_velocity, retract
from cord_ros.solver.linear import Factorisation, components
from cord_ros.solver.published_hessian import published_hessian
from cord_ros.support.arrays import Bools, Floats, Ints
from cord_ros.support.work import Work, finish

_DAMPING_FLOOR = 1e-6  # the paper's epsilon, whose value it does not give
_TOLERANCE = 1e-9  # of chi2: a step that changes less is calm
_CALM_STEPS = 20
_HORIZON = 10**6  # in effect, the paper's unlimited extrapolation
_BALLAST = 1e3  # times the largest mass
_CAUTIOUS, _BOLDER = 0.2, 1.05  # the time step after the graph has changed, and its growth a step
_RUNAWAY = 1e-4 * MAX_COORDINATE


class Published:
    """Unguarded and never quiet. It holds still once it has diverged.

    Every pose of its state is a knot, so poses travel as they are in the map. `steps` is the
    paper's common clock: it counts on from the highest that any neighbour has sent.
    """

    def __init__(
        self,
        state: State,
        anchors: Anchors,
        trajectory: int,
        frame: int,
        neighbours: Neighbours,
        steps: int,
    ) -> None:
        for rows in state.overgrown():
            finish(state.lay(rows, state.poses(rows), state.frames(rows)))
        self.steps, self.cost = steps, 0.0
        self._state, self._settings = state, state.settings
        self._frame, self._neighbours = frame, neighbours
        own = state.graph.chains[trajectory].row.copy()
        self._graph = graph = Subgraph(state, anchors, own)
        self._owner = robot_of(state.graph.poses.key[graph.rows])
        self._indices = index_of(state.graph.poses.key[graph.rows])
        self.team: list[int] = np.unique(self._owner[len(own) :]).tolist()
        self._known = np.append(self._owner == trajectory, True)  # the last is the world
        self._hessian: Factorisation | None = None
        self._age = 0  # the paper's t, in steps
        self._dt = self._settings.step
        self._calm = 0  # steps in a row
        self._lag = 0  # ticks since the stalest neighbour's poses were sent
        self._diverged = False

    def succeed(self, before: Published) -> None:
        """Go on from `before`. News of other parts of the team's graph changes nothing here."""
        if before._diverged:
            return
        self._age, self._dt = before._age, before._dt
        if all(map(np.array_equal, self._structure(), before._structure())):
            self._known, self._hessian, self._calm = before._known, before._hessian, before._calm
        else:
            self._damp_again()

    def _structure(self) -> tuple[ArrayLike, ...]:
        problem = self._graph.problem
        return self._frame, self._owner, self._indices, problem.src, problem.dst, self._graph.weight

    def _damp_again(self) -> None:
        """Wind t back for a changed graph, but only to where a step halves the velocity.

        At its first steps, d / t would reverse and amplify the velocity that the poses have kept.
        A long time step would throw poses that are no longer near their optimum.
        """
        halving = math.ceil(2 * self._settings.damping / self._settings.mass)
        self._hessian, self._age = None, min(self._age, halving)
        if self._age and self._settings.method == "cord":
            self._dt = min(self._settings.step, _CAUTIOUS)

    def step(self, partners: Partners) -> Work[None]:
        self.steps = max([self.steps, *(n.remote.step for _, n in partners)])
        if self.waiting_for(partners):  # at rest, or the neighbours would go on extrapolating
            self._state.bodies.velocity[self._graph.free], self._calm = 0.0, 0
        else:
            self._integrate(self._predicted(partners))
        self.steps += 1
        yield 0.0

    def _integrate(self, poses: Floats) -> None:
        problem, own, velocities = (
            self._graph.problem,
            self._graph.free,
            self._state.bodies.velocity,
        )
        weight = self._graph.weight * (self._known[problem.src] & self._known[problem.dst])
        at = problem.linearise(poses)
        gradient, chi2 = problem.gradient(at, weight), float(weight @ at.chi2)
        self._age, self.cost, previous = self._age + 1, problem.cost.scale * chi2, self._hessian
        try:
            hessian = self._hessian = self._hessian_at(at, weight)
        except RuntimeError:  # poses so far apart that it is singular in floating point
            self._diverged = True
            return
        self._dt = min(self._dt * _BOLDER, self._settings.step)
        changed = None if previous is hessian else previous
        velocity = next_velocity(velocities[own], gradient, hessian, self._dynamics(), changed)
        twists = velocity * self._dt
        self._diverged = not np.abs(twists).max() < _RUNAWAY
        if not self._diverged:
            poses[: len(own)], velocities[own] = retract(poses[: len(own)], twists), velocity
            self._state.place(self._graph.rows, poses)
            left = np.vdot(velocity, hessian.times(velocity)) + abs(np.vdot(velocity, gradient))
            self._calm = self._calm + 1 if left <= _TOLERANCE * chi2 + 1e-14 else 0

    def _predicted(self, partners: Partners) -> Floats:
        """The robot's own poses, and its neighbours' where they have probably got to."""
        horizon = _HORIZON * (self._settings.prediction and self._settings.method == "cord")
        poses, known = self._state.poses(self._graph.rows), self._known.copy()
        for trajectory, neighbour in partners:
            rows = np.flatnonzero(self._owner == trajectory)
            remote, frames = neighbour.remote.at(self._indices[rows], self.steps, horizon)
            heard = self._known[rows] = frames == self._frame
            poses[rows[heard]] = remote[heard]
        if not np.array_equal(known, self._known):
            self._damp_again()
        self._lag = max((self.steps - n.remote.step for _, n in partners), default=0)
        return poses

    def post(self, audience: Partners) -> None:
        moment, state = (self._frame, self.steps), self._state
        for trajectory, neighbour in audience:
            if neighbour.moment != moment and neighbour.peer.ready:
                rows = self._boundary(trajectory)
                own = self._graph.rows[rows]
                twists = state.bodies.velocity[own] * self._dt
                parts = Boundary(
                    self.steps, self._frame, self._indices[rows], state.poses(own), twists
                ).parts()
                self._neighbours.post(neighbour, moment, parts)

    def _boundary(self, trajectory: int) -> Ints:
        """The own rows that share a factor with a trajectory."""
        src, dst = self._graph.problem.src, self._graph.problem.dst
        return np.unique(np.minimum(src, dst)[self._owner[np.maximum(src, dst)] == trajectory])

    def waiting_for(self, partners: Partners) -> list[str]:
        if self._diverged:
            return ["a smaller step: the published method has diverged"]
        late = (n.peer.robot for _, n in partners if n.remote.frame != self._frame)
        return [f"poses from robot {robot}" for robot in late]

    def at_rest(self, partners: Partners) -> bool:
        """A robot can be at rest only because its neighbours' answers are still on their way."""
        return self._calm >= _CALM_STEPS + 2 * self._lag

    def kinetic_energy(self) -> float:
        if self._hessian is None or self._settings.method != "cord":
            return 0.0
        velocity = self._state.bodies.velocity[self._graph.free]
        return kinetic_energy(velocity, self._hessian, self._settings.mass)

    def _hessian_at(self, at: Linearisation, weight: Floats) -> Factorisation:
        """H, of which the mass and the damping are multiples."""
        problem = self._graph.problem
        if self._settings.method == "gradient":
            return self._hessian or Factorisation(sparse.identity(6 * problem.free, format="csc"))
        if self._hessian and self._settings.mass_model == "constant":
            return self._hessian
        hessian = published_hessian(problem, at, weight)
        if len(floating := _floating(problem, weight > 0)):
            # Only lambda would resist their rigid motion, which any stray force would then excite.
            ballast = np.zeros((problem.free, 6))
            ballast[floating] = _BALLAST * hessian.diagonal().max()
            hessian = hessian + sparse.diags(ballast.ravel())
        return Factorisation(hessian)

    def _dynamics(self) -> Dynamics:
        """Jacobi is Gauss-Newton on a robot's own block, so those two share their dynamics."""
        s = self._settings
        if s.method != "cord":
            return Dynamics(mass=0.0, damping=1.0, step=s.step)
        return Dynamics(s.mass, s.damping / (self._age * self._dt) + _DAMPING_FLOOR, self._dt)


def _floating(problem: Problem, active: Bools) -> Ints:
    """The first of each group of own poses that no active factor joins to a neighbour or prior."""
    src, dst = (problem.src + 1) * problem.src_free, (problem.dst + 1) * problem.dst_free
    firsts = np.unique(components(problem.free + 1, src[active], dst[active]))
    return firsts[1:] - 1  # node 0 stands for all that is not the robot's own
