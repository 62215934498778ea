"""Centralised Levenberg-Marquardt. It judges the team's answers; no agent uses it."""

from __future__ import annotations

import numpy as np

from cord_ros.errors import CordError
from cord_ros.factors.problem import Problem
from cord_ros.geometry import se3, so3
from cord_ros.solver.cholesky import Cholesky, factorise
from cord_ros.support.arrays import Floats
from cord_ros.support.work import finish

_LEAST_RIDGE = 1e-13  # holds every disconnected part still, whatever its priors leave free
_MOST_RIDGE = 1e4
_STALE_TURN = 3e-3  # radians after which the Hessian is factorised again


def optimise(
    problem: Problem,
    start: Floats,
    weight: Floats | float = 1.0,
    tolerance: float = 1e-12,
    iterations: int = 500,
) -> Floats:
    """The local minimum that `start` leads to, with each edge's cost times `weight`.

    Stops once a step promises less than `tolerance` of the cost, or after `iterations` steps.
    """
    poses, free = start.copy(), problem.free
    cost = problem.value(poses, weight)
    if not np.isfinite(cost):
        raise CordError("the cost of the starting poses is not finite")
    ridge, turned = 1e-10, 0.0
    factorised: Cholesky | None = None
    for _ in range(iterations if free and cost else 0):
        at = problem.linearise(poses)
        gradient = problem.gradient(at, weight)
        if factorised is None or turned > _STALE_TURN:
            factorised, turned = finish(factorise(problem.hessian(at, weight), ridge)), 0.0
        step = -factorised.solve(gradient)
        promised = -problem.cost.scale * float(np.vdot(gradient, step))
        trial = poses.copy()
        trial[:free] = se3.renormalised(poses[:free] @ se3.exp(step))
        gained = cost - problem.value(trial, weight)
        if gained > 0:
            poses, cost = trial, cost - gained
        if 0 <= promised <= tolerance * cost or ridge > _MOST_RIDGE:
            break
        if gained > 0.25 * abs(promised):
            turned += float(so3.norm(step[:, :3]).max())
            if ridge > 1e-10:  # damped steps would look converged too soon
                factorised = None
            ridge = max(0.1 * ridge, _LEAST_RIDGE)
        else:
            ridge *= 1.0 if turned else 10.0  # a stale Hessian is the first suspect
            factorised = None
    return poses
