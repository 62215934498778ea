"""Partners send only the poses that constraints touch. Whoever wants the others works them out."""

from __future__ import annotations

import numpy as np

from cord_ros.dynamics.block import Subgraph
from cord_ros.dynamics.springs import Anchors
from cord_ros.dynamics.state import State
from cord_ros.solver.cholesky import factorise
from cord_ros.solver.integrator import retract
from cord_ros.solver.mass import RIDGE
from cord_ros.support.arrays import Floats, Ints
from cord_ros.support.work import finish
from cord_ros.tuning import TUNING

_NEAR = 0.02  # metres and radians: after a step this short, under a millimetre is left


def filled_in(state: State, anchors: Anchors, rows: Ints, own: int) -> Floats:
    """These rows' poses, with teammates' odometry at rest between their knots and constraints."""
    knots, knot, poses = state.knots, state.bodies.knot, state.poses(rows)
    wanted = np.zeros(len(knots), bool)
    wanted[knot[rows]] = True
    is_free = (wanted & np.isinf(knots.urge) & (knots.trajectory != own) & knots.regular)[knot]
    constraints = state.graph.constraints
    is_free[knots.row] = is_free[constraints.src[constraints.weight > 0]] = is_free[
        constraints.dst[constraints.weight > 0]
    ] = False
    if not len(free := np.flatnonzero(is_free)):
        return poses
    graph = Subgraph(state, anchors, free)
    problem, relaxed = graph.problem, state.poses(graph.rows)
    for _ in range(TUNING.iterations):
        at = problem.linearise(relaxed)
        step = -finish(factorise(problem.hessian(at), RIDGE)).solve(problem.gradient(at))
        relaxed[: len(free)] = retract(relaxed[: len(free)], step)
        if np.abs(step).max() < _NEAR:
            break
    moved = is_free[rows]
    poses[moved] = relaxed[free.searchsorted(rows[moved])]
    return poses
