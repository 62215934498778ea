"""What closures say of one another. Two of them and the odometry between make a loop to test.

These loops depend on no estimate, and so on no earlier verdict.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import cKDTree

from cord_ros.arrays import Bools, Floats, Ints, median_rows
from cord_ros.factors import gaussians
from cord_ros.geometry import se3, so3
from cord_ros.outliers.evidence import ErrorModel
from cord_ros.solver.linear import components
from cord_ros.store.chains import Edges, Spans
from cord_ros.store.team_graph import TeamGraph
from cord_ros.tuning import TUNING
from cord_ros.work import Work

_BATCH = 2000  # loops
_LOOP_COST = 3.0


@dataclass(frozen=True)
class Runs:
    """Closures that are neighbours and agree form a run, which stands or falls as one."""

    run: Ints  # (c,) of each closure, from 0
    middle: Ints  # (r,) a closure of each run
    pairs: Ints  # (p, 2) runs that agree
    support: Floats  # (p,) the evidence that each of a pair lends the other
    short: Bools  # (r,) the run only skips a few steps of one trajectory
    errors: ErrorModel

    @property
    def evidence(self) -> Floats:
        """(r,) what a run's length says. It grows slowly, as look-alike places make runs too."""
        length = np.bincount(self.run)
        return TUNING.run_evidence * np.log(length) + (length - 1) / TUNING.closures_a_nat

    def backing(self, true: Bools, false: Bools) -> Floats:
        """(r,) the odds of each run before its residual is known, given the clear cases so far.

        They come from how others of its length and reach have fared, and from the runs that agree
        with it and are not yet in the map.
        """
        octave = np.minimum(np.ceil(np.log2(np.bincount(self.run))), 4).astype(np.int64)
        kind, expected = 2 * octave + self.short, self.evidence + TUNING.lone_odds
        assumed = TUNING.experience / (1 + np.exp(expected))
        ayes = np.bincount(kind, true)[kind] - true + assumed * np.exp(expected)
        noes = np.bincount(kind, false)[kind] - false + assumed
        lent = np.bincount(
            self.pairs.ravel(),
            (self.support[:, None] * ~true[self.pairs[:, ::-1]]).ravel(),
            len(true),
        )
        return np.minimum(np.log(ayes / noes), expected + 2 * TUNING.lone_odds) + lent.clip(
            0, TUNING.most_support
        )


