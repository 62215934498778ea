"""Robust least squares on some of a skeleton's edges, by Levenberg-Marquardt."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from cord_ros.factors.calibration import EXACT, Calibration
from cord_ros.factors.kinds import Kind
from cord_ros.factors.metric import edge_cost
from cord_ros.factors.points import reached
from cord_ros.factors.problem import WORLD, Linearisation, Problem
from cord_ros.geometry import se3, so3
from cord_ros.observations import errors
from cord_ros.observations.skeleton import Skeleton
from cord_ros.observations.tuning import TUNING
from cord_ros.outliers.fit import loose
from cord_ros.solver.cholesky import Cholesky, Pattern, factorise
from cord_ros.solver.integrator import retract
from cord_ros.solver.mass import RIDGE
from cord_ros.support.arrays import Bools, Floats, Ints, scatter, transposed
from cord_ros.support.work import Work, algebra

_DAMPING = 1e-7, 1e-3, 1e4  # of each node, for a metre or a radian: least, first and most
_NEGLIGIBLE = 0.3  # a fall in chi2
_ROUNDS = 3  # of calibration


class RobustFit:
    """Observations go through Cauchy's kernel. `rows` are the skeleton's edges that count."""

    def __init__(self, skeleton: Skeleton, used: Bools, calibration: Calibration = EXACT) -> None:
        self.rows = np.flatnonzero(used)
        self._skeleton, self._edges = skeleton, calibration.applied(skeleton.edges[self.rows])
        edges, count = self._edges, len(skeleton.poses)
        self._problem = Problem(edges.src, edges.dst, edge_cost(edges, "geodesic", "full"), count)
        self._seen = np.flatnonzero(edges.is_observed)
        self._freedom = errors.freedom(edges[self._seen])
        self._ridge = RIDGE + loose(self._problem, np.ones(len(edges)))
        self._pattern: Pattern | None = None
        self._work = algebra(len(edges))

    def scale(self, poses: Floats, among: Bools | None = None) -> float:
        """The noise scale of all its observations, or of those among some edges."""
        chosen = slice(None) if among is None else among[self.rows[self._seen]]
        chi2 = self._problem.chi2(poses)[self._seen]
        return errors.noise_scale(chi2[chosen], self._freedom[chosen])

    def misfits(self, poses: Floats) -> Floats:
        """For each of the skeleton's edges: as `errors.per_axis`, or 0 if it is no observation."""
        chi2 = np.zeros(len(self._skeleton.edges))
        own = errors.per_axis(self._problem.chi2(poses)[self._seen], self._freedom)
        chi2[self.rows[self._seen]] = own
        return chi2

    def cost(self, poses: Floats, scale: float) -> float:
        return self._robust(self._problem.linearise(poses), scale, scale)[0]

    def quiet(self, cost: float) -> float:
        """Residuals that are all far under their sigmas show that those are overstated."""
        return float(np.clip((cost + TUNING.margin[0]) / self._freedom.sum(), TUNING.quietest, 1.0))

    def _robust(self, at: Linearisation, scale: float, width: float) -> tuple[float, Floats]:
        """The cost, and the weights at which least squares has its gradient."""
        chi2, weight = at.chi2.copy(), np.ones(len(at.chi2))
        wide = TUNING.cauchy * width / errors.per_axis(np.ones(len(self._seen)), self._freedom)
        weight[self._seen] = 1 / (1 + chi2[self._seen] / wide) / scale
        chi2[self._seen] = wide * np.log1p(chi2[self._seen] / wide) / scale
        return float(chi2.sum()), weight

    def _hessian(self, at: Linearisation, weight: Floats, damping: float) -> Work[Cholesky]:
        matrix = self._problem.hessian(at, weight)
        matrix.diagonal[:] += damping * np.eye(6)
        yield 2 * self._work
        hessian = yield from factorise(matrix, self._ridge, self._pattern)
        self._pattern = hessian.pattern
        return hessian

    def relaxed(
        self, poses: Floats, iterations: int, scale: float = 1.0, width: float = 1.0
    ) -> Work[Floats]:
        """The kernel starts at `width` times the variance, and narrows to the noise `scale`."""
        (least, damping, most), at = _DAMPING, self._problem.linearise(poses)
        for _ in range(iterations):
            width = max(width, scale)
            cost, weight = self._robust(at, scale, width)
            hessian = yield from self._hessian(at, weight, damping)
            step = -hessian.solve(self._problem.gradient(at, weight))
            for share in (1.0, 0.4, 0.1):
                there = self._problem.linearise(tried := retract(poses, share * step))
                yield self._work
                if (gain := cost - self._robust(there, scale, width)[0]) > 0:
                    poses, at = tried, there
                    break
            damping = max(damping / 5, least) if share == 1 else 10 * damping / share
            if (0 <= gain < _NEGLIGIBLE and share == 1 and width == scale) or damping > most:
                break
            width /= 4
        return poses

    def sigmas(self, poses: Floats, scale: float, src: Ints, dst: Ints) -> Work[Floats]:
        """(2, n) metres and radians of each node `dst` as seen from `src`, on the worst axis."""
        at, count = self._problem.linearise(poses), len(poses)
        cost, weight = self._robust(at, scale, scale)
        hessian = yield from self._hessian(at, weight, _DAMPING[0])
        about = se3.pose(np.tile(np.eye(3), (len(dst), 1, 1)), poses[dst, :3, 3])
        covariances = np.empty((len(dst), 6, 6))
        for k, ends in enumerate(np.column_stack([src, dst])):
            jacobians = se3.adjoint(se3.between(about[k], poses[ends]))
            jacobians[0] *= -1.0 * (ends[0] != WORLD)
            response = hessian.solve(scatter(ends, transposed(jacobians), count))
            covariances[k] = (jacobians @ response[ends]).sum(axis=0)
        yield 6 * len(dst) * hessian.cost
        axes = ([3, 4], [2]) if self._skeleton.flat else ([3, 4, 5], [0, 1, 2])
        largest = [np.linalg.eigvalsh(covariances[:, a][:, :, a])[:, -1] for a in axes]
        return np.sqrt(self.quiet(cost) * np.array(largest))

    def miscalibration(
        self, poses: Floats, scale: float, present: Calibration
    ) -> Work[tuple[Calibration, float]]:
        """One Newton step for the radios' errors, with the poses free to follow. And its gain."""
        edges, at = self._edges, self._problem.linearise(poses)
        robust = self._robust(at, scale, scale)[1]
        weight = robust * (edges.kind == Kind.RANGE)
        hessian = yield from self._hessian(at, robust, _DAMPING[0])
        length = so3.norm(reached(at.relative, edges.point) - edges.measurement[:, :3, 3])
        shorter = edge_cost(replace(edges, distance=edges.distance - 1), "geodesic", "full")
        pull = replace(at, wrench=shorter.wrench(at.relative)[0] - at.wrench)  # of a metre's error
        jacobian = np.stack([length, np.ones(len(length))]) / present.scale
        coupling = np.stack([self._problem.gradient(pull, weight * j) for j in jacobian], axis=2)
        weighted, prior = jacobian * weight * edges.information[:, 3, 3], np.array(TUNING.radio)
        stiffness = weighted @ jacobian.T + np.diag(prior**-2)
        stiffness -= np.einsum("nij,nik->jk", coupling, hessian.solve(coupling))
        force = weighted @ (length - edges.distance) + np.subtract(present, (1, 0)) / prior**2
        step = -np.linalg.solve(stiffness, force)
        yield 4 * self._work
        return Calibration(*(present + step).tolist()), float(-step @ force)


def calibrated(
    skeleton: Skeleton, used: Bools, poses: Floats
) -> Work[tuple[Floats, Calibration, float]]:
    """The best poses near these, the radios' errors if they are clear, and the noise scale."""
    calibration, fit = EXACT, RobustFit(skeleton, used)
    poses = yield from fit.relaxed(poses, 20, 1.0, fit.scale(poses))
    if (scale := fit.scale(poses)) > 1:
        poses = yield from fit.relaxed(poses, 10, scale)
    for attempt in range(_ROUNDS * (skeleton.edges.kind[used] == Kind.RANGE).any()):
        better, gain = yield from fit.miscalibration(poses, scale, calibration)
        if gain < (1.0 if attempt else TUNING.miscalibrated) or not 0.5 < better.scale < 2:
            break
        calibration, fit = better, RobustFit(skeleton, used, better)
        poses = yield from fit.relaxed(poses, 10, scale, fit.scale(poses))
        poses = yield from fit.relaxed(poses, 10, scale := fit.scale(poses))
    return poses, calibration, scale
