"""The coarse level of the mass: bends that several robots share, which their own blocks resist.

The poses that closures touch are grouped into clusters that move rigidly, and the others follow
as an elastic beam would. Every robot works out the clusters and their stiffness from the outline,
so only the forces on them have to travel, and their places once they have moved far.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from cord_ros.arrays import Floats, Ints, Records, apply, locate, mixed, scatter, table, transposed
from cord_ros.dynamics.local_graph import LocalGraph, anchors
from cord_ros.dynamics.summary import ON_CLUSTER, Summary
from cord_ros.factors.costs import equivalent_information
from cord_ros.factors.problem import WORLD, Linearisation, Problem
from cord_ros.geometry import se3, so3
from cord_ros.outliers.review import Decision
from cord_ros.settings import Settings
from cord_ros.solver.cholesky import Cholesky, factorise
from cord_ros.solver.integrator import retract
from cord_ros.solver.linear import components
from cord_ros.solver.mass import RIDGE
from cord_ros.store.chains import Edges
from cord_ros.store.outline import Outline
from cord_ros.tuning import TUNING
from cord_ros.work import Work


class SlowModes:
    """A cluster's twist is in the frame that its seed had in the decision's map."""

    def __init__(self, decision: Decision, local: LocalGraph, settings: Settings) -> None:
        graph, poses = decision.graph, decision.poses
        ties = graph.ties[decision.weight[graph.ties] > 0]
        is_knot = graph.touched(ties)
        is_knot[decision.roots] = True
        # As the map has them, so that the beams have the shapes that they bend from.
        edges = Edges.of(
            graph, equivalent_information(graph.factors, settings.metric, settings.weights)
        )
        everything = np.concatenate([poses, se3.identity(1)])
        relative = se3.between(everything[edges.src], everything[edges.dst])
        outline = Outline(graph, replace(edges, measurement=relative), ties, is_knot)
        seeds, cluster = _clusters(outline, min(settings.outline_poses, TUNING.clusters))
        knots, spans = poses[outline.knots], outline.spans
        self.layout = int(mixed(cluster, graph.keys[outline.knots]).sum()) % 2**32 | 1
        self.cost = 1500 + 0.5 * len(poses) + 2.0 * len(outline.ids) + 1.5 * len(local.rows)
        self._homes = self._centres = knots[seeds]
        self._hessian: Cholesky | None = None

        roots = spans.knot_of[decision.roots]
        weight = np.append(
            decision.weight[ties], np.ones(len(outline.ids) - len(ties) + len(roots))
        )
        stiffness = outline.problem.stiffness(outline.problem.linearise(knots))
        stiffness = np.concatenate([stiffness, anchors(decision).information])
        ends = np.append(outline.dst, roots)
        src = np.append(cluster, WORLD)[np.append(outline.src, np.full(len(roots), WORLD))]
        across = np.flatnonzero(src != cluster[ends])
        src, ends = src[across], ends[across]
        carry = se3.adjoint(se3.between(knots[ends], self._homes[cluster[ends]]))
        stiffness = transposed(carry) @ stiffness[across] @ carry * weight[across, None, None]
        _, first, pair = np.unique(src * len(seeds) + cluster[ends], True, True)
        self._stiffness = scatter(pair, stiffness, len(first))
        self._problem = Problem(src[first], cluster[ends[first]], outline.problem.cost, len(seeds))
        variance = np.einsum("nii->ni", edges.covariance[:: 1 + len(relative) // 500])
        lever = np.sqrt(np.median(variance[:, 3:].sum(axis=1) / variance[:, :3].sum(axis=1)))
        self._stale = TUNING.stale_modes * np.repeat([1.0, lever], 3)

        before = spans.knot_of[local.rows]
        self._clusters = cluster[np.stack([before, np.minimum(before + 1, len(knots) - 1)], axis=1)]
        to_pose = se3.between(poses[local.rows], knots[before])
        blend = se3.adjoint(to_pose) @ spans.blend(local.rows) @ se3.adjoint(se3.inverse(to_pose))
        self._shares = np.stack([np.eye(6) - blend, blend], axis=1)  # in each pose's own frame
        self._seed_rows, own = locate(local.rows[: local.own], outline.knots[seeds])
        self._seeds = np.flatnonzero(own)

    def forces(self, poses: Floats, gradient: Floats) -> Records:
        """The wrench on each cluster, from the gradient on the robot's own poses."""
        own = slice(len(gradient))
        shares, clusters = (
            apply(transposed(self._shares[own]), gradient[:, None]),
            self._clusters[own],
        )
        wrenches = se3.carry_wrench(se3.between(self._homes[clusters], poses[own, None]), shares)
        return _table(scatter(clusters.ravel(), wrenches.reshape(-1, 6), len(self._homes)))

    def shifts(self, poses: Floats) -> Records:
        """How far the robot's own seeds have moved, if that is enough to matter."""
        shifts, seeds = np.zeros((len(self._homes), 6)), self._seeds
        shifts[seeds] = se3.log(se3.between(self._homes[seeds], poses[self._seed_rows[seeds]]))
        return _table(shifts * (np.abs(shifts) > 0.5 * self._stale).any())

    def correction(self, poses: Floats, summaries: Sequence[Summary]) -> Work[tuple[Floats, float]]:
        """The body twists of a Newton step under the team's forces, and the fall it predicts."""
        gradient, shifts = (
            scatter(rows["cluster"], rows["value"], len(self._homes))
            for rows in map(np.concatenate, zip(*((s.forces, s.shifts) for s in summaries)))
        )
        centres = retract(self._homes, shifts)
        stale = (np.abs(se3.log(se3.between(self._centres, centres))) > self._stale).any()
        if stale or self._hessian is None:
            at = Linearisation(self._problem.relative(centres), gradient, gradient, self._stiffness)
            self._hessian = yield from factorise(self._problem.hessian(at), RIDGE, self._hessian)
            self._centres = centres
        carry = se3.adjoint(se3.between(self._homes, self._centres))
        step = -apply(carry, self._hessian.solve(apply(transposed(carry), gradient)))
        decrement = -float(np.vdot(step, gradient))
        step *= min(TUNING.largest_turn / max(so3.norm(step[:, :3]).max(), 1e-12), 1.0)
        to_body = se3.adjoint(se3.between(poses[:, None], self._homes[self._clusters]))
        yield 400 + self._hessian.cost + 0.5 * len(poses)
        return apply(self._shares, apply(to_body, step[self._clusters])).sum(axis=1), decrement


def _table(values: Floats) -> Records:
    rows = np.flatnonzero(values.any(axis=1))
    return table(ON_CLUSTER, cluster=rows, value=np.nan_to_num(values[rows]).clip(-1e29, 1e29))


def _clusters(outline: Outline, most: int) -> tuple[Ints, Ints]:
    """Seeds among the knots, and the one that each knot is most stiffly joined to."""
    count, inner = len(outline.knots), outline.src >= 0
    if count <= most:
        return np.arange(count), np.arange(count)
    src, dst = outline.src[inner], outline.dst[inner]
    spread = np.linspace(0, count - 1, most).astype(np.int64)
    seeds = np.union1d(spread, np.unique(components(count, src, dst))[:most])
    # Whole numbers, so that rounding cannot make two robots choose differently.
    give = np.sqrt(np.einsum("nii->n", outline.covariance[inner, 3:, 3:]))
    length = np.ceil(4 * give / np.median(give) + 0.37) if len(give) else give
    _, once = np.unique(src * count + dst, return_index=True)
    graph = sparse.csr_matrix((length[once], (src[once], dst[once])), (count, count))
    nearest = dijkstra(graph, False, seeds, return_predecessors=True, min_only=True)[2]
    return seeds, np.searchsorted(seeds, nearest)
