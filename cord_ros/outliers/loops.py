"""What closures say of one another. Two of them and the odometry between make a loop to test.

These loops depend on no estimate, and so on no earlier verdict.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from cord_ros.geometry import se3, so3
from cord_ros.store.chains import GaussianEdges, Spans
from cord_ros.store.team_graph import TeamGraph
from cord_ros.support.arrays import Bools, Floats, Ints, distinct, scatter
from cord_ros.support.work import Work, algebra

_BATCH = 2000  # loops


@dataclass(frozen=True)
class Tested:
    """Loops through the closures `a` and `b`, in the frame of the second end of `a`."""

    a: Ints
    b: Ints
    residual: Floats
    covariance: Floats


class Loops:
    def __init__(self, graph: TeamGraph, edges: GaussianEdges, closures: Ints) -> None:
        self.reckoned = Spans(graph, edges, graph.step_into < 0)
        self._ends = np.stack([edges.src[closures], edges.dst[closures]], axis=1)
        self._along = graph.along[self._ends]
        self._places = self._along + graph.along[graph.piece[self._ends]] * 2.0 * graph.length
        self._pieces = graph.piece[self._ends]
        poses = self.reckoned.offset
        self._claimed = poses[self._ends[:, 0]] @ edges.measurement[closures]
        self._seen = poses[self._ends[:, 1]]
        self._noise = edges.covariance[closures]
        self.author = np.unique(graph.authors[closures], return_inverse=True)[1]
        self._positions = poses[self._ends, :3, 3]
        self._spot = _usual_step(graph, edges) / 2

    def __len__(self) -> int:
        return len(self._ends)

    def neighbours(self, among: Ints, count: int, reach: float) -> tuple[Ints, Ints]:
        """Pairs of closures between the same two pieces, at most `reach` steps apart.

        Each also finds the nearest of its own source, which another's flood would crowd out.
        """
        places, author = self._places[among], self.author[among]
        spaces = [places]
        if (author != author[0]).any():
            spaces.append(np.column_stack([places, 2 * reach * author]))
        found = np.hstack(
            [cKDTree(s).query(s, count + 1, p=1, distance_upper_bound=reach)[1] for s in spaces]
        )
        a, b = np.repeat(np.arange(len(among)), found.shape[1]), found.ravel()
        real = (b < len(among)) & (a != b)
        codes = distinct(np.minimum(a, b)[real] * len(among) + np.maximum(a, b)[real])
        a, b = among[codes // len(among)], among[codes % len(among)]
        alike = (self._pieces[a] == self._pieces[b]).all(axis=1)
        return a[alike], b[alike]

    def steps(self, a: Ints, b: Ints) -> Ints:
        """Of odometry in each loop."""
        return np.abs(self._along[a] - self._along[b]).sum(axis=1)

    def pieces(self, closures: Ints) -> Ints:
        return self._pieces[closures]

    def repeats(self, a: Ints, b: Ints) -> Bools:
        """Whether the two are one match, made again by robots that have not moved."""
        moved = np.linalg.norm(self._positions[a] - self._positions[b], axis=2)
        return moved.max(axis=1, initial=0) < self._spot / 2

    def places(self, group: Ints) -> Floats:
        """From how many spots the closures of each group were seen, at the end that moved less."""
        count = np.bincount(group)
        positions = self._positions.reshape(-1, 6)
        mean = scatter(group, positions, len(count)) / count[:, None]
        spread = scatter(group, (positions - mean[group]) ** 2, len(count)) / count[:, None]
        span = np.sqrt(12 * spread.reshape(-1, 2, 3).sum(axis=2).min(axis=1))
        return np.minimum(count, 1 + np.floor(span / self._spot))

    def test(self, a: Ints, b: Ints) -> Work[Tested]:
        residual, covariance = np.empty((len(a), 6)), np.empty((len(a), 6, 6))
        for start in range(0, len(a), _BATCH):
            rows = slice(start, start + _BATCH)
            residual[rows], covariance[rows] = self._test(a[rows], b[rows])
            yield algebra(3 * len(a[rows]))
        return Tested(a, b, residual, covariance)

    def _test(self, a: Ints, b: Ints) -> tuple[Floats, Floats]:
        seen = se3.between(self._seen[a], self._seen[b])
        claimed = se3.between(self._claimed[a], self._claimed[b])
        covariance = self._noise[a] + se3.carry_covariance(seen, self._noise[b])
        for end, frames in enumerate((self._claimed, self._seen)):
            rows, sums = (self._ends[a, end], self._ends[b, end]), self.reckoned.covariance
            drift = sums[np.maximum(*rows)] - sums[np.minimum(*rows)]
            covariance += se3.carry_covariance(se3.inverse(frames[a]), drift)
        return se3.log(claimed @ se3.inverse(seen)), covariance


def _usual_step(graph: TeamGraph, edges: GaussianEdges) -> float:
    """In metres, averaged over the distance driven, so that time spent parked does not count."""
    rows = np.flatnonzero(graph.step_into >= 0)
    driven = so3.norm(edges.measurement[graph.step_into[rows], :3, 3])
    steps = graph.along[rows] - graph.along[rows - 1]
    return float(max((driven**2 / steps).sum() / max(driven.sum(), 1e-9), 1e-9))
