"""Maps far from the chosen one that the closures make about as likely."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import breadth_first_order, maximum_flow

from cord_ros.geometry import so3
from cord_ros.outliers.clusters import Clusters
from cord_ros.outliers.verdicts import Judgement
from cord_ros.solver.linear import components
from cord_ros.store.outline import Outline
from cord_ros.store.team_graph import TeamGraph
from cord_ros.support.arrays import Bools, Floats, Ints, apply
from cord_ros.tuning import TUNING

_MOST_RIVALS = 3
_UNIT = 100  # of flow, for one place


def doubts(
    graph: TeamGraph,
    outline: Outline,
    closures: Ints,
    verdicts: Judgement,
    clusters: Clusters,
    cluster: Ints,
) -> tuple[Floats, float]:
    """The share of each closure's information that a covariance may count on, and the metres
    to the furthest such map.
    """
    trial, kept = verdicts.trial, verdicts.used[closures]
    lever = np.sqrt(clusters.errors.extent[3:].sum() / 2)
    metres = so3.norm(trial.residual[:, 3:]) + lever * so3.norm(trial.residual[:, :3])
    chi2 = (trial.residual * apply(outline.information[closures], trial.residual)).sum(axis=1)
    far = (metres > TUNING.far) & (chi2 > TUNING.blunder * max(clusters.errors.scale, 1.0))

    # A close call: the map is either as the closure has it, or as it would be without.
    close = far & trial.vague & ~clusters.short[cluster] & (np.abs(trial.odds) < TUNING.margin)
    firmness = np.where(close, 1 / (1 + chi2 * np.bincount(cluster)[cluster]), 1.0)
    unsure = metres[close].max(initial=0.0)

    # A contest: rejected closures agree with each other, and would stand but for a few others.
    share = (clusters.places / np.maximum(np.bincount(cluster, minlength=len(clusters)), 1))[
        cluster
    ]
    rows = outline.knots[np.stack([outline.src[closures], outline.dst[closures]])]
    for rival in _rivals(clusters, cluster, far & ~kept & verdicts.possible, share):
        middle = rival[len(rival) // 2]
        holding = _holding(graph, rows, middle, kept & ~clusters.short[cluster], share)
        if 0 < share[holding].sum() <= 2 * share[rival].sum():
            firmness[holding] = np.minimum(firmness[holding], 1 / (chi2[middle] * holding.sum()))
            unsure = max(unsure, metres[middle])
    return firmness, float(unsure)


def _rivals(clusters: Clusters, cluster: Ints, rejected: Bools, share: Floats) -> list[Ints]:
    """The largest sets of these closures that agree."""
    out = np.bincount(cluster, rejected, len(clusters)) > 0
    a, b = clusters.pairs[(clusters.support > 0) & out[clusters.pairs].all(axis=1)].T
    group = components(len(clusters), a, b)[cluster]
    size = np.bincount(group, share * rejected)
    largest = np.argsort(-size, kind="stable")[:_MOST_RIVALS]
    return [np.flatnonzero(rejected & (group == g)) for g in largest[size[largest] > 0]]


def _holding(graph: TeamGraph, rows: Ints, rival: int, kept: Bools, share: Floats) -> Bools:
    """The fewest kept closures that would have to go, for the rival to stand."""
    names, piece = np.unique(graph.piece[rows], return_inverse=True)
    piece, count = piece.reshape(rows.shape), len(names)
    first, second = piece[:, rival]
    if first == second:
        before = rows <= rows[:, rival].mean()
        return (
            kept
            & (piece == first).any(axis=0)
            & ((before[0] != before[1]) | (piece[0] != piece[1]))
        )
    across = kept & (piece[0] != piece[1])
    capacity = np.ceil(_UNIT * share[across]).astype(np.int32)
    links = csr_matrix((capacity, tuple(piece[:, across])), (count, count))
    links = links + links.T
    most = maximum_flow(links, int(first), int(second))
    spare = links - (most.flow if hasattr(most, "flow") else most.residual)  # SciPy 1.8's name
    side = np.isin(piece, breadth_first_order(spare > 0, first, return_predecessors=False))
    return kept & (side[0] != side[1])
