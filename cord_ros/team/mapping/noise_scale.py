"""How far the stated covariances are off, going by the small loops that closures make in pairs.

Those loops depend neither on drift nor on which closures the optimiser has believed.
"""

from __future__ import annotations

from collections.abc import Sequence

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
LIMITS = (1e-5, 1e4)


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
    return (max(scale, LIMITS[0]), loops) if scale <= LIMITS[1] else (1.0, 0)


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
    return float(np.clip(ordered[int(np.searchsorted(counts, counts[-1] / 2))][0], *LIMITS))


def closure_weight(scale: float) -> float:
    """Loops cannot say if odometry is overstated too (1) or not (1 / scale): take the middle."""
    return max(scale**-0.5, _LEAST_WEIGHT) if scale > 2.0 else 1.0
