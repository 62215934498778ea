"""The coarse level of the mass: bends that several robots share, which their own blocks resist.

The poses that closures touch are grouped into clusters that move rigidly, and the others follow
as an elastic beam would. Every robot works out the clusters and their stiffness from the outline,
so only the forces on them have to travel.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from cord_ros.arrays import Floats, Ints, Records, apply, mixed, scatter, table, transposed
from cord_ros.estimator.decide import Decision
from cord_ros.estimator.local_graph import LocalGraph, anchors
from cord_ros.estimator.outline import Outline
from cord_ros.estimator.summary import FORCE
from cord_ros.estimator.tuning import TUNING
from cord_ros.geometry import se3, so3
from cord_ros.graph.problem import WORLD, Linearisation, Problem
from cord_ros.solver.cholesky import Cholesky, factorise
from cord_ros.solver.linear import components
from cord_ros.solver.mass import RIDGE
from cord_ros.work import Work


@dataclass(frozen=True)
class SlowModes:
    """Arrays have a row for each pose of the local graph. Twists are constant in the world."""

    layout: int
    hessian: Cholesky
    reference: Floats  # (n, 4, 4): the poses that the shapes were made at
    clusters: Ints  # (n, 2)
    shapes: Floats  # (n, 6, 12): body twists from those of the two clusters

    def restrict(self, poses: Floats, gradient: Floats) -> Floats:
        """The wrench on each cluster."""
        carried = se3.carry_wrench(se3.between(self.reference, poses), gradient)
        wrenches = apply(transposed(self.shapes), carried).reshape(-1, 6)
        return scatter(self.clusters.ravel(), wrenches, len(self.hessian.matrix.diagonal))

    def correction(self, poses: Floats, forces: Sequence[Records]) -> tuple[Floats, float]:
        """The body twists of a Newton step under the team's forces, and the fall it predicts."""
        every = np.concatenate(forces)
        gradient = scatter(every["cluster"], every["wrench"], len(self.hessian.matrix.diagonal))
        step = -self.hessian.solve(gradient)
        decrement = -float(np.vdot(step, gradient))
        step *= min(TUNING.largest_turn / max(so3.norm(step[:, :3]).max(), 1e-12), 1.0)
        twists = apply(self.shapes, step[self.clusters].reshape(-1, 12))
        return apply(se3.adjoint(se3.between(poses, self.reference)), twists), decrement


def as_forces(wrenches: Floats) -> Records:
    felt = np.flatnonzero(wrenches.any(axis=1))
    return table(FORCE, cluster=felt, wrench=np.nan_to_num(wrenches[felt]).clip(-1e29, 1e29))


def slow_modes(decision: Decision, local: LocalGraph, budget: int) -> Work[SlowModes]:
    graph, poses = decision.graph, decision.poses
    ties = graph.ties[decision.weight[graph.ties] > 0]
    is_knot = graph.touched(ties)
    is_knot[decision.roots] = True
    # As the map has them, so that the beams have the shapes that they bend from.
    edges, everything = decision.edges, np.concatenate([poses, se3.identity(1)])
    bent = replace(edges, measurement=se3.between(everything[edges.src], everything[edges.dst]))
    outline = Outline(graph, bent, ties, is_knot)
    yield 300 + 0.5 * len(poses) + 1.0 * len(outline.ids)
    seeds, cluster = _clusters(outline, min(budget, TUNING.clusters))
    centres = np.concatenate([poses[outline.knots[seeds]], se3.identity(1)])

    roots, knots = outline.spans.knot_of[decision.roots], poses[outline.knots]
    weight = np.append(decision.weight[ties], np.ones(len(outline.ids) - len(ties) + len(roots)))
    stiffness = np.concatenate(
        [outline.problem.stiffness(outline.problem.linearise(knots)), anchors(decision).information]
    )
    ends = np.append(outline.dst, roots)
    src = np.append(cluster, WORLD)[np.append(outline.src, np.full(len(roots), WORLD))]
    across = np.flatnonzero(src != cluster[ends])
    src, dst = src[across], cluster[ends[across]]
    carry = se3.adjoint(se3.between(knots[ends[across]], centres[dst]))
    at = Linearisation(se3.between(centres[src], centres[dst]), np.empty(0), np.empty(0))
    at.stiffness = transposed(carry) @ stiffness[across] @ carry
    matrix = Problem(src, dst, outline.problem.cost, len(seeds)).hessian(at, weight[across])
    yield 500 + 2.0 * len(weight)
    hessian = yield from factorise(matrix, RIDGE)

    before = outline.spans.knot_of[local.rows]
    clusters = cluster[np.stack([before, np.minimum(before + 1, len(cluster) - 1)], axis=1)]
    first, second = (se3.adjoint(se3.between(knots[before], centres[c])) for c in clusters.T)
    blend, to_pose = outline.spans.blend(local.rows), se3.between(poses[local.rows], knots[before])
    shapes = se3.adjoint(to_pose) @ np.concatenate([first - blend @ first, blend @ second], axis=2)
    yield 2.0 * len(before)
    layout = int(mixed(cluster, graph.keys[outline.knots]).sum()) % 2**32 | 1
    return SlowModes(layout, hessian, poses[local.rows], clusters, shapes)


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
