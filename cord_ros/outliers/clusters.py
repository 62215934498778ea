"""Closures that are neighbours and agree form a cluster, which stands or falls as one."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cord_ros.outliers.evidence import ErrorModel
from cord_ros.outliers.loops import Loops
from cord_ros.outliers.scale import estimate_noise
from cord_ros.solver.linear import components
from cord_ros.store.chains import GaussianEdges
from cord_ros.store.team_graph import TeamGraph
from cord_ros.support.arrays import Bools, Floats, Ints, median_rows
from cord_ros.support.work import Work, algebra, indexing, judging
from cord_ros.tuning import TUNING


@dataclass(frozen=True)
class Clusters:
    cluster: Ints  # (c,) of each closure, from 0
    excess: Floats  # (c,) the variance of its source over the team's, where that is far more
    places: Floats  # (r,) a match that is repeated from one spot counts once
    author: Ints  # (r,) the source of its middle closure, from 0
    short: Bools  # (r,) the cluster only skips a few steps of one trajectory
    pairs: Ints  # (p, 2) neighbouring clusters
    support: Floats  # (p,) the evidence that each of a pair lends the other
    errors: ErrorModel

    def __len__(self) -> int:
        return len(self.places)

    @property
    def evidence(self) -> Floats:
        """(r,) what a cluster's length says. It grows slowly, as look-alikes make clusters too."""
        return TUNING.cluster_evidence * np.log(self.places)

    def backing(self, true: Bools, false: Bools) -> Floats:
        """(r,) the odds of each cluster before its residual is known, given the clear cases so far.

        They come from how its source's others of its length and reach have fared, and from the
        clusters that agree with it and are not yet in the map.
        """
        octave = np.minimum(np.ceil(np.log2(self.places)), 4).astype(np.int64)
        kind = 2 * (5 * self.author + octave) + self.short
        ayes, noes = (np.bincount(kind, side)[kind] - side for side in (true, false))
        lent = np.bincount(
            self.pairs.ravel(),
            (self.support[:, None] * ~true[self.pairs[:, ::-1]]).ravel(),
            len(true),
        )
        return _odds(self.evidence, ayes, noes) + lent.clip(0, TUNING.most_support)

    def lone_odds(self, true: Bools, false: Bools) -> float:
        """Of one more closure that ends a long loop alone, after these cases."""
        alike = (self.places == 1) & ~self.short
        return float(_odds(np.zeros(()), true[alike].sum(), false[alike].sum()))


def _odds(evidence: Floats, ayes: Floats, noes: Floats) -> Floats:
    """What the length says, until experience says otherwise."""
    expected = np.minimum(evidence + TUNING.lone_odds, 100)
    assumed = TUNING.experience / (1 + np.exp(expected))
    learnt = np.log((ayes + TUNING.experience - assumed) / (noes + assumed))
    return np.minimum(learnt, expected + 2 * TUNING.lone_odds)


def find_clusters(graph: TeamGraph, edges: GaussianEdges, closures: Ints) -> Work[Clusters]:
    loops = Loops(graph, edges, closures)
    pairs = loops.neighbours(np.arange(len(closures)), 3, TUNING.cluster_gap + 0.5)
    yield 3 * algebra(len(closures)) + indexing(len(graph.keys))
    near = yield from loops.test(*pairs)
    errors, excess = yield from estimate_noise(graph, edges, closures, loops, near)
    odds, chi2, _ = errors.log_odds(near.residual, near.covariance)
    agree = (odds > 0) & (chi2 < 2 * TUNING.gate * min(errors.scale, 1.0))
    cluster = np.unique(components(len(loops), near.a[agree], near.b[agree]), return_inverse=True)[
        1
    ]

    middle = median_rows(cluster)
    a, b = loops.neighbours(middle, TUNING.neighbours, graph.length * 2.0)
    yield algebra(len(odds)) + judging(len(middle))
    far = yield from loops.test(a, b)
    # The nearer two clusters are, the likelier that one look-alike place made both.
    most = np.log1p(loops.steps(a, b) / 2) * ~loops.repeats(a, b)
    odds = np.minimum(errors.log_odds(far.residual, far.covariance)[0], most)
    support = np.log1p(TUNING.true_share * np.expm1(odds))
    src, dst = edges.src[closures[middle]], edges.dst[closures[middle]]
    short = graph.along[dst] - graph.along[src] <= TUNING.cluster_gap
    short &= graph.piece[src] == graph.piece[dst]
    neighbours, places = np.stack([cluster[a], cluster[b]], axis=1), loops.places(cluster)
    return Clusters(
        cluster, excess, places, loops.author[middle], short, neighbours, support, errors
    )
