"""How far the stated covariances are off, going by the small loops that closures make in pairs.

Those loops depend neither on drift nor on which closures the optimiser has believed.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cord_ros.arrays import Floats
from cord_ros.graph.factors import Kind
from cord_ros.team.mapping.consensus import GATE, Claims
from cord_ros.team.mapping.local_graph import LocalGraph

_MEDIAN_CHI2 = 5.35  # six degrees of freedom
_LEAST_LOOPS = 12
_SMALLEST_MODE = 6  # loops
_PLAUSIBLE_TURN = 0.5  # rad: a loop that is further out holds a false closure, whatever the noise
_LEAST_WEIGHT = 0.3
_LOOSE_MARGIN = 5.0  # on a noise scale below 1
_MISFIT_MARGIN = 1.5  # on the map's chi2 a kept closure
_STRAIN = 4.0  # closures on trial may raise the map's chi2 by this multiple of their own cost
_WIDENING = 4.0  # a round
_MATERIAL = 1.3  # smaller changes are ignored
_LIMITS = (1e-5, 1e4)


@dataclass(frozen=True)
class Noise:
    """What the team takes its errors to be."""

    scale: float = 1.0  # true over stated variance, going by small loops
    tail: float = 1.0  # how far the whole map's errors exceed that, where it is loose

    @classmethod
    def within_limits(cls, scale: float, tail: float) -> Noise:
        return cls(float(np.clip(scale, *_LIMITS)), float(np.clip(tail, 1.0, 1 / _LIMITS[0])))

    @property
    def tolerance(self) -> float:
        """The variance that closures are judged by, over the stated one."""
        return max(self.scale, min(_LOOSE_MARGIN * self.scale * self.tail, 1.0))

    @property
    def closure_weight(self) -> float:
        """Loops cannot say if odometry is overstated too (1) or not (1 / scale): the middle."""
        return max(self.scale**-0.5, _LEAST_WEIGHT) if self.scale > 2.0 else 1.0

    def revised(self, scale: float, misfit: float, trials: float, kept: int) -> Noise:
        """`misfit` is the cost of the map, with `kept` closures, and `trials` that of the rest.

        The tail rises gradually, and not on the strain of trials, or each false closure would
        make room for the next.
        """
        scale = _steadied(scale, self.scale)
        least, most = (
            min(_MISFIT_MARGIN * chi2 / max(kept, 1), 1.0) / (_LOOSE_MARGIN * scale)
            for chi2 in (misfit - _STRAIN * trials, misfit)
        )
        tail = max(min(max(least, self.tail), most, _WIDENING * self.tail), 1.0)
        return Noise(scale, _steadied(tail, self.tail))


def _steadied(value: float, in_use: float) -> float:
    return in_use if 1 / _MATERIAL < value / in_use < _MATERIAL else value


def estimate(graph: LocalGraph) -> tuple[float, int]:
    """True variance over stated variance, and how many loops say so."""
    frames = graph.frames()
    known = (frames[graph.problem.src] >= 0) & (frames[graph.problem.dst] >= 0)
    edges = np.flatnonzero((graph.factors.kind == Kind.CLOSURE) & known)
    if len(edges) < 2:
        return 1.0, 0
    # Raw odometry, as an estimate has already bent to meet the closures.
    poses = graph.poses(graph.reckoned)
    claims = Claims(graph, edges, graph.factors.dst[edges] > graph.factors.src[edges], poses)
    a, b = claims.neighbours(2)
    bodies = np.concatenate([graph.track.pieces, graph.ghost_frames])
    sides = np.sort(bodies[np.stack([graph.problem.src[edges], graph.problem.dst[edges]], axis=1)])
    usable = (sides[a] == sides[b]).all(axis=1) & (claims.loop_turn(a, b) < _PLAUSIBLE_TURN)
    a, b = a[usable], b[usable]
    if len(a) < _SMALLEST_MODE:
        return 1.0, 0
    scale, loops = _lowest_mode(claims.loop_chi2(a, b), 0.1)
    if scale < 1.0:
        # Loose closures alone are no reason to tighten: odometry must beat its covariance too.
        scale = min(_lowest_mode(claims.loop_chi2(a, b, stated=0.0), 0.4)[0], 1.0)
    return (max(scale, _LIMITS[0]), loops) if scale <= _LIMITS[1] else (1.0, 0)


def _lowest_mode(chi2: Floats, share: float) -> tuple[float, int]:
    """Climb from the smallest `share` until the median of those inside the gate fits the scale."""
    ordered = np.sort(chi2)
    inside = max(int(share * len(ordered)), _SMALLEST_MODE)
    for _ in range(50):
        scale = float(ordered[inside // 2]) / _MEDIAN_CHI2
        inside = max(inside, int(np.searchsorted(ordered, GATE * scale)))
    return scale, inside


def pooled(estimates: Sequence[tuple[float, int]]) -> float:
    """The median of the robots' estimates, each counted once a loop."""
    ordered = sorted(estimates)
    counts = np.cumsum([loops for _, loops in ordered])
    if counts[-1] < _LEAST_LOOPS:
        return 1.0
    return float(np.clip(ordered[int(np.searchsorted(counts, counts[-1] / 2))][0], *_LIMITS))