class _Loops:
    def __init__(self, graph: TeamGraph, edges: Edges, closures: Ints) -> None:
        self.reckoned = Spans(graph, edges, graph.step_into < 0)
        self._ends = np.stack([edges.src[closures], edges.dst[closures]], axis=1)
        self._along = graph.along[self._ends]
        self._places = self._along + graph.along[graph.piece[self._ends]] * 2.0 * graph.length
        self._pieces = graph.piece[self._ends]
        poses = self.reckoned.offset
        self._claimed = poses[self._ends[:, 0]] @ edges.measurement[closures]
        self._seen = poses[self._ends[:, 1]]
        self._noise = edges.covariance[closures]

    def neighbours(self, among: Ints, count: int, reach: float) -> tuple[Ints, Ints, Ints]:
        """Pairs of closures between the same two pieces, and how many steps apart they are."""
        places = self._places[among]
        found = cKDTree(places).query(places, count + 1, p=1, distance_upper_bound=reach)[1]
        a, b = np.repeat(np.arange(len(among)), count + 1), found.ravel()
        real = (b < len(among)) & (a != b)
        codes = np.unique(np.minimum(a, b)[real] * len(among) + np.maximum(a, b)[real])
        a, b = among[codes // len(among)], among[codes % len(among)]
        alike = (self._pieces[a] == self._pieces[b]).all(axis=1)
        a, b = a[alike], b[alike]
        return a, b, np.abs(self._along[a] - self._along[b]).sum(axis=1)

    def test(self, a: Ints, b: Ints) -> Work[tuple[Floats, Floats]]:
        """Each loop's residual and covariance, in the frame of the second end of `a`."""
        residual, covariance = np.empty((len(a), 6)), np.empty((len(a), 6, 6))
        for start in range(0, len(a), _BATCH):
            rows = slice(start, start + _BATCH)
            residual[rows], covariance[rows] = self._test(a[rows], b[rows])
            yield _LOOP_COST * len(a[rows])
        return residual, covariance

    def _test(self, a: Ints, b: Ints) -> tuple[Floats, Floats]:
        seen = se3.between(self._seen[a], self._seen[b])
        claimed = se3.between(self._claimed[a], self._claimed[b])
        covariance = self._noise[a] + se3.carry_covariance(seen, self._noise[b])
        for end, frames in enumerate((self._claimed, self._seen)):
            rows, sums = (self._ends[a, end], self._ends[b, end]), self.reckoned.covariance
            drift = sums[np.maximum(*rows)] - sums[np.minimum(*rows)]
            covariance += se3.carry_covariance(se3.inverse(frames[a]), drift)
        return se3.log(claimed @ se3.inverse(seen)), covariance


def find_runs(graph: TeamGraph, edges: Edges, closures: Ints) -> Work[Runs]:
    loops = _Loops(graph, edges, closures)
    spanned = graph.before(graph.touched(graph.ties))
    a, b, _ = loops.neighbours(np.arange(len(closures)), 3, TUNING.run_gap + 0.5)
    yield 2.0 * len(closures) + 0.3 * len(graph.keys)
    residual, covariance = yield from loops.test(a, b)
    plausible = so3.norm(residual[:, :3]) < TUNING.plausible_turn
    chi2 = gaussians.mahalanobis(covariance, residual)[0][plausible]
    poses = loops.reckoned.offset[spanned]
    planar = bool(se3.is_planar(np.concatenate([poses, edges.measurement[closures]])).all())
    errors = ErrorModel.of(chi2, edges.covariance[closures], planar).on(poses, graph.piece[spanned])
    if len(chi2) < TUNING.least_loops:
        errors = yield from _scaled_by_long_loops(loops, len(closures), graph.length, errors)
    odds, chi2, _ = errors.log_odds(residual, covariance)
    agree = (odds > 0) & (chi2 < 2 * TUNING.gate * min(errors.scale, 1.0))
    run = np.unique(components(len(closures), a[agree], b[agree]), return_inverse=True)[1]

    middle = median_rows(run)
    a, b, apart = loops.neighbours(middle, TUNING.neighbours, graph.length * 2.0)
    yield 1.0 * len(residual) + 4.0 * len(middle)
    residual, covariance = yield from loops.test(a, b)
    # The nearer two runs are, the likelier that one look-alike place made both.
    odds = np.minimum(errors.log_odds(residual, covariance)[0], np.log1p(apart / 2))
    odds = np.log1p(TUNING.true_share * np.expm1(odds))
    pairs = np.stack([run[a], run[b]], axis=1)
    src, dst = edges.src[closures[middle]], edges.dst[closures[middle]]
    short = graph.along[dst] - graph.along[src] <= TUNING.run_gap
    short &= graph.piece[src] == graph.piece[dst]
    return Runs(run, middle, pairs, odds, short, errors)


def _scaled_by_long_loops(
    loops: _Loops, closures: int, poses: int, errors: ErrorModel
) -> Work[ErrorModel]:
    """Where closures are too sparse for short loops, and most long ones nearly close."""
    a, b, _ = loops.neighbours(np.arange(closures), 3, 2.0 * poses)
    residual, covariance = yield from loops.test(a, b)
    near = so3.norm(residual[:, 3:]) ** 2 < TUNING.near_loop * errors.extent[3:].sum()
    near &= so3.norm(residual[:, :3]) < TUNING.plausible_turn
    if 3 * near.sum() < len(near):
        return errors
    scale = errors.scale_of(gaussians.mahalanobis(covariance, residual)[0][near])
    return replace(errors, scale=scale) if scale > 2 else errors
