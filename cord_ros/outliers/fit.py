"""Least squares on the outline, by Gauss-Newton steps."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cord_ros.factors.problem import Linearisation, Problem
from cord_ros.geometry import so3
from cord_ros.solver.cholesky import Cholesky, factorise
from cord_ros.solver.integrator import retract
from cord_ros.solver.linear import components
from cord_ros.solver.mass import RIDGE
from cord_ros.support.arrays import Bools, Floats
from cord_ros.support.work import Work, indexing
from cord_ros.tuning import TUNING


@dataclass(frozen=True)
class Fit:
    poses: Floats
    before: Floats  # the poses at which the last step was worked out
    at: Linearisation
    hessian: Cholesky
    step: Floats


def loose(problem: Problem, weight: Floats) -> Bools:
    """The first pose of each part that nothing outside holds."""
    outside, edges = problem.free, weight > 0
    src = np.where(problem.src_free, problem.src, outside)[edges]
    part = components(outside + 1, src, np.minimum(problem.dst, outside)[edges])
    return ((part == np.arange(outside + 1)) & (part != part[outside]))[:outside]


def settle(problem: Problem, weight: Floats, poses: Floats) -> Work[Fit]:
    """Step until the cost is close to quadratic."""
    ridge, pattern = RIDGE + loose(problem, weight), None
    at = problem.linearise(poses)
    for left in reversed(range(TUNING.iterations)):
        matrix = problem.hessian(at, weight)
        yield 2 * indexing(len(weight))
        hessian = yield from factorise(matrix, ridge, pattern)
        del matrix
        gradient = problem.gradient(at, weight)
        step, cost = -hessian.solve(gradient), float(weight @ at.chi2)
        promised, turn = -float(np.vdot(step, gradient)), so3.norm(step[:, :3]).max()
        for share in (1.0, 0.5, 0.2, 0.05, 0.01, 0.0):
            tried = retract(poses, share * step) if share else poses
            there = problem.linearise(tried)
            yield indexing(len(weight))
            if turn < TUNING.linear_turn or not weight @ there.chi2 > cost:
                break
        fit, poses, at = Fit(tried, poses, at, hessian, step), tried, there
        if turn < TUNING.linear_turn or not share or promised < 1e-4 * cost:
            break
        pattern = hessian.pattern
        if left:
            del fit, hessian  # two factors at once would be most of a robot's memory
    return fit
