"""Each pose's covariance in a solved graph, from the outline's Hessian and its span's slack."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from cord_ros.factors.batch import Factors
from cord_ros.factors.kinds import Kind
from cord_ros.factors.metric import equivalent_information
from cord_ros.factors.problem import WORLD
from cord_ros.geometry import se3
from cord_ros.inputs.continuity import BRIDGE
from cord_ros.outliers.fit import loose
from cord_ros.settings import Settings
from cord_ros.solver.cholesky import Cholesky, factorise
from cord_ros.store import gauge
from cord_ros.store.chains import GaussianEdges, Spans
from cord_ros.store.outline import thinned
from cord_ros.store.team_graph import TeamGraph
from cord_ros.support.arrays import Floats, Ints, scatter, transposed
from cord_ros.support.work import Work, algebra
from cord_ros.tuning import TUNING

_RIDGE = 1e-15  # of the diagonal: it acts as a prior on every knot, so it is the least that counts


def believed(factors: Factors, scale: Floats | float, settings: Settings) -> Floats:
    """Their information, less by as much as the closures' errors show it to be overstated."""
    information = equivalent_information(factors, settings.metric, settings.weights)
    # Odometry may be overstated too, or not: take the middle.
    power = (factors.kind == Kind.CLOSURE) + 0.5 * (factors.kind == Kind.ODOMETRY)
    information /= (np.where(scale > TUNING.overstated, scale, 1.0) ** power)[:, None, None]
    return information


class Marginals:
    """Covariances are in each pose's own frame, rotation first, and relative to its part's root."""

    def __init__(
        self, spans: Spans, hessian: Cholesky, poses: Floats, root: Ints, towed: Ints
    ) -> None:
        self._spans, self._hessian, self._poses = spans, hessian, poses
        self._root = root  # a knot for each pose, or WORLD
        self._towed = towed  # the roots that only follow a gap in the odometry, as rows

    @classmethod
    def of(
        cls,
        graph: TeamGraph,
        firmness: Floats,
        poses: Floats,
        roots: Ints,
        scale: Floats | float,
        settings: Settings,
    ) -> Work[Marginals]:
        """A part that has neither priors nor one of the `roots` goes by its first pose."""
        edges, kept = (
            GaussianEdges.of(graph, believed(graph.factors, scale, settings)),
            firmness > 0,
        )
        yield algebra(len(kept))
        outline = yield from thinned(
            graph, edges, 1.0 * kept[graph.constraints], settings.outline_poses
        )
        yield algebra(len(poses))
        problem, spans, weight = outline.problem, outline.spans, outline.weights(firmness)
        matrix = problem.hessian(problem.linearise(poses[outline.knots]), weight)
        part = graph.parts(kept)[:-1]
        root = np.append(WORLD, spans.knot_of)  # by label: one more than a part's first row
        root[part[roots]] = spans.knot_of[roots]
        yield algebra(len(weight))
        hessian = yield from factorise(matrix, _RIDGE + loose(problem, weight))
        firsts = spans.knots[np.unique(root[part[part > 0]])]
        return cls(spans, hessian, poses, root[part], firsts[gauge.towed(graph, firsts)])

    def one(self, row: int) -> Floats:
        return self._within(row) + self._across_gaps(np.array([row]))[0]

    def _across_gaps(self, rows: Ints) -> Floats:
        """A part that follows a gap is shown at the pose before it, which is only a guess."""
        added = np.zeros((len(rows), 6, 6))
        towed = np.isin(self._root[rows], self._spans.knot_of[self._towed])
        if towed.any():
            roots = self._spans.knots[self._root[rows[towed]]]
            offsets = se3.between(self._poses[rows[towed]], self._poses[roots])
            added[towed] = se3.carry_covariance(
                offsets, self._guesses[self._towed.searchsorted(roots)]
            )
        return added

    @cached_property
    def _guesses(self) -> Floats:
        """The covariance of each towed root, which may follow another."""
        guesses = np.zeros((len(self._towed), 6, 6))
        for k, before in enumerate((self._towed - 1).tolist()):
            guesses[k] = self._within(before) + np.linalg.inv(BRIDGE)
            for j in np.flatnonzero(self._spans.knot_of[self._towed[:k]] == self._root[before]):
                offset = se3.between(self._poses[before], self._poses[self._towed[j]])
                guesses[k] += se3.carry_covariance(offset, guesses[j])
        return guesses

    def _within(self, row: int) -> Floats:
        knots, jacobians, slack = self._terms(np.array([row]))
        knots, jacobians = knots[:, 0], jacobians[:, 0]
        right = scatter(knots, transposed(jacobians), len(self._spans.knots))
        return _symmetric(slack[0] + (jacobians @ self._hessian.solve(right)[knots]).sum(axis=0))

    def every(self) -> Floats:
        count = len(self._spans.knots)
        (a, b, root), (by_a, by_b, by_root), slack = self._terms(np.arange(len(self._poses)))
        inverse, onwards = self._hessian.selected_inverse(), np.zeros((count, 6, 6))
        adjacent = inverse.dst == inverse.src + 1
        onwards[inverse.src[adjacent]] = inverse.across[adjacent]
        roots = np.unique(root)  # no two share a part, so one solve serves all
        with_root = self._hessian.solve(
            scatter(roots, np.tile(np.eye(6), (len(roots), 1, 1)), count)
        )
        for by, knot in ((by_a, a), (by_b, b), (by_root, root)):
            slack += by @ inverse.diagonal[knot] @ transposed(by)
        across = by_a @ onwards[a] @ transposed(by_b)
        across += (by_a @ with_root[a] + by_b @ with_root[b]) @ transposed(by_root)
        return _symmetric(slack + 2 * across) + self._across_gaps(np.arange(len(slack)))

    def _terms(self, rows: Ints) -> tuple[Ints, Floats, Floats]:
        """Each pose's two knots and its root, how it moves with each, and its slack."""
        spans, poses, root = self._spans, self._poses[rows], self._root[rows]
        before = spans.knot_of[rows]
        knots = np.stack([before, before + spans.joined[before + 1], root])
        by_a, by_root = se3.adjoint(se3.inverse(poses) @ self._poses[spans.knots[knots[::2]]])
        onwards = se3.between(*self._poses[spans.knots[knots[:2]]])
        blend = by_a @ spans.blend(rows)
        jacobians = (
            by_a - blend,
            blend @ se3.adjoint(onwards),
            -by_root * (root >= 0)[:, None, None],
        )
        moving = (root < 0) | (spans.knots[root] != rows)  # a root is certain to the last digit
        return (
            knots,
            np.stack(jacobians) * moving[:, None, None],
            by_a @ spans.slack(rows) @ transposed(by_a),
        )


def _symmetric(matrices: Floats) -> Floats:
    return (matrices + transposed(matrices)) / 2
