"""How far each residual could be from zero by noise alone.

Every kept edge is disturbed by noise of its own covariance, 32 times over, and the linearised fit
is solved for each draw. That costs no more fill than the fit did, whichever closures are asked
about. An edge's draws come from its id, so they are the same on every robot.
"""

from __future__ import annotations

import numpy as np

from cord_ros.factors import gaussians
from cord_ros.geometry import se3
from cord_ros.outliers.fit import Fit
from cord_ros.store.outline import Outline
from cord_ros.support.arrays import Floats, Ints, apply, scatter, transposed
from cord_ros.support.compiled import compiled
from cord_ros.support.work import algebra

DRAWS = 32
_UNBIAS = 1 / (DRAWS - 7)  # makes the inverse of a sample covariance right on average
_FLOOR = 1e-7  # of an edge's stiffness: how little the rest of a graph can say of it


def _signs(keys: Ints) -> Floats:
    """(m, 6, DRAWS), by splitmix64."""
    z = keys.view(np.uint64)[:, None] + np.arange(1, 7, dtype=np.uint64) * 0x9E3779B97F4A7C15
    z = (z ^ z >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ z >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    z ^= z >> np.uint64(31)
    return 1.0 - 2.0 * (z[:, :, None] >> np.arange(DRAWS, dtype=np.uint64) & np.uint64(1))


@compiled
def _drawn_forces(
    src: Ints, dst: Ints, keys: Ints, relative: Floats, roots: Floats, count: int
) -> Floats:
    wrench = roots @ _signs(keys)
    back = transposed(se3.adjoint(se3.inverse(relative))) @ wrench
    return scatter(dst, wrench, count) - scatter(src, back, count)


@compiled
def _drawn_residuals(
    src: Ints, dst: Ints, keys: Ints, relative: Floats, roots: Floats, twists: Floats
) -> Floats:
    carried = se3.adjoint(se3.inverse(relative)) @ twists[src] * (src >= 0)[:, None, None]
    return twists[dst] - carried - roots @ _signs(keys)


def _covariance(draws: Floats) -> Floats:
    return _UNBIAS * draws @ transposed(draws)


class Bootstrap:
    """Covariances are at the stated noise scale."""

    def __init__(self, outline: Outline, weight: Floats, fit: Fit) -> None:
        self._outline, self._fit = outline, fit
        self._stiffness = outline.problem.stiffness(fit.at)
        used = np.flatnonzero(weight)
        roots = gaussians.root(self._stiffness[used])
        self._twists = fit.hessian.solve(_drawn_forces(*self._of(used), roots, len(fit.poses)))
        self.cost = algebra(len(weight)) + 10 * fit.hessian.cost

    def _of(self, edges: Ints) -> tuple[Ints, Ints, Ints, Floats]:
        o = self._outline
        return o.src[edges], o.dst[edges], o.ids[edges], self._fit.at.relative[edges]

    def uncertainty(self, src: Ints, dst: Ints, relative: Floats) -> Floats:
        """The covariance of the fit's `relative` poses between knots, in the frames of `dst`."""
        silent = np.zeros((len(src), 6, 6))
        return _covariance(_drawn_residuals(src, dst, src, relative, silent, self._twists))

    def left_out(self, edges: Ints, group: Ints, middle: Ints) -> list[tuple[Floats, Floats]]:
        """The residuals and covariances that kept edges would have, had they been left out.

        First each alone, then each group as a whole, in the frame of its `middle` edge's end.
        """
        fit, stiffness = self._fit, self._stiffness[edges]
        src, dst, _, relative = described = self._of(edges)
        # Forces, unlike residuals, add up over a group.
        silent = np.zeros_like(stiffness)
        draws = stiffness @ _drawn_residuals(*described, silent, self._twists)
        draws -= _drawn_forces(
            np.full(len(edges), -1), np.arange(len(edges)), *described[2:],
            gaussians.root(stiffness), len(edges),
        )  # fmt: skip
        carried = apply(se3.adjoint(se3.inverse(relative)), fit.step[src]) * (src >= 0)[:, None]
        force = fit.at.wrench[edges] + apply(stiffness, fit.step[dst] - carried)

        carry = se3.adjoint(se3.between(fit.before[dst], fit.before[dst[middle]][group]))
        back, count = transposed(carry), len(middle)
        parts = (apply(back, force), back @ draws, back @ stiffness @ carry)
        sums = tuple(scatter(group, part, count) for part in parts)
        return [_freed(*each) for each in ((force, draws, stiffness), sums)]


def _freed(force: Floats, draws: Floats, stiffness: Floats) -> tuple[Floats, Floats]:
    covariance = gaussians.inverse(_covariance(draws) + _FLOOR * stiffness)
    return apply(covariance, force), covariance
