"""The fine level of the mass: the Hessian of the stretches that are awake, with all else held."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cord_ros.dynamics.guard import CREEPING, borne, dot
from cord_ros.dynamics.springs import Anchors, strung
from cord_ros.dynamics.state import State
from cord_ros.dynamics.tolerance import Tolerance
from cord_ros.factors.batch import Factors
from cord_ros.factors.metric import edge_cost
from cord_ros.factors.problem import WORLD, Linearisation, Problem
from cord_ros.geometry import se3
from cord_ros.solver.cholesky import factorise
from cord_ros.solver.integrator import Dynamics, kinetic_energy, next_velocity, retract
from cord_ros.solver.mass import RIDGE, WorldMass
from cord_ros.store.live_graph import NONE
from cord_ros.support.arrays import Bools, Floats, Ints, apply, distinct, scatter
from cord_ros.support.work import Work, algebra, indexing

# The other end of a shared edge moves too, at worst the opposite way: 2 would cover that in
# full, and the look-ahead tolerates anything above 1.5.
_SHARED_EDGE_MASS = 1.7
_UNIT = Dynamics(mass=1.0, damping=0.0, step=1.0, coadjoint=False)


class Kick(NamedTuple):
    gradient: Floats  # on the free poses, before they moved
    twists: Floats  # of their details


class Subgraph:
    """The steps and springs that touch some `free` rows. `rows` are those, and then the others."""

    def __init__(self, state: State, anchors: Anchors, free: Ints) -> None:
        poses, settings = state.graph.poses, state.settings
        is_free = np.zeros(len(poses) + 1, bool)
        is_free[free] = True
        touched = (poses.previous != NONE) & (is_free[:-1] | is_free[poses.previous])
        self.stepped = np.flatnonzero(touched)
        steps, src, dst = state.graph.stepped(self.stepped)
        constraints = strung(state, anchors, is_free)
        self.src, self.dst = np.append(src, constraints.src), np.append(dst, constraints.dst)
        ends = np.append(self.src[self.src != WORLD], self.dst)
        self.free, self.rows = free, np.append(free, distinct(ends[~is_free[ends]]))
        slot = np.empty(len(poses) + 1, np.int64)
        slot[self.rows], slot[WORLD] = np.arange(len(self.rows)), WORLD
        cost = edge_cost(
            Factors.concatenate([steps, constraints.factors]), settings.metric, settings.weights
        )
        self.problem = Problem(slot[self.src], slot[self.dst], cost, len(free))
        self.weight = np.append(np.ones(len(steps)), constraints.weight)
        self.work = algebra(len(self.weight))  # of a gradient


class Block:
    """A knot is free only if the stretches on both its sides are awake."""

    def __init__(self, state: State, anchors: Anchors, awake: Bools, shared: Bools) -> None:
        """Teammates move the `shared` stretches at the same time."""
        knots, bodies = state.knots, state.bodies
        is_free = awake[bodies.knot]
        is_free[knots.row[(knots.before != NONE) & ~awake[knots.before]]] = False
        self.awake, self.shared = awake, shared
        self.turn = 0.0  # the largest of the last kick
        self._doublings = 0  # kicks in a row, that each had twice as much to put right
        self.graph = graph = Subgraph(state, anchors, np.flatnonzero(is_free))
        theirs = shared[bodies.knot[graph.dst]] | (
            shared[bodies.knot[graph.src]] & (graph.src >= 0)
        )
        theirs[: len(graph.stepped)] = False
        self._heavy = np.where(theirs, _SHARED_EDGE_MASS, 1.0) * graph.weight
        self._state, self._shape = state, (len(bodies), state.layings)
        self._mass: WorldMass | None = None
        # The diagonal of the stiffness of its constraints.
        self._grip = np.zeros((len(graph.free), 6))
        self._doubted = False  # the last kick was too long
        self._promise = np.inf  # the fall in chi2 that it promised

    @property
    def ringing(self) -> bool:
        return self._doublings > 1

    def serves(self, awake: Bools, shared: Bools) -> bool:
        """Whether it covers these stretches, and is not much more work than a new one."""
        alike = np.array_equal(shared, self.shared)
        alike = alike and self._shape == (len(self._state.bodies), self._state.layings)
        return alike and not (awake & ~self.awake).any() and 4 * awake.sum() > self.awake.sum()

    def kinetic_energy(self) -> float:
        velocity = self._state.bodies.velocity[self.graph.free]
        return 0.0 if self._mass is None else kinetic_energy(velocity, self._mass, 1.0)

    def energy(self, twists: Floats) -> Floats:
        """Roughly the chi2 that each free pose's twist would put in its constraints."""
        return np.einsum("ni,ni->n", twists * twists, self._grip)

    def kick(self, tolerance: Tolerance) -> Work[Kick | None]:
        """Move the free poses, unless that would lower chi2 by too little."""
        state, graph, problem = self._state, self.graph, self.graph.problem
        state.knots.urge[self.awake], self.turn = 0.0, 0.0
        if not len(graph.free):  # it is only of knots that end their pieces
            return None
        poses, count = state.poses(graph.rows), len(graph.free)
        at = problem.linearise(poses)
        gradient, chi2 = problem.gradient(at, graph.weight), float((graph.weight * at.chi2).sum())
        yield 2 * graph.work
        mass = yield from self._fitting_mass(poses[:count], at)
        kick = next_velocity(np.zeros_like(gradient), gradient, mass, _UNIT)
        knot, urge = state.bodies.knot[graph.free], state.knots.urge
        yield mass.hessian.cost + indexing(count)
        last, self._promise = self._promise, -dot(kick, gradient)
        self._doublings = (self._doublings + 1) * (self._promise > 2 * last)
        if self._promise <= (
            tolerance.block if self._promise > CREEPING * last else tolerance.polish
        ):
            self._find_rest(poses, at)
            return None

        kicked = poses

        def probe(twists: Floats) -> Work[tuple[float, Floats]]:
            nonlocal at, kicked
            kicked = np.concatenate([retract(poses[:count], twists), poses[count:]])
            at = problem.linearise(kicked)
            yield graph.work
            return float((graph.weight * at.chi2).sum()), problem.gradient(at, graph.weight)

        share = yield from borne(kick, gradient, chi2, probe, mass.solve)
        self._doubted = share < 1
        if not share and not any(mass.drift):
            self._find_rest(poses, at)
            return None
        before, self.turn = state.bodies.detail[graph.free], float(np.abs(kick[:, :3]).max())
        state.place(graph.free, kicked[:count])
        self._find_rest(kicked, at)  # it is truest where the steps are in balance
        urge += np.abs(np.bincount(knot, np.einsum("ni,ni->n", kick, gradient), len(urge)))
        yield algebra(count)
        return Kick(gradient, se3.log(se3.between(before, state.bodies.detail[graph.free])))

    def _fitting_mass(self, poses: Floats, at: Linearisation) -> Work[WorldMass]:
        if (mass := self._mass) and not self._doubted:
            mass.follow(poses)
            return mass
        matrix = self.graph.problem.hessian(at, self._heavy)
        problem, constraints = self.graph.problem, slice(len(self.graph.stepped), None)
        grip = (
            np.einsum("nii->ni", problem.stiffness(at)[constraints])
            * self.graph.weight[constraints, None]
        )
        self._grip = scatter(
            np.append(problem.src[constraints], problem.dst[constraints]),
            np.tile(grip, (2, 1)),
            len(poses),
        )
        yield self.graph.work
        hessian = yield from factorise(matrix, RIDGE, mass.hessian.pattern if mass else None)
        self._mass = WorldMass(hessian, poses)
        return self._mass

    def _find_rest(self, poses: Floats, at: Linearisation) -> None:
        """Find the rest strain at which each stretch's beam pulls on the knots as its steps do."""
        state, graph, knots = self._state, self.graph, self._state.knots
        rows, count = graph.stepped, len(graph.stepped)
        previous = state.graph.poses.previous[rows]
        knot = state.bodies.knot[previous]
        in_knot = se3.between(knots.pose[knot], poses[graph.problem.dst[:count]])
        wrench = se3.carry_wrench(in_knot, at.wrench[:count])
        wrench[graph.dst[:count] != rows] *= -1
        stretched = state.given(rows, wrench) - state.given(previous, wrench)
        last = np.flatnonzero(state.bodies.knot[rows] != knot)
        stretched[last] += apply(knots.span[knot[last]], wrench[last])
        stretched = scatter(knot, stretched, len(knots))
        chi2 = np.bincount(knot, at.chi2[:count], len(knots))
        strained = np.einsum("ni,ni->n", stretched, apply(knots.stiffness, stretched))
        # A beam holds no more than its steps do. A very stiff step that is off balance can say so.
        sound = self.awake & (strained <= 2 * chi2 + 1e-12)
        sound &= np.bincount(knot, minlength=len(knots)) > 0  # one step between two held knots
        whole = sound & (knots.after != NONE)
        knots.rest[whole] = (knots.strain - stretched)[whole]
        knots.relaxed[whole], knots.chi2[sound] = knots.strain[whole], (chi2 - strained)[sound]
