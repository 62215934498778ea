"""The constraints that count, and the forces that they and the odometry put on the knots."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cord_ros.dynamics.state import State
from cord_ros.factors.batch import Factors
from cord_ros.factors.keys import robot_of
from cord_ros.factors.metric import edge_cost
from cord_ros.factors.problem import WORLD, Linearisation, Problem
from cord_ros.geometry import se3
from cord_ros.store.live_graph import NONE
from cord_ros.support.arrays import Bools, Floats, Ints, apply, scatter
from cord_ros.support.work import algebra, indexing


class Anchors(NamedTuple):
    """Factors that hold each frame in place. Nothing pulls against them, so they cost nothing."""

    factors: Factors
    src: Ints  # rows of poses, or WORLD
    dst: Ints


class Strung(NamedTuple):
    factors: Factors
    src: Ints  # rows of poses, or WORLD
    dst: Ints
    weight: Floats


def strung(state: State, anchors: Anchors, among: Bools | None = None) -> Strung:
    """The constraints that count, and the anchors. `among` marks the rows that they must touch."""
    table = state.graph.constraints
    constraints, held = table.weight > 0, np.ones(len(anchors.dst), bool)
    if among is not None:
        constraints &= among[table.src] | among[table.dst]
        held = among[anchors.src] | among[anchors.dst]
    constraint_factors = state.graph.constraint_factors(np.flatnonzero(constraints))
    return Strung(
        Factors.concatenate([constraint_factors, anchors.factors[held]]),
        np.append(
            np.where(constraint_factors.is_prior, WORLD, table.src[constraints]), anchors.src[held]
        ),
        np.append(table.dst[constraints], anchors.dst[held]),
        np.append(table.weight[constraints], np.ones(held.sum())),
    )


@dataclass(frozen=True)
class Forces:
    springs: Springs
    at: Linearisation  # of the springs
    on_ends: Floats  # the gradient at each of their ends, in the frame of its knot
    gradient: Floats  # at each knot, with all details held
    chi2: float  # of the springs and the stretches


class Springs:
    """`problem` is over the rows `ends` of the state."""

    def __init__(self, state: State, anchors: Anchors) -> None:
        (factors, src, dst, self.weight), settings = strung(state, anchors), state.settings
        self.owners = robot_of(factors.src), robot_of(factors.dst)
        is_end = np.zeros(len(state.graph.poses) + 1, bool)
        is_end[src] = is_end[dst] = True
        self.ends = np.flatnonzero(is_end[:-1])
        slot = np.append(np.cumsum(is_end[:-1]) - 1, WORLD)
        cost = edge_cost(factors, settings.metric, settings.weights)
        self.problem = Problem(slot[src], slot[dst], cost, len(self.ends))
        self.work = algebra(len(self.weight)) + indexing(len(state.knots))  # of `forces`
        self._state = state

    def forces(self) -> Forces:
        state, knots = self._state, self._state.knots
        knot, offsets = state.bodies.knot[self.ends], state.offsets(self.ends)
        at = self.problem.linearise(se3.compose(knots.pose[knot], offsets))
        on_ends = se3.carry_wrench(offsets, self.problem.gradient(at, self.weight))
        stretched = knots.strain - knots.rest
        bent = scatter(knot, state.given(self.ends, on_ends), len(knots))
        onward = apply(knots.stiffness, stretched + bent)  # what the next knot bears
        closed = np.flatnonzero(knots.after != NONE)
        after = knots.after[closed]
        gradient = scatter(knot, on_ends, len(knots)) - onward
        back = se3.between(knots.pose[after], knots.pose[closed])
        gradient[after] += se3.carry_wrench(back, onward[closed])
        strained = np.einsum("ni,ni->", stretched, apply(knots.stiffness, stretched))
        return Forces(self, at, on_ends, gradient, float((self.weight * at.chi2).sum() + strained))

    def unbalance(self, forces: Forces) -> Floats:
        """By stretch: at most the fall in chi2 that it gains by yielding to what has changed."""
        state, knots = self._state, self._state.knots
        knot, change = (
            state.bodies.knot[self.ends],
            forces.on_ends - state.bodies.balanced[self.ends],
        )
        given = state.given(self.ends, change)
        held = apply(knots.stiffness[knot], given)
        energy = np.bincount(knot, np.einsum("ni,ni->n", given, change - held), len(knots))
        # The beam is the right shape for any strain, but for terms of the second order.
        strain = knots.strain - knots.relaxed
        turn = np.einsum("ni,ni->n", knots.strain[:, :3], knots.strain[:, :3])
        return energy + turn * np.einsum("ni,ni->n", strain, apply(knots.stiffness, strain))
